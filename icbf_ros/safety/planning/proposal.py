"""What planning hands the kernel."""

from typing import NamedTuple

from icbf_ros.safety.robot import Move
from icbf_ros.states import NO_REASON, Action, Reason


class Proposal(NamedTuple):
    """A move, and what to report if the kernel allows it."""

    move: Move
    action: Action
    reason: Reason = NO_REASON
