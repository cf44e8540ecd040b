"""`walls.yaml` or `map.yaml` and its image, read as Nav2's map server reads a map."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.ndimage import minimum_filter

from icbf_ros.errors import IcbfError
from icbf_ros.floor.occupancy import MOST_CELLS, Occupancy
from icbf_ros.floor.walls import Walls
from icbf_ros.plane import Array
from icbf_ros.site.parameter_file import read_yaml
from icbf_ros.tables.notes import Note
from icbf_ros.tables.text import parse_number

_UNKNOWN = (
    50 / 255
)  # a grey of 205, as savers draw it; their free_thresh of 0.25 would make it free
_COARSEST = 0.3  # m; a lidar's map with larger cells does not place its walls
_FREE = 0.196
_MODES = ("trinary", "scale", "raw")
_FLAGS = {"0": False, "1": True, "false": False, "true": True}


def read_walls(path: Path, furniture: float = 0.0, *, turned: bool = True) -> Walls:
    """Occupied cells block a beacon; free and unknown ones do not."""
    grid = read_map(path)
    yaw = grid.yaw if turned else 0.0
    return Walls(
        grid.occupied, grid.origin, grid.resolution, yaw, free=grid.free, furniture=furniture
    )


def yaw_notes(path: Path, yaw: float, *, applied: bool) -> list[Note]:
    """`applied` says whether the map is turned by the yaw of its origin."""
    text = "the yaw of its origin is ignored, as AMCL and the costmaps ignore it"
    if applied:
        text = "it is turned by the yaw of its origin, though AMCL and the costmaps ignore that"
    return [Note(f"{path.name}: {text}")] if yaw else []


def map_flaw(grid: Occupancy) -> str:
    """Why no lidar can use it, if that shows at a glance."""
    free, occupied = np.count_nonzero(grid.free), np.count_nonzero(grid.occupied)
    if grid.resolution > _COARSEST:
        return (
            f"its resolution is {grid.resolution:g} m a cell, but a lidar needs {_COARSEST:g} m "
            "or less; 5 cm is written 0.05"
        )
    if not free + occupied:
        return "all of it is unknown, as is every pixel that is not fully opaque: remove the alpha"
    if occupied > 3 * free and occupied > grid.free.size / 2 and not _has_room(grid):
        return "most of it is occupied, and only thin lines are free: `negate` is probably wrong"
    return ""


def _has_room(grid: Occupancy) -> bool:
    """Whether most of what is free is wider than a wall."""
    inner = minimum_filter(grid.free, 1 + 2 * math.ceil(0.15 / grid.resolution))
    return bool(2 * np.count_nonzero(inner) > np.count_nonzero(grid.free))


def map_notes(path: Path, grid: Occupancy) -> list[Note]:
    """Of a lidar's map."""
    flaws = [Note(f"{path.name}: {flaw}", wrong=True) for flaw in [map_flaw(grid)] if flaw]
    return [*flaws, *yaw_notes(path, grid.yaw, applied=False)]


def read_map(path: Path) -> Occupancy:
    fields = _fields(path)
    (resolution,) = _numbers(path, fields, "resolution", count=1)
    x, y, yaw = _numbers(path, fields, "origin", count=3)
    (threshold,) = _numbers(path, fields, "occupied_thresh", count=1)
    try:  # a map of walls needs none
        (clear,) = _numbers(path, fields, "free_thresh", count=1)
    except IcbfError:
        clear = _FREE
    mode, negate = str(fields.get("mode", "trinary")).lower(), str(fields.get("negate", 0)).lower()
    for sound, wanted in (
        (0.001 <= resolution <= 100, "resolution must be from 0.001 to 100 m"),
        (0 <= threshold <= 1, "occupied_thresh must be from 0 to 1"),
        (mode in _MODES, f"mode must be one of {', '.join(_MODES)}"),
        (negate in _FLAGS, "negate must be 0 or 1"),
        (isinstance(fields.get("image"), str), "image must name the map's picture"),
    ):
        if not sound:
            raise IcbfError(f"{path}: {wanted}")
    levels, white, opaque = _read_image(path.parent / fields["image"])
    shades = np.arange(white + 1) / white
    if mode == "raw":  # the value is the occupancy in percent, and anything above is unknown
        shares, known = np.round(shades * 255) / 100, shades * 255 < 100.5
    else:
        shares = shades if _FLAGS[negate] else 1 - shades
        known = (abs(shares - _UNKNOWN) > 1.5 / 255) | (shares >= threshold)
    blocks = known & (shares >= threshold)
    occupied, free = (
        np.ascontiguousarray((kind[levels] & opaque)[::-1])  # the first row is the highest y
        for kind in (blocks, known & ~blocks & (shares <= clear))
    )
    return Occupancy(occupied, free, complex(x, y), resolution, yaw)


def _fields(path: Path) -> dict[str, Any]:
    root = read_yaml(path)
    if not isinstance(root, yaml.MappingNode):
        raise IcbfError(f"{path}: not a map's description, with image, resolution and origin")
    return {
        str(key.value): [item.value for item in node.value]
        if isinstance(node, yaml.SequenceNode)
        else node.value
        for key, node in root.value
    }


def _numbers(path: Path, fields: dict[str, Any], name: str, count: int) -> list[float]:
    value = fields.get(name)
    try:
        numbers = [
            parse_number(str(item)) for item in (value if isinstance(value, list) else [value])
        ]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(math.isfinite(n) and abs(n) < 1e9 for n in numbers):
        wanted = "a number" if count == 1 else "[x, y, yaw]"
        found = "missing" if value is None else repr(value)[:60]
        raise IcbfError(f"{path}: {name} is {found}, but it must be {wanted}")
    return numbers


def _read_image(path: Path) -> tuple[Array, int, Array | bool]:
    """Each pixel's luma, that of white, and which pixels are opaque."""
    try:
        from PIL import Image
    except ImportError:
        raise IcbfError(
            f"{path}: reading it needs the Pillow library: pip install pillow"
        ) from None
    too_large = IcbfError(f"{path}: over the limit of {MOST_CELLS:,} cells; use a coarser map")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            with Image.open(path) as image:
                if image.width * image.height > MOST_CELLS:
                    raise too_large
                if image.mode.startswith("I"):
                    return np.asarray(image).clip(0, 65535), 65535, True
                if image.mode == "L" and "transparency" not in image.info:
                    return np.asarray(image), 255, True
                pixels = np.asarray(image.convert("RGBA").convert("LA"))
    except Image.DecompressionBombError:
        raise too_large from None
    except (OSError, ValueError, SyntaxError) as error:
        cause = getattr(error, "strerror", None) or "not a readable PGM, PNG or BMP picture"
        raise IcbfError(f"{path}: {cause}") from None
    return pixels[..., 0], 255, pixels[..., 1] == 255
