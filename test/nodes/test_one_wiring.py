"""One log of events, through the two nodes and through `Guard`.

The nodes run in this process and talk over DDS, but the test is their clock and their timers.
"""

import array
import contextlib
import math

import numpy as np
import pytest
from helpers import needs_ros

from icbf_ros import Guard
from icbf_ros.events import Event, StartPose, Wheels
from icbf_ros.sensing.lidar.scan import Scan
from icbf_ros.simulation.loop import ClosedLoop
from icbf_ros.site.folder import load_site, write_site

pytestmark = needs_ros
EPOCH, DT = 64.0, 1 / 32  # exact in nanoseconds


def logged(site):
    """Each step's time, events and nominal command."""
    loop = ClosedLoop(site.beacons, site.settings, site.map)
    start = StartPose(loop.truth.position, loop.truth.yaw, (0.125, 0.0625))
    for sample in loop:
        now = EPOCH + sample.time
        events = [Event(now, now, start)] * (not sample.time)
        events += [Event(now, EPOCH + round(e.stamp * 512) / 512, e.content) for e in sample.events]
        yield now, [e._replace(content=as_sent(e.content)) for e in events], sample.nominal


def as_sent(content):
    """A `LaserScan` holds single precision."""
    if not isinstance(content, Scan):
        return content
    return Scan(np.float32(content.ranges), *(float(np.float32(v)) for v in content[1:6]))


class Nodes:
    def __init__(self, stack, folder):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions

        from icbf_ros.nodes.estimator import EstimatorNode
        from icbf_ros.nodes.safety_filter import SafetyFilterNode

        files = [f"{p.stem}_file:={p}" for p in map(folder.joinpath, FILES) if p.exists()]
        arguments = ["--ros-args", "--params-file", str(folder / "params.yaml")]
        arguments += ["-r", "__ns:=/one_wiring", *(word for f in files for word in ("-p", f))]
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.shutdown)
        self.now, self.counts, self.last, self._out = EPOCH, {}, {}, {}
        self.estimator, self.filter = EstimatorNode(), SafetyFilterNode()
        self.ours, self._executor = rclpy.create_node("test"), SingleThreadedExecutor()
        for node in (self.estimator, self.filter, self.ours):
            stack.callback(node.destroy_node)
            self._executor.add_node(node)
            for timer in node.timers:
                timer.cancel()
                timer.reset = lambda: None
        for node in (self.estimator, self.filter):
            node.now = lambda: self.now
            node.set_active(True)
            for each in node.subscriptions:
                each.callback = self._counting(node, each.topic_name, each.callback)

    def _counting(self, node, topic, callback):
        def counted(message):
            callback(message)
            self.counts[key] += 1

        key = node, topic.removeprefix("/one_wiring/")
        self.counts[key] = 0
        return callback if "lock" in topic else counted

    def until(self, condition):
        for _ in range(3000):
            if condition():
                return
            self._executor.spin_once(timeout_sec=0.01)
        raise TimeoutError

    def hear(self, kind, topic):
        keep = self._counting(self.ours, topic, lambda m: self.last.update({topic: m}))
        self.ours.create_subscription(kind, topic, keep, 10)

    def deliver(self, act, *receivers):
        wanted = {key: self.counts[key] + 1 for key in receivers}
        act()
        self.until(lambda: all(self.counts[key] == count for key, count in wanted.items()))

    def publish(self, topic, message, *receivers):
        if topic not in self._out:
            self._out[topic] = self.ours.create_publisher(type(message), topic, 10)
            self.until(self._out[topic].get_subscription_count)
        self.deliver(lambda: self._out[topic].publish(message), *receivers)


FILES = "beacons.csv", "walls.yaml", "map.yaml"


def message_of(event):
    from sensor_msgs.msg import LaserScan

    from icbf_ros.nodes import messages
    from icbf_ros.plane import Symmetric

    content, head = event.content, messages.header(event.stamp, "")
    if isinstance(content, Wheels):
        message = messages.odometry(head, "", complex(math.nan), 0.0, content.twist)
        return "odom", message
    if isinstance(content, StartPose):
        position, yaw, stds = content
        return "initialpose", messages.pose(
            head, position, yaw, Symmetric(stds[0] ** 2, 0j), stds[1]
        )
    if isinstance(content, Scan):
        fields = dict(zip(Scan._fields[1:6], content[1:6], strict=True))
        return "scan", LaserScan(header=head, ranges=array.array("f", content.ranges), **fields)
    return "beacons/scan", messages.scan(head, content)


@pytest.mark.parametrize(
    ("name", "start", "watched"),
    [("uwb_diff_drive", [12.0, 4.0, 0.0], False), ("corridors", None, True)],
)
def test_the_nodes_and_guard_agree(tmp_path, name, start, watched):
    from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
    from sensor_msgs.msg import PointCloud2

    from icbf_ros.drivers.geometry import twist_of
    from icbf_ros.nodes import information, messages

    values = {"control_period": DT, "sim.dt": DT, "sim.duration": 5.0, "lock_wait": 0.0}
    values |= {"sim.start": start, "sim.waypoints": [40.0, 4.0]} if start else {}
    site = load_site(name, values | {"barrier.max_error": 0.5})
    write_site(tmp_path, site)
    guard, states = Guard(site), set()
    with contextlib.ExitStack() as stack:
        nodes = Nodes(stack, tmp_path)
        estimator, safety, ours = nodes.estimator, nodes.filter, nodes.ours
        nodes.hear(Twist, "cmd_vel")
        nodes.hear(PointCloud2, "icbf/information")
        if watched:
            nodes.hear(PoseWithCovarianceStamped, "icbf/pose")
        nodes.until(lambda: estimator._information_out.get_subscription_count() == 2)
        nodes.until(lambda: safety._velocity_out.get_subscription_count())
        nodes.until(lambda: safety._sent_out.get_subscription_count())
        for maps in filter(None, (estimator._maps, safety._maps)):
            nodes.until(lambda maps=maps: maps.beat() or not maps.busy)
        for nodes.now, events, nominal in logged(site):
            for event in events:
                guard.take(event)
                topic, message = message_of(event)
                nodes.publish(topic, message, (estimator, topic))
            estimate, command = guard.estimate(nodes.now), guard.command(nodes.now, nominal)
            nodes.deliver(
                estimator._publish, (safety, "icbf/information"), (ours, "icbf/information")
            )
            asked = messages.command(nominal, False, nodes.now, "")
            nodes.publish("cmd_vel_nominal", asked, (ours, "cmd_vel"), (estimator, "icbf/sent"))

            theirs = information.decode(nodes.last["icbf/information"])[0]
            assert theirs.state is estimate.state
            numbers = [[e.position, e.yaw, *e.covariance, *e.hessian] for e in (theirs, estimate)]
            np.testing.assert_allclose(*numbers, rtol=1e-7, atol=1e-9)
            assert twist_of(nodes.last["cmd_vel"]) == pytest.approx(command.twist, abs=1e-6)
            assert safety._command[2:4] == command[2:4]
            states.add(command.state)
    assert len(states) > 1
    assert abs(command.twist.linear) > 0.1
