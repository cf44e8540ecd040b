"""A lidar's messages: its scans with their mount, and its map."""

import math

import numpy as np
import pytest
from bags import START, build, header, typestore, write_bag
from helpers import make_site

from icbf_ros.drivers.bag import read_bag
from icbf_ros.drivers.frames import FrameTree
from icbf_ros.drivers.scans import ScanReader, occupancy_of
from icbf_ros.errors import IcbfError
from icbf_ros.events import OutsidePose
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.sensing.lidar.scan import Scan

SCAN, GRID, TF = "sensor_msgs/msg/LaserScan", "nav_msgs/msg/OccupancyGrid", "tf2_msgs/msg/TFMessage"
CLOUD = "sensor_msgs/msg/PointCloud2"
HALF = math.sqrt(0.5)


@pytest.fixture(scope="module")
def store():
    return typestore(definitions={})


def scan(time, frame="laser"):
    return {"header": header(time, frame), "angle_increment": 0.5, "ranges": [1.0, 2.0]}


def link(parent, child, time=0.0, x=0.0, y=0.0, **rotation):
    transform = {"translation": {"x": x, "y": y}, "rotation": rotation or {"w": 1.0}}
    return {"header": header(time, parent), "child_frame_id": child, "transform": transform}


def grid(**changes):
    info = {"width": 3, "height": 2, "resolution": 0.05, "origin": {"position": {"x": -4.0}}}
    return {"header": header(0, "map"), "info": info | changes, "data": [0, 100, -1, 10, 50, 70]}


def reader_with(store, *links):
    tree = FrameTree("map")
    tree.add(build(store, TF, {"transforms": links}).transforms, static=True)
    return ScanReader("", make_site([], lidar__max_range=8).settings, tree)


def test_the_mount_comes_from_tf_also_upside_down(store):
    plate = link("base_link", "plate", x=0.2, z=HALF, w=HALF)  # turned to the left
    hanging = link("plate", "laser", x=0.1)
    hanging["transform"]["rotation"] = {"x": 1.0}
    reader = reader_with(store, plate, hanging)
    _, stamp, content = reader.read(build(store, SCAN, scan(1.0, "/laser")), START + 1.1)
    assert (stamp, list(content.ranges), reader.warning) == (START + 1.0, [1.0, 2.0], "")
    assert content.mount == pytest.approx((0.2 + 0.1j, math.pi / 2, True))


def cloud(time, points, *, names="xyz", padding=4):
    """Two rows, each padded, of points with a field before x."""
    rows = np.zeros((len(points), 4), "<f4")
    rows[:, 1:] = points
    data = np.pad(rows.view(np.uint8).reshape(2, -1), ((0, 0), (0, padding)))
    fields = [
        {"name": name, "offset": 4 * index, "datatype": 7, "count": 1}
        for index, name in enumerate(["intensity", *names])
    ]
    sizes = {"height": 2, "width": len(points) // 2, "point_step": 16, "row_step": data.shape[1]}
    return {"header": header(time, "camera"), "fields": fields, "data": data.ravel(), **sizes}


def test_a_depth_cameras_cloud_is_sliced_by_its_height_above_the_base(store):
    tree, optical = FrameTree("map"), link("base_link", "camera", x=0.3)
    optical["transform"]["rotation"] = {"x": -0.5, "y": 0.5, "z": -0.5, "w": 0.5}
    optical["transform"]["translation"]["z"] = 0.6
    tree.add(build(store, TF, {"transforms": [optical]}).transforms, static=True)
    settings = make_site([], lidar__max_range=8, lidar__type="PointCloud2").settings
    reader, right = ScanReader("", settings, tree), np.linspace(-2, 1, 2000)
    wall, floor = (np.c_[right, 0 * right + y, 0 * right + z] for y, z in ((0, 3), (0.58, 1)))
    points = np.vstack([wall, floor, [(math.nan,) * 3, (0, -1.2, 0.5)]])
    found = reader.read(build(store, CLOUD, cloud(1.0, points)), START + 1.1).content
    angles = found.angle_increment * np.flatnonzero(np.isfinite(found.ranges))
    seen = found.mount.offset + found.ranges[np.isfinite(found.ranges)] * np.exp(1j * angles)
    assert seen.real == pytest.approx(3.3, abs=0.02)
    assert (seen.imag.min(), seen.imag.max()) == pytest.approx((-1, 2), abs=0.03)
    short = cloud(1.0, points) | {"row_step": 10**5}
    for message, words in ((cloud(1.0, points, names="xyw"), "x, y and z"), (short, "do not fit")):
        with pytest.raises(IcbfError, match=words):
            reader.read(build(store, CLOUD, message), START + 1.1)


def test_scans_wait_for_tf_and_then_go_on_with_a_warning(store):
    reader = reader_with(store)
    events = [reader.read(build(store, SCAN, scan(t)), START + t) for t in (0, 1.9, 2.1)]
    assert [event and event.content.mount for event in events] == [None, None, (0, 0, False)]
    assert "lidar.offset" in reader.warning


def test_a_lidar_on_its_side_is_refused(store):
    fallen = link("base_link", "laser")
    fallen["transform"]["rotation"] = {"x": HALF, "w": HALF}
    with pytest.raises(IcbfError, match="tilts by 90 degrees"):
        reader_with(store, fallen).read(build(store, SCAN, scan(0)), START)


def test_a_map_has_occupied_free_and_unknown_cells(store):
    found = occupancy_of(build(store, GRID, grid(resolution=np.float32(0.05))), "map")
    assert found.occupied.tolist() == [[False, True, False], [False, False, True]]
    assert found.free.tolist() == [[True, False, False], [True, False, False]]
    assert (found.origin, found.resolution) == (-4, 0.05)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"width": 60_000, "height": 60_000}, "coarser"),
        ({"width": 4}, "6 values for 4 x 2"),
        ({"resolution": math.nan}, "cells of nan m"),
    ],
)
def test_an_absurd_map_is_refused(store, changes, words):
    with pytest.raises(IcbfError, match=words):
        occupancy_of(build(store, GRID, grid(**changes)), "map")


def contents(recording, kind):
    return [event for event in recording.events if isinstance(event.content, kind)]


def test_a_bag_gives_scans_their_mount_and_map_though_those_come_later(tmp_path):
    rows = [(t, "/r1/scan", SCAN, scan(t)) for t in (0.0, 0.1, 0.2)]
    rows += [
        (0.0, "/r1/rear/scan", SCAN, scan(0.0)),
        (0.0, "/r1/odom", "nav_msgs/msg/Odometry", {}),
    ]
    rows += [(0.15, "/r1/tf", TF, {"transforms": [link("base_link", "laser", 0.15, x=0.3)]})]
    rows += [(t, "/map", GRID, grid(resolution=size)) for t, size in ((1, 1), (2, 1), (3, 2))]
    write_bag(tmp_path / "bag", rows)
    settings = make_site([], lidar__max_range=8).settings
    recording = read_bag(tmp_path / "bag", settings)
    assert [event.content.mount.offset for event in contents(recording, Scan)] == [0.3] * 3
    later = contents(read_bag(tmp_path / "bag", settings), Occupancy)
    assert [recording.map.resolution, *(event.content.resolution for event in later)] == [1, 2]
    with pytest.raises(IcbfError, match=r"lidar\.topic to one of /r1/rear/scan, /r1/scan"):
        read_bag(tmp_path / "bag", make_site([], lidar__max_range=8, lidar__topic="x").settings)


def test_the_localizer_is_taken_from_tf_or_else_from_its_topic(tmp_path):
    pose = {"header": header(0, "map"), "pose": {"position": {"x": 7.0}, "orientation": {"w": 1}}}
    links = [link("odom", "base_link", 0.5, x=2.0), link("map", "odom", 1.5, y=1.0, z=HALF, w=HALF)]
    rows = [(t, "/pose", "geometry_msgs/msg/PoseStamped", pose) for t in (0.0, 0.6)]
    rows += [(0.0, "/scan", SCAN, scan(0.0, "base_link")), (0.5, "/tf", TF, {"transforms": links})]
    write_bag(tmp_path / "bag", rows, "HUMBLE")
    site = make_site([], lidar__max_range=8, barrier__pose_topic="pose", map_file="map.yaml")
    first, second = contents(read_bag(tmp_path / "bag", site.settings), OutsidePose)
    assert first.content == (7, 0)
    assert (second.stamp - START, *second.content) == pytest.approx((0.5, 3j, math.pi / 2))
