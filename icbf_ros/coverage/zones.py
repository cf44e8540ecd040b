"""The three zones of a site: it has a fix, it can be crossed on the error budget, or neither.

A place can be crossed if a robot could drive there from the nearest fix, turn round and come back,
with the filter's stand-off in hand. That is the filter's own prediction, for a typical robot.
"""

import math
from enum import IntEnum

import numpy as np
from scipy.ndimage import map_coordinates, uniform_filter

from icbf_ros.coverage.safe_set import Grid, grid_around, is_safe, lambda_min, touches_border
from icbf_ros.estimation.drift import Drift
from icbf_ros.floor.distances import nearest_floor, shrunk, walk
from icbf_ros.floor.floor import floor_at
from icbf_ros.floor.routes import Routes
from icbf_ros.plane import Array, unit
from icbf_ros.safety.budget.evaluation import PathEvaluator
from icbf_ros.safety.budget.fixes import CELL, REACHES, Criterion
from icbf_ros.safety.budget.prediction import Leg, legs_along
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.sensing.sensors import forecast_of
from icbf_ros.settings import Settings

_MOST_CELLS = 1e6
_SAMPLES = 1000  # places within _NEAR of a fix for which the trip is predicted
_NEAR = 5.0  # m
_BORDER = 1.0  # m
_CAP = 1.0  # m of room; more tells nothing, and must not be smeared over a wall


class Zone(IntEnum):
    FORBIDDEN = 0
    CROSSABLE = 1
    FIX = 2


class Reach:
    """How much further from a fix the robot could go, from each place in and around some grid."""

    def __init__(
        self,
        around: Grid,
        beacons: BeaconMap,
        settings: Settings,
        lidar_map: LidarMap | None = None,
    ) -> None:
        self._lidar_map = lidar_map
        self._beacons, self._settings, self._criterion = beacons, settings, Criterion(settings)
        self._evaluator = PathEvaluator(forecast_of(beacons, settings, lidar_map), settings)
        self.grid = grid_around(around.corners, REACHES[1], CELL, _MOST_CELLS)
        self.room = self._room()

    def allows(self, grid: Grid) -> Array:
        cells = (grid.centres - self.grid.origin) / self.grid.resolution - (0.5 + 0.5j)
        room = map_coordinates(self.room, (cells.imag, cells.real), order=1, cval=-_CAP)
        return np.asarray(room >= 0)

    def widened(self) -> "Reach":
        """One that holds all that can be reached, if this one does not."""
        reach = self
        for _ in range(round(REACHES[-1] / REACHES[1]) - 1):
            if touches_border(reach.room >= 0):
                reach = Reach(reach.grid, self._beacons, self._settings, self._lidar_map)
        return reach

    def holding(self, grid: Grid, most_cells: float) -> Grid:
        """That grid, enlarged to hold all that can be reached."""
        inner = grid.corners + _BORDER * np.array([1 + 1j, -1 - 1j])
        points = np.append(inner, self.grid.centres[self.room >= 0])
        return grid_around(points, _BORDER, grid.resolution, most_cells)

    def _room(self) -> Array:
        grid, settings = self.grid, self._settings
        floor = floor_on(grid, self._beacons, settings, self._lidar_map)
        values = lambda_min(grid, self._beacons, settings, lidar_map=self._lidar_map)
        fix = values >= self._criterion.threshold
        routes = self._criterion.routes(fix, floor, grid.origin, grid.resolution)
        depths = routes.distances.clip(max=2 * REACHES[-1])
        near = ((depths > 0) & (depths < _NEAR)).sum()
        stride = max(3, math.ceil(math.sqrt(near / _SAMPLES)))
        deepest = self._deepest(routes, depths, stride)
        # Each cell may be as deep as the nearest of those for which that was predicted.
        nearest = walk(floor, ~np.isnan(deepest)).starts
        room = np.where(nearest >= 0, deepest.ravel()[nearest] - depths, -_CAP).clip(-_CAP, _CAP)
        shares = uniform_filter(floor.astype(float), 3).clip(min=0.1)
        for _ in range(stride):  # smooth over the floor, so that the samples do not show
            room = uniform_filter(room * floor, 3) / shares
        room[fix] = room[fix].clip(min=grid.resolution)
        return np.asarray(room[nearest_floor(floor)] if floor.any() else room)

    def _deepest(self, routes: Routes, depths: Array, stride: int) -> Array:
        """How far from its fix the robot could go, by one cell of each square; else NaN."""
        grid, deepest = self.grid, np.full(depths.shape, math.nan)
        rows, columns = np.nonzero((depths > 0) & (depths < REACHES[-1]))
        _, chosen = np.unique(rows // stride * grid.shape[1] + columns // stride, return_index=True)
        farthest, centres = 0.0, grid.centres
        for cell in sorted(zip(rows[chosen], columns[chosen], strict=True), key=depths.item):
            if depths[cell] > farthest + 3 * stride * grid.resolution:
                break
            room = self._room_at_end_of(routes.way(complex(centres[cell])))
            deepest[cell] = depths[cell] + min(room, _NEAR)
            farthest = depths[cell] if room >= 0 else farthest
        return deepest

    def _room_at_end_of(self, way: Array) -> float:
        fix, turns = complex(way[-1]), self._evaluator.turns
        out = legs_along(way[::-1], unit(way[-2] - fix), turns=turns)
        heading = unit(out[-1].end - out[-1].start)
        reserve = self._evaluator.reserve(self._typical, [Leg(0.0, fix, fix), *out], way, heading)
        return reserve.room(reserve.stop)

    @property
    def _typical(self) -> Drift:
        """Of a sound robot as it leaves a fix."""
        noise, variance = self._settings.odometry, 1 / self._criterion.threshold
        return Drift(
            entries=tuple(np.diag((variance, variance, 0.04**2, 0.015**2)).ravel().tolist()),
            turn_scale_std=0.015,
            turn_bias_std=0.0005,
            veer_std=0.002,
            position_noise=noise.position_noise,
            yaw_noise=noise.yaw_noise,
        )


def zones(
    grid: Grid,
    values: Array,
    beacons: BeaconMap,
    settings: Settings,
    reach: Reach | None = None,
    lidar_map: LidarMap | None = None,
) -> Array:
    """Each cell's `Zone`, given lambda_min there. Without a budget nothing can be crossed."""
    found = np.where(is_safe(values, settings), Zone.FIX, Zone.FORBIDDEN).astype(np.uint8)
    if not settings.has_budget:
        return found
    allowed = (reach or Reach(grid, beacons, settings, lidar_map)).allows(grid)
    if lidar_map:
        allowed &= _is_open(grid, lidar_map)
    elif walls := beacons.sight.walls:
        allowed &= ~walls.solid(grid.centres)
    return np.asarray(np.where(allowed, np.maximum(found, Zone.CROSSABLE), Zone.FORBIDDEN))


def with_clearance(
    found: Array,
    grid: Grid,
    clearance: float,
    beacons: BeaconMap,
    settings: Settings,
    lidar_map: LidarMap | None = None,
) -> Array:
    """The zones, with the forbidden one widened over the floor. A wall does not widen it."""
    if not clearance:
        return found
    floor = floor_on(grid, beacons, settings, lidar_map)
    kept = shrunk(found != Zone.FORBIDDEN, floor, clearance / grid.resolution)
    return np.asarray(np.where(kept[nearest_floor(floor)], found, Zone.FORBIDDEN))


def floor_on(
    grid: Grid, beacons: BeaconMap, settings: Settings, lidar_map: LidarMap | None
) -> Array:
    centres, clearance = grid.centres, settings.sensor_clearance
    if not lidar_map:
        return floor_at(centres, grid.resolution, beacons.sight.walls, clearance)
    floor = _is_open(grid, lidar_map)
    floor[floor] = floor_at(centres[floor], grid.resolution, lidar_map.occupancy.walls, clearance)
    return floor


def _is_open(grid: Grid, lidar_map: LidarMap) -> Array:
    """A lidar's map promises nothing in its unknown space."""
    walls = lidar_map.occupancy.walls
    return walls.at(walls.open, grid.centres)
