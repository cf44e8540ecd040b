"""The filter started from a terminal that then goes away."""

import fcntl
import importlib.util
import os
import signal
import termios

from helpers import needs_ros

pytestmark = needs_ros
if importlib.util.find_spec("rclpy"):
    from driving import OUTSIDE_POSE, forward, stand_at_the_origin
    from geometry_msgs.msg import Twist


def drive_from_a_terminal(start, on_hang_up):
    """The rig, the commands from full speed on, and the terminal's two ends."""
    rig = start(**OUTSIDE_POSE)
    ssh, terminal = os.openpty()

    def log_in():
        signal.signal(signal.SIGHUP, on_hang_up)
        fcntl.ioctl(terminal, termios.TIOCSCTTY, 0)

    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    rig.start("safety_filter", start_new_session=True, preexec_fn=log_in, **streams)
    commands = rig.collect(Twist, "cmd_vel")
    stand_at_the_origin(rig)
    forward(rig, speed=0.5)
    rig.until(lambda: commands and commands[-1].linear.x == 0.5)
    commands.clear()
    return rig, commands, ssh, terminal


def test_a_dropped_connection_brakes_the_robot(start):
    rig, commands, ssh, terminal = drive_from_a_terminal(start, signal.SIG_DFL)
    os.close(terminal)
    os.close(ssh)  # the kernel sends SIGHUP, and fails every later write
    rig.until(lambda: rig.processes["safety_filter"].poll() is not None)
    rig.wait(0.1)
    speeds = [command.linear.x for command in commands]
    assert (rig.processes["safety_filter"].returncode, speeds[-1:]) == (0, [0])
    assert speeds == sorted(speeds, reverse=True)
    assert len(set(speeds)) > 5  # a ramp within the limits


def test_nohup_is_heeded_and_a_stalled_terminal_does_not_hold_up_the_last_stop(start):
    rig, commands, ssh, terminal = drive_from_a_terminal(start, signal.SIG_IGN)
    with os.fdopen(ssh, "rb"), os.fdopen(terminal, "rb"):
        rig.processes["safety_filter"].send_signal(signal.SIGHUP)
        rig.wait(0.3)
        assert not [status for status in rig.status if "shutting down" in status.message]
        termios.tcflow(terminal, termios.TCOOFF)  # every write now blocks
        rig.processes["safety_filter"].send_signal(signal.SIGQUIT)
        rig.until(lambda: commands and commands[-1].linear.x == 0, 5)
