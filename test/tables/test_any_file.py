"""Random surveys and recordings in every supported form, whole and damaged."""

import csv
import io
import math
import random
from datetime import datetime, timedelta, timezone

import pytest
from hall import SURVEY, hall, standing, write_hall

from icbf_ros import IcbfError
from icbf_ros.cli.main import main
from icbf_ros.events import Wheels
from icbf_ros.site.folder import load_site
from icbf_ros.site.recording import open_truth, read_recording

LENGTHS = {"": 1, " (m)": 1, "_mm": 1000, " [cm]": 100, "_ft": 1 / 0.3048}
ANGLES = {"": 1, " (deg)": 180 / math.pi}
REMARKS = ["", "by the door", "a, b; c", '6" pole', "two\nlines", "Süd"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """So that short files cross the boundaries between pieces of text, and between blocks."""
    monkeypatch.setattr("icbf_ros.tables.text._PIECE", 200)
    monkeypatch.setattr("icbf_ros.tables.table._BLOCK_CELLS", 40)


def scaled(rng, names, units, values):
    unit = rng.choice(list(units))
    return {rng.choice(names) + unit: [None if v is None else v * units[unit] for v in values]}


def shuffled(rng, columns):
    """Rows under a header, in any order of columns and letter case, perhaps with remarks."""
    count = len(next(iter(columns.values())))
    extra = {"remark": rng.choices(REMARKS, k=count)} if rng.random() < 0.4 else {}
    pairs = rng.sample([*columns.items(), *extra.items()], len(columns) + len(extra))
    case = rng.choice([str, str.upper, str.title])
    return [[case(label) for label, _ in pairs], *zip(*(c for _, c in pairs), strict=True)]


def as_csv(rng, columns):
    delimiter, text = rng.choice(",;\t|"), io.StringIO()
    mark, nothing = rng.choice(".," if delimiter != "," else "."), rng.choice(["", "N/A", "nan"])
    quoting = rng.choice([csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=quoting)
    text.write(rng.choice(["", "Hall 2\n\n", "# exported today\n"]))
    for row in shuffled(rng, columns):
        writer.writerow(
            f"{v:.9f}".replace(".", mark) if isinstance(v, float) else nothing if v is None else v
            for v in row
        )
        text.write(rng.choice(["\n", "# checked\n", *[""] * 60]))
    return (
        text.getvalue()
        .replace("\n", rng.choice(["\n", "\r\n", "\r"]))
        .encode(rng.choice(ENCODINGS))
    )


@pytest.mark.parametrize("seed", range(40))
def test_a_random_survey_reads_back(tmp_path, seed):
    rng = random.Random(seed)
    ids = [
        rng.choice(["{}", "A{}", "0x{:04x}", "Tür {}"]).format(k)
        for k in range(rng.randint(3, 150))
    ]
    x, y, z = ([rng.uniform(-size, size) for _ in ids] for size in (20, 20, 3))
    columns = {rng.choice(["id", "name", "anchor", "address", "anchor_id"]): ids}
    columns |= scaled(rng, ["z", "height", "elevation", "alt"], LENGTHS, z)
    if seed % 5 == 0:  # metres for each degree at 45 degrees north
        x[0] = y[0] = 0.0
        columns["latitude"] = [45 + v / 111131.745 for v in y]
        columns["lon"] = [-120 + v / 78846.835 for v in x]
    else:
        east, north = rng.choice([("x", "y"), ("easting", "northing"), ("pos_x", "pos_y")])
        columns |= scaled(rng, [east], LENGTHS, x) | scaled(rng, [north], LENGTHS, y)
    if seed % 6 == 0:
        book = pytest.importorskip("openpyxl").Workbook()
        for row in shuffled(rng, columns):
            book.active.append(row)
        book.save(tmp_path / "beacons.xlsx")
    site = hall(tmp_path, as_csv(rng, columns) if seed % 6 else None)
    assert site.beacons.ids == ids
    for axis, values in enumerate((x, y, z), 1):
        assert [row[axis] for row in site.beacons.rows] == pytest.approx(values, abs=3e-4)
    assert not site.looks_wrong


def time_columns(rng, millis):
    zone = timezone(timedelta(minutes=rng.choice([0, 60, -330])))
    dates = [datetime.fromtimestamp(m / 1000, zone).isoformat("T", "milliseconds") for m in millis]
    return rng.choice(
        [
            {rng.choice(["t", "time", "stamp"]): [m / 1000 for m in millis]},
            {"t_ms": millis},
            {"timestamp (ns)": [m * 10**6 for m in millis]},
            {"sec": [m // 1000 for m in millis], "nanosec": [m % 1000 * 10**6 for m in millis]},
            {"time": dates},
            {"date": [d[:10] for d in dates], "time": [d[11:] for d in dates]},
        ]
    )


@pytest.mark.parametrize("seed", range(40))
def test_a_random_recording_reads_back(tmp_path, seed):
    rng = random.Random(seed)
    millis = [1734739197000 + 100 * k + rng.randrange(50) for k in range(rng.randint(2, 150))]
    rows = [
        (m, name, *rng.choice([(None, None), *[(rng.uniform(1, 20), rng.uniform(-3, 3))] * 9]))
        for m in millis
        for name in "ABCD"
    ]
    times, ids, ranges, bearings = map(list, zip(*rows, strict=True))
    if seed % 2:
        columns = time_columns(rng, times) | {rng.choice(["id", "anchor", "address"]): ids}
        columns |= scaled(rng, ["range", "distance"], LENGTHS, ranges)
        columns |= scaled(rng, ["bearing", "angle"], ANGLES, bearings)
    else:
        columns = time_columns(rng, millis)
        for k, name in enumerate("ABCD"):
            columns |= scaled(rng, [name, f"range_{name}"], LENGTHS, ranges[k::4])
            columns |= scaled(rng, [f"{name}_bearing"], ANGLES, bearings[k::4])
    speeds = [rng.uniform(-1, 1) for _ in millis]
    wheels = time_columns(rng, millis) | scaled(rng, ["vx", "v"], {"": 1, " (mm/s)": 1000}, speeds)
    wheels |= scaled(rng, ["wz", "yaw_rate"], {"": 1, " [deg/s]": 180 / math.pi}, speeds)
    files = {"measurements": as_csv(rng, columns), "odometry": as_csv(rng, wheels)}
    recording = read_recording(hall(tmp_path, params="sensor.measures: range_bearing", **files))
    found, twists = [], []
    for _, stamp, content in recording.events:
        if isinstance(content, Wheels):
            twists += content.twist
        else:
            found += [(round(stamp * 1000), *r) for r in content if not math.isnan(r.range)]
    expected = [row for row in rows if row[2] is not None]
    for row, wanted in zip(sorted(found), expected, strict=True):
        assert row[:2] == wanted[:2]
        assert math.dist(row[2:], wanted[2:]) < 1e-6
    assert twists == pytest.approx([v for v in speeds for _ in "vw"], abs=1e-6)
    assert not any(note.wrong for note in recording.notes)


FILES = {
    "beacons.csv": SURVEY,
    "params.yaml": "/**:\n  ros__parameters:\n    sensor: {fade_range: 14.0}\n"
    "    sim.start: [3, 3, 0]\n",
    "measurements.csv": standing(0.5),
    "odometry.csv": "t,vx,vy,wz\n0,0,0,0\n0.1,0.1,0,0\n0.2,0,0,0.1\n",
    "truth.csv": "t,x,y,yaw\n0,3,3,0\n0.2,3,3,0\n0.4,3,3,0\n",
}
JUNK = [
    *b"\" , ; # : - . _ ( [ { * & ! ' 0 9 e nan inf 1e308 N/A t lat \\U".split(),
    b"\n",
    b"\0",
    b" ",
]
JUNK += [b"\r", b"\t", b"\xff", b"\xff\xfe", b"PK\x03\x04", b"12:00:00", b"9" * 400]


def damaged(folder, seed):
    rng, files = random.Random(seed), {name: text.encode() for name, text in FILES.items()}
    name = rng.choice(list(files))
    for _ in range(rng.randint(1, 3)):
        data, at = files[name], rng.randint(0, len(files[name]))
        piece = rng.choice([b"", rng.choice(JUNK), rng.choice(JUNK), data[at // 2 : at]])
        files[name] = data[:at] + piece + data[at + rng.choice([0, 0, 1, 3, 9, 999]) :]
    write_hall(folder)
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder


def test_a_damaged_file_is_read_or_refused_in_one_line(tmp_path):
    messages = []
    for seed in range(250):
        try:
            site = load_site(damaged(tmp_path, seed))
            assert list(read_recording(site).events)
            list(open_truth(site)[0])
        except IcbfError as error:
            messages.append(str(error))
    assert 60 < len(messages) < 220
    assert [m for m in messages if "\n" in m or not m.startswith(str(tmp_path))] == []


def test_replaying_a_damaged_site_exits_0_or_2(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("icbf_ros.cli.replay.can_draw", lambda: False)
    monkeypatch.setattr("icbf_ros.cli.console.Progress.show", lambda *_: None)
    for seed in range(400, 440):
        code = main(["replay", str(damaged(tmp_path, seed)), "--out", str(tmp_path / "out")])
        assert (code, len(capsys.readouterr().err.splitlines())) in ((0, 0), (2, 1))


def test_joined_files_read_as_one(tmp_path):
    parts = ["\ufefft,id,range\n0,A,1\n", "\ufefft,id,range\n0.1,B,2\n\x1a"]
    events = read_recording(hall(tmp_path, measurements="".join(parts).encode())).events
    assert [event.content[0][:2] for event in events] == [("A", 1), ("B", 2)]
