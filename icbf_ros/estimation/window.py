"""Robust least squares over a sliding window of states.

The unknowns are the states at up to `size` knots, at least 0.09 s apart. The motion model is
linear, so it and all that has left the window make one fixed quadratic; the measurements are
linearised anew in each Gauss-Newton step. The oldest knot leaves by a Schur complement.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.chain import Chain
from icbf_ros.estimation.factors import Factors
from icbf_ros.estimation.gate import Gate, Verdict
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons import Observation
from icbf_ros.settings import Settings

_SPACING = 0.09  # s
_LONGEST_STEP = 1.0  # s; knots go on through a gap, so that odometry still covers each step
_IDENTITY = np.eye(6)
_ITERATIONS = 6
_CONVERGED = 0.05  # m: after a step this short, the next one would be far below the noise


class Window:
    def __init__(self, start: Belief, motion: MotionModel, settings: Settings) -> None:
        self._motion, self._sensor = motion, settings.sensor
        self._gate = Gate(settings, start.position)
        self._size = size = max(2, math.ceil(settings.estimator.window / 0.1))
        # Positions are kept relative to the start, so that coordinates of UTM size lose nothing.
        self._origin = np.array((start.position, 0, 0))
        self._times = [start.time]
        self._extended = np.ones((size, 4), complex)  # p, v, q and 1
        self._states = self._extended[:, :3]
        self._states[0] = start.mean - self._origin
        self._covariance = start.covariance
        self._chain = Chain(size, self._states[0].view(float), start.covariance)
        self._ranges = Factors(size, "range")
        self._bearings = Factors(size, self._sensor.bearing_frame)
        self._factors = [self._ranges] * self._sensor.has_range
        self._factors += [self._bearings] * self._sensor.has_bearing
        self._blocks = np.zeros((size, 8, 8))  # the measurements' part, as last linearised
        self._linearised = self._states.copy()
        self._solved = True
        self._newest_only = False  # nothing but the newest knot's rows is new since a whole solve

    @property
    def broken(self) -> bool:
        return self._chain.broken

    def takes(self, time: float) -> bool:
        """Whether a measurement of that time still has a knot to be tied to."""
        return time >= min(self._times[0], self._times[-1] - self._size * 0.1)

    def belief(self, time: float) -> Belief:
        """The estimate, carried from the newest knot to `time`."""
        if time > self._times[-1] + 2 * _LONGEST_STEP:
            self._add_knot(time - _LONGEST_STEP)
            self._solved = False  # so that every row is in the blocks before its knot leaves
        self._solve()
        mean = self._states[len(self._times) - 1] + self._origin
        newest = Belief(self._times[-1], mean, self._covariance)
        return newest.moved(self._motion.step(newest.time, time))[0]

    def add(self, time: float, observations: Sequence[Observation]) -> list[Verdict]:
        """Gate the observations of one instant against the prediction, and keep those that pass."""
        if time >= self._times[-1] + _SPACING:
            self._add_knot(time)
        knot = max(bisect_right(self._times, time) - 1, 0)
        step = self._motion.step(self._times[knot], time)
        # The newest knot's covariance stands in for that of an older one.
        before = Belief(self._times[knot], self._states[knot], self._covariance)
        verdicts, ranges, bearings = self._gate.judge(observations, before, step)
        for factors, rows in ((self._ranges, ranges), (self._bearings, bearings)):
            if rows:
                factors.add(knot, rows)
                self._solved = False
                self._newest_only &= knot == len(self._times) - 1
        return verdicts

    def _add_knot(self, time: float) -> None:
        self._solve()
        if len(self._times) == self._size:
            self._chain.drop_oldest(self._blocks[0], self._linearised[0].view(float))
            for lines in (self._extended, self._linearised, self._blocks):
                lines[:-1] = lines[1:]
            for factors in self._factors:
                factors.drop_oldest()
            del self._times[0]
        count = len(self._times)
        newest = Belief(self._times[-1], self._states[count - 1], self._covariance)
        moved, jacobian, noise = newest.moved(self._motion.step(newest.time, time))
        self._chain.link(count, jacobian, noise)
        self._times.append(time)
        self._states[count], self._covariance = moved.mean, moved.covariance
        self._blocks[count], self._newest_only = 0.0, False

    def _solve(self) -> None:
        """Once for each knot the whole window is solved; more rows on it update that knot alone."""
        if not self._solved and not (self._newest_only and self._update_newest()):
            self._solve_whole()
            self._newest_only = True
        self._solved = True

    def _update_newest(self) -> bool:
        """False if the step is too long to trust."""
        knot = len(self._times) - 1
        (block,) = self._normal_equations(new_only=True)
        covariance = lapack.dgesv(
            _IDENTITY + self._covariance.dot(block[:6, :6]), self._covariance
        )[2]
        step = covariance.dot(block[:6, 6])
        if _converged(step):
            self._states[knot] += step.view(complex)
            self._covariance = covariance
            return True
        return False

    def _solve_whole(self) -> None:
        count = len(self._times)
        states, linearised = self._states[:count], self._linearised[:count]
        for _ in range(_ITERATIONS):
            blocks = self._normal_equations()
            self._blocks[:count], linearised[:] = blocks, states
            step, root = self._chain.solve(linearised.view(float).ravel(), blocks)
            if self._chain.broken:
                return
            states += step.view(complex).reshape(count, 3)
            if _converged(step):
                break
        self._covariance = self._chain.newest_covariance(root)

    def _normal_equations(self, *, new_only: bool = False) -> Array:
        extended = self._extended[: len(self._times)]
        blocks = self._factors[0].normal_equations(extended, new_only=new_only)
        for factors in self._factors[1:]:
            blocks += factors.normal_equations(extended, new_only=new_only)
        return blocks


def _converged(step: Array) -> bool:
    x, y, _, _, cos, sin = step[-6:].tolist()
    return math.hypot(x, y, cos, sin) < _CONVERGED
