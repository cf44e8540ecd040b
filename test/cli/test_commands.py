import csv
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import ROOT, fading_site, needs_ros, oracle_margin

from icbf_ros.cli.main import main
from icbf_ros.site.folder import load_site, write_site

ICBF = [sys.executable, "-m", "icbf_ros.cli.main"]


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def true_margin(site, folder):
    rows = table(folder / "truth.csv")[::3]
    return min(
        oracle_margin(site, complex(float(r["x"]), float(r["y"])), float(r["yaw"])) for r in rows
    )


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    out = tmp_path_factory.mktemp("simulated")
    arguments = ["simulate", "uwb_diff_drive", "--out", str(out), "-p", "sim.duration:=10"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("icbf_ros.cli.simulate.can_draw", lambda: False)
        assert main(arguments) == 0
    return out


@pytest.mark.parametrize(("method", "low", "high"), [("analytic", 0, 0.5), ("none", -1, -0.9)])
def test_simulate_the_demo_site(method, low, high, tmp_path):
    assert (
        main(["simulate", "demo", "--out", str(tmp_path), "-p", f"barrier.method:={method}"]) == 0
    )
    assert low <= true_margin(load_site("demo"), tmp_path) < high
    assert (tmp_path / "commands.csv").read_text().startswith("t,state,")
    assert (tmp_path / "estimate.csv").read_text().startswith("t,x,y,yaw,lambda_min,")
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_replay_reads_what_simulate_wrote_and_is_causal(simulated, tmp_path, monkeypatch):
    monkeypatch.setattr("icbf_ros.cli.replay.can_draw", lambda: False)
    assert main(["replay", str(simulated), "--out", str(tmp_path / "whole")]) == 0
    whole, truth = table(tmp_path / "whole/estimate.csv"), table(simulated / "truth.csv")
    assert np.diff([float(row["t"]) for row in whole]).max() <= 0.2
    assert abs(float(whole[-1]["x"]) - float(truth[-1]["x"])) < 0.2
    write_site(tmp_path, load_site(simulated))
    for name in ("measurements.csv", "odometry.csv"):
        header, *lines = (simulated / name).read_text().splitlines()
        (tmp_path / name).write_text(
            "\n".join([header, *(line for line in lines if float(line.split(",")[0]) < 5)])
        )
    assert main(["replay", str(tmp_path), "--out", str(tmp_path / "half")]) == 0
    half = table(tmp_path / "half/estimate.csv")[:-1]
    assert len(half) > 40
    assert half == whole[: len(half)]


def test_replay_goes_on_through_a_gap(simulated, tmp_path):
    write_site(tmp_path, load_site(simulated))
    header, *lines = (simulated / "measurements.csv").read_text().splitlines()
    (tmp_path / "measurements.csv").write_text(
        "\n".join([header, *(line for line in lines if not 3 < float(line.split(",")[0]) < 7)])
    )
    assert main(["replay", str(tmp_path), "--out", str(tmp_path)]) == 0
    rows = table(tmp_path / "estimate.csv")
    assert np.diff([float(row["t"]) for row in rows]).max() <= 0.2
    assert {row["state"] for row in rows if 4 < float(row["t"]) < 7} == {"coasting"}
    assert rows[-1]["state"] == "tracking"


@pytest.mark.parametrize("mode", ["localize", "avoid"])
def test_the_mask_as_nav2s_map_server_reads_it(mode, tmp_path):
    """The image's first row is the top, `origin` its lower left corner, and black is occupied."""
    site = fading_site(
        [("a", 101, -52, 2), ("b", 110, -50, 0), ("c", 103, -45, 1), ("d", 100, -48, 2)],
        barrier__mode=mode,
    )
    write_site(tmp_path, site)
    exact = ["--resolution", "0.25", "--clearance", "0"]
    assert main(["map", str(tmp_path), "--out", str(tmp_path), *exact]) == 0
    description = yaml.safe_load((tmp_path / "keepout.yaml").read_text())
    magic, size, _, pixels = (tmp_path / description["image"]).read_bytes().split(b"\n", 3)
    width, height = map(int, size.split())
    darkness = 1 - np.frombuffer(pixels, np.uint8).reshape(height, width) / 255
    assert (magic, description["negate"], description["origin"][2]) == (b"P5", 0, 0)
    origin, occupied = (
        complex(*description["origin"][:2]),
        darkness >= description["occupied_thresh"],
    )
    assert (occupied ^ (darkness <= description["free_thresh"])).all()
    assert not np.array_equal(occupied, occupied[::-1])
    for (row, column), kept_out in np.ndenumerate(occupied):
        centre = origin + description["resolution"] * complex(column + 0.5, height - row - 0.5)
        assert kept_out == (oracle_margin(site, centre) < 0)
    assert (occupied[[0, -1]] == (mode == "localize")).all()
    assert (tmp_path / "map.png").exists()


def test_the_region_that_survives_any_one_failure():
    from icbf_ros.coverage.safe_set import grid_around, lambda_min

    site = fading_site(sensor__measures="range_bearing")
    grid = grid_around(np.array([0j]), 8, 1.3, 1e4)
    spare = lambda_min(grid, site.beacons, site.settings, less_one=True)
    rows = site.beacons.rows
    without = [
        fading_site(rows[:k] + rows[k + 1 :], sensor__measures="range_bearing") for k in range(4)
    ]
    expected = [
        min(oracle_margin(each, point) for each in without) for point in grid.centres.ravel()
    ]
    np.testing.assert_allclose(
        spare.ravel() / site.settings.barrier.threshold - 1, expected, atol=1e-6
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["simulate", "demo", "-p", "barrier.metod:=none"], "did you mean 'barrier.method'"),
        (["demo", "-p", "barrier.method=none"], "name:=value"),
        (["map", "nowhere"], "no such site"),
        (["replay", "demo"], "measurements.csv: No such file"),
        (["simulate", "demo", "-p", "sim.duration:=1e8"], "limit"),
        (["simulate"], "SITE"),
    ],
)
def test_bad_input_gives_one_line_and_exit_2(arguments, cause, tmp_path):
    done = subprocess.run(
        [*ICBF, *arguments, "--out", tmp_path], capture_output=True, text=True, cwd=ROOT
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert cause in done.stderr


def test_a_site_is_never_overwritten(tmp_path, capsys):
    write_site(tmp_path, fading_site())
    for site in (str(tmp_path), "demo"):
        assert main(["simulate", site, "--out", str(tmp_path)]) == 2
        assert "overwrite" in capsys.readouterr().err


def demo_nodes(demo):
    lines = {}
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            lines[path] = path.read_bytes()
        except OSError:
            continue
    return [path for path, line in lines.items() if f"/icbf_demo_{demo.pid}\0".encode() in line]


@needs_ros
def test_demo_over_dds(tmp_path):
    demo = subprocess.Popen([*ICBF, "demo", "--out", tmp_path, "-p", "sim.duration:=14"], cwd=ROOT)
    assert demo.wait(120) == 0
    assert 0 <= true_margin(load_site("demo"), tmp_path) < 1
    assert float(table(tmp_path / "truth.csv")[0]["t"]) < 0.5
    assert (tmp_path / "run.png").exists()
    assert not demo_nodes(demo)


@needs_ros
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_demo_leaves_no_process(number, tmp_path):
    demo = subprocess.Popen(
        [*ICBF, "demo", "--out", tmp_path], cwd=ROOT, stderr=subprocess.PIPE, text=True
    )
    next(line for line in demo.stderr if "pass" in line or "limit" in line)
    assert len(demo_nodes(demo)) == 4
    os.kill(demo.pid, number)
    assert "Traceback" not in demo.communicate(timeout=60)[1]
    time.sleep(0.5)
    assert not demo_nodes(demo)
