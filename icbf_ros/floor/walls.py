"""The walls of a site, and how far they let a beacon see in each direction."""

import cmath
import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.ndimage import binary_erosion, binary_opening, distance_transform_edt, maximum_filter1d

from icbf_ros.floor.furniture import furniture
from icbf_ros.plane import Array

RAYS = 4096  # ray k covers the angles from k to k + 1 steps above -pi
RAY_STEP = math.tau / RAYS
_MOUNT = 0.4  # m; a beacon is looked for in front of a wall up to this far from its surveyed place
_SURVEY = 0.15  # m; the survey and the map may disagree by this about the side of a wall
_TRIM = 1.5  # cells
_KEPT = 1024  # views; a search for the beacons' places asks for the same again and again
_HALF_DIAGONAL = math.sqrt(0.5)


class Walls:
    """An occupancy grid. Row 0 is the lowest y, and `origin` is cell (0, 0)'s outer corner.

    A free-standing obstacle of up to `furniture` metres stops a robot, but hides no beacon.
    """

    def __init__(
        self,
        occupied: Array,
        origin: complex,
        resolution: float,
        yaw: float = 0.0,
        *,
        free: Array | None = None,
        furniture: float = 0.0,
    ) -> None:
        """Without `free`, no cell is unknown."""
        self._free, self._furniture = free, furniture
        self._depths = lru_cache(_KEPT)(self._cast)
        self.occupied, self.origin, self.resolution, self.yaw = occupied, origin, resolution, yaw
        self._cell = cmath.rect(resolution, yaw)
        rows, columns = np.nonzero(occupied & ~binary_erosion(occupied))
        self._faces = columns + 0.5 + 1j * (rows + 0.5)  # centres, in cells, sorted by row

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top, before the grid is turned by `yaw` about its origin."""
        rows, columns = self.occupied.shape
        far = self.origin + self.resolution * complex(columns, rows)
        return self.origin.real, far.real, self.origin.imag, far.imag

    @property
    def outline(self) -> Array:
        """The centres of the wall cells that face open space."""
        return np.asarray(self.origin + self._faces * self._cell)

    @property
    def unknown(self) -> Array:
        if self._free is None:
            return np.zeros(self.occupied.shape, bool)
        return np.asarray(~(self._free | self.occupied))

    @cached_property
    def open(self) -> Array:
        """The free cells, with the specks and streaks of unknown that lie between a map's rays."""
        return np.asarray(~(self.occupied | binary_opening(self.unknown, np.ones((2, 2), bool))))

    @cached_property
    def opaque(self) -> "Walls":
        """Without the furniture."""
        if not self._furniture:
            return self
        low = furniture(self.occupied | self.unknown, self._furniture / self.resolution)
        return Walls(self.occupied & ~low, self.origin, self.resolution, self.yaw)

    @cached_property
    def sealed(self) -> "Walls":
        """Without the furniture, and with the unknown as wall: all that may hide a beacon."""
        blocked = ~self.open
        if self._furniture:
            blocked &= ~furniture(self.occupied | self.unknown, self._furniture / self.resolution)
        return Walls(blocked, self.origin, self.resolution, self.yaw)

    def centres(self, cells: Array) -> Array:
        """Of the cells that are true, row by row."""
        rows, columns = np.nonzero(cells)
        return np.asarray(self.origin + (columns + 0.5 + 1j * (rows + 0.5)) * self._cell)

    def solid(self, points: Array) -> Array:
        """Whether each point is in a wall."""
        return self.at(self.occupied, points)

    def at(self, values: Array, points: Array) -> Array:
        """Of some values for the cells, that at each point; false or zero off the grid."""
        cells = (points - self.origin) / self._cell
        rows, columns = np.floor(cells.imag).astype(int), np.floor(cells.real).astype(int)
        height, width = self.occupied.shape
        inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        return np.asarray(inside * values[rows * inside, columns * inside])

    def clear(self, points: Array, radius: float) -> Array:
        """Whether a disc of that radius at each point touches no wall."""
        plain = np.stack((points.real, points.imag), axis=-1)
        distances, _ = self._tree.query(plain, distance_upper_bound=radius + self.resolution / 2)
        return np.asarray(np.isinf(distances) & ~self.solid(points))

    def touching(self, point: complex, radius: float) -> list[complex]:
        """From the point to each wall cell that a disc of that radius touches, nearest first."""
        found = self._tree.query_ball_point((point.real, point.imag), radius + self.resolution / 2)
        return sorted((complex(*self._tree.data[index]) - point for index in found), key=abs)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import cKDTree  # here, for the estimator has no use for it

        outline = self.outline
        return cKDTree(np.stack((outline.real, outline.imag), axis=-1), balanced_tree=False)

    def eye(self, beacon: complex, towards: complex) -> complex:
        """The point from which a beacon sees: just in front of the wall that it is mounted on.

        Where it could be on either side of that wall, it is taken to be on the side `towards`.
        """
        reach = math.ceil(_MOUNT / self.resolution) + 3
        steps = np.arange(-reach, reach + 1)
        offsets = (steps + 1j * steps[:, None]) * self._cell
        solid = self.opaque.solid(beacon + offsets)
        if not solid.any():
            return beacon
        clearance = distance_transform_edt(~solid)
        if clearance[reach, reach] >= 2:
            return beacon
        leaning = (offsets * towards.conjugate()).real / (abs(offsets * towards) + 1e-12)
        cost = np.where(clearance >= 2, abs(offsets) - _SURVEY * leaning, np.inf)
        return beacon + complex(offsets.flat[cost.argmin()]) if cost.min() < math.inf else beacon

    def depths(self, eye: complex, reach: float, *, generous: bool) -> Array:
        """The distance to the first wall along each ray: never too far, or if `generous` too near.

        Each cell hides the whole angle between its corners, so a thin diagonal wall does not leak.
        """
        return self._depths(eye, reach, generous).copy()

    def _cast(self, eye: complex, reach: float, generous: bool) -> Array:
        centre, cells = (eye - self.origin) / self._cell, reach / self.resolution + 1
        faces = self.opaque._faces
        low, high = np.searchsorted(faces.imag, (centre.imag - cells, centre.imag + cells))
        arms = faces[low:high] - centre
        arms = arms[abs(arms) < cells]
        distance = abs(arms)
        if distance.min(initial=math.inf) <= _HALF_DIAGONAL:  # buried in a wall
            return np.full(RAYS, math.inf if generous else 0.0, np.float32)
        corners = 1 + np.array([[0.5 + 0.5j], [0.5 - 0.5j], [-0.5 + 0.5j], [-0.5 - 0.5j]]) / arms
        slopes, middle = corners.imag / corners.real, np.angle(arms) + self.yaw + math.pi
        first = (middle + np.arctan(slopes.min(axis=0)) - 1e-9) / RAY_STEP
        last = (middle + np.arctan(slopes.max(axis=0)) + 1e-9) / RAY_STEP
        # Generous: the rays' leading edges that meet the cell. Otherwise any ray that touches it.
        first, last = (
            (np.ceil if generous else np.floor)(first).astype(int),
            np.floor(last).astype(int),
        )
        counts = last - first + 1
        rays = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        depth = (distance + _HALF_DIAGONAL * (1 if generous else -1)) * self.resolution
        found = np.full(RAYS, math.inf)
        np.minimum.at(found, rays % RAYS, np.repeat(depth, counts))
        return (_trimmed(found, _TRIM * self.resolution) if generous else found).astype(np.float32)


def _trimmed(depths: Array, margin: float) -> Array:
    """With each shadow cut back by at least that margin, so that no lit sliver is thinner."""
    needed, trimmed, rays = margin / (depths * RAY_STEP), depths.copy(), 1
    while rays < RAYS // 4 and (wider := needed >= rays // 2).any():
        trimmed[wider] = maximum_filter1d(depths, 2 * rays + 1, mode="wrap")[wider]
        rays *= 2
    return trimmed
