"""The pictures of `icbf paper`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from icbf_ros.cli.pictures import drawing
from icbf_ros.coverage.safe_set import grid_around, lambda_min, site_grid
from icbf_ros.coverage.zones import zones
from icbf_ros.plane import Array
from icbf_ros.site.folder import Site

_METHODS = {
    "none": ("tab:orange", ":", "no filter"),
    "analytic": ("tab:blue", "-", "analytic"),
    "anti_crossing": ("tab:purple", "--", "anti-crossing"),
}
_Curves = Sequence[tuple[Site, Array]]  # each with rows of t, x, y, h


def draw_paper(path: Path, curves: _Curves) -> None:
    """One sensor: a column for each mode, with trajectories above and barrier values below."""
    figure = Figure(figsize=(12, 9.5), constrained_layout=True)
    panels = figure.subplots(2, 2, gridspec_kw={"height_ratios": (2, 1)})
    for (plan, history), own in zip(panels.T, (curves[:3], curves[3:]), strict=True):
        _draw_plan(plan, own)
        _draw_history(history, own)
    drawing.save(figure, path)


def _draw_plan(axes: Any, curves: _Curves) -> None:
    site = curves[0][0]
    whole = site_grid(site.beacons, site.settings, resolution=0.1, most_cells=10_000)
    inside = lambda_min(whole, site.beacons, site.settings) >= site.settings.barrier.threshold
    paths = [curve[:, 1] + 1j * curve[:, 2] for _, curve in curves]
    goals = np.array(site.settings.sim.waypoints or ()).view(complex)
    points = np.concatenate((whole.centres[inside], goals, *paths))
    size = max(np.ptp(points.real), np.ptp(points.imag))
    for_legend = complex(points.real.mean(), points.imag.min() - 0.2 * size)
    grid = grid_around(np.append(points, for_legend), 0.06 * size, 0.02, 200_000)
    values = lambda_min(grid, site.beacons, site.settings)
    drawing.shade_zones(axes, site, grid, zones(grid, values, site.beacons, site.settings))
    drawing.draw_boundary(axes, site, grid, values)
    for each, curve in curves:
        colour, style, name = _METHODS[each.settings.barrier.method]
        axes.plot(*curve[:, 1:3].T, style, color=colour, linewidth=2, label=name)
    drawing.draw_beacons(axes, site)
    drawing.draw_start(axes, paths[0][0])
    drawing.draw_goals(axes, site)
    axes.set_title(f"{site.settings.sensor.measures} only, {site.settings.barrier.mode}")
    axes.legend(loc="lower center", ncol=3, fontsize=9, framealpha=0.95)


def _draw_history(axes: Any, curves: _Curves) -> None:
    for each, curve in curves:
        colour, style, name = _METHODS[each.settings.barrier.method]
        time, _, _, barrier = curve.T
        axes.plot(time, barrier, style, color=colour, label=name)
    axes.axhline(0, color="red", linewidth=1)
    low, high = axes.get_ylim()
    axes.axhspan(0, high, color=drawing.SAFE, zorder=0, label="safe")
    axes.set(xlabel="time (s)", ylabel="barrier value h", ylim=(low, high))
    axes.legend(fontsize=9)
