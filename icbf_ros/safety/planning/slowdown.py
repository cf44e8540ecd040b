"""Going slowly while the way ahead rests on sources that have come into sight, and may be dead.

A sound source is heard within its period, so this costs little. A dead one is missed only after a
timeout, in which a robot at full speed would have driven too far to stop inside the set.
"""

from collections.abc import Callable

from icbf_ros.barriers.design import Design
from icbf_ros.plane import Twist, clip
from icbf_ros.safety.robot import RobotModel
from icbf_ros.safety.situation import Plan, Situation
from icbf_ros.sensing.information import Forecast
from icbf_ros.settings import Settings
from icbf_ros.states import Action, Cause, Reason


class Slowdown:
    def __init__(
        self, settings: Settings, design: Design, robot: RobotModel, forecast: Forecast
    ) -> None:
        self._speed = settings.barrier.recover_speed
        self._design, self._robot, self._forecast = design, robot, forecast
        self._delay = forecast.patience + settings.robot.reaction_time

    def plan(self, lift: Callable[[Situation, Twist], Plan], now: Situation, target: Twist) -> Plan:
        """The lift's plan for the target, or for a slower one."""
        at_risk = self._forecast.awaiting and abs(target.linear) > self._speed
        if not at_risk or self._safe_without_them(now, target):
            return lift(now, target)
        # A double integrator tracks a velocity only gently, but brakes for a zero.
        brakes = self._robot.accelerated and abs(now.velocity) > 1.5 * self._speed
        plan = lift(now, Twist(clip(target.linear, 0.0 if brakes else self._speed), target.angular))
        if plan.state in (Action.PASS, Action.LIMIT):
            return Plan(plan.move, Action.LIMIT, Reason(Cause.AWAITED))
        return plan

    def _safe_without_them(self, now: Situation, target: Twist) -> bool:
        """Whether it could drive on until the awaited are missed, and still stop in the set."""
        time = self._delay + abs(target.linear) / (2 * self._robot.max_accel)
        way = target.linear * now.heading * time
        points = (now.position + share * way for share in (0.0, 0.5, 1.0))
        hessians = map(self._forecast.confirmed, points)
        return all(self._design.margin(hessian.smallest) > 0 for hessian in hessians)
