"""From a driver's readings to observations, and from those to the beacons that are believed."""

from collections import Counter
from collections.abc import Iterable, Sequence

from icbf_ros.estimation.beacons.health import BeaconHealth, Roster
from icbf_ros.estimation.beacons.repeats import Repeats
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.estimation.odometry import OdometryTrack
from icbf_ros.plane import Pose
from icbf_ros.sensing.beacons.model import (
    FAINT,
    Beacon,
    BeaconMap,
    Observation,
    Reading,
    distance_to,
)
from icbf_ros.settings import Settings

_FARTHEST = 1e5  # m; a longer range is a driver's error code
_MOST_WOUND = 100.0  # rad; the same for a bearing, which may come unwrapped
_AGREEING = 8  # readings in a row
_UNKNOWN_IDS_KEPT = 100


class Intake:
    def __init__(self, beacons: BeaconMap, settings: Settings, dropped: Counter[str]) -> None:
        """`dropped` counts the readings that are not used, by cause."""
        self._beacons, self._settings, self._dropped = beacons, settings, dropped
        self.unknown_ids: Counter[str] = Counter()
        self.invalid: Counter[int] = Counter()  # readings in a row, by beacon
        self._agreeing: dict[
            int, tuple[float, int]
        ] = {}  # a faint beacon's last value, and a count

    def reset(self, motion: MotionModel, commands: OdometryTrack) -> None:
        self.roster = Roster(self._settings.estimator.beacon_timeout)
        self.repeats = Repeats(self._settings.sensor, motion.travel, commands.between)

    def observations(self, readings: Iterable[Reading]) -> Iterable[Observation]:
        """Those that are valid and of known beacons, calibrated."""
        return filter(None, map(self._observe, readings))

    def is_new(self, observation: Observation, time: float, pose: Pose) -> bool:
        """Whether it is neither a message sent twice, nor a frozen value."""
        last = self.roster.known.get(observation.index)
        if last and last.stamp == time and last.observation == observation:
            self._dropped["repeated"] += 1
            return False
        if self.repeats.is_frozen(observation, time, pose):
            self._dropped["frozen"] += 1
            return False
        return True

    def is_faint(self, observation: Observation, position: complex) -> bool:
        """Whether its beacon is so far from a sure position that the reading is mostly noise.

        Readings that keep agreeing with each other are not, so a carried robot is still noticed.
        """
        sensor, (index, beacon, distance, bearing) = self._settings.sensor, observation
        if distance_to(beacon, position) < sensor.fade_range + FAINT:
            return False
        value, std = (
            (distance, sensor.range_std) if beacon.ranged else (bearing, sensor.bearing_std)
        )
        last, count = self._agreeing.get(index, (value, 0))
        agrees = abs(value - last) < 4 * std and distance < sensor.fade_range
        self._agreeing[index] = value, count + 1 if agrees else 0
        return count < _AGREEING or not agrees

    def believed(self, audible: Sequence[BeaconHealth], now: float) -> tuple[Beacon, ...]:
        return tuple(filter(None, [self.roster.believed(health, now) for health in audible]))

    def _observe(self, reading: Reading) -> Observation | None:
        index = self._beacons.find(reading.id)
        if index is None:
            kept = reading.id in self.unknown_ids or len(self.unknown_ids) < _UNKNOWN_IDS_KEPT
            self.unknown_ids[reading.id if kept else "others"] += 1
            return None
        sensor, beacon = self._settings.sensor, self._beacons.beacons[index]
        ranged = beacon.ranged and 0 < reading.range < _FARTHEST
        sighted = beacon.sighted and abs(reading.bearing) < _MOST_WOUND
        if not (ranged or sighted):
            self._dropped["invalid"] += 1
            self.invalid[index] += 1
            return None
        self.invalid.pop(index, None)
        if ranged != beacon.ranged or sighted != beacon.sighted:
            beacon = beacon._replace(ranged=ranged, sighted=sighted)
        bias = sensor.range_bias + self._beacons.range_biases[index]
        mount = sensor.yaw if sensor.sees_yaw else 0.0
        distance = (reading.range - bias) / sensor.range_scale if ranged else 0.0
        return Observation(index, beacon, distance, reading.bearing + mount if sighted else 0.0)
