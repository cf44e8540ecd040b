"""`icbf map`: where the robot may go."""

import math
from argparse import Namespace

from scipy.ndimage import distance_transform_edt

from icbf_ros.cli.output import can_draw, prepare
from icbf_ros.errors import IcbfError
from icbf_ros.site.folder import load_site
from icbf_ros.site.parameters import parse_overrides
from icbf_ros.survey.coverage import is_safe, lambda_min, site_grid, write_mask

_MOST_CELLS = 4e6


def run(options: Namespace) -> None:
    if not (0.001 <= options.resolution < math.inf and 0 <= options.clearance < math.inf):
        raise IcbfError("--resolution must be at least 0.001 m, and --clearance not negative")
    site = load_site(options.site, parse_overrides(options.overrides))
    out, settings, beacons = prepare(options.out), site.settings, site.beacons.beacons
    grid = site_grid(beacons, settings, options.resolution, _MOST_CELLS)
    values = lambda_min(grid, beacons, settings)
    safe, cell = is_safe(values, settings), grid.resolution**2
    write_mask(
        out,
        grid,
        safe if safe.all() else distance_transform_edt(safe) * grid.resolution > options.clearance,
    )
    print(f"{grid.shape[1]} x {grid.shape[0]} cells of {grid.resolution:g} m")
    spare = None
    if settings.barrier.mode == "avoid":
        print(f"detectable: {(~safe).sum() * cell:.1f} m^2")
    else:
        spare = lambda_min(grid, beacons, settings, less_one=True)
        print(
            f"safe: {safe.sum() * cell:.1f} m^2; "
            f"if any one beacon fails: {is_safe(spare, settings).sum() * cell:.1f} m^2"
        )
        if not safe.any() and values.max() > 0:
            print(
                f"nowhere is safe: "
                f"the best place has a position std of {math.sqrt(2 / values.max()):.3g} m"
            )
    if can_draw():
        from icbf_ros.cli.pictures import draw_map

        draw_map(out / "map.png", site, grid, values, spare)
    print(f"wrote {out}")
