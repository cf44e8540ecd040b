"""Driver presets, on messages serialised into real bags by the rosbags library."""

import csv
import math
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import make_site, readings_at

from icbf_ros import IcbfError
from icbf_ros.cli.main import main
from icbf_ros.drivers.inputs import PRESETS, InputReader, trusted_time
from icbf_ros.settings import Input
from icbf_ros.site.folder import write_site

WHERE, START = -1 + 0.5j, 1_700_000_000
HEADER = "std_msgs/Header header\n"
DEFINITIONS = {
    "nlink_parser/msg/LinktrackNode2": "uint8 id\nfloat32 dis",
    "nlink_parser/msg/LinktrackNodeframe2": "uint8 id\nLinktrackNode2[] nodes",
    "nlink_parser/msg/LinktrackNodeframe3": HEADER + "LinktrackNode2[] nodes",
    "marvelmind_ros2_msgs/msg/BeaconDistance": "uint8 address_beacon\nfloat64 distance_m",
    "gtec_msgs/msg/Ranging": "uint16 anchor_id\nint32 range",
    "mrpt_msgs/msg/Single": "float64 range\nfloat64 yaw\nint32 id",
    "mrpt_msgs/msg/ObservationRangeBeacon": HEADER + "Single[] sensed_data",
    "mrpt_msgs/msg/ObservationRangeBearing": HEADER + "Single[] sensed_data",
    "aruco_opencv_msgs/msg/MarkerPose": "uint16 marker_id\ngeometry_msgs/Pose pose",
    "aruco_opencv_msgs/msg/ArucoDetection": HEADER + "MarkerPose[] markers",
}
FLAT = [("1", 4, -2, 0), ("2", 6, 1, 0), ("3", 3, 3, 0), ("4", 2, -1, 0)]


def driver_messages(preset, types, time, readings):
    """Topic suffixes and messages, laid out as each driver lays them out."""

    def make(name, *fields):
        return types[next(key for key in types if key.endswith(name))](*fields)

    def head(frame=""):
        return make(
            "std_msgs/msg/Header",
            make("builtin_interfaces/msg/Time", START + int(time), round(time % 1 * 1e9)),
            frame,
        )

    kind = types[PRESETS[preset]["type"]]
    if preset in ("range", "float64", "marvelmind", "pozyx"):
        single = {
            "range": lambda i, r: (head(i), 0, 0.0, 0.0, 50.0, r),
            "float64": lambda i, r: (r,),
            "marvelmind": lambda i, r: (int(i), r),
            "pozyx": lambda i, r: (int(i), round(r * 1000)),
        }[preset]
        return [
            (name * (preset == "float64"), kind(*single(name, distance)))
            for name, distance, _ in readings
        ]
    if preset == "scan":
        fields = [
            make("/PointField", name, 4 * index, 7, 1)
            for index, name in enumerate(("bearing", "id", "range"))
        ]
        data = np.array([(b, int(i), r) for i, r, b in readings], ">f4").view(np.uint8).ravel()
        return [("", kind(head(), 1, len(readings), fields, True, 12, len(data), data, True))]
    if preset.startswith("nooploop"):
        nodes = [make("/LinktrackNode2", int(i), r) for i, r, _ in readings]
        return [("", kind(0 if preset == "nooploop2" else head(), nodes))]
    if preset == "aruco":
        level = make("/Quaternion", 0.0, 0.0, 0.0, 1.0)
        points = [make("/Point", -r * math.sin(b), 0.0, r * math.cos(b)) for _, r, b in readings]
        markers = [
            make("/MarkerPose", int(i), make("/Pose", p, level))
            for (i, _, _), p in zip(readings, points, strict=True)
        ]
        return [("", kind(head(), markers))]
    return [
        (
            "",
            kind(
                head(), [make("/Single", r, b, int(i)) for i, r, b in [*readings, (-1, 1.0, 0.0)]]
            ),
        )
    ]


def write_bag(path, preset, site, storage, topics):
    rosbag2, typesys = (
        pytest.importorskip("rosbags.rosbag2"),
        pytest.importorskip("rosbags.typesys"),
    )
    store, rng = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE), np.random.default_rng(0)
    for name, text in DEFINITIONS.items():
        store.register(typesys.get_types_from_msg(text, name))
    kind, connections = PRESETS[preset]["type"], {}
    with rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage]) as bag:
        for time in np.arange(30) / 10:
            for suffix, message in driver_messages(
                preset, store.types, time, readings_at(site, WHERE, 0.2, rng)
            ):
                for topic in (topic + suffix for topic in topics):
                    if topic not in connections:
                        connections[topic] = bag.add_connection(topic, kind, typestore=store)
                    bag.write(
                        connections[topic],
                        START * 10**9 + round((time + 0.02) * 1e9),
                        store.serialize_cdr(message, kind),
                    )


@pytest.mark.parametrize(
    ("preset", "storage"),
    [*((name, "MCAP") for name in PRESETS), ("pozyx", "SQLITE3"), ("scan", "SQLITE3")],
)
def test_preset_from_a_bag(preset, storage, tmp_path):
    inputs = {"inputs.a.preset": preset, "inputs.a.topic": "driver"}
    if preset == "float64":
        inputs = {
            f"inputs.a{i}.{key}": value
            for i in "1234"
            for key, value in (("preset", preset), ("topic", f"driver{i}"), ("fixed_id", i))
        }
    bearings = preset in ("scan", "aruco", "mrpt_range_bearing")
    site = make_site(
        FLAT,
        sensor__measures="range_bearing" if bearings else "range",
        sensor__range_std=0.02,
        **inputs,
    )
    write_site(tmp_path, site)
    write_bag(tmp_path / "bag", preset, site, storage, ["/robot/driver"])
    assert (
        main(
            [
                "replay",
                str(tmp_path),
                "--bag",
                str(tmp_path / "bag"),
                "--out",
                str(tmp_path / "out"),
            ]
        )
        == 0
    )
    *_, last = csv.DictReader((tmp_path / "out/estimate.csv").read_text().splitlines())
    assert abs(complex(float(last["x"]), float(last["y"])) - WHERE) < 0.15
    assert not bearings or float(last["yaw"]) == pytest.approx(0.2, abs=0.06)


def test_a_bag_that_does_not_fit_is_named(tmp_path, capsys):
    site = make_site(FLAT)
    write_site(tmp_path, site)
    write_bag(tmp_path / "two", "range", site, "MCAP", ["/a/beacons/range", "/b/beacons/range"])
    write_bag(tmp_path / "other", "range", site, "MCAP", ["/sonar"])
    command = ["replay", str(tmp_path), "--out", str(tmp_path / "out"), "--bag"]
    for name, cause in (
        ("two", "--namespace"),
        ("other", "/sonar"),
        ("none", "no such bag"),
        ("beacons.csv", "not a readable"),
    ):
        assert main([*command, str(tmp_path / name)]) == 2
        assert cause in capsys.readouterr().err
    assert main([*command, str(tmp_path / "two"), "--namespace", "b"]) == 0


@pytest.mark.parametrize(
    ("stamp", "time"), [(99.5, 99.5), (0, 100), (100.05, 100), (103, 100), (12, 100), (1.7e9, 100)]
)
def test_a_stamp_that_cannot_be_trusted_gives_way_to_the_arrival(stamp, time):
    assert trusted_time(stamp, 100) == time


def test_a_frame_sent_again_is_dropped():
    reader = InputReader(Input(topic="a", **PRESETS["nooploop2"]))
    frame = SimpleNamespace(nodes=[SimpleNamespace(id=i, dis=1.5 + i) for i in range(3)])
    assert [len(reader.read(frame, time)[1]) for time in (1.0, 1.1)] == [3, 0]


def test_a_plain_array_takes_its_ids_from_the_indices():
    reader = InputReader(Input(topic="a", list="data", id="#", range="."))
    assert [r[:2] for r in reader.read(SimpleNamespace(data=[2.0, 3.0]), 1.0)[1]] == [
        ("0", 2.0),
        ("1", 3.0),
    ]


def test_a_wrong_path_is_named():
    with pytest.raises(IcbfError, match="no attribute 'distance'"):
        InputReader(Input(topic="a", fixed_id="1", range="distance")).read(
            SimpleNamespace(data=1.0), 1.0
        )
