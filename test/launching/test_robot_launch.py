"""robot.launch.py, on the topics and the command type that its arguments name."""

import importlib.util
import unittest
from functools import partial

import pytest
from helpers import readings_at
from launched import Watcher, after_shutdown, assert_clean_exits, describe, needs_launch

from icbf_ros.plane import Twist

pytestmark = needs_launch


@pytest.mark.launch_test
@needs_launch
def generate_test_description():
    topics = {
        "nominal_topic": "cmd_vel_smoothed",
        "cmd_vel_topic": "base/cmd_vel",
        "scan_topic": "uwb",
    }
    more = {"lock_topic": "estop", "tf_topic": "tf", "inputs.a.fixed_id": "12E4"}
    more |= {"inputs.a.preset": "float64", "inputs.a.topic": "anchor"}
    return describe(
        ("robot", {"site": "uwb_diff_drive", "namespace": "real", "stamped": "true", **topics}),
        ("robot", {"site": "uwb_diff_drive", "namespace": "nav", **more}),
    )


class TestRunning(unittest.TestCase):
    def test_a_safe_command_passes(self):
        from geometry_msgs.msg import TwistStamped
        from sensor_msgs.msg import PointCloud2

        from icbf_ros.nodes import messages

        rig = Watcher(self, "uwb_diff_drive", "real").rig
        scans, nominal = (
            rig.node.create_publisher(PointCloud2, "uwb", 1),
            rig.node.create_publisher(TwistStamped, "cmd_vel_smoothed", 1),
        )
        rig.node.create_timer(
            0.1,
            lambda: scans.publish(
                messages.scan(messages.header(rig.now(), ""), readings_at(rig.site, 5 + 4j))
            ),
        )
        rig.node.create_timer(
            0.05, lambda: nominal.publish(messages.command(Twist(0.3 + 0j), True, rig.now(), ""))
        )
        commands = rig.collect(TwistStamped, "base/cmd_vel")
        rig.until(lambda: commands and commands[-1].twist.linear.x == 0.3)
        assert commands[-1].header.frame_id == "real/base_link"

    def test_text_stays_text_and_the_lock_is_remapped(self):
        from rcl_interfaces.srv import GetParameters

        rig = Watcher(self, "uwb_diff_drive", "nav").rig
        request = GetParameters.Request(names=["inputs.a.fixed_id", "frames.prefix"])
        values = rig.call(GetParameters, "estimator_node/get_parameters", request).values
        assert [value.string_value for value in values] == ["12E4", ""]
        rig.until(partial(rig.node.count_subscribers, "/nav/estop"))

    @unittest.skipUnless(importlib.util.find_spec("tf2_msgs"), "tf2_msgs is not installed")
    def test_tf_is_remapped(self):
        rig = Watcher(self, "uwb_diff_drive", "nav").rig
        for topic in ("/nav/tf", "/nav/tf_static"):
            rig.until(partial(rig.node.count_subscribers, topic))
        rig.until(partial(rig.node.count_publishers, "/nav/tf"))


@after_shutdown
class TestShutdown(unittest.TestCase):
    def test_every_process_exits_cleanly(self, proc_info):
        assert_clean_exits(proc_info)
