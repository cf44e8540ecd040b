"""Zero-velocity detection: the wheels turn, but the scan stays as it is, ray for ray.

In a doorway, the door's two edges may be all that shows how far the robot has come. That is too
little for scan matching to overrule the wheels, because glass has edges too, which move along with
the robot. But an edge that swept by while the robot drove, and now stands still, is proof.
"""

import math
from collections import deque

import numpy as np
from scipy.ndimage import maximum_filter1d

from icbf_ros.plane import Array
from icbf_ros.sensing.lidar.hessian import GAP

_BINS = 360  # directions
_STEP = math.tau / _BINS
_ANGLES = _STEP * np.arange(_BINS)
_NOISE = 0.05, 0.015  # m, and m for each metre of range, by which a ray may differ
_CHANGED = 0.15  # the share of the rays that may, as where someone walks by
_SWEPT = 4  # directions by which the wheels' motion must have moved an edge
_EARLIER = 0.25  # m of driving between the scans that are kept


class StallDetector:
    def __init__(self, reach: float) -> None:
        self._reach = reach
        self._reference = np.zeros(_BINS)  # the first scan of those that are all alike
        self._earlier = deque([self._reference], maxlen=3)
        self._rolled, self._driven = 0j, 0.0  # by the wheels: since then, and since `_earlier`
        self.unchanged = self.stalled = False

    def add(self, ranges: Array, first: float, step: float, rolled: complex) -> None:
        """A masked ray's range is 0. `rolled` is the wheels' shift, in the frame of the angles."""
        turns = (_ANGLES - first) * math.copysign(1, step) % math.tau
        rays = np.rint(turns / abs(step)).astype(int)
        scan = np.minimum(ranges.take(rays, mode="clip"), self._reach) * (rays < len(ranges))
        changed = _differs(scan, self._reference)
        self._rolled += rolled
        self.unchanged, self.stalled = changed.sum() < _CHANGED * (scan > 0).sum(), False
        if self.unchanged and abs(self._rolled) > _NOISE[0]:
            self._judge(changed)
        if not self.unchanged:
            self._driven += abs(self._rolled)
            self._reference, self._rolled = scan, 0j
            if self._driven > _EARLIER:
                self._earlier.append(scan)
                self._driven = 0.0

    def _judge(self, changed: Array) -> None:
        """An edge that was in about the same place earlier moves along with the robot."""
        ranges, earlier = self._reference, self._earlier[0]
        is_edge = _edges(ranges) & (ranges < 0.7 * self._reach) & _differs(ranges, earlier)
        before = maximum_filter1d(earlier * _edges(earlier), 5, mode="wrap")
        is_edge &= abs(before - ranges) > 0.3 * ranges
        (edges,) = np.nonzero(is_edge)
        runs = changed & np.roll(changed, 1) & np.roll(changed, -1)  # fewer may have dropped out
        holds = ~runs.take(edges[:, None] + np.arange(-_SWEPT, _SWEPT + 1), mode="wrap").any(axis=1)
        across = abs((self._rolled * np.exp(-1j * _ANGLES[edges])).imag)
        swept = across > _SWEPT * _STEP * ranges[edges]
        self.unchanged = 2 * holds.sum() > len(edges)
        self.stalled = self.unchanged and (holds & swept).sum() >= max(2, 0.6 * swept.sum())


def _edges(ranges: Array) -> Array:
    """The near side of each."""
    around = np.array([np.roll(ranges, side) for side in (-3, -2, -1, 1, 2, 3)]) - ranges
    return np.asarray((around.reshape(2, 3, -1).min(axis=1) > GAP).any(axis=0) & (ranges > 0))


def _differs(first: Array, second: Array) -> Array:
    return np.asarray(abs(first - second) > _NOISE[0] + _NOISE[1] * first)
