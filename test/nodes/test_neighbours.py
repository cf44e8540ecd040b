"""The nodes among a robot's other nodes: wiring, the lock, a lifecycle manager, idle topics."""

import importlib.util
import os

import pytest
from helpers import needs_ros

from icbf_ros.drivers.geometry import stamp_of
from icbf_ros.plane import Twist

pytestmark = needs_ros
if importlib.util.find_spec("rclpy"):
    from driving import diagnostics, forward, ranges, repeat
    from geometry_msgs import msg as geometry
    from lifecycle_msgs.msg import State, Transition
    from lifecycle_msgs.srv import ChangeState, GetState
    from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
    from sensor_msgs.msg import PointCloud2, Range
    from std_msgs.msg import Bool
    from std_srvs.srv import SetBool
    from visualization_msgs.msg import MarkerArray

    from icbf_ros.nodes import messages


def latch(rig, topic, value):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    publisher = rig.node.create_publisher(Bool, topic, latched)
    publisher.publish(Bool(data=value))
    return publisher


def test_wrong_wiring_is_named_until_it_is_mended(start):
    rig = start("safety_filter", "visualizer", "estimator")
    latest, space = diagnostics(rig), rig.namespace
    rig.collect(MarkerArray, "icbf/robot_markers")  # so the visualizer hears cmd_vel
    rival = rig.node.create_publisher(geometry.Twist, "cmd_vel", 1)
    warnings = (
        f"{space}/rig also publishes on {space}/cmd_vel,",
        f"nothing publishes on {space}/cmd_vel_nominal",
        f"nothing hears {space}/cmd_vel",
    )
    rig.until(lambda: all(text in rig.log("safety_filter") for text in warnings))
    rig.until(lambda: "bypass the filter" in getattr(latest().get("wiring"), "message", ""))
    rig.until(lambda: f"nothing publishes beacons on {space}/beacons" in rig.log("estimator"))
    rig.node.destroy_publisher(rival)
    rig.collect(geometry.Twist, "cmd_vel")
    forward(rig)
    rig.until(lambda: latest()["wiring"].message == "ok")
    assert "safety_filter_node also" not in rig.log("safety_filter")


def test_a_publisher_beside_the_collision_monitor_is_named(start):
    import rclpy

    rig = start()
    rig.start("safety_filter", remap="cmd_vel:=cmd_vel_localizable icbf/base:=cmd_vel")
    monitor = rclpy.create_node(
        "collision_monitor", namespace=rig.namespace, context=rig.node.context
    )
    for node in (monitor, rig.node):
        node.create_publisher(geometry.Twist, "cmd_vel", 1)
    said = f"{rig.namespace}/rig also publishes on {rig.namespace}/cmd_vel,"
    rig.until(lambda: said in rig.log("safety_filter"))
    monitor.destroy_node()
    assert "collision_monitor also" not in rig.log("safety_filter")


def test_a_remapped_topic_is_not_remapped_again(start):
    """Each topic is moved to a name that has a rule of its own."""
    rig = start()
    rules = "cmd_vel_nominal:=cmd_vel cmd_vel:=cmd_vel_safe cmd_vel_safe:=nowhere"
    rig.start("safety_filter", remap=f"{rules} icbf/lock:=stop stop:=nowhere")
    rig.start("estimator", remap="beacons/range:=beacons/scan beacons/scan:=cloud")
    rig.node.create_publisher(Bool, "beacons/scan", 1)
    latch(rig, "stop", True)
    rig.collect(geometry.TwistStamped, "cmd_vel_safe")
    latest, space = diagnostics(rig), rig.namespace
    warnings = (
        f"nothing publishes on {space}/cmd_vel, the filter's input",
        f"{space}/cmd_vel_safe is geometry_msgs/msg/TwistStamped",
    )
    rig.until(lambda: all(w in getattr(latest().get("wiring"), "message", "") for w in warnings))
    assert rig.status[-1].message == "stop: the lock is on"
    rig.until(lambda: f"{space}/beacons/scan is std_msgs/msg/Bool" in rig.log("estimator"))


def test_a_filter_that_would_hear_itself_does_not_start(start):
    rig = start()
    rig.start("safety_filter", remap="cmd_vel_nominal:=cmd_vel")
    assert rig.processes["safety_filter"].wait(30) == 2
    (line,) = rig.log("safety_filter").splitlines()
    assert "input and output are both" in line


def test_the_lock_brakes_under_a_live_command_and_under_the_bypass(start):
    rig = start("estimator", "safety_filter")
    commands = rig.collect(geometry.Twist, "cmd_vel")
    early = latch(rig, "icbf/lock", True)  # before the filter is up
    repeat(rig, Range, "beacons/range", lambda: ranges(rig, 0j))
    forward(rig, speed=0.5)
    rig.says("stop: the lock is on")
    early.publish(Bool(data=False))
    rig.until(lambda: commands and commands[-1].linear.x == 0.5)

    rig.call(SetBool, "icbf/bypass", SetBool.Request(data=True))
    rig.says("bypass")
    commands.clear()
    repeat(rig, Bool, "icbf/lock", lambda: Bool(data=True), qos=qos_profile_sensor_data)
    rig.says("stop: the lock is on")
    rig.until(lambda: commands and commands[-1].linear.x == 0)
    speeds = [command.linear.x for command in commands]
    assert speeds == sorted(speeds, reverse=True)
    assert len(set(speeds)) > 5  # a ramp within the limits


def test_a_zero_stamp_is_the_time_of_arrival_and_the_visualizer_listens_only_if_watched(start):
    rig = start("estimator", "safety_filter", "visualizer", enable_stamped_cmd_vel=True)
    commands = rig.collect(geometry.TwistStamped, "cmd_vel")
    estimates = rig.collect(PointCloud2, "icbf/information")
    repeat(rig, Range, "beacons/range", lambda: ranges(rig, 0j))
    unstamped = messages.command(Twist(0.3 + 0j), True, 0.0, "")
    timer = repeat(rig, geometry.TwistStamped, "cmd_vel_nominal", lambda: unstamped)
    rig.says("pass")
    rig.wait(2)
    for heard in (commands, estimates):  # one in each period, and one for each nominal command
        assert 0.3 < stamp_of(heard[-1]) - stamp_of(heard[-31]) < 1.0
    timer.cancel()
    rig.says("stop: the nominal command is stale")

    def listeners():
        return rig.node.count_subscribers(f"{rig.namespace}/icbf/information")

    assert "active" in rig.log("visualizer")
    assert listeners() == 2
    watcher = rig.node.create_subscription(MarkerArray, "icbf/robot_markers", lambda _: None, 1)
    rig.until(lambda: listeners() == 3)
    rig.node.destroy_subscription(watcher)
    rig.until(lambda: listeners() == 2)


@pytest.mark.parametrize("autostart", [True, False])
def test_a_lifecycle_managers_start_up(start, autostart):
    rig = start("safety_filter", autostart=autostart)
    for number, valid in (
        (Transition.TRANSITION_CONFIGURE, not autostart),
        (Transition.TRANSITION_ACTIVATE, not autostart),
        (99, False),
    ):
        request = ChangeState.Request(transition=Transition(id=number))
        assert rig.call(ChangeState, "safety_filter_node/change_state", request).success == valid
    state = rig.call(GetState, "safety_filter_node/get_state", GetState.Request())
    assert state.current_state.id == State.PRIMARY_STATE_ACTIVE
    assert ("set autostart to false" in rig.log("safety_filter")) == autostart


def test_text_that_ros_read_as_a_number_is_named(start):
    rig = start(**{"inputs.a.preset": "range", "inputs.a.topic": "a"})
    rig.start("goal", "inputs.a.fixed_id:=12E4")
    rig.until(lambda: "read it as 120000.0; put it in quotes" in rig.log("goal"))


def test_a_missing_osqp_gives_one_line_and_exit_2(start, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("import sys\nsys.modules['osqp'] = None\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    rig = start("safety_filter")
    assert rig.processes["safety_filter"].wait(30) == 2
    (line,) = rig.log("safety_filter").splitlines()
    assert "pip install osqp" in line
