"""A lock that was latched before the filter started, and is slow to arrive."""

import contextlib
import importlib.util
import math
import os
import signal
import subprocess
import sys

from helpers import needs_ros

from icbf_ros.settings import Settings

pytestmark = needs_ros
if importlib.util.find_spec("rclpy"):
    from driving import OUTSIDE_POSE, forward, repeat, stand_at_the_origin
    from geometry_msgs.msg import Twist
    from std_msgs.msg import Bool

    from icbf_ros.nodes.transport import udp_only

LATCH = """
import sys, rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool
rclpy.init(args=[])
node = rclpy.create_node("button")
latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
node.create_publisher(Bool, sys.argv[1], latched).publish(Bool(data=sys.argv[2] == "True"))
print("latched", flush=True)
sys.stdin.read()
"""


@contextlib.contextmanager
def frozen_latch(topic, value):
    """A process that has latched the value, and answers nobody until it gets SIGCONT."""
    command, pipe = [sys.executable, "-c", LATCH, topic, str(value)], subprocess.PIPE
    environment = os.environ | udp_only(os.environ)
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment) as process:
        try:
            assert process.stdout.readline() == b"latched\n"
            process.send_signal(signal.SIGSTOP)
            yield process
        finally:
            process.kill()


def test_no_command_passes_before_a_latched_lock_arrives(start):
    rig = start(lock_wait=Settings().lock_wait, stop_pub_timeout=math.inf, **OUTSIDE_POSE)
    commands, topic = rig.collect(Twist, "cmd_vel"), f"{rig.namespace}/e_stop"
    stand_at_the_origin(rig)
    forward(rig)
    with frozen_latch(topic, False) as older, frozen_latch(topic, True) as newer:
        rig.start("safety_filter", remap="icbf/lock:=e_stop")
        rig.until(lambda: rig.status)
        rig.wait(0.3)
        newer.send_signal(signal.SIGCONT)
        rig.says("stop: the lock is on")
        if os.environ.get("ROS_DISTRO") != "humble":
            older.send_signal(signal.SIGCONT)
            rig.wait(0.7)
            assert rig.status[-1].message == "stop: the lock is on"
        rig.until(lambda: commands)  # DDS may match this topic seconds after the status
        assert {command.linear.x for command in commands} == {0}
        repeat(rig, Bool, "e_stop", lambda: Bool(data=False))
        rig.until(lambda: commands[-1].linear.x > 0)
