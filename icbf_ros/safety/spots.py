"""The singular spot at each beacon, where H depends only on the side that the sensor comes from."""

import math
from typing import NamedTuple

from icbf_ros.barriers.design import Design
from icbf_ros.sensing.beacons.hessian import hessian_at
from icbf_ros.sensing.beacons.model import Beacon
from icbf_ros.settings import Settings

_AMPLE = 0.3  # the margin that the other beacons must give for a spot to be harmless


class Spot(NamedTuple):
    centre: complex
    radius: float
    harmless: bool  # the set would hold here without this beacon, so doubt need not widen the disc


class Spots:
    """The keep-out discs of the beacons. A range from high above has none."""

    def __init__(self, beacons: tuple[Beacon, ...], settings: Settings, design: Design) -> None:
        self._beacons, self._settings, self._design = beacons, settings, design
        self._judged: dict[Beacon, Spot | None] = {}

    def near(self, position: complex, distance: float) -> list[Spot]:
        distance += self._settings.barrier.keep_out
        close = [beacon for beacon in self._beacons if abs(beacon.position - position) < distance]
        return [spot for spot in map(self._spot, close) if spot]

    def _spot(self, beacon: Beacon) -> Spot | None:
        if beacon not in self._judged:
            square = self._settings.barrier.keep_out**2 - (
                0.0 if beacon.sighted else beacon.rise**2
            )
            spot = None
            if square > 0:
                others = [b for b in self._beacons if b.position != beacon.position]
                rest = hessian_at(beacon.position, others, self._settings.sensor).smallest
                harmless = self._design.sign > 0 and self._design.margin(rest) > _AMPLE
                spot = Spot(beacon.position, math.sqrt(square), harmless)
            self._judged[beacon] = spot
        return self._judged[beacon]
