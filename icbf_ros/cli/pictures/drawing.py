"""What the pictures share: the plan of a site, and saving."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import Affine2D, offset_copy
from scipy.ndimage import maximum_filter

from icbf_ros.cli.pictures.lettering import id_lettering
from icbf_ros.coverage.safe_set import Grid, grid_around
from icbf_ros.coverage.zones import Zone
from icbf_ros.errors import naming
from icbf_ros.floor.walls import Walls
from icbf_ros.plane import Array
from icbf_ros.site.folder import Site

SAFE, CROSSABLE, UNSAFE, _WALL = "#dcf0d8", "#fbd9a5", "#b9bcc4", "0.2"
_UNKNOWN, _FURNITURE = "#e6e3dc", "#9c7a54"
_FORBIDDEN = "#c98585"  # on a lidar's map, where grey is the unknown
LABELLED = 30  # beacons
HALO = [withStroke(linewidth=2.5, foreground="white")]  # keeps text readable on any ground


def save(figure: Figure, path: Path, dpi: int = 90, *, trim: bool = False) -> None:
    with naming(path), warnings.catch_warnings():
        # Of control characters in an id, and of scripts that need shaping.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not")
        figure.savefig(path, dpi=dpi, bbox_inches="tight" if trim else None)


def view_of(site: Site, points: Array, pad: float, cells: float = 120_000) -> Grid:
    """Around some points and the goals, and the beacons unless they are a whole warehouse's."""
    parts = [points, np.array(site.settings.sim.waypoints or ()).view(complex)]
    if len(site.beacons.beacons) <= LABELLED:
        parts.append(np.array([beacon.position for beacon in site.beacons.beacons], complex))
    return grid_around(np.concatenate(parts), pad, 0.02, cells)


def plan_height(grid: Grid, width: float, most: float) -> float:
    """Of a plan that is so wide, in inches."""
    return min(max(width * grid.shape[0] / grid.shape[1], 2.0), most)


def legend_below(figure: Any, place: Any, sources: Sequence[Any], columns: int) -> None:
    """One legend for those axes, in a cell of the layout of its own, so that it covers nothing."""
    entries = {
        label: handle
        for axes in sources
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    axes = figure.add_subplot(place)
    axes.axis("off")
    axes.legend(entries.values(), entries.keys(), loc="center", ncol=columns, frameon=False)


def shade_zones(
    axes: Any, site: Site, grid: Grid, found: Array, hidden: Array | bool = False, note: str = ""
) -> None:
    """All but the `hidden` cells. It sets the view."""
    unsafe = _FORBIDDEN if site.map else UNSAFE
    axes.imshow(
        np.ma.masked_where(hidden | np.zeros(grid.shape, bool), found),
        extent=grid.extent,
        origin="lower",
        cmap=ListedColormap([unsafe, CROSSABLE, SAFE]),
        vmin=min(Zone),
        vmax=max(Zone),
        interpolation="nearest",
    )
    if ((found == Zone.FIX) & ~np.asarray(hidden)).any():
        axes.fill(
            [], [], color=SAFE, label=("has a fix" if site.settings.has_budget else "safe") + note
        )
    if site.settings.has_budget:
        axes.fill([], [], color=CROSSABLE, label="can be crossed")
    axes.fill([], [], color=unsafe, label=unsafe_words(site))
    axes.set(xlim=grid.extent[:2], ylim=grid.extent[2:])


def unsafe_words(site: Site) -> str:
    if site.settings.has_budget:
        return "forbidden"
    return "detectable" if site.settings.barrier.mode == "avoid" else "no good fix"


def draw_boundary(
    axes: Any, site: Site, grid: Grid, values: Array, label: str = "boundary"
) -> None:
    """It is not drawn where the values are masked."""
    level, centres = site.settings.barrier.threshold, grid.centres
    if np.ma.count(values) and values.min() < level < values.max():
        x, y = centres[0].real, centres[:, 0].imag
        axes.contour(x, y, values, [level], colors="red", linewidths=1.3)
        axes.plot([], [], color="red", label=label)


def draw_walls(axes: Any, site: Site) -> None:
    """Over whatever is there, and without changing the view."""
    seen, hiding = site.map.walls if site.map else None, site.beacons.sight.walls
    walls, view = seen or hiding, (axes.get_xlim(), axes.get_ylim())
    if walls is None:
        return
    _draw_cells(axes, walls, ~(walls.open | walls.occupied), _UNKNOWN, "unknown")
    _draw_cells(axes, walls, walls.opaque.occupied, _WALL, "walls")
    _draw_cells(axes, walls, walls.occupied & ~walls.opaque.occupied, _FURNITURE, "furniture")
    axes.set(xlim=view[0], ylim=view[1])


def _draw_cells(axes: Any, walls: Walls, cells: Array, colour: str, label: str) -> None:
    if not cells.any():
        return
    # Thinned by its maximum, so that no wall is lost when the picture has fewer pixels than cells.
    size, origin = 1 + max(cells.shape) // 900, walls.origin
    cells = maximum_filter(cells, size)[size // 2 :: size, size // 2 :: size]
    axes.imshow(
        np.ma.masked_equal(cells, value=False),
        extent=walls.extent,
        origin="lower",
        cmap=ListedColormap([colour]),
        interpolation="nearest",
        zorder=2.5,
        transform=Affine2D().rotate_around(origin.real, origin.imag, walls.yaw) + axes.transData,
    )
    axes.plot([], [], color=colour, linewidth=4, label=label)


def draw_beacons(axes: Any, site: Site, new: int = 0, *, named: bool = True) -> None:
    """With the walls. The last `new` of them stand out."""
    beacons = site.beacons
    few, old = len(beacons.rows) <= 2 * LABELLED, len(beacons.rows) - new
    for rows, colour, size, label in (
        (beacons.rows[:old], "black", 9 if few else 3, "beacons"),
        (beacons.rows[old:], "magenta", 11 if few else 6, "new beacons"),
    ):
        if rows:
            _, x, y, _ = zip(*rows, strict=True)
            style = {"markersize": size, "markeredgecolor": "white" if few else colour}
            axes.plot(x, y, "^", color=colour, label=label, zorder=3, **style)
    if few:
        _annotate_beacons(axes, site, named=named)
    draw_walls(axes, site)
    axes.set(xlabel="x (m)", ylabel="y (m)")


def _annotate_beacons(axes: Any, site: Site, *, named: bool) -> None:
    for index, (name, x, y, _) in enumerate(site.beacons.rows):
        if named:
            place = {"textcoords": _shifted(axes, 6, 5), "path_effects": HALO}
            words = id_lettering(name[:40], index)
            axes.annotate(xy=(x, y), xytext=(x, y), fontsize=8, zorder=4, **place, **words)
        if (facing := site.beacons.facings[index]) is not None:
            ahead = _shifted(axes, 20 * np.cos(facing), 20 * np.sin(facing))
            arrow = {"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 3}
            axes.annotate("", (x, y), (x, y), textcoords=ahead, arrowprops=arrow)


def _shifted(axes: Any, x: float, y: float) -> Any:
    """By so many points. Humble's Matplotlib 3.5 fails on "offset points" in a subfigure."""
    return offset_copy(axes.transData, axes.figure, x, y, units="points")


def label_plainly(axis: Any) -> None:
    """A logarithmic axis, in plain numbers and with at least a few of them."""
    low, high = sorted(axis.get_view_interval())
    steps = (1,) if high > 300 * low else (1, 3) if high > 20 * low else (1, 2, 3, 5)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def draw_goals(axes: Any, site: Site) -> None:
    if points := site.settings.sim.waypoints:
        style = {"markersize": 10, "markeredgewidth": 2.5, "zorder": 3}
        axes.plot(points[::2], points[1::2], "x", color="green", label="goal", **style)


def draw_start(axes: Any, point: complex, label: str = "start") -> None:
    style = {"markersize": 9, "markeredgewidth": 1.8, "markerfacecolor": "white", "zorder": 4}
    axes.plot(point.real, point.imag, "o", color="black", label=label, **style)
