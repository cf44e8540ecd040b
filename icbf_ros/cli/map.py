"""`icbf map`: where the robot may go."""

import math
from argparse import Namespace

import numpy as np

from icbf_ros.cli.console import Progress, can_draw, open_site
from icbf_ros.cli.output import Output
from icbf_ros.coverage.mask import write_mask
from icbf_ros.coverage.safe_set import Grid, grid_around, is_safe, lambda_min, site_grid
from icbf_ros.coverage.zones import Reach, Zone, with_clearance, zones
from icbf_ros.errors import IcbfError
from icbf_ros.plane import Array
from icbf_ros.site.folder import Site

_MOST_CELLS = 4e6
_BORDER = 1.0  # m
_NO_FIX = 1000.0  # m; a larger std is no position at all


def run(options: Namespace) -> None:
    if not (0.001 <= options.resolution <= 1e6 and 0 <= options.clearance < math.inf):
        raise IcbfError("--resolution must be from 0.001 to 1e6 m, and --clearance not negative")
    site = open_site(options)
    with Output(options.out, ["keepout.pgm", "keepout.yaml", "map.png"]) as folder:
        beacons, settings = site.beacons, site.settings
        grid, reach = _grid(site, options.resolution)
        _report_grid(grid, options.resolution)
        with Progress("map") as progress:
            values, spare = fields(site, grid, progress)
        found = zones(grid, values, beacons, settings, reach)
        _report_areas(site, grid, values, spare)
        if reach:
            _report_zones(site, grid, found)
        write_mask(folder, grid, with_clearance(found, grid, options.clearance, beacons, settings))
        if can_draw():
            from icbf_ros.cli.pictures.map import draw_map

            draw_map(folder / "map.png", site, grid, values, spare, zones=found if reach else None)
    print(f"wrote {options.out}")


def _grid(site: Site, resolution: float) -> tuple[Grid, Reach | None]:
    """One that holds the safe set and, with a budget, all that can be reached from it."""
    grid = site_grid(site.beacons, site.settings, resolution, _MOST_CELLS)
    if not site.settings.has_budget:
        return grid, None
    reach = Reach(grid, site.beacons, site.settings).widened()
    inner = grid.corners + _BORDER * np.array([1 + 1j, -1 - 1j])
    points = np.append(inner, reach.grid.centres[reach.room >= 0])
    return grid_around(points, _BORDER, grid.resolution, _MOST_CELLS), reach


def fields(site: Site, grid: Grid, progress: Progress) -> tuple[Array, Array | None]:
    """lambda_min and, where the aim is to localize, the same if any one beacon fails."""
    beacons, settings = site.beacons, site.settings
    if settings.barrier.mode == "avoid":
        return lambda_min(grid, beacons, settings, progress=progress.show), None
    values = lambda_min(grid, beacons, settings, progress=lambda s: progress.show(s / 2))
    return values, lambda_min(
        grid, beacons, settings, less_one=True, progress=lambda s: progress.show((1 + s) / 2)
    )


def why_nowhere(values: Array) -> str:
    """Of a site that has no safe cell."""
    best = math.sqrt(2 / max(values.max(), 1e-300))
    if best < _NO_FIX:
        return f"nowhere is safe: the best place has a position std of {best:.3g} m"
    return "nowhere is safe: no place is within reach of enough beacons"


def _report_grid(grid: Grid, asked: float) -> None:
    (rows, columns), size = grid.shape, grid.resolution
    print(f"{columns} x {rows} cells of {size:g} m", flush=True)
    if size > asked:
        print(
            f"the resolution was coarsened from {asked:g} m to {size:g} m, to keep a map of "
            f"{columns * size:,.0f} x {rows * size:,.0f} m within the limits on its size and time",
            flush=True,
        )


def _report_areas(site: Site, grid: Grid, values: Array, spare: Array | None) -> None:
    safe, cell = is_safe(values, site.settings), grid.resolution**2
    if spare is None:
        print(f"detectable: {(~safe).sum() * cell:.1f} m^2")
        return
    print(
        f"safe: {safe.sum() * cell:.1f} m^2; "
        f"if any one beacon fails: {is_safe(spare, site.settings).sum() * cell:.1f} m^2"
    )
    if not safe.any():
        print(
            "no cell is safe; see the warnings above" if site.looks_wrong else why_nowhere(values)
        )


def _report_zones(site: Site, grid: Grid, found: Array) -> None:
    fix, crossable = (
        (found == zone).sum() * grid.resolution**2 for zone in (Zone.FIX, Zone.CROSSABLE)
    )
    budget = f"within barrier.max_error, {site.settings.barrier.max_error:g} m"
    print(f"{budget}: {fix:.1f} m^2 has a fix, and {crossable:.1f} m^2 more can be crossed")
