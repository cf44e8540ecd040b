"""The report that the robot is blocked, and the cancelling of Nav2's goal."""

import math
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus

from icbf_ros.nodes import messages
from icbf_ros.nodes.base import SiteNode
from icbf_ros.nodes.cancelling import Canceller
from icbf_ros.safety.blockage import Blockage

_STILL_REFUSED = 0.5  # s; or the goal that is cancelled might be a new one, which leads away


class BlockedReport:
    def __init__(self, node: SiteNode) -> None:
        self._node, self.blockage = node, Blockage()
        self._canceller = Canceller(node)
        self._cancelled = -math.inf  # the time of the report for which a goal last was

    def beat(self) -> None:
        blockage, blocked = self.blockage, self.blockage.last
        if not (blocked and blockage.lasting and blockage.refusing_for >= _STILL_REFUSED):
            return
        self._node.warn("blocked", str(blocked))
        if self._canceller.is_due(blocked.seconds):
            self._canceller.cancel(str(blocked), partial(self._on_cancelled, blocked.time))
            blockage.end()

    def _on_cancelled(self, time: float) -> None:
        self._cancelled = time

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
