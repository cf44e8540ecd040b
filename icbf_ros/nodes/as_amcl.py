"""What Nav2's `BasicNavigator` waits for from AMCL, so that its scripts run unchanged.

It sends the initial pose again and again until an `amcl_pose` comes, so none is sent before the
estimate is sure.
"""

import math
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState

from icbf_ros.estimation.estimate import Estimate
from icbf_ros.nodes import messages
from icbf_ros.nodes.base import SiteNode

_PERIOD = 0.5  # s


class AmclInterface:
    def __init__(self, node: SiteNode) -> None:
        self._node, self._sent = node, -math.inf
        self._out = node.speak(PoseWithCovarianceStamped, "amcl_pose", latched=True)
        node.create_service(GetState, "amcl/get_state", self._on_get_state)

    def note(self, estimate: Estimate) -> None:
        if estimate.state.sure and abs(estimate.time - self._sent) >= _PERIOD:
            self._sent, head = estimate.time, messages.header(estimate.time, self._node.map_frame)
            pose = estimate.position, estimate.yaw, estimate.covariance, estimate.yaw_std
            self._out.publish(messages.pose(head, *pose))

    def _on_get_state(self, request: Any, response: Any) -> Any:
        if self._node.active:
            response.current_state = State(id=State.PRIMARY_STATE_ACTIVE, label="active")
        else:
            response.current_state = State(id=State.PRIMARY_STATE_INACTIVE, label="inactive")
        return response
