"""Every picture that the commands draw."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D
from scipy.ndimage import maximum_filter

from icbf_ros.cli.runs import Run, errors
from icbf_ros.cli.trace import Point
from icbf_ros.errors import naming
from icbf_ros.plane import Array
from icbf_ros.site.folder import Site
from icbf_ros.survey.coverage import Grid, grid_around, is_safe, lambda_min

_COLOURS = ("tab:blue", "tab:orange")
_METHODS = {
    "none": ("tab:orange", ":"),
    "analytic": ("tab:blue", "-"),
    "anti_crossing": ("tab:purple", "--"),
}
_WALL = "0.25"
_LABELLED = 30  # beacons
_EIGENVALUE = r"$\lambda_{\min}$ (1/m$^2$)"


def draw_runs(path: Path, site: Site, runs: Mapping[str, Run]) -> None:
    """Each run's paths over the safe set, side by side, and below them its margin and error."""
    figure = Figure(figsize=(12, 7.2), constrained_layout=True)
    layout = figure.add_gridspec(2, 2, height_ratios=(2, 1))
    margin, error = figure.add_subplot(layout[1, 0]), figure.add_subplot(layout[1, 1])
    grid = _view(site, [run.truth for run in runs.values()])
    values = lambda_min(grid, site.beacons, site.settings)
    for index, (name, run) in enumerate(runs.items()):
        axes, colour = (
            figure.add_subplot(layout[0, index] if len(runs) > 1 else layout[0, :]),
            _COLOURS[index],
        )
        axes.imshow(
            is_safe(values, site.settings),
            extent=grid.extent,
            origin="lower",
            cmap="Greens",
            vmin=0,
            vmax=6,
        )
        _plan(axes, site, grid, values)
        margins, wrong = run.margins(site), errors(run.estimated, run.truth)
        axes.plot(*run.estimated[:, 1:].T, color="0.35", linewidth=0.8, label="estimated path")
        axes.plot(*run.truth[:, 1:3].T, color=colour, linewidth=2.2, label="true path")
        axes.plot(*run.truth[0, 1:3], "o", color=colour, markerfacecolor="white", label="start")
        axes.plot(*run.truth[-1, 1:3], "o", color=colour)
        _goals(axes, site)
        axes.set_title(f"{name}: {'stays in' if margins.min() >= 0 else 'leaves'} the safe set")
        axes.legend(loc="lower right", fontsize=8)
        margin.plot(run.truth[:, 0], margins, color=colour, label=name)
        error.semilogy(wrong[:, 0], np.maximum(wrong[:, 1], 1e-3), color=colour, linewidth=1)
    margin.axhline(0, color="red", linewidth=1)
    margin.set_yscale("symlog", linthresh=1)
    for axis in (margin.yaxis, error.yaxis):
        axis.set_major_formatter("{x:g}")
    margin.set(xlabel="time (s)", ylabel="true margin (safe above 0)")
    margin.set_ylim(top=1.5 * abs(margin.get_ylim()[1]))
    margin.legend(fontsize=8)
    error.set(xlabel="time (s)", ylabel="position error (m)")
    save(figure, path)


def draw_replay(path: Path, site: Site, points: Sequence[Point]) -> None:
    time, position, eigenvalue, variance, truth, error = map(np.array, zip(*points, strict=True))
    values = np.fmax(eigenvalue, site.settings.barrier.threshold / 1e3)
    figure = Figure(figsize=(11, 8), constrained_layout=True)
    plan, doubt = figure.subplots(2, gridspec_kw={"height_ratios": (2.4, 1)})
    dots = plan.scatter(
        position.real, position.imag, c=values, s=6, norm=LogNorm(), label="estimate"
    )
    figure.colorbar(dots, ax=plan, label=_EIGENVALUE)
    if not np.isnan(error).all():
        plan.plot(truth.real, truth.imag, color="tab:red", linewidth=0.6, label="truth")
        doubt.semilogy(
            time - time[0], np.maximum(error, 1e-3), "tab:red", linewidth=0.7, label="error"
        )
    _beacons(plan, site)
    plan.set_aspect("equal", adjustable="datalim")
    plan.legend(fontsize=8)
    doubt.semilogy(
        time - time[0], np.sqrt(5.991 * variance), label="half-length of the 95% ellipse"
    )
    doubt.set(xlabel="time (s)", ylabel="m")
    doubt.legend(fontsize=8)
    save(figure, path)


def draw_map(path: Path, site: Site, grid: Grid, values: Array, spare: Array | None) -> None:
    figure = Figure(figsize=(9, 7.5), constrained_layout=True)
    axes, threshold = figure.subplots(), site.settings.barrier.threshold
    std, limit = np.sqrt(2 / np.maximum(values, 1e-30)), np.sqrt(2 / threshold)
    scale = LogNorm(max(min(std.min(), limit / 2), limit / 20), limit * 4)
    image = axes.imshow(std, extent=grid.extent, origin="lower", cmap="viridis_r", norm=scale)
    bar = figure.colorbar(
        image,
        ax=axes,
        extend="max",
        label="expected position error (m): one sigma, worst direction",
    )
    bar.ax.axhline(limit, color="red")
    bar.ax.yaxis.set_major_formatter("{x:g}")
    bar.ax.yaxis.set_minor_formatter("{x:g}")
    _plan(axes, site, grid, values)
    if spare is not None:
        _contour(axes, grid, spare, threshold, "black", "--", "safe if any one beacon fails")
    side = "outside" if site.settings.barrier.mode == "avoid" else "inside"
    axes.set_title(
        f"{literal(site.folder.resolve().name)}: safe {side} the red line, at {limit:.3g} m"
    )
    axes.legend(fontsize=8)
    save(figure, path, dpi=100)


def draw_paper(path: Path, curves: Sequence[tuple[Site, Array]]) -> None:
    """One sensor: a column for each mode, with trajectories above and barrier values below."""
    figure = Figure(figsize=(12, 8.5), constrained_layout=True)
    panels = figure.subplots(2, 2, gridspec_kw={"height_ratios": (1.8, 1)})
    for (plan, history), own in zip(panels.T, (curves[:3], curves[3:]), strict=True):
        site = own[0][0]
        grid, barrier = _view(site, [curve for _, curve in own]), site.settings.barrier
        values = lambda_min(grid, site.beacons, site.settings)
        top = min(values.max(), 12 * barrier.threshold)
        image = plan.imshow(
            values, extent=grid.extent, origin="lower", cmap="Greys", vmin=0, vmax=1.4 * top
        )
        figure.colorbar(image, ax=plan, label=_EIGENVALUE, shrink=0.7)
        _plan(plan, site, grid, values)
        for each, curve in own:
            method = each.settings.barrier.method
            colour, style = _METHODS[method]
            plan.plot(
                *curve[:, 1:3].T,
                style,
                color=colour,
                linewidth=2,
                label=method.replace("none", "no filter"),
            )
            history.plot(curve[:, 0], curve[:, 3], style, color=colour)
        _goals(plan, site)
        plan.set_title(f"{site.settings.sensor.measures} only, {barrier.mode}")
        history.legend(*plan.get_legend_handles_labels(), fontsize=8)
        history.axhline(0, color="red", linewidth=1)
        history.set(xlabel="time (s)", ylabel="barrier value h")
    save(figure, path)


def save(figure: Figure, path: Path, dpi: int = 90) -> None:
    with naming(path), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph|Matplotlib currently does not"
        )  # ids in any script
        figure.savefig(path, dpi=dpi)


def literal(text: str) -> str:
    """A user's text, which Matplotlib would read as a formula between two $."""
    return text.encode(errors="replace").decode().replace("$", r"\$")


def _view(site: Site, tables: Sequence[Array]) -> Grid:
    """Around the paths and goals, and the beacons unless they are a whole warehouse's."""
    points = [table[:, 1] + 1j * table[:, 2] for table in tables]
    points.append(np.array(site.settings.sim.waypoints or ()).view(complex))
    if len(site.beacons.beacons) <= _LABELLED:
        points.append(np.array([beacon.position for beacon in site.beacons.beacons]))
    pad = 7.5 if site.beacons.sight.open else 2.5
    return grid_around(np.concatenate(points), pad, 0.02, 120_000)


def _plan(axes: Any, site: Site, grid: Grid, values: Array) -> None:
    _contour(
        axes, grid, values, site.settings.barrier.threshold, "red", "-", "boundary of the safe set"
    )
    _beacons(axes, site)
    axes.set(xlim=grid.extent[:2], ylim=grid.extent[2:])


def _contour(
    axes: Any, grid: Grid, values: Array, level: float, colour: str, style: str, label: str
) -> None:
    if values.min() < level < values.max():
        centres = grid.centres
        axes.contour(
            centres[0].real,
            centres[:, 0].imag,
            values,
            [level],
            colors=colour,
            linestyles=style,
            linewidths=1.3,
        )
        axes.plot([], [], style, color=colour, label=label)


def draw_walls(axes: Any, site: Site) -> None:
    """Over whatever is there, and without changing the view."""
    walls = site.beacons.sight.walls
    if walls is None:
        return
    # Thinned by its maximum, so that no wall is lost when the picture has fewer pixels than cells.
    size = 1 + max(walls.occupied.shape) // 700
    cells = maximum_filter(walls.occupied, size)[::size, ::size]
    view, origin = (axes.get_xlim(), axes.get_ylim()), walls.origin
    axes.imshow(
        np.ma.masked_equal(cells, False),
        extent=walls.extent,
        origin="lower",
        cmap=ListedColormap([_WALL]),
        interpolation="nearest",
        zorder=2.5,
        transform=Affine2D().rotate_around(origin.real, origin.imag, walls.yaw) + axes.transData,
    )
    axes.set(xlim=view[0], ylim=view[1])
    axes.plot([], [], color=_WALL, linewidth=4, label="walls")


def _beacons(axes: Any, site: Site) -> None:
    rows = site.beacons.rows
    few = len(rows) <= _LABELLED
    axes.plot(
        [r[1] for r in rows],
        [r[2] for r in rows],
        "k^",
        markersize=8 if few else 2,
        markeredgecolor="white" if few else "k",
        label="beacons",
        zorder=3,
    )
    for name, x, y, _ in rows * few:
        axes.annotate(
            literal(name[:40]), (x, y), xytext=(5, 4), textcoords="offset points", fontsize=7
        )
    draw_walls(axes, site)
    axes.set(xlabel="x (m)", ylabel="y (m)")


def _goals(axes: Any, site: Site) -> None:
    points = site.settings.sim.waypoints
    if points:
        axes.plot(
            points[::2],
            points[1::2],
            "x",
            color="green",
            markersize=10,
            markeredgewidth=2.5,
            label="goal",
        )
