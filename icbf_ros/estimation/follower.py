"""The user's own localizer, against the estimate."""

import cmath
import math

from icbf_ros.estimation.estimate import KNOWN_YAW, Estimate
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.plane import Pose, wrap
from icbf_ros.settings import LIDAR_BUDGET, Settings

_RESUMED = 0.8  # of the budget, so that a localizer at its edge does not stop and start the robot


class Follower:
    """Between its poses, odometry carries the localizer on, as map -> odom does."""

    def __init__(self, motion: MotionModel, settings: Settings) -> None:
        self._motion, self._budget = motion, settings.barrier.max_error or LIDAR_BUDGET
        self._time = -math.inf
        self.pose: Pose | None = None  # at that time
        self.shift = self.turn = 0.0  # from the estimate, when that was last sure
        self.misled = False

    def add(self, time: float, position: complex, yaw: float) -> None:
        self._time, self.pose = time, (position, yaw)

    def carried_to(self, time: float) -> Pose | None:
        if self.pose and (travel := self._motion.travel(self._time, time)):
            return self.pose[0] + travel.shift * cmath.rect(1, self.pose[1]), self.pose[
                1
            ] + travel.turn
        return self.pose

    def check(self, estimate: Estimate) -> None:
        settled = self._motion.odometry.latest
        if self._time < settled - 1.0:  # before odometry forgets that stretch
            self._time, self.pose = settled, self.carried_to(settled)
        pose = self.carried_to(estimate.time)
        if pose is None or not estimate.state.sure:
            self.misled = False
            return
        self.shift, self.turn = abs(pose[0] - estimate.position), abs(wrap(pose[1] - estimate.yaw))
        share = _RESUMED if self.misled else 1.0
        self.misled = self.shift > share * self._budget or self.turn > share * 1.5 * KNOWN_YAW
