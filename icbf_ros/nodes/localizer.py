"""The user's own localizer, which the estimator checks against the scans, and may correct."""

import cmath
import math
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import DurabilityPolicy

from icbf_ros.drivers.frames import FrameTree
from icbf_ros.drivers.geometry import yaw_of
from icbf_ros.drivers.stamps import stamp_of, trusted_time
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.estimator import Estimator
from icbf_ros.nodes import messages
from icbf_ros.nodes.base import SiteNode
from icbf_ros.nodes.outside_pose import OutsidePose

_MISLED_FOR, _CORRECTION_PERIOD = 1.0, 3.0  # s


class Localizer:
    """On `barrier.pose_topic`. If that is `/tf`, its pose is map -> odom -> base."""

    def __init__(self, node: SiteNode, estimator: Estimator, tree: FrameTree) -> None:
        self._node, self._estimator, self._tree = node, estimator, tree
        self._topic = node.settings.barrier.pose_topic
        self.in_tf = self._topic.lstrip("/") == "tf"
        self._link: Any = None  # its last transform from the map
        self._outside, self._latched = OutsidePose(node.settings), False
        self._message: Any = None  # its last on a topic
        self._due = math.inf  # when to correct it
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

    def beat(self, estimate: Estimate) -> None:
        if self._link:
            self._follow_link(self._link)
        elif not self.in_tf:
            self._hear_latched()
        follower = self._estimator.follower
        if self._message and follower and follower.pose is None:  # the estimator has been reset
            self._on_pose(self._message)
        self._correct(estimate)

    def is_meant(self, initial_pose: Any) -> bool:
        """Whether an `initialpose` is for it alone: it is ours, or the scans know better."""
        lidar = self._estimator.lidar
        return initial_pose.header.stamp == self._corrected or bool(lidar and lidar.holds)

    @property
    def _lineage(self) -> list[str]:
        return [self._node.odom_frame, *self._tree.lineage(self._node.base_frame)]

    def _follow_link(self, link: Any) -> None:
        node, now = self._node, self._node.now()
        placed = self._tree.place(node.base_frame, link.child_frame_id.lstrip("/"))
        if placed is None:
            return
        if math.isfinite(placed.stamp):
            time = trusted_time(placed.stamp, now) - node.settings.odometry.latency
        else:
            time = trusted_time(stamp_of(link), now)
        (position, yaw), shift = placed.planar, link.transform.translation
        turn = yaw_of(link.transform.rotation)
        if math.isfinite(turn):
            position = complex(shift.x, shift.y) + position * cmath.rect(1, turn)
            self._estimator.add_outside_pose(time, position, yaw + turn)

    def _hear_latched(self) -> None:
        """AMCL sends no pose while the robot stands, but keeps its last for those that ask."""
        if self._latched or self._message:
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
        self._message, time = message, trusted_time(pose.time, self._node.now())
        self._estimator.add_outside_pose(time, pose.position, pose.yaw)

    def _correct(self, estimate: Estimate) -> None:
        lidar = self._estimator.lidar
        if not (self._initial_out and self._estimator.misled and lidar and lidar.holds):
            self._due = math.inf
            return
        if self._due == math.inf:
            self._due = estimate.time + _MISLED_FOR
        elif estimate.time >= self._due:
            head = messages.header(estimate.time, self._node.map_frame)
            self._due, self._corrected = estimate.time + _CORRECTION_PERIOD, head.stamp
            self._initial_out.publish(
                messages.pose(
                    head, estimate.position, estimate.yaw, estimate.covariance, estimate.yaw_std
                )
            )
            self._node.warn("correction", "sent the localizer our pose as initialpose")
