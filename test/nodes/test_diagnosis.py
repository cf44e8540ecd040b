"""A miswired robot, and one that must go back, over real DDS."""

import cmath
import importlib.util

import numpy as np
import pytest
from helpers import needs_ros, oracle_margin, readings_at

from icbf_ros.plane import Twist

pytestmark = needs_ros
if importlib.util.find_spec("rclpy"):
    from driving import diagnostics, forward, repeat
    from geometry_msgs.msg import Twist as TwistMessage
    from nav_msgs.msg import Odometry, Path
    from sensor_msgs.msg import PointCloud2

    from icbf_ros.nodes import messages


class Base:
    """Drives along x as it is told. A test can reverse its odometry or freeze its radio."""

    def __init__(self, rig, x, sign=1):
        self.rig, self.x, self.sign, self.odometer, self.speed = rig, x, sign, 0.0, 0.0
        self.frozen, self._readings, self._time = False, [], rig.now()
        self._commands, self._rng = rig.collect(TwistMessage, "cmd_vel"), np.random.default_rng(0)
        repeat(rig, Odometry, "odom", self._odometry, 0.04)
        repeat(rig, PointCloud2, "beacons/scan", self._scan, 0.1)

    def _odometry(self):
        now, self.speed = self.rig.now(), self._commands[-1].linear.x if self._commands else 0.0
        self.x += self.speed * (now - self._time)
        self.odometer, self._time = self.odometer + self.sign * self.speed * (now - self._time), now
        twist = Twist(complex(self.sign * self.speed))
        return messages.odometry(
            messages.header(now, "odom"), "", complex(self.odometer), 0.0, twist
        )

    def _scan(self):
        if not self.frozen:
            self._readings = readings_at(self.rig.site, self.x, rng=self._rng)
        return messages.scan(messages.header(self.rig.now(), ""), self._readings)


@pytest.mark.parametrize("fault", ["odometry", "frozen"])
def test_a_fault_ends_in_a_stop_inside_the_set_with_its_cause(start, fault):
    rig = start(
        "estimator", "safety_filter", barrier__coast_time=2.0, barrier__retreat_distance=5.0
    )
    base, statuses = Base(rig, 5.5, -1 if fault == "odometry" else 1), diagnostics(rig)
    paths = rig.collect(Path, "icbf/retreat_path")
    rig.says("no nominal command yet")
    rig.until(lambda: "beacon 1" in statuses())
    forward(rig, speed=0.6)
    if fault == "frozen":
        rig.until(lambda: base.x > 6.5)
        base.frozen = True
    rig.says(fault)
    rig.until(lambda: fault in statuses()["estimate"].message and not base.speed)
    assert rig.status[-1].message.startswith("stop: ")
    assert oracle_margin(rig.site, complex(base.x)) > 0
    assert fault in rig.log("safety_filter")
    assert fault in rig.log("estimator")
    assert "keeps the position's std below 0.25 m" in rig.log("safety_filter")
    assert "range_bias" in {pair.key for pair in statuses()["estimate"].values}
    if fault == "frozen":
        points = [complex(p.pose.position.x, p.pose.position.y) for p in paths[-1].poses]
        assert len(points) > 5
        assert all(cmath.isclose(point, 6.3, abs_tol=1.5) for point in points)


def test_on_a_budget_the_nodes_drive_blind_and_show_the_reserve_and_the_way(start):
    rig = start("estimator", "safety_filter", sensor__max_range=10.5, barrier__max_error=1.0)
    base, ways = Base(rig, 5.5), rig.collect(Path, "icbf/way_to_fix")
    forward(rig, speed=1.0)
    rig.until(lambda: base.x > 10 and ways and len(ways[-1].poses) > 1)
    start, *_, end = (pose.pose.position.x for pose in ways[-1].poses)
    assert end < 9 < start
    assert 0 < float({pair.key: pair.value for pair in rig.status[-1].values}["reserve"]) < 1
