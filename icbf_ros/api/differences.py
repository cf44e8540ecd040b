"""Central differences, for the derivatives that a user does not supply."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from icbf_ros.plane import Array

Function = Callable[[Array], ArrayLike]


def first_differences(function: Function, point: Array, step: float) -> Array:
    """The derivative in each coordinate, stacked along a new first axis."""
    moves = step * np.eye(len(point))
    changes = [np.subtract(function(point + move), function(point - move)) for move in moves]
    return np.asarray(np.array(changes) / (2 * step))


def second_differences(function: Function, point: Array, step: float) -> Array:
    """The second derivative in each pair of coordinates, stacked along two new first axes."""
    moves, centre = step * np.eye(len(point)), np.asarray(function(point), float)

    def bend(move: Array) -> Array:
        return np.asarray(np.add(function(point + move), function(point - move)) - 2 * centre)

    pure = [bend(move) for move in moves]
    result = np.empty((len(point), len(point), *centre.shape))
    for a, move in enumerate(moves):
        result[a, a] = pure[a]
        for b in range(a):
            result[a, b] = result[b, a] = (bend(move + moves[b]) - pure[a] - pure[b]) / 2
    return result / step**2
