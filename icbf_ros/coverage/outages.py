"""The beacons that a planner should do without. It changes its mind less often than the filter."""

import dataclasses
import math

from icbf_ros.estimation.estimate import Estimate
from icbf_ros.sensing.beacons.forecast import BeaconForecast
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.settings import Settings

_LASTING = 3.0  # s for which a beacon must be missed in sight, or heard again; a dropout is shorter
_REMEMBERED = 600.0  # s after the filter has given one that is out of earshot another chance
_LONGEST_STEP = 0.5  # s


class Outages:
    def __init__(self, beacons: BeaconMap, settings: Settings) -> None:
        # Under a budget, the forecast notes who is missed even where nothing limits sight.
        barrier = dataclasses.replace(settings.barrier, max_error=settings.barrier.max_error or 1.0)
        self._forecast = BeaconForecast(beacons, dataclasses.replace(settings, barrier=barrier))
        self._map, self._time = beacons, math.inf
        self._dead: dict[int, float] = {}  # when each was last missed
        self._otherwise: dict[int, float] = {}  # for how long each has seemed to have changed

    @property
    def dead(self) -> frozenset[int]:
        """By their indices."""
        return frozenset(self._dead)

    def update(self, estimate: Estimate) -> None:
        """The estimate must be sure."""
        self._forecast.update(estimate)
        now, places = estimate.time, {beacon.place for beacon in estimate.heard}
        elapsed, self._time = max(0.0, min(now - self._time, _LONGEST_STEP)), now
        missed = {index for index, left in self._forecast.changes.items() if left is None}
        revived = {index for index in self._dead if self._map.beacons[index].place in places}
        self._otherwise = {
            index: self._otherwise.get(index, 0.0)
            + elapsed * (index in revived or self._map.sight.sees(index, estimate.sensor_position))
            for index in (missed - self._dead.keys()) | revived
        }
        changed = {index for index, seconds in self._otherwise.items() if seconds >= _LASTING}
        for index in changed:
            del self._otherwise[index]
        last = {
            index: now if index in missed else self._dead[index]
            for index in self._dead.keys() ^ changed
        }
        self._dead = {index: time for index, time in last.items() if now - time < _REMEMBERED}
