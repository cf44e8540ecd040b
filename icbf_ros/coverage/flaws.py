"""What is wrong with where the beacons stand, or with a map, which can be seen without a drive."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from icbf_ros.errors import listed
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.sensing.beacons.hessian import EigenvalueField
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.settings import Settings

_BESIDE = 5.0  # m


def flaws(
    beacons: BeaconMap, settings: Settings, occupancy: Occupancy | None = None
) -> Iterator[str]:
    """A sentence each. `occupancy` is a lidar's map."""
    if beacons.rows:
        yield from _unreadable(beacons, settings)
    if occupancy:
        yield from _off_the_map(occupancy, beacons, settings)
    barrier = settings.barrier
    if barrier.mode == "localize" and not (barrier.pose_topic or settings.has_lidar):
        yield from _mirrored(beacons, settings)
    if not settings.has_lidar:
        yield from _unsafe_start(beacons, settings)
    if settings.barrier.max_error and not settings.has_budget:
        yield (
            "barrier.max_error has no effect: it needs localize mode, the braking lift and the "
            "window estimator's own pose"
        )


def _off_the_map(occupancy: Occupancy, beacons: BeaconMap, settings: Settings) -> Iterator[str]:
    pose, walls = settings.estimator.initial_pose, occupancy.walls
    if occupancy.occupied.mean() > 0.5:
        yield "most of the map is occupied; check `negate` in map.yaml"
    elif pose and not walls.at(walls.open, np.array([complex(*pose[:2])]))[0]:
        yield f"estimator.initial_pose {list(pose)} is not in the map's free space"
    left, right, bottom, top = np.add(walls.extent, _BESIDE * np.array([-1, 1, -1, 1]))
    if off := [
        name for name, x, y, _ in beacons.rows if not (left < x < right and bottom < y < top)
    ]:
        yield f"off the map: {listed(off)}; check that the survey is in its frame, and in metres"


def _unreadable(beacons: BeaconMap, settings: Settings) -> Iterator[str]:
    walls, named = beacons.sight.walls, list(zip(beacons.ids, beacons.beacons, strict=True))
    if high := [name for name, beacon in named if abs(beacon.rise) >= settings.sensor.max_range]:
        yield (
            "further above or below the sensor than sensor.max_range, and so never counted: "
            f"{listed(high)}; check z and sensor.offset"
        )
    if not walls:
        return
    walls = walls.opaque
    inside = walls.solid(np.array([beacon.position for _, beacon in named]))
    buried = [
        name
        for (name, beacon), solid in zip(named, inside, strict=True)
        if solid and walls.solid(np.array([walls.eye(beacon.position, 1)]))[0]
    ]
    if buried:
        yield (
            f"deep inside a wall, and so hidden from everywhere: {listed(buried)}; "
            "check that walls.yaml and the survey are in one frame"
        )


def _mirrored(beacons: BeaconMap, settings: Settings) -> Iterator[str]:
    """Ranges cannot tell the two sides of a row apart, but walls or facings may."""
    sensor = settings.sensor
    faced = sensor.max_incidence and any(facing is not None for facing in beacons.facings)
    if sensor.has_bearing or settings.estimator.initial_pose or beacons.sight.walls or faced:
        return
    points = np.array([(x, y) for _, x, y, _ in beacons.rows])
    points -= points.mean(axis=0)
    across = points @ np.linalg.eigh(points.T @ points)[1][:, 0]
    if np.ptp(across) < sensor.range_std / 2:
        yield (
            "the beacons stand in one row, so a place and its mirror image are ambiguous; "
            "set estimator.initial_pose, or add a beacon off that row"
        )


def _unsafe_start(beacons: BeaconMap, settings: Settings) -> Iterator[str]:
    pose, barrier = settings.estimator.initial_pose, settings.barrier
    if not pose or barrier.mode == "avoid" or barrier.method == "none" or settings.has_budget:
        return
    x, y, yaw = pose
    sensor = complex(x, y) + settings.sensor.lever * cmath.rect(1, yaw)
    value = EigenvalueField.of(beacons, settings.sensor)(np.array([sensor]))[0]
    if value < barrier.threshold:
        std = math.sqrt(2 / max(value, 1e-9))
        there = f"the position's std is {std:.2g} m" if std < 100 else "there is no fix"
        yield f"estimator.initial_pose {list(pose)} is outside the safe set: {there} there"
