"""Site files as people save them."""

import math

import pytest

from icbf_ros import IcbfError
from icbf_ros.site.folder import config_folder, load_site, write_site
from icbf_ros.site.parameters import parse_overrides
from icbf_ros.site.recording import read_recording

CLEAN = "id,x,y,z\n1,-1.5,2.25,0\nA3,4,0.5,2\n0x6a2c,0,-3,1.5\n"
ROWS = [("1", -1.5, 2.25, 0), ("A3", 4, 0.5, 2), ("0x6a2c", 0, -3, 1.5)]
HEAD = "/**:\n  ros__parameters:\n"


@pytest.fixture
def load(tmp_path):
    def load(beacons=CLEAN, params=HEAD, overrides=(), **others):
        files = {"beacons.csv": beacons, "params.yaml": params} | {
            f"{k}.csv": v for k, v in others.items()
        }
        for name, content in files.items():
            (tmp_path / name).write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        return load_site(tmp_path, parse_overrides(overrides))

    return load


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        ("Hallenplan Süd, 2026\n\n" + CLEAN).encode("cp1252"),
        ("План\n" + CLEAN).encode("cp1251"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", " , ").replace("-", "\u2212"),
        CLEAN.replace("\n", ",note\n"),
        CLEAN.replace("\n", ",\n\n,,,\n"),
        CLEAN.replace("id,x,y,z", 'ID,"X (m)",Y [m],z_m'),
        CLEAN.replace("id,x,y,z\n", "sep=,\nid,x,y,z\n,m,m,m\n"),
        "z (cm),y_mm,x_mm,x_error,id\n0,2250,-1.5e3,9,1\n200,500,4000,9,A3\n150,-3000,0,9,0x6a2c",
    ],
)
def test_the_same_beacons(load, content):
    for row, expected in zip(load(content).beacons.rows, ROWS, strict=True):
        assert row == pytest.approx(expected)


def test_ids_match_however_they_are_spelt(load):
    assert [load().beacons.find(name) for name in ("1.0", "01", "a3", "27180", "0X6A2C", "2")] == [
        0,
        0,
        1,
        2,
        2,
        None,
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "a3,9,9,0\n", "line 5: duplicate id 'a3', first on line 3"),
        (CLEAN.replace("2.25", "2,25"), "line 2: 5 values under 4"),
        (CLEAN.replace("0.5", "nan"), "line 3, column y"),
        (CLEAN.replace("0.5", "n/a"), "line 3, column y: 'n/a' is not a number"),
        (CLEAN.replace("0.5", ""), "line 3, column y: the cell is empty"),
        (CLEAN.replace(",2\n", ",\n"), "line 3, column z"),
        (CLEAN.replace(",x,", ",x (yd),"), "line 1: x is in 'yd'"),
        (CLEAN.replace(",z", ",z_yards"), "is z_yards the z column"),
        (CLEAN.replace(",x,", ",east,"), "no column named x"),
        (CLEAN + "Total,2.5,-0.25,3.5\n", "line 5: 'Total' is a totals row"),
        ("id;x_mm;y_mm\n1;1,250;0\n2;0;0\n", "line 2, column x: '1,250' may hold"),
        ("id;x_mm;y_mm\n1;1.250;0\n2;0;0\n", "line 2, column x: '1.250' may hold"),
        ("id;x;y\n1;1,5;0\n2;1.250;0\n", "line 3, column x: .* another decimal mark"),
        ("id,x,y\n1,0,0\n", "too few beacons"),
        ("", "empty"),
        (b"PK\x03\x04", "save it as CSV"),
        pytest.param(
            "id,x,y\n" + "".join(f"{i},{i},0\n" for i in range(10_001)),
            "limit of 10,000",
            id="many",
        ),
    ],
)
def test_an_unclear_beacon_file_is_refused_with_its_place(load, content, message):
    with pytest.raises(IcbfError, match=f"beacons.csv: .*{message}"):
        load(content)


def test_parameters_as_people_write_them(load):
    text = (
        HEAD
        + "    sensor: {range_std: 5, measures: Range, offset: [0, 0, 1.0], fade_range: .inf}\n"
    )
    text += "    barrier.delta: 1e-6\n    sim:\n      noise: off\n    use_sim_time: true\n"
    text += "amcl:\n  ros__parameters:\n    alpha1: 0.2\n"
    settings = load(
        params=text.encode("utf-16"), overrides=["sim.start:=[1, 2, 3]", "sim.seed:=4"]
    ).settings
    assert (settings.sensor.range_std, settings.sensor.offset, settings.sensor.fade_range) == (
        5,
        (0, 0, 1),
        math.inf,
    )
    assert (settings.barrier.delta, settings.sim.noise, settings.sim.start, settings.sim.seed) == (
        1e-6,
        False,
        (1, 2, 3),
        4,
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "sensor: {range_sdt: 1}",
            "line 3: unknown parameter 'sensor.range_sdt'; did you mean 'sensor.range_std'",
        ),
        ("max_speed: 1", "did you mean 'robot.max_speed'"),
        ("sensor.range_std: 0", "must be positive"),
        ("sensor.range_std: .nan", "must be a number"),
        ("sensor.range_std: 0,1", "must be a number"),
        ("sensor.offset: [1, 2]", "list of 3"),
        ("sim.waypoints: [1, 2, 3]", "pairs"),
        ("robot.model: tank", "one of diff_drive, omni"),
        ("barrier: {lambda_s: 5, max_position_std: 1}", "not both"),
        ("barrier.lambda_s:", "must be a number"),
        ("sim: {dt: 0.1, dt: 0.2}", "given twice"),
        ("sim: {dt: [", "line"),
        ("inputs.a: {preset: pozyx}", "needs a topic"),
        ("inputs.a: {preset: float64, topic: b}", "needs id or fixed_id"),
        ("inputs.a: {topik: b}", "did you mean 'inputs.a.topic'"),
    ],
)
def test_a_bad_parameter_is_named(load, line, message):
    with pytest.raises(IcbfError, match=f"params.yaml: .*{message}"):
        load(params=f"{HEAD}    {line}\n")


def test_an_override_can_swap_one_threshold_for_the_other(load):
    site = load(
        params=HEAD + "    barrier.lambda_s: 5\n",
        overrides=["barrier.lambda_s:=", "barrier.max_position_std:=0.5"],
    )
    assert site.settings.barrier.threshold == 8


@pytest.mark.parametrize(
    "name", sorted(path.name for path in (config_folder() / "sites").iterdir())
)
def test_a_written_site_reads_back_the_same(name, tmp_path):
    site = load_site(
        name, {"inputs.a.preset": "float64", "inputs.a.topic": "on", "inputs.a.fixed_id": "7"}
    )
    write_site(tmp_path, site)
    paths = "beacons_file", "walls_file", "map_file"
    again = load_site(tmp_path, {name: getattr(site.settings, name) for name in paths})
    assert (again.settings, load_site(tmp_path).beacons.rows) == (site.settings, site.beacons.rows)


def test_a_recording_is_converted_and_put_in_order(load):
    site = load(
        measurements="Time (ms);ID;range_mm;bearing (deg)\n2000;1;1500;90\n1000;A3;;\n",
        odometry="t,vx,wz\n1.5,1,0\n",
    )
    early, twist, late = read_recording(site).events
    assert (early.stamp, twist.content.twist, late.stamp) == (1, (1, 0), 2)
    assert late.content[0] == pytest.approx(("1", 1.5, math.pi / 2))


def test_a_wild_time_is_refused(load):
    with pytest.raises(IcbfError, match="line 3, column t"):
        read_recording(load(measurements="t,id,range\n0,1,1\n1.7e9,1,1\n"))
