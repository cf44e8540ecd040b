"""Distances over the floor, on a grid whose cells are floor or not. All lengths are in cells."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, distance_transform_edt
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from icbf_ros.plane import Array

AROUND = np.ones((3, 3), bool)  # a cell and its eight neighbours
_STEPS = [(up, right) for up in (-1, 0, 1) for right in (-1, 0, 1) if up or right]
_ZIGZAG = 1 / math.cos(math.pi / 8)  # the most by which such steps exceed a straight line


class Walk(NamedTuple):
    """For each cell. An index is a flat one, and negative if there is no such cell."""

    distances: Array  # from the nearest start; infinite if it was not reached
    onward: Array  # the index of the next cell towards that start
    starts: Array  # the index of that start


def walk(floor: Array, starts: Array, limit: float = 1e9) -> Walk:
    if not starts.any():
        return Walk(*(np.full(floor.shape, value) for value in (math.inf, -1, -1)))
    neighbours, lengths = _steps(floor.shape)
    weights = np.where(floor.ravel()[neighbours], lengths, math.inf)
    rows = np.arange(0, len(neighbours) + 1, len(_STEPS), dtype=np.int32)
    graph = csr_matrix((weights, neighbours, rows), shape=(floor.size, floor.size))
    found = dijkstra(
        graph, indices=np.flatnonzero(starts), return_predecessors=True, limit=limit, min_only=True
    )
    return Walk(*(each.reshape(floor.shape) for each in found))


def signed_distances(inside: Array, floor: Array, limit: float) -> Array:
    """How far each cell lies inside a set, negative outside it, up to `limit`.

    The edge is taken to be at the last cell inside. A wall is no edge: the distance goes round it,
    and a cell that is not floor has the value of the nearest that is.
    """
    inner, outer = inside & floor, ~inside & floor
    if not (inner.any() and outer.any()):
        return np.full(floor.shape, limit if inner.any() else -limit, float)
    straight = np.where(inner, distance_transform_edt(~outer), distance_transform_edt(~inner))
    if floor.all():
        return np.asarray(np.where(inner, straight - 1, -straight).clip(-limit, limit))
    edge = outer & binary_dilation(inner, AROUND)
    # Each of the two is at most the true distance, and the first is exact if no wall is in the way.
    distances = np.maximum(straight, walk(floor, edge, _ZIGZAG * (limit + 1)).distances / _ZIGZAG)
    signed = np.where(inner, distances - 1, -distances).clip(-limit, limit)
    return np.asarray(signed[nearest_floor(floor)])


def nearest_floor(floor: Array) -> tuple[Array, Array]:
    """For each cell, the row and the column of the nearest that is floor."""
    rows, columns = distance_transform_edt(~floor, return_distances=False, return_indices=True)
    return rows, columns


def shrunk(inside: Array, floor: Array, cells: float) -> Array:
    """A set without the floor that is within so many cells of its edge, over the floor."""
    outer = ~inside & floor
    if cells < 1 or not outer.any():
        return np.asarray(inside & floor)
    near = binary_dilation(outer, AROUND, iterations=int(cells), mask=floor)
    return np.asarray(floor & ~(near & (distance_transform_edt(~outer) <= cells)))


@lru_cache(maxsize=8)
def _steps(shape: tuple[int, int]) -> tuple[Array, Array]:
    """Every cell's eight neighbours, and the lengths to them; infinite off the grid."""
    indices = np.pad(np.arange(shape[0] * shape[1], dtype=np.int32).reshape(shape), 1, "edge")
    on_grid = np.pad(np.ones(shape, bool), 1)
    views = [np.s_[1 + up : 1 + up + shape[0], 1 + to : 1 + to + shape[1]] for up, to in _STEPS]
    lengths = [
        np.where(on_grid[view], math.hypot(*step), math.inf)
        for view, step in zip(views, _STEPS, strict=True)
    ]
    return np.stack([indices[view] for view in views], -1).ravel(), np.stack(lengths, -1).ravel()
