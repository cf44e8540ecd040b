"""Whether the filter keeps the robot from where its driver sends it: how long, where and why."""

import cmath
import math
from collections import defaultdict
from typing import NamedTuple

from icbf_ros.plane import Twist
from icbf_ros.safety.command import Command
from icbf_ros.states import Action, Cause, Reason

_WITHHELD = 0.25  # of the speed asked for; with less, the command counts as refused
_BLOCKED = 2.0  # s of refusals
_AWAY = 1.0  # m from where they began
_GIVEN_UP = 10.0  # s without a refusal; longer than Nav2 waits between tries
_LONGEST_STEP = 0.5  # s
# The operator knows of these.
_MEANT = (Cause.LIMITS, Cause.LOCKED, Cause.INACTIVE, Cause.SHUTTING_DOWN, Cause.BYPASSED)


class Blocked(NamedTuple):
    seconds: float  # for which commands were refused
    place: complex  # NaN if there was no estimate
    reason: Reason  # the latest of those with the commonest cause
    time: float  # of the last refusal

    def __str__(self) -> str:
        where = f" at ({self.place.real:.1f}, {self.place.imag:.1f})" * cmath.isfinite(self.place)
        return f"blocked for {self.seconds:.0f} s{where}: {self.reason}"


class Blockage:
    """A driver's other tries, such as a turn, a wait or a step back, do not end it."""

    def __init__(self) -> None:
        self.last: Blocked | None = None  # kept when it is over
        self.lasting = False  # whether that one is not over
        self.refusing_for = 0.0  # s, without a break
        self._time = math.inf
        self.end()

    def end(self) -> None:
        self.lasting, self.refusing_for = False, 0.0
        self._seconds = defaultdict[Cause, float](float)
        self._reasons: dict[Cause, Reason] = {}
        self._origin, self._refused = complex(math.nan), -math.inf

    def note(self, now: float, nominal: Twist, command: Command, place: complex) -> None:
        """At each step. `nominal` is within the robot's limits, and zero if nobody is driving."""
        elapsed, self._time = max(0.0, min(now - self._time, _LONGEST_STEP)), now
        if self._seconds and (abs(place - self._origin) > _AWAY or now - self._refused > _GIVEN_UP):
            self.end()
        if not _refuses(command, nominal):
            self.refusing_for = 0.0
            return
        self._origin = self._origin if cmath.isfinite(self._origin) else place
        self._refused, self.refusing_for = now, self.refusing_for + elapsed
        self._seconds[command.reason.cause] += elapsed
        self._reasons[command.reason.cause] = command.reason
        if (seconds := sum(self._seconds.values())) >= _BLOCKED:
            reason = self._reasons[max(self._seconds, key=self._seconds.__getitem__)]
            where = place if cmath.isfinite(place) else self._origin
            self.last, self.lasting = Blocked(seconds, where, reason, now), True


def _refuses(command: Command, nominal: Twist) -> bool:
    cause = command.reason.cause
    if command.state is Action.PASS or cause.idle or cause in _MEANT:
        return False
    if nominal.linear:
        return abs(command.twist.linear) < _WITHHELD * abs(nominal.linear)
    return abs(command.twist.angular) < _WITHHELD * abs(nominal.angular)
