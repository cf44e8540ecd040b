"""A pose from another localizer, on `barrier.pose_topic`, in place of the estimator's."""

import cmath
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from icbf_ros.drivers.geometry import in_frame, pose_of, stamp_of, stds_of, twist_of
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.settings import Settings

_TYPES = {kind.__name__: kind for kind in (PoseWithCovarianceStamped, PoseStamped, Odometry)}


class PoseReader:
    def __init__(self, settings: Settings) -> None:
        self.type = _TYPES[settings.barrier.pose_type]
        self._lever, self._frame = settings.sensor.lever, settings.frames.map

    def read(self, message: Any) -> Estimate:
        """Raises ValueError for a pose in another frame."""
        if not in_frame(message, self._frame):
            raise ValueError(f"it is in '{message.header.frame_id}', not '{self._frame}'")
        bare, time = self.type is PoseStamped, stamp_of(message)
        position, yaw = pose_of(message.pose if bare else message.pose.pose)
        stds = (0.0, 0.0) if bare else stds_of(message.pose.covariance)
        estimate = Estimate.outside(time, position, yaw, stds, self._lever)
        if self.type is Odometry:
            velocity = twist_of(message.twist.twist).linear * cmath.rect(1, yaw)
            return estimate._replace(
                velocity=velocity, velocity_std=stds_of(message.twist.covariance)[0]
            )
        return estimate
