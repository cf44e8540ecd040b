"""gazebo.launch.py: the loop closed through a real, headless Gazebo."""

import os
import shutil
import unittest

import pytest
from launched import Watcher, after_shutdown, assert_clean_exits, describe, kill, missing

from icbf_ros.drivers.geometry import pose_of

NO_GAZEBO = "" if shutil.which("gz") or shutil.which("ign") else "Gazebo is not installed"
ABSENT = missing("ros_gz_bridge") or NO_GAZEBO
pytestmark = needs_gazebo = pytest.mark.skipif(bool(ABSENT), reason=ABSENT)


@pytest.mark.launch_test
@needs_gazebo
def generate_test_description():
    os.environ["GZ_PARTITION"] = os.environ["IGN_PARTITION"] = f"icbf_test_{os.getpid()}"
    arguments = {
        "namespace": "gz",
        "headless": "true",
        "lock_wait": "0",
        "sim.start": "[3, -1, 0.6]",
        "sim.odometry": "true",
    }
    return describe(
        ("gazebo", arguments | {"sim.waypoints": "[19, 2, -6, 0]", "sim.duration": "28"})
    )


class TestRunning(unittest.TestCase):
    def test_it_stays_in_the_set_and_brakes_when_commands_stop(self, proc_info):
        robot = Watcher(self, "demo", "gz")
        robot.until_margin_below(0.5)
        assert abs(pose_of(robot.truth[0].pose.pose)[0] - (3 - 1j)) < 2
        assert pose_of(robot.truth[0].pose.pose)[1] == pytest.approx(0.6, abs=0.01)
        robot.until_speed(lambda speed: speed < 0.2)
        robot.until_speed(lambda speed: speed > 1)
        kill(proc_info, "safety_filter_node")
        robot.until_speed(lambda speed: speed < 0.01)
        print(f"least true margin in Gazebo: {min(robot.margins()):.3f}")
        assert min(robot.margins()) >= 0


@after_shutdown
class TestShutdown(unittest.TestCase):
    def test_the_others_exit_cleanly(self, proc_info):
        assert_clean_exits(proc_info, killed="safety_filter_node")
