"""Where on a site the sensor can be."""

import numpy as np

from icbf_ros.floor.walls import Walls
from icbf_ros.plane import Array

_LEAST = 0.1  # m; so near a wall, its own ragged cells cast shadows
_SEALED = 0.75  # cells; with this clearance, no wall passes between two neighbours


def floor_at(points: Array, cell: float, walls: Walls | None, clearance: float) -> Array:
    """Whether each of a grid's points keeps that distance from every wall."""
    if walls is None:
        return np.ones(points.shape, bool)
    return walls.clear(points, max(clearance, _LEAST, _SEALED * cell))
