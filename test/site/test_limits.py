"""The limits of recorded files."""

import random
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hall import hall, standing, write_hall

from icbf_ros import IcbfError
from icbf_ros.cli.main import main
from icbf_ros.site import limits
from icbf_ros.site.columns import named
from icbf_ros.site.recording import read_recording
from icbf_ros.tables.values import Column

COLUMNS = {"t": Column("time"), "id": Column("text"), "range": Column("length", gaps=True)}
NEW_YEAR = 1735689600


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("icbf_ros.tables.table._BLOCK_CELLS", 40)


def read(folder, text):
    (folder / "log.csv").write_text(text, encoding="utf-8")
    table = limits.open_table(folder / "log.csv", [named(COLUMNS)], "t,id,range")
    return np.hstack([block.numbers["t"] for block in limits.checked_blocks(table)])


def local(time, separator="T"):
    zone = timezone(timedelta(hours=1 if time < NEW_YEAR else -5.5))
    return datetime.fromtimestamp(time, zone).isoformat(separator, "microseconds")


TIMES = {
    "shortest": ("t", repr),
    "signed": ("t", lambda t: f"{t - NEW_YEAR:.6f}"),
    "exponent": ("t", lambda t: f"{t - NEW_YEAR:.12e}"),
    "padded": ("t", lambda t: f"{t:20.6f}".replace(".", ",")),
    "quoted": ("t", lambda t: f'"{t:.6f}"'),
    "nanoseconds": ("t_ns", lambda t: f"{t * 1e9:.0f}"),
    "unit in the cell": ("t", lambda t: f"{t * 1e6:.0f} us"),
    "iso": ("time", local),
    "date and time": ("date;time", lambda t: local(t, ";")),
    "two columns": ("sec;nanosec", lambda t: f"{t // 1:.0f};{t % 1 * 1e9:.0f}"),
}


def log(form, times):
    header, written = TIMES[form]
    return f"id;{header};range\n" + "".join(f"A;{written(t)};5\n" for t in times)


@pytest.mark.parametrize("form", TIMES)
def test_times_are_read_as_written(tmp_path, form):
    rng = random.Random(form)
    times = [round(NEW_YEAR + rng.uniform(-9000, 9000), rng.randint(0, 6)) for _ in range(400)]
    start = NEW_YEAR if form in ("signed", "exponent") else 0
    assert start + read(tmp_path, log(form, times)) == pytest.approx(times, abs=2e-6, rel=0)


@pytest.mark.parametrize("form", TIMES)
def test_six_hours_between_rows_pass_and_more_do_not(tmp_path, form):
    times = [NEW_YEAR - 10 + k / 10 for k in range(200)]
    assert len(read(tmp_path, log(form, [*times, times[-1] + 21600]))) == 201
    with pytest.raises(IcbfError, match=r"line 202, column t: over 6 hours after line 201,"):
        read(tmp_path, log(form, [*times, times[-1] + 21600.001]))


@pytest.mark.parametrize("seed", range(20))
def test_a_gap_is_found_as_by_sorting(tmp_path, seed):
    rng = random.Random(seed)
    times = [rng.uniform(0, 7e5) for _ in range(170)]
    order = np.argsort(times)
    gaps = np.flatnonzero(np.diff(np.sort(times)) > 21600)
    if len(gaps):
        before, after = order[gaps[0] : gaps[0] + 2] + 2
        with pytest.raises(IcbfError, match=f"line {after}, column t: .* after line {before},"):
            read(tmp_path, log("shortest", times))
    else:
        assert read(tmp_path, log("shortest", times)).tolist() == times


def test_too_many_ids(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_IDS", 5)
    assert read_recording(hall(tmp_path, measurements=standing() + "2,E,1\n2, E ,1\n"))
    with pytest.raises(IcbfError, match="limit of 5 different ids"):
        read_recording(hall(tmp_path, measurements=standing() + "2,E,1\n2,F,1\n"))


def test_too_many_rows_are_refused_before_any_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_ROWS", 80)
    whole = read_recording(hall(tmp_path, measurements=standing() + "\n# end\n"))
    assert sum(len(event.content) for event in whole.events) == 80
    site = hall(tmp_path, measurements=standing().replace("4.874", "bad") + "2,A,1\n")
    with pytest.raises(IcbfError, match="limit of 80 rows"):
        read_recording(site)


@pytest.mark.parametrize(("name", "header"), [("odometry", "t,vx,wz"), ("truth", "t,x,y")])
def test_no_file_is_read_before_all_are_short_enough(tmp_path, capsys, monkeypatch, name, header):
    monkeypatch.setattr(limits, "MOST_ROWS", 80)
    files = {"measurements": standing().replace("4.874", "bad"), name: header + "\n0,0,0" * 81}
    assert main(["replay", str(write_hall(tmp_path, **files)), "--out", str(tmp_path / "o")]) == 2
    assert f"{name}.csv: more than the limit of 80 rows" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["measurements", "odometry", "truth"])
@pytest.mark.parametrize("last_row", ["3e4,1,1\n", "late,1,1\n"])
def test_a_fault_in_the_last_row_leaves_the_earlier_output(tmp_path, monkeypatch, name, last_row):
    monkeypatch.setattr("icbf_ros.cli.replay.can_draw", lambda: False)
    files = {"measurements": standing(), "odometry": "t,vx,wz\n0,0,0\n", "truth": "t,x,y\n0,3,3\n"}
    out = tmp_path / "out"
    command = ["replay", str(write_hall(tmp_path, **files)), "--out", str(out)]
    assert main(command) == 0
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    (tmp_path / f"{name}.csv").write_text(files[name] + last_row)
    assert main(command) == 2
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before
