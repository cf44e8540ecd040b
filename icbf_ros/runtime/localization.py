"""Stamped events in, estimates out: the estimator and its diagnosis."""

import math

from icbf_ros.diagnosis.finding import Finding
from icbf_ros.diagnosis.inquiry import Diagnosis
from icbf_ros.errors import FailureLog
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.estimator import Estimator
from icbf_ros.events import Event, OutsidePose, RememberedPose, Sent, StartPose, Wheels
from icbf_ros.plane import Symmetric
from icbf_ros.runtime.clock import STEP_BACK, Clock, is_plausible
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.sensing.lidar.scan import Scan
from icbf_ros.settings import Settings
from icbf_ros.states import State

_FAILED_FOR = 1.0  # s after an exception; longer than any sensor waits to cause it again
_MISLED_FOR, _CORRECTION_PERIOD = 1.0, 3.0  # s before a localizer is corrected, and between tries


class Localization:
    """No call raises. After an exception the estimate is `lost`, and its fault names it."""

    def __init__(
        self, beacons: BeaconMap, settings: Settings, lidar_map: LidarMap | None = None
    ) -> None:
        self.estimator = Estimator(beacons, settings, lidar_map)
        self.diagnosis = Diagnosis(self.estimator)
        self.latest = Estimate.waiting(0.0)
        self._clock, self._failures = Clock(), FailureLog()
        self._failure, self._failed = "", -math.inf
        self._correction_due = math.inf

    def tick(self, now: float) -> bool:
        """Tell it the time. True if the clock has stepped back, so that it starts afresh."""
        self._clock.tick(now)
        if self._clock.stepped_back > STEP_BACK:
            self.reset()
        return self._clock.stepped_back > STEP_BACK

    def reset(self) -> None:
        """Forget the pose, and all that has a time. A localizer's last pose starts it again."""
        follower = self.estimator.follower
        outside = follower and follower.carried_to(self.latest.time)
        self.estimator.reset()
        self.diagnosis = Diagnosis(self.estimator)
        self._failed, self._correction_due = -math.inf, math.inf
        if outside:
            self.estimator.add_outside_pose(self._clock.now, *outside)

    def set_map(self, lidar_map: LidarMap) -> None:
        self.estimator.set_map(lidar_map)

    def take(self, event: Event) -> None:
        try:
            self._take(event)
        except Exception as error:
            self._fail(error, event.arrival)

    def _take(self, event: Event) -> None:
        estimator, (arrival, stamp, content) = self.estimator, event
        if isinstance(content, Wheels):
            estimator.add_odometry(stamp, *content, arrival=arrival)
        elif isinstance(content, Sent):
            if is_plausible(stamp, arrival):  # it may have been sent before the clock stepped back
                estimator.add_command(stamp, content.twist)
        elif isinstance(content, list):
            estimator.add(stamp, content, arrival)
        elif isinstance(content, Scan):
            estimator.add_scan(stamp, content, arrival)
        elif isinstance(content, OutsidePose):
            estimator.add_outside_pose(stamp, *content)
        elif isinstance(content, RememberedPose):
            estimator.recall(stamp, *content)
        elif isinstance(content, StartPose) and not self._checks_a_localizer:
            estimator.set_pose(stamp, *content)

    @property
    def _checks_a_localizer(self) -> bool:
        """An initial pose is then for that localizer alone, so that a wrong one is caught."""
        lidar = self.estimator.lidar
        return bool(self.estimator.follower and lidar and lidar.tracking)

    def estimate(self, now: float) -> Estimate:
        """The estimate at `now`, from all that has been taken. Call it every control period."""
        try:
            self.tick(now)
            self.latest = self.diagnosis.review(self.estimator.estimate(now))
        except Exception as error:
            self._fail(error, now)
            self.latest = Estimate.waiting(now)
        if now - self._failed < _FAILED_FOR:
            state = State.WAITING if self.latest.state is State.WAITING else State.LOST
            self.latest = self.latest._replace(state=state, fault=self._failure)
        return self.latest

    def full_hessian(self) -> Symmetric:
        """That of the latest estimate, at the real residuals. It is only reported."""
        try:
            return self.estimator.full_hessian(self.latest)
        except Exception as error:
            self._fail(error, self._clock.now)
            return Symmetric(math.nan, 0j)

    def findings(self) -> list[Finding]:
        try:
            found = self.diagnosis.findings()
        except Exception as error:
            self._fail(error, self._clock.now)
            found = []
        failed = self._clock.now - self._failed < _FAILED_FOR
        return [Finding("failure", self._failure, grave=True), *found] if failed else found

    def correction_is_due(self) -> bool:
        """Whether to send the latest estimate to the user's localizer, as its initial pose."""
        now = self.latest.time
        if not (self.estimator.misled and self._checks_a_localizer):
            self._correction_due = math.inf
            return False
        if self._correction_due == math.inf:
            self._correction_due = now + _MISLED_FOR
        due = now >= self._correction_due
        if due:
            self._correction_due = now + _CORRECTION_PERIOD
        return due

    def _fail(self, error: Exception, now: float) -> None:
        self._failure = f"the estimator failed with {self._failures.describe(error)}"
        self._failed = max(now, self._clock.now)
