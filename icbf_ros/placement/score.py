"""How well a changing set of beacons covers some points, kept up to date a beacon at a time."""

from collections.abc import Sequence

import numpy as np

from icbf_ros.placement.candidates import Candidates, reach_of, terms_of
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons.hessian import EigenvalueField
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.settings import Sensor, Settings

_STRONGEST = 6  # of the existing beacons at a point, whose failure is considered
_AT_ONCE = 64  # beacons


class Score:
    """`levels` is lambda_min over the threshold at each point; with `spare`, after a failure."""

    def __init__(
        self,
        points: Array,
        existing: BeaconMap,
        candidates: Candidates,
        settings: Settings,
        *,
        spare: bool,
        lidar_map: LidarMap | None = None,
    ) -> None:
        self.points, self._candidates, self._spare = points, candidates, spare
        self._threshold, self._reach = settings.barrier.threshold, reach_of(settings.sensor)
        # A row of `_terms` for each beacon that may fail: the existing ones, and then `chosen`.
        self._sums, self._terms = _existing_terms(points, existing, settings)
        for total, scanned in zip(
            self._sums, lidar_map.hessians(points) if lidar_map else (), strict=False
        ):
            total += scanned
        self._fixed, self._existing = len(self._terms[0]), [total.copy() for total in self._sums]
        self.chosen: list[int] = []
        self.levels = np.zeros(len(points))
        self.work = 0  # terms computed, as a measure of time that is the same on every machine
        self._update(np.arange(len(points)))

    def add(self, candidate: int) -> None:
        row = self._fixed + len(self.chosen)
        if row == len(self._terms[0]):
            self._terms = [np.pad(term, ((0, 1 + row // 2), (0, 0))) for term in self._terms]
        where = np.flatnonzero(
            abs(self.points - self._candidates.positions[candidate]) < self._reach
        )
        new = self._candidates.terms(np.array([candidate]), where)
        for total, term, own in zip(self._sums, self._terms, new, strict=True):
            term[row, where] = own[0]
            total += term[row]
        self.chosen.append(candidate)
        self._update(where)

    def remove(self, place: int) -> int:
        """Take out `chosen[place]` and return it. The last one takes its place."""
        row, last = self._fixed + place, self._fixed + len(self.chosen) - 1
        where, candidate = np.flatnonzero(self._terms[0][row]), self.chosen[place]
        for total, term in zip(self._sums, self._terms, strict=True):
            total -= term[row]
            term[row] = term[last]
            term[last] = 0
        self.chosen[place] = self.chosen[-1]
        self.chosen.pop()
        self._update(where)
        return candidate

    def set(self, chosen: Sequence[int]) -> None:
        for place in reversed(range(len(self.chosen))):
            if self.chosen[place] not in chosen:
                self.remove(place)
        for candidate in sorted({*chosen} - {*self.chosen}):
            self.add(candidate)

    def shortfalls(self, options: Array, where: Array, level: float) -> Array:
        """How far each point (columns) would be from that level, with each option (rows) added."""
        new, cases = self._candidates.terms(options, where), self._cases(where)
        self.work += len(options) * len(where) * (1 + len(cases))
        wanted = level * self._threshold
        added = [[total + term for total, term in zip(c, new, strict=True)] for c in cases]
        return np.asarray(sum(_shortfall(sums, wanted) for sums in added))

    def shortfall_alone(self, layout: Array, where: Array) -> float:
        """The sum over some points, with those candidates in place of all that are chosen."""
        new = self._candidates.terms(layout, where)
        self.work += len(layout) * len(where) * (2 if self._spare else 1)
        sums = [
            total[where] + own.sum(axis=0, keepdims=True) - (own if self._spare else 0)
            for total, own in zip(self._existing, new, strict=True)
        ]
        return float(_shortfall(sums, self._threshold).max(axis=0).sum())

    def _cases(self, where: Array) -> list[list[Array]]:
        """The sums at some points; with `spare`, without each of the two most missed there."""
        sums = [total[where] for total in self._sums]
        if not self._spare:
            return [sums]
        less = self._less_one(where)
        order = (_smallest(less) + 1e-6 * less[0]).argsort(axis=0)[:2]
        return [[each[rows, np.arange(len(where))] for each in less] for rows in order]

    def _less_one(self, where: Array) -> list[Array]:
        """The sums at some points (columns) without each beacon that is heard there (rows)."""
        used = self._terms[0][: self._fixed + len(self.chosen)]
        rows = np.union1d(np.flatnonzero(used[:, where].any(axis=1)), [0]).astype(int)
        self.work += len(rows) * len(where)
        return [
            total[where] - term[rows[:, None], where]
            for total, term in zip(self._sums, self._terms, strict=True)
        ]

    def _update(self, where: Array) -> None:
        self.work += 2 * len(where) + len(self.points) // 4
        if self._spare:
            smallest = _smallest(self._less_one(where)).min(axis=0)
        else:
            smallest = _smallest([total[where] for total in self._sums])
        self.levels[where] = smallest / self._threshold


def eigenvalues(
    points: Array,
    beacons: BeaconMap,
    sensor: Sensor,
    lidar_map: LidarMap | None = None,
    *,
    spare: bool = False,
) -> Array:
    """lambda_min by the site's own model; with `spare`, after the failure that costs most."""
    sums = [term.sum(axis=0) for term in terms_of(EigenvalueField((), sensor), points)]
    for total, scanned in zip(sums, lidar_map.hessians(points) if lidar_map else (), strict=False):
        total += scanned
    shares = []
    for index, beacon in enumerate(beacons.beacons):
        where = np.flatnonzero(abs(points - beacon.position) < beacons.sight.reach)
        if view := beacons.sight.view([index]):
            where = where[view(points[where])[0]]
        terms = [term[0] for term in terms_of(EigenvalueField([beacon], sensor), points[where])]
        for total, term in zip(sums, terms, strict=True):
            total[where] += term
        shares += [(where, terms)] * spare
    values = _smallest(sums)
    for where, terms in shares:
        less = [total[where] - term for total, term in zip(sums, terms, strict=True)]
        values[where] = np.minimum(values[where], _smallest(less))
    return values


def _smallest(sums: Sequence[Array]) -> Array:
    if len(sums) == 4:  # what rounding leaves of no bearing at all must not be divided by
        sums = [*sums[:3], np.maximum(sums[3], 1e-6)]
    return EigenvalueField.smallest(sums)


def _shortfall(sums: Sequence[Array], wanted: float) -> Array:
    """0 where covered. The first beacon at a point leaves lambda_min at 0, so the trace counts."""
    level = (_smallest(sums) / wanted).clip(0, 1)
    return np.asarray((level < 1) * (1.5 - level - 0.3 * np.minimum(sums[0] / wanted / 2, 1)))


def _existing_terms(
    points: Array, beacons: BeaconMap, settings: Settings
) -> tuple[list[Array], list[Array]]:
    """Their sums, and the terms of the strongest few at each point."""
    sensor, middle = settings.sensor, complex(points.mean())
    reach = abs(points - middle).max() + reach_of(sensor)
    near = [i for i, beacon in enumerate(beacons.beacons) if abs(beacon.position - middle) < reach]
    sums = [term.sum(axis=0) for term in terms_of(EigenvalueField((), sensor), points)]
    kept = [np.zeros_like(total)[None] for total in sums]
    for start in range(0, len(near), _AT_ONCE):
        terms = terms_of(
            EigenvalueField.of(beacons, sensor, near[start : start + _AT_ONCE]), points
        )
        sums = [total + term.sum(axis=0) for total, term in zip(sums, terms, strict=True)]
        kept = [np.concatenate(pair) for pair in zip(kept, terms, strict=True)]
        strongest = kept[0].argsort(axis=0)[-_STRONGEST:]
        kept = [np.take_along_axis(term, strongest, axis=0) for term in kept]
    return sums, kept
