"""Reading one message: stamps, paths, flags, and markers in any frame."""

import math
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from helpers import make_site
from scipy.spatial.transform import Rotation

from icbf_ros import IcbfError
from icbf_ros.drivers.frames import FrameTree
from icbf_ros.drivers.inputs import with_preset
from icbf_ros.drivers.reader import InputReader
from icbf_ros.runtime.clock import trusted_time

OPTICAL = Rotation.from_euler("xyz", [-math.pi / 2, 0, -math.pi / 2])  # as every URDF has it
LEVEL = Rotation.identity()


def reader_of(tree=None, site=None, **given):
    spec = with_preset({"topic": "a", "type": "own/Readings", **given}, "inputs.a")
    return InputReader(spec, (site or make_site()).settings, tree or FrameTree("map"))


@pytest.mark.parametrize(
    ("stamp", "time"), [(99.5, 99.5), (0, 100), (100.05, 100), (103, 100), (12, 100), (1.7e9, 100)]
)
def test_a_stamp_that_cannot_be_trusted_gives_way_to_the_arrival(stamp, time):
    assert trusted_time(stamp, 100) == time


def test_a_frame_sent_again_is_dropped():
    reader = reader_of(preset="nooploop2")
    frame = Fields(nodes=[Fields(id=i, dis=1.5 + i) for i in range(3)])
    assert [len(reader.read(frame, time)[1]) for time in (1.0, 1.1)] == [3, 0]


def test_a_plain_array_takes_its_ids_from_the_indices():
    readings = reader_of(list="data", id="#", range=".").read(Fields(data=[2.0, 3.0]), 1.0)[1]
    assert [reading[:2] for reading in readings] == [("0", 2.0), ("1", 3.0)]


def test_parallel_arrays_with_flags():
    reader = reader_of(list="ranges", range=".", id="ids[#]", valid="good[#]")
    message = Fields(ranges=np.array([2.0, 3.0]), ids=np.array([8, 9]), good=[False, True])
    assert [reading[:2] for reading in reader.read(message, 1.0)[1]] == [("9", 3.0)]
    message.ids = [7, 8, 9]
    with pytest.raises(IcbfError, match="ids has 3 entries for 2 readings"):
        reader.read(message, 1.0)


def test_a_flag_on_the_whole_message():
    reader = reader_of(list="data", id="#", range=".", valid="fix")
    assert [len(reader.read(Fields(data=[2.0], fix=fix), 1.0)[1]) for fix in (0, 1)] == [0, 1]


def test_readings_resume_when_a_second_tag_has_gone():
    reader = reader_of(preset="pozyx")
    ours, other = (Fields(anchor_id=1, tag_id=tag, range=2000) for tag in (1, 2))
    assert reader.read(ours, 1.0)[1]
    for message in (other, ours):
        with pytest.raises(IcbfError, match="tags 1 and 2"):
            reader.read(message, 1.1)
    assert reader.read(ours, 4.0)[1]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"fixed_id": "1", "range": "distance"}, "no attribute 'distance'"),
        ({"fixed_id": "1", "range": "data", "tag": "2"}, "needs a tag_field"),
        ({"id": "data", "range": "data", "id_pattern": "("}, "not a regular expression"),
    ],
)
def test_a_wrong_description_is_named(given, cause):
    with pytest.raises(IcbfError, match=cause):
        reader_of(**given).read(Fields(data=1.0), 1.0)


def head(frame, time=50):
    return Fields(frame_id=frame, stamp=Fields(sec=time, nanosec=0))


def link(parent, child, origin, rotation, time=50):
    shift, turn = zip("xyz", origin, strict=True), zip("xyzw", rotation.as_quat(), strict=True)
    transform = Fields(translation=Fields(**dict(shift)), rotation=Fields(**dict(turn)))
    return Fields(header=head(parent, time), child_frame_id=child, transform=transform)


def sighted(reader, frame, point):
    pose = Fields(position=Fields(**dict(zip("xyz", point, strict=True))))
    message = Fields(header=head(frame), marker_ids=[1], poses=[pose])
    return reader.read(message, 50.0)[1][0][1:]


@pytest.mark.parametrize("seed", range(5))
def test_a_marker_reads_the_same_in_every_frame(seed):
    """A tilted camera, mounted anywhere and looking any way, on a robot that has driven off."""
    rng = np.random.default_rng(seed)
    mount, yaw, bearing = rng.uniform(0.1, 0.5, 3), rng.uniform(-3, 3), rng.uniform(-0.5, 0.5)
    body = Rotation.from_euler("yz", [rng.uniform(-0.2, 0.2), yaw])
    driven, turned = np.array([*rng.uniform(-9, 9, 2), 0]), Rotation.from_euler("z", seed)
    marker = mount + np.array([3 * math.cos(yaw + bearing), 3 * math.sin(yaw + bearing), 0.3])
    tree = FrameTree("map")
    tree.add([link("base_link", "camera", mount, body)], static=True)
    tree.add([link("camera", "lens", (0, 0, 0), OPTICAL)], static=True)
    for time, place in ((49, (0, 0, 0)), (50, driven), (51, (1, 1, 0))):
        tree.add([link("odom", "base_link", place, turned, time)])
    site = make_site(sensor__offset=list(mount), sensor__yaw=yaw)
    for frame, point in {
        "lens": (body * OPTICAL).inv().apply(marker - mount),
        "camera": body.inv().apply(marker - mount),
        "base_link": marker,
        "odom": driven + turned.apply(marker),
    }.items():
        reading = sighted(reader_of(tree, site, preset="ros2_aruco"), frame, point)
        assert reading == pytest.approx((math.hypot(3, 0.3), bearing)), frame


@pytest.mark.parametrize("known_to_tf", [False, True])
def test_optical_coordinates_under_the_name_of_a_body_frame(known_to_tf):
    tree = FrameTree("map")
    tree.add([link("base_link", "camera_link", (0, 0, 0), LEVEL)] * known_to_tf, static=True)
    reader = reader_of(tree, preset="ros2_aruco")
    for x in (-1, 4):  # the second is so far to the right that it could be either
        expected = math.hypot(x, 3), math.atan2(-x, 3)
        assert sighted(reader, "camera_link", (x, 0, 3)) == pytest.approx(expected)


def test_markers_outside_the_optical_frame_without_tf():
    point, expected = (3, 1, 0), pytest.approx((math.hypot(3, 1), math.atan2(1, 3)))
    assert sighted(reader_of(preset="ros2_aruco"), "base_link", point) == expected
    assert sighted(reader_of(preset="ros2_aruco", axes="body"), "camera_link", point) == expected
    assert math.isnan(sighted(reader_of(preset="ros2_aruco"), "camera_link", (3, 0, 2))[0])
    tree = FrameTree("map")
    tree.add([link("map", "base_link", (0, 0, 0), LEVEL)])  # our own estimate
    for frame in ("camera_link", "odom", "map"):
        with pytest.raises(IcbfError, match=f"'{frame}', which is no optical frame"):
            sighted(reader_of(tree, preset="ros2_aruco"), frame, point)
