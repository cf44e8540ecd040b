"""The estimator that the node, `icbf simulate` and `icbf replay` all drive."""

import cmath
import math
from collections import Counter
from collections.abc import Container, Iterable

from icbf_ros.estimation.beacons.epoch_locator import EpochLocator
from icbf_ros.estimation.beacons.intake import Intake
from icbf_ros.estimation.beacons.least_squares import residual_curvature
from icbf_ros.estimation.beacons.window_locator import WindowLocator
from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.drift import Drift
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.follower import Follower
from icbf_ros.estimation.lidar.lidars import Lidars
from icbf_ros.estimation.lidar.locator import LidarLocator
from icbf_ros.estimation.lidar.sweep import duration
from icbf_ros.estimation.lidar.updater import motion_information
from icbf_ros.estimation.motion import BRIDGED, MotionModel
from icbf_ros.estimation.odometry import OdometryTrack, PoseDifferences, Spikes
from icbf_ros.estimation.rivals import Rivals
from icbf_ros.estimation.track import Track
from icbf_ros.plane import Pose, Symmetric, Twist
from icbf_ros.sensing.beacons.hessian import hessian_at
from icbf_ros.sensing.beacons.model import BeaconMap, Neighbourhood, Reading, distance_to
from icbf_ros.sensing.information import Sector
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.sensing.lidar.scan import Scan
from icbf_ros.settings import Settings
from icbf_ros.states import State

OPERATOR_STDS = (0.1, 0.05)  # m and rad, of a pose that comes with none
_FASTEST = 100.0  # m/s and rad/s; faster odometry is garbage
_VAGUEST = 3.0  # m of deviation, or times the threshold if that is more, of a track


def is_usable_pose(position: complex, yaw: float, stds: tuple[float, float]) -> bool:
    return abs(position) < 1e9 and math.isfinite(yaw) and stds[0] >= 0 and stds[1] >= 0


class Estimator:
    def __init__(
        self, beacons: BeaconMap, settings: Settings, lidar_map: LidarMap | None = None
    ) -> None:
        self.beacons, self.settings = beacons, settings
        # By cause: invalid, late, repeated, frozen, odometry.
        self.dropped: Counter[str] = Counter()
        self.intake = Intake(beacons, settings, self.dropped)
        self.scans, self.lidar_map = Lidars(settings, self.dropped), lidar_map
        self.starts = 0  # how often it was reset or given a pose
        pose = self._start_pose = settings.estimator.initial_pose
        self._parameter_pose = (complex(*pose[:2]), pose[2]) if pose else None
        # With no map and no beacon, the frame is wherever the robot is said to start.
        self.relative = settings.has_lidar and not (settings.needs_map or beacons.rows)
        self._near = Neighbourhood(beacons, settings.sensor.fade_range)
        self._vaguest = _VAGUEST * max(settings.barrier.threshold_std, 1.0)
        self.reset()

    def reset(self) -> None:
        """Forget the track, as when the clock has jumped back."""
        settings = self.settings
        self.motion = MotionModel(settings)
        self.twists = OdometryTrack(BRIDGED)  # as reported, where odometry's pose is used instead
        self.commands = self.motion.commands
        self.intake.reset(self.motion, self.commands)
        self.roster = self.intake.roster
        self.scans.reset()
        self.locator, self.lidar = self._locators()
        self.follower = Follower(self.motion, settings) if settings.follows else None
        self._poses, self._spikes = PoseDifferences(), Spikes()
        self._last = Estimate.waiting(0.0)
        if self.relative:
            self._start_pose = self._start_pose or (0.0, 0.0, 0.0)
        self.vouched = self._told = False  # the operator has given a pose; and not as a parameter
        self.starts += 1

    def _locators(self) -> tuple[EpochLocator | WindowLocator, LidarLocator | None]:
        """The beacons' and the lidar's, which share their tracks."""
        settings, motion, rivals = self.settings, self.motion, Rivals()
        if settings.single_epoch:
            return EpochLocator(motion, self.roster, settings), None
        if not settings.has_lidar:
            return WindowLocator(rivals, motion, self.roster, self.beacons, settings), None

        def new_track(start: Belief) -> Track:
            return beacons.judged(start, start.time)

        lidar = LidarLocator(rivals, new_track, motion, self.scans, settings, alone=self.relative)
        beacons = WindowLocator(rivals, motion, self.roster, self.beacons, settings, [lidar.source])
        if self.lidar_map:
            lidar.set_map(self.lidar_map)
        return beacons, lidar

    def set_map(self, lidar_map: LidarMap) -> None:
        """The track is kept. If the scans do not fit it on the new map, it is searched for."""
        self.lidar_map = lidar_map
        if self.lidar:
            self.lidar.set_map(lidar_map)

    @property
    def relocalizations(self) -> int:
        return self.locator.relocalizations + (self.lidar.relocalizations if self.lidar else 0)

    @property
    def misled(self) -> bool:
        """Whether the user's own localizer is too far from a pose of ours that is sure."""
        return self.follower is not None and self.follower.misled

    def set_pose(
        self, time: float, position: complex, yaw: float, stds: tuple[float, float] = OPERATOR_STDS
    ) -> bool:
        """Start from the robot's pose, with its position and yaw deviations. False if refused."""
        if not is_usable_pose(position, yaw, stds):
            return False
        lever, yaw_std = self.settings.sensor.lever, max(stds[1], 0.02)
        std = min(max(stds[0], 0.05), 100.0) + abs(lever) * min(yaw_std, 1.0)
        sensor, last = position + lever * cmath.rect(1, yaw), self._last
        if self.relative:  # the pose defines the frame
            std = yaw_std = 0.001
        self.locator.start(Belief.at(time, sensor, Symmetric(std**2, 0j), yaw, yaw_std))
        self.roster.forgive()
        if self.lidar:
            self.lidar.start(time)
            self.lidar.stop_for(abs(sensor - last.sensor_position), time, abs(last.velocity))
        self._told = (position, yaw) != self._parameter_pose
        self._start_pose, self.vouched = None, True
        self.starts += 1
        return True

    def recall(
        self, time: float, position: complex, yaw: float, stds: tuple[float, float], map_fit: float
    ) -> None:
        """Start from a saved pose. It is only a hint, so it gives way to all but the parameter."""
        if self._told or self.relative or (self.lidar and self.lidar.tracking):
            return
        stds = math.hypot(stds[0], OPERATOR_STDS[0]), math.hypot(stds[1], OPERATOR_STDS[1])
        self.set_pose(time, position, yaw, stds)
        self.vouched = self._told = False
        if self.lidar and self.settings.needs_map:
            self.lidar.start(time, remembered=max(map_fit, 0.01))

    def add_odometry(
        self, time: float, twist: Twist, pose: Pose | None = None, *, arrival: float | None = None
    ) -> None:
        """Its pose is preferred to its twist, where it is filled in."""
        motion, arrival = self.motion, time if arrival is None else arrival
        time -= self.settings.odometry.latency
        calm = motion.odometry.evened(time, twist) if pose else twist
        possible = abs(calm.linear) < _FASTEST and abs(calm.angular) < _FASTEST
        if not possible or self._spikes.is_spike(time, calm):
            self.dropped["odometry"] += 1
        elif time > motion.odometry.latest:
            motion.note_arrival(time, arrival)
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
        # Only an error budget takes the robot to where all readings have faded.
        last = self._last
        blind = (
            self.settings.has_budget and last.state.sure and last.reckoning and self.locator.proven
        )
        for observation in self.intake.observations(readings):
            if blind and self.intake.is_faint(observation, last.sensor_position):
                continue
            if not timely:
                self.dropped["late"] += 1
            elif self.intake.is_new(observation, time, (last.sensor_position, last.yaw)):
                observations.append(observation)
                healths.append(self.roster.note(observation, time, arrival))
        verdicts = self.locator.add(time, observations) if observations else None
        for health, verdict in zip(healths, verdicts or (), strict=False):
            health.judge(verdict)

    def add_scan(self, stamp: float, scan: Scan, arrival: float | None = None) -> None:
        """`stamp` is the first ray's."""
        arrival = stamp + abs(duration(scan)) if arrival is None else arrival
        sweep = self.scans.sweep(stamp, scan, arrival, self.motion) if self.lidar else None
        if self.lidar and sweep:
            if self._start_pose:
                self.set_pose(sweep.time, complex(*self._start_pose[:2]), self._start_pose[2])
            self.lidar.add(sweep)

    def add_outside_pose(self, time: float, position: complex, yaw: float) -> None:
        """From the user's own localizer. Its first starts the estimate, which then checks it."""
        if self.follower and abs(position) < 1e9 and math.isfinite(yaw):
            first = self.follower.pose is None
            self.follower.add(time, position, yaw)
            if first and not self.vouched and not (self.lidar and self.lidar.tracking):
                now = max(time, self._last.time)
                self.set_pose(now, *(self.follower.carried_to(now) or (position, yaw)))

    def estimate(self, now: float) -> Estimate:
        """The estimate at `now`, from all that has been added."""
        lidar, audible = self.lidar, self.roster.audible(now)
        sector = self._review_scans(lidar, now) if lidar else None
        heard, lost = self.intake.believed(audible, now), self.locator.contradicted(audible, now)
        belief = self.locator.belief(now, heard, lost)
        if belief is None or (self.relative and lidar and not lidar.has_begun):
            return Estimate.waiting(now)._replace(audible=len(audible), sector=sector)
        if self.locator.rejudged:
            heard = self.intake.believed(audible, now)
            lost = self.locator.contradicted(audible, now)
        sensor, motion = self.settings.sensor, self.motion
        hessian = hessian_at(belief.position, heard, sensor)
        if sector:
            hessian = Symmetric(
                hessian.mean + sector.hessian.mean, hessian.skew + sector.hessian.skew
            )
        if self.settings.has_budget and (learnt := self.locator.state):
            has_fix = hessian.smallest >= self.settings.barrier.threshold
            learnt.departures.checked = has_fix or sector is not None
        belief = lidar.widened(belief) if lidar else belief
        if lost or self.locator.groundless or (lidar and (lidar.lost or lidar.stopping)):
            state = State.LOST
        elif self.locator.ambiguous or (lidar and lidar.ambiguous):
            state = State.AMBIGUOUS
        elif belief.spread.largest > self._vaguest**2:  # as on the circle round a single beacon
            state = State.COASTING
        else:
            state = State.TRACKING if heard or hessian.mean > 0 else State.COASTING
        reckoning = (
            motion.trusted and now - motion.odometry.latest <= self.settings.odometry.timeout
        )
        self._last = Estimate.of(
            belief,
            state,
            sensor.lever,
            hessian=hessian,
            heard=heard,
            audible=len(audible),
            reckoning=reckoning,
            restarts=self.starts,
        )
        if self.settings.barrier.max_error and reckoning and not math.isnan(self._last.yaw):
            drift = Drift.of(belief, self.locator.state, self.settings.odometry)
            self._last = self._last._replace(drift=drift)
        if lidar:
            self._last = self._with_scans(self._last, lidar, sector)
        if self.follower:
            self.follower.check(self._last)
        return self._last

    def _with_scans(self, last: Estimate, lidar: LidarLocator, sector: Sector | None) -> Estimate:
        information: tuple[float, ...] = ()
        if last.drift and self.scans.is_live(last.time):
            information = tuple(motion_information(lidar.scan_motion, last.yaw).ravel().tolist())
        fault = f"it must jump by {lidar.jump:.1f} m, so the robot stops first" * lidar.stopping
        share = lidar.share if sector else math.nan
        return last._replace(
            sector=sector, map_fit=share, motion_information=information, fault=fault
        )

    def _review_scans(self, lidar: LidarLocator, now: float) -> Sector | None:
        if self.follower and lidar.sweep and (pose := self.follower.carried_to(lidar.sweep.time)):
            lidar.localizer = pose[0] + self.settings.sensor.lever * cmath.rect(1, pose[1]), pose[1]
        held = lidar.tracking
        lidar.review(now)
        if lidar.tracking and not held:  # what was held against the beacons was another's opinion
            self.roster.forgive()
        self.locator.vouched_for = lidar.tracking
        return lidar.sector(now)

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

    def in_sight(self, estimate: Estimate, reach: float, but: Container[int]) -> list[int]:
        """The other beacons within that reach that should be heard from there."""
        position, sight = estimate.sensor_position, self.beacons.sight
        near = zip(self._near.around(position), self._near.indices, strict=True)
        around = [position + 0.5 * 1j**turn for turn in range(4)]
        return [
            index
            for beacon, index in near
            if index not in but
            and distance_to(beacon, position) < reach
            and all(sight.sees(index, point) for point in around)
        ]
