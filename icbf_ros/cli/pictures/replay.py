"""The picture of `icbf replay`: where and when the filter would have stepped in, and why."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from icbf_ros.cli.pictures import drawing
from icbf_ros.cli.plan import Plan
from icbf_ros.cli.shadow import by_gravity, in_words, shadow_lines
from icbf_ros.cli.trace import Point
from icbf_ros.coverage.safe_set import grid_around
from icbf_ros.guard import Guard
from icbf_ros.plane import SIGMAS_95, Array
from icbf_ros.replay import Replay, Shadow
from icbf_ros.sensing.beacons.sight import is_camera
from icbf_ros.site.folder import Site
from icbf_ros.states import Action, State
from icbf_ros.survey import ScanSurvey

_STATES = {
    State.WAITING: "0.6",
    State.TRACKING: "tab:blue",
    State.COASTING: "tab:cyan",
    State.AMBIGUOUS: "tab:purple",
    State.LOST: "tab:brown",
}
_HELD, _LIMITED = "tab:red", "tab:orange"
_NEW, _GONE = "magenta", "#00b8b8"


def draw_replay(path: Path, guard: Guard, points: Sequence[Point], replay: Replay) -> None:
    site, shadow = guard.site, replay.shadow
    columns = dict(zip(Point._fields, map(np.array, zip(*points, strict=True)), strict=True))
    columns["state"] = np.array([str(point.state) for point in points])
    columns["limited"] = np.array([shadow.limited_at(point.time) for point in points])
    lanes = 1 + sum(action is not Action.PASS for action, _ in shadow.seconds)
    heights = (4.6, 0.45, 0.34 * lanes, 1.4, 1.4)
    figure = Figure(figsize=(11, sum(heights) + 1.8), constrained_layout=True)
    halves = figure.add_gridspec(2, 1, height_ratios=(5.9, sum(heights[2:]) + 0.95))
    above, below = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    layout = above.add_gridspec(2, 1, height_ratios=heights[:2])
    top = above.add_subplot(layout[0])
    _draw_plan(top, guard, replay.survey, columns)
    top.set_title(shadow_lines(shadow, site.settings)[0])
    drawing.legend_below(above, layout[1], [top], columns=5)
    actions, geometry, doubt = below.subplots(
        3, sharex=True, gridspec_kw={"height_ratios": heights[2:]}
    )
    time = columns["time"] - shadow.start
    _draw_lanes(actions, shadow)
    _draw_geometry(geometry, site, time, columns["lambda_min"])
    _draw_doubt(doubt, site, time, columns)
    for axes in (geometry, doubt):
        drawing.label_plainly(axes.yaxis)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 0.97), ncol=3, frameon=False, fontsize=9)
    doubt.set(xlabel="time (s)", xlim=(0, max(shadow.total, shadow.slot)))
    drawing.save(figure, path)


def _draw_plan(axes: Any, guard: Guard, survey: ScanSurvey, columns: dict[str, Array]) -> None:
    site = guard.site
    position, truth = columns["position"], columns["truth"]
    shown = [position, truth]
    if len(site.beacons.rows) <= drawing.LABELLED:
        shown.append(np.array([beacon.position for beacon in site.beacons.beacons]))
    points = np.concatenate(shown)
    points = points[abs(points) < 1e12]
    width, height = np.ptp(points.real), np.ptp(points.imag)
    # Widened to the shape of the plot, which shows more of the boundary.
    middle = points.real.min() + width / 2 + 1j * points.imag[0]
    points = np.append(points, middle + np.array([-1, 1]) * height)
    pad = min(site.settings.lidar_reach or 0.5, 4.0)
    grid = grid_around(points, pad + 0.08 * max(width, height), 0.01, 100_000)
    if site.map or site.beacons.rows:
        plan = Plan(site, guard.lidar_map)
        drawing.shade_zones(
            axes,
            site,
            grid,
            plan.zones(grid, plan.lambda_min(grid)),
            hidden=~plan.on_floor(grid) if plan.lidar_map else False,
            note=", counting every beacon" if site.beacons.rows else "",
        )
    else:
        blind = position[~(columns["lambda_min"] >= site.settings.barrier.threshold)]
        style = {"color": drawing.CROSSABLE, "ms": 15, "label": "the lidar had no fix"}
        axes.plot(blind.real, blind.imag, "o", zorder=1, **style)
        axes.set(xlim=grid.extent[:2], ylim=grid.extent[2:], aspect=1)
    _draw_survey(axes, survey)
    for name, colour in (("limited", _LIMITED), ("held", _HELD)):
        if len(own := position[columns[name]]):
            axes.plot(own.real, own.imag, "o", color=colour, ms=8, label=name)
    for state, colour in _STATES.items():
        if len(own := position[columns["state"] == str(state)]):
            axes.plot(own.real, own.imag, ".", color=colour, ms=3.5)
            axes.plot([], [], "o", color=colour, ms=5, label=str(state))
    if not np.isnan(truth).all():
        axes.plot(truth.real, truth.imag, color="black", linewidth=0.6, label="truth")
    drawing.draw_start(axes, position[0], "first estimate")
    drawing.draw_beacons(axes, site)


def _draw_survey(axes: Any, survey: ScanSurvey) -> None:
    changes, none = survey.changes(), [np.zeros(0, complex)]
    for points, colour, size, label in (
        (survey.points, "0.25", 0.8, "scans"),
        (np.concatenate(none + [each.new for each in changes]), _NEW, 2.5, "not on the map"),
        (np.concatenate(none + [each.gone for each in changes]), _GONE, 2.5, "gone, or glass"),
    ):
        if len(points):
            axes.plot(points.real, points.imag, "s", color=colour, ms=size, mew=0, zorder=2.6)
            axes.plot([], [], color=colour, linewidth=4, label=label)


def _draw_lanes(axes: Any, shadow: Shadow) -> None:
    """The estimate's state, and below it a lane for each reason for stepping in."""
    keys = [(action, cause) for action, cause in by_gravity(shadow) if action is not Action.PASS]
    for state, colour in _STATES.items():
        if state in shadow.states:
            _draw_lane(axes, 0, shadow.states[state], shadow.slot, colour)
    names = ["the estimate's state"]
    for lane, (action, cause) in enumerate(keys, start=1):
        colour = _HELD if action.holds else _LIMITED
        _draw_lane(axes, lane, shadow.actions[action, cause], shadow.slot, colour)
        names.append(textwrap.fill(in_words(action, cause), width=38))
    axes.set_yticks(range(len(names)), names, fontsize=8)
    axes.set_ylim(len(names) - 0.5, -0.5)


def _draw_lane(axes: Any, lane: int, slots: Array, seconds: float, colour: str) -> None:
    edges = np.flatnonzero(np.diff(np.pad(slots, 1))).reshape(-1, 2) * seconds
    bars = [(start, end - start) for start, end in edges]
    axes.broken_barh(bars, (lane - 0.35, 0.7), color=colour, linewidth=1.0, clip_on=False, zorder=3)


def _draw_geometry(axes: Any, site: Site, time: Array, eigenvalue: Array) -> None:
    """Where the beacons give no fix at all, the curve is at the top."""
    barrier = site.settings.barrier
    limit = barrier.threshold_std
    std = np.sqrt(2 / np.fmax(eigenvalue, barrier.threshold / 100))
    sensors = "the scans" if site.settings.has_lidar else "the usable beacons"
    if is_camera(site.settings.sensor) and not site.settings.has_lidar:
        sensors = "the markers all round"
    axes.semilogy(time, std, color="0.2", linewidth=0.8, label=f"one sigma from {sensors} alone")
    side = "above" if barrier.mode == "avoid" else "below"
    meaning = "a fix" if site.settings.has_budget else "safe"
    axes.axhline(limit, color="red", label=f"threshold, {limit:.3g} m: {meaning} {side}")
    axes.set(ylabel="m", ylim=(min(std.min(), limit / 3) / 1.3, 12 * limit))


def _draw_doubt(axes: Any, site: Site, time: Array, columns: dict[str, Array]) -> None:
    if not np.isnan(error := columns["error"]).all():
        axes.semilogy(time, np.maximum(error, 1e-3), "black", linewidth=0.6, label="error")
    sigma, budget = np.sqrt(columns["variance"]), site.settings.barrier.max_error
    if site.settings.has_budget:
        axes.semilogy(time, 3 * sigma, label="three sigmas of the estimate")
        axes.axhline(budget, color="red", label=f"error budget, {budget:g} m")
    else:
        axes.semilogy(time, SIGMAS_95 * sigma, label="half-length of the estimate's 95% ellipse")
    axes.set(ylabel="m")
