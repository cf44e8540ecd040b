"""Walls as exact line segments: the truth against which the product's grid is judged."""

import math
from collections.abc import Sequence

import numpy as np

from icbf_ros.floor.walls import Walls
from icbf_ros.plane import Array

Segment = tuple[complex, complex]
CELL = 0.05  # m


def rasterize(segments: Sequence[Segment]) -> Walls:
    """Every cell that a segment passes through."""
    ends = np.array(segments, complex).ravel()
    origin = complex(math.floor(ends.real.min()) - 1, math.floor(ends.imag.min()) - 1)
    size = (complex(ends.real.max(), ends.imag.max()) + 1 + 1j - origin) / CELL
    occupied = np.zeros((int(size.imag), int(size.real)), bool)
    for a, b in segments:
        cells = (
            np.linspace(complex(a), complex(b), 2 + int(abs(b - a) / CELL * 200)) - origin
        ) / CELL
        occupied[cells.imag.astype(int), cells.real.astype(int)] = True
    return Walls(occupied, origin, CELL)


def crosses(segments: Sequence[Segment], beacons: Array, points: Array) -> Array:
    """Whether a segment lies between each beacon (rows) and each point (columns)."""

    def side(u: Array | complex, v: Array | complex) -> Array:
        return np.asarray((np.conj(u) * v).imag)

    ray = beacons[:, None] - points
    found = np.zeros(ray.shape, bool)
    for a, b in segments:
        apart = side(b - a, points - a) * side(b - a, beacons[:, None] - a) < 0
        found |= apart & (side(ray, a - points) * side(ray, b - points) < 0)
    return found
