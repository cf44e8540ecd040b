"""An occupancy map, as Nav2 holds one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from icbf_ros.floor.walls import Walls
from icbf_ros.plane import Array

MOST_CELLS = 25_000_000


@dataclass(frozen=True, eq=False)
class Occupancy:
    """Row 0 is the lowest y, and `origin` is cell (0, 0)'s outer corner.

    A cell that is neither occupied nor free is unknown.
    """

    occupied: Array
    free: Array
    origin: complex
    resolution: float
    yaw: float = 0.0  # of the origin. AMCL and the costmaps ignore it, and so does the lidar.

    @cached_property
    def walls(self) -> Walls:
        return Walls(self.occupied, self.origin, self.resolution, free=self.free)

    def equals(self, other: "Occupancy") -> bool:
        return self.has_the_walls_of(other) and np.array_equal(self.free, other.free)

    def has_the_walls_of(self, other: "Occupancy") -> bool:
        placed = (self.origin, self.resolution) == (other.origin, other.resolution)
        return placed and np.array_equal(self.occupied, other.occupied)

    @property
    def has_lost_its_unknown(self) -> bool:
        """Whether all that lies outside the building counts as free."""
        edges = self.free[0], self.free[-1], self.free[:, 0], self.free[:, -1]
        return bool(np.concatenate(edges).mean() > 0.9 and (self.free | self.occupied).all())

    def is_free(self, points: Array) -> Array:
        cells = (points - self.origin) / self.resolution
        rows, columns = np.floor(cells.imag).astype(int), np.floor(cells.real).astype(int)
        height, width = self.free.shape
        inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        return np.asarray(inside & self.free[rows * inside, columns * inside])
