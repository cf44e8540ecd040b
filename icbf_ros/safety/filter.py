"""The safety filter that the node and `icbf simulate` both drive."""

import cmath
import dataclasses
import math
from typing import NamedTuple

from icbf_ros.estimation.beacons import Beacon, BeaconMap
from icbf_ros.estimation.estimate import KNOWN_YAW, Estimate
from icbf_ros.estimation.hessian import Symmetric, hessian_at
from icbf_ros.estimation.motion import slip_variance
from icbf_ros.estimation.odometry import Twist
from icbf_ros.safety.braking import ACCEL_CAP, BrakingLift
from icbf_ros.safety.design import Design
from icbf_ros.safety.robot import Move, RobotModel, clip
from icbf_ros.safety.sigmoid import SigmoidLift
from icbf_ros.safety.situation import Plan, Situation
from icbf_ros.safety.velocity import CommandedMotion, ObservedMotion
from icbf_ros.safety.watchdog import Watchdog
from icbf_ros.settings import Barrier, Settings

_AT_REST = 0.02  # m/s; a double integrator's velocity is never measured as exactly zero
_STILL = 0.002  # m/s
_TAKEOVER = 0.1  # m/s


class Command(NamedTuple):
    twist: Twist
    accel: complex  # body frame
    state: str  # pass, limit, brake, recover, stop or bypass
    reason: str
    margin: float
    lambda_min: float
    at_rest: bool
    silent: bool  # stopped for long enough: send nothing, so that other sources can drive


class SafetyFilter:
    def __init__(self, beacons: BeaconMap, settings: Settings, period: float) -> None:
        self._settings, self._period = settings, period
        barrier = settings.barrier
        # A detector need not be heard to detect, and an outside pose says nothing of beacons.
        mapped = barrier.mode == "avoid" or barrier.pose_topic
        self._mapped = beacons.beacons if mapped else None
        planned = barrier.lift == "braking" and barrier.method != "none"
        self._robot = RobotModel(settings.robot, period, ACCEL_CAP if planned else math.inf)
        self._watchdog = Watchdog(settings)
        self._motion = ObservedMotion() if self._robot.accelerated else CommandedMotion()
        self._time, self._steady = -math.inf, -math.inf
        self._stopped_for = 0.0
        self.bypass = False  # drive without the barrier or an estimate, but within the limits
        self.halt = ""  # a reason to stop that comes from outside
        self.set_barrier(barrier)

    def set_barrier(self, barrier: Barrier) -> None:
        """Change the threshold while running."""
        self._settings = dataclasses.replace(self._settings, barrier=barrier)
        self.design = Design.of(barrier)
        lift = BrakingLift if barrier.lift == "braking" else SigmoidLift
        self._lift = lift(self._settings, self.design, self._robot)

    def set_estimate(self, estimate: Estimate, now: float) -> None:
        sound = self._watchdog.take_estimate(estimate, now)
        if sound and estimate.state == "tracking" and estimate.yaw_std <= KNOWN_YAW:
            velocity = estimate.velocity * cmath.rect(1, -estimate.yaw)
            self._motion.measure(estimate.time, velocity, estimate.velocity_std, by_odometry=False)

    def refuse_estimate(self, reason: str) -> None:
        self._watchdog.refuse_estimate(reason)

    def set_nominal(self, nominal: Twist, now: float, stamp: float | None = None) -> None:
        self._watchdog.take_nominal(nominal, now, stamp)

    def set_odometry(self, stamp: float, twist: Twist) -> None:
        if abs(twist.linear.real) + abs(twist.linear.imag) < 100:
            std = math.sqrt(slip_variance(self._settings.odometry, abs(twist.linear)))
            self._motion.measure(stamp, twist.linear, std, by_odometry=True)

    def fault(self, now: float) -> str:
        """Why the robot must stop, if it must."""
        blind = "" if self.bypass else self._watchdog.estimate_fault(now)
        return self.halt or blind or self._watchdog.command_fault(now)

    def step(self, now: float, steady: float | None = None) -> Command:
        """The command for now. `steady` is real time, where `now` is a simulator's."""
        steady = now if steady is None else steady
        paused = self._watchdog.clock_fault(now, steady)
        elapsed = self._advance(now, steady, paused=bool(paused))
        robot, nominal = self._robot, self._watchdog.nominal
        fault = paused or self.fault(now)
        if not fault and self._stopped_for:
            self._take_over()
        velocity = self._motion.twist.linear
        span = max(elapsed, self._period if robot.accelerated else 1e-6)
        situation = self._situation(now, span)
        lambda_min = math.nan
        if situation:
            lambda_min = hessian_at(
                situation.position, situation.beacons, self._settings.sensor
            ).smallest

        # A double integrator's speed is only measured, so it keeps some in hand.
        top = robot.limits.max_speed - min(3 * self._motion.std, robot.limits.max_speed / 10)
        target = Twist() if fault else robot.allowed(nominal, top)
        wanted = robot.toward(target, velocity, span)
        if target == Twist():
            self._lift.rest()
        if fault:
            plan = Plan(wanted, "stop", fault)
        elif self.bypass or situation is None:
            plan = Plan(wanted, "bypass", "the barrier is switched off by the operator")
        elif self._settings.barrier.method == "none" or target == Twist():
            plan = Plan(wanted, "pass", "")
        else:
            plan = self._lift.plan(situation, target)
        if not cmath.isfinite(sum(plan.move)):
            plan = Plan(Move(robot.brake(velocity, span), 0.0), "stop", "the command is not finite")

        twist, accel = self._output(plan.move, velocity, span, target)
        if plan.state == "pass" and (target if robot.accelerated else twist) != nominal:
            plan = Plan(plan.move, "limit", "the robot's limits")
        at_rest = abs(velocity) < _AT_REST if robot.accelerated else twist == Twist()
        resting = plan.state == "stop" and at_rest
        silent = resting and self._stopped_for > self._settings.stop_pub_timeout + 3 * self._period
        self._stopped_for = self._stopped_for + max(elapsed, 1e-9) if resting else 0.0
        if resting and (
            abs(velocity) < _STILL or self._stopped_for > min(self._settings.stop_pub_timeout, 1.0)
        ):
            accel = 0j
        if at_rest and not target.linear:
            twist = Twist(0j, twist.angular)
        self._motion.command(now, twist, accel)
        margin = self.design.margin(lambda_min)
        return Command(twist, accel, plan.state, plan.reason, margin, lambda_min, at_rest, silent)

    def _advance(self, now: float, steady: float, *, paused: bool) -> float:
        """The time since the last step, over which the velocity may have changed."""
        elapsed = steady - self._steady if paused or now < self._time else now - self._time
        if now < self._time:
            self._motion.restart()
        self._time, self._steady = now, steady
        self._motion.advance(now)
        return min(elapsed, 3 * self._period) if math.isfinite(elapsed) else self._period

    def _take_over(self) -> None:
        """After a stop, start from the measured velocity: another source may have been driving."""
        estimate = self._watchdog.estimate
        silent = self._stopped_for > self._settings.stop_pub_timeout
        if silent and estimate and estimate.yaw_std <= KNOWN_YAW and not self._robot.accelerated:
            velocity = estimate.velocity * cmath.rect(1, -estimate.yaw)
            if abs(velocity) > _TAKEOVER + 3 * estimate.velocity_std:
                self._motion.twist = self._robot.allowed(Twist(velocity), self._robot.limits.max_speed)

    def _situation(self, now: float, span: float) -> Situation | None:
        estimate = self._watchdog.estimate
        if estimate is None or now - estimate.time > self._settings.estimate_timeout:
            return None
        age = max(now - estimate.time, 0.0)
        position, covariance = estimate.sensor_position, estimate.sensor_covariance
        heading = cmath.rect(1, estimate.yaw) if estimate.yaw_std <= KNOWN_YAW else 0j
        if age > 1e-6:
            travel, lever = self._motion.since(estimate.time, now), self._settings.sensor.lever
            spin = cmath.rect(1, travel.turn)
            shift = travel.shift + (spin - 1) * lever
            position, heading = position + shift * heading, heading * spin
            # The robot may lag its commands by its reaction time.
            lag = min(age, self._settings.robot.reaction_time) * min(
                self._robot.max_accel, ACCEL_CAP
            )
            doubt = abs(shift) * (estimate.yaw_std if heading else 0.5) + age * (
                self._motion.std + lag / 3
            )
            covariance = Symmetric(covariance.mean + doubt**2, covariance.skew)
        beacons: tuple[Beacon, ...] = self._mapped or estimate.heard
        velocity = self._motion.twist.linear
        return Situation(
            position,
            covariance,
            heading,
            estimate.yaw_std,
            velocity,
            self._motion.std,
            span,
            beacons,
        )

    def _output(
        self, move: Move, velocity: complex, span: float, target: Twist
    ) -> tuple[Twist, complex]:
        """The velocity and the acceleration to send, within the hard limits whatever was planned."""
        robot = self._robot
        accel = clip(move.accel, robot.max_accel)
        linear = velocity + accel * span
        if abs(linear) > max(robot.limits.max_speed, abs(velocity)):
            linear = clip(linear, max(robot.limits.max_speed, abs(velocity)))
            accel = (linear - velocity) / span
        for exact in (target.linear, 0j):  # rounding must not change a command that passes
            if abs(linear - exact) < 1e-12:
                linear = exact
        return robot.allowed(Twist(linear, move.yaw_rate), robot.limits.max_speed), accel
