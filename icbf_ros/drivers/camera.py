"""A marker's range and bearing, from its position in whichever frame the detector reports it.

A frame's name does not settle its axes. Many cameras stamp their images `camera_link`, and the
detector passes that on with optical coordinates; `aruco_opencv` with an `output_frame` uses the
same name for coordinates that really are in that frame.
"""

import cmath
import math
from collections import Counter
from typing import Any

import numpy as np

from icbf_ros.drivers.frames import FrameTree, Placement
from icbf_ros.errors import IcbfError
from icbf_ros.plane import Array
from icbf_ros.settings import Settings

_WIDEST = math.radians(70)  # from its axis, that an ordinary lens sees
_UPRIGHT = math.cos(math.radians(45))  # of a frame whose z axis points up, more or less
_MOST_SKEW = 0.1  # s between a picture and the pose of a frame that moves
_OPTICAL_TO_BODY = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
_NOTHING = math.nan, math.nan


class Camera:
    """Its answers are as read from `sensor.offset`, by a sensor that looks along `sensor.yaw`."""

    def __init__(self, axes: str, settings: Settings, tree: FrameTree) -> None:
        self._axes, self._sensor, self._tree = axes, settings.sensor, tree
        frames = settings.frames
        self._base = frames.prefix + frames.base
        self._robot_frames = (self._base, frames.prefix + "base_footprint")
        self._world_frames = (frames.map, frames.prefix + frames.odom)
        self._optical_votes = Counter[str]()

    def sight(self, point: Any, frame: str, time: float, unit: float) -> tuple[float, float]:
        """The range, in the point's `unit`, and the bearing. NaN while the axes are in doubt."""
        position, frame = unit * np.array((point.x, point.y, point.z)), frame.lstrip("/")
        if not np.isfinite(position).all():
            return _NOTHING
        seen = self._from_sensor(position, frame, time)
        if seen is None:
            return _NOTHING
        return math.hypot(*seen) / unit, math.atan2(seen[1], seen[0])

    def _from_sensor(self, position: Array, frame: str, time: float) -> Array | None:
        """With x ahead of the sensor, y to its left and z up."""
        if self._axes != "auto" or not frame:
            return position if self._axes == "body" else _OPTICAL_TO_BODY @ position
        placed = self._tree.place(frame, self._base, time)
        if placed is None and frame in self._robot_frames:
            placed = Placement(np.eye(3), np.zeros(3), math.inf)
        upright = placed is not None and placed.rotation[2, 2] > _UPRIGHT
        if placed and ("optical" in frame or not upright):
            return self._through(placed, position, placed.origin[2], time)
        votes = self._vote(position, frame)
        if votes >= 0:
            return _OPTICAL_TO_BODY @ position if votes else None
        if placed is None:
            raise IcbfError(
                f"markers are reported in '{frame}', which is no optical frame, and TF does not "
                f"join it to '{self._base}'; unset the detector's output frame, or set the "
                "input's `axes`"
            )
        return self._through(placed, position, self._sensor.offset[2], time)

    def _vote(self, position: Array, frame: str) -> int:
        """Positive if the frame's coordinates are optical: then markers lie along z, and not x."""
        if "optical" in frame:
            return 1
        if frame in (*self._robot_frames, *self._world_frames, *self._tree.lineage(self._base)):
            return -1
        x, y, z = position
        if math.atan2(math.hypot(x, y), z) > _WIDEST:
            self._optical_votes[frame] -= 1
        elif z > x:
            self._optical_votes[frame] += 1
        return self._optical_votes[frame]

    def _through(
        self, placed: Placement, position: Array, height: float, time: float
    ) -> Array | None:
        """`height` is the sensor's in the base frame."""
        if _MOST_SKEW < abs(placed.stamp - time) < math.inf:
            return None
        x, y, z = placed.rotation @ position + placed.origin
        level = (complex(x, y) - self._sensor.lever) * cmath.rect(1, -self._sensor.yaw)
        return np.array((level.real, level.imag, z - height))
