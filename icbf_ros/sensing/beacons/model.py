"""The surveyed beacons, and the sensor's model of one of them."""

import cmath
import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from icbf_ros.floor.walls import Walls
from icbf_ros.sensing.beacons.sight import Sight
from icbf_ros.settings import Sensor

FAINT = 3.0  # m past fade_range, where a beacon's weight is 5%
FADED = 25.0  # m past fade_range, where a beacon's weight is 1e-11
NEAREST_SQUARED = 1e-12  # m^2; keeps the model finite exactly at a beacon


class Beacon(NamedTuple):
    """A beacon as the sensor sees it."""

    position: complex
    rise: float  # its height above the sensor
    ranged: bool
    sighted: bool  # it gives a bearing

    @property
    def place(self) -> tuple[complex, float]:
        return self.position, self.rise


class Reading(NamedTuple):
    """What a driver reports of one beacon. NaN stands for not measured."""

    id: str
    range: float
    bearing: float = math.nan


class Observation(NamedTuple):
    """A reading matched to its beacon and calibrated."""

    index: int  # type: ignore[assignment]  # hides tuple.index
    beacon: Beacon  # whose flags say which of the two values are present
    range: float
    bearing: float


@lru_cache(maxsize=16384)
def canonical_id(name: str) -> str:
    """One spelling for `5`, `05`, `5.0` and `0x5`, and for `A3` and `a3`."""
    text = name.strip().casefold()
    if re.fullmatch(r"0x[0-9a-f]{1,32}", text):
        return str(int(text, 16))
    whole = re.fullmatch(r"([+-]?[0-9]{1,32})([.,]0*)?", text)
    return str(int(whole[1])) if whole else text


class BeaconMap:
    """The beacons of a site, by index and by id."""

    def __init__(
        self,
        rows: Iterable[tuple[str, float, float, float]],
        sensor: Sensor,
        facings: Iterable[float | None] | None = None,
        range_biases: Iterable[float] | None = None,
        walls: Walls | None = None,
        *,
        detectors: bool = False,
    ) -> None:
        """`detectors` says that the robot is to hide from them."""
        self.rows = [(name, float(x), float(y), float(z)) for name, x, y, z in rows]
        self.facings = list(facings or [None] * len(self.rows))
        self.range_biases = list(range_biases or [0.0] * len(self.rows))
        self.ids = [row[0] for row in self.rows]
        self.beacons = tuple(
            Beacon(complex(x, y), z - sensor.offset[2], sensor.has_range, sensor.has_bearing)
            for _, x, y, z in self.rows
        )
        places = [beacon.place for beacon in self.beacons]
        self.sight = Sight(places, self.facings, sensor, walls, generous=detectors)
        self._index = {canonical_id(name): index for index, name in enumerate(self.ids)}

    def find(self, name: str) -> int | None:
        return self._index.get(canonical_id(name))


class Neighbourhood:
    """The beacons within reach of a moving point, searched anew only when it has moved a metre."""

    def __init__(self, beacons: BeaconMap, reach: float) -> None:
        self._all, self._reach = beacons.beacons, reach
        self._positions = np.array([beacon.position for beacon in self._all])
        self._centre = complex(math.inf)
        self._near: tuple[Beacon, ...] = ()
        self.indices: list[int] = []  # of those that `around` last gave

    def around(self, position: complex) -> tuple[Beacon, ...]:
        if abs(position - self._centre) > 1.0:
            self._centre = position
            self.indices = np.flatnonzero(
                abs(self._positions - position) < self._reach + 1
            ).tolist()
            self._near = tuple([self._all[index] for index in self.indices])
        return self._near


def fewest_beacons(sensor: Sensor) -> int:
    """How many beacons it takes to fix a position, at least locally."""
    unknowns = 3 if sensor.sees_yaw else 2
    return math.ceil(unknowns / (sensor.has_range + sensor.has_bearing))


def fade(distance: float, fade_range: float) -> float:
    """The factor 1 + exp(d - fade_range) on a variance, without overflow."""
    beyond = distance - fade_range
    return 1.0 + math.exp(beyond if beyond < 300.0 else 300.0)


def distance_to(beacon: Beacon, position: complex) -> float:
    return math.hypot(abs(position - beacon.position), beacon.rise)


def bearing_to(beacon: Beacon, position: complex) -> float:
    """The direction from the sensor to the beacon, in the map."""
    return cmath.phase(beacon.position - position)
