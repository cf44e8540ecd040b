"""The report that the robot is blocked, and the cancelling of Nav2's goal."""

import math
from typing import Any

from action_msgs.srv import CancelGoal
from diagnostic_msgs.msg import DiagnosticStatus

from icbf_ros.nodes import messages
from icbf_ros.nodes.base import SiteNode
from icbf_ros.safety.blockage import Blockage

_ACTIONS = ("navigate_to_pose", "navigate_through_poses")
_STILL_REFUSED = 0.5  # s; or the goal that is cancelled might be a new one, which leads away


class BlockedReport:
    def __init__(self, node: SiteNode) -> None:
        self._node, self.blockage = node, Blockage()
        self._after = node.settings.nav2.cancel_after
        self._cancelled = -math.inf  # the time of the report for which a goal last was
        # An action's own service, so that no type of Nav2's is needed.
        self._clients = [
            node.create_client(CancelGoal, f"{action}/_action/cancel_goal")
            for action in (_ACTIONS if self._after < math.inf else ())
        ]

    def beat(self) -> None:
        blockage, blocked = self.blockage, self.blockage.last
        if not (blocked and blockage.lasting and blockage.refusing_for >= _STILL_REFUSED):
            return
        self._node.warn("blocked", str(blocked))
        ready = [client for client in self._clients if client.service_is_ready()]
        if blocked.seconds >= self._after and ready:
            for client in ready:  # a request that names no goal cancels all
                future = client.call_async(CancelGoal.Request())
                future.add_done_callback(lambda done: self._on_answer(done.result(), blocked))
            blockage.end()

    def _on_answer(self, response: Any, blocked: Any) -> None:
        if response and response.goals_canceling:
            self._cancelled = blocked.time
            self._node.get_logger().warning(f"cancelled the navigation goal: {blocked}")

    def status(self) -> Any:
        name, blocked = f"{self._node.get_fully_qualified_name()}: blocked", self.blockage.last
        if blocked is None:
            return messages.status(DiagnosticStatus.OK, name, "no", {})
        ago, cancelled = self._node.now() - blocked.time, self._cancelled == blocked.time
        values = {
            "seconds": blocked.seconds,
            "x": blocked.place.real,
            "y": blocked.place.imag,
            "reason": blocked.reason,
            "seconds_ago": ago,
            "goal_cancelled": str(cancelled).lower(),
        }
        if self.blockage.lasting:
            return messages.status(DiagnosticStatus.WARN, name, str(blocked), values)
        text = f"no; {ago:.0f} s ago it was {blocked}" + "; the goal was cancelled" * cancelled
        return messages.status(DiagnosticStatus.OK, name, text, values)
