"""The `Forecast` of a lidar: what its map promises, for as long as its scans come in."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from icbf_ros.floor.walls import Walls
from icbf_ros.plane import Array, Symmetric
from icbf_ros.sensing.information import TILE, Jet, Located, Sector, SingularSpot, Tile, Words
from icbf_ros.sensing.lidar.hessian import over_position
from icbf_ros.sensing.lidar.map import NEAR, Block, LidarMap
from icbf_ros.settings import Settings
from icbf_ros.states import Cause

_NOTHING = Symmetric(0.0, 0j)
_ALL_ROUND = 5.2  # rad; with a wider field of view it hardly matters which way the robot faces
_RELIED_ON = 0.5  # of a predicted H: people and things hide the rest
_KEPT_PROMISE = 0.05  # of the predicted H's trace
_PLENTY = 20.0  # times the threshold: a promise of a fix that no clutter hides altogether
_PATIENCE = 1.0  # s
_LEEWAY = 4.0  # m by which a fix may come late, as on a map that is drawn too short


class LidarInformation:
    """The `Information` of a map. It changes in steps, so it has no slope to steer by."""

    def __init__(self, lidar_map: LidarMap | None) -> None:
        self.map = lidar_map
        self.live = _NOTHING  # without a map, the latest scan's: all that is known

    def hessian(self, point: complex) -> Symmetric:
        return self.map.hessian(point) if self.map else self.live

    def hessians(self, points: Array) -> Symmetric:
        zeros = np.zeros(points.shape)
        return self.map.hessians(points) if self.map else Symmetric(zeros, zeros)  # type: ignore[arg-type]

    def jets(self, point: complex) -> tuple[Jet, Jet]:
        mean, skew = self.hessian(point)
        return (mean, *[0.0] * 5), (skew, *[0j] * 5)

    def smallest(self, points: Array) -> Array:
        return np.asarray(self.hessians(points).smallest)

    def least_within(self, point: complex, radius: float) -> float:
        return 0.0

    def spots(self, point: complex, distance: float) -> list[SingularSpot]:
        return []

    def ripples(self, point: complex, distance: float) -> bool:
        return False


class LidarForecast:
    """A lidar that is silent, or has stopped seeing what the map promises, promises nothing."""

    smooth = awaiting = False
    patience = _PATIENCE
    words = Words(Cause.NO_SCAN, Cause.NO_SCAN, Cause.UNFITTED, "; turn until the lidar sees more")

    def __init__(self, lidar_map: LidarMap | None, settings: Settings) -> None:
        self.mapped, self._fix = settings.needs_map, settings.barrier.threshold
        self._declared = None if settings.lidars else settings.lidar.field_of_view
        self._sector = Sector(self._declared or math.tau, settings.lidar.yaw or 0.0, _NOTHING)
        self.silent = self.failing = False
        self._kept = math.inf  # when the scans last gave what was promised
        self._position, self._unfixed = 0j, 0.0  # m driven without the fix that was promised
        self.set_map(lidar_map)

    def set_map(self, lidar_map: LidarMap | None) -> None:
        self._mapped = LidarInformation(lidar_map)
        self.walls: Walls | None = lidar_map.occupancy.walls if lidar_map else None
        self._queue: list[Block] = []  # to be worked out, the last first
        self._centre = complex(math.inf)

    @property
    def directional(self) -> bool:
        return self._sector.width < _ALL_ROUND

    @property
    def here(self) -> LidarInformation:
        return _BLIND if self.silent else self._mapped

    @property
    def revision(self) -> object:
        return self.here

    def can_use(self, estimate: Located) -> bool:
        return not estimate.sector or cmath.isfinite(sum(estimate.sector.numbers))

    def update(self, estimate: Located) -> None:
        position, sector, now = estimate.sensor_position, estimate.sector, estimate.time
        self._sector = sector or self._sector
        if not self.mapped:
            self._mapped.live, self.silent = estimate.hessian, not sector
            return
        self._work_ahead(position)
        promised, given = self._mapped.hessian(position), sector.hessian if sector else _NOTHING
        share = _KEPT_PROMISE * (self._sector.width / math.tau) ** 2
        if not self._kept <= now or (sector and given.mean >= share * promised.mean):
            self._kept = now
        broken = promised.smallest > _PLENTY * self._fix and not self.directional
        if broken and given.smallest < self._fix and estimate.motion_information:
            # If the features have only moved, lidar odometry carries the robot past them.
            motion = over_position(np.reshape(estimate.motion_information, (3, 3)))
            broken = motion.smallest < self._fix
        moved, self._position = min(abs(position - self._position), 1.0), position
        self._unfixed = min(max(self._unfixed + (moved if broken else -moved), 0.0), _LEEWAY + 2)
        self._unfixed *= given.smallest < self._fix
        self.failing = now - self._kept > _PATIENCE or self._unfixed > _LEEWAY
        self.silent = not sector

    def confirmed(self, point: complex) -> Symmetric:
        return self.here.hessian(point)

    def as_mapped(self, point: complex) -> Symmetric:
        return self._mapped.hessian(point)

    def on_the_way(self, points: Array, doubts: Array) -> Array:
        """A robot with a narrow field of view is taken to face the way that it goes."""
        lidar_map, (width, facing, _) = self.here.map, self._sector
        if not lidar_map or self.failing or len(points) < 1 + self.directional:
            return np.zeros((len(points), 3, 3))
        steps = np.diff(points, prepend=points[0])
        looks = np.exp(1j * (np.angle(steps) + facing))
        hessians = _RELIED_ON * lidar_map.pose_hessians(points, looks, width)
        return hessians * (steps != 0)[:, None, None] if self.directional else hessians

    def ready(self, tile: Tile) -> bool:
        lidar_map, side = self._mapped.map, TILE * tile.cell
        centre = complex(tile.column + 0.5, tile.row + 0.5) * side
        missing = lidar_map.missing(centre, (side - tile.cell) / 2) if lidar_map else []
        self._queue[:0] = [block for block in missing if block not in self._queue]
        return not missing

    def faults_in(self, tiles: Sequence[Tile]) -> LidarInformation:
        return self.here

    def hessians_in(self, tile: Tile, faults: LidarInformation) -> Symmetric:
        return faults.hessians(tile.points)

    def smallest_in(self, tile: Tile, faults: LidarInformation) -> Array:
        return faults.smallest(tile.points)

    def _work_ahead(self, position: complex) -> None:
        """One block for each estimate, so that no command has to wait for a whole tile."""
        lidar_map = self._mapped.map
        if not lidar_map:
            return
        if abs(position - self._centre) > 2.0:
            self._centre, near = position, lidar_map.missing(position, NEAR + 6.0)
            self._queue = [block for block in self._queue if block not in near] + near[::-1]
        while self._queue:
            block = self._queue.pop()
            lidar_map.work_out(block)
            if not lidar_map.is_blank(block):
                break


_BLIND = LidarInformation(None)
