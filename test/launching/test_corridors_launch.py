"""sim.launch.py with a lidar, and robot.launch.py with only a map."""

import unittest

import pytest
from launched import Watcher, after_shutdown, assert_clean_exits, describe, needs_launch

from icbf_ros.drivers.geometry import pose_of
from icbf_ros.site.folder import load_site

pytestmark = needs_launch
HOME, SHORT_END, LONG_START, GOAL = 3.0, 14.0, 19.0, 38.0  # x


@pytest.mark.launch_test
@needs_launch
def generate_test_description():
    bare = {"map": load_site("corridors").settings.map_file, "lidar.max_range": "3.5"}
    return describe(
        ("sim", {"site": "corridors", "namespace": "lidar", "control_period": "0.04"}),
        ("robot", {"namespace": "bare", **bare}),
    )


class TestRunning(unittest.TestCase):
    def test_it_crosses_the_short_corridor_is_stopped_in_the_long_one_and_comes_home(self):
        from icbf_ros.nodes.transforms import TFMessage

        robot = Watcher(self, "corridors", "lidar")
        rig = robot.rig

        def x(index=-1):
            return pose_of(robot.truth[index].pose.pose)[0].real

        rig.until(lambda: robot.truth and x() > SHORT_END, 90)
        rig.until(lambda: x() > LONG_START and "reserve" in robot.status[-1].message, 60)
        rig.until(lambda: abs(x() - HOME) < 0.3, 90)
        assert max(map(x, range(len(robot.truth)))) < GOAL - 5
        assert not TFMessage or rig.node.count_publishers("/tf_static")

    def test_a_map_is_enough(self, proc_output):
        proc_output.assertWaitFor("bare.estimator_node]: using a map of", timeout=30)


@after_shutdown
class TestShutdown(unittest.TestCase):
    def test_every_process_exits_cleanly(self, proc_info):
        assert_clean_exits(proc_info)
