"""The reserve that one backup path would leave."""

from collections.abc import Sequence

import numpy as np

from icbf_ros.estimation.drift import Drift
from icbf_ros.estimation.estimate import KNOWN_YAW
from icbf_ros.floor.routes import length_of
from icbf_ros.plane import Array, unit
from icbf_ros.safety.budget.fixes import CELL, Criterion
from icbf_ros.safety.budget.prediction import SIGMAS, Leg, legs_along, predict
from icbf_ros.safety.budget.reserve import Reserve
from icbf_ros.safety.history import PathHistory
from icbf_ros.sensing.information import Forecast
from icbf_ros.settings import Settings

AIM = 0.8  # m along a path, at which its direction is taken
# So many metres from the ends of a path, a driver who follows it roughly strays by so many.
_STRAYING = (1.0, 4.0), (0.1, 1.0)
_STALE = 0.97  # of the budget; the rest is for the driving until the next prediction


class PathEvaluator:
    def __init__(
        self, forecast: Forecast, settings: Settings, history: PathHistory | None = None
    ) -> None:
        self._forecast, self._criterion, self._history = forecast, Criterion(settings), history
        self.turns = settings.robot.model != "double_integrator"

    def reserve(
        self, drift: Drift, before: Sequence[Leg], path: Array, heading: complex, error: float = 0.0
    ) -> Reserve:
        """For a robot that drives `before`, stands facing `heading`, and then drives the path.

        `error` is three sigmas of its centre now, which may be less sure than its sensor.
        """
        budget, stop, length = self._criterion.budget, complex(path[0]), length_of(path)
        onward = legs_along(path, heading, turns=self.turns)
        legs = [*before, *onward]
        ends = np.array([leg.end for leg in legs], complex)
        from_the_ends = np.minimum(abs(ends - stop), abs(ends - path[-1]))
        strays = np.interp(from_the_ends, *_STRAYING)
        hessians, motions = self._forecast.on_the_way(ends, strays), None
        if self._history:
            given, motions = self._history.scanned(ends)
            # Where the map's promises fail, what the scans really gave takes their place.
            hessians = hessians + given if self._forecast.failing else hessians
        errors, yaw_std, adrift = predict(drift, legs, hessians, motions)
        besides = max(error - errors[0], 0.0)
        largest = max(errors) + besides
        # Without its yaw the robot would find no fix, so losing that counts as the budget's end.
        metres = budget - max(largest, budget * yaw_std / KNOWN_YAW)
        overdrawn = max(errors[: len(before) + 1]) + besides > _STALE * budget
        if length < CELL and not self._forecast.directional:
            return Reserve(metres, budget, stop, path, overdrawn=overdrawn)
        aim = next((leg.end for leg in onward if abs(leg.end - stop) > AIM), complex(path[-1]))
        inward = unit(aim - stop) if length >= CELL else 0j
        # At the depth d, and a metre more, the variance is about v + 2 noise^2 d + (adrift d)^2.
        sigma = max(largest / SIGMAS, 1e-3)
        swing = min(adrift * (length + 1.0) / sigma, 1.0) * adrift
        slope = SIGMAS * (swing + drift.position_noise**2 / sigma)
        return Reserve(metres, budget, stop, path, inward, slope, overdrawn)
