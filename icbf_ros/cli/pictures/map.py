"""The picture of `icbf map` and `icbf place`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from icbf_ros.cli.pictures import drawing
from icbf_ros.cli.pictures.lettering import lettering
from icbf_ros.cli.plan import Plan
from icbf_ros.coverage.safe_set import Grid, is_safe
from icbf_ros.coverage.zones import Zone
from icbf_ros.placement.area import Area
from icbf_ros.plane import Array


def draw_map(
    path: Path,
    plan: Plan,
    grid: Grid,
    values: Array,
    spare: Array | None,
    area: Area | None = None,
    new: int = 0,
    zones: Array | None = None,
) -> None:
    """The last `new` beacons are those proposed for the `area`. `zones` are a budget's."""
    site, off_floor = plan.site, ~plan.on_floor(grid)
    height = drawing.plan_height(grid, width=8.0, most=7.0)
    figure = Figure(figsize=(10, height + 1.5), constrained_layout=True)
    layout = figure.add_gridspec(2, 1, height_ratios=(height, 0.5))
    axes, threshold = figure.add_subplot(layout[0]), site.settings.barrier.threshold
    std, limit = np.sqrt(2 / np.maximum(values, 1e-30)), site.settings.barrier.threshold_std
    scale = LogNorm(max(min(std.min(), limit / 2), limit / 20), limit * 4)
    colours: Any = "YlGnBu"
    if plan.lidar_map:  # nearly everywhere has a fix, and the zones colour the rest
        colours = LinearSegmentedColormap.from_list("fix", ["#5fb56a", "#f4f7c5"])
        scale = LogNorm(limit / 15, limit)
        axes.fill([], [], color=colours(0.2), label="has a fix")
    image = axes.imshow(
        np.ma.masked_where(off_floor, std),
        extent=grid.extent,
        origin="lower",
        cmap=colours,
        norm=scale,
        alpha=0.8,
    )
    bar = figure.colorbar(
        image,
        ax=axes,
        extend="max",
        label="expected error (m):\none sigma, worst direction",
    )
    if not plan.lidar_map:
        bar.ax.axhline(limit, color="red")
    drawing.label_plainly(bar.ax.yaxis)
    if zones is not None:
        drawing.shade_zones(axes, site, grid, zones, hidden=(zones == Zone.FIX) | off_floor)
    if spare is not None:
        _hatch(axes, grid, (values >= threshold) & (spare < threshold) & ~off_floor)
    if not plan.lidar_map:  # whose fix ends at every piece of furniture
        edge = "boundary of the safe set" if zones is None else "edge of the fix"
        by_a_wall = ~plan.floor.admits(grid.centres) if plan.floor else False
        drawing.draw_boundary(axes, site, grid, np.ma.masked_where(by_a_wall, values), edge)
    if area:
        corner, size = (area.low.real, area.low.imag), (area.size.real, area.size.imag)
        outline = Rectangle(corner, *size, fill=False, color="magenta", lw=1.5, zorder=2.8)
        axes.add_patch(outline).set_label("area to cover")
    drawing.draw_beacons(axes, site, new)
    side = "outside" if site.settings.barrier.mode == "avoid" else "inside"
    axes.set(xlim=grid.extent[:2], ylim=grid.extent[2:])
    where = f"{side} the red line"
    if is_safe(values[~off_floor], site.settings).all():
        where = "everywhere in view"
    title = f"safe {where}, at {limit:.3g} m"
    if zones is not None:
        budget = site.settings.barrier.max_error
        title = f"a fix of {limit:.3g} m {where}; error budget {budget:g} m"
        if plan.lidar_map:
            reach = site.settings.lidar_reach
            title = f"a lidar that reaches {reach:g} m; error budget {budget:g} m"
    axes.set_title("").update(lettering(f"{site.folder.resolve().name}: {title}", otherwise=title))
    drawing.legend_below(figure, layout[1], [axes], columns=5 if plan.lidar_map else 3)
    drawing.save(figure, path, dpi=100, trim=True)


def _hatch(axes: Any, grid: Grid, fragile: Array) -> None:
    if fragile.any():
        x, y = grid.centres[0].real, grid.centres[:, 0].imag
        axes.contourf(x, y, fragile.astype(float), [0.5, 2], colors="none", hatches=["///"])
        axes.fill([], [], fill=False, hatch="///", lw=0, label="safe only until one beacon fails")
