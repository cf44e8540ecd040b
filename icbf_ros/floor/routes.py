"""The shortest way over the floor from any place to the nearest of some goals."""

import math
from functools import cached_property

import numpy as np
from scipy.ndimage import binary_erosion

from icbf_ros.floor.distances import AROUND, Walk, nearest_floor, walk
from icbf_ros.plane import Array

NO_WAY: Array = np.empty(0, complex)


class Routes:
    """On a grid whose row 0 is the lowest y, and whose cell (0, 0) has its corner at `origin`."""

    def __init__(self, floor: Array, goals: Array, origin: complex, cell: float) -> None:
        self._floor, self._goals, self._origin, self._cell = floor, goals, origin, cell
        self._inner = binary_erosion(goals, AROUND, border_value=1)
        rows, columns = np.nonzero(goals & ~self._inner)
        self._rim = columns + 1j * rows

    def way(self, point: complex) -> Array:
        """Its corners, from a point on the grid to the goal; empty if the floor leads to none."""
        place = (point - self._origin) / self._cell
        row, column = int(place.imag), int(place.real)
        if not self._floor[row, column]:
            row, column = (int(indices[row, column]) for indices in self._nearest_floor)
        if self._goals[row, column]:
            return np.array([point])
        cells = self._straight(complex(column, row)) or self._round_walls(row, column)
        if not cells:
            return NO_WAY
        return np.append(point, self._origin + (np.array(cells) + (0.5 + 0.5j)) * self._cell)

    @property
    def distances(self) -> Array:
        """Of every cell from the nearest goal, in metres; infinite off the floor."""
        return np.where(self._goals, 0.0, self._walked.distances * self._cell)

    def _straight(self, start: complex) -> list[complex]:
        """To the nearest goal as the crow flies, if that is all floor. It spares the search."""
        if not len(self._rim):
            return []
        end = complex(self._rim[abs(self._rim - start).argmin()])
        count = 2 * math.ceil(abs(end - start))
        line = start + (0.5 + 0.5j) + (end - start) / count * np.arange(count)
        return [end] if self._floor[line.imag.astype(int), line.real.astype(int)].all() else []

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
