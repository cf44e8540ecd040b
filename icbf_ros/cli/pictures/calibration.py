"""`calibration.png`: the residuals by beacon, by distance and on the plan."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from icbf_ros.calibration.noise import growth, running_median
from icbf_ros.calibration.report import Calibration, Residuals
from icbf_ros.cli.pictures.drawing import LABELLED, draw_walls, save
from icbf_ros.cli.pictures.lettering import id_lettering, lettering
from icbf_ros.plane import Array
from icbf_ros.site.folder import Site

_UNITS = {"range": "m", "bearing": "rad"}
_BEFORE, _AFTER = "0.6", "tab:blue"
_MOST_DOTS, _MOST_RAYS = 6000, 400
_OFF = 2.5  # sigmas by which readings must keep being off for a ray to be drawn


def draw_calibration(path: Path, old: Site, new: Site, found: Calibration) -> None:
    count = len(found.residuals)
    figure = Figure(figsize=(14, 4.5 + 3 * count), constrained_layout=True)
    layout = figure.add_gridspec(2 * count, 2, width_ratios=(1, 1.3))
    for row, residuals in enumerate(found.residuals):
        _by_beacon(figure.add_subplot(layout[2 * row, 0]), residuals, found.ids, new)
        _by_distance(figure.add_subplot(layout[2 * row + 1, 0]), residuals, old, new)
    _plan(figure.add_subplot(layout[:, 1]), old, new, found)
    save(figure, path)


def _std(site: Site, name: str, distance: Array) -> Array:
    sensor = site.settings.sensor
    return np.asarray(getattr(sensor, f"{name}_std") * growth(distance, sensor.fade_range))


def _by_beacon(axes: Any, residuals: Residuals, ids: list[str], site: Site) -> None:
    beacons = sorted(set(residuals.beacon.tolist()), key=lambda b: (len(ids[b]), ids[b]))
    sites = (residuals.before, -0.15, _BEFORE, "old site"), (residuals.after, 0.15, _AFTER, "new")
    for errors, aside, colour, label in sites:
        shares = [
            np.percentile(errors[residuals.beacon == b], (5, 25, 50, 75, 95)) for b in beacons
        ]
        lowest, low, middle, high, highest = np.transpose(shares)
        places = np.arange(len(beacons)) + aside
        axes.vlines(places, lowest, highest, colour, linewidth=1)
        axes.vlines(places, low, high, colour, linewidth=5, label=label)
        axes.plot(places, middle, "k_", markersize=6)
    every = len(beacons) // LABELLED + 1
    labels = [_label(ids[beacon], site) for beacon in beacons[::every]]
    names = [label["text"] for label in labels]
    axes.set_xticks(range(0, len(beacons), every), names, fontsize=8)
    for tick, words in zip(axes.get_xticklabels(), labels, strict=True):
        tick.update(words)
    axes.tick_params("x", rotation=90 if sum(map(len, names)) > 60 else 0)
    axes.axhline(0, color="black", linewidth=0.5)
    axes.set(xlabel="beacon", ylabel=f"{residuals.name} residual ({_UNITS[residuals.name]})")
    axes.set_title("median, half and 90% of the readings", fontsize=10)
    axes.legend(fontsize=8)


def _label(name: str, site: Site) -> dict[str, Any]:
    index = site.beacons.find(name)
    return lettering(name[:12], "?") if index is None else id_lettering(name[:12], index)


def _by_distance(axes: Any, residuals: Residuals, old: Site, new: Site) -> None:
    name, distance, errors = residuals.name, residuals.distance, residuals.after
    some = np.random.default_rng(0).permutation(len(errors))[:_MOST_DOTS]
    span = np.linspace(distance.min(), distance.max(), 100)
    limit = max(1.3 * np.percentile(abs(errors), 98), 3 * _std(new, name, span)[0])
    shown = np.clip(errors[some], -limit, limit)
    axes.plot(distance[some], shown, ".", color=_AFTER, markersize=2, alpha=0.4)
    for site, colour, label in ((old, _BEFORE, "old site"), (new, "black", "new")):
        band = 2 * _std(site, name, span)
        axes.plot(span, band, "--", color=colour, label=f"two sigmas, {label}")
        axes.plot(span, -band, "--", color=colour)
    axes.set(xlabel="distance (m)", ylabel=f"{name} residual ({_UNITS[name]})")
    axes.set_ylim(-1.03 * limit, 1.03 * limit)
    axes.legend(fontsize=8)


def _plan(axes: Any, old: Site, new: Site, found: Calibration) -> None:
    residuals = found.residuals[0]
    axes.plot(found.path.real, found.path.imag, color="0.45", linewidth=0.8, label="fitted path")
    sigmas = running_median(residuals.after, residuals.beacon)
    sigmas /= _std(new, residuals.name, residuals.distance)
    words = ("long", "short") if residuals.name == "range" else ("to the left", "to the right")
    for sign, colour, word in zip((1, -1), ("tab:red", "tab:blue"), words, strict=True):
        if not len(off := np.flatnonzero(sign * sigmas > _OFF)):
            continue
        off = np.random.default_rng(0).permutation(off)[:_MOST_RAYS]
        ends = np.column_stack((residuals.position[off], residuals.target[off]))
        rays = ends.astype(complex).view(float).reshape(-1, 2, 2)
        axes.add_collection(LineCollection(list(rays), colors=colour, linewidths=0.6, alpha=0.2))
        axes.plot(*rays[:, 0].T, ".", color=colour, markersize=4, label=f"keeps reading {word}")
    _beacons(axes, old, new)
    heard = np.concatenate((found.path, residuals.target))
    pad = 0.5 + 0.12 * max(np.ptp(heard.real), np.ptp(heard.imag))
    axes.set_xlim(heard.real.min() - pad, heard.real.max() + pad)
    axes.set_ylim(heard.imag.min() - pad, heard.imag.max() + pad)
    draw_walls(axes, new)
    axes.set_aspect("equal")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_title(_plan_title(residuals.name, sigmas), fontsize=10)
    axes.legend(fontsize=8)


def _plan_title(name: str, sigmas: Array) -> str:
    if name == "range" and (sigmas > _OFF).any():
        return "a fan of red rays may cross something that is not on the map"
    if (abs(sigmas) > _OFF).any():
        return f"along the rays, the {name}s keep being off"
    return f"nowhere do the {name}s keep being off"


def _beacons(axes: Any, old: Site, new: Site) -> None:
    rows = new.beacons.rows
    if moved := [was[1:3] for was, row in zip(old.beacons.rows, rows, strict=False) if was != row]:
        axes.plot(*np.transpose(moved), "^", color=_BEFORE, fillstyle="none", label="as surveyed")
    few = len(rows) <= LABELLED
    places = np.transpose([(x, y) for _, x, y, _ in rows])
    axes.plot(*places, "k^", markersize=7 if few else 3, label="beacons")
    for index, (name, x, y, _) in enumerate(rows if few else ()):
        words = id_lettering(name[:40], index)
        axes.annotate(xy=(x, y), xytext=(5, 4), textcoords="offset points", fontsize=8, **words)
