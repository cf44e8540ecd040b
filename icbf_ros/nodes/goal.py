"""`goal_node`: the nominal controller, for `sim.waypoints` or RViz's `goal_pose`."""

import cmath
import math
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped

from icbf_ros.drivers.geometry import in_frame, pose_of, stds_of
from icbf_ros.estimation.estimate import KNOWN_YAW
from icbf_ros.nodes import messages
from icbf_ros.nodes.base import SiteNode
from icbf_ros.nodes.outside_pose import PoseReader
from icbf_ros.simulation.goal import GoalController


class GoalNode(SiteNode):
    """It answers each pose with a command, and its schedule starts with the first that is heard."""

    def __init__(self) -> None:
        super().__init__("goal_node")
        self._controller = GoalController(self.settings)
        self._started = math.inf
        self._stamped = self.settings.enable_stamped_cmd_vel
        self._out = self.speak(messages.command_type(self._stamped), "cmd_vel_nominal")
        topic = self.settings.barrier.pose_topic if self.settings.outside_pose else ""
        kind = PoseReader(self.settings).type if topic else PoseWithCovarianceStamped
        self.listen(kind, topic or "icbf/pose", self._on_pose)
        self.create_subscription(PoseStamped, "goal_pose", self._on_goal, 1)

    def _on_goal(self, message: Any) -> None:
        goal = pose_of(message.pose)[0]
        if cmath.isfinite(goal) and in_frame(message, self.map_frame):
            self._controller.set_goal(goal)
        else:
            self.warn("goal", f"goal_pose must be finite and in '{self.map_frame}'; ignored")

    def _on_pose(self, message: Any) -> None:
        if (
            not self.active
            or self._controller.goal(0.0) is None
            or not self._out.get_subscription_count()
        ):
            return
        now = self.now()
        self._started = min(self._started, now)
        position, yaw = pose_of(getattr(message.pose, "pose", message.pose))
        if (
            hasattr(message.pose, "covariance")
            and not stds_of(message.pose.covariance)[1] <= KNOWN_YAW
        ):
            yaw = math.nan
        twist = self._controller.command(now - self._started, position, yaw)
        self._out.publish(messages.command(twist, self._stamped, now, self.base_frame))
