"""Latitude and longitude on WGS 84 as metres east and north of an origin."""

import cmath
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from icbf_ros.errors import IcbfError
from icbf_ros.plane import Array
from icbf_ros.tables.table import Block


class Origin(NamedTuple):
    latitude: float
    longitude: float


def east_and_north(path: Path, block: Block, origin: Origin) -> Array:
    """As complex numbers. Distances and directions from the origin are kept exactly."""
    try:
        from geographiclib.geodesic import Geodesic
    except ImportError:
        raise IcbfError(
            f"{path}: latitude and longitude need geographiclib: pip install geographiclib, "
            "or give x and y in metres"
        ) from None
    points = []
    columns = (block.lines, block.numbers["lat"], block.numbers["lon"])
    for line, latitude, longitude in zip(*(column.tolist() for column in columns), strict=True):
        if abs(latitude) > 90 or abs(longitude) > 360:
            raise IcbfError(
                f"{path}: line {line}: ({latitude:g}, {longitude:g}) is no latitude and longitude "
                "in degrees; are the two columns swapped, or in another unit?"
            )
        way = Geodesic.WGS84.Inverse(*origin, latitude, longitude)
        points.append(cmath.rect(way["s12"], math.radians(90 - way["azi1"])) + 0j)
    return np.array(points, complex)
