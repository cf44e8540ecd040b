"""What the estimator takes from TF and gives to it, under the real tf2_msgs."""

import cmath
import importlib.util
import math
import signal
from itertools import pairwise

import pytest
from helpers import readings_at

from icbf_ros.drivers.geometry import pose_of
from icbf_ros.plane import Twist

PRESENT = importlib.util.find_spec("tf2_msgs")
pytestmark = pytest.mark.skipif(not PRESENT, reason="tf2_msgs is not installed")
if PRESENT:
    from driving import repeat
    from geometry_msgs.msg import PoseWithCovarianceStamped, Quaternion
    from nav_msgs.msg import Odometry
    from rclpy.qos import DurabilityPolicy, QoSProfile
    from sensor_msgs.msg import PointCloud2
    from std_srvs.srv import Empty
    from tf2_msgs.msg import TFMessage

    from icbf_ros.drivers.geometry import stamp_of
    from icbf_ros.nodes import messages


def planar(link):
    shift, q = link.transform.translation, link.transform.rotation
    return complex(shift.x, shift.y), 2 * math.atan2(q.z, q.w)


def link(rig, parent, child, position, yaw):
    return messages.transform(messages.header(rig.now(), parent), child, position, yaw)


def latch(rig, *links):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    rig.node.create_publisher(TFMessage, "/tf_static", latched).publish(TFMessage(transforms=links))


@pytest.mark.parametrize("odometry", [True, False])
def test_transforms_follow_rep_105(start, odometry):
    prefix = f"tf{odometry}/"
    rig = start(
        "simulator",
        "estimator",
        sim__start=[2, 1, 0.7],
        sim__odometry=odometry,
        sensor__measures="range_bearing",
        frames__prefix=prefix,
    )
    heard = rig.collect(TFMessage, "/tf")

    def from_map():
        return [
            t
            for m in heard
            for t in m.transforms
            if t.header.frame_id == "map" and t.child_frame_id.startswith(prefix)
        ]

    rig.until(lambda: len(from_map()) > 30)
    assert {t.child_frame_id for t in from_map()} == {
        prefix + ("odom" if odometry else "base_link")
    }
    ahead = stamp_of(from_map()[-1]) - rig.now()
    assert 0.5 < ahead <= 1.0 if odometry else ahead <= 0
    if odometry:  # a pause leaves no moment without a transform
        before = len(from_map())
        rig.processes["estimator"].send_signal(signal.SIGSTOP)
        rig.wait(0.6)
        rig.processes["estimator"].send_signal(signal.SIGCONT)
        rig.until(lambda: len(from_map()) > before + 10)
        stamps = [stamp_of(t) for t in from_map()[before - 1 :]]
        assert 0.5 < max(later - earlier for earlier, later in pairwise(stamps)) < 1.0
        assert "late" not in rig.log("estimator")
    last = from_map()[-1].transform
    assert abs(complex(last.translation.x, last.translation.y) - (2 + 1j)) < 0.2
    assert 2 * math.atan2(last.rotation.z, last.rotation.w) == pytest.approx(0.7, abs=0.1)


@pytest.mark.parametrize("wheels", [True, False], ids=["wheels on odom", "TF alone"])
def test_map_to_odom_allows_for_the_ekfs_transform(start, wheels):
    """The robot circles. The EKF's frame is shifted and turned, and the wheels' is another."""
    rig = start(sensor__measures="range_bearing", sensor__bearing_std=0.01, robot__model="omni")
    rig.start("estimator", remap="/tf:=tf")
    heard, (shift, turn), ahead = rig.collect(TFMessage, "tf"), (5 - 2j, 1.1), 0.3

    def truth():
        yaw = 0.4 * rig.now() % math.tau
        return -1j * cmath.rect(1, yaw), yaw

    def ekf():
        position, yaw = truth()
        footprint = (position - cmath.rect(ahead, yaw) - shift) * cmath.rect(1, -turn)
        return TFMessage(transforms=[link(rig, "odom", "base_footprint", footprint, yaw - turn)])

    def scan():
        return messages.scan(messages.header(rig.now(), ""), readings_at(rig.site, *truth()))

    def odometry():
        head = messages.header(rig.now(), "odom")
        return messages.odometry(head, "base_link", *truth(), Twist(0.4 + 0j, 0.4))

    def from_map():
        return [t for m in heard for t in m.transforms if t.header.frame_id == "map"]

    latch(rig, link(rig, "base_footprint", "base_link", complex(ahead), 0.0))
    repeat(rig, TFMessage, "tf", ekf, period=0.1)
    repeat(rig, PointCloud2, "beacons/scan", scan)
    if wheels:
        repeat(rig, Odometry, "odom", odometry, period=0.02)
    rig.until(lambda: len(from_map()) > 50)
    assert {t.child_frame_id for t in from_map()} == {"odom"}
    for position, yaw in map(planar, from_map()[-10:]):
        assert abs(position - shift) < 0.2
        assert math.remainder(yaw - turn, math.tau) == pytest.approx(0, abs=0.03)


def test_map_to_odom_stands_while_the_robot_is_searched_for(start):
    rig = start(sensor__measures="range_bearing")
    rig.start("estimator", remap="/tf:=tf")
    heard = rig.collect(TFMessage, "tf")

    def scan():
        return messages.scan(messages.header(rig.now(), ""), readings_at(rig.site, 2 + 1j, 0.0))

    def from_map():
        return [t for m in heard for t in m.transforms if t.header.frame_id == "map"]

    repeat(
        rig,
        TFMessage,
        "tf",
        lambda: TFMessage(transforms=[link(rig, "odom", "base_link", 0j, 0.0)]),
    )
    beacons = repeat(rig, PointCloud2, "beacons/scan", scan)
    rig.until(from_map)
    beacons.cancel()
    rig.wait(0.2)
    rig.call(Empty, "reinitialize_global_localization", Empty.Request())
    forgotten = rig.now()
    rig.until(lambda: stamp_of(from_map()[-1]) > forgotten + 1.5)
    assert abs(planar(from_map()[-1])[0] - (2 + 1j)) < 0.2


def test_apriltags_come_through_tf_from_a_camera_that_looks_left(start):
    rig = start("estimator", sensor__measures="range_bearing", **{"inputs.a.preset": "apriltag"})
    poses, where, yaw = rig.collect(PoseWithCovarianceStamped, "icbf/pose"), 1 - 6j, 0.2
    camera = link(rig, "base_link", "left_optical", 0.2j, 0.0)
    camera.transform.rotation = Quaternion(x=-math.sqrt(0.5), w=math.sqrt(0.5))
    latch(rig, camera)

    def tags():
        links = []
        for name, x, y, z in rig.site.beacons.rows:
            seen = (complex(x, y) - where) * cmath.rect(1, -yaw) - 0.2j
            links.append(link(rig, "left_optical", f"tag36h11:{name}", complex(seen.real, -z), 0.0))
            links[-1].transform.translation.z = seen.imag
        wheel = link(rig, "base_link", "wheel", 0.1j, 0.0)
        return [TFMessage(transforms=links), TFMessage(transforms=[wheel])]

    def found():
        position, heading = pose_of(poses[-1].pose.pose)
        return abs(position - where) < 0.05 and abs(heading - yaw) < 0.01

    repeat(rig, TFMessage, "/tf", tags)
    rig.until(lambda: poses and found())
    rig.wait(1.2)
    assert "wheel" not in rig.log("estimator")
