"""Robust least squares over a sliding window of states.

The unknowns are the states at up to `size` knots, at least `SPACING` apart. The motion model is
linear, so it and all that has left the window make one fixed quadratic; the measurements are
linearised anew in each Gauss-Newton step. The oldest knot leaves by a Schur complement.
"""

import cmath
import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.beacons import NEAREST_SQUARED, Observation, fade, wrap
from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.chain import Chain
from icbf_ros.estimation.factors import Factors, Row
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.settings import Settings

SPACING = 0.09  # s
_LONGEST_STEP = 1.0  # s; knots go on through a gap, so that odometry still covers each step
_SCATTER_STEP = 1.02
_MEDIAN = 0.455  # of a squared standard normal
_NARROWEST = 0.45**2  # of the gate
_ITERATIONS = 6
_CONVERGED = 0.05  # m: after a step this short, the next one would be far below the noise


class Verdict(NamedTuple):
    """How one observation compared with its prediction."""

    accepted: bool
    residual: float  # of the range if there is one, else of the bearing
    sigmas: float  # the worse of the two, with that residual's sign
    surprise: float  # truncated squared sigmas, for each value measured
    cost: float  # negative log-likelihood, for comparing tracks


class Window:
    def __init__(self, start: Belief, motion: MotionModel, settings: Settings) -> None:
        self._motion, self._sensor = motion, settings.sensor
        self._gate = settings.estimator.gate**2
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
        self._scatter = _MEDIAN  # the running median of the squared sigmas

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
        self._solve()
        mean = self._states[len(self._times) - 1] + self._origin
        newest = Belief(self._times[-1], mean, self._covariance)
        return newest.moved(self._motion.step(newest.time, time))[0]

    def add(self, time: float, observations: Sequence[Observation]) -> list[Verdict]:
        """Gate the observations of one instant against the prediction, and keep those that pass."""
        if time >= self._times[-1] + SPACING:
            self._add_knot(time)
        knot = max(bisect_right(self._times, time) - 1, 0)
        step = self._motion.step(self._times[knot], time)
        position, velocity, heading = self._states[knot].tolist()
        position += step.coast * velocity + step.shift * heading
        sensor, gate, origin = self._sensor, self._gate, complex(self._origin[0])
        # A declared deviation also covers slow errors. Where readings scatter far less from one to
        # the next, a jump of a few sigmas is an obstruction, so the gate narrows.
        self._scatter = min(max(self._scatter, _NARROWEST * _MEDIAN / 3), _MEDIAN)
        narrowed = gate * min(3 * self._scatter / _MEDIAN, 1.0)
        body = sensor.sees_yaw
        yaw, turn = (cmath.phase(heading), step.turn) if body else (0.0, 0.0)
        own_yaw_noise = step.yaw_noise if body else 0.0

        newest = Belief(time, self._states[knot], self._covariance)
        spread, item = newest.spread, self._covariance.item
        slack = step.coast**2 * (item(14) + item(21)) + abs(step.shift) ** 2 * (item(28) + item(35))
        widest = spread.largest + slack
        yaw_variance = min(newest.yaw_std, 2.0) ** 2 if body else 0.0

        ranges: list[Row] = []
        bearings: list[Row] = []
        verdicts, link = [], (1.0, step.coast, step.shift)
        for _, (where, rise, ranged, sighted), distance, bearing in observations:
            where -= origin
            delta = position - where
            flat = abs(delta) ** 2 + NEAREST_SQUARED
            predicted = math.sqrt(flat + rise * rise)
            factor = fade(predicted, sensor.fade_range)
            # Near a beacon the model bends within the uncertainty; that counts as noise.
            bend = min(widest / flat, 1e3) ** 2
            residual = worst = surprise = cost = 0.0
            if sighted:
                residual = wrap(bearing + yaw + turn - cmath.phase(-delta))
                bearing_noise = sensor.bearing_std**2 * factor + own_yaw_noise + 2 * bend
                bearing_noise += step.position_noise / flat
                doubt = (spread.along(1j * delta) / flat + slack) / flat + yaw_variance
                worst = residual**2 / (bearing_noise + doubt)
                surprise = min(worst, gate)
                cost = math.log((bearing_noise + doubt) / sensor.bearing_std**2)
            if ranged:
                residual = distance - predicted
                range_noise = sensor.range_std**2 * factor + step.position_noise
                range_noise += min(widest**2 / predicted**2, widest) / 2
                doubt = spread.along(delta) / predicted**2 + slack
                square = residual**2 / (range_noise + doubt)
                worst = max(worst, square)
                surprise += min(square, gate)
                cost += math.log((range_noise + doubt) / sensor.range_std**2)
            accepted = worst <= narrowed
            self._scatter *= _SCATTER_STEP if worst > self._scatter else 1 / _SCATTER_STEP
            sigmas, mean = math.copysign(math.sqrt(worst), residual), surprise / (ranged + sighted)
            verdicts.append(Verdict(accepted, residual, sigmas, mean, cost + surprise))
            if accepted and ranged:
                ranges.append((*link, -where, distance, range_noise, rise * rise + NEAREST_SQUARED))
            if accepted and sighted:
                back = -cmath.rect(1, bearing + turn)
                bearings.append((*link, -where, back, bearing_noise, 0.0))
        for factors, rows in ((self._ranges, ranges), (self._bearings, bearings)):
            if rows:
                factors.add(knot, rows)
                self._solved = False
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
        self._blocks[count] = 0.0

    def _solve(self) -> None:
        if self._solved:
            return
        self._solved = True
        count = len(self._times)
        extended, linearised = self._extended[:count], self._linearised[:count]
        for _ in range(_ITERATIONS):
            blocks = self._factors[0].normal_equations(extended)
            for factors in self._factors[1:]:
                blocks += factors.normal_equations(extended)
            self._blocks[:count], linearised[:] = blocks, extended[:, :3]
            step, root = self._chain.solve(linearised.view(float).ravel(), blocks)
            if self._chain.broken:
                return
            extended[:, :3] += step.view(complex).reshape(count, 3)
            x, y, _, _, cos, sin = step[-6:].tolist()
            if math.hypot(x, y, cos, sin) < _CONVERGED:
                break
        self._covariance = self._chain.newest_covariance(root)
