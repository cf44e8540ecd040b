"""All the planning behind two calls, each of which gives its proposals best first."""

import cmath
import math
from collections.abc import Iterator

from icbf_ros.plane import Twist, clip, unit
from icbf_ros.safety.checks.slow import TURN_RATE, SlowRules, slowed
from icbf_ros.safety.model import SafetyModel
from icbf_ros.safety.planning.braking import BrakingLift
from icbf_ros.safety.planning.proposal import Proposal
from icbf_ros.safety.planning.sigmoid import SigmoidLift
from icbf_ros.safety.robot import Move
from icbf_ros.safety.situation import Situation
from icbf_ros.states import Action, Cause, Reason

_FORGOTTEN = 0.2  # s without a call, after which a lift starts afresh
_STEERING = 2.0  # 1/s, along the path history


class Planner:
    def __init__(self, model: SafetyModel) -> None:
        self._model, self._called = model, -math.inf
        self._start()

    def _start(self) -> None:
        model = self._model
        lift = BrakingLift if model.settings.barrier.lift == "braking" else SigmoidLift
        self._design, self._lift = model.design, lift(model.settings, model.design, model.robot)

    def drive(self, now: Situation, target: Twist) -> Iterator[Proposal]:
        """The lift's proposals: for the target, or slower while sources are awaited."""
        if self._design != self._model.design:
            self._start()
        if abs(now.time - self._called) > max(_FORGOTTEN, 2 * now.span):
            self._lift.rest()
        self._called, speed = now.time, self._model.settings.barrier.recover_speed
        if abs(target.linear) <= speed or not self._rests_on_awaited(now, target):
            yield from self._lift.propose(now, target)
            return
        # A double integrator tracks a velocity only gently, but brakes for a zero.
        brakes = self._model.robot.accelerated and abs(now.velocity) > 1.5 * speed
        slow = Twist(clip(target.linear, 0.0 if brakes else speed), target.angular)
        for each in self._lift.propose(now, slow):
            limited = Proposal(each.move, Action.LIMIT, Reason(Cause.AWAITED))
            yield each if each.action is Action.BRAKE else limited

    def _rests_on_awaited(self, now: Situation, target: Twist) -> bool:
        """Whether the way ahead needs sources that have come into sight, but are not heard yet.

        A sound source is heard within its period, so going slowly costs little. A dead one is
        missed only after a timeout, in which a fast robot would get too far to stop in the set.
        """
        model, forecast = self._model, self._model.forecast
        if not forecast.awaiting:
            return False
        braking = abs(target.linear) / (2 * model.robot.max_accel)
        time = forecast.patience + model.robot.limits.reaction_time + braking
        ahead = (now.position + share * target.linear * now.heading * time for share in (0, 0.5, 1))
        return any(model.design.margin(forecast.confirmed(point).smallest) <= 0 for point in ahead)

    def creep(self, rules: SlowRules) -> Iterator[Move]:
        """A recovery, a retreat and a turn, as far as the nominal command asks for each."""
        recovery, target, wanted = rules.recovery, rules.target, []
        if recovery and recovery.commanded:
            slow = slowed(target, recovery.speed, TURN_RATE)
            wanted += [slow, Twist(slow.linear)]  # at first a turn would swing the sensor out
        elif recovery and recovery.speed:
            wanted.append(Twist(unit(sum(recovery.gradients)) * recovery.speed))
        if rules.retreat.direction:
            wanted.append(slowed(self._along_history(rules), rules.speed, rules.turn_rate))
        wanted.append(slowed(target, 0.0, rules.top_turn))
        return (rules.robot.toward(each, rules.velocity, rules.span) for each in wanted)

    def _along_history(self, rules: SlowRules) -> Twist:
        target, direction = rules.target, rules.retreat.direction
        speed = min(abs(target.linear), rules.speed)
        if not rules.robot.steered:
            return Twist(direction * speed, target.angular)
        forward = math.copysign(1.0, target.linear.real)
        angle = cmath.phase(direction * forward)
        turn = _STEERING * angle * speed / rules.speed
        return Twist(complex(forward * speed * math.cos(angle)), turn)
