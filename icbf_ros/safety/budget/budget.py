"""The reserve now: that of the backup path that the driver is taking, or else of the best one."""

import math
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.estimate import Estimate
from icbf_ros.floor.routes import NO_WAY, length_of
from icbf_ros.plane import Array
from icbf_ros.safety.budget.evaluation import AIM, PathEvaluator
from icbf_ros.safety.budget.fixes import CELL, REACHES, Fixes
from icbf_ros.safety.budget.prediction import SIGMAS, legs_along
from icbf_ros.safety.budget.reserve import Reserve
from icbf_ros.safety.history import PathHistory, extended, joined
from icbf_ros.sensing.information import Forecast
from icbf_ros.settings import Settings

_SOONEST, _LATEST = 0.1, 0.4  # s between predictions: at the end of the reserve, and far from it
_AMPLE, _NEAR_MISS, _HOPELESS = 0.25, -0.1, -0.25  # reserves, as shares of the budget
_METRES = attrgetter("metres")


class Course(NamedTuple):
    """All in the map."""

    stop: complex  # where the sensor would come to rest
    heading: complex
    wanted: complex  # the nominal velocity


class Budget:
    def __init__(self, forecast: Forecast, settings: Settings, history: PathHistory) -> None:
        self._forecast, self._history = forecast, history
        self._fixes = Fixes(forecast, settings)
        self._evaluator = PathEvaluator(forecast, settings, history)
        self._budget = self._fixes.criterion.budget
        self._last = self._no_path = Reserve(-math.inf, self._budget, 0j, NO_WAY, overdrawn=True)
        self._predicted = -math.inf
        self._held = NO_WAY  # the last path by the map that was the best, and the stops since

    def reserve(self, estimate: Estimate, now: float, course: Course) -> Reserve:
        """The estimate must have a drift."""
        stop, error = course.stop, SIGMAS * math.sqrt(estimate.covariance.largest)
        if self._keeps_its_fix(estimate, stop):
            return Reserve(self._budget - error, self._budget, stop, np.array([stop]))
        last = self._last
        ample = last.at(stop) > _AMPLE * self._budget and abs(stop - last.stop) < 2 * CELL
        if not 0 <= now - self._predicted < (_LATEST if ample else _SOONEST):
            self._last, self._predicted = self._best(estimate, error, course), now
        return self._last

    def _keeps_its_fix(self, estimate: Estimate, stop: complex) -> bool:
        """Then the error does not grow, and there is nothing to predict.

        A camera may lose its few markers from one frame to the next, but a scan changes gradually.
        """
        fixes = self._fixes
        return (
            self._forecast.mapped
            and (estimate.sector is not None or not self._forecast.directional)
            and estimate.hessian.smallest >= fixes.criterion.threshold
            and fixes.has_fix(stop)
            and fixes.has_fix((estimate.sensor_position + stop) / 2)
        )

    def _best(self, estimate: Estimate, error: float, course: Course) -> Reserve:
        stop, heading, _ = course
        braking = legs_along(np.array([estimate.sensor_position, stop]), heading, turns=False)

        def along(path: Array) -> Reserve:
            if not (len(path) and estimate.drift):
                return self._no_path
            return self._evaluator.reserve(estimate.drift, braking, path, heading, error)

        if not self._forecast.mapped:  # then only the way back is known to lead to a fix
            has_fix = estimate.hessian.smallest >= self._fixes.criterion.threshold
            return along(np.array([stop]) if has_fix else self._history.to_last_fix(stop))
        self._held = extended(self._held, stop)
        # A fix that it has had is surer than one that the map promises, once a promise has failed.
        if self._forecast.failing and self._has_fix(back := self._history.to_last_fix(stop)):
            retreat = along(back)
            if retreat.metres > _NEAR_MISS * self._budget:
                return retreat
        best = nearest = along(self._fixes.way(stop, self._reach(stop)))
        if nearest.metres <= _AMPLE * self._budget:
            found = [nearest, *map(along, self._other_paths(stop, nearest))]
            # A path that it is already on is kept for as long as it has any reserve.
            on_it = self._last.leads_in(course.wanted)
            open_paths = [each for each in found if each.affordable or (on_it and each.metres > 0)]
            wanted = [each for each in open_paths if each.leads_in(course.wanted)]
            best = max(wanted or found, key=_METRES)
        # Sources that have fallen silent may only be hidden here, or be back soon. That is the
        # last hope, and never draws the robot away from a fix that it could still reach.
        if best.metres < _HOPELESS * self._budget:
            best = max(best, along(self._history.to_last_fix(stop)), key=_METRES)
        if best is nearest and len(best.path):
            self._held = best.path
        return best

    def _other_paths(self, stop: complex, nearest: Reserve) -> list[Array]:
        """The opposite path, the one that it had before, and the path history.

        The nearest fix can be the dearer one, or lie behind a wall that the estimate strayed over.
        """
        opposite, paths = self._fixes.straight_on(stop, -nearest.inward), [nearest.path]
        for path in (opposite, joined(stop, self._held), self._history.to_last_fix(stop)):
            if self._has_fix(path) and not any(_alike(path, other) for other in paths):
                paths.append(path)
        return paths[1:]

    def _has_fix(self, path: Array) -> bool:
        """At its end, by the sources that count now."""
        return bool(len(path)) and self._fixes.has_fix(path[-1])

    def _reach(self, stop: complex) -> float:
        """How far off to look for a fix: as far as the last one, or all the way at the start."""
        last = self._last
        if len(last.path) and abs(last.stop - stop) < AIM:
            return max(length_of(last.path) + AIM, REACHES[1])
        return REACHES[1] if len(self._history.to_last_fix(stop)) else REACHES[-1]


def _alike(first: Array, second: Array) -> bool:
    if not len(second) or abs(first[-1] - second[-1]) > AIM:
        return False
    return abs(length_of(first) - length_of(second)) < AIM
