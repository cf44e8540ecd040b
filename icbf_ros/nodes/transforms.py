"""Publishing to TF without tf2_ros, which the wheels lack."""

import cmath
import math
from typing import Any

from icbf_ros.drivers.geometry import pose_of, twist_of
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.nodes import messages
from icbf_ros.nodes.base import SiteNode

_VALID_FOR = 0.1  # s; map -> odom changes slowly, so it is dated ahead for look-ups of "now"
_GRACE = 1.5  # s for an odometry source to be discovered


class Broadcaster:
    def __init__(self, node: SiteNode) -> None:
        self._node, self._out = node, None
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            node.warn_once("tf2_msgs is not installed, so no transform is published")
        else:
            self._type, self._out = TFMessage, node.speak(TFMessage, "/tf")

    def send(self, time: float, parent: str, child: str, position: complex, yaw: float) -> None:
        if self._out is not None:
            transform = messages.transform(messages.header(time, parent), child, position, yaw)
            self._out.publish(self._type(transforms=[transform]))


class MapTransform(Broadcaster):
    """REP 105: map -> odom, and map -> base only for a robot that has no odometry source."""

    def __init__(self, node: SiteNode) -> None:
        super().__init__(node)
        self._odometry: tuple[float, Any] | None = None
        self._first = math.inf

    def note_odometry(self, time: float, message: Any) -> None:
        self._odometry = time, message

    def publish(self, estimate: Estimate) -> None:
        node, now = self._node, estimate.time
        self._first = min(self._first, now)
        if self._out is None:
            return
        if self._odometry is None:
            if now - self._first > _GRACE and not node.count_publishers(
                node.resolve_topic_name("odom")
            ):
                yaw = 0.0 if math.isnan(estimate.yaw) else estimate.yaw
                self.send(now, node.map_frame, node.base_frame, estimate.position, yaw)
            return
        time, message = self._odometry
        (position, yaw), twist = pose_of(message.pose.pose), twist_of(message.twist.twist)
        age = now - time
        if abs(age) > node.settings.odometry.timeout or not cmath.isfinite(
            position + yaw + sum(twist)
        ):
            return
        position += twist.linear * cmath.rect(age, yaw + twist.angular * age / 2)
        turn = 0.0 if math.isnan(estimate.yaw) else estimate.yaw - yaw - twist.angular * age
        shift = estimate.position - position * cmath.rect(1, turn)
        self.send(
            now + _VALID_FOR,
            node.map_frame,
            message.header.frame_id or node.odom_frame,
            shift,
            turn,
        )
