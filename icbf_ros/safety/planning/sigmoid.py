"""The paper's controller: the sigmoid lift, with the softplus closed form or a QP.

It knows nothing of uncertainty or of braking distance. Where its formulas break down (at the peak
of h, at a singular spot) this one brakes instead.
"""

from collections.abc import Iterator

from icbf_ros.barriers.design import Design
from icbf_ros.barriers.lifts import sigmoid_lift, softplus
from icbf_ros.barriers.planar import gradient, planar_barriers, rates
from icbf_ros.plane import Twist, dot
from icbf_ros.safety.checks.backup import BackupCheck
from icbf_ros.safety.planning.program import Condition, MoveProgram
from icbf_ros.safety.planning.proposal import Proposal
from icbf_ros.safety.robot import HARDEST, Move, RobotModel
from icbf_ros.safety.situation import Situation
from icbf_ros.settings import Settings
from icbf_ros.states import Action, Cause, Reason

_REENTRY = 0.1  # h / lambda_s up to which a recovery goes on; at h = 0 the lift has no authority
_FORESIGHT = 0.15  # s; a singular spot this near in time is braked for
_NEGLIGIBLE = 1e-6  # m/s^2; the softplus is never exactly zero


class SigmoidLift:
    def __init__(self, settings: Settings, design: Design, robot: RobotModel) -> None:
        self._lever, self._design, self._robot = settings.sensor.lever, design, robot
        self._check = BackupCheck(settings, design, robot)
        self._program = MoveProgram(robot)
        self._recovering = False

    def propose(self, now: Situation, target: Twist) -> Iterator[Proposal]:
        """Nothing outside the set, which leaves the robot to the kernel's recovery."""
        if proposal := self._best(now, target):
            yield proposal

    def _best(self, now: Situation, target: Twist) -> Proposal | None:
        design, robot = self._design, self._robot
        if not now.heading:
            return self._brake(now, Reason(Cause.YAW_UNKNOWN, ", and the sigmoid lift needs it"))
        mean, skew = now.information.jets(now.position)
        _, barriers = planar_barriers(mean, skew, design)
        if now.region:  # a shadow gives the eigenvalues no slope, so the distance to it stands in
            distance, inward = now.region.distance(now.position)
            shadow = [design.threshold * v for v in (distance, inward.real, inward.imag, 0, 0, 0)]
            if (inward or distance < 0) and shadow[0] < barriers[0][0]:
                barriers[0] = tuple(shadow)
        least = _REENTRY * design.threshold if self._recovering else 0.0
        self._recovering = barriers[0][0] <= least
        if self._recovering:
            return None
        velocity = (now.velocity + 1j * target.angular * self._lever) * now.heading
        wanted = robot.toward(target, now.velocity, now.span)
        for centre, _, _ in self._check.spots(now, _FORESIGHT * abs(velocity)):
            away = now.position - centre
            closing = max(-dot(away, velocity), -dot(away, target.linear * now.heading))
            if closing > 0:
                return self._brake(now, Reason(Cause.SINGULAR))

        conditions = []
        for barrier, alpha in zip(barriers, (design.alpha, design.alpha_gap), strict=False):
            if barrier[0] > 0:  # below zero the lift pushes the wrong way; a gap is just let go
                lifted = sigmoid_lift(barrier[0], *rates(barrier, velocity), design.delta)
                row = lifted.gain * gradient(barrier) * now.heading.conjugate()
                conditions.append(
                    Condition(row, dot(row, 1j * now.velocity), -lifted.offset(alpha))
                )
        move = self._smooth(now, wanted, conditions[0]) if design.analytic else None
        if move is None and all(c.at(wanted) >= c.bound for c in conditions):
            move = wanted
        move = move or self._program.nearest(wanted, conditions, now.velocity, now.span)
        if move is None or abs(move.accel - wanted.accel) > HARDEST:
            return self._brake(now, Reason(Cause.INFEASIBLE))
        if abs(move.accel - wanted.accel) + abs(move.yaw_rate - wanted.yaw_rate) < _NEGLIGIBLE:
            return Proposal(wanted, Action.PASS)
        return Proposal(move, Action.LIMIT, Reason(Cause.BOUNDARY))

    def rest(self) -> None:
        self._recovering = False

    def _smooth(self, now: Situation, wanted: Move, condition: Condition) -> Move | None:
        """u_d + softplus(psi) L_g / |L_g|^2; None where L_g vanishes or the limits forbid it."""
        push = softplus(condition.at(wanted) - condition.bound, self._design.c)
        size = abs(condition.accel)
        if push >= HARDEST * size:
            return None
        accel = wanted.accel + push / size * (condition.accel / size)
        if not self._robot.steered and abs(accel) <= self._robot.max_accel:
            return Move(accel, wanted.yaw_rate)
        if push < _NEGLIGIBLE * size:
            return wanted
        tightened = condition._replace(bound=condition.at(wanted) + push)
        return self._program.nearest(wanted, [tightened], now.velocity, now.span)

    def _brake(self, now: Situation, reason: Reason) -> Proposal:
        return Proposal(Move(self._robot.brake(now.velocity, now.span), 0.0), Action.BRAKE, reason)
