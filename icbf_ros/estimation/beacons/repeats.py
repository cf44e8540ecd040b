"""A driver that has frozen repeats its last readings with fresh stamps. They are no evidence.

A parked robot whose driver rounds its values repeats them too, and rightly. So a repeat is frozen
only if the value should have changed.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass

from icbf_ros.estimation.odometry import Travel
from icbf_ros.plane import Pose
from icbf_ros.sensing.beacons.model import Observation, distance_to
from icbf_ros.settings import Sensor

_LEAST_REPEATS = 3
_LEAST_MOVE = 0.25  # m and rad
_SURELY = 1.2  # s; a driver may publish more often than it measures
_FINE = 0.002  # m and rad; in steps as small as this, a noisy value cannot stay the same
_LOOKED_BACK = 20.0  # s
_LIVELY = 10  # changes

_Motion = Callable[[float, float], Travel | None]


@dataclass
class _Run:
    value: tuple[float, float]
    since: float
    stamp: float
    repeats: int = 0
    frozen: bool = False
    changes: int = 0
    change: float = 0.0  # the last
    finest: float = math.inf  # change
    jitter: float = 0.0  # the mean second difference


class Repeats:
    def __init__(self, sensor: Sensor, odometry: _Motion, commands: _Motion) -> None:
        """Those give the robot's motion between two times, as measured and as it was told."""
        self._sensor, self._odometry, self._commands = sensor, odometry, commands
        self._runs: dict[int, _Run] = {}
        self._changed = -math.inf  # when any beacon's value last did

    def frozen(self, now: float) -> list[int]:
        """The beacons that are still sent, and have been frozen for too long to be merely slow."""
        return [
            index
            for index, run in self._runs.items()
            if run.frozen and run.stamp - run.since > _SURELY and now - run.stamp < 3.0
        ]

    def is_frozen(self, observation: Observation, time: float, pose: Pose) -> bool:
        """Note a reading. `pose` is the sensor's, as far as it is known."""
        value, run = (observation.range, observation.bearing), self._runs.get(observation.index)
        if run is None:
            run = self._runs[observation.index] = _Run(value, time, time)
        elif value != run.value:
            change = value[0] - run.value[0] or value[1] - run.value[1]
            run.jitter += (abs(change - run.change) - run.jitter) / 20
            run.change, run.finest = change, min(run.finest, abs(change))
            run.value, run.since, run.repeats, run.frozen = value, time, 0, False
            run.changes, self._changed = run.changes + 1, time
        else:
            run.repeats += 1
            if not run.frozen and run.repeats >= _LEAST_REPEATS:
                run.frozen = self._should_have_changed(run, observation, time, pose)
        run.stamp = time
        return run.frozen

    def _should_have_changed(
        self, run: _Run, observation: Observation, time: float, pose: Pose
    ) -> bool:
        sensor, beacon = self._sensor, observation.beacon
        together = self._changed - run.since < (time - run.since) / 2
        span = max(run.since, time - _LOOKED_BACK), time
        travel = self._odometry(*span)
        if travel is None:
            std = sensor.range_std if beacon.ranged else sensor.bearing_std
            if together and run.finest < _FINE and run.jitter > 0.3 * std:
                return True
            # A command shows no motion, so it counts only against values that used to be lively.
            travel = self._commands(*span) if run.changes >= _LIVELY else None
        if travel is None:
            return False
        if beacon.sighted and sensor.sees_yaw and abs(travel.turn) > _LEAST_MOVE and together:
            return True
        moved, (position, yaw) = abs(travel.shift), pose
        if not together or len(self._runs) < 2:  # one range stays the same around its beacon
            before = position - travel.shift * cmath.rect(1, yaw - travel.turn)
            moved = abs(distance_to(beacon, position) - distance_to(beacon, before)) * beacon.ranged
        return moved > max(_LEAST_MOVE, 2.5 * sensor.range_std)
