"""The surfaces of an occupancy map: the nearest to any point, and the first along any ray."""

import math

import numpy as np
from scipy.ndimage import (
    binary_erosion,
    distance_transform_edt,
    find_objects,
    gaussian_filter,
    label,
    maximum_filter,
)

from icbf_ros.floor.distances import AROUND
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.plane import Array

NONE = 0  # the index that stands for no surface
_NOWHERE = 1e6  # m from the map, where that one lies
# The deviations in m of the windows over which a normal is fitted. The wider one smooths a ragged
# or dotted wall; the narrower serves beside a corner.
_WIDE, _NARROW = 0.22, 0.1
_STRAIGHT, _ROUGH = 0.85, 0.45  # coherences of the directions in a window
_POST, _SURROUNDED = 0.6, 0.65  # m across, and the share of its window that is free
_FRINGE = 2  # cells of unknown that may lie between a surface and free space
_BESIDE = np.arange(1.0, 5.0)  # cells from a surface, in which free space is looked for
_BLOCK, _HALO = 320, 24  # cells worked out at once, and the farthest that a surface is looked for
_MOST_STEPS = 48  # of a ray; one that grazes a wall for longer tells nothing


class Surfaces:
    """Each wall cell that faces free space is one piece of surface.

    `points` are their places. `normals` are unit vectors into the wall, or zero where no direction
    stands out, as at a post or a corner. Those that are `one_sided` have no free space behind them.
    `weights` say how well each holds a point: a corner does not, for the point can slide off it.
    """

    def __init__(self, grid: Occupancy) -> None:
        self.grid, self.cell = grid, grid.resolution
        self.reach = _HALO * self.cell  # no surface is looked for further from a point
        # An empty border stands for all that is off the map. A floor plan's walls may be its edge.
        self._occupied, free = np.pad(grid.occupied, _HALO), np.pad(grid.free, _HALO)
        self._origin, shape = grid.origin - self.reach * (1 + 1j), self._occupied.shape
        self._nearest = np.full(shape, NONE, np.int32)
        self._clearance = np.full(shape, _HALO, np.uint8)
        self._width = shape[1]
        self._last = np.array(shape[::-1], float) - 1
        fits = [(np.array([_NOWHERE / self.cell + 0j]), np.zeros(1, complex), np.zeros(1))]
        self._faces = np.zeros(shape, np.int32)
        corners = [(r, c) for r in range(0, shape[0], _BLOCK) for c in range(0, shape[1], _BLOCK)]
        for corner in corners:
            if self._occupied[corner[0] :, corner[1] :][:_BLOCK, :_BLOCK].any():
                fits.append(self._fit(corner, free, first=sum(len(fit[0]) for fit in fits)))
        for corner in corners:
            self._spread(corner)
        del self._faces
        self._nearest[[0, -1]] = self._nearest[:, [0, -1]] = NONE
        self._clearance[[0, -1]] = self._clearance[:, [0, -1]] = _HALO
        places, unsigned, self.weights = map(np.concatenate, zip(*fits, strict=True))
        self.points: Array = self._origin + self.cell * places
        steps = self.cell * _BESIDE[:, None]
        behind, before = (
            grid.is_free(self.points + side * steps * unsigned).sum(axis=0) for side in (1, -1)
        )
        self.normals: Array = np.where(behind > before, -unsigned, unsigned)
        self.one_sided: Array = (np.minimum(behind, before) == 0) & (behind != before)

    def nearest(self, points: Array) -> Array:
        """The index of the nearest surface to each point, or NONE if there is none near."""
        return np.asarray(self._nearest.take(self._cells(points)))

    def clearance(self, points: Array) -> Array:
        """The distance to it, to within a cell, and no more than `reach`."""
        return np.asarray(self._clearance.take(self._cells(points)) * self.cell)

    def crosses(self, starts: Array, ends: Array, samples: int) -> Array:
        """Whether one of so many points of each segment lies in a wall."""
        shares = (np.arange(samples) + 0.5) / samples
        points = starts[:, None] + (ends - starts)[:, None] * shares
        return np.asarray(self._occupied.take(self._cells(points)).any(axis=1))

    def cast(self, origins: Array, directions: Array, reach: float) -> tuple[Array, Array]:
        """The range along each ray, and the surface that it hits, or NONE.

        Each ray advances by its clearance, which no wall can be nearer than.
        """
        ranges, hit = np.zeros(len(origins)), np.full(len(origins), NONE)
        live: Array = np.arange(len(origins))
        gone: Array = np.zeros(len(origins))
        for _ in range(_MOST_STEPS):
            cells = self._cells(origins + gone * directions)
            clearance = self._clearance.take(cells)
            there = np.flatnonzero(clearance <= 1)
            ranges[live[there]], hit[live[there]] = gone[there], self._nearest.take(cells[there])
            gone = gone + (clearance - 0.7) * self.cell
            going = np.flatnonzero((clearance > 1) & (gone < reach))
            if not len(going):
                break
            live, gone, origins, directions = (a[going] for a in (live, gone, origins, directions))
        return ranges, hit

    def _cells(self, points: Array) -> Array:
        """Flat indices."""
        places = ((points - self._origin) / self.cell).view(float).reshape(-1, 2)
        whole = np.minimum(np.maximum(places, 0.0), self._last).astype(np.intp)
        flat = whole[:, 1] * self._width + whole[:, 0]
        return np.asarray(flat.reshape(points.shape))

    def _fit(self, corner: tuple[int, int], free: Array, first: int) -> tuple[Array, Array, Array]:
        """Number one block's surfaces from `first`. Give their cells, normals and weights."""
        around, own = _window(corner)
        occupied = self._occupied[around]
        faces = occupied & ~binary_erosion(occupied) & maximum_filter(free[around], 2 * _FRINGE + 1)
        rows, columns = np.nonzero(faces[own])
        self._faces[rows + corner[0], columns + corner[1]] = first + np.arange(len(rows))
        places = columns + corner[1] + 0.5 + 1j * (rows + corner[0] + 0.5)

        def at_faces(image: Array, std: float, order: tuple[int, int] = (0, 0)) -> Array:
            return np.asarray(gaussian_filter(image, std, order, truncate=3)[own][rows, columns])

        def tensor(image: Array, std: float) -> Array:
            """The gradient's mean square, in which a wall's two sides agree, over its mean size."""
            up, right = (gaussian_filter(image, std / 2, o, truncate=3) for o in ((1, 0), (0, 1)))
            square = at_faces(right**2 - up**2, std) + 2j * at_faces(right * up, std)
            return np.asarray(square / (at_faces(right**2 + up**2, std) + 1e-12), complex)

        image = occupied.astype(np.float32)
        wider, std = (min(max(width / self.cell, 1.5), _HALO / 4) for width in (_WIDE, _NARROW))
        # A thinly mapped wall is only dots, but the free space ends along it all the same.
        floor = free[around].astype(np.float32)
        wide, rim, narrow = tensor(image, wider), tensor(floor, wider), tensor(image, std)
        wide = np.where(abs(rim) > abs(wide), rim, wide)
        fitted = np.where((abs(wide) < _STRAIGHT) & (abs(narrow) > _STRAIGHT), narrow, wide)
        normals = np.exp(0.5j * np.angle(fitted)) * (abs(fitted) > _ROUGH)
        # Mapping scatters a surface over a band of cells, so it lies towards that band's middle.
        slope = at_faces(image, std, (0, 1)) + 1j * at_faces(image, std, (1, 0))
        inward = (std**2 * slope / at_faces(image, std) * normals.conj()).real
        labels, _ = label(occupied, AROUND)
        sizes = [max(side.stop - side.start for side in box) for box in find_objects(labels)]
        posts = np.array([0, *sizes])[labels[own][rows, columns]] * self.cell <= _POST
        posts &= at_faces(floor, wider) > _SURROUNDED
        weights = np.where(normals == 0, posts, np.minimum(abs(fitted) / _STRAIGHT, 1.0) ** 2)
        return places + normals * inward.clip(-1, 1), normals, weights

    def _spread(self, corner: tuple[int, int]) -> None:
        """Give each cell of one block its nearest surface."""
        around, own = _window(corner)
        faces = self._faces[around]
        if faces.any():
            distances, (rows, columns) = distance_transform_edt(faces == NONE, return_indices=True)
            near = distances[own] < _HALO
            self._nearest[around][own] = faces[rows[own], columns[own]] * near
            self._clearance[around][own] = np.minimum(distances[own] + 1 - math.sqrt(0.5), _HALO)


def _window(corner: tuple[int, int]) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """A block with its halo, and the block within that."""
    around = tuple(slice(max(start - _HALO, 0), start + _BLOCK + _HALO) for start in corner)
    own = tuple(slice(min(start, _HALO), min(start, _HALO) + _BLOCK) for start in corner)
    return around, own
