"""The safety filter that the node and `icbf simulate` both drive."""

import cmath
import dataclasses
import math
from typing import NamedTuple

from icbf_ros.barriers.design import Design
from icbf_ros.estimation.estimate import KNOWN_YAW, Estimate
from icbf_ros.estimation.motion import slip_variance
from icbf_ros.plane import Twist
from icbf_ros.safety.braking.lift import BrakingLift
from icbf_ros.safety.robot import ACCEL_CAP, Move, RobotModel
from icbf_ros.safety.sigmoid import SigmoidLift
from icbf_ros.safety.situation import Plan, Situation
from icbf_ros.safety.velocity import CommandedMotion, ObservedMotion
from icbf_ros.safety.watchdog import Watchdog
from icbf_ros.sensing.beacons import FADED, BeaconMap, Neighbourhood
from icbf_ros.sensing.hessian import hessian_at
from icbf_ros.settings import Barrier, Settings

_AT_REST = 0.02  # m/s; a double integrator's velocity is never measured as exactly zero
_STILL = 0.002  # m/s
_HOLD = 1.0  # s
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
        self._mapped = (
            Neighbourhood(beacons, settings.sensor.fade_range + FADED) if mapped else None
        )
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
        fault = paused or self.fault(now)
        if not fault and self._stopped_for > self._settings.stop_pub_timeout:
            self._take_over()
        robot, nominal, velocity = self._robot, self._watchdog.nominal, self._motion.twist.linear
        span = max(elapsed, self._period if robot.accelerated else 1e-6)
        # A double integrator's speed is only measured, so it keeps some in hand.
        top = robot.limits.max_speed - min(3 * self._motion.std, robot.limits.max_speed / 10)
        target = Twist() if fault else robot.allowed(nominal, top)

        try:
            plan, lambda_min = self._plan(now, span, target, fault)
            if not cmath.isfinite(sum(plan.move)):
                raise ArithmeticError("it is not finite")
        except (ArithmeticError, ValueError) as error:
            brake, lambda_min = Move(robot.brake(velocity, span), 0.0), math.nan
            plan = Plan(brake, "stop", f"the command could not be computed: {error}")
        twist, accel = robot.output(plan.move, velocity, span, target)
        if plan.state == "pass" and (target if robot.accelerated else twist) != nominal:
            plan = Plan(plan.move, "limit", "the robot's limits")

        at_rest = abs(velocity) < _AT_REST if robot.accelerated else twist == Twist()
        if at_rest and not target.linear:
            twist = Twist(0j, twist.angular)
        silent, timeout = False, self._settings.stop_pub_timeout
        if plan.state == "stop" and at_rest and not self._watchdog.refusing(fault, now):
            # A double integrator is held for a moment more; then it too gets zeros, then nothing.
            if abs(velocity) < _STILL or self._stopped_for > min(timeout, _HOLD):
                accel = 0j
            silent = self._stopped_for > timeout + 3 * self._period
            self._stopped_for += elapsed
        else:
            self._stopped_for = 0.0
        self._motion.command(now, twist, accel)
        margin = self.design.margin(lambda_min)
        return Command(twist, accel, plan.state, plan.reason, margin, lambda_min, at_rest, silent)

    def _plan(self, now: float, span: float, target: Twist, fault: str) -> tuple[Plan, float]:
        """The plan, and lambda_min where there is a fresh estimate."""
        settings, estimate = self._settings, self._watchdog.estimate
        situation, lambda_min = None, math.nan
        if estimate and now - estimate.time <= settings.estimate_timeout:
            beacons = (
                self._mapped.around(estimate.sensor_position) if self._mapped else estimate.heard
            )
            situation = Situation.of(estimate, now, span, beacons, self._motion, settings)
            hessian = estimate.hessian
            if self._mapped or situation.position != estimate.sensor_position:
                hessian = hessian_at(situation.position, beacons, settings.sensor)
            lambda_min = hessian.smallest
        guarded = settings.barrier.method != "none" and not self.bypass
        if situation and guarded and target != Twist():
            return self._lift.plan(situation, target), lambda_min
        self._lift.rest()
        move = self._robot.toward(target, self._motion.twist.linear, span)
        if fault:
            return Plan(move, "stop", fault), lambda_min
        if self.bypass:
            return Plan(move, "bypass", "the barrier is switched off by the operator"), lambda_min
        if guarded and self.design.margin(lambda_min) < 0:
            return Plan(move, "brake", "outside the safe set"), lambda_min
        return Plan(move, "pass", ""), lambda_min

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
        estimate = self._watchdog.estimate
        if estimate and estimate.yaw_std <= KNOWN_YAW and not self._robot.accelerated:
            velocity = estimate.velocity * cmath.rect(1, -estimate.yaw)
            if abs(velocity) > _TAKEOVER + 3 * estimate.velocity_std:
                self._motion.twist = self._robot.allowed(
                    Twist(velocity), self._robot.limits.max_speed
                )
