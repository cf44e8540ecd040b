"""The `Forecast` of beacons: which of them the barrier may count on, and where."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from icbf_ros.plane import Array, Symmetric
from icbf_ros.sensing.beacons.hessian import EigenvalueField, hessian_at
from icbf_ros.sensing.beacons.information import BeaconInformation, BeaconTiles, Faults
from icbf_ros.sensing.beacons.model import (
    FADED,
    FAINT,
    Beacon,
    BeaconMap,
    Neighbourhood,
    distance_to,
)
from icbf_ros.sensing.beacons.sight import View, is_camera
from icbf_ros.sensing.information import Located, Tile, Words
from icbf_ros.settings import Settings
from icbf_ros.states import Cause

_RING = np.array([0, 1, 1j, -1, -1j])
_FIRST_WORD = 0.3  # s, beyond beacon_timeout, for a beacon that has just come into sight
_BODY = 0.15  # m; a sensor comes no nearer to a wall
_CLEAR = 1.0  # m past fade_range; a reading from further off may not come at all
_ABSURD = 1e16  # m
_PERIOD = 0.1  # s between looks at what is in sight


class BeaconForecast:
    """On an open site: those heard, and those that sound odometry lets it miss for a while.

    Where sight is limited, those out of sight count too, wherever the map says that they will be
    heard, unless they were missed when they should have been. A camera misses markers all the
    time, a detector need not be heard, and an outside pose says nothing of beacons: then all count.
    An error budget looks ahead to places out of earshot, so it treats an open site in that way too.
    """

    mapped = True
    words = Words(Cause.UNHEARD, Cause.REJECTED, Cause.LOST, "; turn until markers are seen")

    def __init__(self, beacons: BeaconMap, settings: Settings) -> None:
        barrier, sensor = settings.barrier, settings.sensor
        self._map, self._sight, self._sensor = beacons, beacons.sight, sensor
        self._settings, self._tiles = settings, BeaconTiles(beacons, sensor)
        self.walls = self._sight.walls
        self.smooth, self.directional = self._sight.open, is_camera(sensor)
        self.by_map = bool(barrier.mode == "avoid" or settings.outside_pose or self.directional)
        timeout = settings.estimator.beacon_timeout
        self._coast = max(barrier.coast_time - timeout, 0.0)  # the estimator waits first
        self.patience = timeout + _FIRST_WORD  # s for which a beacon is awaited
        reach = sensor.fade_range + FADED if self._sight.open else self._sight.reach
        self._near = Neighbourhood(beacons, reach)
        self._looks = not self._sight.open or (settings.has_budget and not self.by_map)
        self._positions = np.array([beacon.position for beacon in beacons.beacons])
        self._field = lru_cache(8)(self._field_of)
        self._view: View | None = None
        self._viewed: list[int] = []
        self._looked = -math.inf
        self._in_sight: list[int] = []
        self._expected: dict[int, float] = {}  # since when each has been well in sight
        self._indices: dict[tuple[complex, float], list[int]] = {}
        for index, beacon in enumerate(beacons.beacons if self._looks else ()):
            self._indices.setdefault(beacon.place, []).append(index)
        self._heard: dict[tuple[complex, float], tuple[Beacon, float]] = {}
        self._faint: set[int] = set()
        self.here = BeaconInformation((), settings)
        self.changes: Mapping[int, Beacon | None] = {}  # those that count for less than mapped
        self.silent = False
        self._absent: set[int] = set()  # awaited in vain, since any beacon was last heard
        self._coasting = False  # some count that are not heard
        self._awaited: set[int] = set()  # well in sight, and as yet neither heard nor missed

    @property
    def awaiting(self) -> bool:
        return bool(self._awaited) and not self.smooth

    @property
    def failing(self) -> bool:
        """One beacon may fail alone. Several may have lost their common power."""
        return len(self._absent) > 1

    @property
    def revision(self) -> object:
        return self.changes

    def can_use(self, estimate: Located) -> bool:
        total = sum([beacon.position + beacon.rise for beacon in estimate.heard])
        return bool(abs(total.real) + abs(total.imag) < _ABSURD)

    def update(self, estimate: Located) -> None:
        beacons = self._count(estimate)
        if beacons != self.here.beacons:
            self.here = BeaconInformation(beacons, self._settings)
        if beacons is estimate.heard:
            self.here.known = estimate.sensor_position, estimate.hessian
        self.silent = not (estimate.heard or self.by_map or self._coasting)

    def confirmed(self, point: complex) -> Symmetric:
        seen = [i for i in self._viewed if i not in self._awaited and self._sight.sees(i, point)]
        return hessian_at(point, self._counted(seen), self._sensor)

    def as_mapped(self, point: complex) -> Symmetric:
        near = zip(self._near.around(point), self._near.indices, strict=True)
        seen = [beacon for beacon, index in near if self._sight.sees(index, point)]
        return hessian_at(point, seen, self._sensor)

    def on_the_way(self, points: Array, doubts: Array) -> Array:
        if self.directional or self.failing or not len(points):
            return np.zeros((len(points), 3, 3))
        clear = self._sensor.fade_range + _CLEAR
        start = complex(round(points[0].real), round(points[0].imag))
        reach = min(self._sight.reach, clear) + math.ceil(abs(points - start).max())
        near = np.flatnonzero(abs(self._positions - start) < reach).tolist()
        counted = [(i, self.changes.get(i, self._map.beacons[i])) for i in near]
        field, view = self._field(tuple([pair for pair in counted if pair[1]]))
        sure = field.distances(points) < clear
        if view:
            around = self._rings(points, doubts)[1:]
            sure &= view(around.ravel()).reshape(len(sure), *around.shape).all(axis=1)
        return field.pose_hessians([(term * sure).sum(axis=0) for term in field.terms(points)])

    def _field_of(
        self, counted: tuple[tuple[int, Beacon], ...]
    ) -> tuple[EigenvalueField, View | None]:
        field = EigenvalueField([beacon for _, beacon in counted], self._sensor)
        return field, self._sight.view([index for index, _ in counted])

    def ready(self, tile: Tile) -> bool:
        return True

    def faults_in(self, tiles: Sequence[Tile]) -> Faults:
        seeing = self._tiles.seeing(tiles)
        return frozenset(change for change in self.changes.items() if change[0] in seeing)

    def hessians_in(self, tile: Tile, faults: Faults) -> Symmetric:
        return self._tiles.hessians(tile, faults)

    def smallest_in(self, tile: Tile, faults: Faults) -> Array:
        return np.asarray(self.hessians_in(tile, faults).smallest)

    def _count(self, estimate: Located) -> tuple[Beacon, ...]:
        """Those that count where the sensor is."""
        if self._sight.open and self.by_map:
            return self._near.around(estimate.sensor_position)
        due = self._looks and not 0 <= estimate.time - self._looked < _PERIOD
        if due:
            self._look(estimate)
        if self._sight.open:
            alive = self._alive(estimate)
            if due:
                self._compare(estimate, alive)
            return alive
        if not self.by_map:
            self._compare(estimate, self._alive(estimate))
        return tuple(self._counted(self._in_sight))

    def _counted(self, indices: list[int]) -> list[Beacon]:
        return list(filter(None, (self.changes.get(i, self._map.beacons[i]) for i in indices)))

    def _alive(self, estimate: Located) -> tuple[Beacon, ...]:
        now, heard = estimate.time, estimate.heard
        if not (self._coast and estimate.reckoning):
            self._heard, self._coasting = {}, False
            return heard
        kept = {key: v for key, v in self._heard.items() if 0 <= now - v[1] <= self._coast}
        self._heard = kept | {beacon.place: (beacon, now) for beacon in heard}
        missed = tuple([beacon for beacon, time in self._heard.values() if time != now])
        self._coasting = bool(missed)
        return heard + missed

    def _look(self, estimate: Located) -> None:
        now, position = estimate.time, estimate.sensor_position
        self._near.around(position)
        if self._near.indices is not self._viewed:
            self._view, self._viewed = self._sight.view(self._near.indices), self._near.indices
        doubt = min(2 * math.sqrt(estimate.sensor_covariance.largest) + 0.05, 1.0)
        ring = self._rings(np.array([position]), np.array([doubt]))[:, 0]
        seen = self._view(ring) if self._view else np.ones((len(self._viewed), len(ring)), bool)
        self._in_sight = [self._viewed[row] for row in np.flatnonzero(seen[:, 0]).tolist()]
        # At first, only what is heard is known to be there.
        since = now if 0 <= now - self._looked < 1.0 else -math.inf
        surely = [self._viewed[row] for row in np.flatnonzero(seen.all(axis=1)).tolist()]
        self._expected = {
            index: self._expected.get(index, since)
            for index in surely
            if self._beyond_fade(index, position) < FAINT
        }
        self._looked = now

    def _rings(self, points: Array, doubts: Array) -> Array:
        """Each point (columns), and four places where a sensor thought to be there might be.

        Under a budget none is beyond a wall, or a corridor would hide every beacon from it.
        """
        arms, walls = doubts * _RING[:, None], self.walls
        if walls and self._settings.has_budget and doubts.max() > _BODY:
            count = math.ceil(1.5 * (doubts.max() + _BODY) / walls.resolution)
            lines = ((doubts + _BODY) * _RING[:, None])[..., None] * np.linspace(0, 1, count + 1)
            arms = arms * ~walls.solid(points[:, None] + lines).any(axis=2)
        return np.asarray(points + arms)

    def _compare(self, estimate: Located, alive: tuple[Beacon, ...]) -> None:
        """Note who is missed. One that was only too faint gets another chance out of sight."""
        heard = {index: b for b in alive for index in self._indices.get(b.place, ())}
        forgiven = self._faint - self._expected.keys()
        changes = {i: b for i, b in self.changes.items() if i not in heard and i not in forgiven}
        changes.update({i: b for i, b in heard.items() if b != self._map.beacons[i]})
        self._faint -= forgiven | heard.keys()
        for index, since in self._expected.items():
            if index not in heard and estimate.time - since > self.patience:
                changes[index] = None
                faint = self._beyond_fade(index, estimate.sensor_position) > -FAINT
                (self._faint.add if faint else self._faint.discard)(index)
        self._absent = set() if heard else self._absent | (self._awaited & changes.keys())
        self._awaited = self._expected.keys() - heard.keys() - changes.keys()
        if changes != self.changes:
            self.changes = changes

    def _beyond_fade(self, index: int, position: complex) -> float:
        return distance_to(self._map.beacons[index], position) - self._sensor.fade_range
