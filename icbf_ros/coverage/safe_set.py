"""The safe set over a whole site, as a grid."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.plane import Array, Symmetric
from icbf_ros.sensing.beacons.hessian import EigenvalueField
from icbf_ros.sensing.beacons.model import FADED, Beacon, BeaconMap
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.settings import Settings

_TILE = 24  # cells along the side of a piece that is worked out at once
_MOST_WORK = 3e8  # cells times beacons in reach


class Grid(NamedTuple):
    """Row 0 is the lowest y. `origin` is cell (0, 0)'s outer corner, as in an OccupancyGrid."""

    origin: complex
    resolution: float
    shape: tuple[int, int]

    @property
    def centres(self) -> Array:
        rows, columns = (np.arange(count) + 0.5 for count in self.shape)
        return np.asarray(self.origin + self.resolution * (columns + 1j * rows[:, None]))

    @property
    def corners(self) -> Array:
        """The lower left and the upper right."""
        return np.array([self.origin, self.origin + self.resolution * complex(*self.shape[::-1])])

    @property
    def extent(self) -> tuple[float, float, float, float]:
        low, high = self.corners.tolist()
        return low.real, high.real, low.imag, high.imag


def grid_around(points: Array, pad: float, resolution: float, most_cells: float) -> Grid:
    """The resolution is coarsened if it would take more than `most_cells`."""
    low = complex(points.real.min() - pad, points.imag.min() - pad)
    size = complex(points.real.max() + pad, points.imag.max() + pad) - low
    needed = max(math.sqrt(size.real * size.imag / most_cells), max(size.real, size.imag) / 8000)
    resolution *= math.ceil(needed / resolution)
    origin = complex(*(round(v // resolution * resolution, 6) for v in (low.real, low.imag)))
    return Grid(
        origin, resolution, (int(size.imag / resolution) + 2, int(size.real / resolution) + 2)
    )


def site_grid(
    beacons: BeaconMap,
    settings: Settings,
    resolution: float,
    most_cells: float,
    lidar_map: LidarMap | None = None,
) -> Grid:
    """A grid that holds the beacons and all of the boundary, or a lidar's map, with a border."""
    if lidar_map:
        return grid_around(_known_corners(lidar_map.occupancy), 1.0, resolution, most_cells)
    positions, pad = np.array([beacon.position for beacon in beacons.beacons]), 4.0
    while True:
        probe = grid_around(positions, pad, resolution, most_cells=10_000)
        inside = lambda_min(probe, beacons, settings) >= settings.barrier.threshold
        if pad > 2000 or not touches_border(inside):
            break
        pad *= 1.6
    walls = beacons.sight.walls
    points = np.concatenate((probe.centres[inside], positions, walls.outline if walls else []))
    area = probe.shape[0] * probe.shape[1] * probe.resolution**2
    in_reach = len(positions) * min(1.0, 4 * (settings.sensor.fade_range + FADED) ** 2 / area)
    return grid_around(
        points, 2.0 + 2 * probe.resolution, resolution, min(most_cells, _MOST_WORK / in_reach)
    )


def _known_corners(occupancy: Occupancy) -> Array:
    known = occupancy.free | occupancy.occupied
    x, y = (np.flatnonzero(known.any(axis=axis)) if known.any() else np.zeros(1) for axis in (0, 1))
    corners = np.array([complex(x[0], y[0]), complex(x[-1] + 1, y[-1] + 1)])
    return np.asarray(occupancy.origin + occupancy.resolution * corners)


def lambda_min(
    grid: Grid,
    beacons: BeaconMap,
    settings: Settings,
    *,
    lidar_map: LidarMap | None = None,
    changes: Mapping[int, Beacon | None] | None = None,
    less_one: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> Array:
    """At each cell's centre; with `less_one`, without whichever beacon is missed most there.

    `changes` says which beacons count for less than mapped, or not at all. `progress` is told
    the share that is done.
    """
    centres, values = grid.centres, np.zeros(grid.shape)
    positions = np.array([beacon.position for beacon in beacons.beacons], complex)
    counted = [(changes or {}).get(index, beacon) for index, beacon in enumerate(beacons.beacons)]
    sight, radius = beacons.sight, _TILE * grid.resolution
    reach = radius + (settings.sensor.fade_range + FADED if sight.open else sight.reach)
    for row in range(0, grid.shape[0], _TILE):
        progress(row / grid.shape[0])
        band = centres[row : row + _TILE]
        scanned = lidar_map.hessians(band) if lidar_map else None
        if scanned:
            values[row : row + _TILE] = scanned.smallest
        for column in range(0, grid.shape[1] if len(positions) else 0, _TILE):
            progress((row + _TILE * column / grid.shape[1]) / grid.shape[0])
            tile = np.s_[row : row + _TILE, column : column + _TILE]
            points = centres[tile]
            middle = complex(points.mean())
            near = np.flatnonzero(abs(positions - middle) < reach).tolist()
            near = [
                i for i in near if counted[i] and (sight.open or sight.may_see(i, middle, radius))
            ]
            if near:
                chosen = list(filter(None, (counted[index] for index in near)))
                field = EigenvalueField(chosen, settings.sensor, sight.view(near))
                terms = field.terms(points.reshape(-1))
                sums = [term.sum(axis=0) - (term if less_one else 0) for term in terms]
                mean, skew = field.hessians(sums)
                if scanned:
                    added = [np.asarray(part)[:, tile[1]].reshape(-1) for part in scanned]
                    mean, skew = mean + added[0], skew + added[1]
                found = np.atleast_2d(Symmetric(mean, skew).smallest).min(axis=0)
                values[tile] = found.reshape(points.shape)
    return np.maximum(values, 0.0)


def touches_border(cells: Array) -> bool:
    return bool(cells[[0, -1]].any() or cells[:, [0, -1]].any())


def is_safe(values: Array, settings: Settings) -> Array:
    threshold = settings.barrier.threshold
    return values >= threshold if settings.barrier.mode == "localize" else values <= threshold


def boundary_points(grid: Grid, safe: Array) -> Array:
    """The middle of each cell side that has the set on one side only."""
    centres, half = grid.centres, grid.resolution / 2
    across = centres[:, :-1][safe[:, :-1] != safe[:, 1:]] + half
    return np.append(across, centres[:-1][safe[:-1] != safe[1:]] + 1j * half)
