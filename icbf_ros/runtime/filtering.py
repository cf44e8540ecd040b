"""Estimates and nominal commands in, safe commands out: the kernel and all that it needs."""

import math

from icbf_ros.estimation.estimate import Estimate
from icbf_ros.plane import Twist
from icbf_ros.safety.command import Command
from icbf_ros.safety.kernel import Kernel
from icbf_ros.safety.model import SafetyModel
from icbf_ros.safety.planning.planner import Planner
from icbf_ros.safety.velocity import CommandedMotion
from icbf_ros.sensing.beacons.forecast import BeaconForecast
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.sensing.lidar.map import NEAR, LidarMap
from icbf_ros.sensing.sensors import forecast_of
from icbf_ros.settings import Settings
from icbf_ros.states import Cause, Reason

_JUMP = 2.0  # m; a robot that drives has the map worked out ahead of it, a little at a time
_BLOCK_TIME, _MOST_BLOCKS = 0.01, 8  # s between blocks of the map, each of which takes about 2 ms
_DIFFERENCED_STD = 0.1  # m/s, of a velocity from the differences of an outside pose
_AS_MEASURED = 1.1  # of a limit: what odometry may read while the robot keeps to it


class Filtering:
    """Give nominal commands to its `kernel`, and take the safe ones from there."""

    def __init__(
        self,
        beacons: BeaconMap,
        settings: Settings,
        period: float,
        lidar_map: LidarMap | None = None,
    ) -> None:
        self._settings, self.lidar_map = settings, lidar_map
        self._forecast = forecast_of(beacons, settings, lidar_map)
        self.model = SafetyModel(self._forecast, settings, period)
        self.kernel = Kernel(self.model, Planner(self.model))
        self.place: complex | None = None  # of the sensor, while the map is ready around it
        self._last = Estimate.waiting(-math.inf)

    def set_map(self, lidar_map: LidarMap) -> None:
        if not isinstance(self._forecast, BeaconForecast):
            self.lidar_map = lidar_map
            self._forecast.set_map(lidar_map)

    def set_estimate(self, estimate: Estimate, now: float) -> None:
        """The estimator's, or the pose on `barrier.pose_topic`."""
        try:
            if self._settings.outside_pose:
                estimate = self._with_velocity(estimate)
            if missing := self._prepare_map(estimate):
                self.kernel.refuse_estimate(Reason(Cause.ESTIMATE_UNUSABLE, missing))
            else:
                self.kernel.set_estimate(estimate, now)
        except Exception as error:
            self.kernel.refuse_estimate(self.kernel.fail(error))
        self._last = estimate

    def set_odometry(self, stamp: float, twist: Twist) -> None:
        self.kernel.motion.observe_odometry(stamp, twist, self._settings.odometry)

    def shadow(self, now: float, motion: Twist) -> Command:
        """What it would do to a robot that someone else is driving with that motion."""
        kernel = self.kernel
        if type(kernel.motion) is not CommandedMotion:
            kernel.motion = CommandedMotion()
        if self.model.robot.steered:  # or noise in a recording would pass for a sideways command
            motion = motion._replace(linear=complex(motion.linear.real))
        allowed = kernel.motion.twist = kernel.within_limits(motion)
        beyond = any(abs(m) > _AS_MEASURED * abs(a) for m, a in zip(motion, allowed, strict=True))
        kernel.release_recovery()  # it is not our moves that lead in or out
        kernel.set_nominal(motion if beyond else allowed, now)
        return kernel.step(now)

    def _with_velocity(self, pose: Estimate) -> Estimate:
        last, elapsed = self._last, pose.time - self._last.time
        if pose.velocity_std < math.inf or not 0 <= elapsed < 1.0:
            return pose
        if not elapsed:
            return pose._replace(velocity=last.velocity, velocity_std=last.velocity_std)
        velocity = (pose.position - last.position) / elapsed
        return pose._replace(velocity=velocity, velocity_std=_DIFFERENCED_STD)

    def _prepare_map(self, estimate: Estimate) -> str:
        """Why the map cannot be used yet. Around a robot that has just been found, it is worked
        out a few blocks at a time, so that no command has to wait for all of them.
        """
        lidar_map, place = self.lidar_map, estimate.sensor_position
        if not (self._settings.needs_map and estimate.state.sure and abs(place) < 1e9):
            return ""
        if not lidar_map:
            return ": there is no map yet"
        if self.place is None or abs(place - self.place) > _JUMP:
            missing = lidar_map.missing(place, NEAR - _JUMP)
            count = 1 + int(min(abs(estimate.time - self._last.time) / _BLOCK_TIME, _MOST_BLOCKS))
            while missing and count:
                block = missing.pop(0)
                lidar_map.work_out(block)
                count -= not lidar_map.is_blank(block)
            if missing:
                return ": the map is being worked out here"
        self.place = place
        return ""
