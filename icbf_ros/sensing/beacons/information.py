"""The information of a fixed set of beacons, and of a site's beacons on tiles of a grid."""

import math
from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np

from icbf_ros.plane import Array, Symmetric
from icbf_ros.sensing.beacons.hessian import EigenvalueField, hessian_at, hessian_jets, least_within
from icbf_ros.sensing.beacons.model import Beacon, BeaconMap
from icbf_ros.sensing.information import Jet, SingularSpot, Tile
from icbf_ros.settings import Sensor, Settings

_AT_ONCE = 16  # beacons
_SPARE = 0.1  # m added to a disc, so that its bound serves the next few steps too

# The beacons that count for less than mapped: each index with what is left of it, if anything.
Faults = frozenset[tuple[int, Beacon | None]]


class BeaconInformation:
    """The `Information` of beacons that are all in sight."""

    def __init__(self, beacons: tuple[Beacon, ...], settings: Settings) -> None:
        self.beacons = beacons
        self.known: tuple[complex, Symmetric] | None = None  # H at one point, to spare the sum
        self._sensor, self._keep_out = settings.sensor, settings.barrier.keep_out
        self._spots: dict[Beacon, SingularSpot] = {}
        # A range from high above has no singular spot.
        self._singular = [b for b in beacons if b.sighted or abs(b.rise) < self._keep_out]
        self._disc = 0j, -1.0, 0.0  # the last: its centre, its radius and its bound

    def hessian(self, point: complex) -> Symmetric:
        if self.known and self.known[0] == point:
            return self.known[1]
        return hessian_at(point, self.beacons, self._sensor)

    def jets(self, point: complex) -> tuple[Jet, Jet]:
        return hessian_jets(point, self.beacons, self._sensor)

    def smallest(self, points: Array) -> Array:
        return self._field(points)

    def least_within(self, point: complex, radius: float) -> float:
        centre, known, _ = self._disc
        if abs(point - centre) + radius > known:
            radius += _SPARE
            self._disc = point, radius, least_within(point, radius, self.beacons, self._sensor)
        return self._disc[2]

    def spots(self, point: complex, distance: float) -> list[SingularSpot]:
        distance += self._keep_out
        close = [beacon for beacon in self._singular if abs(beacon.position - point) < distance]
        for beacon in close:
            if beacon not in self._spots:
                self._spots[beacon] = self._spot(beacon)
        return [self._spots[beacon] for beacon in close]

    def ripples(self, point: complex, distance: float) -> bool:
        return any(abs(beacon.position - point) < distance for beacon in self.beacons)

    @cached_property
    def _field(self) -> EigenvalueField:
        return EigenvalueField(self.beacons, self._sensor)

    def _spot(self, beacon: Beacon) -> SingularSpot:
        square = self._keep_out**2 - (0.0 if beacon.sighted else beacon.rise**2)
        others = [other for other in self.beacons if other.position != beacon.position]
        without = hessian_at(beacon.position, others, self._sensor).smallest
        return SingularSpot(beacon.position, math.sqrt(square), without)


class BeaconTiles:
    """Each tile's sums over all beacons are kept, and a faulty beacon's share is taken off."""

    def __init__(self, beacons: BeaconMap, sensor: Sensor) -> None:
        self._map, self._sensor = beacons, sensor
        self._positions = np.array([beacon.position for beacon in beacons.beacons])
        self._mapped = lru_cache(64)(self._sum_mapped)
        self._share = lru_cache(128)(self._one_share)

    def seeing(self, tiles: Iterable[Tile]) -> set[int]:
        """The beacons that may see some of those tiles."""
        return set().union(*(self._mapped(tile)[0] for tile in tiles))

    def hessians(self, tile: Tile, faults: Faults) -> Symmetric:
        seen, sums = self._mapped(tile)
        for index, left in faults:
            if index in seen:
                lost = self._share(tile, index, self._map.beacons[index])
                sums = [total - share for total, share in zip(sums, lost, strict=True)]
            if index in seen and left:
                kept = self._share(tile, index, left)
                sums = [total + share for total, share in zip(sums, kept, strict=True)]
        if len(sums) == 4:  # what rounding leaves of no bearing at all must not be divided by
            sums = [*sums[:3], np.maximum(sums[3], 1e-6)]
        return EigenvalueField.hessians(sums)

    def _sum_mapped(self, tile: Tile) -> tuple[frozenset[int], list[Array]]:
        """The beacons that see some of a tile, and the sums of their terms in each of its cells."""
        points, sight = tile.points, self._map.sight
        middle = complex(points.mean())
        near = np.flatnonzero(abs(self._positions - middle) < sight.reach + tile.radius).tolist()
        seen = [index for index in near if sight.may_see(index, middle, tile.radius)]
        sums = [term.sum(axis=0) for term in EigenvalueField((), self._sensor).terms(points)]
        for start in range(0, len(seen), _AT_ONCE):
            field = EigenvalueField.of(self._map, self._sensor, seen[start : start + _AT_ONCE])
            terms = field.terms(points)
            sums = [total + term.sum(axis=0) for total, term in zip(sums, terms, strict=True)]
        return frozenset(seen), sums

    def _one_share(self, tile: Tile, index: int, beacon: Beacon) -> list[Array]:
        field = EigenvalueField([beacon], self._sensor, self._map.sight.view([index]))
        return [term[0] for term in field.terms(tile.points)]
