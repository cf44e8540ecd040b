"""The slow motions of a robot that may not drive freely: recovery, retreat and turning.

Each needs a command that asks for it, and none is faster than `barrier.recover_speed`.
"""

import cmath
import dataclasses
import math
from typing import NamedTuple

from icbf_ros.barriers.planar import gradient, planar_barriers
from icbf_ros.estimation.estimate import KNOWN_YAW, Estimate
from icbf_ros.plane import Twist, clip, dot, unit
from icbf_ros.safety.budget.prediction import SIGMAS
from icbf_ros.safety.checks.backup import SLACK
from icbf_ros.safety.model import SafetyModel
from icbf_ros.safety.robot import Motion, RobotModel
from icbf_ros.safety.situation import Situation
from icbf_ros.states import Cause

TURN_RATE = 0.6  # rad/s
_LEADS_IN = 0.1  # the least cosine between a motion and the gradient, if the yaw is exact
_LEADS_BACK = 0.35  # the least cosine between a motion and the path history
_STATION_KEEPING = 0.05  # m/s
_LARGEST_STD = 0.5  # m, or twice the threshold if that is more, for a retreat
_ROUNDING = 1e-9


class Recovery(NamedTuple):
    """Outside the set, or too near its edge: the directions in which the margin improves."""

    cause: Cause
    gradients: list[complex]  # unit vectors in the body frame; zero if none is known
    uphill: complex  # their mean, in the map
    cosine: float  # the least between a motion and each of them
    lever: complex
    yaw_known: bool
    speed: float = 0.0  # the most that is allowed
    commanded: bool = False  # the nominal command leads in

    @classmethod
    def of(cls, model: SafetyModel, now: Situation, target: Twist) -> "Recovery":
        gradients, cause = _gradients(model, now)
        found = cls(
            cause=cause,
            gradients=[each * now.heading.conjugate() for each in gradients],
            uphill=unit(sum(gradients)),
            cosine=min(_LEADS_IN + SIGMAS * now.yaw_std, 0.9),
            lever=model.settings.sensor.lever,
            yaw_known=bool(now.heading),
        )
        speed = model.settings.barrier.recover_speed
        if target.linear and found.leads_in(slowed(target, speed, TURN_RATE)):
            return found._replace(speed=speed, commanded=True)
        # A double integrator cannot be parked: errors in its velocity would walk it over the edge.
        if model.robot.accelerated and cause is not Cause.OUTSIDE:
            return found._replace(speed=min(_STATION_KEEPING, abs(target.linear)))
        return found

    def leads_in(self, twist: Twist) -> bool:
        velocity = twist.linear + 1j * twist.angular * self.lever  # of the sensor
        return all(dot(each, velocity) > self.cosine * abs(velocity) for each in self.gradients)


class Retreat(NamedTuple):
    """Without a fix: the direction back along the path history, or what forbids going back."""

    direction: complex = 0j  # a unit vector in the body frame; zero if it may not, or is not asked
    nearest: int = 0  # the index of the history's nearest point
    hindrance: str = ""  # the end of a sentence

    @classmethod
    def of(
        cls, model: SafetyModel, estimate: Estimate, target: Twist, recovery: Recovery | None
    ) -> "Retreat":
        path = list(model.history.path)
        # A path that was never in the set, as that of a recovery, leads nowhere.
        futile = recovery and path and not any(map(model.was_safe, path[::-5]))
        if futile or (recovery and recovery.cause is Cause.AT_SPOT):
            return cls()
        if (hindrance := _hindrance(model, estimate)) is not None:
            return cls(hindrance=hindrance)
        back = cmath.rect(1, -estimate.yaw)
        for index, direction in model.history.directions(estimate.position, model.depth):
            if dot(direction * back, unit(target.linear)) > _LEADS_BACK:
                return cls(direction * back, index)
        return cls()


class SlowRules(NamedTuple):
    """The three rules, for one step."""

    robot: RobotModel
    target: Twist
    velocity: complex
    velocity_std: float
    span: float
    speed: float  # barrier.recover_speed
    turn_rate: float  # the most that a robot without a fix may turn at; zero if it may not
    recovery: Recovery | None
    retreat: Retreat

    def is_recovery(self, motion: Motion) -> bool:
        """It leads in, and so does the velocity that the robot still has."""
        recovery, turn = self.recovery, motion.twist.angular
        setpoint = self.robot.setpoint(motion, self.velocity, self.span)
        if not (recovery and _ROUNDING < abs(setpoint) <= recovery.speed + _ROUNDING):
            return False
        noise = max(SIGMAS * self.velocity_std, 2 * _STATION_KEEPING)
        coasts_out = self.robot.accelerated and abs(self.velocity) > noise
        coasts_out = coasts_out and not recovery.leads_in(Twist(self.velocity))
        return (
            abs(turn) <= TURN_RATE and not coasts_out and recovery.leads_in(Twist(setpoint, turn))
        )

    def is_retreat(self, motion: Motion) -> bool:
        """It leads back along the path history."""
        setpoint = self.robot.setpoint(motion, self.velocity, self.span)
        slow = max(abs(self.velocity), abs(setpoint)) <= self.speed + _ROUNDING
        back = dot(self.retreat.direction, setpoint) > _LEADS_BACK * abs(setpoint) + _ROUNDING
        return slow and back and abs(motion.twist.angular) <= self.turn_rate

    def is_turn(self, motion: Motion) -> bool:
        """It brakes, and turns no more than it is told. A stop that is under way is not bent."""
        turn, told = motion.twist.angular, self.target.angular
        brakes = abs(motion.accel - self.robot.brake(self.velocity, self.span)) < _ROUNDING
        slow = abs(self.velocity) <= self.speed + _ROUNDING
        return brakes and slow and turn * told > 0 and abs(turn) <= min(abs(told), self.top_turn)

    @property
    def refusal(self) -> str:
        """Why none of them moves the robot, as the end of a sentence."""
        why = ""
        if self.recovery and not self.recovery.commanded:
            known = self.recovery.yaw_known
            why = ", and the command does not lead in" if known else ", and the yaw is unknown"
        return why + self.retreat.hindrance

    @property
    def top_turn(self) -> float:
        """Beside a boundary, the sensor must be on the robot's axis, or swing inwards."""
        recovery, swing = self.recovery, Twist(0j, self.target.angular)
        harmless = recovery and (not recovery.lever or recovery.leads_in(swing))
        return max(self.turn_rate, TURN_RATE if harmless else 0.0)


def slowed(target: Twist, speed: float, turn_rate: float) -> Twist:
    return Twist(clip(target.linear, speed), max(-turn_rate, min(target.angular, turn_rate)))


def turn_rate_without_fix(model: SafetyModel, cause: Cause) -> float:
    """A camera turns to look. Another robot turns to go back, so it needs an estimate."""
    settings = model.settings
    if cause is Cause.AT_SPOT:
        return 0.0
    if model.turns_to_look:
        return model.robot.limits.max_yaw_rate
    goes_back = settings.has_budget or settings.barrier.retreat_distance > 0
    return TURN_RATE if goes_back and cause is not Cause.NO_ESTIMATE else 0.0


def _gradients(model: SafetyModel, now: Situation) -> tuple[list[complex], Cause]:
    """In the map: away from each keep-out disc that the sensor is in, and up the barrier."""
    mean, skew = now.information.jets(now.position)
    exact = dataclasses.replace(model.design, analytic=False)
    lambda_min, (barrier, _) = planar_barriers(mean, skew, exact)
    slope = gradient(barrier) if lambda_min > 1e-9 * mean[0] else 0j
    wide = SIGMAS * math.sqrt(now.covariance.largest) + 2 * SLACK
    away = [
        unit(now.position - centre)
        for centre, radius, harmless in model.backup.spots(now, wide)
        if abs(now.position - centre) < (radius if harmless else radius + wide)
    ]
    if now.reserve:  # then only a disc leads to a recovery
        return away, Cause.AT_SPOT
    near_boundary = barrier[0] < abs(slope) * wide / 2
    if now.region:
        slope = now.region.way_in(now.position, wide / 2) or slope
        near_boundary = now.region.distance(now.position)[0] < wide / 2
    if barrier[0] < 0:
        return [*away, unit(slope)], Cause.OUTSIDE
    if away:
        return [*away, unit(slope)] if near_boundary else away, Cause.AT_SPOT
    return [unit(slope)], Cause.TOO_NEAR


def _hindrance(model: SafetyModel, estimate: Estimate) -> str | None:
    """Why the robot may not go back at all, if that needs saying; None if it may."""
    barrier, history = model.settings.barrier, model.history
    allowed, std = barrier.retreat_distance, math.sqrt(estimate.covariance.largest)
    largest = max(_LARGEST_STD, 2 * barrier.threshold_std)
    budget = barrier.max_error if model.settings.has_budget and estimate.drift else None
    if budget and SIGMAS * std <= budget:
        allowed, largest = math.inf, math.inf
    if not allowed and budget:
        return "; give an initial pose"
    if not allowed:
        return "; barrier.retreat_distance would let it go back" if estimate.reckoning else ""
    if std > largest or not (estimate.reckoning and estimate.yaw_std <= KNOWN_YAW):
        return "; its dead reckoning is too poor to go back by"
    if history.gone >= allowed or len(history.path) < 2:
        return "; there is no more path to go back along"
    return None
