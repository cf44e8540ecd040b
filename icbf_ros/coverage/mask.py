"""The zones as a mask for Nav2's keep-out filter."""

from pathlib import Path

import numpy as np
import yaml

from icbf_ros.coverage.safe_set import Grid
from icbf_ros.coverage.zones import Zone
from icbf_ros.errors import naming
from icbf_ros.plane import Array

# In `scale` mode, the map server reads the grey as a cost of 50 in 100.
_SHADES = {Zone.FORBIDDEN: 0, Zone.CROSSABLE: 147, Zone.FIX: 255}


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
