"""The bytes of a `sensor_msgs/PointCloud2`."""

import math
import struct
from functools import lru_cache
from typing import Any

import numpy as np

from icbf_ros.plane import Array

UINT8, FLOAT32, FLOAT64 = 2, 7, 8
_CODES = dict(enumerate("bBhHiIfdqQ", start=1))


def read_points(cloud: Any) -> list[dict[str, tuple[Any, ...]]]:
    """Each point's fields by name, each a tuple of its `count` values. Raises ValueError."""
    data, order = bytes(cloud.data), ">" if cloud.is_bigendian else "<"
    row_step = max(cloud.row_step, cloud.width * cloud.point_step)
    if cloud.width * cloud.height > len(data):
        raise ValueError("the cloud has fewer bytes than points")
    try:
        fields = [(f.name, f.offset, _layout(order, f.count, f.datatype)) for f in cloud.fields]
        return [
            {name: layout.unpack_from(data, start + offset) for name, offset, layout in fields}
            for row in range(cloud.height)
            for start in (row * row_step + point * cloud.point_step for point in range(cloud.width))
        ]
    except (KeyError, struct.error):
        raise ValueError("the cloud's fields do not fit its data") from None


@lru_cache(maxsize=256)
def _layout(order: str, count: int, datatype: int) -> struct.Struct:
    return struct.Struct(f"{order}{count or 1}{_CODES[datatype]}")


def read_scan(cloud: Any, name: str, distance: str, bearing: str) -> list[tuple[str, float, float]]:
    """The id, range and bearing of each point. An id of several bytes is zero-padded UTF-8."""
    rows = []
    for point in read_points(cloud):
        if name not in point or (distance not in point and bearing not in point):
            raise ValueError(f"it needs the fields {name} and {distance} or {bearing}")
        label = point[name]
        text = bytes(label).rstrip(b"\0").decode(errors="replace") if label[1:] else str(label[0])
        rows.append((text, point.get(distance, [math.nan])[0], point.get(bearing, [math.nan])[0]))
    return rows


def read_xyz(cloud: Any) -> Array:
    """3 x N. Raises ValueError."""
    order, fields = ">" if cloud.is_bigendian else "<", {each.name: each for each in cloud.fields}
    shape, data = (cloud.height, cloud.width), np.frombuffer(cloud.data, np.uint8)
    strides = max(cloud.row_step, cloud.width * cloud.point_step), cloud.point_step
    if not all(name in fields and fields[name].datatype in _CODES for name in "xyz"):
        raise ValueError("the cloud lacks one of the fields x, y and z")
    if cloud.width * cloud.height > len(data):
        raise ValueError("the cloud has fewer bytes than points")
    found = np.empty((3, *shape), np.float32)
    if not found.size:
        return np.zeros((3, 0), np.float32)
    try:
        for axis, field in zip(found, [fields[name] for name in "xyz"], strict=True):
            kind = order + _CODES[field.datatype]
            axis[:] = np.ndarray(shape, kind, data, field.offset, strides)
    except (TypeError, ValueError):
        raise ValueError("the cloud's fields do not fit its data") from None
    return found.reshape(3, -1)
