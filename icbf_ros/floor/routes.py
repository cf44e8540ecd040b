"""The shortest way over the floor from any place to the nearest of some goals."""

import math
from functools import cached_property

import numpy as np
from scipy.ndimage import binary_erosion

from icbf_ros.floor.distances import AROUND, Walk, nearest_floor, walk
from icbf_ros.plane import Array

NO_WAY: Array = np.empty(0, complex)
_AHEAD = 0.5  # a cosine
_TRIED = 24  # goals


class Routes:
    """On a grid whose row 0 is the lowest y, and whose cell (0, 0) has its corner at `origin`."""

    def __init__(self, floor: Array, goals: Array, origin: complex, cell: float) -> None:
        self._floor, self._goals, self._origin, self._cell = floor, goals, origin, cell
        self._inner = binary_erosion(goals, AROUND, border_value=1)
        rows, columns = np.nonzero(goals & ~self._inner)
        self._rim = columns + 1j * rows

    def way(self, point: complex) -> Array:
        """Its corners, from a point on the grid to the goal; empty if the floor leads to none."""
        row, column = self._cell_of(point)
        if self._goals[row, column]:
            return np.array([point])
        start = complex(column, row)
        nearest = self._rim[[abs(self._rim - start).argmin()] if len(self._rim) else []]
        # Where the nearest as the crow flies is in view, that spares the search.
        return self._through(point, self._in_view(start, nearest) or self._round_walls(row, column))

    def straight_on(self, point: complex, direction: complex) -> Array:
        """A straight way to about the nearest goal that lies roughly in that direction, if any."""
        row, column = self._cell_of(point)
        arms = self._rim - complex(column, row)
        ahead = np.flatnonzero((arms / direction).real > _AHEAD * abs(arms))
        ahead = ahead[abs(arms[ahead]).argsort()]
        ends = self._rim[ahead[:: 1 + len(ahead) // _TRIED]]
        return self._through(point, self._in_view(complex(column, row), ends))

    @property
    def distances(self) -> Array:
        """Of every cell from the nearest goal, in metres; infinite off the floor."""
        return np.where(self._goals, 0.0, self._walked.distances * self._cell)

    def _cell_of(self, point: complex) -> tuple[int, int]:
        """The row and the column of the floor that is nearest to it."""
        place = (point - self._origin) / self._cell
        row, column = int(place.imag), int(place.real)
        if self._floor[row, column]:
            return row, column
        rows, columns = self._nearest_floor
        return int(rows[row, column]), int(columns[row, column])

    def _through(self, point: complex, cells: list[complex]) -> Array:
        centres = self._origin + (np.array(cells) + (0.5 + 0.5j)) * self._cell
        return np.append(point, centres) if cells else NO_WAY

    def _in_view(self, start: complex, ends: Array) -> list[complex]:
        """The first of those cells to which the straight line is all floor, if there is one."""
        if not len(ends):
            return []
        count = 2 * math.ceil(abs(ends[-1] - start))
        lines = start + (0.5 + 0.5j) + (ends - start)[:, None] * (np.arange(count) / count)
        clear = self._floor[lines.imag.astype(int), lines.real.astype(int)].all(axis=1)
        return list(ends[clear][:1].tolist())

    def _round_walls(self, row: int, column: int) -> list[complex]:
        width, onward, cells = self._floor.shape[1], self._walked.onward.item, []
        index = row * width + column
        while (index := onward(index)) >= 0:
            cells.append(complex(index % width, index // width))
        return cells

    @cached_property
    def _walked(self) -> Walk:
        return walk(self._floor & ~self._inner, self._goals & ~self._inner)

    @cached_property
    def _nearest_floor(self) -> tuple[Array, Array]:
        return nearest_floor(self._floor)


def length_of(way: Array) -> float:
    return float(abs(way[1:] - way[:-1]).sum())


def evenly(way: Array, spacing: float, most: int) -> list[complex]:
    """Up to `most` points at equal steps along a way, without its start. The last is its end."""
    along = np.append(0.0, abs(way[1:] - way[:-1]).cumsum())
    count = min(math.ceil(along[-1] / spacing), most)
    return list(np.interp(along[-1] / max(count, 1) * np.arange(1, count + 1), along, way).tolist())
