"""The reserve now: the best of the ways to a fix, by the error that it would bring."""

import math
from operator import attrgetter

import numpy as np

from icbf_ros.estimation.estimate import KNOWN_YAW, Estimate
from icbf_ros.floor.routes import NO_WAY, length_of
from icbf_ros.plane import Array, unit
from icbf_ros.safety.budget.fixes import CELL, REACHES, Fixes
from icbf_ros.safety.budget.prediction import SIGMAS, legs_along, predict
from icbf_ros.safety.budget.reserve import Reserve
from icbf_ros.safety.budget.trail import Trail, extended, joined
from icbf_ros.sensing.information import Forecast
from icbf_ros.settings import Settings

_SOONEST, _LATEST = 0.1, 0.4  # s between predictions: at the end of the reserve, and far from it
_AMPLE = 0.25  # of the budget
_HOPELESS = -0.25  # of the budget; a reserve below it is no near miss
_AIM = 0.8  # m along the way, at which its direction is taken
_METRES = attrgetter("metres")


class Budget:
    def __init__(self, forecast: Forecast, settings: Settings, trail: Trail) -> None:
        assert settings.barrier.max_error
        self._budget, self._forecast, self._trail = settings.barrier.max_error, forecast, trail
        self._fixes = Fixes(forecast, settings)
        self._turns = settings.robot.model != "double_integrator"
        self._last = Reserve(-math.inf, self._budget, 0j, NO_WAY)
        self._held = NO_WAY  # the last way by the map that was the best, and the stops since
        self._predicted = -math.inf

    def reserve(self, estimate: Estimate, now: float, stop: complex, heading: complex) -> Reserve:
        """If the sensor came to rest at `stop`. The estimate must have a drift."""
        error = SIGMAS * math.sqrt(estimate.covariance.largest)
        if self._keeps_its_fix(estimate, stop):
            way, overdrawn = np.array([stop]), error > self._budget
            return Reserve(self._budget - error, self._budget, stop, way, overdrawn=overdrawn)
        last = self._last
        ample = last.at(stop) > _AMPLE * self._budget and abs(stop - last.stop) < 2 * CELL
        if not 0 <= now - self._predicted < (_LATEST if ample else _SOONEST):
            self._last, self._predicted = self._best(estimate, stop, heading), now
        return self._last._replace(overdrawn=True) if error > self._budget else self._last

    def _keeps_its_fix(self, estimate: Estimate, stop: complex) -> bool:
        """Then the error does not grow, and there is nothing to predict."""
        fixes = self._fixes
        return (
            not self._forecast.directional
            and estimate.hessian.smallest >= fixes.criterion.threshold
            and fixes.has_fix(stop)
            and fixes.has_fix((estimate.sensor_position + stop) / 2)
        )

    def _best(self, estimate: Estimate, stop: complex, heading: complex) -> Reserve:
        """By the way to the nearest fix; if that leaves little, by the best of three.

        The nearest fix can be the dearer one, or lie behind a wall that the estimate has strayed
        over. So the way that it had before, and the path that it came by, are tried as well.
        """
        self._held = extended(self._held, stop)
        nearest = self._fixes.way(stop, self._reach(stop))
        best = self._along(nearest, estimate, heading)
        if best.metres <= _AMPLE * self._budget:
            held, back = joined(stop, self._held), self._trail.to_last_fix(stop)
            for way in (held, back):
                if len(way) and not _alike(way, nearest) and self._fixes.has_fix(way[-1]):
                    best = max(best, self._along(way, estimate, heading), key=_METRES)
            # Sources that have fallen silent may only be hidden here, or be back soon. That is the
            # last hope, and never draws the robot away from a fix that it could still reach.
            if best.metres < _HOPELESS * self._budget:
                best = max(best, self._along(back, estimate, heading), key=_METRES)
        if best.way is nearest and len(nearest):
            self._held = nearest
        return best

    def _reach(self, stop: complex) -> float:
        """How far off to look for a fix: as far as the last one, or all the way at the start."""
        last = self._last
        if len(last.way) and abs(last.stop - stop) < _AIM:
            return max(length_of(last.way) + _AIM, REACHES[1])
        return REACHES[1] if len(self._trail.to_last_fix(stop)) else REACHES[-1]

    def _along(self, way: Array, estimate: Estimate, heading: complex) -> Reserve:
        if not len(way):
            return Reserve(-math.inf, self._budget, estimate.sensor_position, way, overdrawn=True)
        drift, stop, forecast = estimate.drift, complex(way[0]), self._forecast
        assert drift
        braking = legs_along(np.array([estimate.sensor_position, stop]), heading, turns=False)
        onward = legs_along(way, heading, turns=self._turns)
        legs = braking + onward
        ends = np.array([leg.end for leg in legs], complex)
        errors, yaw_std = predict(
            drift, legs, forecast.on_the_way(ends, self._fixes.criterion.depth)
        )
        # The robot's centre may be less sure than its sensor.
        besides = max(SIGMAS * math.sqrt(estimate.covariance.largest) - errors[0], 0.0)
        largest = max(errors) + besides
        # Without its yaw the robot would find no fix, so losing that counts as the budget's end.
        metres = self._budget - max(largest, self._budget * yaw_std / KNOWN_YAW)
        overdrawn = max(errors[: len(braking) + 1]) + besides > self._budget
        length = length_of(way)
        if length < CELL and not forecast.directional:
            return Reserve(metres, self._budget, stop, way, overdrawn=overdrawn)
        aim = next((leg.end for leg in onward if abs(leg.end - stop) > _AIM), complex(way[-1]))
        # With variance = v0 + 2 noise^2 d + (yaw_std d)^2 at the depth d, and a metre to spare.
        sigma = max(largest / SIGMAS, 1e-3)
        swing = min(yaw_std * (length + 1.0) / sigma, 1.0) * yaw_std
        slope = SIGMAS * (swing + drift.position_noise**2 / sigma)
        inward = unit(aim - stop) if length >= CELL else 0j
        return Reserve(metres, self._budget, stop, way, inward, slope, overdrawn)


def _alike(first: Array, second: Array) -> bool:
    if not len(second) or abs(first[-1] - second[-1]) > _AIM:
        return False
    return abs(length_of(first) - length_of(second)) < _AIM
