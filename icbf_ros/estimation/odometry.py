"""Body-frame velocities, integrated so that the motion between any two recent times is at hand."""

import cmath
from bisect import bisect_right
from typing import NamedTuple

from icbf_ros.plane import Twist

_KEPT = 15.0  # s; longer than any window


class Travel(NamedTuple):
    """Motion from one time to another, in the body frame of the first."""

    shift: complex
    turn: float
    distance: float  # along the path
    turning: float  # the angle turned, whichever way
    twist: Twist  # at the second time


class OdometryTrack:
    """The recent, unbroken stretch of odometry."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._times: list[float] = []
        self._totals: list[Travel] = []

    @property
    def latest(self) -> float:
        return self._times[-1] if self._times else -float("inf")

    def add(self, time: float, twist: Twist) -> None:
        """A sample stands for the interval that it ends. One out of order is dropped."""
        elapsed = time - self.latest
        if elapsed > self._timeout:
            self._times, self._totals = [time], [Travel(0j, 0.0, 0.0, 0.0, twist)]
        elif elapsed > 0:
            self._times.append(time)
            self._totals.append(_advance(self._totals[-1], twist, elapsed))
            if time - self._times[0] > 2 * _KEPT:
                old = bisect_right(self._times, time - _KEPT)
                del self._times[:old], self._totals[:old]

    def between(self, start: float, end: float) -> Travel | None:
        """None unless odometry covers both times."""
        first, second = self._at(start), self._at(end)
        if first is None or second is None:
            return None
        shift, turn, distance, turning, _ = first
        return Travel(
            (second.shift - shift) * cmath.rect(1, -turn),
            second.turn - turn,
            abs(second.distance - distance),
            abs(second.turning - turning),
            second.twist,
        )

    def _at(self, time: float) -> Travel | None:
        times = self._times
        if not times or not times[0] - self._timeout <= time <= times[-1] + self._timeout:
            return None
        index = min(bisect_right(times, time - 1e-9), len(times) - 1)
        total, elapsed = self._totals[index], time - times[index]
        return _advance(total, total.twist, elapsed) if elapsed else total


def _advance(total: Travel, twist: Twist, elapsed: float) -> Travel:
    turn = twist.angular * elapsed
    return Travel(
        total.shift + twist.linear * cmath.rect(elapsed, total.turn + turn / 2),
        total.turn + turn,
        total.distance + abs(twist.linear) * elapsed,
        total.turning + abs(twist.angular) * elapsed,
        twist,
    )
