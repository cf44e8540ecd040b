"""The limits of recorded files, and the quick ways through a file against the plain ones."""

import csv
import io
import random
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hall import hall, standing, write_hall

from icbf_ros import IcbfError
from icbf_ros.cli.main import main
from icbf_ros.site import limits, recording
from icbf_ros.site.columns import named
from icbf_ros.site.recording import read_recording
from icbf_ros.tables import splitting as rows
from icbf_ros.tables.grid import Grid
from icbf_ros.tables.rows import Body
from icbf_ros.tables.table import Table
from icbf_ros.tables.values import Cells, Column

COLUMNS = {"t": Column("time"), "id": Column("text"), "range": Column("length", gaps=True)}
NEW_YEAR = 1735689600


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(rows, "_PIECE", 300)


def table_of(folder, text):
    (folder / "log.csv").write_text(text, encoding="utf-8")
    return Table(folder / "log.csv", [named(COLUMNS)], "t,id,range", 10_000, 1)


@pytest.mark.parametrize("delimiter", ",;\t|")
def test_a_grid_splits_as_the_csv_module_does(delimiter):
    rng = random.Random(delimiter)
    parts = [*["7", "ü", delimiter] * 3, " ", '"', '""', f'"a{delimiter}b"', '"c"', '"d"""']
    lines = ["".join(rng.choices(parts, k=rng.randint(0, 8))) for _ in range(6000)]
    compared = 0
    for piece in rows.Lines(io.StringIO("\n".join(lines))):
        grid = Grid(piece, delimiter, 4)
        found = zip(grid.lines, grid.tangled, *map(grid.column, range(4)), strict=True)
        for line, tangled, *cells in found:
            if not tangled:
                (wanted,) = csv.reader(
                    [lines[line - 1]], delimiter=delimiter, skipinitialspace=True
                )
                wanted += [""] * 4
                assert [cell.strip() for cell in cells] == [cell.strip() for cell in wanted[:4]]
                assert not any(wanted[4:])
                compared += 1
    assert compared > 1000


@pytest.mark.parametrize(("count", "prefix"), [(1, ""), (5, "A"), (80, ""), (5, "long" * 20)])
def test_no_distinct_cell_is_missed(monkeypatch, count, prefix):
    monkeypatch.setattr(rows, "_PIECE", 10**6)
    names = random.Random(count).choices(["", *(f"{prefix}{k}" for k in range(count))], k=500)
    (piece,) = rows.Lines(io.StringIO("".join(f"0,{name}\n" for name in names)))
    assert set(Grid(piece, ",", 2).distinct(1)) == set(names)


def untidy(rng):
    delimiter, mark = rng.choice([",", ";", "\t", " ", " | ", ", "]), rng.choice(["", "", "#"])
    order = rng.sample(range(3), 3)
    header = delimiter.join([*(list(COLUMNS)[at] for at in order), "note"])
    notes = ["ok"] * 20 + ['"a b"', "Tür", '6"']
    if delimiter != " ":
        notes += ["", '"two\n\nlines"', '"', f'"a{delimiter}""b"""', f"x{delimiter}{delimiter}"]
    lines = [header]
    for k in range(300):
        cells = f"{k / 10 - 9:.1f}", mark + rng.choice("AB"), rng.choice(["5.5", '"7"', "N/A"])
        row = delimiter.join([*(cells[at] for at in order), rng.choice(notes)])
        filler = ["", header, "# 2 left", "---", "```", delimiter * 3, f"# {row}".split("\n")[0]]
        lines += [row, *[rng.choice(filler)] * (rng.random() < 0.1)]
    return "\n".join(lines)


@pytest.mark.parametrize("seed", range(40))
def test_rows_split_at_once_are_those_split_one_by_one(tmp_path, monkeypatch, seed):
    def read():
        try:
            found = [(*b.lines, *b.ids, *map(str, np.hstack([*b.numbers.values()]))) for b in table]
        except IcbfError as error:
            return str(error)
        return found, table.notes

    table = table_of(tmp_path, untidy(random.Random(seed)))
    quick = read()
    monkeypatch.setattr(Body, "_is_plain", lambda _, grid: np.zeros(len(grid), bool))
    assert quick == read()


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
    "too long for a template": ("t", lambda t: f"{t:.70f}"),
}


def log(form, times):
    header, written = TIMES[form]
    return f"id;{header};range\n" + "".join(f"A;{written(t)};5\n" for t in times)


@pytest.mark.parametrize("form", TIMES)
def test_skimmed_times_are_those_written(tmp_path, form):
    rng = random.Random(form)
    times = [round(NEW_YEAR + rng.uniform(-9000, 9000), rng.randint(0, 6)) for _ in range(400)]
    blocks = list(table_of(tmp_path, log(form, times)).skim())
    found = np.hstack([block.numbers["t"] for block in blocks])
    found += NEW_YEAR * (form in ("signed", "exponent"))
    assert found == pytest.approx(times, abs=2e-5, rel=0)
    assert np.hstack([block.lines for block in blocks]).tolist() == list(range(2, 402))


@pytest.mark.parametrize("form", TIMES)
def test_six_hours_between_rows_pass_and_more_do_not(tmp_path, form):
    times = [NEW_YEAR - 10 + k / 10 for k in range(200)]
    limits.check_limits(table_of(tmp_path, log(form, [*times, times[-1] + 21600])))
    with pytest.raises(IcbfError, match=r"line 202, column t: over 6 hours after line 201,"):
        limits.check_limits(table_of(tmp_path, log(form, [*times, times[-1] + 21600.001])))


@pytest.mark.parametrize("seed", range(20))
def test_a_gap_is_found_as_by_sorting(tmp_path, seed):
    rng = random.Random(seed)
    times = [rng.uniform(0, 7e5) for _ in range(170)]
    order = np.argsort(times)
    gaps = np.flatnonzero(np.diff(np.sort(times)) > 21600)
    table = table_of(tmp_path, log("shortest", times))
    if len(gaps):
        before, after = order[gaps[0] : gaps[0] + 2] + 2
        with pytest.raises(IcbfError, match=f"line {after}, column t: .* after line {before},"):
            limits.check_limits(table)
    else:
        limits.check_limits(table)


def test_a_skim_reads_few_cells(tmp_path, monkeypatch):
    counts, numbers = [], Cells.numbers

    def counted(self, texts, *more):
        counts.append(len(texts))
        return numbers(self, texts, *more)

    monkeypatch.setattr(Cells, "numbers", counted)
    table = table_of(tmp_path, log("iso", [NEW_YEAR + k / 10 for k in range(2000)]))
    assert sum(len(block.lines) for block in table.skim()) == 2000
    assert sum(counts) < 20


def test_too_many_ids(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_IDS", 5)
    assert read_recording(hall(tmp_path, measurements=standing() + "2,E,1\n2, E ,1\n"))
    with pytest.raises(IcbfError, match="limit of 5 different ids"):
        read_recording(hall(tmp_path, measurements=standing() + "2,E,1\n2,F,1\n"))


def test_too_many_rows_are_refused_before_any_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "MOST_ROWS", 80)
    whole = read_recording(hall(tmp_path, measurements=standing() + "\n# end\n"))
    assert sum(len(event.content) for event in whole.events) == 80
    site = hall(tmp_path, measurements=standing().replace("4.874", "bad") + "2,A,1\n")
    with pytest.raises(IcbfError, match="limit of 80 rows"):
        read_recording(site)


@pytest.mark.parametrize(("name", "header"), [("odometry", "t,vx,wz"), ("truth", "t,x,y")])
def test_no_file_is_read_before_all_are_within_the_limits(tmp_path, capsys, name, header):
    files = {"measurements": standing().replace("4.874", "bad"), name: f"{header}\n0,0,0\n3e4,,\n"}
    assert main(["replay", str(write_hall(tmp_path, **files)), "--out", str(tmp_path / "o")]) == 2
    assert f"{name}.csv: line 3, column t: over 6 hours" in capsys.readouterr().err
