"""The part of a rectangle that a robot can drive on."""

import cmath
import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt, label

from icbf_ros.coverage.safe_set import Grid
from icbf_ros.floor.walls import Walls
from icbf_ros.plane import Array

_CELLS = 40_000
_ROOM = 4.0  # m; a closed space that is narrower is the inside of a shelf or a machine
_INSETS = (0.0, 0.12, 0.25, 0.37, 0.5, 0.7)  # of the spacing
AROUND = np.array([1, 1 + 1j, 1j, -1 + 1j, -1, -1 - 1j, -1j, 1 - 1j])


class Area(NamedTuple):
    low: complex
    high: complex

    @property
    def size(self) -> complex:
        return self.high - self.low

    @property
    def square_metres(self) -> float:
        return self.size.real * self.size.imag

    def grown(self, by: float) -> "Area":
        return Area(self.low - by * (1 + 1j), self.high + by * (1 + 1j))

    def depth(self, points: Array) -> Array:
        """How far inside each point is from the nearest side; negative outside."""
        near, far = points - self.low, self.high - points
        return np.asarray(np.min([near.real, near.imag, far.real, far.imag], axis=0))

    def lattice(self, spacing: float) -> Array:
        """Evenly spaced points, with some on every side and corner."""
        x = np.linspace(self.low.real, self.high.real, 2 + int(self.size.real / spacing))
        y = np.linspace(self.low.imag, self.high.imag, 2 + int(self.size.imag / spacing))
        return np.asarray(x + 1j * y[:, None]).ravel()

    def grids(self, number: int) -> Iterator[Array]:
        """Ways to set out so many points in rows and columns, more or less far from the sides."""

        def line(length: float, count: int, inset: float) -> Array:
            if count == 1:
                return np.array([min(inset, 0.5) * length])
            return np.asarray((np.arange(count) + inset) * length / (count - 1 + 2 * inset))

        for columns in (each for each in range(1, number + 1) if number % each == 0):
            for across, up in product(_INSETS, repeat=2):
                x = line(self.size.real, columns, across)
                y = line(self.size.imag, number // columns, up)
                yield (self.low + x + 1j * y[:, None]).ravel()


class Floor:
    """An area without its walls, and without the pockets that they close off from the rest.

    `starts` are places where the robot is known to be, which are never in such a pocket.
    """

    def __init__(self, area: Area, walls: Walls | None, starts: tuple[complex, ...] = ()) -> None:
        self.area, self.walls = area, walls
        size, cell = area.size, math.sqrt(area.square_metres / _CELLS)
        rows, columns = (max(round(side / cell), 1) for side in (size.imag, size.real))
        origin = area.low + (size - cell * complex(columns, rows)) / 2
        self.grid = Grid(origin, cell, (rows, columns))
        self.pockets = 0.0  # m^2
        if walls:
            # Cells that meet only at a corner are not joined, so a thin diagonal wall closes.
            self._spaces = label(np.pad(~walls.occupied, 1, constant_values=True))[0]
            self._kept = self._drivable(walls, starts)
        self.cells = self.holds(self.grid.centres)

    @property
    def square_metres(self) -> float:
        return float(self.cells.mean()) * self.area.square_metres

    def holds(self, points: Array) -> Array:
        """Whether each point is in a drivable space, and at least a cell of the map from a wall."""
        walls = self.walls
        if not walls:
            return np.ones(points.shape, bool)
        steps = AROUND * cmath.rect(walls.resolution, walls.yaw)
        touching = np.any([walls.solid(points + step) for step in steps], axis=0)
        return np.asarray(np.isin(self._space(walls, points), self._kept) & ~touching)

    def _drivable(self, walls: Walls, starts: tuple[complex, ...]) -> list[int]:
        spaces, cell = self._space(walls, self.grid.centres), self.grid.resolution
        counts = np.bincount(spaces.ravel())
        counts[0] = 0  # the walls themselves
        kept = {int(counts.argmax()), *self._space(walls, np.array(starts, complex)).tolist()}
        for space in np.flatnonzero(counts * cell**2 > _ROOM**2 / 2).tolist():
            if 2 * cell * distance_transform_edt(np.pad(spaces == space, 1)).max() >= _ROOM:
                kept.add(space)
        self.pockets = float(np.isin(spaces, [0, *kept], invert=True).sum()) * cell**2
        return sorted(kept - {0})

    def _space(self, walls: Walls, points: Array) -> Array:
        """The number of the connected space that each point is in, or 0 in a wall."""
        cells = (points - walls.origin) / cmath.rect(walls.resolution, walls.yaw) + 1 + 1j
        height, width = self._spaces.shape
        rows, columns = cells.imag.clip(0, height - 1), cells.real.clip(0, width - 1)
        return np.asarray(self._spaces[rows.astype(int), columns.astype(int)])
