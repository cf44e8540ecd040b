"""Recordings as loggers write them."""

import math
import random
import re
import tracemalloc

import pytest
from hall import RANGES, hall, standing
from helpers import RECORDINGS, needs_recordings

from icbf_ros import IcbfError
from icbf_ros.site.folder import load_site
from icbf_ros.site.recording import open_truth, read_recording

NOON = 1734696000  # 2024-12-20T12:00:00Z


def rows_of(site):
    return [(e.stamp, r.id, r.range) for e in read_recording(site).events for r in e.content]


@pytest.mark.parametrize(
    ("header", "cells", "time"),
    [
        ("sec,nanosec", f"{NOON},250000000", NOON + 0.25),
        ("t_sec,t_nanosec", f"{NOON},5", NOON + 5e-9),
        ("header.stamp.secs,header.stamp.nsecs", f"{NOON},250000000", NOON + 0.25),
        ("time_us,time_s", "250000,7", 7.25),
        ("t,ms", "7.25,12", 7.25),
        ("date,time", "2024-12-20,12:00:00.25", NOON + 0.25),
        ("date,time", "2024-12-20,7.25", 7.25),
        ("timestamp", "2024-12-20T12:00:00.250000000Z", NOON + 0.25),
        ("stamp", "2024-12-20 06:30:00.25-05:30", NOON + 0.25),
        ("time", "12:00:00.25", 43200.25),
    ],
)
def test_times(tmp_path, header, cells, time):
    site = hall(tmp_path, measurements=f"{header},anchor,distance\n{cells},A,5\n")
    assert rows_of(site) == [(time, "A", 5)]


def test_a_wide_table_with_gaps(tmp_path):
    text = "t,a,B (mm),range_C,D_dist,rssi\n0,1,2000,3,4,-80\n0.1,N/A,,-,4.5,-80\n"
    site = hall(tmp_path, measurements=text)
    assert rows_of(site) == [(0, "A", 1), (0, "B", 2), (0, "C", 3), (0, "D", 4), (0.1, "D", 4.5)]
    assert list(map(str, read_recording(site).notes)) == [
        "note: measurements.csv: ignored the column 'rssi'"
    ]


@pytest.mark.parametrize("word", ["N/A", "#N/A", "na", "null", "None", "-", "NaN", ""])
def test_no_reading(tmp_path, word):
    ((_, _, value),) = rows_of(hall(tmp_path, measurements=f"t,id,range\n0,A,{word}\n"))
    assert math.isnan(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"t,id,range\n{NOON}000,A,1\n", "line 2, column t: .* milliseconds .* t_ms"),
        (f"t,id,range\n{NOON}000000000,A,1\n", "nanoseconds .* t_ns"),
        (standing(row="{ms}00,{id},{range}"), "every 10000 s.*t_us"),
        ("t,id,range\n01/02/2024 12:00:00,A,1\n", "line 2, column t: .* 2025-01-31T"),
        ("t,id,range\n2024-01-02T12:00:00Z,A,1\n2024-01-02T12:00:01,A,1\n", "line 3.*time zone"),
        ("t,id,range\n0,A,1\n#REF!,B,1\n", "line 3, column t: '#REF!'"),
        ("t,A0,A1\n0,1,2\n", "among 't', 'A0', 'A1'.* a column for each of 'A', 'B'"),
        ("t,id,range\n5,A,1\n9e4,A,1\n0,A,1\n9.1e4,A,1\n", "line 3, column t: .* after line 2"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(IcbfError, match=message):
        read_recording(hall(tmp_path, measurements=text))


BEARINGS = "sensor.measures: range_bearing"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"measurements": standing(row="{ms},{id},{range}")}, "milliseconds.*t_ms"),
        ({"measurements": standing(row="{s},{id},{range}")}, "fraction was lost"),
        ({"measurements": standing(row="{t},{id},{mm}")}, "millimetres.*range_mm"),
        ({"measurements": standing(row="{t},x{id},{range}")}, "no id matches.*'xA'.*'A'"),
        ({"measurements": standing(2, "{t},{id},{range},T{s}", "t,id,range,tag")}, "one tag"),
        (
            {
                "measurements": standing(2, "{t},{id},{range},135", "t,id,range,bearing"),
                "params": BEARINGS,
            },
            "bearing_deg",
        ),
        ({"measurements": "t,id,A,B,C3,D\n0,tag,5,9,10,6\n"}, "no column for 'C'.*'C3'"),
        ({"odometry": "t,vx,wz\n0,0.3,\n"}, "wz is empty"),
        ({"odometry": "t,vx,wz\n0,300,0\n"}, "mm/s"),
        ({"odometry": "t,vx,wz\n0,0.3,45\n"}, "deg/s"),
        ({"truth": "t,x,y\n0,3000,3000\n"}, "truth.csv.*x_mm"),
    ],
)
def test_an_implausible_recording_gets_one_warning(tmp_path, files, message):
    site = hall(tmp_path, **{"measurements": standing(), **files})
    (warning,) = [n.text for n in (*read_recording(site).notes, *open_truth(site)[1]) if n.wrong]
    assert re.search(message, warning)


def test_a_rough_start_and_a_few_wild_ranges_get_none(tmp_path):
    text = standing().replace(str(RANGES["B"]), "167772.16")
    site = hall(tmp_path, params="sim.start: [3.3, 2.8, 0]", measurements=text)
    assert read_recording(site).notes == ()


@pytest.mark.parametrize("start", [[4.5, 1.5, 0], [9, 6, 0]])
def test_a_simulations_start_is_not_used_for_another_recording(start, tmp_path):
    recording = read_recording(
        hall(tmp_path, params=f"sim.start: {start}", measurements=standing())
    )
    assert not recording.start_fits
    assert [note.wrong for note in recording.notes] == [False]


@pytest.mark.parametrize("both", ["measurements", "truth"])
def test_of_two_columns_of_time_the_one_that_the_files_share_is_read(both, tmp_path):
    tables = {"measurements": ("id,range", "A,4"), "truth": ("x,y", "3,3")}
    for name, (labels, cells) in tables.items():
        label, cell = ("time_s,", "0.5,") if name == both else ("", "")
        text = f"timestamp_ns,{label}{labels}\n20500000000,{cell}{cells}\n"
        (tmp_path / f"{name}.csv").write_text(text)
    site = hall(tmp_path)
    assert (read_recording(site).start, open_truth(site)[0].start) == pytest.approx((20.5, 20.5))


def test_shuffled_rows_are_not_taken_for_slow_ones(tmp_path, monkeypatch):
    monkeypatch.setattr("icbf_ros.tables.table._BLOCK_CELLS", 120)
    header, *rows = standing(200).splitlines()
    random.Random(1).shuffle(rows)
    assert read_recording(hall(tmp_path, measurements="\n".join([header, *rows]))).notes == ()


@needs_recordings
def test_real_recordings_get_none():
    for path in RECORDINGS.glob("*/measurements.csv"):
        site = load_site(path.parent)
        assert (*site.notes, *read_recording(site).notes, *open_truth(site)[1]) == ()


def test_truth_in_degrees_shares_the_surveys_origin(tmp_path):
    survey, truth = "id,lat,lon\nA,47,8\nB,47.0001,8.0001\n", "t,lat,lon\n0,47.0001,8.0001\n1,,\n"
    site = hall(tmp_path, survey, truth=truth)
    assert [tuple(row[2:4]) for row in open_truth(site)[0]] == [site.beacons.rows[1][1:3]]
    with pytest.raises(IcbfError, match="latitude"):
        open_truth(site._replace(origin=None))


@pytest.mark.parametrize("order", ["jittered", "reversed", "by_beacon", "shuffled"])
def test_rows_in_any_order_come_as_a_stable_sort_gives_them(tmp_path, order):
    rng = random.Random(order)
    rows = [
        (k // 6 / 10 + rng.choice([0, 0, 0, -0.5]), rng.choice("ABCD"), k) for k in range(12_000)
    ]
    keys = {"jittered": lambda r: 0, "reversed": lambda r: -r[2], "by_beacon": lambda r: r[1]}
    rows.sort(key=keys.get(order, lambda r: rng.random()))
    text = "t,id,range\n" + "".join("{},{},{}\n".format(*row) for row in rows)
    assert rows_of(hall(tmp_path, measurements=text)) == sorted(rows, key=lambda row: row[0])


def test_memory_does_not_grow_with_length(tmp_path, monkeypatch):
    monkeypatch.setattr("icbf_ros.tables.timeline._IN_MEMORY", 1)
    peaks = []
    for seconds in (400, 1200):
        site = hall(tmp_path, measurements=standing(seconds))
        tracemalloc.start()
        assert sum(1 for _ in read_recording(site).events) == 10 * seconds
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
