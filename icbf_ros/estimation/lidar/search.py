"""Correlative scan matching (Olson, 2009): the poses at which a sweep roughly fits.

The sweep is laid over a coarse likelihood field at every cell and yaw, of the whole target or of a
window. The functions are generators that pause after each few milliseconds of work.
"""

import cmath
import math
from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.ndimage import maximum_filter

from icbf_ros.estimation.lidar.sweep import Sweep
from icbf_ros.floor.surfaces import Surfaces
from icbf_ros.plane import Array, Pose

_CELL = 0.2  # m
_ENDS, _MIDDLES, _LEVELS = 56, 28, 3  # points of rays, each scoring up to that; it all fits a byte
_FARTHEST = 25.0  # m; points beyond are left to the match
_QUARTERS = 4  # yaws kept for each cell, for a room looks much the same when turned
_ADDITIONS, _LOOKUPS = 2e7, 4e4  # in a slice of work
COARSE = np.diag((_CELL, _CELL, 0.06)) ** 2  # the covariance of a pose that is found

_Result = TypeVar("_Result")
Sliced = Generator[None, None, _Result]


class Window(NamedTuple):
    pose: Pose
    radius: float  # m
    turn: float  # rad to either side


class LikelihoodField(NamedTuple):
    corner: complex  # the centre of cell (0, 0)
    floor: Array  # where the robot can be
    ends: Array  # how well a ray's end suits each cell
    middles: Array  # and a point on its way

    @classmethod
    def of_map(cls, surfaces: Surfaces) -> Sliced["LikelihoodField"]:
        grid = surfaces.grid
        rows, columns = (np.flatnonzero(grid.free.any(axis=axis)) for axis in (1, 0))
        low, high = (complex(columns[end], rows[end]) if len(rows) else 0j for end in (0, -1))
        corner = grid.origin + low * grid.resolution - 2 * _CELL * (1 + 1j)
        size = (high - low) * grid.resolution / _CELL + (5 + 5j)
        xs, ys, bands = np.arange(size.real), np.arange(size.imag), []
        for band in np.array_split(ys, math.ceil(len(xs) * len(ys) / _LOOKUPS)):
            yield
            centres = corner + _CELL * (xs + 1j * band[:, None])
            clearance = surfaces.clearance(centres)
            ends = np.ceil(_LEVELS - (clearance - _CELL) / 0.12).clip(0, _LEVELS).astype(np.uint8)
            floor = grid.is_free(centres) & (clearance > min(_CELL / 2, surfaces.reach / 2))
            bands.append((floor, ends * (clearance < surfaces.reach)))
        floor, ends = map(np.vstack, zip(*bands, strict=True))
        return cls(corner, floor, ends, floor * np.uint8(_LEVELS))

    @classmethod
    def of_points(cls, points: Array, centre: complex) -> "LikelihoodField":
        near = np.append(points[abs(points - centre) < _FARTHEST], centre) - centre
        half = math.ceil(max(abs(near).max(), 3.0) / _CELL) + 1
        cells = np.rint(near[:-1].view(float) / _CELL).astype(int).reshape(-1, 2) + half
        hits = np.zeros((2 * half + 1, 2 * half + 1), np.uint8)
        hits[cells[:, 1], cells[:, 0]] = 1
        ends = hits + (_LEVELS - 1) * maximum_filter(hits, 3)
        return cls(centre - half * _CELL * (1 + 1j), np.ones_like(hits, bool), ends, 0 * hits)


def likely_poses(
    field: LikelihoodField, sweep: Sweep, count: int, window: Window | None = None
) -> Sliced[list[Pose]]:
    """The best local maxima, the best first."""
    near = abs(sweep.points) < _FARTHEST
    points, along = sweep.points[near], sweep.weights[near].cumsum()
    left, low, floor = _cells_within(field, window)
    if not (len(points) and floor.any()):
        return []
    ends = points[np.searchsorted(along, (np.arange(_ENDS) + 0.5) / _ENDS * along[-1])]
    middles = ends[:: _ENDS // _MIDDLES] * np.resize((0.4, 0.7), _MIDDLES)
    yaws = _yaws(float(np.percentile(abs(ends), 75)), window)
    pad, (height, width) = math.ceil(abs(ends).max() / _CELL) + 1, floor.shape
    grids = [np.pad(field.ends, pad)] * _ENDS + [np.pad(field.middles, pad)] * _MIDDLES
    best, work = np.zeros((_QUARTERS, height, width), np.uint16), 0.0  # score, then the yaw's index
    for index, yaw in enumerate(yaws):
        cells = np.append(ends, middles) * cmath.rect(1 / _CELL, yaw)
        corners = np.rint(cells.view(float)).astype(int).reshape(-1, 2)
        corners += pad + left, pad + low
        score = np.zeros((height, width), np.uint8)
        for grid, (x, y) in zip(grids, corners.tolist(), strict=True):
            score += grid[y : y + height, x : x + width]
        layer = best[int(yaw % math.tau / math.tau * _QUARTERS) % _QUARTERS]
        np.maximum(layer, score.astype(np.uint16) << 8 | index, out=layer)
        work += len(grids) * (score.size + 20_000)
        if work > _ADDITIONS:
            work = 0.0
            yield
    peaks: list[tuple[int, complex]] = []
    for layer in best * floor:
        if layer.any():
            rows, columns = np.nonzero((layer == maximum_filter(layer, 5)) & (layer > 0))
            top = np.argsort(layer[rows, columns])[-count:]
            values, cells = layer[rows[top], columns[top]].tolist(), columns[top] + 1j * rows[top]
            peaks += zip(values, cells + complex(left, low), strict=True)
            yield
    return [
        (field.corner + _CELL * complex(cell), yaws[value & 255])
        for value, cell in sorted(peaks, key=lambda peak: -peak[0])[:count]
    ]


def at_once(work: Sliced[_Result]) -> _Result:
    """The result of sliced work that is too small to spread out."""
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]


def _cells_within(field: LikelihoodField, window: Window | None) -> tuple[int, int, Array]:
    """The first column and row of the part of the floor to search, and that part."""
    if not window:
        return 0, 0, field.floor
    centre, radius = (window.pose[0] - field.corner) / _CELL, window.radius / _CELL + 1
    left, low = (max(math.floor(part - radius), 0) for part in (centre.real, centre.imag))
    floor = field.floor[
        low : low + math.ceil(2 * radius) + 2, left : left + math.ceil(2 * radius) + 2
    ]
    cells = left + np.arange(floor.shape[1]) + 1j * (low + np.arange(floor.shape[0])[:, None])
    return left, low, floor & (abs(cells - centre) <= radius)


def _yaws(reach: float, window: Window | None) -> list[float]:
    """So close that a point at that reach moves by two cells from one to the next."""
    count = _QUARTERS * min(max(math.ceil(math.tau * reach / (2 * _CELL) / _QUARTERS), 15), 64)
    step = math.tau / count
    if not window or window.turn >= math.pi - step:
        return [step * index for index in range(count)]
    aside = math.ceil(window.turn / step)
    return [window.pose[1] + step * index for index in range(-aside, aside + 1)]
