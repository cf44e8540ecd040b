"""The keep-out mask of a running robot: without the dead beacons, and with its way back open."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
from scipy.ndimage import distance_transform_edt, label

from icbf_ros.coverage.mask import COSTS, disc_on, passable
from icbf_ros.coverage.safe_set import Grid, lambda_min, site_grid
from icbf_ros.coverage.zones import Reach, Zone, floor_on, zones
from icbf_ros.errors import listed
from icbf_ros.floor.distances import AROUND, nearest_floor
from icbf_ros.floor.routes import NO_WAY, Routes, evenly
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.settings import Settings

LETHAL = COSTS[Zone.FORBIDDEN]
STEP = 0.1  # m between the points of a trail
_WAY_BACK = 90  # its cost: dearer than any place that is allowed
# A planner's path touches what is lethal, and a controller cuts its corners. So the cost rises
# toward the edge: over this many metres, to this.
_SHOULDER, _EDGE_COST = 0.6, 80
_WIDER = 0.2  # m by which the way back is wider than the robot, on each side
_RESOLUTION, _MOST_CELLS = 0.05, 5e5


class LiveMask:
    """Making one takes seconds. A trail is the robot's positions, the latest last."""

    def __init__(
        self,
        beacons: BeaconMap,
        settings: Settings,
        lidar_map: LidarMap | None = None,
        dead: Collection[int] = (),
    ) -> None:
        self._settings, self.dead = settings, [beacons.ids[index] for index in sorted(dead)]
        grid = site_grid(beacons, settings, _RESOLUTION, _MOST_CELLS, lidar_map)
        alive = _without(beacons, dead, settings) if dead else beacons
        reach = Reach(grid, alive, settings, lidar_map) if settings.has_budget else None
        if reach and not lidar_map:
            reach = reach.widened()
            grid = reach.holding(grid, _MOST_CELLS)
        values = lambda_min(grid, alive, settings, lidar_map=lidar_map)
        found = zones(grid, values, alive, settings, reach, lidar_map)
        self.grid, self._floor = grid, floor_on(grid, beacons, settings, lidar_map)
        self._zones = passable(found, grid, alive, settings, lidar_map)
        self._allowed = (self._zones != Zone.FORBIDDEN) & self._floor
        self._beyond = 0 if settings.barrier.mode == "avoid" else LETHAL  # the cost off the grid
        self._islands = self._parts(self._allowed)

    def since_allowed(self, trail: Sequence[complex]) -> list[complex]:
        """The end of a trail, from where it was last in a place that is allowed."""
        allowed = np.flatnonzero(_at(self._islands, self.grid, np.array(trail, complex), 0))
        return list(trail[allowed[-1] if len(allowed) else 0 :])

    def way_back(self, trail: Sequence[complex]) -> Array:
        """The points of a trail that are kept out, but for loops that came back to their island."""
        points = np.array(trail, complex)
        islands = _at(self._islands, self.grid, points, 0 if self._beyond else -1)
        allowed = np.flatnonzero(islands)
        needed = islands == 0
        for gap in np.flatnonzero((np.diff(allowed) > 1) & (np.diff(islands[allowed]) == 0)):
            needed[allowed[gap] : allowed[gap + 1]] = False
        if len(allowed):  # where it came from before that is no place to go back to
            needed[: allowed[0]] = False
        return np.asarray(points[needed])

    def costs(self, trail: Sequence[complex], onto: Grid) -> Array:
        """From 0 to 100, for each cell of that grid."""
        cells = _resampled(self._costs, self.grid, onto, self._beyond)
        way = self.way_back(trail)
        if len(way) and way[-1] == trail[-1]:
            way = np.append(way, self._way_in(trail[-1]))
        for point in way.tolist():
            window, disc = disc_on(onto, point, self._settings.robot.radius + _WIDER)
            cells[window] = np.minimum(cells[window], np.where(disc, _WAY_BACK, LETHAL))
        return cells

    def objection(self, start: complex, goal: complex) -> str:
        """Why the mask, and not the walls, keeps a robot from that goal; empty if it does not."""
        ends = np.array([start, goal])
        islands = _at(self._islands, self.grid, ends, 0 if self._beyond else -1)
        rooms = _at(self._rooms, self.grid, ends, 0)
        walled_off = rooms.all() and rooms[0] != rooms[1]
        if walled_off or (islands[1] and (islands[0] == islands[1] or islands.min() <= 0)):
            return ""
        barrier, place = self._settings.barrier, f"the goal at ({goal.real:.1f}, {goal.imag:.1f})"
        where = f"every way to {place} leads" if islands[1] else f"{place} lies"
        limit = "outside the safe set"
        if self._settings.has_budget:
            limit = f"beyond the error budget of {barrier.max_error:g} m"
        return f"{where} {limit}" + (f"; silent beacons: {listed(self.dead)}" if self.dead else "")

    def _way_in(self, point: complex) -> Array:
        """The shortest over the floor to a place that is allowed."""
        if not (self._allowed.any() and _at(self._rooms, self.grid, np.array([point]), 0)[0]):
            return NO_WAY
        return np.array(evenly(way, STEP, 10_000)) if len(way := self._routes.way(point)) else way

    @cached_property
    def _costs(self) -> Array:
        """On its own grid. Nav2 keeps its distance from the walls by itself."""
        costs = np.array([COSTS[zone] for zone in Zone], np.int8)[self._zones]
        kept_out = self._floor & ~self._allowed
        if not kept_out.any():
            return np.asarray(costs)
        nearness = 1 - distance_transform_edt(~kept_out) * self.grid.resolution / _SHOULDER
        return np.asarray(np.maximum(costs, (_EDGE_COST * nearness.clip(0)).astype(np.int8)))

    @cached_property
    def _routes(self) -> Routes:
        return Routes(self._floor, self._allowed, self.grid.origin, self.grid.resolution)

    @cached_property
    def _rooms(self) -> Array:
        return self._parts(self._floor)

    def _parts(self, cells: Array) -> Array:
        """Each cell's connected part, or 0. Off the floor, it is that of the nearest floor."""
        parts = label(cells, AROUND)[0]
        return np.asarray(parts[nearest_floor(self._floor)] if self._floor.any() else parts)


def _without(beacons: BeaconMap, dead: Collection[int], settings: Settings) -> BeaconMap:
    kept = [index for index in range(len(beacons.rows)) if index not in dead]
    return BeaconMap(
        [beacons.rows[index] for index in kept],
        settings.sensor,
        facings=[beacons.facings[index] for index in kept],
        walls=beacons.sight.walls,
    )


def _at(values: Array, grid: Grid, points: Array, beyond: int) -> Array:
    cells = (points - grid.origin) / grid.resolution
    rows, columns = np.floor(cells.imag).astype(int), np.floor(cells.real).astype(int)
    inside = (rows >= 0) & (rows < grid.shape[0]) & (columns >= 0) & (columns < grid.shape[1])
    return np.where(inside, values[rows * inside, columns * inside], beyond)


def _resampled(values: Array, grid: Grid, onto: Grid, beyond: int) -> Array:
    shift = onto.origin - grid.origin
    indices = [
        np.floor((start + onto.resolution * (np.arange(count) + 0.5)) / grid.resolution)
        for start, count in zip((shift.imag, shift.real), onto.shape, strict=True)
    ]
    rows, columns = (
        i.clip(-1, n).astype(int) + 1 for i, n in zip(indices, grid.shape, strict=True)
    )
    return np.asarray(np.pad(values, 1, constant_values=beyond)[np.ix_(rows, columns)])
