"""The part of a rectangle that a robot can drive on."""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from icbf_ros.coverage.safe_set import Grid
from icbf_ros.floor.reachable import Reachable
from icbf_ros.floor.walls import Walls
from icbf_ros.plane import Array
from icbf_ros.settings import Robot

_CELLS, _SPARSEST = 40_000, 0.05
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

    @classmethod
    def around(cls, points: Array) -> "Area":
        x, y = points.real, points.imag
        return cls(complex(x.min(), y.min()), complex(x.max(), y.max()))

    def grid(self, cells: float) -> Grid:
        size, cell = self.size, math.sqrt(self.square_metres / cells)
        rows, columns = (max(round(side / cell), 1) for side in (size.imag, size.real))
        return Grid(self.low + (size - cell * complex(columns, rows)) / 2, cell, (rows, columns))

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
    """Where in an area the robot's centre can be, and so where cover is wanted.

    `starts` are places where the robot is known to be. With `wanted`, only the points for which
    that is true are to be covered. `reachable` is the floor of the walls, if that is at hand.
    """

    def __init__(
        self,
        area: Area,
        walls: Walls | None,
        starts: Sequence[complex] = (),
        *,
        radius: float = Robot.radius,
        reachable: Reachable | None = None,
        wanted: Callable[[Array], Array] | None = None,
    ) -> None:
        self.area, self.walls, self._wanted = area, walls, wanted
        if walls and not reachable:
            reachable = Reachable(
                walls, radius, starts, lambda p: area.depth(p) >= 0, extensible=True, rooms=_ROOM
            )
        self._reachable = reachable
        # The grid is finer where the floor is a small part of the area.
        share = self.holds(area.grid(_CELLS).centres).mean()
        self.grid = area.grid(_CELLS / max(2 * share, _SPARSEST) if share < 0.5 else _CELLS)
        centres, cell = self.grid.centres, self.grid.resolution**2
        self.cells = self.holds(centres)
        self.points = centres[self.cells]
        self.square_metres = float(self.cells.mean()) * area.square_metres
        self.open, self.pockets = area.square_metres, 0.0  # m^2: up to the walls, and closed off
        if reachable:
            self.open *= float(reachable.holds(centres).mean())
            self.pockets = float(reachable.walls.at(reachable.closed_off, centres).sum()) * cell

    def holds(self, points: Array) -> Array:
        held = self._reachable.admits(points) if self._reachable else np.ones(points.shape, bool)
        return held & self._wanted(points) if self._wanted else held

    def mountable(self, points: Array) -> Array:
        """Whether each point is over the floor, and at least a cell of the map from a wall."""
        over = self._reachable.holds(points) if self._reachable else np.ones(points.shape, bool)
        if walls := self.walls:
            steps, own = AROUND * cmath.rect(walls.resolution, walls.yaw), points[over]
            over[over] = ~np.any([walls.solid(own + step) for step in steps], axis=0)
        return over
