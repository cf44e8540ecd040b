"""`icbf/lock`: an input that holds the robot for as long as its last message was true."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from std_msgs.msg import Bool

from icbf_ros.nodes.base import SiteNode
from icbf_ros.states import NO_REASON, Cause, Reason

_TOPIC = "icbf/lock"
_QUEUE = 10
_DATES_MESSAGES = hasattr(Subscription, "CallbackType")  # Humble's rclpy does not


class Lock:
    """Best effort hears every publisher, but may lose a lock that is sent once, and misses one that
    was latched before we started. So each kind of reliable publisher gets a subscription to match.

    At first the robot is held for `lock_wait`. Silence proves nothing sooner: Fast DDS often finds
    a running process only at its next announcement, up to 3 s on, and finds each one separately.
    """

    def __init__(self, node: SiteNode, changed: Callable[[], None]) -> None:
        self._node, self._changed = node, changed
        self._matched = set[DurabilityPolicy]()
        self._on = False
        self._known_from = time.monotonic() + node.settings.lock_wait
        self._started_ns, self._locked_ns = time.time_ns(), 0
        self._callback: Callable[..., None] = self._take_dated if _DATES_MESSAGES else self._take
        self.halt = self._reason()
        node.listen(Bool, _TOPIC, self._callback, depth=_QUEUE)

    def beat(self) -> None:
        for publisher in self._node.publishers_on(_TOPIC):
            offered = publisher.qos_profile
            reliable = offered.reliability == ReliabilityPolicy.RELIABLE
            if reliable and offered.durability not in self._matched:
                self._matched.add(offered.durability)
                profile = QoSProfile(depth=_QUEUE, durability=offered.durability)
                self._node.subscribe(Bool, _TOPIC, self._callback, profile)
        self._update()

    def _take_dated(self, message: Bool, info: Mapping[str, Any]) -> None:
        """What was latched before we started comes in any order, so an old false frees nothing."""
        sent = info["source_timestamp"]
        if message.data:
            self._locked_ns = max(self._locked_ns, sent)
        elif 0 < sent < min(self._locked_ns, self._started_ns):
            return
        self._take(message)

    def _take(self, message: Bool) -> None:
        self._on = message.data
        self._update()

    def _update(self) -> None:
        before, self.halt = self.halt, self._reason()
        if self.halt != before:
            self._changed()

    def _reason(self) -> Reason:
        if self._on:
            return Reason(Cause.LOCKED)
        return Reason(Cause.LOCK_UNKNOWN) if time.monotonic() < self._known_from else NO_REASON
