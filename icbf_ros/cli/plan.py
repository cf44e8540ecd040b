"""A site with what is slow to work out from its maps, for the commands' figures and pictures."""

from functools import cached_property

import numpy as np

from icbf_ros.cli.console import Progress
from icbf_ros.coverage.safe_set import Grid, lambda_min, site_grid
from icbf_ros.coverage.zones import Reach, zones
from icbf_ros.errors import IcbfError
from icbf_ros.floor.reachable import Reachable
from icbf_ros.floor.walls import Walls
from icbf_ros.plane import Array
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.simulation.plant import obstacles
from icbf_ros.site.folder import Site
from icbf_ros.site.walls import map_flaw


class Plan:
    def __init__(self, site: Site, lidar_map: LidarMap | None = None) -> None:
        """`lidar_map` is the site's, if that is at hand."""
        if (
            (site.settings.needs_map or not site.beacons.rows)
            and site.settings.has_lidar
            and not site.map
        ):
            raise IcbfError(f"{site.folder}: a lidar needs a map: add map.yaml, or set map_file")
        if site.map and (flaw := map_flaw(site.map)):
            raise IcbfError(f"{site.settings.map_file or 'the map'}: {flaw}")
        self.site = site
        self.lidar_map = lidar_map or (LidarMap(site.map, site.settings) if site.map else None)
        self.walls: Walls | None = obstacles(site.beacons, site.map)

    @property
    def starts(self) -> list[complex]:
        """Where the robot is said to be, and the beacons that are to serve it."""
        poses = self.site.settings.sim.start, self.site.settings.estimator.initial_pose
        beacons = [beacon.position for beacon in self.site.beacons.beacons]
        return [*(complex(*pose[:2]) for pose in poses if pose), *beacons]

    @cached_property
    def floor(self) -> Reachable | None:
        """None without a map."""
        if not self.walls:
            return None
        radius = self.site.settings.robot.radius
        return Reachable(self.walls, radius, self.starts, extensible=not self.lidar_map)

    @property
    def bounded(self) -> bool:
        """Whether the floor has an area."""
        return bool(self.floor and not self.floor.endless)

    def on_floor(self, grid: Grid) -> Array:
        return self.floor.holds(grid.centres) if self.floor else np.ones(grid.shape, bool)

    def grid(self, resolution: float, most_cells: float) -> Grid:
        site = self.site
        return site_grid(site.beacons, site.settings, resolution, most_cells, self.lidar_map)

    def lambda_min(self, grid: Grid) -> Array:
        return lambda_min(grid, self.site.beacons, self.site.settings, lidar_map=self.lidar_map)

    def fields(self, grid: Grid, progress: Progress) -> tuple[Array, Array | None]:
        """lambda_min and, where beacons are to localize, the same if any one of them fails."""
        beacons, settings = self.site.beacons, self.site.settings
        passes = 1 if settings.barrier.mode == "avoid" or not beacons.rows else 2

        def field(index: int) -> Array:
            return lambda_min(
                grid,
                beacons,
                settings,
                lidar_map=self.lidar_map,
                less_one=index == 1,
                progress=lambda share: progress.show((index + share) / passes),
            )

        return field(0), field(1) if passes == 2 else None

    def reach(self, around: Grid) -> Reach:
        return Reach(around, self.site.beacons, self.site.settings, self.lidar_map)

    def zones(self, grid: Grid, values: Array, reach: Reach | None = None) -> Array:
        return zones(grid, values, self.site.beacons, self.site.settings, reach, self.lidar_map)
