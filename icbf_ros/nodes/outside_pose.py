"""A pose from another localizer, on `barrier.pose_topic`, in place of the estimator's."""

import cmath
import math
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from icbf_ros.drivers.geometry import in_frame, pose_of, stds_of, twist_of
from icbf_ros.drivers.stamps import stamp_of
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.settings import Settings

_TYPES = {kind.__name__: kind for kind in (PoseWithCovarianceStamped, PoseStamped, Odometry)}
_VELOCITY_STD = 0.1  # m/s, of a velocity from differences


class OutsidePose:
    def __init__(self, settings: Settings) -> None:
        self.type = _TYPES[settings.barrier.pose_type]
        self._lever, self._frame = settings.sensor.lever, settings.frames.map
        self._last = -math.inf, 0j

    def read(self, message: Any) -> Estimate:
        """Raises ValueError for a pose in another frame."""
        if not in_frame(message, self._frame):
            raise ValueError(f"it is in '{message.header.frame_id}', not '{self._frame}'")
        bare, time = self.type is PoseStamped, stamp_of(message)
        position, yaw = pose_of(message.pose if bare else message.pose.pose)
        stds = (0.0, 0.0) if bare else stds_of(message.pose.covariance)
        estimate = Estimate.outside(time, position, yaw, stds, self._lever)
        (before, previous), self._last = self._last, (time, position)
        if self.type is Odometry:
            velocity = twist_of(message.twist.twist).linear * cmath.rect(1, yaw)
            return estimate._replace(
                velocity=velocity, velocity_std=stds_of(message.twist.covariance)[0]
            )
        if 0 < time - before < 1.0:
            velocity = (position - previous) / (time - before)
            return estimate._replace(velocity=velocity, velocity_std=_VELOCITY_STD)
        return estimate
