"""What a robot may still do when no barrier can guide it: turn, and go back the way it came.

A site asks for that by `barrier.max_error`, `barrier.retreat_distance` or a `sensor.field_of_view`.
Each is a limit on how vague the estimate may be, and none moves a robot that was not told to move.
"""

import cmath
import math
from collections.abc import Callable

from icbf_ros.estimation.estimate import KNOWN_YAW, Estimate
from icbf_ros.plane import Twist, dot, unit
from icbf_ros.safety.budget.prediction import SIGMAS
from icbf_ros.safety.checks.slow import TURN_RATE
from icbf_ros.safety.history import Depth, Trail
from icbf_ros.safety.robot import Move, RobotModel
from icbf_ros.safety.situation import Plan, Situation
from icbf_ros.sensing.information import Forecast
from icbf_ros.settings import Settings
from icbf_ros.states import NO_REASON, Action, Cause, Reason

_LEADS_BACK = 0.35  # the least cosine between the command and the way back
_VAGUEST = 0.5  # m, or twice the threshold if that is more
_STEERING = 2.0  # 1/s


class WithoutFix:
    def __init__(
        self, settings: Settings, robot: RobotModel, forecast: Forecast, trail: Trail, depth: Depth
    ) -> None:
        barrier = self._barrier = settings.barrier
        self._robot, self._forecast, self._trail, self._depth = robot, forecast, trail, depth
        self._speed = barrier.recover_speed
        own_pose = barrier.mode == "localize" and not settings.outside_pose
        self._own_pose, self._words = own_pose, forecast.words
        self._budget = barrier.max_error if settings.has_budget else None

    @property
    def _directional(self) -> bool:
        return self._forecast.directional and self._own_pose

    @property
    def _turns(self) -> bool:
        return self._directional or self._barrier.retreat_distance > 0 or bool(self._budget)

    def review(
        self,
        plan: Plan,
        estimate: Estimate,
        now: Situation,
        target: Twist,
        safe: Callable[[complex], bool],
    ) -> Plan:
        """The lift's plan, unless the estimate is too vague to drive or the robot is stranded."""
        if plan.state is Action.STOP:
            return plan
        if now.reserve and plan.reason.cause is Cause.RESERVE:
            beyond = "; even the best way to a fix may exceed it" if now.reserve.metres < 0 else ""
            advice = self._words.look if self._directional else beyond
            plan = plan._replace(reason=plan.reason.plus(advice))
        if target.linear and (reason := self._too_vague(estimate, now)):
            brake = Move(self._robot.brake(now.velocity, now.span), 0.0)
            plan = Plan(brake, Action.STOP if now.reserve else Action.BRAKE, reason)
            return self._way_out(plan, estimate, target, now.velocity, now.span)
        if plan.state in (Action.PASS, Action.LIMIT):
            if target.linear:
                self._trail.resume()
            return plan
        if plan.stranded:
            # A path that was never in the set, as that of a recovery, leads nowhere.
            hopeful = any(map(safe, list(self._trail.path)[::-5]))
            known = estimate if hopeful or not self._turns else None
            return self._way_out(plan, known, target, now.velocity, now.span)
        return plan

    def instead_of(
        self, stop: Plan, estimate: Estimate | None, target: Twist, velocity: complex, span: float
    ) -> Plan:
        """In place of a stop for a fault, if that fault is only the lack of a fix."""
        unheard, rejected, lost, _ = self._words
        if stop.reason.cause not in (Cause.NO_ESTIMATE, Cause.AMBIGUOUS, unheard, rejected, lost):
            return stop
        if self._directional:
            stop = stop._replace(reason=stop.reason.plus(self._words.look))
        return self._way_out(stop, estimate, target, velocity, span)

    def _too_vague(self, estimate: Estimate, now: Situation) -> Reason:
        """Without a budget, only a camera drives blind, and the threshold is its limit."""
        if not now.reserve:
            vague = (
                self._directional and estimate.covariance.largest > self._barrier.threshold_std**2
            )
            return Reason(Cause.TOO_VAGUE) if vague else NO_REASON
        if not now.reserve.overdrawn:
            return NO_REASON
        reason = Reason(Cause.OVER_BUDGET if len(now.reserve.way) else Cause.NO_WAY)
        if self._directional and not self._forecast.silent:
            return reason.plus(self._words.look)
        heard = estimate.audible or estimate.sector
        return reason if heard else reason.plus(f"; {self._words.unheard}")

    def _way_out(
        self, plan: Plan, estimate: Estimate | None, target: Twist, velocity: complex, span: float
    ) -> Plan:
        robot, cause = self._robot, plan.reason.cause
        hindrance = self._hindrance(estimate) if estimate else ""
        slow = abs(velocity) <= self._speed + 1e-9  # or a stop that is under way would be bent
        top = robot.limits.max_yaw_rate if self._directional else TURN_RATE
        may_go = estimate and not hindrance and target.linear and slow
        if estimate and may_go and (back := self._lead_back(estimate, target)):
            back = robot.allowed(Twist(back.linear, max(-top, min(back.angular, top))), self._speed)
            reason = Reason(cause, "; going back along its own path")
            return Plan(robot.toward(back, velocity, span), Action.RECOVER, reason)
        if self._turns and target.angular and slow:
            move = Move(robot.brake(velocity, span), max(-top, min(target.angular, top)))
            return Plan(move, Action.RECOVER, Reason(cause, f"; turning only{hindrance}"))
        return plan._replace(reason=plan.reason.plus(hindrance))

    def _hindrance(self, estimate: Estimate) -> str:
        """Why it may not go back at all, as the end of a sentence; empty if it may."""
        allowed, sigma = self._barrier.retreat_distance, math.sqrt(estimate.covariance.largest)
        vaguest = max(_VAGUEST, 2 * self._barrier.threshold_std)
        if self._budget and estimate.drift and SIGMAS * sigma <= self._budget:
            allowed, vaguest = math.inf, math.inf
        if not allowed and self._budget and estimate.drift:
            return "; give an initial pose"
        if not allowed:
            return "; barrier.retreat_distance would let it go back" if estimate.reckoning else ""
        if sigma > vaguest or not (estimate.reckoning and estimate.yaw_std <= KNOWN_YAW):
            return "; its dead reckoning is too poor to go back by"
        if self._trail.gone >= allowed or len(self._trail.path) < 2:
            return "; there is no more path to go back along"
        return ""

    def _lead_back(self, estimate: Estimate, target: Twist) -> Twist | None:
        """A slow command along the path, if `target` leads that way."""
        heading, speed = cmath.rect(1, estimate.yaw), min(abs(target.linear), self._speed)
        for index, way in self._trail.directions(estimate.position, self._depth):
            if dot(way, unit(target.linear) * heading) > _LEADS_BACK:
                self._trail.go_back_from(index)
                break
        else:
            return None
        if not self._robot.steered:
            return Twist(way / heading * speed, target.angular)
        forward = math.copysign(1.0, target.linear.real)
        angle = cmath.phase(way / heading * forward)
        return Twist(
            complex(forward * speed * math.cos(angle)), _STEERING * angle * speed / self._speed
        )
