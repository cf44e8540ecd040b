"""Where the lidar sits and how late it is, from how it moves when the robot does.

Over a short stretch the robot shifts by a and turns by theta, and the lidar shifts by b in its own
frame. With the offset d and the yaw psi of its mount:

    a + d (e^(i theta) - 1) = b e^(i psi)

The odometry gives a and theta, but for its two scales and its yaw rate's bias, and a lag.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from icbf_ros.calibration.lidar_drive import LidarDrive, Path
from icbf_ros.plane import Array
from icbf_ros.settings import Odometry

X, Y, YAW, LAG, SCALE, TURN_SCALE, TURN_BIAS = range(7)
ODOMETRY = [SCALE, TURN_SCALE, TURN_BIAS]
_STRETCH = 0.6, 2.0  # s
_MATCH_STDS = 0.015, 0.006  # m and rad, of the difference of two matches
_MOVING = 0.05  # m or rad in a stretch
_LAGS = np.linspace(-0.5, 0.5, 21)  # s
_PRIOR = np.array([10.0, 10.0, 10.0, 10.0, 0.1, 1.0, 0.05])  # deviations
_OUTLIER = 2.0  # sigmas


class Stretches(NamedTuple):
    """Of the lidar's path. None overlaps another."""

    starts: Array
    ends: Array
    shifts: Array
    turns: Array
    shift_stds: Array
    turn_stds: Array

    def part(self, chosen: slice) -> "Stretches":
        return Stretches(*(column[chosen] for column in self))


def stretches(drive: LidarDrive, noise: Odometry) -> Stretches:
    """Those in which the robot moved, and its odometry was heard throughout."""
    (times, positions, yaws), wheels = drive.lidar, drive.odometry.times
    marks = [0]
    while (later := int(np.searchsorted(times, times[marks[-1]] + _STRETCH[0]))) < len(times):
        marks.append(later)
    first, last = np.array(marks[:-1], int), np.array(marks[1:], int)
    starts, ends = times[first], times[last]
    shifts = (positions[last] - positions[first]) * np.exp(-1j * yaws[first])
    turns = np.angle(np.exp(1j * (yaws[last] - yaws[first])))
    gaps = np.append(0, np.diff(wheels) > _STRETCH[1]).cumsum()
    heard = np.interp(starts, wheels, gaps, -1, -2) == np.interp(ends, wheels, gaps, -3, -4)
    size = np.maximum(abs(shifts), abs(turns))
    kept = heard & (ends - starts < _STRETCH[1]) & (size > _MOVING) & (size < math.pi - 0.5)
    shift_stds = np.sqrt(_MATCH_STDS[0] ** 2 + noise.position_noise**2 * abs(shifts))
    turn_stds = np.sqrt(_MATCH_STDS[1] ** 2 + noise.yaw_noise**2 * (abs(turns) + abs(shifts) / 10))
    return Stretches(*(each[kept] for each in (starts, ends, shifts, turns, shift_stds, turn_stds)))


class HandEye:
    """Its values are indexed by X to TURN_BIAS."""

    def __init__(self, odometry: Path, seen: Stretches) -> None:
        self._odometry, self._seen = odometry, seen

    def misfit(self, values: Array) -> float:
        """The robust cost."""
        return float(np.log1p((self._residuals(values) / _OUTLIER) ** 2).sum())

    def guess(self, values: Array) -> Array:
        """With the lag and the yaw that fit best, however far those are from the given ones."""
        tries = np.tile(values, (len(_LAGS), 1))
        tries[:, LAG] = _LAGS
        for each in tries:
            shifts, _ = self._odometry.moves(
                self._seen.starts - each[LAG], self._seen.ends - each[LAG]
            )
            turned = np.vdot(self._seen.shifts * np.exp(1j * each[YAW]), shifts)
            each[YAW] += np.angle(turned)
        return np.asarray(min([values, *tries], key=self.misfit))

    def fit(self, values: Array, free: list[int]) -> tuple[Array, Array]:
        """The values with those that are free fitted, and the deviations of those."""

        def whole(part: Array) -> Array:
            found = values.copy()
            found[free] = part
            return found

        def residuals(part: Array) -> Array:
            return np.append(self._residuals(whole(part)), (part - values[free]) / _PRIOR[free])

        found = least_squares(residuals, values[free], loss="cauchy", f_scale=_OUTLIER, max_nfev=40)
        spread = max(1.4826 * float(np.median(abs(found.fun[: -len(free)]))), 0.3)
        information = found.jac.T @ found.jac / spread**2 + np.diag(_PRIOR[free] ** -2)
        return whole(found.x), np.sqrt(np.diag(np.linalg.inv(information)))

    def _residuals(self, values: Array) -> Array:
        seen, lag = self._seen, values[LAG]
        shifts, turns = self._odometry.moves(seen.starts - lag, seen.ends - lag)
        drift = values[TURN_SCALE] * turns + values[TURN_BIAS] * (seen.ends - seen.starts)
        robot = (1 + values[SCALE]) * shifts * np.exp(0.5j * drift)
        swing = complex(values[X], values[Y]) * (np.exp(1j * seen.turns) - 1)
        missed = (robot + swing - seen.shifts * np.exp(1j * values[YAW])) / seen.shift_stds
        return np.concatenate(
            (missed.real, missed.imag, (turns + drift - seen.turns) / seen.turn_stds)
        )
