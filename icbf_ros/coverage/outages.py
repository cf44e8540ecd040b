"""The beacons that a planner should do without. It changes its mind less often than the filter."""

import dataclasses

from icbf_ros.estimation.estimate import Estimate
from icbf_ros.sensing.beacons.forecast import BeaconForecast
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.settings import Settings

_LASTING = 2.0  # s for which a beacon must be missed, or heard again; a dropout is shorter
_REMEMBERED = 600.0  # s after the filter has given one that is out of earshot another chance


class Outages:
    def __init__(self, beacons: BeaconMap, settings: Settings) -> None:
        # Under a budget, the forecast notes who is missed even where nothing limits sight.
        barrier = dataclasses.replace(settings.barrier, max_error=settings.barrier.max_error or 1.0)
        self._forecast = BeaconForecast(beacons, dataclasses.replace(settings, barrier=barrier))
        self._beacons = beacons.beacons
        self._missed: dict[int, float] = {}  # when each of the dead last was
        self._changing: dict[int, float] = {}  # since when each has seemed to be otherwise

    @property
    def dead(self) -> frozenset[int]:
        """By their indices."""
        return frozenset(self._missed)

    def update(self, estimate: Estimate) -> None:
        """The estimate must be sure."""
        self._forecast.update(estimate)
        now, places = estimate.time, {beacon.place for beacon in estimate.heard}
        missed = {index for index, left in self._forecast.changes.items() if left is None}
        revived = {index for index in self._missed if self._beacons[index].place in places}
        changing = (missed - self._missed.keys()) | revived
        self._changing = {index: min(self._changing.get(index, now), now) for index in changing}
        changed = {index for index, since in self._changing.items() if now - since >= _LASTING}
        self._changing = {i: since for i, since in self._changing.items() if i not in changed}
        last = {
            index: now if index in missed else self._missed.get(index, now)
            for index in self._missed.keys() ^ changed
        }
        self._missed = {index: time for index, time in last.items() if now - time < _REMEMBERED}
