"""The braking lift, the default: a barrier on where the robot would stop if it braked now.

That point moves with the acceleration, so it has relative degree one, and braking holds it still,
so the QP is always feasible. The QP keeps it a little further in than the braking check demands:
the QP does the steering, smoothly, and the check has the last word.
"""

import math
from typing import NamedTuple

from icbf_ros.estimation.beacons import dot
from icbf_ros.estimation.hessian import hessian_jets
from icbf_ros.estimation.odometry import Twist
from icbf_ros.safety.design import Design
from icbf_ros.safety.planar import gradient, planar_barriers
from icbf_ros.safety.recovery import Recovery
from icbf_ros.safety.robot import Condition, Move, RobotModel, clip
from icbf_ros.safety.situation import Plan, Situation
from icbf_ros.safety.stopping import SIGMAS, SLACK, StoppingCheck, nearest_fraction
from icbf_ros.settings import Settings

ACCEL_CAP = 10.0  # m/s^2; a stop is planned at a finite deceleration even for a robot with no limit
_STANDOFF_SIGMAS, _STANDOFF = 1.0, 0.04  # beyond the check's widening
_DEADBAND = 0.03  # m past the standoff before the robot is eased back, so that noise moves nothing
_EASE_BACK = 0.1  # m/s at most
_STEERING_ARM = 0.5  # m ahead of a differential drive: the point that slides along the boundary
_FULL_STEERING = 0.3  # m/s of nominal speed
_FAR = 10.0  # m


class _Edge(NamedTuple):
    """The nearest piece of boundary, seen from one point of the stop."""

    room: float  # m left before the standoff
    inward: complex  # a unit vector, in the body frame
    fraction: float  # of the stop
    name: str

    @property
    def approach(self) -> float:
        """The class-K function: how fast the point may close in, in m/s."""
        room = max(self.room, 0.0)
        return 1.5 * room + 8 * room * room


class BrakingLift:
    def __init__(self, settings: Settings, design: Design, robot: RobotModel) -> None:
        self._sensor, self._design, self._robot = settings.sensor, design, robot
        self._check = StoppingCheck(settings, design, robot)
        self._recovery = Recovery(settings, design, robot, self._check)

    def plan(self, now: Situation, target: Twist) -> Plan:
        robot, check = self._robot, self._check
        plan = self._steer(now, target) if now.heading else self._creep(now, target)
        if plan.state != "brake" and check.passes(now, plan.move):
            return plan
        if not check.clear(now, 0j, 0.0):
            return self._recovery.plan(now, target)
        reason = plan.reason if plan.state == "brake" else "a later stop could leave the safe set"
        turning = Move(robot.brake(now.velocity, now.span), plan.move.yaw_rate)
        if turning.yaw_rate and check.passes(now, turning):
            return Plan(turning, "brake", reason)
        return Plan(Move(turning.accel, 0.0), "brake", reason)

    def _steer(self, now: Situation, target: Twist) -> Plan:
        robot = self._robot
        wanted = robot.toward(target, now.velocity, now.span)
        edges = self._edges(now)
        brake = Move(0.95 * robot.brake(now.velocity, now.span), 0.0)
        conditions = [self._condition(now, edge, brake) for edge in edges]
        broken = [e for e, c in zip(edges, conditions, strict=True) if c.at(wanted) < c.bound]
        if not broken:
            return Plan(wanted, "pass", "")
        edge = min(broken, key=lambda edge: edge.room)
        move: Move | None = robot.toward(self._along(edge, target), now.velocity, now.span)
        if move and any(condition.at(move) < condition.bound for condition in conditions):
            move = robot.nearest(move, conditions, now.velocity, now.span)
        if move is None:
            return Plan(brake, "brake", "the QP was not solved")
        return Plan(move, "limit", edge.name)

    def _creep(self, now: Situation, target: Twist) -> Plan:
        """With the yaw unknown: no faster than is safe whichever way the robot points."""
        room = min((edge.room for edge in self._edges(now)), default=_FAR) + _STANDOFF
        speed = min(max(room, 0.0), math.sqrt(max(room, 0.0) * self._check.deceleration / 2))
        slow = Twist(clip(target.linear, speed), target.angular)
        move = self._robot.toward(slow, now.velocity, now.span)
        return Plan(move, "pass", "") if slow == target else Plan(move, "limit", "the yaw is unknown")

    def _edges(self, now: Situation) -> list[_Edge]:
        """A differential drive keeps its sensor's whole circle clear, so that it can always turn."""
        check, lever, speed = self._check, self._sensor.lever, abs(now.velocity)
        start, circle = now.position, 0.0
        if self._robot.steered and now.heading:
            start, circle = start - lever * now.heading, abs(lever)
        travel = now.velocity * now.heading * check.lead_time(speed)
        drift = check.drift(now, speed)

        def edge(distance: float, inward: complex, fraction: float, name: str, std: float) -> _Edge:
            widening = (SIGMAS + _STANDOFF_SIGMAS) * std + SLACK + _STANDOFF + circle
            widening += drift * (fraction if speed > 0.2 else 1.0)
            return _Edge(distance - widening, inward * now.heading.conjugate(), fraction, name)

        edges = []
        for fraction in (1.0, 0.5) if abs(travel) > 0.3 else (1.0,):
            mean, skew = hessian_jets(start + fraction * travel, now.beacons, self._sensor)
            lambda_min, (barrier, *gaps) = planar_barriers(mean, skew, self._design)
            slope = abs(gradient(barrier))
            if slope > 1e-100:
                inward = gradient(barrier) / slope
                std = math.sqrt(max(now.covariance.along(inward), 0.0))
                distance = min(self._root_scale(barrier[0]) * barrier[0] / slope, _FAR)
                edges.append(edge(distance, inward, fraction, "the boundary of the safe set", std))
            # Two eigenvalues that vanish together, far from all beacons, are not a crossing.
            if gaps and fraction == 1.0 and 2 * mean[0] - lambda_min > self._design.threshold / 2:
                gap, slope = gaps[0][0], abs(gradient(gaps[0]))
                if 0 < gap < slope * _FAR:
                    inward = gradient(gaps[0]) / slope * now.heading.conjugate()
                    edges.append(_Edge(gap / slope + 0.1, inward, 1.0, "an eigenvalue crossing"))
        discs, std = [], math.sqrt(now.covariance.largest)
        for centre, radius in check.spots(now.beacons):
            if abs(centre - start) < abs(travel) + circle + radius + 5 * std + 1.0:
                fraction = nearest_fraction(start, travel, centre) if abs(travel) > 0.05 else 1.0
                away = start + fraction * travel - centre + 1e-9j
                discs.append(edge(abs(away) - radius, away / abs(away), fraction, "a beacon", std))
        return edges + sorted(discs, key=lambda disc: disc.room)[:2]

    def _root_scale(self, h: float) -> float:
        """Turns h / |grad h| into the distance that sqrt(lambda) gives.

        That is exact across a valley of lambda, such as the line through a row of beacons, and
        close where lambda fades.
        """
        threshold = self._design.threshold
        root = math.sqrt(max(threshold + self._design.sign * h, 1e-12 * threshold))
        return 2 * root / (root + math.sqrt(threshold))

    def _condition(self, now: Situation, edge: _Edge, brake: Move) -> Condition:
        """inward . d(point)/dt >= -approach, eased where even braking could not meet it."""
        check, velocity = self._check, now.velocity
        speed = abs(velocity)
        forward = velocity / speed if speed else 1.0
        sideways = check.lead_time(edge.fraction * speed)
        lengthways = check.lead_time(2 * speed)
        lever = 0j if self._robot.steered else self._sensor.lever
        condition = Condition(
            sideways * edge.inward + (lengthways - sideways) * dot(edge.inward, forward) * forward,
            dot(edge.inward, 1j * (lever + sideways * velocity)),
            -edge.approach - dot(edge.inward, velocity),
        )
        return condition._replace(bound=min(condition.bound, condition.at(brake) - 1e-4))

    def _along(self, edge: _Edge, target: Twist) -> Twist:
        """The target, without its part into the edge: so the robot slides instead of stalling."""
        inward, speed = edge.inward, abs(target.linear)
        back = min(max(-edge.room - _DEADBAND, 0.0), _EASE_BACK, speed)
        if not self._robot.steered:
            excess = back - edge.approach - dot(inward, target.linear)
            return Twist(clip(target.linear + max(excess, 0.0) * inward, speed), target.angular)
        arm = math.copysign(_STEERING_ARM, target.linear.real)
        excess = back - edge.approach - dot(inward, target.linear + 1j * arm * target.angular)
        side = math.copysign(max(abs(inward.imag), 0.05), inward.imag)  # head-on, pick a side
        turn = target.angular + min(speed / _FULL_STEERING, 1.0) * max(excess, 0.0) * side / arm
        return self._robot.allowed(Twist(target.linear, turn), speed)
