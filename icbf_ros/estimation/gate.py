"""Comparing observations with their prediction, and turning those that pass into window rows."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.factors import Row
from icbf_ros.estimation.motion import Step
from icbf_ros.plane import wrap
from icbf_ros.sensing.beacons import NEAREST_SQUARED, Observation, fade
from icbf_ros.settings import Settings

_SCATTER_STEP = 1.02
_MEDIAN = 0.455  # of a squared standard normal
_NARROWEST = 0.45**2  # of the squared gate


class Verdict(NamedTuple):
    """How one observation compared with its prediction."""

    accepted: bool
    residual: float  # of the range if there is one, else of the bearing
    sigmas: float  # the worse of the two, with that residual's sign
    surprise: float  # truncated squared sigmas, for each value measured
    cost: float  # negative log-likelihood, for comparing tracks


class Gate:
    """It narrows where readings scatter far less than their declared deviation.

    That deviation also covers slow errors, so there a jump of a few sigmas is an obstruction.
    """

    def __init__(self, settings: Settings, origin: complex) -> None:
        self._sensor, self._gate, self._origin = settings.sensor, settings.estimator.gate**2, origin
        self._scatter = _MEDIAN  # the running median of the squared sigmas

    def judge(
        self, observations: Sequence[Observation], knot: Belief, step: Step
    ) -> tuple[list[Verdict], list[Row], list[Row]]:
        """The verdicts, range rows and bearing rows of observations made one step after a knot."""
        sensor, gate, origin = self._sensor, self._gate, self._origin
        self._scatter = min(max(self._scatter, _NARROWEST * _MEDIAN / 3), _MEDIAN)
        narrowed = gate * min(3 * self._scatter / _MEDIAN, 1.0)
        position, velocity, heading = knot.mean.tolist()
        position += step.coast * velocity + step.shift * heading
        spread = knot.spread
        slack = 2 * step.coast**2 * knot.velocity_spread.mean if step.coast else 0.0
        slack += 2 * abs(step.shift) ** 2 * knot.heading_spread.mean if step.shift else 0.0
        widest = spread.largest + slack
        yaw = turn = own_yaw_noise = yaw_variance = 0.0
        if sensor.sees_yaw:
            yaw, turn, own_yaw_noise = cmath.phase(heading), step.turn, step.yaw_noise
            yaw_variance = min(knot.yaw_std, 2.0) ** 2

        ranges: list[Row] = []
        bearings: list[Row] = []
        verdicts, link = [], (1.0, step.coast, step.shift)
        for _, (where, rise, ranged, sighted), distance, bearing in observations:
            where -= origin
            delta = position - where
            flat = abs(delta) ** 2 + NEAREST_SQUARED
            predicted = math.sqrt(flat + rise * rise)
            factor = fade(predicted, sensor.fade_range)
            residual = worst = surprise = cost = 0.0
            if sighted:
                residual = wrap(bearing + yaw + turn - cmath.phase(-delta))
                # Near a beacon the model bends within the uncertainty; that counts as noise.
                bend = min(widest / flat, 1e3) ** 2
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
        return verdicts, ranges, bearings
