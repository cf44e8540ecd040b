"""The floor of a map: the free space that a disc can get to. Unknown cells are not floor."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import distance_transform_edt, label

from icbf_ros.floor.walls import Walls
from icbf_ros.plane import Array

_ROOM = 2.0, 8.0  # m across and m^2; a smaller closed space is the inside of a shelf or a machine
_SURROUNDS = 0.5  # of the map's edge, along which the space around a building runs


class Reachable:
    """The largest space that the disc can move in, and those in which it is known to start.

    With `within`, which says of points whether they matter, the largest is that with most of those.
    Closed spaces that are `rooms` metres wide count too, as behind a door.
    A map without unknown cells was drawn, not surveyed. If it is `extensible`, the floor goes on
    beyond its edge, unless walls close it in.
    """

    def __init__(
        self,
        walls: Walls,
        radius: float,
        starts: Sequence[complex] = (),
        within: Callable[[Array], Array] | None = None,
        *,
        extensible: bool = False,
        rooms: float = math.inf,
    ) -> None:
        self.walls, cell = walls, walls.resolution
        box = _around(walls.open)
        free, room = walls.open[box], np.zeros(walls.open.shape, np.float32)
        room[box] = np.inf if free.all() else (distance_transform_edt(free) - 0.5) * cell
        spaces = label(room >= radius)[0]
        # Where the disc's centre gets to, where else it could be put, and the cells that it sweeps.
        self.centres: Array = np.isin(spaces, self._chosen(spaces, room, starts, within, rooms))
        self.endless = False
        if extensible and not walls.unknown.any():
            beyond = not self._on_map(np.array(starts, complex)).all()
            self.endless = bool(beyond or _rim(self.centres).any() or not self.centres.any())
        if self.endless:
            self.centres |= np.isin(spaces, _rim(spaces)) & (spaces > 0)
        self.closed_off: Array = (spaces > 0) & ~self.centres
        self.cells: Array = np.zeros(spaces.shape, bool)
        if self.centres.any():
            near = distance_transform_edt(~self.centres[box]) <= radius / cell + 1
            joined = label(near & free)[0]  # which leaves out what lies behind a thin wall
            self.cells[box] = np.isin(joined, np.unique(joined[self.centres[box]]))

    @property
    def square_metres(self) -> float:
        return float(self.cells.sum()) * self.walls.resolution**2

    def holds(self, points: Array) -> Array:
        """Whether each point is on the floor."""
        return self._among(self.cells, points)

    def admits(self, points: Array) -> Array:
        """Whether the disc's centre can be at each."""
        return self._among(self.centres, points)

    def _among(self, cells: Array, points: Array) -> Array:
        held = self.walls.at(cells, points)
        return held | ~self._on_map(points) if self.endless else held

    def _on_map(self, points: Array) -> Array:
        return self.walls.at(np.broadcast_to(np.True_, self.walls.occupied.shape), points)

    def _chosen(
        self,
        spaces: Array,
        clearance: Array,
        starts: Sequence[complex],
        within: Callable[[Array], Array] | None,
        rooms: float,
    ) -> list[int]:
        walls, inside = self.walls, spaces > 0
        counted = within(walls.centres(inside)) if within else True
        counts = np.bincount(spaces[inside], np.broadcast_to(counted, inside.sum()), minlength=1)
        areas = counts * walls.resolution**2
        rim = _rim(spaces)
        outdoors = np.bincount(rim, minlength=len(areas)) > _SURROUNDS * len(rim)
        wide = np.isin(np.arange(len(areas)), np.unique(spaces[2 * clearance >= _ROOM[0]]))
        if (wide & (areas >= _ROOM[1]) & ~outdoors).any():
            areas[outdoors] = 0.0
        own = walls.at(spaces, np.array(starts, complex)).tolist()
        own += [space for space in np.unique(spaces[2 * clearance > rooms]) if areas[space]]
        return sorted({int(areas.argmax()), *own} - {0})


def _rim(cells: Array) -> Array:
    return np.concatenate((cells[[0, -1]].ravel(), cells[:, [0, -1]].ravel()))


def _around(cells: Array) -> tuple[slice, ...]:
    """The rows and columns that hold those that are true, and one more on each side."""
    if not cells.any():
        return slice(1), slice(1)
    lines = (np.flatnonzero(cells.any(axis=axis)) for axis in (1, 0))
    return tuple(slice(max(line[0] - 1, 0), line[-1] + 2) for line in lines)
