"""What a robot may still do when the barrier cannot guide it: turn, and go back the way it came.

Both are opt-in, by `barrier.retreat_distance` or a `sensor.field_of_view`, and neither ever moves a
robot that was not told to move.
"""

from collections.abc import Callable

from icbf_ros.estimation.estimate import Estimate
from icbf_ros.plane import Twist
from icbf_ros.safety.recovery import TURN_RATE
from icbf_ros.safety.retreat import Depth, Retreat
from icbf_ros.safety.robot import Move, RobotModel
from icbf_ros.safety.situation import Plan, Situation
from icbf_ros.sensing.information import Forecast
from icbf_ros.settings import Settings
from icbf_ros.states import Action, Cause, Reason

_NO_FIX = (Cause.NO_ESTIMATE, Cause.UNHEARD, Cause.REJECTED, Cause.AMBIGUOUS, Cause.LOST)


class WithoutFix:
    def __init__(
        self, settings: Settings, robot: RobotModel, forecast: Forecast, depth: Depth
    ) -> None:
        barrier, self._depth = settings.barrier, depth
        self._robot, self._speed, self.retreat = robot, barrier.recover_speed, Retreat(settings)
        own_pose = barrier.mode == "localize" and not barrier.pose_topic
        self._camera = forecast.directional and own_pose
        self._turns = self._camera or barrier.retreat_distance > 0
        self.threshold = barrier.threshold

    def review(
        self,
        plan: Plan,
        estimate: Estimate,
        now: Situation,
        target: Twist,
        safe: Callable[[complex], bool],
    ) -> Plan:
        """The lift's plan, unless a camera's estimate is too vague or the robot is stranded."""
        if plan.state is Action.STOP:
            return plan
        if self._camera and target.linear and estimate.covariance.largest > 2 / self.threshold:
            brake = Move(self._robot.brake(now.velocity, now.span), 0.0)
            plan = Plan(brake, Action.BRAKE, Reason(Cause.TOO_VAGUE))
            return self._way_out(plan, estimate, target, now.velocity, now.span)
        if plan.state in (Action.PASS, Action.LIMIT):
            if target.linear:
                self.retreat.resume()
            return plan
        if plan.stranded:
            # A path that was never in the set, as that of a recovery, leads nowhere.
            hopeful = any(map(safe, list(self.retreat.path)[::5]))
            known = estimate if hopeful or not self._turns else None
            return self._way_out(plan, known, target, now.velocity, now.span)
        return plan

    def instead_of(
        self, stop: Plan, estimate: Estimate | None, target: Twist, velocity: complex, span: float
    ) -> Plan:
        """In place of a stop for a fault, if that fault is only the lack of a fix."""
        if stop.reason.cause not in _NO_FIX:
            return stop
        if self._camera:
            stop = stop._replace(reason=stop.reason.plus("; turn until markers are seen"))
        return self._way_out(stop, estimate, target, velocity, span)

    def _way_out(
        self, plan: Plan, estimate: Estimate | None, target: Twist, velocity: complex, span: float
    ) -> Plan:
        robot, cause = self._robot, plan.reason.cause
        hindrance = self.retreat.hindrance(estimate) if estimate else ""
        slow = abs(velocity) <= self._speed + 1e-9  # or a stop that is under way would be bent
        top = robot.limits.max_yaw_rate if self._camera else TURN_RATE
        if estimate and not hindrance and target.linear and slow:
            back = self.retreat.lead(estimate, target, self._depth)
            if back:
                back = robot.allowed(
                    Twist(back.linear, max(-top, min(back.angular, top))), self._speed
                )
                reason = Reason(cause, "; going back along its own path")
                return Plan(robot.toward(back, velocity, span), Action.RECOVER, reason)
        if self._turns and target.angular and slow:
            move = Move(robot.brake(velocity, span), max(-top, min(target.angular, top)))
            return Plan(move, Action.RECOVER, Reason(cause, f"; turning only{hindrance}"))
        return plan._replace(reason=plan.reason.plus(hindrance))
