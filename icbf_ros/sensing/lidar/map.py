"""What a lidar would see from each place of a map, worked out a block at a time as it is needed."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.floor.surfaces import NONE, Surfaces
from icbf_ros.plane import Array, Symmetric
from icbf_ros.sensing.lidar.hessian import GAP, PATCH, STEEPEST, Spectrum, end_weight, over_position
from icbf_ros.settings import Settings

SPACING = 0.4  # m between the viewpoints; each stands for the square around it
NEAR = 13.0  # m around the robot that are worked out ahead of need
_SIDE = 8  # viewpoints along the side of a block
_RAYS = 96
_DIRECTIONS = np.exp(1j * (np.arange(_RAYS) + 0.5) * math.tau / _RAYS)
_TWICE = np.tile(_DIRECTIONS, 2)
_RESOLUTION = math.radians(1)  # of the lidar, at worst
_SURE = 0.9  # of the lidar's reach
_ENDS_SEEN = 0.5  # the share of the ends that a scan makes out
_OPEN = 0.2  # m from any wall
_SQUARES = ((np.arange(_SIDE) + 0.5) + 1j * (np.arange(_SIDE)[:, None] + 0.5)).ravel() * SPACING
# A viewpoint that would be in a wall, or too near one, steps aside within its square.
_ASIDE = 0.15 * np.array([0, 1, -1, 1j, -1j, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])
_ROOMY = 0.3  # m

Block = tuple[int, int]  # its column and row; (0, 0) has its lower left corner at the origin


class _Rays(NamedTuple):
    """From each viewpoint (rows), in each direction (columns); then the walls' ends likewise."""

    normals: Array
    ranges: Array
    weights: Array


class LidarMap:
    def __init__(self, occupancy: Occupancy, settings: Settings) -> None:
        self.occupancy, self.surfaces = occupancy, Surfaces(occupancy)
        self._reach = _SURE * settings.lidar_reach
        self._rays = lru_cache(256)(self._cast)
        self._all_round: dict[Block, tuple[Array, Array]] = {}  # H's mean and skew

    def prepare(self, point: complex) -> None:
        """Do now what a robot at that point is about to need."""
        self.occupancy.walls.clear(np.array([point]), 0.0)
        for block in self.missing(point, NEAR):
            self.work_out(block)

    def missing(self, centre: complex, half: float) -> list[Block]:
        """The blocks of a square that have yet to be worked out, the nearest first."""
        found = [block for block in _blocks(centre, half) if block not in self._all_round]
        return sorted(
            found, key=lambda b: abs((complex(*b) + 0.5 + 0.5j) * _SIDE * SPACING - centre)
        )

    def work_out(self, block: Block) -> tuple[Array, Array]:
        if block not in self._all_round:
            rays = self._rays(block)
            if rays is _NO_RAYS:
                self._all_round[block] = _NOTHING
            else:
                spectrum = Spectrum.of(rays.normals, rays.ranges * _TWICE, rays.weights)
                mean, skew = over_position(spectrum.hessians)
                self._all_round[block] = np.asarray(mean), np.asarray(skew)
        return self._all_round[block]

    def is_blank(self, block: Block) -> bool:
        """Whether nothing can be seen from a block that has been worked out."""
        return self._all_round[block] is _NOTHING

    def hessian(self, point: complex) -> Symmetric:
        """Over the position, for a lidar that sees all round, or is turned all round."""
        block, index = _square_of(point)
        mean, skew = self.work_out(block)
        return Symmetric(mean.item(index), skew.item(index))

    def hessians(self, points: Array) -> Symmetric:
        """The same at many points; its fields are arrays of their shape."""
        flat = points.ravel() / SPACING
        (columns, x), (rows, y) = (
            np.divmod(np.floor(part).astype(int), _SIDE) for part in (flat.real, flat.imag)
        )
        blocks, which = np.unique(columns + 1j * rows, return_inverse=True)
        tables = [self.work_out((int(block.real), int(block.imag))) for block in blocks.tolist()]
        mean, skew = (
            np.array([table[part] for table in tables]).reshape(-1, _SIDE**2)[which, y * _SIDE + x]
            for part in (0, 1)
        )
        return Symmetric(mean.reshape(points.shape), skew.reshape(points.shape))

    def pose_hessians(self, points: Array, looks: Array, width: float) -> Array:
        """3 x 3 at each point, for a field of view of that width about each unit vector."""
        squares = [(self._rays(block), index) for block, index in map(_square_of, points.tolist())]
        normals, ranges, weights = (
            np.array([rays[part][index] for rays, index in squares]) for part in range(3)
        )
        seen = (_TWICE * looks[:, None].conj()).real >= math.cos(min(width / 2, math.pi))
        return Spectrum.of(normals, ranges * _TWICE, weights * seen).hessians

    def _cast(self, block: Block) -> _Rays:
        surfaces = self.surfaces
        spots = (complex(*block) * _SIDE * SPACING + _SQUARES)[:, None] + _ASIDE
        free = self.occupancy.is_free(spots)
        if not free.any():
            return _NO_RAYS
        room = np.minimum(surfaces.clearance(spots), max(_ROOMY, 2 * surfaces.cell)) * free
        usable = np.flatnonzero(room.max(axis=1) > 1.5 * surfaces.cell)
        eyes = spots[usable, room[usable].argmax(axis=1)]
        cast = surfaces.cast(eyes.repeat(_RAYS), np.tile(_DIRECTIONS, len(eyes)), self._reach)
        ranges, hit = (part.reshape(-1, _RAYS) for part in cast)
        normals = np.where(surfaces.normals[hit] == 0, _DIRECTIONS, surfaces.normals[hit])
        incidence = np.maximum(abs((normals * _DIRECTIONS.conj()).real), STEEPEST)
        lengths = np.minimum(ranges * math.tau / _RAYS / incidence / PATCH, 1.0)
        tangents = self._ends(eyes, ranges, hit)
        slant = abs((tangents * _DIRECTIONS.conj()).imag)
        ends = (slant > STEEPEST) * end_weight(ranges * _RESOLUTION / np.maximum(slant, STEEPEST))
        found = _Rays(*(part.copy() for part in _NO_RAYS))
        found.normals[usable] = np.hstack((normals, tangents))
        found.ranges[usable] = np.hstack((ranges, ranges))
        found.weights[usable] = np.hstack((lengths * surfaces.weights[hit], _ENDS_SEEN * ends))
        return found

    def _ends(self, eyes: Array, ranges: Array, hit: Array) -> Array:
        """The direction of each ray's wall if it ends there, else zero.

        It does if the next ray passes the wall's line into the open. One that only grazes a ragged
        wall seems to pass it too, but stays close to it.
        """
        surfaces, found = self.surfaces, np.zeros(hit.shape, complex)
        points, ranges = surfaces.points[hit], np.where(hit == NONE, math.inf, ranges)
        for side in (1, -1):
            rows, rays = np.nonzero(np.roll(ranges, -side, axis=1) > ranges + GAP)
            eye, last, first = (
                eyes[rows],
                points[rows, rays],
                points[rows, (rays - 2 * side) % _RAYS],
            )
            along, beside = np.exp(1j * np.angle(last - first)), _DIRECTIONS[(rays + side) % _RAYS]
            crossing = ((last - eye) * along.conj()).imag / ((beside * along.conj()).imag + 1e-9)
            ends = (crossing > 0) & (crossing < self._reach) & (abs(last - first) < 3 * PATCH)
            ends &= abs(last - first) > 1.5 * surfaces.cell  # neighbouring cells give no direction
            ends &= ranges[rows, (rays + side) % _RAYS] > crossing + GAP
            ends &= surfaces.clearance((first + last) / 2) <= 2 * surfaces.cell
            beyond = eye + (crossing + GAP) * beside
            ends &= self.occupancy.is_free(beyond) & (surfaces.clearance(beyond) > _OPEN)
            found[rows[ends], rays[ends]] = along[ends]
        return found


_NO_RAYS = _Rays(*(np.zeros((_SIDE**2, 2 * _RAYS), kind) for kind in ("c8", "f4", "f4")))
_NOTHING = np.zeros(_SIDE**2), np.zeros(_SIDE**2, complex)


def _square_of(point: complex) -> tuple[Block, int]:
    """Its block, and its viewpoint's index there."""
    column, x = divmod(math.floor(point.real / SPACING), _SIDE)
    row, y = divmod(math.floor(point.imag / SPACING), _SIDE)
    return (column, row), y * _SIDE + x


def _blocks(centre: complex, half: float) -> Iterator[Block]:
    (left, low), _ = _square_of(centre - half * (1 + 1j))
    (right, high), _ = _square_of(centre + half * (1 + 1j))
    return ((column, row) for column in range(left, right + 1) for row in range(low, high + 1))
