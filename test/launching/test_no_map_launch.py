"""The real nodes with a lidar and no map."""

import unittest

import pytest
from launched import Watcher, after_shutdown, assert_clean_exits, describe, needs_launch

from icbf_ros.drivers.geometry import pose_of

pytestmark = needs_launch
HOME, LONG_START, GOAL = 3.0, 19.0, 38.0  # x


@pytest.mark.launch_test
@needs_launch
def generate_test_description():
    unmapped = {"estimator.use_map": "false", "control_period": "0.04"}
    return describe(
        ("sim", {"site": "corridors", "namespace": "unmapped", **unmapped}),
        ("robot", {"namespace": "bare", "lidar.max_range": "8", **unmapped}),
    )


class TestRunning(unittest.TestCase):
    def test_it_is_held_in_the_long_corridor_and_comes_home(self):
        from geometry_msgs.msg import PoseWithCovarianceStamped

        robot = Watcher(self, "corridors", "unmapped")
        rig = robot.rig
        poses = rig.collect(PoseWithCovarianceStamped, "icbf/pose")

        def at(index=-1):
            return pose_of(robot.truth[index].pose.pose)[0]

        rig.until(lambda: robot.truth and at().real > LONG_START + 2, 120)
        rig.until(lambda: "reserve" in robot.status[-1].message, 60)
        rig.until(lambda: abs(at().real - HOME) < 0.5, 120)
        assert max(at(index).real for index in range(len(robot.truth))) < GOAL - 5
        assert abs(pose_of(poses[-1].pose.pose)[0] - at()) < 0.7

    def test_it_needs_no_site_and_no_file(self):
        Watcher(self, "corridors", "bare").says("stop: ")


@after_shutdown
class TestShutdown(unittest.TestCase):
    def test_every_process_exits_cleanly(self, proc_info):
        assert_clean_exits(proc_info)
