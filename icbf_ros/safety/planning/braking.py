"""The braking lift, the default: a barrier on where the robot would stop if it braked now.

That point moves with the acceleration, so it has relative degree one, and braking holds it still,
so the QP is always feasible. The QP keeps it a little further in than the braking check demands:
the QP does the steering, smoothly, and the check has the last word.
"""

import math

from icbf_ros.barriers.design import Design
from icbf_ros.plane import Twist, clip, dot, unit
from icbf_ros.safety.checks.backup import StoppingCheck
from icbf_ros.safety.checks.slow import Recovery
from icbf_ros.safety.planning.edges import FAR, STANDOFF, Edge, EdgeFinder
from icbf_ros.safety.planning.guidance import Guidance
from icbf_ros.safety.robot import Condition, Move, RobotModel
from icbf_ros.safety.situation import Plan, Situation
from icbf_ros.settings import Settings
from icbf_ros.states import Action, Cause, Reason

# m/s. Any faster, and a range that is obstructed just then passes for a move, and sets a wrong yaw.
_FINDING_YAW = 0.3


class BrakingLift:
    def __init__(self, settings: Settings, design: Design, robot: RobotModel) -> None:
        self._robot = robot
        self._check = StoppingCheck(settings, design, robot)
        self._edges = EdgeFinder(settings, design, self._check)
        self._guidance = Guidance(robot, self._check)
        self.recovery = Recovery(settings, design, robot, self._check)

    def rest(self) -> None:
        self._guidance.rest()

    def plan(self, now: Situation, target: Twist) -> Plan:
        robot, check = self._robot, self._check
        plan = self._steer(now, target) if now.heading else self._creep(now, target)
        if plan.state != Action.BRAKE and check.passes(now, plan.move):
            self.recovery.succeed()
            return plan
        if not check.clear(now, 0j, 0.0):
            return self.recovery.plan(now, target)
        spent = now.reserve and now.reserve.room(check.stop(now)) <= 0
        cause = Cause.RESERVE if spent else Cause.STOP_WOULD_LEAVE
        reason = plan.reason if plan.state == Action.BRAKE else Reason(cause)
        turning = Move(robot.brake(now.velocity, now.span), plan.move.yaw_rate)
        if turning.yaw_rate and check.passes(now, turning):
            return Plan(turning, Action.BRAKE, reason)
        return Plan(Move(turning.accel, 0.0), Action.BRAKE, reason)

    def _steer(self, now: Situation, target: Twist) -> Plan:
        robot, (edges, discs) = self._robot, self._edges.find(now)
        guided = self._guidance.guide(now, target, edges, discs)
        if now.reserve and (room := now.reserve.room(self._check.stop(now))) < FAR:
            inward = now.reserve.inward * now.heading.conjugate()
            edge = Edge(
                room, inward or -unit(now.velocity or target.linear), 1.0, 0j, Cause.RESERVE
            )
            bent = now.reserve.guide(guided, now.heading, edge.approach, steered=robot.steered)
            guided = guided if bent is guided else robot.allowed(bent, abs(guided.linear))
            edges.append(edge)
        move: Move | None = robot.toward(guided, now.velocity, now.span)
        brake = 0.95 * robot.brake(now.velocity, now.span)
        conditions = [self._condition(now, edge, brake) for edge in edges]
        if move and any(condition.at(move) < condition.bound for condition in conditions):
            move = robot.nearest(move, conditions, now.velocity, now.span)
        elif move and guided is target:
            return Plan(move, Action.PASS)
        if move is None:
            return Plan(Move(brake, 0.0), Action.BRAKE, Reason(Cause.QP_UNSOLVED))
        nearest = min(edges, key=lambda edge: edge.room, default=None)
        return Plan(move, Action.LIMIT, Reason(nearest.cause if nearest else Cause.BOUNDARY))

    def _creep(self, now: Situation, target: Twist) -> Plan:
        """With the yaw unknown: no faster than is safe whichever way the robot points."""
        room = min((edge.room for edge in self._edges.find(now)[0]), default=FAR) + STANDOFF
        speed = min(max(room, 0.0), math.sqrt(max(room, 0.0) * self._check.deceleration / 2))
        if now.reckoning:
            speed = min(speed, _FINDING_YAW)
        slow = Twist(clip(target.linear, speed), target.angular)
        move = self._robot.toward(slow, now.velocity, now.span)
        return (
            Plan(move, Action.PASS)
            if slow == target
            else Plan(move, Action.LIMIT, Reason(Cause.YAW_UNKNOWN))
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
