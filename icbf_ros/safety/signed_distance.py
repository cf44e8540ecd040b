"""The safe set where sight is limited, as a smooth signed distance to its edge.

Shadows make lambda_min jump, so its slope gives no warning of an edge. The distance to the set's
edge does, and is continuous. It is worked out on a grid, a tile at a time, as the robot nears.
"""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

from icbf_ros.barriers.design import Design
from icbf_ros.plane import Array, unit
from icbf_ros.sensing.beacons.hessian import EigenvalueField
from icbf_ros.sensing.beacons.model import Beacon, BeaconMap
from icbf_ros.settings import Sensor

_TILE, _HALO = 64, 32  # cells; distances are known up to the halo's width
_FINEST = 0.05  # m
_AT_ONCE = 16  # beacons
_CENTRES = ((np.arange(_TILE) + 0.5) + 1j * (np.arange(_TILE)[:, None] + 0.5)).ravel()

_Changes = frozenset[tuple[int, Beacon | None]]


class SignedDistance:
    def __init__(self, beacons: BeaconMap, sensor: Sensor, design: Design) -> None:
        self._map, self._sensor, self._design = beacons, sensor, design
        self._positions = np.array([beacon.position for beacon in beacons.beacons])
        self._cell = max(_FINEST, math.sqrt(2 / design.threshold) / 6)
        self.horizon = (_HALO - 3) * self._cell  # the largest distance that it gives
        self._given: Mapping[int, Beacon | None] = {}
        self._changes: _Changes = frozenset()
        self._patches: dict[tuple[int, int], Array] = {}  # for the present changes
        self._mapped = lru_cache(64)(self._sum_mapped)
        self._share = lru_cache(128)(self._one_share)
        self._patch = lru_cache(64)(self._signed_distances)

    def count(self, changes: Mapping[int, Beacon | None]) -> None:
        """Count these beacons as given, or not at all, and the others as mapped."""
        if changes is not self._given:
            self._given, self._changes, self._patches = changes, frozenset(changes.items()), {}

    def distance(self, point: complex) -> tuple[float, complex]:
        """How far the point is inside the set, negative outside, and the direction inward."""
        cells = point / self._cell
        column, row = math.floor(cells.real / _TILE), math.floor(cells.imag / _TILE)
        x, y = cells.real - column * _TILE + _HALO - 0.5, cells.imag - row * _TILE + _HALO - 0.5
        left, low = int(x), int(y)
        (a, b), (c, d) = self._around(column, row)[low : low + 2, left : left + 2].tolist()
        x, y = x - left, y - low
        slope = complex((b - a) * (1 - y) + (d - c) * y, (c - a) * (1 - x) + (d - b) * x)
        distance = (a + (b - a) * x) * (1 - y) + (c + (d - c) * x) * y
        known = abs(distance) < self.horizon
        return (distance, unit(slope)) if known else (math.copysign(self.horizon, distance), 0j)

    def way_in(self, point: complex, radius: float) -> complex:
        """The direction inward for a sensor that may be anywhere within that radius."""
        across = sum(self.distance(point + radius * side)[0] * side for side in (1, 1j, -1, -1j))
        return unit(across) if abs(across) > radius / 2 else self.distance(point)[1]

    def distances(self, points: Array) -> Array:
        """At the nearest cell's centre."""
        cells = np.floor(points.view(float) / self._cell).astype(int).reshape(-1, 2)
        found, tiles = np.empty(len(points)), cells // _TILE
        for column, row in set(map(tuple, tiles.tolist())):
            own = (tiles[:, 0] == column) & (tiles[:, 1] == row)
            x, y = (cells[own] % _TILE + _HALO).T
            found[own] = self._around(column, row)[y, x]
        return found

    def _around(self, column: int, row: int) -> Array:
        patch = self._patches.get((column, row))
        if patch is None:
            if len(self._patches) > 32:
                self._patches = {}
            seen = set().union(*(self._mapped(*tile)[0] for tile in _block(column, row)))
            relevant = frozenset(change for change in self._changes if change[0] in seen)
            patch = self._patches[column, row] = self._patch(column, row, relevant)
        return patch

    def _signed_distances(self, column: int, row: int, changes: _Changes) -> Array:
        tiles = [self._safe(*tile, changes) for tile in _block(column, row)]
        own = slice(_TILE - _HALO, 2 * _TILE + _HALO)
        safe = np.block([tiles[:3], tiles[3:6], tiles[6:]])[own, own]
        if safe.all() or not safe.any():
            return np.full(safe.shape, _HALO * self._cell * (1 if safe.any() else -1))
        # The edge lies somewhere between two centres, so it is taken to be at the safe one.
        cells = np.where(safe, distance_transform_edt(safe) - 1, -distance_transform_edt(~safe))
        return np.asarray(gaussian_filter(cells.clip(-_HALO, _HALO), 1.0, truncate=2) * self._cell)

    def _safe(self, column: int, row: int, changes: _Changes) -> Array:
        seen, sums = self._mapped(column, row)
        for index, beacon in changes:
            if index in seen:
                lost = self._share(column, row, index, self._map.beacons[index])
                sums = [total - share for total, share in zip(sums, lost, strict=True)]
            if index in seen and beacon:
                kept = self._share(column, row, index, beacon)
                sums = [total + share for total, share in zip(sums, kept, strict=True)]
        if len(sums) == 4:  # what rounding leaves of no bearing at all must not be divided by
            sums = [*sums[:3], np.maximum(sums[3], 1e-6)]
        smallest = EigenvalueField.smallest(sums)
        return np.asarray(self._design.sign * (smallest - self._design.threshold) >= 0).reshape(
            _TILE, _TILE
        )

    def _sum_mapped(self, column: int, row: int) -> tuple[frozenset[int], list[Array]]:
        """The beacons that see some of a tile, and the sums of their terms in each of its cells."""
        points, sight = self._points(column, row), self._map.sight
        middle, radius = complex(points.mean()), _TILE * self._cell * math.sqrt(0.5)
        near = np.flatnonzero(abs(self._positions - middle) < sight.reach + radius).tolist()
        seen = [index for index in near if sight.may_see(index, middle, radius)]
        sums = [term.sum(axis=0) for term in EigenvalueField((), self._sensor).terms(points)]
        for start in range(0, len(seen), _AT_ONCE):
            terms = EigenvalueField.of(
                self._map, self._sensor, seen[start : start + _AT_ONCE]
            ).terms(points)
            sums = [total + term.sum(axis=0) for total, term in zip(sums, terms, strict=True)]
        return frozenset(seen), sums

    def _one_share(self, column: int, row: int, index: int, beacon: Beacon) -> list[Array]:
        field = EigenvalueField([beacon], self._sensor, self._map.sight.view([index]))
        return [term[0] for term in field.terms(self._points(column, row))]

    def _points(self, column: int, row: int) -> Array:
        return np.asarray((_CENTRES + _TILE * complex(column, row)) * self._cell)


def _block(column: int, row: int) -> list[tuple[int, int]]:
    return [(column + right, row + up) for up in (-1, 0, 1) for right in (-1, 0, 1)]
