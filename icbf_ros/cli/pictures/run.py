"""The picture of `icbf demo` and `icbf simulate`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import distance_transform_edt, label

from icbf_ros.cli.pictures import drawing
from icbf_ros.cli.plan import Plan
from icbf_ros.cli.runs import Run, errors
from icbf_ros.coverage.safe_set import Grid
from icbf_ros.coverage.zones import Zone
from icbf_ros.floor.walls import Walls
from icbf_ros.plane import Array
from icbf_ros.site.folder import Site

_COLOURS = ("tab:blue", "tab:orange")
_WIDTH = 12.0  # inches


def draw_runs(path: Path, site: Site, runs: Mapping[str, Run]) -> None:
    """Each run's paths over the safe set, side by side, and below them its error and margin."""
    paths = [run.path for run in runs.values()]
    plan = Plan(site)
    pad = 3.5 if plan.lidar_map else 7.5 if site.beacons.sight.open else 1.6
    grid = drawing.view_of(site, np.concatenate(paths), pad, cells=200_000)
    values, outdoors = plan.lambda_min(grid), _outdoors(plan.walls, grid, paths)
    found, budget = plan.zones(grid, values), site.settings.barrier.max_error
    height = drawing.plan_height(grid, _WIDTH / len(runs) - 0.7, 4.0)
    figure = Figure(figsize=(_WIDTH, height + 4.2), constrained_layout=True)
    layout = figure.add_gridspec(3, 2, height_ratios=(height, 0.3, 2.3))
    plans = [
        figure.add_subplot(layout[0, index] if len(runs) > 1 else layout[0, :])
        for index in range(len(runs))
    ]
    histories = layout[2, :].subgridspec(1, 2, width_ratios=(3, 1))
    error, margin = figure.add_subplot(histories[0]), figure.add_subplot(histories[1])
    largest = 0.0
    for axes, (name, run), colour in zip(plans, runs.items(), _COLOURS, strict=False):
        margins = run.margins(site, plan.lidar_map)
        times, distances = errors(run.estimated, run.truth).T
        _draw_plan(axes, plan, grid, values, found, outdoors)
        _draw_paths(axes, run, colour)
        if site.settings.has_budget and budget:
            kept = run.worst_while_moving() <= budget
            verdict = f"{'keeps' if kept else 'exceeds'} the error budget"
            error.plot(*run.doubts.T, "--", color=colour, linewidth=0.8)
        else:
            kept = margins.min() >= 0
            verdict = f"{'stays in' if kept else 'leaves'} the safe set"
        _point_out(axes, site, grid, found, run, margins, kept=kept)
        axes.set_title(f"{name}: {verdict}", fontsize=12, color=colour, weight="bold")
        margin.plot(run.truth[:, 0], margins, color=colour)
        worst = distances.max(initial=0.0)
        error.plot(times, distances, color=colour, label=f"{name}: up to {worst:.2f} m")
        largest = max(largest, worst)
    drawing.legend_below(figure, layout[1, :], plans[:1], columns=9)
    _label_error(error, largest, budget if site.settings.has_budget else None)
    _label_margin(margin, "a fix" if site.settings.has_budget else "safe")
    drawing.save(figure, path, dpi=110)


def _outdoors(walls: Walls | None, grid: Grid, paths: list[Array]) -> Array:
    """The cells beyond the walls that enclose the robot, if any do."""
    centres = grid.centres
    if walls is None:
        return np.zeros(grid.shape, bool)
    spaces = label(~walls.solid(centres))[0]
    rim = np.concatenate((spaces[[0, -1]].ravel(), spaces[:, [0, -1]].ravel()))
    own = spaces.flat[abs(centres - paths[0][0]).argmin()]
    return np.asarray(
        (np.isin(spaces, rim) & (spaces != own)) | walls.at(walls.unknown & ~walls.open, centres)
    )


def _draw_plan(
    axes: Any, plan: Plan, grid: Grid, values: Array, found: Array, outdoors: Array
) -> None:
    site, walls = plan.site, plan.walls
    drawing.shade_zones(axes, site, grid, found, outdoors)
    if walls is None:  # or it would trace every wall
        drawing.draw_boundary(axes, site, grid, values)
    else:
        dark = (found == Zone.FORBIDDEN) & ~(outdoors | walls.solid(grid.centres))
        _name_the_dark(axes, site, grid, dark)
    drawing.draw_beacons(axes, site, named=walls is None)
    drawing.draw_goals(axes, site)


def _name_the_dark(axes: Any, site: Site, grid: Grid, dark: Array) -> None:
    """In the upper part of its widest stretch, if that has room for the words."""
    room = distance_transform_edt(np.pad(dark, 1))[1:-1, 1:-1]
    if room.max() > 0.08 * grid.shape[1]:
        rows, columns = np.nonzero(room >= 0.7 * room.max())
        top = rows == rows.max()
        spot = grid.centres[rows.max(), int(np.median(columns[top]))]
        words = drawing.unsafe_words(site).replace(" fix", "\nfix")
        axes.text(spot.real, spot.imag, words, ha="center", va="center", fontsize=12, color="0.15")


def _draw_paths(axes: Any, run: Run, colour: str) -> None:
    path, (_, x, y) = run.path, run.estimated.T
    axes.plot(path.real, path.imag, color=colour, linewidth=3, label="true path")
    axes.plot(x, y, color="0.15", linewidth=0.7, label="estimated path")
    axes.plot(path[-1].real, path[-1].imag, "o", color=colour)
    drawing.draw_start(axes, path[0])


def _point_out(
    axes: Any, site: Site, grid: Grid, found: Array, run: Run, margins: Array, *, kept: bool
) -> None:
    """Where the robot left the safe set or, if it did not, came nearest to a goal outside it."""
    path, safe, centres = run.path, found != Zone.FORBIDDEN, grid.centres
    goals = np.array(site.settings.sim.waypoints or ()).view(complex)
    beyond = [goal for goal in goals if not safe.flat[abs(centres - goal).argmin()]]
    if margins[0] >= 0 > margins.min() and not site.settings.has_budget:
        spot, words = path[(margins < 0).argmax()], "leaves here"
    elif beyond and kept and site.settings.barrier.method != "none":
        spot, words = path[abs(path - beyond[0]).argmin()], "gets no further"
    else:
        return
    left = bool(site.map or site.beacons.sight.walls)  # indoors, the dark room has words of its own
    axes.annotate(
        words,
        (spot.real, spot.imag),
        xytext=(-16 if left else 16, -27),
        textcoords="offset points",
        ha="right" if left else "left",
        fontsize=11,
        weight="bold",
        arrowprops={"arrowstyle": "->", "linewidth": 1.5, "relpos": (int(left), 0.8)},
        path_effects=drawing.HALO,
        zorder=5,
    )


def _label_error(axes: Any, largest: float, budget: float | None) -> None:
    """The scale suits the true error, so three sigmas may leave it."""
    if budget:
        axes.axhline(budget, color="red", linewidth=1, label=f"error budget: {budget:g} m")
        axes.plot([], [], "--", color="0.3", linewidth=0.8, label="three sigmas of the estimate")
    axes.legend(loc="upper left")
    top = max(1.3 * largest, 2 * (budget or 0.0), 0.01)
    axes.set(xlabel="time (s)", ylabel="true position error (m)", ylim=(0, top))


def _label_margin(axes: Any, meaning: str) -> None:
    axes.axhline(0, color="red", linewidth=1)
    axes.set_yscale("symlog", linthresh=1)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="time (s)", ylabel=f"true margin ({meaning} above 0)")
    axes.set_ylim(top=1.5 * abs(axes.get_ylim()[1]))
