"""The estimator that the node, `icbf simulate` and `icbf replay` all drive."""

import cmath
import math
from collections import Counter
from collections.abc import Iterable

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.epoch import residual_curvature
from icbf_ros.estimation.epoch_locator import EpochLocator
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.health import Roster
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.estimation.window_locator import WindowLocator
from icbf_ros.plane import Symmetric, Twist
from icbf_ros.sensing.beacons import Beacon, BeaconMap, Observation, Reading
from icbf_ros.sensing.hessian import hessian_at
from icbf_ros.settings import Settings
from icbf_ros.states import State

OPERATOR_STDS = (0.1, 0.05)  # m and rad, of a pose that comes with none
_FARTHEST = 1e5  # m; a longer range is a driver's error code
_MOST_WOUND = 100.0  # rad; the same for a bearing, which may come unwrapped
_FASTEST = 100.0  # m/s and rad/s; faster odometry is garbage
_UNKNOWN_IDS_KEPT = 100


class Estimator:
    def __init__(self, beacons: BeaconMap, settings: Settings) -> None:
        self.beacons, self._settings = beacons, settings
        self.unknown_ids: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()  # by cause: invalid, late, repeated, odometry
        self._start_pose = settings.estimator.initial_pose
        self.reset()

    def reset(self) -> None:
        """Forget the track, as when the clock has jumped back."""
        self._motion = MotionModel(self._settings)
        self.roster = Roster(self._settings.estimator.beacon_timeout)
        kind = EpochLocator if self._settings.single_epoch else WindowLocator
        self._locator = kind(self._motion, self.roster, self._settings)

    def set_pose(
        self, time: float, position: complex, yaw: float, stds: tuple[float, float] = OPERATOR_STDS
    ) -> bool:
        """Start from the robot's pose, with its position and yaw deviations. False if refused."""
        if not (abs(position) < 1e9 and math.isfinite(yaw) and stds[0] >= 0 and stds[1] >= 0):
            return False
        lever, yaw_std = self._settings.sensor.lever, max(stds[1], 0.02)
        std = min(max(stds[0], 0.05), 100.0) + abs(lever) * min(yaw_std, 1.0)
        sensor = position + lever * cmath.rect(1, yaw)
        self._locator.start(Belief.at(time, sensor, Symmetric(std**2, 0j), yaw, yaw_std))
        self.roster.forgive()
        self._start_pose = None
        return True

    def add_odometry(
        self,
        time: float,
        twist: Twist,
        pose: tuple[complex, float] | None = None,
        *,
        arrival: float | None = None,
    ) -> None:
        if abs(twist.linear) < _FASTEST and abs(twist.angular) < _FASTEST:
            self._motion.odometry.add(time, twist)
        else:
            self.dropped["odometry"] += 1

    def add(self, time: float, readings: Iterable[Reading], arrival: float | None = None) -> None:
        """Take the readings of one instant, which may be late or out of order."""
        if self._start_pose:
            self.set_pose(time, complex(*self._start_pose[:2]), self._start_pose[2])
        arrival = time if arrival is None else arrival
        timely = self._locator.takes(time) and arrival - time <= self._settings.estimator.window
        observations, healths = [], []
        for reading in readings:
            observation = self._observe(time, reading)
            if observation and timely:
                observations.append(observation)
                healths.append(self.roster.note(observation, time, arrival))
            elif observation:
                self.dropped["late"] += 1
        verdicts = self._locator.add(time, observations) if observations else None
        for health, verdict in zip(healths, verdicts or (), strict=False):
            health.judge(verdict.accepted, verdict.residual, verdict.sigmas)

    def estimate(self, now: float) -> Estimate:
        """The estimate at `now`, from all that has been added."""
        heard, lost = self._heard(now)
        belief = self._locator.belief(now, heard, lost)
        if belief is None:
            return Estimate.waiting(now)
        if self._locator.rejudged:
            heard, lost = self._heard(now)
        state = State.TRACKING if heard else State.COASTING
        state = State.LOST if lost else State.AMBIGUOUS if self._locator.ambiguous else state
        sensor = self._settings.sensor
        hessian = hessian_at(belief.position, heard, sensor)
        return Estimate.of(belief, state, sensor.lever, hessian, heard)

    def full_hessian(self, estimate: Estimate) -> Symmetric:
        """The Hessian at the residuals of the latest readings, and not at the predicted ones."""
        sensor, (mean, skew) = self._settings.sensor, estimate.hessian
        if sensor.sees_yaw and math.isnan(estimate.yaw):
            return Symmetric(math.nan, 0j)
        for health in self.roster.audible(estimate.time):
            if health.accepted and self.roster.believed(health, estimate.time):
                back = self._motion.step(estimate.time, health.accepted_stamp)
                position = estimate.sensor_position + estimate.velocity * back.elapsed
                yaw = estimate.yaw + back.turn if sensor.sees_yaw else 0.0
                extra = residual_curvature(health.accepted, sensor, position, yaw)
                mean, skew = mean + extra.mean, skew + extra.skew
        return Symmetric(mean, skew)

    def _heard(self, now: float) -> tuple[tuple[Beacon, ...], bool]:
        """The beacons believed, and whether at least half of those audible are contradicted."""
        audible = self.roster.audible(now)
        believed = (self.roster.believed(health, now) for health in audible)
        contradicted = sum([health.distrust >= 0.5 for health in audible])
        return tuple(filter(None, believed)), 2 * contradicted >= max(len(audible), 1)

    def _observe(self, time: float, reading: Reading) -> Observation | None:
        index = self.beacons.find(reading.id)
        if index is None:
            kept = reading.id in self.unknown_ids or len(self.unknown_ids) < _UNKNOWN_IDS_KEPT
            self.unknown_ids[reading.id if kept else "others"] += 1
            return None
        sensor, beacon = self._settings.sensor, self.beacons.beacons[index]
        ranged = beacon.ranged and 0 < reading.range < _FARTHEST
        sighted = beacon.sighted and abs(reading.bearing) < _MOST_WOUND
        if not (ranged or sighted):
            self.dropped["invalid"] += 1
            return None
        if (ranged, sighted) != beacon[2:]:
            beacon = beacon._replace(ranged=ranged, sighted=sighted)
        bias = sensor.range_bias + self.beacons.range_biases[index]
        distance = (reading.range - bias) / sensor.range_scale if ranged else 0.0
        observation = Observation(index, beacon, distance, reading.bearing if sighted else 0.0)
        last = self.roster.known.get(index)
        if last and last.stamp == time and last.observation == observation:
            self.dropped["repeated"] += 1
            return None
        return observation
