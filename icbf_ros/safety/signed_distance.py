"""The safe set where sight is limited, as a smooth signed distance to its edge.

Shadows make lambda_min jump, so its slope gives no warning of an edge. The distance to the set's
edge does, and is continuous. It is worked out on a grid, a tile at a time, as the robot nears.
"""

import math
from collections.abc import Hashable
from functools import lru_cache

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

from icbf_ros.barriers.design import Design
from icbf_ros.plane import Array, unit
from icbf_ros.sensing.information import TILE, Forecast, Tile

_HALO = 32  # cells; distances are known up to this
_FINEST = 0.05  # m


class SignedDistance:
    def __init__(self, forecast: Forecast, design: Design) -> None:
        self._forecast, self._design = forecast, design
        self._cell = max(_FINEST, math.sqrt(2 / design.threshold) / 6)
        self.horizon = (_HALO - 3) * self._cell  # the largest distance that it gives
        self._revision = forecast.revision
        self._patches: dict[tuple[int, int], Array] = {}  # for that revision
        self._patch = lru_cache(64)(self._signed_distances)

    def distance(self, point: complex) -> tuple[float, complex]:
        """How far the point is inside the set, negative outside, and the direction inward."""
        cells = point / self._cell
        column, row = math.floor(cells.real / TILE), math.floor(cells.imag / TILE)
        x, y = cells.real - column * TILE + _HALO - 0.5, cells.imag - row * TILE + _HALO - 0.5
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
        found, tiles = np.empty(len(points)), cells // TILE
        for column, row in set(map(tuple, tiles.tolist())):
            own = (tiles[:, 0] == column) & (tiles[:, 1] == row)
            x, y = (cells[own] % TILE + _HALO).T
            found[own] = self._around(column, row)[y, x]
        return found

    def _around(self, column: int, row: int) -> Array:
        """The distances on a tile and its halo."""
        if self._revision is not self._forecast.revision or len(self._patches) > 32:
            self._revision, self._patches = self._forecast.revision, {}
        patch = self._patches.get((column, row))
        if patch is None:
            faults = self._forecast.faults_in(self._block(column, row))
            patch = self._patches[column, row] = self._patch(column, row, faults)
        return patch

    def _signed_distances(self, column: int, row: int, faults: Hashable) -> Array:
        tiles = [self._safe(tile, faults) for tile in self._block(column, row)]
        own = slice(TILE - _HALO, 2 * TILE + _HALO)
        safe = np.block([tiles[:3], tiles[3:6], tiles[6:]])[own, own]
        if safe.all() or not safe.any():
            return np.full(safe.shape, _HALO * self._cell * (1 if safe.any() else -1))
        # The edge lies somewhere between two centres, so it is taken to be at the safe one.
        cells = np.where(safe, distance_transform_edt(safe) - 1, -distance_transform_edt(~safe))
        return np.asarray(gaussian_filter(cells.clip(-_HALO, _HALO), 1.0, truncate=2) * self._cell)

    def _safe(self, tile: Tile, faults: Hashable) -> Array:
        excess = self._forecast.smallest_in(tile, faults) - self._design.threshold
        return np.asarray(self._design.sign * excess >= 0).reshape(TILE, TILE)

    def _block(self, column: int, row: int) -> list[Tile]:
        sides = (-1, 0, 1)
        return [Tile(column + right, row + up, self._cell) for up in sides for right in sides]
