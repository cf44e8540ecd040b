"""The user's own localizer, which the estimator checks against the scans, and may correct."""

from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import DurabilityPolicy

from icbf_ros.drivers.frames import FrameTree
from icbf_ros.drivers.localizer import through_tf
from icbf_ros.events import Event, OutsidePose
from icbf_ros.nodes import messages
from icbf_ros.nodes.base import SiteNode
from icbf_ros.nodes.outside_pose import PoseReader
from icbf_ros.runtime.clock import trusted_time
from icbf_ros.runtime.localization import Localization


class Localizer:
    """On `barrier.pose_topic`. If that is `/tf`, its pose is map -> odom -> base."""

    def __init__(self, node: SiteNode, localization: Localization, tree: FrameTree) -> None:
        self._node, self._localization, self._tree = node, localization, tree
        self._topic = node.settings.barrier.pose_topic
        self.in_tf = self._topic.lstrip("/") == "tf"
        self._link: Any = None  # its last transform from the map
        self._outside, self._latched = PoseReader(node.settings), False
        self._heard = False  # on a topic
        self._corrected: Any = None  # the stamp of the last correction
        self._initial_out = None
        if node.settings.estimator.correct_localizer:
            self._initial_out = node.speak(PoseWithCovarianceStamped, "initialpose")
        if not self.in_tf:
            node.listen(self._outside.type, self._topic, self._on_pose)

    def note_link(self, link: Any) -> None:
        """Of the transforms from the map, only the one that leads to this robot counts."""
        if self.in_tf and link.child_frame_id.lstrip("/") in self._lineage:
            self._link = link

    def beat(self) -> None:
        node = self._node
        if self._link and (pose := through_tf(self._link, self._tree, node.base_frame, node.now())):
            self._localization.take(
                pose._replace(stamp=pose.stamp - node.settings.odometry.latency)
            )
        elif not self.in_tf:
            self._hear_latched()
        if self._initial_out and self._localization.correction_is_due():
            e = self._localization.latest
            head = messages.header(e.time, node.map_frame)
            self._corrected = head.stamp
            self._initial_out.publish(
                messages.pose(head, e.position, e.yaw, e.covariance, e.yaw_std)
            )
            node.warn("correction", "sent the localizer our pose as initialpose")

    def has_sent(self, initial_pose: Any) -> bool:
        return bool(initial_pose.header.stamp == self._corrected)

    @property
    def _lineage(self) -> list[str]:
        return [self._node.odom_frame, *self._tree.lineage(self._node.base_frame)]

    def _hear_latched(self) -> None:
        """AMCL sends no pose while the robot stands, but keeps its last for those that ask."""
        if self._latched or self._heard:
            return
        offers = [peer.qos_profile.durability for peer in self._node.publishers_on(self._topic)]
        if DurabilityPolicy.TRANSIENT_LOCAL in offers:
            self._latched = True
            self._node.listen_latched(self._outside.type, self._topic, self._on_pose, depth=1)

    def _on_pose(self, message: Any) -> None:
        try:
            pose = self._outside.read(message)
        except (ValueError, OverflowError) as error:
            self._node.warn("localizer", f"the pose on {self._topic} is ignored: {error}")
            return
        self._heard, now = True, self._node.now()
        content = OutsidePose(pose.position, pose.yaw)
        self._localization.take(Event(now, trusted_time(pose.time, now), content))
