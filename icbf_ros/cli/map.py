"""`icbf map`: where the robot may go."""

import math
from argparse import Namespace

from scipy.ndimage import distance_transform_edt

from icbf_ros.cli.console import Progress, can_draw, open_site
from icbf_ros.cli.output import Output
from icbf_ros.coverage.safe_set import Grid, is_safe, lambda_min, site_grid, write_mask
from icbf_ros.errors import IcbfError
from icbf_ros.plane import Array
from icbf_ros.site.folder import Site

_MOST_CELLS = 4e6
_NO_FIX = 1000.0  # m; a larger std is no position at all


def run(options: Namespace) -> None:
    if not (0.001 <= options.resolution <= 1e6 and 0 <= options.clearance < math.inf):
        raise IcbfError("--resolution must be from 0.001 to 1e6 m, and --clearance not negative")
    site = open_site(options)
    with Output(options.out, ["keepout.pgm", "keepout.yaml", "map.png"]) as folder:
        grid = site_grid(site.beacons, site.settings, options.resolution, _MOST_CELLS)
        _report_grid(grid, options.resolution)
        with Progress("map") as progress:
            values, spare = fields(site, grid, progress)
        _report_areas(site, grid, values, spare)
        safe = is_safe(values, site.settings)
        if not safe.all():
            safe = distance_transform_edt(safe) * grid.resolution > options.clearance
        write_mask(folder, grid, safe)
        if can_draw():
            from icbf_ros.cli.pictures.map import draw_map

            draw_map(folder / "map.png", site, grid, values, spare)
    print(f"wrote {options.out}")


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
