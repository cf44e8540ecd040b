"""The braking lift, the default: a barrier on where the robot would stop if it braked now.

That point moves with the acceleration, so it has relative degree one, and braking holds it still,
so the QP is always feasible. The QP keeps it a little further in than the backup check demands:
the QP does the steering, smoothly, and the check has the last word.
"""

import math
from collections.abc import Iterator

from icbf_ros.barriers.design import Design
from icbf_ros.plane import Twist, clip, dot, unit
from icbf_ros.safety.checks.backup import BackupCheck
from icbf_ros.safety.planning.edges import FAR, STANDOFF, Edge, EdgeFinder
from icbf_ros.safety.planning.guidance import Guidance
from icbf_ros.safety.planning.homing import homing
from icbf_ros.safety.planning.program import Condition, MoveProgram
from icbf_ros.safety.planning.proposal import Proposal
from icbf_ros.safety.robot import Move, RobotModel
from icbf_ros.safety.situation import Situation
from icbf_ros.settings import Settings
from icbf_ros.states import Action, Cause, Reason

# m/s. Any faster, and a range that is obstructed just then passes for a move, and sets a wrong yaw.
_FINDING_YAW = 0.3


class BrakingLift:
    def __init__(self, settings: Settings, design: Design, robot: RobotModel) -> None:
        self._robot = robot
        self._check = BackupCheck(settings, design, robot)
        self._edges = EdgeFinder(settings, design, self._check)
        self._guidance = Guidance(robot, self._check)
        self._program = MoveProgram(robot)

    def rest(self) -> None:
        self._guidance.rest()

    def propose(self, now: Situation, target: Twist) -> Iterator[Proposal]:
        """The QP's move; failing that, braking with its yaw rate."""
        best = self._steer(now, target) if now.heading else self._creep(now, target)
        yield best
        if best.move.yaw_rate:
            braking = Move(self._robot.brake(now.velocity, now.span), best.move.yaw_rate)
            yield Proposal(braking, Action.BRAKE, Reason(self._check.cause(now)))

    def _steer(self, now: Situation, target: Twist) -> Proposal:
        robot, (edges, discs) = self._robot, self._edges.find(now)
        guided = self._guidance.guide(now, target, edges, discs)
        if now.reserve and (room := now.reserve.room(self._check.stop(now))) < FAR:
            inward = now.reserve.inward * now.heading.conjugate()
            edge = Edge(
                room, inward or -unit(now.velocity or target.linear), 1.0, 0j, Cause.RESERVE
            )
            bent = homing(now.reserve, guided, now.heading, edge.approach, steered=robot.steered)
            guided = guided if bent is guided else robot.allowed(bent, abs(guided.linear))
            edges.append(edge)
        move: Move | None = robot.toward(guided, now.velocity, now.span)
        brake = 0.95 * robot.brake(now.velocity, now.span)
        conditions = [self._condition(now, edge, brake) for edge in edges]
        if move and any(condition.at(move) < condition.bound for condition in conditions):
            move = self._program.nearest(move, conditions, now.velocity, now.span)
        elif move and guided is target:
            return Proposal(move, Action.PASS)
        if move is None:
            stop = Move(robot.brake(now.velocity, now.span), 0.0)
            return Proposal(stop, Action.BRAKE, Reason(Cause.QP_UNSOLVED))
        nearest = min(edges, key=lambda edge: edge.room, default=None)
        return Proposal(move, Action.LIMIT, Reason(nearest.cause if nearest else Cause.BOUNDARY))

    def _creep(self, now: Situation, target: Twist) -> Proposal:
        """With the yaw unknown: no faster than is safe whichever way the robot points."""
        room = min((edge.room for edge in self._edges.find(now)[0]), default=FAR) + STANDOFF
        speed = min(max(room, 0.0), math.sqrt(max(room, 0.0) * self._check.deceleration / 2))
        if now.reckoning:
            speed = min(speed, _FINDING_YAW)
        slow = Twist(clip(target.linear, speed), target.angular)
        move = self._robot.toward(slow, now.velocity, now.span)
        return (
            Proposal(move, Action.PASS)
            if slow == target
            else Proposal(move, Action.LIMIT, Reason(Cause.YAW_UNKNOWN))
        )

    def _condition(self, now: Situation, edge: Edge, brake: complex) -> Condition:
        """inward . d(point)/dt >= -approach, eased where even braking could not meet it."""
        check, velocity = self._check, now.velocity
        speed = abs(velocity)
        forward = velocity / speed if speed else 1.0
        sideways = check.lead_time(edge.fraction * speed)
        lengthways = check.lead_time(2 * speed)
        inward = edge.inward
        on_accel = sideways * inward + (lengthways - sideways) * dot(inward, forward) * forward
        on_yaw_rate = dot(inward, 1j * (edge.lever + sideways * velocity))
        bound = min(-edge.approach - dot(inward, velocity), dot(on_accel, brake) - 1e-4)
        return Condition(on_accel, on_yaw_rate, bound)
