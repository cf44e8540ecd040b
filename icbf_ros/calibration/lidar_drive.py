"""A drive as the lidar's calibration sees it: the lidar's path by the map, and the odometry's."""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.lidar.locator import LidarLocator, Status
from icbf_ros.estimation.lidar.relocalization import fits_half
from icbf_ros.events import Event, Recording, Wheels
from icbf_ros.guard import Guard
from icbf_ros.plane import Array, Pose
from icbf_ros.replay import estimates
from icbf_ros.sensing.lidar.hessian import over_position
from icbf_ros.sensing.lidar.scan import Mount

_SHARP = 2 / 0.05**2  # lambda_min of a match that is good to 5 cm in every direction


class Path(NamedTuple):
    times: Array
    positions: Array
    yaws: Array  # unwrapped

    @classmethod
    def of(cls, rows: Sequence[tuple[float, complex, float]], start: float) -> "Path":
        """Its times count from `start`, or a small lag would be lost in rounding."""
        times, positions, yaws = np.array(rows, complex).reshape(-1, 3).T
        return cls(times.real - start, positions, yaws.real)

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.times)))

    def moves(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """The shift, in the frame at each start, and the turn."""
        (first, last), (before, after) = (
            [np.interp(times, self.times, values) for times in (starts, ends)]
            for values in (self.positions, self.yaws)
        )
        return (last - first) * np.exp(-1j * before), after - before


class LidarDrive(NamedTuple):
    lidar: Path  # at the scans that fix it, by those alone; its yaws are not unwrapped
    odometry: Path
    mount: Mount  # by TF and the parameters
    mirrored: bool  # the scans' mirror image was seen to fit the map


def follow(guard: Guard, events: Sequence[Event], progress: Callable[[float], None]) -> LidarDrive:
    """The estimator only says where to look, so a wrong mount does not bend the lidar's path."""
    estimator, mirrored = guard.estimator, False
    fixes: list[tuple[float, complex, float]] = []
    wheels: list[tuple[float, complex, float]] = []

    def tapped() -> Iterator[Event]:
        for index, event in enumerate(events):
            progress(index / len(events))
            yield event
            odometry = estimator.motion.odometry
            time, position, yaw = wheels[-1] if wheels else (-math.inf, 0j, 0.0)
            if isinstance(event.content, Wheels) and odometry.latest > time:
                if travel := odometry.between(time, odometry.latest):
                    position, yaw = position + travel.shift * cmath.rect(1, yaw), yaw + travel.turn
                wheels.append((odometry.latest, position, yaw))

    for _ in estimates(guard, Recording(events[0].arrival, events[-1].arrival, tapped())):
        lidar = estimator.lidar
        if lidar and lidar.sweep and (not fixes or lidar.sweep.time > fixes[-1][0]):
            mirrored |= lidar.status is Status.MIRRORED
            if pose := _lidar_pose(lidar):
                fixes.append((lidar.sweep.time, *pose))
    start = events[0].arrival
    return LidarDrive(
        Path.of(fixes, start), Path.of(wheels, start), estimator.scans.first.mount, mirrored
    )


def _lidar_pose(lidar: LidarLocator) -> Pose | None:
    sweep, matched = lidar.sweep, lidar.map_match
    if not (sweep and matched and lidar.tracking and fits_half(matched)):
        return None
    found = matched.match
    if len(found.rows) < 3 or over_position(found.hessian).smallest < _SHARP:
        return None
    x, y, turn = np.linalg.solve(found.rows, found.values).tolist()
    yaw = found.pose[1] + turn
    position = found.pose[0] + complex(x, y) + sweep.origins.item(0) * cmath.rect(1, yaw)
    return position, yaw + cmath.phase(sweep.axes.item(0))
