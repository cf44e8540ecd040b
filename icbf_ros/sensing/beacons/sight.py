"""Which beacons can be read from where: the one model of walls, reach and facing."""

import cmath
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from icbf_ros.floor.walls import RAY_STEP, RAYS, Walls
from icbf_ros.plane import Array
from icbf_ros.settings import Sensor

UNHEARD = 12.0  # m past fade_range, where a beacon's weight is 6e-6
_KEPT = 1024  # beacons whose view is remembered
_MIDDLES = (np.arange(RAYS) + 0.5) * RAY_STEP - math.pi


def is_camera(sensor: Sensor) -> bool:
    """Whether the sensor must be turned towards a beacon to read it."""
    return sensor.field_of_view is not None and sensor.field_of_view < math.tau - 0.01


class View:
    """What some beacons see, ready to be asked about many points."""

    def __init__(self, eyes: Sequence[complex], depths: Sequence[Array]) -> None:
        self._eyes = np.array(eyes, complex)[:, None]
        self._depths = np.array(depths, np.float32).reshape(-1)
        self._starts = RAYS * np.arange(len(eyes))[:, None]

    def __call__(self, points: Array) -> Array:
        """Whether each beacon (rows) can be read at each point (columns)."""
        arms = points - self._eyes
        rays = ((np.angle(arms) + math.pi) / RAY_STEP).astype(int) % RAYS
        return np.asarray(abs(arms) <= self._depths[rays + self._starts])


class Sight:
    """It errs towards not seeing. To hide from detectors, `generous` makes it err the other way."""

    def __init__(
        self,
        places: Sequence[tuple[complex, float]],
        facings: Sequence[float | None],
        sensor: Sensor,
        walls: Walls | None = None,
        *,
        generous: bool = False,
    ) -> None:
        """`places` are the beacons' positions and heights above the sensor."""
        self._places, self._facings, self._sensor = places, facings, sensor
        self.walls, self._generous = walls, generous
        self.middle = sum(position for position, _ in places) / max(len(places), 1)
        faced = sensor.max_incidence is not None and any(f is not None for f in facings)
        self.open = not (walls or faced or sensor.max_range < math.inf)  # all is seen everywhere
        self.reach = min(sensor.max_range, sensor.fade_range + UNHEARD)
        self._past_walls = lru_cache(_KEPT)(self._look_past_walls)
        self._in_all = lru_cache(_KEPT)(self._look)

    def view(self, indices: Sequence[int]) -> View | None:
        """None on an open site."""
        if self.open:
            return None
        looks = [self._in_all(index) for index in indices]
        return View([eye for eye, _ in looks], [depths for _, depths in looks])

    def sees(self, index: int, position: complex) -> bool:
        return self.open or _within(*self._in_all(index), position)

    def may_see(self, index: int, centre: complex, radius: float) -> bool:
        """False if the beacon certainly sees nothing of that disc."""
        eye, depths = self._in_all(index)
        distance, angle = cmath.polar(centre - eye)
        if distance <= radius:
            return True
        middle, half = (angle + math.pi) / RAY_STEP, math.asin(radius / distance) / RAY_STEP
        rays = np.arange(math.floor(middle - half), math.ceil(middle + half) + 1)
        return bool(depths[rays % RAYS].max() >= distance - radius)

    def hidden(self, index: int, position: complex) -> bool:
        """Whether a wall stands in the way."""
        return self.walls is not None and not _within(*self._past_walls(index), position)

    def _look_past_walls(self, index: int) -> tuple[complex, Array]:
        position, facing = self._places[index][0], self._facings[index]
        if self.walls is None:
            return position, np.full(RAYS, math.inf, np.float32)
        towards = self.middle - position if facing is None else cmath.rect(1, facing)
        eye = self.walls.eye(position, towards)
        depths = self.walls.depths(eye, self.reach, generous=self._generous)
        if self._generous and eye != position and facing is None:  # it may be on either side
            behind = self.walls.depths(
                self.walls.eye(position, -towards), self.reach, generous=True
            )
            depths = np.maximum(depths, behind)
        return eye, depths

    def _look(self, index: int) -> tuple[complex, Array]:
        (position, rise), facing, sensor = self._places[index], self._facings[index], self._sensor
        (eye, depths), side = self._past_walls(index), 1 if self._generous else -1
        flat = (
            math.sqrt(sensor.max_range**2 - rise**2) if sensor.max_range > abs(rise) else -math.inf
        )
        depths = np.minimum(depths, flat + side * abs(eye - position))
        if facing is not None and sensor.max_incidence is not None:
            incidence = abs((_MIDDLES - facing + math.pi) % math.tau - math.pi)
            depths[incidence > sensor.max_incidence + side * RAY_STEP / 2] = -1.0
        return eye, depths


def _within(eye: complex, depths: Array, position: complex) -> bool:
    arm = position - eye
    if not cmath.isfinite(arm):
        return False
    return bool(abs(arm) <= depths.item(int((cmath.phase(arm) + math.pi) / RAY_STEP) % RAYS))
