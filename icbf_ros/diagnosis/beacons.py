"""Naming what is wrong with a beacon: silent, moved, or swapped with another in the survey."""

import math
from itertools import combinations, islice
from typing import NamedTuple

from icbf_ros.estimation.estimator import Estimator
from icbf_ros.estimation.health import BeaconHealth
from icbf_ros.estimation.search import AS_GOOD, search
from icbf_ros.sensing.beacons import Observation
from icbf_ros.settings import Sensor

_ENOUGH = 15  # readings before a beacon is judged
_PAIRS = 15  # tried for a swap, those with a suspect first
_RETRY = 10.0  # s


class BeaconReport(NamedTuple):
    id: str
    problem: str  # empty for a sound beacon
    rate: float  # Hz
    residual: float
    rejected: float  # share


class Diagnosis:
    def __init__(self, estimator: Estimator, sensor: Sensor) -> None:
        self._estimator, self._sensor = estimator, sensor
        self._swap: dict[int, int] = {}
        self._tried = -math.inf

    def reports(self, now: float) -> list[BeaconReport]:
        """One for each beacon that has ever been heard."""
        roster, ids = self._estimator.roster, self._estimator.beacons.ids
        audible = {health.observation.index: health for health in roster.audible(now)}
        suspects = {index for index, health in audible.items() if self._suspect(health)}
        if not suspects:
            self._swap = {}
        elif abs(now - self._tried) > _RETRY:
            self._tried = now
            self._swap = self._find_swap([h.observation for h in audible.values()], suspects)
        reports = []
        for index, health in sorted(roster.known.items()):
            problem = "" if index in audible else "silent"
            if index in self._swap:
                problem = f"its id looks swapped with {ids[self._swap[index]]}"
            elif index in suspects and not self._swap:
                problem = "its readings do not fit: moved, mis-surveyed or obstructed"
            rate = 1 / health.period if health.period and index in audible else 0.0
            reports.append(
                BeaconReport(ids[index], problem, rate, health.residual, health.rejected)
            )
        return reports

    def _suspect(self, health: BeaconHealth) -> bool:
        return health.count >= _ENOUGH and (health.rejected > 0.5 or abs(health.sigmas) > 2.0)

    def _find_swap(self, observations: list[Observation], suspects: set[int]) -> dict[int, int]:
        """The exchange of two beacons that makes all the readings fit, if there is one."""
        observations = sorted(observations, key=lambda o: o.index not in suspects)[:8]

        def cost(given: list[Observation]) -> float:
            fixes = search(given, self._sensor, self._sensor.range_std)
            return fixes[0].cost if fixes else math.inf

        best, found = cost(observations) - AS_GOOD / 2, {}
        for a, b in islice(combinations(observations, 2), _PAIRS):
            others = [o for o in observations if o not in (a, b)]
            swapped = cost([a._replace(beacon=b.beacon), b._replace(beacon=a.beacon), *others])
            if swapped < min(best, 2.0 * len(observations) + AS_GOOD / 2):
                best, found = swapped, {a.index: b.index, b.index: a.index}
        return found
