"""Cancelling Nav2's goal from outside."""

import math
from collections.abc import Callable
from typing import Any

from action_msgs.srv import CancelGoal

from icbf_ros.nodes import messages
from icbf_ros.nodes.base import SiteNode

_ACTIONS = ("navigate_to_pose", "navigate_through_poses")


class Canceller:
    """It uses the actions' own services, so that no type of Nav2's is needed."""

    def __init__(self, node: SiteNode) -> None:
        self._node, self._after = node, node.settings.nav2.cancel_after
        self._clients = [
            node.create_client(CancelGoal, f"{action}/_action/cancel_goal")
            for action in (_ACTIONS if self._after < math.inf else ())
        ]

    def is_due(self, seconds: float) -> bool:
        """Whether a goal that has been refused for so long is to be cancelled, and can be."""
        return seconds >= self._after and any(each.service_is_ready() for each in self._clients)

    def cancel(self, reason: str, done: Callable[[], None], given_by: float = 0.0) -> None:
        """All goals, or those given by that time. `done` is called if there was one."""

        def on_answer(future: Any) -> None:
            if (response := future.result()) and response.goals_canceling:
                self._node.get_logger().warning(f"cancelled the navigation goal: {reason}")
                done()

        request = CancelGoal.Request()
        request.goal_info.stamp = messages.stamp(given_by)
        for client in self._clients:
            if client.service_is_ready():
                client.call_async(request).add_done_callback(on_answer)
