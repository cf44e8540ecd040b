"""The safety filter that the node and `icbf simulate` both drive."""

import cmath
import dataclasses
import math
from typing import NamedTuple

from icbf_ros.barriers.design import Design
from icbf_ros.estimation.estimate import KNOWN_YAW, Estimate
from icbf_ros.estimation.motion import slip_variance
from icbf_ros.plane import Twist
from icbf_ros.safety.budget.budget import Budget, Course
from icbf_ros.safety.budget.reserve import Reserve
from icbf_ros.safety.checks.backup import StoppingCheck
from icbf_ros.safety.checks.inputs import Watchdog
from icbf_ros.safety.history import Trail
from icbf_ros.safety.planning.braking import BrakingLift
from icbf_ros.safety.planning.sigmoid import SigmoidLift
from icbf_ros.safety.planning.slowdown import Slowdown
from icbf_ros.safety.robot import ACCEL_CAP, Move, RobotModel
from icbf_ros.safety.signed_distance import SignedDistance
from icbf_ros.safety.situation import Plan, Situation
from icbf_ros.safety.velocity import CommandedMotion, ObservedMotion
from icbf_ros.safety.without_fix import WithoutFix
from icbf_ros.sensing.information import Forecast
from icbf_ros.settings import Barrier, Settings
from icbf_ros.states import NO_REASON, Action, Cause, Reason, State

_AT_REST = 0.02  # m/s; a double integrator's velocity is never measured as exactly zero
_STILL = 0.002  # m/s
_HOLD = 1.0  # s
_TAKEOVER = 0.1  # m/s
_AS_MEASURED = 1.1  # of a limit: what odometry may read while the robot keeps to it


class Command(NamedTuple):
    twist: Twist
    accel: complex  # body frame
    state: Action
    reason: Reason
    margin: float
    lambda_min: float
    at_rest: bool
    silent: bool  # stopped for long enough: send nothing, so that other sources can drive
    reserve: float = math.nan  # m; NaN while no error budget is in force


class SafetyFilter:
    def __init__(self, forecast: Forecast, settings: Settings, period: float) -> None:
        self._settings, self._period = settings, period
        barrier = settings.barrier
        self._forecast = forecast
        planned = barrier.lift == "braking" and barrier.method != "none"
        self._robot = RobotModel(settings.robot, period, ACCEL_CAP if planned else math.inf)
        self._watchdog = Watchdog(settings, forecast)
        self._motion = ObservedMotion() if self._robot.accelerated else CommandedMotion()
        self._time, self._steady = -math.inf, -math.inf
        self._stopped_for = 0.0
        self.bypass = False  # drive without the barrier or an estimate, but within the limits
        self.halt = NO_REASON  # a reason to stop that comes from outside
        self.trail = Trail(barrier)
        self.reserve: Reserve | None = None  # as of the last step
        self.set_barrier(barrier)

    def set_barrier(self, barrier: Barrier) -> None:
        """Change the threshold while running."""
        self._settings = dataclasses.replace(self._settings, barrier=barrier)
        self.design, self._walls = Design.of(barrier), self._forecast.walls
        lift = BrakingLift if barrier.lift == "braking" else SigmoidLift
        self._lift = lift(self._settings, self.design, self._robot)
        self._slowdown = Slowdown(self._settings, self.design, self._robot, self._forecast)
        forecast, clearance = self._forecast, self._settings.sensor_clearance
        self._region = None if forecast.smooth else SignedDistance(forecast, self.design, clearance)
        settings, trail = self._settings, self.trail
        self._check = StoppingCheck(settings, self.design, self._robot)
        self._budget = Budget(forecast, settings, trail) if settings.has_budget else None
        self._without_fix = WithoutFix(settings, self._robot, forecast, trail, self._depth)

    def set_estimate(self, estimate: Estimate, now: float) -> None:
        if self._forecast.walls is not self._walls:  # a new map
            self.set_barrier(self._settings.barrier)
        sound = self._watchdog.take_estimate(estimate, now)
        if sound:
            self._forecast.update(estimate)
        if sound or self._watchdog.doubted:
            self.trail.follow(estimate, has_fix=sound and self._has_fix(estimate))
        if sound and estimate.state == State.TRACKING and estimate.yaw_std <= KNOWN_YAW:
            velocity = estimate.velocity * cmath.rect(1, -estimate.yaw)
            self._motion.measure(estimate.time, velocity, estimate.velocity_std, by_odometry=False)

    def refuse_estimate(self, reason: Reason) -> None:
        self._watchdog.refuse_estimate(reason)

    def set_nominal(self, nominal: Twist, now: float, stamp: float | None = None) -> None:
        self._watchdog.take_nominal(nominal, now, stamp)

    def set_odometry(self, stamp: float, twist: Twist) -> None:
        if abs(twist.linear.real) + abs(twist.linear.imag) < 100:
            std = math.sqrt(slip_variance(self._settings.odometry, abs(twist.linear)))
            self._motion.measure(stamp, twist.linear, std, by_odometry=True)

    def fault(self, now: float) -> Reason:
        """Why the robot must stop, if it must."""
        blind = NO_REASON if self.bypass else self._watchdog.estimate_fault(now) or self._deaf()
        return self.halt or blind or self._watchdog.command_fault(now)

    def _deaf(self) -> Reason:
        """Why nothing of the sensor counts, if nothing does."""
        estimate, barrier = self._watchdog.estimate, self._settings.barrier
        if not estimate or not self._forecast.silent or barrier.method == "none":
            return NO_REASON
        if self._budget and estimate.drift:
            return NO_REASON
        words = self._forecast.words
        reason = Reason(words.rejected if estimate.audible else words.unheard)
        if estimate.reckoning and not barrier.coast_time:
            return reason.plus("; barrier.coast_time would ride through short gaps")
        return reason

    def step(self, now: float, steady: float | None = None) -> Command:
        """The command for now. `steady` is real time, where `now` is a simulator's."""
        steady = now if steady is None else steady
        paused = self._watchdog.clock_fault(now, steady)
        elapsed = self._advance(now, steady, paused=bool(paused))
        fault = paused or self.fault(now)
        if not fault:
            self._take_over()
        span = max(elapsed, self._period if self._robot.accelerated else 1e-6)
        target = Twist() if fault else self._within_limits(self._watchdog.nominal)
        plan, lambda_min = self._plan_or_brake(now, span, target, fault)
        command = self._carry_out(plan, lambda_min, span, target)
        refusing = self._watchdog.refusing(command.reason, now)
        command = self._fall_silent(command, elapsed, refusing=refusing)
        self._motion.command(now, command.twist, command.accel)
        return command

    def shadow(self, now: float, motion: Twist) -> Command:
        """What it would do to a robot that someone else is driving with that motion."""
        if isinstance(self._motion, ObservedMotion):
            self._motion = CommandedMotion()
        if self._robot.steered:  # or noise in a recording would pass for a sideways command
            motion = motion._replace(linear=complex(motion.linear.real))
        allowed = self._motion.twist = self._within_limits(motion)
        beyond = any(abs(m) > _AS_MEASURED * abs(a) for m, a in zip(motion, allowed, strict=True))
        self._lift.recovery.succeed()  # it is not our moves that lead in or out
        self.set_nominal(motion if beyond else allowed, now)
        return self.step(now)

    def _within_limits(self, nominal: Twist) -> Twist:
        """A double integrator's speed is only measured, so it keeps some in hand."""
        top = self._robot.limits.max_speed
        return self._robot.allowed(nominal, top - min(3 * self._motion.std, top / 10))

    def _plan_or_brake(
        self, now: float, span: float, target: Twist, fault: Reason
    ) -> tuple[Plan, float]:
        try:
            plan, lambda_min = self._plan(now, span, target, fault)
            if not cmath.isfinite(sum(plan.move)):
                raise ArithmeticError("it is not finite")
        except (ArithmeticError, ValueError) as error:
            brake = Move(self._robot.brake(self._motion.twist.linear, span), 0.0)
            return Plan(brake, Action.STOP, Reason(Cause.NOT_COMPUTED, f": {error}")), math.nan
        return plan, lambda_min

    def _carry_out(self, plan: Plan, lambda_min: float, span: float, target: Twist) -> Command:
        """The plan as a command within the hard limits."""
        robot, velocity, (move, state, reason, _) = self._robot, self._motion.twist.linear, plan
        twist, accel = robot.output(move, velocity, span, target)
        unchanged = (target if robot.accelerated else twist) == self._watchdog.nominal
        if state is Action.PASS and not unchanged:
            state, reason = Action.LIMIT, Reason(Cause.LIMITS)
        at_rest = abs(velocity) < _AT_REST if robot.accelerated else twist == Twist()
        if at_rest and not target.linear and state is not Action.RECOVER:
            twist = Twist(0j, twist.angular)
        margin = self.design.margin(lambda_min)
        reserve = self.reserve.metres if self.reserve else math.nan
        return Command(
            twist, accel, state, reason, margin, lambda_min, at_rest, silent=False, reserve=reserve
        )

    def _fall_silent(self, command: Command, elapsed: float, *, refusing: bool) -> Command:
        """A robot that a fault has stopped gets zeros for a time, and then nothing."""
        if command.state is not Action.STOP or not command.at_rest or refusing:
            self._stopped_for = 0.0
            return command
        stopped_for, timeout = self._stopped_for, self._settings.stop_pub_timeout
        self._stopped_for += elapsed
        # A double integrator is held for a moment more before its acceleration is zero too.
        held = abs(self._motion.twist.linear) >= _STILL and stopped_for <= min(timeout, _HOLD)
        return command._replace(
            accel=command.accel if held else 0j, silent=stopped_for > timeout + 3 * self._period
        )

    def _plan(self, now: float, span: float, target: Twist, fault: Reason) -> tuple[Plan, float]:
        """The plan, and lambda_min where there is a fresh estimate."""
        situation, lambda_min = self._situation(now, span, target)
        estimate, velocity = self._watchdog.estimate, self._motion.twist.linear
        guarded = self._settings.barrier.method != "none" and not self.bypass
        if situation and estimate and guarded and target != Twist():
            plan = self._slowdown.plan(self._lift.plan, situation, target)
            return self._without_fix.review(
                plan, estimate, situation, target, self._safe
            ), lambda_min
        self._lift.rest()
        move = self._robot.toward(target, velocity, span)
        if fault:
            plan = Plan(move, Action.STOP, fault)
            if guarded and self._watchdog.hears_estimator and not self._watchdog.command_fault(now):
                wanted, known = self._within_limits(self._watchdog.nominal), self._watchdog.doubted
                plan = self._without_fix.instead_of(plan, estimate or known, wanted, velocity, span)
            return plan, lambda_min
        if self.bypass:
            self._lift.recovery.succeed()
            return Plan(move, Action.BYPASS, Reason(Cause.BYPASSED)), lambda_min
        if guarded and not self.reserve and self.design.margin(lambda_min) < 0:
            return Plan(move, Action.BRAKE, Reason(Cause.OUTSIDE)), lambda_min
        return Plan(move, Action.PASS), lambda_min

    def _situation(self, now: float, span: float, target: Twist) -> tuple[Situation | None, float]:
        settings, estimate, here = self._settings, self._watchdog.estimate, self._forecast.here
        self.reserve = None
        if not estimate or now - estimate.time > settings.estimate_timeout:
            return None, math.nan
        situation = Situation.of(estimate, now, span, here, self._region, self._motion, settings)
        if self._budget and estimate.drift and situation.heading:
            heading = situation.heading
            course = Course(self._check.stop(situation), heading, target.linear * heading)
            self.reserve = self._budget.reserve(estimate, now, course)
            situation = situation._replace(reserve=self.reserve)
        return situation, here.hessian(situation.position).smallest

    def _has_fix(self, estimate: Estimate) -> bool:
        """By what is heard; a sensor that must be turned has one wherever that would give it."""
        smallest = estimate.hessian.smallest
        if self._budget and self._forecast.directional:
            smallest = max(smallest, self._forecast.here.hessian(estimate.sensor_position).smallest)
        return smallest >= self.design.threshold

    def _safe(self, point: complex) -> bool:
        """If every source worked: one that is missed here may be heard there."""
        return self.design.margin(self._forecast.as_mapped(point).smallest) > 0

    def _depth(self, point: complex) -> float:
        """How far inside the set the point is, by the sources that count now."""
        if self._region:
            return self._region.distance(point)[0]
        return self.design.margin(self._forecast.here.hessian(point).smallest)

    def _advance(self, now: float, steady: float, *, paused: bool) -> float:
        """The time since the last step, over which the velocity may have changed."""
        elapsed = steady - self._steady if paused or now < self._time else now - self._time
        if now < self._time:
            self._motion.restart()
        self._time, self._steady = now, steady
        self._motion.advance(now)
        return min(elapsed, 3 * self._period) if math.isfinite(elapsed) else self._period

    def _take_over(self) -> None:
        """After a silence, start from the measured velocity: another source may have driven."""
        if self._stopped_for <= self._settings.stop_pub_timeout:
            return
        estimate = self._watchdog.estimate
        if estimate and estimate.yaw_std <= KNOWN_YAW and not self._robot.accelerated:
            velocity = estimate.velocity * cmath.rect(1, -estimate.yaw)
            if abs(velocity) > _TAKEOVER + 3 * estimate.velocity_std:
                self._motion.twist = self._robot.allowed(
                    Twist(velocity), self._robot.limits.max_speed
                )
