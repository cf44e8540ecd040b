"""`icbf/lock`: an input that holds the robot for as long as its last message was true."""

from collections.abc import Callable

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool

from icbf_ros.nodes.base import SiteNode


class Lock:
    """Best effort hears every publisher, but may lose a lock that is sent once, and misses one that
    was latched before we started. So each kind of reliable publisher gets a subscription to match.
    """

    def __init__(self, node: SiteNode, changed: Callable[[], None]) -> None:
        self.on = False
        self._node, self._changed = node, changed
        self._matched = set[DurabilityPolicy]()
        node.listen(Bool, "icbf/lock", self._take, depth=10)

    def match_publishers(self) -> None:
        for publisher in self._node.publishers_on("icbf/lock"):
            offered = publisher.qos_profile
            reliable = offered.reliability == ReliabilityPolicy.RELIABLE
            if reliable and offered.durability not in self._matched:
                self._matched.add(offered.durability)
                profile = QoSProfile(depth=1, durability=offered.durability)
                self._node.subscribe(Bool, "icbf/lock", self._take, profile)

    def _take(self, message: Bool) -> None:
        if message.data != self.on:
            self.on = message.data
            self._changed()
