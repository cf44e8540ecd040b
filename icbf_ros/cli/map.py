"""`icbf map`: where the robot may go."""

import math
from argparse import Namespace

import numpy as np

from icbf_ros.cli.console import Progress, can_draw, open_site
from icbf_ros.cli.output import Output
from icbf_ros.cli.plan import Plan
from icbf_ros.coverage.mask import passable, write_mask
from icbf_ros.coverage.safe_set import Grid, is_safe
from icbf_ros.coverage.zones import Reach, Zone
from icbf_ros.errors import IcbfError
from icbf_ros.plane import Array

_MOST_CELLS = 4e6
_NO_FIX = 1000.0  # m; a larger std is no position at all


def run(options: Namespace) -> None:
    if not (0.001 <= options.resolution <= 1e6 and 0 <= (options.clearance or 0) < math.inf):
        raise IcbfError("--resolution must be from 0.001 to 1e6 m, and --clearance not negative")
    plan = Plan(open_site(options))
    with Output(options.out, ["keepout.pgm", "keepout.yaml", "map.png"]) as folder:
        beacons, settings = plan.site.beacons, plan.site.settings
        grid, reach = _grid(plan, options.resolution)
        _report_grid(grid, options.resolution)
        with Progress("map") as progress:
            values, spare = plan.fields(grid, progress)
        found = plan.zones(grid, values, reach)
        _report_areas(plan, grid, values, spare)
        if reach:
            _report_zones(plan, grid, found)
        mask = passable(found, grid, beacons, settings, plan.lidar_map, options.clearance)
        write_mask(folder, grid, mask)
        if can_draw():
            from icbf_ros.cli.pictures.map import draw_map

            draw_map(folder / "map.png", plan, grid, values, spare, zones=found if reach else None)
    print(f"wrote {options.out}")


def _grid(plan: Plan, resolution: float) -> tuple[Grid, Reach | None]:
    """One that holds the safe set and, with a budget, all that can be reached from it."""
    grid = plan.grid(resolution, _MOST_CELLS)
    if not plan.site.settings.has_budget:
        return grid, None
    if plan.lidar_map:
        return grid, plan.reach(grid)
    reach = plan.reach(grid).widened()
    return reach.holding(grid, _MOST_CELLS), reach


def why_nowhere(plan: Plan, values: Array) -> str:
    """Of a site that has no safe cell. The values are those on its floor."""
    if not values.size:
        return "nowhere is safe: the map has no free space that is wide enough for robot.radius"
    best = math.sqrt(2 / values.max(initial=1e-300))
    if best < _NO_FIX:
        return f"nowhere is safe: the best place has a position std of {best:.3g} m"
    wanted = "walls and corners" if plan.lidar_map else "beacons"
    return f"nowhere is safe: no place is within reach of enough {wanted}"


def _report_grid(grid: Grid, asked: float) -> None:
    (rows, columns), size = grid.shape, grid.resolution
    print(f"{columns} x {rows} cells of {size:g} m", flush=True)
    if size > asked:
        print(
            f"the resolution was coarsened from {asked:g} m to {size:g} m, to keep a map of "
            f"{columns * size:,.0f} x {rows * size:,.0f} m within the limits on its size and time",
            flush=True,
        )


def _report_areas(plan: Plan, grid: Grid, values: Array, spare: Array | None) -> None:
    """Where there is a map, only the floor counts."""
    site, floor, cell = plan.site, plan.on_floor(grid), grid.resolution**2
    safe = is_safe(values, site.settings) & floor
    if plan.floor and plan.bounded:
        radius = f"a robot of radius {site.settings.robot.radius:g} m"
        print(f"floor: {plan.floor.square_metres:.1f} m^2 that {radius} can reach")
    if site.settings.barrier.mode == "avoid":
        print(f"detectable: {(floor & ~safe).sum() * cell:.1f} m^2")
        return
    if spare is not None:
        robust = (is_safe(spare, site.settings) & floor).sum() * cell
        print(f"safe: {safe.sum() * cell:.1f} m^2; if any one beacon fails: {robust:.1f} m^2")
    if not safe.any():
        wrong = "no cell is safe; see the warnings above"
        print(wrong if site.looks_wrong else why_nowhere(plan, values[floor]))


def _report_zones(plan: Plan, grid: Grid, found: Array) -> None:
    cells = np.bincount(found[plan.on_floor(grid)], minlength=len(Zone))
    forbidden, crossable, fix = cells * grid.resolution**2
    budget = f"within barrier.max_error, {plan.site.settings.barrier.max_error:g} m"
    line = f"{budget}: {fix:.1f} m^2 has a fix, and {crossable:.1f} m^2 more can be crossed"
    print(f"{line}; {forbidden:.1f} m^2 is forbidden" if plan.bounded else line)
