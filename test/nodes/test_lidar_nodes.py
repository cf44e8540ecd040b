"""The nodes with a lidar: its scans, its map, and the user's own localizer."""

import cmath
import importlib.util

import pytest
from helpers import needs_ros

from icbf_ros.drivers.geometry import pose_of
from icbf_ros.plane import Symmetric

pytestmark = needs_ros
if importlib.util.find_spec("rclpy"):
    from driving import diagnostics, forward, repeat
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from room import LATCHED, map_message, serve_map, stand
    from std_msgs.msg import Float64
    from std_srvs.srv import Empty

    from icbf_ros.nodes import messages

LIDAR = {"rows": [], "lidar__max_range": 8.0, "control_period": 0.05}
PLACE, YAW = 2 + 1.5j, 0.4


def pose(rig, position, yaw=YAW):
    return messages.pose(messages.header(rig.now(), "map"), position, yaw, Symmetric(0.01, 0j), 0.1)


def until_at(rig, poses, position):
    def there():
        sure = poses and poses[-1].pose.covariance[0] < 1
        return sure and abs(pose_of(poses[-1].pose.pose)[0] - position) < 0.06

    poses.clear()
    rig.until(there)
    assert pose_of(poses[-1].pose.pose)[1] == pytest.approx(YAW, abs=0.03)


def test_it_finds_itself_on_the_map_topic_and_takes_a_new_map_but_no_absurd_one(start):
    rig = start("estimator", "safety_filter", **LIDAR)
    poses, said = rig.collect(PoseWithCovarianceStamped, "icbf/pose"), diagnostics(rig)
    stand(rig, PLACE, YAW)
    maps = serve_map(rig)
    until_at(rig, poses, PLACE)
    fits = rig.collect(Float64, "icbf/map_fit")
    rig.until(lambda: fits and fits[-1].data > 0.9)
    maps.publish(map_message(rig, shift=20 - 3j))
    until_at(rig, poses, PLACE + 20 - 3j)

    huge = map_message(rig)
    huge.info.width = huge.info.height = 60_000
    maps.publish(huge)
    rig.until(lambda: "estimate" in said() and "coarser map" in str(said()["estimate"].values))
    rig.call(Empty, "reinitialize_global_localization", Empty.Request())
    assert "the pose is forgotten" in rig.log("estimator")
    until_at(rig, poses, PLACE + 20 - 3j)
    forward(rig)
    rig.says("pass")


def test_with_no_map_it_passes_commands_and_leaves_tf_alone(start):
    rig = start(**LIDAR, estimator__use_map=False)
    for name in ("estimator", "safety_filter", "visualizer"):
        rig.start(name, remap="/tf:=tf")
    poses = rig.collect(PoseWithCovarianceStamped, "icbf/pose")
    stand(rig, PLACE, YAW)
    serve_map(rig)
    forward(rig, speed=0.0)
    rig.says("pass")
    rig.until(lambda: poses)
    position, yaw = pose_of(poses[-1].pose.pose)
    assert abs(position) + abs(yaw) < 0.03
    assert rig.node.count_publishers(f"{rig.namespace}/tf") == 0
    assert rig.node.count_subscribers(f"{rig.namespace}/scan") == 1


def test_in_amcls_place_it_answers_what_basic_navigator_waits_for(start):
    from lifecycle_msgs.srv import GetState

    rig = start("estimator", **LIDAR, nav2__as_amcl=True)
    poses = []
    rig.node.create_subscription(PoseWithCovarianceStamped, "amcl_pose", poses.append, LATCHED)
    state = rig.call(GetState, "amcl/get_state", GetState.Request()).current_state
    rig.wait(0.7)
    assert (state.label, poses) == ("active", [])
    clicks = rig.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    rig.until(lambda: clicks.publish(pose(rig, PLACE)) or poses)
    assert abs(pose_of(poses[0].pose.pose)[0] - PLACE) < 0.01


def test_after_a_kill_it_goes_on_from_the_saved_pose_and_a_damaged_one_is_named(start, tmp_path):
    saved = tmp_path / "state/pose.json"
    for said in ("does not exist yet", "the saved pose is", "is damaged"):
        rig = start("estimator", **LIDAR, estimator__pose_file=str(saved))
        poses = rig.collect(PoseWithCovarianceStamped, "icbf/pose")
        stand(rig, PLACE, YAW)
        serve_map(rig)
        until_at(rig, poses, PLACE)
        rig.until(lambda: saved.exists() and "yaw" in saved.read_text())
        assert said in rig.log("estimator")
        rig.processes["estimator"].kill()
        rig.processes["estimator"].wait()
        if "saved" in said:
            saved.write_bytes(bytes(100))


def test_a_cloud_and_a_scan_are_heard_together(start):
    lidars = {"lidars__low__topic": "scan", "lidars__high__topic": "points"}
    rig = start("estimator", **LIDAR, **lidars, lidars__high__type="PointCloud2")
    poses, said = rig.collect(PoseWithCovarianceStamped, "icbf/pose"), diagnostics(rig)
    stand(rig, PLACE, YAW, cloud="points")
    serve_map(rig)
    until_at(rig, poses, PLACE)
    rig.until(
        lambda: "estimate" in said() and "lidar low: no scan" in str(said()["estimate"].values)
    )
    assert "lidar high" not in str(said()["estimate"].values)


def test_a_localizer_that_is_given_a_wrong_pose_stops_the_robot_and_is_offered_ours(start):
    follow = {"barrier__pose_topic": "amcl_pose", "estimator__correct_localizer": True}
    rig = start(**LIDAR, **follow)
    amcl = rig.node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
    amcl.publish(pose(rig, PLACE + 0.1))  # before the estimator starts, and never again
    clicks = rig.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    for name in ("estimator", "safety_filter"):
        rig.start(name)
    offers = rig.collect(PoseWithCovarianceStamped, "initialpose")
    stand(rig, PLACE, YAW)
    serve_map(rig)
    forward(rig, speed=0.0)
    rig.says("pass")
    rig.wait(0.5)
    assert offers == []

    clicks.publish(pose(rig, PLACE + 1.5))
    amcl.publish(pose(rig, PLACE + 1.5))
    rig.says("stop: the estimate cannot be trusted: the localizer is 1.")
    until_at(rig, offers, PLACE)
    amcl.publish(offers[-1])
    rig.says("pass")


@pytest.mark.skipif(not importlib.util.find_spec("tf2_msgs"), reason="tf2_msgs is not installed")
def test_the_mount_and_the_localizer_come_from_tf_and_nothing_is_added_to_it(start):
    from tf2_msgs.msg import TFMessage

    rig = start(**LIDAR, barrier__pose_topic="/tf")
    for name in ("estimator", "safety_filter"):
        rig.start(name, remap="/tf:=tf /tf_static:=tf_static")
    mount = messages.transform(messages.header(0.0, "base_link"), "laser", 0.3 + 0j, 0.0)
    q = mount.transform.rotation  # upside down, and looking left
    q.x, q.y, q.w = 0.5**0.5, 0.5**0.5, 0.0
    rig.node.create_publisher(TFMessage, "tf_static", LATCHED).publish(
        TFMessage(transforms=[mount])
    )
    odom, believed = 5 - 2j, [PLACE]

    def tree():
        ahead, now = messages.header(rig.now() + 1, "map"), messages.header(rig.now(), "odom")
        shift = believed[0] - odom * cmath.rect(1, YAW - 1.0)
        links = [messages.transform(ahead, "odom", shift, YAW - 1.0)]
        return TFMessage(transforms=[*links, messages.transform(now, "base_link", odom, 1.0)])

    repeat(rig, TFMessage, "tf", tree, period=0.1)
    poses = rig.collect(PoseWithCovarianceStamped, "icbf/pose")
    stand(rig, PLACE + cmath.rect(0.3, YAW), YAW + cmath.pi / 2, frame="laser", turn=-1)
    serve_map(rig)
    forward(rig, speed=0.0)
    rig.says("pass")
    rig.wait(1)
    until_at(rig, poses, PLACE)
    believed[0] += 1j
    rig.says("the localizer is")
    assert rig.node.count_publishers(f"{rig.namespace}/tf") == 1
