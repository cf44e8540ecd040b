"""The estimator that the node, `icbf simulate` and `icbf replay` all drive."""

import cmath
import math
from collections import Counter
from collections.abc import Iterable, Sequence

from icbf_ros.estimation.beacons.epoch_locator import EpochLocator
from icbf_ros.estimation.beacons.health import BeaconHealth, Roster
from icbf_ros.estimation.beacons.least_squares import residual_curvature
from icbf_ros.estimation.beacons.repeats import Repeats
from icbf_ros.estimation.beacons.window_locator import WindowLocator
from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.motion import BRIDGED, MotionModel
from icbf_ros.estimation.odometry import OdometryTrack, PoseDifferences
from icbf_ros.plane import Pose, Symmetric, Twist
from icbf_ros.sensing.beacons.hessian import hessian_at
from icbf_ros.sensing.beacons.model import Beacon, BeaconMap, Neighbourhood, Observation, Reading
from icbf_ros.settings import Settings
from icbf_ros.states import State

OPERATOR_STDS = (0.1, 0.05)  # m and rad, of a pose that comes with none
_FARTHEST = 1e5  # m; a longer range is a driver's error code
_MOST_WOUND = 100.0  # rad; the same for a bearing, which may come unwrapped
_FASTEST = 100.0  # m/s and rad/s; faster odometry is garbage
_UNKNOWN_IDS_KEPT = 100


class Estimator:
    def __init__(self, beacons: BeaconMap, settings: Settings) -> None:
        self.beacons, self.settings = beacons, settings
        self.unknown_ids: Counter[str] = Counter()
        # By cause: invalid, late, repeated, frozen, odometry.
        self.dropped: Counter[str] = Counter()
        self.invalid: Counter[int] = Counter()  # readings in a row, by beacon
        self.starts = 0  # how often it was reset or given a pose
        self._start_pose = settings.estimator.initial_pose
        self._near = Neighbourhood(beacons, settings.sensor.fade_range)
        self.reset()

    def reset(self) -> None:
        """Forget the track, as when the clock has jumped back."""
        settings = self.settings
        self.motion = MotionModel(settings)
        self.twists = OdometryTrack(BRIDGED)  # as reported, where odometry's pose is used instead
        self.commands = OdometryTrack(BRIDGED)
        self.roster = Roster(settings.estimator.beacon_timeout)
        self.repeats = Repeats(settings.sensor, self.motion.travel, self.commands.between)
        self.locator = (
            EpochLocator(self.motion, self.roster, settings)
            if settings.single_epoch
            else WindowLocator(self.motion, self.roster, self.beacons, settings)
        )
        self._poses = PoseDifferences()
        self._last = Estimate.waiting(0.0)
        self.vouched = False  # the operator has given a pose
        self.starts += 1

    def set_pose(
        self, time: float, position: complex, yaw: float, stds: tuple[float, float] = OPERATOR_STDS
    ) -> bool:
        """Start from the robot's pose, with its position and yaw deviations. False if refused."""
        if not (abs(position) < 1e9 and math.isfinite(yaw) and stds[0] >= 0 and stds[1] >= 0):
            return False
        lever, yaw_std = self.settings.sensor.lever, max(stds[1], 0.02)
        std = min(max(stds[0], 0.05), 100.0) + abs(lever) * min(yaw_std, 1.0)
        sensor = position + lever * cmath.rect(1, yaw)
        self.locator.start(Belief.at(time, sensor, Symmetric(std**2, 0j), yaw, yaw_std))
        self.roster.forgive()
        self._start_pose, self.vouched = None, True
        self.starts += 1
        return True

    def add_odometry(
        self, time: float, twist: Twist, pose: Pose | None = None, *, arrival: float | None = None
    ) -> None:
        """Its pose is preferred to its twist, where it is filled in."""
        if not (abs(twist.linear) < _FASTEST and abs(twist.angular) < _FASTEST):
            self.dropped["odometry"] += 1
            return
        motion, arrival = self.motion, time if arrival is None else arrival
        time -= self.settings.odometry.latency
        if time > motion.odometry.latest:
            motion.lag += (arrival - time - motion.lag) / 10
            implied = self._poses.twist(time, pose, twist)
            motion.odometry.add(time, implied or twist, whole=implied is not None)
            if pose:
                self.twists.add(time, twist)

    def add_command(self, time: float, twist: Twist) -> None:
        """What the robot was told. It never moves the estimate, but the diagnosis checks by it."""
        if self.settings.robot.model != "double_integrator":  # whose twist is a measured one
            self.commands.add(time, twist)

    def add(self, time: float, readings: Iterable[Reading], arrival: float | None = None) -> None:
        """Take the readings of one instant, which may be late or out of order."""
        arrival = time if arrival is None else arrival
        timely = arrival - time <= self.settings.estimator.window
        time -= self.settings.sensor.latency
        if self._start_pose:
            self.set_pose(time, complex(*self._start_pose[:2]), self._start_pose[2])
        timely = timely and self.locator.takes(time)
        observations, healths = [], []
        for observation in filter(None, map(self._observe, readings)):
            if not timely:
                self.dropped["late"] += 1
            elif self._new(observation, time):
                observations.append(observation)
                healths.append(self.roster.note(observation, time, arrival))
        verdicts = self.locator.add(time, observations) if observations else None
        for health, verdict in zip(healths, verdicts or (), strict=False):
            health.judge(verdict)

    def estimate(self, now: float) -> Estimate:
        """The estimate at `now`, from all that has been added."""
        audible = self.roster.audible(now)
        heard, lost = self._heard(audible, now)
        belief = self.locator.belief(now, heard, lost)
        if belief is None:
            return Estimate.waiting(now)._replace(audible=len(audible))
        if self.locator.rejudged:
            heard, lost = self._heard(audible, now)
        lost = lost or self.locator.groundless
        state = State.TRACKING if heard else State.COASTING
        state = State.LOST if lost else State.AMBIGUOUS if self.locator.ambiguous else state
        sensor, motion = self.settings.sensor, self.motion
        hessian = hessian_at(belief.position, heard, sensor)
        reckoning = (
            motion.trusted and now - motion.odometry.latest <= self.settings.odometry.timeout
        )
        self._last = Estimate.of(
            belief, state, sensor.lever, hessian, heard, len(audible), reckoning
        )
        return self._last

    def full_hessian(self, estimate: Estimate) -> Symmetric:
        """The Hessian at the residuals of the latest readings, and not at the predicted ones."""
        sensor, (mean, skew) = self.settings.sensor, estimate.hessian
        if sensor.sees_yaw and math.isnan(estimate.yaw):
            return Symmetric(math.nan, 0j)
        for health in self.roster.audible(estimate.time):
            if health.accepted and self.roster.believed(health, estimate.time):
                back = self.motion.step(estimate.time, health.accepted_stamp)
                position = estimate.sensor_position + estimate.velocity * back.elapsed
                yaw = estimate.yaw + back.turn if sensor.sees_yaw else 0.0
                extra = residual_curvature(health.accepted, sensor, position, yaw)
                mean, skew = mean + extra.mean, skew + extra.skew
        return Symmetric(mean, skew)

    def in_sight(self, estimate: Estimate) -> list[int]:
        """The beacons that should be heard from there."""
        position, sight = estimate.sensor_position, self.beacons.sight
        self._near.around(position)
        around = [position + 0.5 * 1j**turn for turn in range(4)]
        return [i for i in self._near.indices if all(sight.sees(i, point) for point in around)]

    def _heard(
        self, audible: Sequence[BeaconHealth], now: float
    ) -> tuple[tuple[Beacon, ...], bool]:
        """The beacons believed, and whether at least half of those audible contradict the track.

        While obstructions explain all that speaks against a proven track, it is not contradicted.
        """
        believed = tuple(filter(None, [self.roster.believed(health, now) for health in audible]))
        doubters = [health for health in audible if health.doubting]
        if not doubters:
            return believed, False
        unexplained = any(h.weight > 0.2 and h.against > 0.8 * h.distrust for h in doubters)
        half = 2 * sum(h.weight for h in doubters) >= 0.99 * sum(h.weight for h in audible)
        return believed, half and (unexplained or not self.locator.proven)

    def _observe(self, reading: Reading) -> Observation | None:
        index = self.beacons.find(reading.id)
        if index is None:
            kept = reading.id in self.unknown_ids or len(self.unknown_ids) < _UNKNOWN_IDS_KEPT
            self.unknown_ids[reading.id if kept else "others"] += 1
            return None
        sensor, beacon = self.settings.sensor, self.beacons.beacons[index]
        ranged = beacon.ranged and 0 < reading.range < _FARTHEST
        sighted = beacon.sighted and abs(reading.bearing) < _MOST_WOUND
        if not (ranged or sighted):
            self.dropped["invalid"] += 1
            self.invalid[index] += 1
            return None
        self.invalid.pop(index, None)
        if (ranged, sighted) != beacon[2:]:
            beacon = beacon._replace(ranged=ranged, sighted=sighted)
        bias = sensor.range_bias + self.beacons.range_biases[index]
        distance = (reading.range - bias) / sensor.range_scale if ranged else 0.0
        bearing = reading.bearing + sensor.yaw * sensor.sees_yaw if sighted else 0.0
        return Observation(index, beacon, distance, bearing)

    def _new(self, observation: Observation, time: float) -> bool:
        """Whether it is neither a message sent twice, nor a frozen value."""
        last = self.roster.known.get(observation.index)
        if last and last.stamp == time and last.observation == observation:
            self.dropped["repeated"] += 1
            return False
        if self.repeats.is_frozen(observation, time, (self._last.sensor_position, self._last.yaw)):
            self.dropped["frozen"] += 1
            return False
        return True
