"""The zones as a mask for Nav2's keep-out filter."""

import math
from pathlib import Path

import numpy as np
import yaml

from icbf_ros.coverage.safe_set import Grid
from icbf_ros.coverage.zones import Zone, with_clearance
from icbf_ros.errors import naming
from icbf_ros.plane import Array
from icbf_ros.safety.budget.prediction import SIGMAS
from icbf_ros.safety.checks.backup import SLACK
from icbf_ros.safety.planning.edges import STANDOFF
from icbf_ros.sensing.beacons.information import BeaconInformation
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.settings import Settings

COSTS = {Zone.FORBIDDEN: 100, Zone.CROSSABLE: 50, Zone.FIX: 0}
# In `scale` mode, the map server reads the grey as a cost of 50 in 100.
_SHADES = {Zone.FORBIDDEN: 0, Zone.CROSSABLE: 147, Zone.FIX: 255}
# Shares of the threshold's deviation, at the set's edge: a tracked estimate's own, and its jitter.
_TRACKED, _JITTER = 0.6, 0.25


def standoff(settings: Settings) -> float:
    """How far the filter keeps the robot's centre from the edge of the safe set."""
    doubt = (SIGMAS * _TRACKED + _JITTER) * settings.barrier.threshold_std
    return doubt + SLACK + STANDOFF + abs(settings.sensor.lever)


def passable(
    found: Array,
    grid: Grid,
    beacons: BeaconMap,
    settings: Settings,
    lidar_map: LidarMap | None = None,
    clearance: float | None = None,
) -> Array:
    """The zones, less what the filter keeps clear; or else less the given `clearance`.

    Under an error budget the zones allow for the stand-off already, though only a typical robot's.
    """
    if clearance is not None:
        return with_clearance(found, grid, clearance, beacons, settings, lidar_map)
    margin = standoff(settings) * (0.5 if settings.has_budget else 1.0)
    kept = with_clearance(found, grid, margin, beacons, settings, lidar_map).copy()
    for centre, radius, _ in BeaconInformation(beacons.beacons, settings).spots(0j, math.inf):
        window, disc = disc_on(grid, centre, radius + margin)
        kept[window] = np.where(disc, Zone.FORBIDDEN, kept[window])
    return kept


def disc_on(grid: Grid, centre: complex, radius: float) -> tuple[tuple[Array, ...], Array]:
    """The index of a square of cells, and which of them that disc touches."""
    middle, cells = (centre - grid.origin) / grid.resolution, radius / grid.resolution + 0.5
    y, x = (
        np.arange(max(math.floor(part - cells), 0), min(math.ceil(part + cells), count))
        for part, count in zip((middle.imag, middle.real), grid.shape, strict=True)
    )
    return np.ix_(y, x), abs(x + 0.5 + 1j * (y[:, None] + 0.5) - middle) <= cells


def write_mask(folder: Path, grid: Grid, zones: Array) -> None:
    """Black is kept out. The map server takes the image's first row for the highest y."""
    header = f"P5\n{grid.shape[1]} {grid.shape[0]}\n255\n".encode()
    shades = np.array([_SHADES[zone] for zone in Zone], np.uint8)
    with naming(image := folder / "keepout.pgm"):
        image.write_bytes(header + shades[zones[::-1]].tobytes())
    description = {
        "image": "keepout.pgm",
        "mode": "scale" if (zones == Zone.CROSSABLE).any() else "trinary",
        "resolution": grid.resolution,
        "origin": [grid.origin.real, grid.origin.imag, 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,
    }
    with naming(path := folder / "keepout.yaml"):
        path.write_text(yaml.safe_dump(description, sort_keys=False, default_flow_style=None))
