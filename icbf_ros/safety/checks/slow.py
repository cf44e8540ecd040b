"""Outside the safe set, or too near its edge: only slow moves that improve the margin."""

import dataclasses
import math

from icbf_ros.barriers.design import Design
from icbf_ros.barriers.planar import gradient, planar_barriers
from icbf_ros.plane import Twist, clip, dot, unit
from icbf_ros.safety.budget.prediction import SIGMAS
from icbf_ros.safety.checks.backup import SLACK, StoppingCheck
from icbf_ros.safety.robot import Move, RobotModel
from icbf_ros.safety.situation import Plan, Situation
from icbf_ros.settings import Settings
from icbf_ros.states import Action, Cause, Reason

_CLEARLY = 0.1  # the least cosine between a move and the way in, before the yaw's doubt is added
_NUDGE = 0.05  # m/s
TURN_RATE = 0.6  # rad/s
_SETBACK = 0.12  # m, or one and a half sigmas if that is more
_WATCHED = 1.0  # s after a move for which its outcome is still that move's


class _Progress:
    """Whether the moves that were meant to lead in really do. With the yaw wrong, they lead out."""

    def __init__(self) -> None:
        self.last: Situation | None = None
        self.failed = False
        self.idle = math.inf  # s since such a move
        self._setback = 0.0  # m from the best place so far

    def has_failed(self, now: Situation, way_in: complex) -> bool:
        """It stays so until the ground is regained, or the estimate is given a new pose."""
        last, self.last = self.last, now
        self.idle += now.span
        moved = now.position - last.position if last else 0j
        if not last or abs(moved) > 0.5 or abs(now.heading - last.heading) > 0.9:
            self._setback, self.failed = 0.0, False
        elif self.failed or self.idle < _WATCHED:
            self._setback = max(self._setback - dot(way_in, moved), 0.0)
        else:
            self._setback = 0.0
        allowed = max(_SETBACK, 1.5 * math.sqrt(max(now.covariance.along(way_in), 0.0)))
        self.failed = self._setback > (_SETBACK / 2 if self.failed else allowed)
        return self.failed


class Recovery:
    def __init__(
        self, settings: Settings, design: Design, robot: RobotModel, check: StoppingCheck
    ) -> None:
        self._lever, self._speed = settings.sensor.lever, settings.barrier.recover_speed
        self._exact = dataclasses.replace(design, analytic=False)
        self._robot, self._check = robot, check
        self._progress = _Progress()

    def succeed(self) -> None:
        """The robot is inside the set, or in the operator's hands."""
        self._progress.last, self._progress.failed = None, False

    def plan(self, now: Situation, target: Twist) -> Plan:
        ways_in, cause = self._ways_in(now)
        brake = self._robot.brake(now.velocity, now.span)
        if self._progress.has_failed(now, unit(sum(ways_in))):
            advice = "; check the odometry's sign, and give an initial pose"
            return Plan(Move(brake, 0.0), Action.STOP, Reason(Cause.RECOVERY_FAILED, advice))
        least = min(_CLEARLY + SIGMAS * now.yaw_std, 0.9)

        def improves(motion: complex) -> bool:
            return all(dot(way, motion * now.heading) > least * abs(motion) for way in ways_in)

        turn = max(-TURN_RATE, min(target.angular, TURN_RATE))
        swing = 1j * turn * self._lever
        slow = Twist(clip(target.linear, self._speed), turn)
        move = self._robot.toward(slow, now.velocity, now.span)
        velocity = now.velocity + move.accel * now.span
        standing = abs(now.velocity) <= SIGMAS * now.velocity_std
        if (
            slow.linear
            and improves(slow.linear + swing)
            and (standing or improves(velocity + swing))
        ):
            self._progress.idle = 0.0
            return Plan(move, Action.RECOVER, Reason(cause))
        # A double integrator cannot be parked: errors in its velocity would walk it over the edge.
        if (
            self._robot.accelerated
            and cause is not Cause.OUTSIDE
            and abs(now.velocity) < 2 * _NUDGE
        ):
            nudge = unit(sum(ways_in)) * now.heading.conjugate() * min(_NUDGE, abs(slow.linear))
            if improves(nudge):
                return Plan(
                    self._robot.toward(Twist(nudge), now.velocity, now.span),
                    Action.LIMIT,
                    Reason(cause),
                )
        stranded = cause is not Cause.AT_SPOT
        # Turning must not bend a stop that is under way.
        if turn and abs(now.velocity) <= self._speed and (not swing or improves(swing)):
            return Plan(
                Move(brake, turn), Action.RECOVER, Reason(cause, "; turning only"), stranded
            )
        why = "the command does not lead in" if now.heading else "the yaw is unknown"
        return Plan(Move(brake, 0.0), Action.BRAKE, Reason(cause, f", and {why}"), stranded)

    def _ways_in(self, now: Situation) -> tuple[list[complex], Cause]:
        """The unit vectors that a move must follow; a zero vector if none leads in."""
        mean, skew = now.information.jets(now.position)
        lambda_min, (barrier, _) = planar_barriers(mean, skew, self._exact)
        slope = gradient(barrier) if lambda_min > 1e-9 * mean[0] else 0j
        wide = SIGMAS * math.sqrt(now.covariance.largest) + 2 * SLACK
        ways = [
            unit(now.position - centre)
            for centre, radius, harmless in self._check.spots(now, wide)
            if abs(now.position - centre) < (radius if harmless else radius + wide)
        ]
        if now.reserve:  # then only a disc leads to a recovery
            return ways, Cause.AT_SPOT
        near_boundary = barrier[0] < abs(slope) * wide / 2
        if now.region:
            slope = now.region.way_in(now.position, wide / 2) or slope
            near_boundary = now.region.distance(now.position)[0] < wide / 2
        if barrier[0] < 0:
            return [*ways, unit(slope)], Cause.OUTSIDE
        if ways:
            return [*ways, unit(slope)] if near_boundary else ways, Cause.AT_SPOT
        return [unit(slope)], Cause.TOO_NEAR
