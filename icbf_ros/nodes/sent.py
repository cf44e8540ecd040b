"""`icbf/sent`: the filter's commands in batches, for the diagnosis in the estimator.

A second listener on `cmd_vel` would delay every command, and wake the estimator for each.
"""

import math
from typing import Any

from std_msgs.msg import Float64MultiArray

from icbf_ros.nodes.base import SiteNode
from icbf_ros.plane import Twist

TOPIC = "icbf/sent"
_MOVING, _PARKED = 0.25, 1.0  # s between batches


class SentCommands:
    def __init__(self, node: SiteNode) -> None:
        self._out = node.speak(Float64MultiArray, TOPIC)
        self._values: list[float] = []
        self._moved = -math.inf

    def note(self, time: float, twist: Twist) -> None:
        self._values += (time, twist.linear.real, twist.linear.imag, twist.angular)
        if any(twist):
            self._moved = time
        if abs(time - self._values[0]) > (_MOVING if abs(time - self._moved) < 2.0 else _PARKED):
            self._out.publish(Float64MultiArray(data=self._values))
            self._values = []


def decode(message: Any) -> list[tuple[float, Twist]]:
    """Each command with its time. What is not finite is left out."""
    rows = zip(*[iter(message.data)] * 4, strict=False)
    return [(t, Twist(complex(x, y), w)) for t, x, y, w in rows if abs(t + x + y + w) < 1e12]
