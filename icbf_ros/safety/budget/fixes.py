"""The places with a fix, by the sources that count now, and the way to the nearest."""

import math
from collections.abc import Hashable
from functools import lru_cache

import numpy as np

from icbf_ros.floor.distances import shrunk
from icbf_ros.floor.floor import floor_at
from icbf_ros.floor.routes import NO_WAY, Routes, length_of
from icbf_ros.plane import Array
from icbf_ros.safety.budget.prediction import SIGMAS
from icbf_ros.sensing.information import TILE, Forecast, Tile
from icbf_ros.settings import Settings

CELL = 0.2  # m
REACHES = 3.2, 12.8, 38.4  # m; a way is looked for in ever larger squares
_AT_ONCE, _KEPT = 1, 60  # tiles
_GOOD = 0.8  # of the budget; a fix with a larger error would leave no reserve

Block = tuple[tuple[Tile, ...], ...]  # rows of tiles, from the lowest


class Criterion:
    """What a fix is under a budget."""

    def __init__(self, settings: Settings) -> None:
        barrier = settings.barrier
        assert barrier.max_error
        self.budget, sigma = barrier.max_error, barrier.max_error / SIGMAS
        self.threshold = max(barrier.threshold, 2 / (_GOOD * sigma) ** 2)
        # A robot that arrives is not where it thinks, so a way ends well inside a place with a fix.
        self.depth = max(sigma, CELL)

    def routes(self, fix: Array, floor: Array, origin: complex, cell: float) -> Routes:
        return Routes(floor, shrunk(fix, floor, round(self.depth / cell)), origin, cell)


class Fixes:
    def __init__(self, forecast: Forecast, settings: Settings) -> None:
        self.criterion = Criterion(settings)
        self._forecast, self._clearance = forecast, settings.sensor_clearance
        self._revision = forecast.revision
        self._faults: dict[Block, Hashable] = {}  # for that revision
        self._ready: set[Tile] = set()
        self._fix = lru_cache(256)(self._fix_in)
        self._floor = lru_cache(256)(self._floor_in)
        self._routes = lru_cache(8)(self._routes_in)

    def has_fix(self, point: complex) -> bool:
        column, x = divmod(math.floor(point.real / CELL), TILE)
        row, y = divmod(math.floor(point.imag / CELL), TILE)
        tile = Tile(column, row, CELL)
        return bool(self._fix(tile, self._faults_in(((tile,),)))[y, x])

    def way(self, point: complex, reach: float) -> Array:
        """To the nearest fix. One that is further off than `reach` may be missed.

        So may one beyond the smallest square, for the few calls that it takes to prepare a larger.
        """
        for half in REACHES:
            block = _block_around(point, half)
            if half > REACHES[0] and not self._prepared(block):
                break
            way = self._routes(block, self._faults_in(block)).way(point)
            if half >= reach or (len(way) and length_of(way) <= half):
                break
        return way

    def straight_on(self, point: complex, direction: complex) -> Array:
        """To a fix that is in view in about that direction, though another may be nearer."""
        block = _block_around(point, REACHES[1])
        if not (direction and self._prepared(block)):
            return NO_WAY
        return self._routes(block, self._faults_in(block)).straight_on(point, direction)

    def _prepared(self, block: Block) -> bool:
        """A tile takes milliseconds at first, so a whole block at once would hold up a command."""
        tiles = {tile for row in block for tile in row}
        missing = sorted(tiles - self._ready)
        if [tile for tile in missing if not self._forecast.ready(tile)]:
            return False
        for tile in missing[:_AT_ONCE]:
            self._fix(tile, self._faults_in(((tile,),)))
            self._floor(tile)
        self._ready = (self._ready if len(self._ready) < _KEPT else self._ready & tiles).union(
            missing[:_AT_ONCE]
        )
        return len(missing) <= _AT_ONCE

    def _faults_in(self, block: Block) -> Hashable:
        if self._revision is not self._forecast.revision or len(self._faults) > 64:
            self._revision, self._faults = self._forecast.revision, {}
        if block not in self._faults:
            self._faults[block] = self._forecast.faults_in([tile for row in block for tile in row])
        return self._faults[block]

    def _fix_in(self, tile: Tile, faults: Hashable) -> Array:
        values = self._forecast.smallest_in(tile, faults)
        return np.asarray(values >= self.criterion.threshold).reshape(TILE, TILE)

    def _floor_in(self, tile: Tile) -> Array:
        return floor_at(tile.points, CELL, self._forecast.walls, self._clearance).reshape(
            TILE, TILE
        )

    def _routes_in(self, block: Block, faults: Hashable) -> Routes:
        fix = np.block([[self._fix(tile, faults) for tile in row] for row in block])
        floor = np.block([[self._floor(tile) for tile in row] for row in block])
        corner = complex(block[0][0].column, block[0][0].row) * TILE * CELL
        return self.criterion.routes(fix, floor, corner, CELL)


def _block_around(point: complex, half: float) -> Block:
    def indices(middle: float) -> range:
        low, high = (math.floor((middle + side) / (TILE * CELL)) for side in (-half, half))
        return range(low, high + 1)

    columns = indices(point.real)
    return tuple(
        tuple(Tile(column, row, CELL) for column in columns) for row in indices(point.imag)
    )
