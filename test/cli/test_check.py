"""`icbf check`, and the summary of a shadow run."""

import re
from pathlib import Path

import numpy as np
import pytest
from hall import RANGES, SURVEY, standing, write_hall
from helpers import ROOT

from icbf_ros.calibration.census import Sample
from icbf_ros.cli.main import main
from icbf_ros.cli.shadow import shadow_lines
from icbf_ros.diagnosis.finding import Finding
from icbf_ros.guard import Guard
from icbf_ros.replay import Replay, Shadow
from icbf_ros.settings import Settings
from icbf_ros.site.recording import read_recording
from icbf_ros.states import Action, Cause, State


def check(site, capsys, *more):
    return main(["check", str(site), *more]), capsys.readouterr().out


def noisy(seconds, keep=lambda t, name: True, **biases):
    rng = np.random.default_rng(1)
    rows = [
        f"{k / 10},{name},{distance + biases.get(name, 0) + rng.normal(0, 0.03)}"
        for k in range(10 * seconds)
        for name, distance in RANGES.items()
        if keep(k / 10, name)
    ]
    return "\n".join(["t,id,range", *rows])


@pytest.mark.parametrize("site", sorted(path.name for path in (ROOT / "config/sites").iterdir()))
def test_the_bundled_sites_are_sound(site, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, out = check(site, capsys)
    assert (code, out.splitlines()[-1]) == (0, "no findings")
    assert list(Path().iterdir()) == []


def test_it_says_what_it_understood_and_a_harmless_note_is_no_finding(tmp_path, capsys):
    write_hall(tmp_path, SURVEY.replace("z\n", "z,room\n").replace("4\n", "4,hall\n"))
    code, out = check(tmp_path, capsys, "-p", "barrier.max_position_std:=0.25")
    assert code == 0
    assert "beacons: 4, at x 0 to 12 m, y 0 to 8 m, height 2.4 m" in out
    assert re.search("below 0.25 m.*1.5 m/s.*note: [^\n]*room", out, re.DOTALL)


def test_the_safe_area_is_the_maps(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("icbf_ros.cli.map.can_draw", lambda: False)
    main(["map", "demo", "--out", str(tmp_path), "--resolution", "0.1"])
    safe, spare = map(float, re.findall(r"([\d.]+) m\^2", capsys.readouterr().out))
    area, share = re.search(r"(\d+) m\^2, of which (\d+)%", check("demo", capsys)[1]).groups()
    assert (int(area), int(share)) == pytest.approx((safe, 100 * spare / safe), abs=1)


@pytest.mark.parametrize(
    ("files", "word"),
    [
        ({"beacons": "id,x,y\n1,0,0\n2,8000,0\n3,0,6000\n"}, "millimetres"),
        ({"beacons": "id,x,y\n1,0,0\n2,4,4\n3,9,9\n"}, "one row"),
        ({"params": "barrier.max_position_std: 0.01"}, "nowhere is safe"),
        ({"params": "sensor.max_range: 2"}, "never counted"),
        ({"params": "estimator.initial_pose: [60, 3, 0]"}, "outside the safe set"),
        ({"measurements": standing(row="{t},{id}1,{range}")}, "no id matches"),
        ({"measurements": noisy(2, lambda t, name: name == "A")}, "no position"),
        ({"measurements": noisy(15, B=1.5)}, "do not fit"),
    ],
)
def test_findings(files, word, tmp_path, capsys):
    code, out = check(write_hall(tmp_path, **files), capsys)
    assert code == 1
    assert re.search(f"^- .*{word}", out, re.MULTILINE)


def test_a_beacon_deep_inside_a_wall(capsys, tmp_path):
    (tmp_path / "walls.pgm").write_bytes(b"P5 4 4 255\n" + bytes(16))
    (tmp_path / "walls.yaml").write_text(
        "{image: walls.pgm, resolution: 1, origin: [10, 6, 0], occupied_thresh: 0.65}"
    )
    write_hall(tmp_path)
    assert check(tmp_path, capsys)[0] == 0  # in so coarse a map, it may be mounted on that wall
    (tmp_path / "walls.pgm").write_bytes(b"P5 40 40 255\n" + bytes(1600))
    (tmp_path / "walls.yaml").write_text(
        "{image: walls.pgm, resolution: 0.1, origin: [10, 6, 0], occupied_thresh: 0.65}"
    )
    assert "inside a wall, and so hidden from everywhere: 'C'" in check(tmp_path, capsys)[1]


def test_the_rates_and_residuals_of_a_recording(tmp_path, capsys):
    write_hall(tmp_path, measurements=noisy(8, lambda t, name: name != "B" or t * 10 % 2 < 1))
    code, out = check(tmp_path, capsys)
    rows = np.array(re.findall(r"[A-D] +([\d.]+) Hz +(\S+) \+- (\S+)", out), float)
    assert code == 0
    np.testing.assert_allclose(rows[:, 0], [10, 5, 10, 10], atol=0.2)
    np.testing.assert_allclose(rows[:, 1:], [[0, 0.03]] * 4, atol=0.02)


@pytest.mark.parametrize("more", [["--bag", "nowhere"], ["--odom-topic", "odom"], ["--out", "a"]])
def test_bad_input(more, capsys):
    assert main(["check", "demo", *more]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_a_sample_stays_small_and_even():
    sample = Sample()
    for value in range(100_000):
        sample.add(value)
    assert sample.median == pytest.approx(50_000, abs=200)
    assert len(sample._values) <= 1024


def test_the_shadow_run_weighs_by_time_and_not_by_rows():
    shadow = Shadow(100, 103)
    for time in np.arange(100, 100.995, 0.01):
        shadow.add(time, State.TRACKING, Action.PASS, Cause.NONE)
    shadow.add(101, State.COASTING, Action.STOP, Cause.UNHEARD)
    shadow.add(102, State.LOST, Action.STOP, Cause.LOST)
    shadow.add(103, State.TRACKING, Action.PASS, Cause.NONE)
    headline, *lines = shadow_lines(shadow, Settings())
    assert headline == "shadow run: held 66.7% of 3.0 s, once, for 2.0 s from 1.0 s"
    assert [float(line.split("%")[0]) for line in lines] == [33.3, 33.4, 33.3]


def test_the_replays_counts_add_up(tmp_path, capsys):
    """One beacon is heard for a second, and none from 4 to 7 s."""
    write_hall(tmp_path, measurements=noisy(10, lambda t, n: n == "A" if t < 1 else not 4 < t < 7))
    assert main(["replay", str(tmp_path), "--out", str(tmp_path / "out")]) == 0
    out = capsys.readouterr().out
    total, *parts = map(int, re.findall(r"\d+", re.search(".* estimates: .*", out)[0]))
    assert total == sum(parts) == len((tmp_path / "out/estimate.csv").read_text().splitlines()) - 1
    shares = {text: float(share) for share, text in re.findall(r"([\d.]+)%  (.*)", out)}
    held = sum(share for text, share in shares.items() if text.startswith("held"))
    assert sum(shares.values()) == pytest.approx(100)
    assert held == pytest.approx(float(re.search(r"held ([\d.]+)%", out)[1]))
    assert shares["held, stopped: no estimate yet"] == pytest.approx(10, abs=2)
    assert shares["held, stopped: no beacon is heard"] == pytest.approx(27, abs=2)


@pytest.mark.parametrize("grave", [True, False])
@pytest.mark.parametrize(("of_the_setup", "kept"), [(True, False), (False, True)])
def test_a_setup_that_fitted_afterwards_is_not_blamed(grave, of_the_setup, kept, tmp_path):
    guard = Guard(write_hall(tmp_path, measurements=noisy(8)))
    answers = iter([[Finding("key", "the cause", grave, of_the_setup=of_the_setup)]])
    guard.diagnosis.findings = lambda: next(answers, [])
    replay = Replay(guard, read_recording(guard.site))
    list(replay)
    assert len(replay.findings()) == (grave or kept)
    assert ("the cause" in " ".join(replay.findings())) == kept


def test_sideways_slip_is_not_taken_for_a_command_beyond_the_limits(tmp_path):
    odometry = "t,vx,vy,wz\n" + "".join(f"{k / 20},0,0.001,0\n" for k in range(60))
    guard = Guard(write_hall(tmp_path, measurements=noisy(3), odometry=odometry))
    replay = Replay(guard, read_recording(guard.site))
    list(replay)
    assert replay.shadow.seconds[Action.PASS, Cause.NONE] > 2


def test_a_shadow_run_knows_when_the_barrier_limited_the_robot():
    shadow = Shadow(100, 104)
    causes = Cause.RESERVE, Cause.LIMITS, Cause.LOST, Cause.LOST
    actions = Action.LIMIT, Action.LIMIT, Action.STOP, Action.STOP
    for second, key in enumerate(zip(actions, causes, strict=True)):
        shadow.add(100 + second, State.TRACKING, *key)
    assert [shadow.limited_at(time) for time in (100.5, 101.5, 102.5)] == [True, False, False]
