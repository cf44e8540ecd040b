"""The safety kernel: the only place where a command is made.

This is the Simplex architecture (Sha, 2001). Planning proposes moves, and is not trusted. Each is
first brought within the robot's limits, and is then sent as it is if a rule allows it. If none
does, or if anything raises, the robot brakes. `_decide` is the whole decision, and docs/safety.md
lists its rules.
"""

import cmath
import math
from typing import NamedTuple

from icbf_ros.errors import FailureLog
from icbf_ros.estimation.estimate import KNOWN_YAW, Estimate
from icbf_ros.plane import Twist, clip, dot
from icbf_ros.runtime.clock import Clock
from icbf_ros.safety.budget.prediction import SIGMAS
from icbf_ros.safety.budget.reserve import Reserve
from icbf_ros.safety.checks.inputs import CommandInput, EstimateInput, sensor_fault
from icbf_ros.safety.checks.slow import Recovery, Retreat, SlowRules, turn_rate_without_fix
from icbf_ros.safety.command import Command, explained
from icbf_ros.safety.model import SafetyModel
from icbf_ros.safety.planning.planner import Planner
from icbf_ros.safety.robot import AT_REST, Motion, Move
from icbf_ros.safety.situation import Situation
from icbf_ros.safety.velocity import CommandedMotion, ObservedMotion
from icbf_ros.states import NO_REASON, Action, Cause, Reason

_UNATTENDED = 0.25  # s without a step, after which a base may have timed out
_RESUMED = 0.94  # of the budget, so that a robot at its end does not stop and start
_SETBACK = 0.12  # m that a recovery may lead out, or one and a half sigmas if that is more
_WATCHED = 1.0  # s after a recovery's move for which the outcome is still that move's
_JUMP = 0.5, 0.9  # m and rad by which a pose changes in one step only if it was set anew
_STILL, _HOLD = 0.002, 1.0  # m/s and s: a stopped double integrator is braked down to either


class _Decision(NamedTuple):
    motion: Motion
    action: Action
    reason: Reason = NO_REASON


class Kernel:
    def __init__(self, model: SafetyModel, planner: Planner) -> None:
        self.model, self.planner, self._robot = model, planner, model.robot
        self.motion = ObservedMotion() if self._robot.accelerated else CommandedMotion()
        self.situation: Situation | None = None  # of the last step, if its estimate was sound
        self._clock, self._failures, self._span = Clock(), FailureLog(), self._robot.period
        # The latches.
        self.halt = NO_REASON  # from outside: the lock, deactivation or shutdown
        self.bypass = False  # drive without the barrier or an estimate, but within the limits
        self._estimate = EstimateInput(Reason(Cause.NO_ESTIMATE))
        self._nominal = CommandInput(Reason(Cause.NO_COMMAND))
        self._spent = False  # the error budget
        self._stopped_for = 0.0  # s at rest for a fault
        self._restarts = 0  # of the estimator
        self.release_recovery()

    def set_estimate(self, estimate: Estimate, now: float) -> None:
        self._estimate = EstimateInput.checked(estimate, now, self.model.forecast)
        if estimate.restarts != self._restarts:  # an initial pose
            self._restarts = estimate.restarts
            self.release_recovery()
        if self._estimate.value:
            self.model.update(estimate)
            self.motion.observe(estimate)

    def refuse_estimate(self, reason: Reason) -> None:
        self._estimate = EstimateInput(reason)

    def fail(self, error: Exception) -> Reason:
        """Log an unexpected exception, and return the reason to stop for it."""
        return Reason(Cause.NOT_COMPUTED, f": {self._failures.describe(error)}")

    def set_nominal(self, nominal: Twist, now: float, stamp: float | None = None) -> None:
        self._nominal = CommandInput.checked(nominal, now, stamp)

    def release_recovery(self) -> None:
        """End the hold after a recovery that led out."""
        self._led_out, self._setback, self._recovered = False, 0.0, -math.inf

    def step(self, now: float, steady: float | None = None) -> Command:
        """The command for now. `steady` is real time, where `now` is a simulator's."""
        self._clock.tick(now, steady)
        before, self.situation = self.situation, None
        elapsed, period = self._clock.elapsed, self._robot.period
        elapsed = min(elapsed, 3 * period) if elapsed < math.inf else period
        self._span = max(elapsed, period if self._robot.accelerated else 1e-6)
        try:
            decision = self._decide(now, before)
        except Exception as error:
            decision = self._brake(Action.STOP, self.fail(error))
        return self._send(decision, elapsed)

    def last_command(self) -> Command:
        """All zeros, for a filter that has to exit."""
        return self._send(_Decision(Motion(Twist(), 0j), Action.STOP, self.halt), 0.0)

    def _decide(self, now: float, before: Situation | None) -> _Decision:
        model, settings = self.model, self.model.settings
        if self._clock.stepped_back:
            self._forget_inputs()
        estimate, unusable = self._estimate.value, self._estimate_fault(now)
        blind = NO_REASON if self.bypass else unusable
        idle = self._nominal.fault_at(now, settings.command_timeout)
        halted = Reason(Cause.CLOCK_PAUSED) if self._clock.paused else self.halt
        fault = halted or blind or idle
        self._follow_the_base(now, driving=not fault)
        target = Twist() if idle else self.within_limits(self._nominal.value)
        if estimate and not self._estimate.fault_at(now, settings.estimate_timeout):
            self.situation = model.situation(estimate, now, self._span, self.motion, target)

        unguarded = self.bypass or settings.barrier.method == "none"
        if fault:
            lacks_a_fix = fault.cause.lacks_a_fix and self._estimate.time is not None
            if lacks_a_fix and not unguarded:
                return self._creep(Action.STOP, fault, target)
            return self._brake(Action.STOP, fault)
        if unguarded:
            self.release_recovery()
            motion = self._limited(self._robot.toward(target, self._velocity, self._span), target)
            if self.bypass:
                return _Decision(motion, Action.BYPASS, Reason(Cause.BYPASSED))
            return self._passed(motion, target)

        assert estimate and self.situation
        if target == Twist():
            outside = (
                not self.situation.reserve and model.design.margin(self.situation.lambda_min) < 0
            )
            stop = self._brake(Action.BRAKE, Reason(Cause.OUTSIDE))
            return stop if outside else self._passed(stop.motion, target)
        if cause := self._too_uncertain(estimate, self.situation):
            action = Action.STOP if self.situation.reserve else Action.BRAKE
            return self._creep(action, Reason(cause), target)
        return self._drive(self.situation, target) or self._recover(self.situation, before, target)

    def _drive(self, now: Situation, target: Twist) -> _Decision | None:
        """The first proposal that the backup check allows. None if only a recovery can help."""
        backup, checked = self.model.backup, self.model.settings.barrier.lift == "braking"
        for move, action, reason in self.planner.drive(now, target):
            motion = self._limited(move, target)
            if not checked or backup.allows(now, motion):
                self.release_recovery()
                if target.linear and action is not Action.BRAKE:
                    self.model.history.resume()
                if action is Action.PASS:
                    return self._passed(motion, target)
                return _Decision(motion, action, reason)
        if checked and backup.allows_standing(now):
            return self._brake(Action.BRAKE, Reason(backup.cause(now)))
        return None

    def _recover(self, now: Situation, before: Situation | None, target: Twist) -> _Decision:
        """With the yaw wrong, moves that should lead in lead out. The robot is then held."""
        recovery = Recovery.of(self.model, now, target)
        moved = now.position - before.position if before else 0j
        if abs(moved) > _JUMP[0] or (before and abs(now.heading - before.heading) > _JUMP[1]):
            self.release_recovery()
        elif self._led_out or now.time - self._recovered < _WATCHED:
            self._setback = max(self._setback - dot(recovery.uphill, moved), 0.0)
        else:
            self._setback = 0.0
        allowed = max(_SETBACK, 1.5 * math.sqrt(max(now.covariance.along(recovery.uphill), 0.0)))
        self._led_out = self._setback > (_SETBACK / 2 if self._led_out else allowed)
        if self._led_out:
            return self._brake(Action.STOP, Reason(Cause.RECOVERY_FAILED))
        return self._creep(Action.BRAKE, Reason(recovery.cause), target, recovery)

    def _creep(
        self, action: Action, reason: Reason, target: Twist, recovery: Recovery | None = None
    ) -> _Decision:
        """The first slow motion that its rule allows; or else a brake, with that action."""
        model, estimate = self.model, self._estimate.value
        rules = SlowRules(
            robot=self._robot,
            target=target,
            velocity=self._velocity,
            velocity_std=self.motion.std,
            span=self._span,
            speed=model.settings.barrier.recover_speed,
            turn_rate=turn_rate_without_fix(model, reason.cause),
            recovery=recovery,
            retreat=Retreat.of(model, estimate, target, recovery) if estimate else Retreat(),
        )
        for move in self.planner.creep(rules):
            motion = self._limited(move, target)
            if rules.is_recovery(motion):
                if not (recovery and recovery.commanded):  # a double integrator keeps its station
                    return _Decision(motion, Action.LIMIT, reason)
                self._recovered = self._clock.now
                return _Decision(motion, Action.RECOVER, reason)
            if rules.is_retreat(motion):
                model.history.go_back_from(rules.retreat.nearest)
                reason = reason.plus("; going back along its own path")
                return _Decision(motion, Action.RECOVER, reason)
            if rules.is_turn(motion):
                reason = reason.plus(f"; turning only{rules.retreat.hindrance}")
                return _Decision(motion, Action.RECOVER, reason)
        return self._brake(action, reason.plus(rules.refusal))

    def _estimate_fault(self, now: float) -> Reason:
        model, (_, _, estimate) = self.model, self._estimate
        fault = self._estimate.fault_at(now, model.settings.estimate_timeout)
        if estimate and not fault:
            return sensor_fault(estimate, model.forecast, model.settings)
        return fault

    def _too_uncertain(self, estimate: Estimate, now: Situation) -> Cause | None:
        """Without a budget only a camera drives blind, and the threshold is its limit."""
        std, reserve = math.sqrt(estimate.covariance.largest), now.reserve
        if not reserve:
            blind = self.model.turns_to_look and std > self.model.settings.barrier.threshold_std
            return Cause.TOO_VAGUE if blind else None
        limit = reserve.budget * (_RESUMED if self._spent else 1.0)
        self._spent = reserve.overdrawn or SIGMAS * std > limit
        if not self._spent:
            return None
        return Cause.OVER_BUDGET if len(reserve.path) else Cause.NO_WAY

    def _forget_inputs(self) -> None:
        self._estimate = EstimateInput(Reason(Cause.CLOCK_JUMPED, "; no estimate since"))
        self._nominal = CommandInput(Reason(Cause.CLOCK_JUMPED, "; no nominal command since"))
        self.motion.restart()

    def _follow_the_base(self, now: float, *, driving: bool) -> None:
        """A base that got no command of ours has braked, unless it is measured to move."""
        gap, estimate = self._clock.elapsed, self._estimate.value
        unattended = max(_UNATTENDED, 3 * self._robot.period) < gap < math.inf
        silent = self._stopped_for > self.model.settings.stop_pub_timeout
        if driving if silent else unattended:
            speed = max(abs(self._velocity) - self._robot.max_accel * gap, 0.0)
            velocity = clip(self._velocity, speed)
            if estimate and estimate.yaw_std <= KNOWN_YAW and now - estimate.time < _UNATTENDED:
                measured = estimate.velocity * cmath.rect(1, -estimate.yaw)
                if abs(measured - velocity) > 0.1 + SIGMAS * estimate.velocity_std:
                    velocity = measured
            self.motion.resume(self.within_limits(Twist(velocity)).linear)
        self.motion.advance(now)

    def within_limits(self, nominal: Twist) -> Twist:
        """A double integrator's speed is only measured, so it keeps some in hand."""
        top = self._robot.limits.max_speed
        return self._robot.allowed(nominal, top - min(SIGMAS * self.motion.std, top / 10))

    @property
    def reserve(self) -> Reserve | None:
        return self.situation.reserve if self.situation else None

    @property
    def _velocity(self) -> complex:
        return self.motion.twist.linear

    def _limited(self, move: Move, target: Twist) -> Motion:
        return self._robot.limited(move, self._velocity, self._span, target)

    def _passed(self, motion: Motion, target: Twist) -> _Decision:
        if (target if self._robot.accelerated else motion.twist) == self._nominal.value:
            return _Decision(motion, Action.PASS)
        return _Decision(motion, Action.LIMIT, Reason(Cause.LIMITS))

    def _brake(self, action: Action, reason: Reason) -> _Decision:
        """A double integrator that has been stopped for a moment gets no acceleration either."""
        speed, longest = abs(self._velocity), min(self.model.settings.stop_pub_timeout, _HOLD)
        rests = speed < _STILL or (speed < AT_REST and self._stopped_for > longest)
        let_go = self._robot.accelerated and action is Action.STOP and rests
        move = Move(0j if let_go else self._robot.brake(self._velocity, self._span), 0.0)
        return _Decision(self._limited(move, Twist()), action, reason)

    def _send(self, decision: _Decision, elapsed: float) -> Command:
        """A robot that a fault has stopped gets zeros for a time, and then nothing.

        The zeros go on while only the sensors forbid a live command. Otherwise a multiplexer after
        the filter would hand the robot to another source, which is not guarded.
        """
        (twist, accel), action, reason = decision
        robot, settings, now = self._robot, self.model.settings, self._clock.now
        at_rest = abs(self._velocity) < AT_REST if robot.accelerated else twist == Twist()
        driven = not self._nominal.fault_at(now, settings.command_timeout)
        stopped = action is Action.STOP and at_rest and not (driven and reason.cause.of_the_sensors)
        silent = stopped and self._stopped_for > settings.stop_pub_timeout + 3 * robot.period
        self._stopped_for = self._stopped_for + elapsed if stopped else 0.0
        self.motion.command(now, twist, accel)
        reserve = self.reserve
        lambda_min = self.situation.lambda_min if self.situation else math.nan
        return Command(
            twist=twist,
            accel=accel,
            state=action,
            reason=explained(reason, self.model, self._estimate.value, reserve),
            margin=self.model.design.margin(lambda_min),
            lambda_min=lambda_min,
            at_rest=at_rest,
            silent=silent,
            reserve=reserve.metres if reserve else math.nan,
        )
