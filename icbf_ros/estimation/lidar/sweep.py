"""A scan as points around the robot, all at one instant."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from icbf_ros.plane import Array, Twist
from icbf_ros.sensing.lidar.hessian import PATCH
from icbf_ros.sensing.lidar.scan import Mount, Scan

_SPACING = 0.07  # m across the rays; closer points tell nothing more
_MOST_POINTS = 300
_NEAREST = 0.05  # m; many drivers send 0 for no return
_GRAZING = 4.0  # the most by which a slanting surface lengthens a point's share of it


class Sweep(NamedTuple):
    """In the robot's frame at `time`."""

    time: float
    points: Array
    rays: Array  # unit vectors
    weights: Array  # the length of surface that each stands for, in patches
    skew: Array  # by which each was moved for the robot's motion during the sweep
    origin: complex  # the lidar
    axis: complex  # the direction of its angle zero

    def mirrored(self) -> "Sweep":
        """As if the lidar hung the other way up."""
        flip, measured = self.axis**2, self.points - self.skew - self.origin
        points = self.origin + flip * measured.conj() + self.skew
        return self._replace(points=points, rays=flip * self.rays.conj())

    def reversed(self) -> "Sweep":
        """As if the rays had been taken in the opposite order."""
        return self._replace(points=self.points - 2 * self.skew, skew=-self.skew)


def duration(scan: Scan) -> float:
    """From the first ray to the last; negative if they are listed last first."""
    return scan.time_increment * (len(scan.ranges) - 1)


def sweep_of(scan: Scan, time: float, mount: Mount, twist: Twist, *, reach: float) -> Sweep:
    """`time` is the middle of the sweep, and `twist` the robot's during it."""
    count, step = len(scan.ranges), scan.angle_increment
    if 0 < scan.range_max < reach + _NEAREST:  # that very value stands for no return
        reach = 0.999 * scan.range_max
    returned = (scan.ranges > max(_NEAREST, scan.range_min)) & (scan.ranges < reach)
    (indices,) = np.nonzero(returned)
    ranges = scan.ranges[indices].astype(float)
    across = ranges * abs(step)
    spacing = max(_SPACING, float(across.sum()) / _MOST_POINTS)
    marks = (np.minimum(across, spacing).cumsum() / spacing + 1e-6).astype(int)
    (kept,) = np.nonzero(marks[1:] != marks[:-1])
    indices, ranges, across = indices[kept], ranges[kept], np.maximum(across[kept], spacing)

    angles = (scan.angle_min + step * indices) * (-1 if mount.flipped else 1)
    rays = np.exp(1j * (mount.yaw + angles))
    points = mount.offset + ranges * rays
    gaps = np.concatenate(([math.inf], abs(points[1:] - points[:-1]), [math.inf]))[: len(kept) + 1]
    lengths = np.minimum(gaps[1:], gaps[:-1])
    lengths = np.where(
        lengths < _GRAZING * 2 * across, np.minimum(lengths, _GRAZING * across), across
    )
    lags = (indices - (count - 1) / 2) * scan.time_increment
    skew = lags * (twist.linear + 1j * twist.angular * points)
    weights = np.minimum(lengths / PATCH, 1.0)
    return Sweep(time, points + skew, rays, weights, skew, mount.offset, cmath.rect(1, mount.yaw))
