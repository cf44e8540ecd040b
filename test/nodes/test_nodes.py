"""The nodes as processes, over real DDS."""

import cmath
import importlib.util
import signal

import numpy as np
import pytest
from helpers import (
    ROBOTS,
    SQUARE,
    as_matrix,
    fading_site,
    needs_ros,
    oracle_hessian,
    oracle_margin,
    readings_at,
)

from icbf_ros.drivers.geometry import pose_of, stamp_of
from icbf_ros.plane import Symmetric

pytestmark = needs_ros
if importlib.util.find_spec("rclpy"):
    from driving import diagnostics, forward, ranges, repeat, speed
    from geometry_msgs import msg as geometry
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState
    from nav_msgs.msg import OccupancyGrid, Odometry
    from rcl_interfaces.srv import DescribeParameters, SetParameters
    from rclpy.parameter import Parameter
    from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
    from rosgraph_msgs.msg import Clock
    from sensor_msgs.msg import PointCloud2, Range
    from std_msgs.msg import Float64, Float64MultiArray
    from std_srvs.srv import SetBool
    from visualization_msgs.msg import MarkerArray

    from icbf_ros.nodes import messages

LOOP = ("simulator", "estimator", "safety_filter", "goal")


def test_two_robots_at_once_one_filtered_and_one_not(start):
    values = {"sim__start": [6.5, 0, 0], "sim__waypoints": [12, 0], "control_period": 0.04}
    rigs = (
        start(*LOOP, robot__model="diff_drive", **values),
        start(*LOOP, robot__model="omni", barrier__method="none", **values),
    )
    kept, free = (rig.collect(Odometry, "ground_truth", 2000) for rig in rigs)
    rigs[1].until(lambda: free and free[-1].pose.pose.position.x > 11)
    rigs[0].says("boundary")
    rigs[0].until(
        lambda: kept and oracle_margin(rigs[0].site, pose_of(kept[-1].pose.pose)[0]) < 0.4
    )
    rigs[0].wait(2)
    assert min(oracle_margin(rigs[0].site, pose_of(m.pose.pose)[0]) for m in kept) >= 0
    assert oracle_margin(rigs[1].site, pose_of(free[-1].pose.pose)[0]) < 0


@pytest.mark.parametrize("robot", [ROBOTS[0], ROBOTS[2]])
def test_estimator_killed_then_restarted(start, robot):
    rig = start(*LOOP[:3], robot__model=robot, sim__start=[-4, 0, 0])
    truth = rig.collect(Odometry, "ground_truth")
    forward(rig, speed=0.6)
    rig.until(lambda: speed(truth) > 0.4)
    rig.stop("estimator", signal.SIGKILL)
    rig.says("stop: the estimate is stale")
    rig.until(lambda: speed(truth) < 0.03)
    rig.start("estimator")
    rig.until(lambda: speed(truth) > 0.4)
    assert {pair.key for pair in rig.status[-1].values} >= {"margin", "lambda_min"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
def test_signal_sends_a_last_stop_within_the_limits(start, number):
    rig = start(*LOOP[:3], enable_stamped_cmd_vel=True)
    commands = rig.collect(geometry.TwistStamped, "cmd_vel")
    forward(rig, stamped=True, speed=0.8)
    rig.until(lambda: commands and commands[-1].twist.linear.x == 0.8)
    rig.processes["safety_filter"].send_signal(number)
    assert rig.stop("safety_filter", number) == 0
    rig.wait(0.3)
    speeds = [command.twist.linear.x for command in commands]
    assert speeds[-1] == 0
    assert np.abs(np.diff(speeds[speeds.index(0.8) :])).max() <= 0.06 + 1e-9  # three periods
    assert "shutting down" in rig.status[-1].message


def test_estimator_topics_and_diagnostics(start):
    inputs = {
        "inputs.a.preset": "float64",
        "inputs.a.topic": "anchor",
        "inputs.a.fixed_id": "4",
        "inputs.a.scale": 0.01,
    }
    rig, where = start("estimator", **inputs), 1 + 2j
    poses, hessians = (
        rig.collect(geometry.PoseWithCovarianceStamped, "icbf/pose"),
        rig.collect(Float64MultiArray, "icbf/hessian"),
    )
    latest = diagnostics(rig)
    stranger = Range(header=messages.header(0, "Z9"), range=1.0)
    repeat(
        rig,
        Range,
        "beacons/range",
        lambda: [*ranges(rig, where, "4"), stranger],
        qos=qos_profile_sensor_data,
    )
    repeat(
        rig, Float64, "anchor", lambda: Float64(data=100 * readings_at(rig.site, where)[3].range)
    )
    repeat(rig, PointCloud2, "beacons/scan", lambda: PointCloud2(width=3, height=1))
    rig.until(lambda: hessians and len(latest()) == 5 and "Z9" in rig.log("estimator"))
    rig.wait(1.5)
    assert abs(pose_of(poses[-1].pose.pose)[0] - where) < 0.01
    assert (poses[-1].header.frame_id, poses[-1].pose.covariance[35]) == ("map", messages.UNKNOWN)
    assert [(d.size, d.stride) for d in hessians[-1].layout.dim] == [(2, 4), (2, 2)]
    np.testing.assert_allclose(hessians[-1].data, oracle_hessian(rig.site, where).ravel(), atol=1)
    assert {pair.key for pair in latest()["beacon 4"].values} == {
        "rate",
        "residual",
        "rejected_share",
        "range_bias",
    }
    assert rig.log("estimator").count("Z9") == 1
    assert "beacons/scan does not fit" in rig.log("estimator")
    assert rig.log("estimator").count("tf2_msgs") == (not importlib.util.find_spec("tf2_msgs"))


def test_a_mirror_pose_stops_the_robot_until_an_initial_pose_is_given(start):
    rig = start(
        "estimator", "safety_filter", rows=[("a", -3, 0, 0), ("b", 0, 0, 0), ("c", 3, 0, 0)]
    )
    repeat(
        rig,
        PointCloud2,
        "beacons/scan",
        lambda: messages.scan(messages.header(rig.now(), ""), readings_at(rig.site, -3j)),
    )
    forward(rig, speed=0.1)
    rig.says("ambiguous")
    pose = messages.pose(messages.header(0, "map"), -2.8j, 0.0, Symmetric(0.25, 0j), 0.2)
    repeat(rig, geometry.PoseWithCovarianceStamped, "initialpose", lambda: pose, period=2)
    rig.says("pass")


def test_threshold_bypass_and_lifecycle_at_run_time(start):
    rig = start("estimator", "safety_filter")
    latest, commands = diagnostics(rig), rig.collect(geometry.Twist, "cmd_vel")
    repeat(rig, Range, "beacons/range", lambda: ranges(rig, 0j))
    forward(rig)
    rig.says("pass")

    def set_parameter(name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return (
            rig.call(SetParameters, "safety_filter_node/set_parameters", request)
            .results[0]
            .successful
        )

    refused = (
        ("barrier.max_position_std", -1.0),
        ("barrier.lambda_s", 5.0),
        ("robot.max_speed", 9.0),
    )
    assert not any(set_parameter(*pair) for pair in refused)
    assert set_parameter("barrier.max_position_std", 0.01)
    rig.says("outside the safe set")
    assert rig.call(SetBool, "icbf/bypass", SetBool.Request(data=True)).success
    rig.until(
        lambda: commands[-1].linear.x == 0.3 and latest()["filter"].message.startswith("bypass")
    )
    rig.call(SetBool, "icbf/bypass", SetBool.Request(data=False))
    assert set_parameter("barrier.max_position_std", 1)
    for transition, text in (
        (Transition.TRANSITION_DEACTIVATE, "not active"),
        (Transition.TRANSITION_ACTIVATE, "pass"),
    ):
        request = ChangeState.Request(transition=Transition(id=transition))
        assert rig.call(ChangeState, "safety_filter_node/change_state", request).success
        rig.says(text)
    request = DescribeParameters.Request(names=["robot.max_accel"])
    assert (
        "m/s^2"
        in rig.call(DescribeParameters, "safety_filter_node/describe_parameters", request)
        .descriptors[0]
        .additional_constraints
    )


def test_zeros_cease_and_the_other_command_type_is_named(start):
    rig = start("safety_filter", stop_pub_timeout=0.5)
    commands = rig.collect(geometry.Twist, "cmd_vel")
    forward(rig, stamped=True)
    rig.until(
        lambda: "set enable_stamped_cmd_vel to true" in rig.log("safety_filter") and rig.status
    )
    rig.wait(1)
    sent, told = len(commands), len(rig.status)
    rig.until(lambda: len(rig.status) > told + 20)
    assert len(commands) == sent
    repeat(rig, PointCloud2, "icbf/information", PointCloud2)
    rig.says("the estimate cannot be used")


def test_simulated_time_paused_then_jumping_back(start):
    rig, clock = start(), {"now": 500.0, "rate": 1}
    rig.now = lambda: clock["now"]

    def tick():
        clock["now"] += 0.01 * clock["rate"]
        return Clock(clock=messages.header(clock["now"], "").stamp)

    repeat(rig, Clock, "/clock", tick, period=0.01)
    repeat(rig, Range, "beacons/range", lambda: ranges(rig, 0j))
    commands = rig.collect(geometry.Twist, "cmd_vel")
    forward(rig)
    for node in ("estimator", "safety_filter"):
        rig.start(node, "use_sim_time:=true")
    rig.says("pass")
    clock["rate"] = 0
    rig.says("stop: the clock is paused")
    rig.until(lambda: commands[-1].linear.x == 0)
    clock.update(now=3.0, rate=1)
    rig.says("pass")
    assert any("jumped back" in status.message for status in rig.status)


def test_avoid_mode_on_an_outside_pose(start):
    rig, where = (
        start("safety_filter", barrier__mode="avoid", barrier__pose_topic="amcl_pose"),
        [14 + 0j],
    )
    forward(rig, speed=-0.3)
    repeat(
        rig,
        geometry.PoseWithCovarianceStamped,
        "amcl_pose",
        lambda: messages.pose(
            messages.header(rig.now(), "map"), where[0], 0.0, Symmetric(1e-4, 0j), 0.01
        ),
    )
    rig.says("pass")
    where[0] = 8 + 0j
    rig.says("brake: outside the safe set")
    margin = float(rig.status[-1].values[0].value)
    assert margin == pytest.approx(oracle_margin(rig.site, 8 + 0j), abs=0.05)


def test_goal_pose_and_the_safe_set_grid(start):
    rig, skip = start("estimator", "goal", "visualizer", robot__model="omni"), []
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    nominal, robot = (
        rig.collect(geometry.Twist, "cmd_vel_nominal"),
        rig.collect(MarkerArray, "icbf/robot_markers"),
    )
    repeat(rig, Range, "beacons/range", lambda: ranges(rig, 0j, skip))
    repeat(
        rig,
        geometry.PoseStamped,
        "goal_pose",
        lambda: geometry.PoseStamped(pose=geometry.Pose(position=geometry.Point(x=3.0))),
    )
    rig.until(lambda: robot and nominal and nominal[-1].linear.x > 0)
    assert {marker.ns for marker in robot[-1].markers} == {
        "covariance",
        "cmd_vel",
        "cmd_vel_nominal",
    }
    skip.append("2")
    rig.wait(2)
    grids, sites = (
        rig.collect(OccupancyGrid, "icbf/safe_set", latched),
        rig.collect(MarkerArray, "icbf/site_markers", latched),
    )
    rig.until(
        lambda: (
            grids
            and sites
            and [len(m.points) for m in sites[-1].markers if m.ns == "silent"] == [1]
        )
    )
    info, without = grids[-1].info, fading_site([row for row in SQUARE if row[0] != "2"])
    for index in range(0, len(grids[-1].data), 97):
        centre = pose_of(info.origin)[0] + info.resolution * complex(
            index % info.width + 0.5, index // info.width + 0.5
        )
        assert grids[-1].data[index] == 100 * (oracle_margin(without, centre) < 0)


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("barrier.metod:=none", "did you mean 'barrier.method'"),
        ("beacons_file:=gone.csv", "gone.csv: No such file"),
        ("robot.max_speed:=-1", "positive"),
    ],
)
def test_bad_input_gives_one_line_and_exit_2(start, override, cause):
    rig = start()
    rig.start("safety_filter", override)
    assert rig.processes["safety_filter"].wait(30) == 2
    (line,) = rig.log("safety_filter").splitlines()
    assert cause in line


def test_information_survives_the_wire():
    from helpers import loop_of

    from icbf_ros.nodes import information

    site = fading_site(
        sensor__measures="range_bearing", sensor__offset=[0.2, 0, 0], barrier__max_error=1
    )
    estimate = loop_of(site).step().estimate
    decoded, full = information.decode(
        information.encode(estimate._replace(time=12.5, fault="é"), 7.0, "map")
    )
    assert (decoded.time, decoded.heard, decoded.state, full) == (
        12.5,
        estimate.heard,
        "tracking",
        7.0,
    )
    assert (decoded.audible, decoded.reckoning, decoded.fault) == (4, True, "é")
    assert decoded.drift == estimate.drift
    assert decoded.drift.covariance[2, 2] == pytest.approx(estimate.yaw_std**2)
    assert cmath.isclose(decoded.sensor_position, estimate.sensor_position)
    np.testing.assert_allclose(as_matrix(decoded.covariance), as_matrix(estimate.covariance))
    assert stamp_of(messages.header(1.9999999999, "")) == 2
