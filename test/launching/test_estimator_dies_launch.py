"""sim.launch.py: the robot stops when the estimator dies."""

import unittest

import pytest
from launched import Watcher, after_shutdown, assert_clean_exits, describe, kill, needs_launch

pytestmark = needs_launch


@pytest.mark.launch_test
@needs_launch
def generate_test_description():
    # A base that lags only ever comes near to rest.
    return describe(("sim", {"namespace": "dying", "site": "uwb_diff_drive", "sim.lag": "0"}))


class TestRunning(unittest.TestCase):
    def test_the_robot_stops(self, proc_info):
        robot = Watcher(self, "uwb_diff_drive", "dying")
        robot.until_speed(lambda speed: speed > 0.6)
        kill(proc_info, "estimator_node")
        robot.says("stop: the estimate is stale")
        robot.until_speed(lambda speed: speed == 0)
        assert min(robot.margins()) > 1


@after_shutdown
class TestShutdown(unittest.TestCase):
    def test_the_others_exit_cleanly(self, proc_info):
        assert_clean_exits(proc_info, killed="estimator_node")
