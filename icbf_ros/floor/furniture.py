"""The obstacles of a map that stand free and are small, so that a beacon sees over them."""

import math

import numpy as np
from scipy.ndimage import find_objects, label

from icbf_ros.plane import Array

_TURNS = np.exp(-1j * np.linspace(0, math.pi / 2, 18, endpoint=False))[:, None]


def furniture(blocked: Array, size: float) -> Array:
    """The islands among the `blocked` cells whose longer side is at most `size` cells.

    One that touches the map's edge may go on beyond it.
    """
    islands, count = label(np.pad(blocked, 1, constant_values=True), np.ones((3, 3), bool))
    small = np.zeros(count + 1, bool)
    for number, box in enumerate(find_objects(islands)[1:], start=2):
        sides = [part.stop - part.start for part in box]
        if math.hypot(*sides) <= size:
            small[number] = True
        elif max(sides) <= size * math.sqrt(2) + 1:
            small[number] = _length(islands[box] == number) <= size
    return np.asarray(small[islands[1:-1, 1:-1]])


def _length(cells: Array) -> float:
    """The longer side of the smallest rectangle around them, at any angle."""
    rows, columns = np.nonzero(cells)
    turned = (columns + 1j * rows) * _TURNS
    widths, heights = np.ptp(turned.real, axis=1) + 1, np.ptp(turned.imag, axis=1) + 1
    return float(np.maximum(widths, heights)[(widths * heights).argmin()])
