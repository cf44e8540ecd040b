"""The places where a new beacon may go, and what a beacon there would tell."""

import cmath
import math

import numpy as np
from scipy.spatial import KDTree

from icbf_ros.floor.walls import Walls
from icbf_ros.placement.area import AROUND, Floor
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons.hessian import EigenvalueField
from icbf_ros.sensing.beacons.model import Beacon
from icbf_ros.sensing.beacons.sight import Sight
from icbf_ros.settings import Sensor

_OPEN, _FACED, _WALLED = 60_000, 1500, 900  # places; working out a view takes time
_BESIDE = 0.5  # m outside the area within which a wall still serves
_FAINT = 7.0  # m past fade_range, where a beacon's weight is 1e-3


def reach_of(sensor: Sensor) -> float:
    """The distance beyond which a beacon is of no use."""
    return min(sensor.max_range, sensor.fade_range + _FAINT)


def terms_of(field: EigenvalueField, points: Array) -> list[Array]:
    """With a column for each point, even of a term that is the same at all."""
    return list(np.broadcast_arrays(*field.terms(points)))


class Candidates:
    """Each is a position and a facing, known by its index.

    A `mounted` one is on a wall or, on a site without a map of its walls, on the area's edge.
    """

    def __init__(self, floor: Floor, sensor: Sensor, height: float, points: Array) -> None:
        """`points` are where the beacons will be judged."""
        faced, rise = sensor.max_incidence is not None, height - sensor.offset[2]
        positions, normals = _places(floor, sensor)
        self.positions, facings, self.mounted = positions, None, normals != 0
        if faced:
            self.positions, facings, self.mounted = _turned(positions, normals)
        self.facings: list[float | None] = (
            [None] * len(self.positions) if facings is None else facings.tolist()
        )
        self._points = points
        places = [(position, rise) for position in self.positions.tolist()]
        self._sight = Sight(places, self.facings, sensor, floor.walls)
        self._flat_range = math.sqrt(max(sensor.max_range**2 - rise**2, 0.0))
        self._seen: dict[int, Array] | None = {} if faced or floor.walls else None
        beacon = Beacon(0j, rise, ranged=sensor.has_range, sighted=sensor.has_bearing)
        self._field = EigenvalueField([beacon], sensor)
        self._anywhere = self._pool(np.arange(len(self.positions)))
        self._on_mounts = self._pool(np.flatnonzero(self.mounted))
        self._ways = len(AROUND) if faced else 1
        self.views = 0  # worked out so far

    def near(self, targets: Array, rng: np.random.Generator, *, mounted: bool = False) -> Array:
        """A candidate near each target, facing any way."""
        pool, tree = self._on_mounts if mounted else self._anywhere
        ways = min(self._ways, len(pool))
        found = tree.query(targets.view(float).reshape(-1, 2), ways)[1].reshape(-1, ways)
        return np.asarray(pool[found[np.arange(len(found)), rng.integers(ways, size=len(found))]])

    def terms(self, chosen: Array, where: Array) -> list[Array]:
        """As `EigenvalueField.terms`, for those candidates at the points of those indices."""
        arms = self._points[where] - self.positions[chosen, None]
        terms = [term.reshape(arms.shape) for term in terms_of(self._field, arms.ravel())]
        if self._sight.open:
            return terms
        if self._seen is None:
            seen = abs(arms) <= self._flat_range
        else:
            seen = np.array([self._view(index, self._seen)[where] for index in chosen.tolist()])
        return [term * seen for term in terms]

    def _pool(self, indices: Array) -> tuple[Array, KDTree]:
        return indices, KDTree(self.positions[indices].view(float).reshape(-1, 2))

    def _view(self, index: int, known: dict[int, Array]) -> Array:
        if index not in known:
            view = self._sight.view([index])
            assert view is not None
            known[index] = view(self._points)[0]
            self.views += 1
        return known[index]


def _places(floor: Floor, sensor: Sensor) -> tuple[Array, Array]:
    """Positions in whole centimetres, and the direction away from what each is mounted on, or 0."""
    walls, area = floor.walls, floor.area
    count = _WALLED if walls else _OPEN if sensor.max_incidence is None else _FACED
    size = area.size
    spacing = max(math.sqrt(floor.open / count), (size.real + size.imag) / count, 0.05)
    # A bearing is undefined at its beacon, so none is put exactly on the area's edge.
    inner = area.grown(-0.02) if sensor.has_bearing else area
    free = inner.lattice(spacing)
    if not walls:
        inward = sum(step * (inner.depth(free + 1e-3 * step) > -1e-4) for step in AROUND[::2])
        return free.round(2), np.asarray(inward)
    mounts, normals = _on_walls(floor, walls.opaque, spacing / 2)
    free = free.round(2)
    free = free[floor.mountable(free)]
    return np.append(mounts, free), np.append(normals, np.zeros(len(free)))


def _on_walls(floor: Floor, walls: Walls, spacing: float) -> tuple[Array, Array]:
    """Just clear of the walls' faces, so that there is no doubt about the side."""
    cell, outline = cmath.rect(walls.resolution, walls.yaw), walls.outline
    outline = outline[floor.area.depth(outline) > -_BESIDE]
    steps = AROUND * cell
    mounts = (outline + 2 * steps[::2, None]).ravel().round(2)
    mounts = mounts[floor.mountable(mounts)]
    keys = np.floor(mounts.real / spacing) + 1j * np.floor(mounts.imag / spacing)
    # Summed over some cells, the direction to the open does not follow a slanted wall's steps.
    normals = sum(-step * walls.solid(mounts + k * step) for step in steps for k in (2, 3, 4))
    normals = np.where(abs(normals) > 1e-9, normals, 0)
    sides = np.round(np.angle(normals) / (math.pi / 2)) % 4
    first = np.unique(np.column_stack((keys.real, keys.imag, sides)), axis=0, return_index=True)[1]
    return mounts[first], normals[first]


def _turned(positions: Array, normals: Array) -> tuple[Array, Array, Array]:
    """A mounted marker looks out from its wall or along it, and one on a post may look any way."""
    mounted, turns = normals != 0, np.angle(AROUND)
    facings = np.angle(np.where(mounted, normals, 1)[:, None] * AROUND)
    possible = ~mounted[:, None] | (abs(turns) < 2)
    places = np.nonzero(possible)[0]
    return positions[places], facings[possible].round(3) + 0.0, mounted[places]
