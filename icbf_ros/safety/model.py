"""What the kernel knows of the site: the safe set, the error budget and the path driven so far."""

import dataclasses
import math

from icbf_ros.barriers.design import Design
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.plane import Twist
from icbf_ros.safety.budget.budget import Budget, Course
from icbf_ros.safety.checks.backup import BackupCheck
from icbf_ros.safety.history import PathHistory
from icbf_ros.safety.robot import ACCEL_CAP, RobotModel
from icbf_ros.safety.signed_distance import SignedDistance
from icbf_ros.safety.situation import Situation
from icbf_ros.safety.velocity import CommandedMotion
from icbf_ros.sensing.information import Forecast
from icbf_ros.settings import Barrier, Settings


class SafetyModel:
    def __init__(self, forecast: Forecast, settings: Settings, period: float) -> None:
        barrier = settings.barrier
        self.forecast, self.settings = forecast, settings
        braking = barrier.lift == "braking" and barrier.method != "none"
        self.robot = RobotModel(settings.robot, period, ACCEL_CAP if braking else math.inf)
        self.history = PathHistory(barrier)
        self.set_barrier(barrier)

    def set_barrier(self, barrier: Barrier) -> None:
        """Work out the set and the budget anew, for another threshold or another map."""
        settings = self.settings = dataclasses.replace(self.settings, barrier=barrier)
        forecast, clearance = self.forecast, settings.sensor_clearance
        self.design, self._walls = Design.of(barrier), forecast.walls
        self.backup = BackupCheck(settings, self.design, self.robot)
        self._region = None if forecast.smooth else SignedDistance(forecast, self.design, clearance)
        self._budget = Budget(forecast, settings, self.history) if settings.has_budget else None

    @property
    def turns_to_look(self) -> bool:
        """Whether the robot's own fix depends on which way it faces, as a camera's does."""
        own_pose = self.settings.barrier.mode == "localize" and not self.settings.outside_pose
        return self.forecast.directional and own_pose

    def update(self, estimate: Estimate) -> None:
        """Take a finite estimate that is sure, or only ambiguous."""
        if self.forecast.walls is not self._walls:
            self.set_barrier(self.settings.barrier)
        sure = estimate.state.sure
        if sure:
            self.forecast.update(estimate)
        self.history.follow(estimate, has_fix=sure and self._has_fix(estimate))

    def situation(
        self, estimate: Estimate, now: float, span: float, motion: CommandedMotion, target: Twist
    ) -> Situation:
        """`target` only chooses among backup paths: the one that the driver takes is preferred."""
        here = self.forecast.here
        found = Situation.of(estimate, now, span, here, self._region, motion, self.settings)
        if not (self._budget and estimate.drift and found.heading):
            return found
        course = Course(self.backup.stop(found), found.heading, target.linear * found.heading)
        return found._replace(reserve=self._budget.reserve(estimate, now, course))

    def was_safe(self, point: complex) -> bool:
        """If every source worked: one that is missed here may be heard there."""
        return self.design.margin(self.forecast.as_mapped(point).smallest) > 0

    def depth(self, point: complex) -> float:
        """How far inside the set the point is: in metres, or as a margin on an open site."""
        if self._region:
            return self._region.distance(point)[0]
        return self.design.margin(self.forecast.here.hessian(point).smallest)

    def _has_fix(self, estimate: Estimate) -> bool:
        """By what is heard; a sensor that must be turned has one wherever that would give it."""
        smallest = estimate.hessian.smallest
        if self._budget and self.forecast.directional:
            smallest = max(smallest, self.forecast.here.hessian(estimate.sensor_position).smallest)
        starts = not (self.forecast.mapped or self.history.path)  # which defines the frame
        return starts or smallest >= self.design.threshold
