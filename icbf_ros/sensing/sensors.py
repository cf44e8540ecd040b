"""The one `Forecast` of a robot's sensors. Their Hessians add."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from icbf_ros.floor.walls import Walls
from icbf_ros.plane import Array, Symmetric
from icbf_ros.sensing.beacons.forecast import BeaconForecast
from icbf_ros.sensing.beacons.information import BeaconInformation
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.sensing.information import Jet, Located, Sector, SingularSpot, Tile
from icbf_ros.sensing.lidar.forecast import LidarForecast, LidarInformation
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.settings import Settings


def forecast_of(
    beacons: BeaconMap, settings: Settings, lidar_map: LidarMap | None = None
) -> "BeaconForecast | LidarForecast | SummedForecast":
    if not settings.has_lidar or (beacons.rows and not settings.needs_map):
        return BeaconForecast(beacons, settings)
    lidar = LidarForecast(lidar_map, settings)
    return SummedForecast(BeaconForecast(beacons, settings), lidar) if beacons.rows else lidar


def _sum(first: Symmetric, second: Symmetric) -> Symmetric:
    return Symmetric(first.mean + second.mean, first.skew + second.skew)


class _SummedInformation(NamedTuple):
    beacons: BeaconInformation
    lidar: LidarInformation

    def hessian(self, point: complex) -> Symmetric:
        return _sum(self.beacons.hessian(point), self.lidar.hessian(point))

    def jets(self, point: complex) -> tuple[Jet, Jet]:
        (mean, skew), added = self.beacons.jets(point), self.lidar.hessian(point)
        return (mean[0] + added.mean, *mean[1:]), (skew[0] + added.skew, *skew[1:])

    def smallest(self, points: Array) -> Array:
        return np.array([self.hessian(point).smallest for point in points.tolist()])

    def least_within(self, point: complex, radius: float) -> float:
        return self.beacons.least_within(point, radius)

    def spots(self, point: complex, distance: float) -> list[SingularSpot]:
        return [
            spot._replace(without=spot.without + self.lidar.hessian(spot.centre).smallest)
            for spot in self.beacons.spots(point, distance)
        ]

    def ripples(self, point: complex, distance: float) -> bool:
        return self.beacons.ripples(point, distance)


class _WithoutLidar(NamedTuple):
    """A `Located` as the beacons alone give it."""

    time: float
    sensor_position: complex
    sensor_covariance: Symmetric
    hessian: Symmetric
    heard: tuple[Any, ...]
    reckoning: bool
    sector: Sector | None = None
    motion_information: tuple[float, ...] = ()


class SummedForecast:
    smooth, mapped = False, True

    def __init__(self, beacons: BeaconForecast, lidar: LidarForecast) -> None:
        self.beacons, self.lidar = beacons, lidar
        self.patience, self.words = beacons.patience, lidar.words
        self.revision = beacons.revision, lidar.revision

    def set_map(self, lidar_map: LidarMap | None) -> None:
        self.lidar.set_map(lidar_map)
        self._revise()

    @property
    def walls(self) -> Walls | None:
        return self.lidar.walls or self.beacons.walls

    @property
    def directional(self) -> bool:
        return self.beacons.directional or self.lidar.directional

    @property
    def here(self) -> _SummedInformation:
        return _SummedInformation(self.beacons.here, self.lidar.here)

    @property
    def silent(self) -> bool:
        return self.beacons.silent and self.lidar.silent

    @property
    def awaiting(self) -> bool:
        return self.beacons.awaiting

    @property
    def failing(self) -> bool:
        return self.beacons.failing or self.lidar.failing

    def can_use(self, estimate: Located) -> bool:
        return self.beacons.can_use(estimate) and self.lidar.can_use(estimate)

    def update(self, estimate: Located) -> None:
        mean, skew = estimate.sector.hessian if estimate.sector else (0.0, 0j)
        own = _WithoutLidar(
            time=estimate.time,
            sensor_position=estimate.sensor_position,
            sensor_covariance=estimate.sensor_covariance,
            hessian=_sum(estimate.hessian, Symmetric(-mean, -skew)),
            heard=estimate.heard,
            reckoning=estimate.reckoning,
        )
        self.beacons.update(own)
        self.lidar.update(estimate)
        self._revise()

    def confirmed(self, point: complex) -> Symmetric:
        return _sum(self.beacons.confirmed(point), self.lidar.confirmed(point))

    def as_mapped(self, point: complex) -> Symmetric:
        return _sum(self.beacons.as_mapped(point), self.lidar.as_mapped(point))

    def on_the_way(self, points: Array, doubts: Array) -> Array:
        shares = (part.on_the_way(points, doubts) for part in (self.beacons, self.lidar))
        return np.asarray(sum(shares))

    def ready(self, tile: Tile) -> bool:
        return self.lidar.ready(tile)

    def faults_in(self, tiles: Sequence[Tile]) -> Hashable:
        return self.beacons.faults_in(tiles), self.lidar.faults_in(tiles)

    def smallest_in(self, tile: Tile, faults: Any) -> Array:
        shares = self.beacons.hessians_in(tile, faults[0]), self.lidar.hessians_in(tile, faults[1])
        return np.asarray(_sum(*shares).smallest)

    def _revise(self) -> None:
        beacons, lidar = self.beacons.revision, self.lidar.revision
        if beacons is not self.revision[0] or lidar is not self.revision[1]:
            self.revision = beacons, lidar
