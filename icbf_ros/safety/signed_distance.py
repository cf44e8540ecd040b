"""The safe set where sight is limited, as a smooth signed distance to its edge.

Shadows make lambda_min jump, so its slope gives no warning of an edge. The distance to the set's
edge does, and is continuous. It is measured over the floor, so a wall is no edge, and is worked out
on a grid, a tile at a time, as the robot nears.
"""

import math
from collections.abc import Hashable
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter

from icbf_ros.barriers.design import Design
from icbf_ros.floor.distances import signed_distances
from icbf_ros.floor.floor import floor_at
from icbf_ros.plane import Array, unit
from icbf_ros.sensing.information import TILE, Forecast, Tile

_HALO = 32  # cells; distances are known up to this
_FINEST = 0.05  # m


class SignedDistance:
    def __init__(self, forecast: Forecast, design: Design, clearance: float) -> None:
        """`clearance` is the nearest that the sensor can come to a wall."""
        self._forecast, self._design, self._clearance = forecast, design, clearance
        self._cell = max(_FINEST, math.sqrt(2 / design.threshold) / 6)
        self.horizon = (_HALO - 3) * self._cell  # the largest distance that it gives
        self._revision = forecast.revision
        self._patches: dict[tuple[int, int], Array] = {}  # for that revision
        self._patch = lru_cache(64)(self._signed_distances)
        self._floor = lru_cache(256)(self._floor_of)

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
        block = self._block(column, row)
        safe = _joined([self._safe(tile, faults) for tile in block])
        cells = signed_distances(safe, _joined([self._floor(tile) for tile in block]), _HALO)
        smooth = gaussian_filter(cells, 1.0, truncate=2) if np.ptp(cells) else cells
        return np.asarray(smooth * self._cell)

    def _floor_of(self, tile: Tile) -> Array:
        floor = floor_at(tile.points, tile.cell, self._forecast.walls, self._clearance)
        return floor.reshape(TILE, TILE)

    def _safe(self, tile: Tile, faults: Hashable) -> Array:
        excess = self._forecast.smallest_in(tile, faults) - self._design.threshold
        return np.asarray(self._design.sign * excess >= 0).reshape(TILE, TILE)

    def _block(self, column: int, row: int) -> list[Tile]:
        sides = (-1, 0, 1)
        return [Tile(column + right, row + up, self._cell) for up in sides for right in sides]


def _joined(tiles: list[Array]) -> Array:
    """The middle one of nine, with its halo."""
    own = slice(TILE - _HALO, 2 * TILE + _HALO)
    return np.block([tiles[:3], tiles[3:6], tiles[6:]])[own, own]
