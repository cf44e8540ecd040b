"""Stamps, planar poses and velocities from ROS messages, and quaternions for them."""

import cmath
import math
from typing import Any

from icbf_ros.events import Wheels
from icbf_ros.plane import Symmetric, Twist

try:
    from tf_transformations import euler_from_quaternion, quaternion_from_euler
except (ImportError, AttributeError):  # absent, or on a transforms3d too old for this NumPy
    from transforms3d.euler import euler2quat, quat2euler

    def euler_from_quaternion(quaternion: Any) -> Any:
        return quat2euler((quaternion[3], *quaternion[:3]))

    def quaternion_from_euler(roll: float, pitch: float, yaw: float) -> Any:
        w, x, y, z = euler2quat(roll, pitch, yaw)
        return x, y, z, w


def set_yaw(quaternion: Any, yaw: float) -> None:
    values = quaternion_from_euler(0.0, 0.0, yaw)
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = map(float, values)


def in_frame(message: Any, frame: str) -> bool:
    """A message that names no frame counts as being in it."""
    return message.header.frame_id.lstrip("/") in ("", frame)


def stamp_of(message: Any) -> float:
    """The header's stamp, or 0 if there is none."""
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    return float(stamp.sec + stamp.nanosec * 1e-9) if stamp is not None else 0.0


def pose_of(pose: Any) -> tuple[complex, float]:
    """The position and yaw of a `Pose`."""
    return complex(pose.position.x, pose.position.y), yaw_of(pose.orientation)


def yaw_of(quaternion: Any) -> float:
    values = (quaternion.x, quaternion.y, quaternion.z, quaternion.w)
    return float(euler_from_quaternion(values)[2]) if abs(sum(values)) < 1e3 else math.nan


def stds_of(covariance: Any) -> tuple[float, float]:
    """The largest position deviation and the yaw's, of a 6 x 6 covariance; NaN if invalid."""
    xx, xy, yy, yaw = (float(covariance[index]) for index in (0, 1, 7, 35))
    if not min(xx, yy, yaw) >= 0:
        return math.nan, math.nan
    return math.sqrt(Symmetric.of(xx, xy, yy).largest), math.sqrt(yaw)


def twist_of(twist: Any) -> Twist:
    return Twist(complex(twist.linear.x, twist.linear.y), float(twist.angular.z))


def wheels_of(odometry: Any) -> Wheels:
    """Of an `Odometry`, whose pose is left out unless it is finite."""
    pose = pose_of(odometry.pose.pose)
    return Wheels(twist_of(odometry.twist.twist), pose if cmath.isfinite(sum(pose)) else None)
