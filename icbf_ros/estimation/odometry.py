"""Body-frame velocities, integrated so that the motion between any two recent times is at hand."""

import cmath
import math
from bisect import bisect_right
from dataclasses import dataclass, replace

from icbf_ros.plane import Pose, Twist, wrap

_KEPT = 25.0  # s; longer than a reading may be late
_SPANNED = 10.0  # s; the longest gap that odometry's own pose is taken to span
_ON_TIME = 2.5  # usual periods; a longer silence is a gap
_BURST = 0.25  # of the mean interval
_JITTERS = 6.0  # mean deviations of the interval
_USUAL_AGILITY, _AGILITY_TIME = 0.3, 20.0  # rad^2/s^3, and s over which it is learnt
_STUCK = 0.05  # m or rad that the twist may add up to while a part of the pose stands still
_JUMP = 3.0  # m/s and rad/s beyond the twist; a pose that changes faster was reset


@dataclass(slots=True)
class Travel:
    """Motion from one time to another, in the body frame of the first."""

    shift: complex
    turn: float
    distance: float  # along the path
    turning: float  # the angle turned, whichever way
    twist: Twist  # at the second time
    guessed: float = 0.0  # s^3: the integral of the squared time since the last sample, in gaps
    straight: complex = 0j  # the integral of the body-frame velocity, as if nothing turned


class OdometryTrack:
    """The recent stretch of odometry, across any gap of up to `bridged` seconds."""

    def __init__(self, bridged: float) -> None:
        self._bridged = bridged
        self._times: list[float] = []
        self._totals: list[Travel] = []
        self._twists: list[Twist] = []  # as given; those of the totals are evened out
        self.latest, self.period = -math.inf, 0.0  # the usual interval
        self._intervals, self._mean, self._jitter = 0, 0.0, 0.0  # with gaps and bursts; its spread
        self._unevenness = 0.0  # where the stamps are irregular, the time over which they even out
        self.agility = _USUAL_AGILITY  # rad^2/s^3: how fast the yaw rate's variance grows
        self._sampled = -math.inf, 0.0

    @property
    def driven(self) -> float:
        """The distance since the last break."""
        return self._totals[-1].distance if self._totals else 0.0

    def covers(self, time: float) -> bool:
        """Whether it has run without a break since that time."""
        return bool(self._times) and self._times[0] <= time

    def overdue(self, time: float) -> bool:
        """Whether the time lies in a gap that is still open and may yet be filled."""
        on_time = max(_ON_TIME * self.period, self._unevenness) + 0.1
        return on_time < time - self.latest < max(self._bridged, _SPANNED)

    def evened(self, time: float, twist: Twist) -> Twist:
        """Stamps may come in bursts. A sample's motion then took a usual interval all the same."""
        share = (time - self.latest) / self._mean if self._mean else 1.0
        return Twist(twist.linear * share, twist.angular * share) if 0 < share < _BURST else twist

    def add(self, time: float, twist: Twist, *, whole: bool = False) -> None:
        """A sample stands for the interval that it ends: a usual one, or the `whole` of a gap.

        One out of order is dropped.
        """
        elapsed = time - self.latest
        if elapsed > (max(self._bridged, _SPANNED) if whole else self._bridged):
            self._times, self._totals, self._twists = [], [], []
            self._append(time, Travel(0j, 0.0, 0.0, 0.0, twist))
        elif elapsed > 0:
            usual = self.period or elapsed
            self.period = usual + 0.1 * (min(elapsed, _ON_TIME * usual) - usual)
            if elapsed > _ON_TIME * usual + 0.1 and not whole:
                self._bridge(time - usual, twist)
            self._append(time, _advance(self._totals[-1], twist, time - self.latest))
            self._note_interval(elapsed)
            if self._unevenness or elapsed < _BURST * self._mean:
                self._even_out(max(self._unevenness, self._mean))
            if time - self._sampled[0] > 0.5:
                self._tidy(time, self._totals[-1].twist.angular)

    def _append(self, time: float, total: Travel) -> None:
        self._times.append(time)
        self._totals.append(total)
        self._twists.append(total.twist)
        self.latest = time

    def _note_interval(self, elapsed: float) -> None:
        self._intervals += 1
        share = 1 / min(self._intervals, 50)
        self._mean += share * (min(elapsed, 1.0) - self._mean)
        self._jitter += share * (min(abs(elapsed - self._mean), self._mean) - self._jitter)
        self._unevenness = _JITTERS * self._jitter if self._jitter > self._mean / 2 else 0.0

    def _even_out(self, span: float) -> None:
        """Make the latest velocity the mean over that time."""
        span = min(span, self.latest - self._times[0])
        if travel := self.between(self.latest - span, self.latest):
            self._totals[-1].twist = Twist(travel.straight / span, travel.turn / span)

    def _tidy(self, time: float, turn: float) -> None:
        """Learn the agility, and forget what is old."""
        (before, earlier), self._sampled = self._sampled, (time, turn)
        if time - before < 1.0:
            share = (time - before) / _AGILITY_TIME
            self.agility += share * ((turn - earlier) ** 2 / (time - before) - self.agility)
        if time - self._times[0] > 2 * _KEPT:
            old = bisect_right(self._times, time - _KEPT)
            del self._times[:old], self._totals[:old], self._twists[:old]

    def between(self, start: float, end: float) -> Travel | None:
        """None unless odometry covers both times."""
        first, second = self._at(start), self._at(end)
        if first is None or second is None:
            return None
        return Travel(
            (second.shift - first.shift) * cmath.rect(1, -first.turn),
            second.turn - first.turn,
            abs(second.distance - first.distance),
            abs(second.turning - first.turning),
            second.twist,
            abs(second.guessed - first.guessed),
            second.straight - first.straight,
        )

    def _bridge(self, end: float, twist: Twist) -> None:
        """Fill a gap with a twist that changes evenly from the last one to this.

        Knowing both ends leaves a quarter of the doubt.
        """
        start, last, pieces = self.latest, self._totals[-1], 8
        for piece in range(1, pieces + 1):
            share, span = (piece - 0.5) / pieces, (end - start) / pieces
            linear, angular = (a + share * (b - a) for a, b in zip(last.twist, twist, strict=True))
            total = _advance(self._totals[-1], Twist(linear, angular.real), span)
            total.guessed = last.guessed + (piece * span) ** 3 / 12
            self._append(start + piece * span, total)

    def _at(self, time: float) -> Travel | None:
        times = self._times
        if times and time == self.latest:
            return self._totals[-1]
        if not times or not times[0] - self._bridged <= time <= self.latest + self._bridged:
            return None
        index = bisect_right(times, time - 1e-9, 0, len(times) - 1)
        total, elapsed = self._totals[index], time - times[index]
        if not elapsed:
            return total
        if elapsed < 0 and self._twists[index] is not total.twist:
            return replace(_advance(total, self._twists[index], elapsed), twist=total.twist)
        held = elapsed > self.period + self._unevenness or time < times[0]
        # In bursts, the next sample will bring one usual interval's motion, however late it comes.
        moving = elapsed
        if self._unevenness and elapsed > 0 and not held:
            moving *= self._mean / (self._mean + self._unevenness)
        return _advance(total, total.twist, moving, elapsed**3 / 3 * held)


def _advance(total: Travel, twist: Twist, elapsed: float, guessed: float = 0.0) -> Travel:
    straight, turn = twist.linear * elapsed, twist.angular * elapsed
    return Travel(
        total.shift + straight * cmath.rect(1, total.turn + turn / 2),
        total.turn + turn,
        total.distance + abs(twist.linear) * elapsed,
        total.turning + abs(twist.angular) * elapsed,
        twist,
        total.guessed + guessed,
        total.straight + straight,
    )


class Spikes:
    """One sample that no robot could follow is a glitch, unless the next one bears it out."""

    def __init__(self) -> None:
        self._last, self._good = Twist(), (-math.inf, Twist())

    def is_spike(self, time: float, twist: Twist) -> bool:
        (since, good), last, self._last = self._good, self._last, twist
        most = _JUMP * (1 + time - since)
        spike = _apart(twist, good) > most and _apart(twist, last) > _apart(twist, good) / 2
        if not spike:
            self._good = time, twist
        return spike


def _apart(a: Twist, b: Twist) -> float:
    return max(abs(a.linear - b.linear), abs(a.angular - b.angular) / 2)


class PoseDifferences:
    """The twist that odometry's own pose implies. A published twist is often a lagging mean."""

    def __init__(self) -> None:
        self._last: tuple[float, Pose] | None = None
        self._driven, self._turned = 0j, 0.0  # by the twist, since each part last changed
        self._has_yaw = False

    def twist(self, time: float, pose: Pose | None, reported: Twist) -> Twist | None:
        """None where the pose is missing, has jumped, or has a part that is not filled in."""
        last = self._last
        if pose is None or not cmath.isfinite(pose[0] + pose[1]):
            self._last = None
            return None
        self._last = time, pose
        if last is None or time <= last[0]:
            return None
        elapsed, (position, yaw) = time - last[0], last[1]
        turn = wrap(pose[1] - yaw)
        if elapsed > 0.5:  # it may have turned more than half round
            turn += math.tau * round((reported.angular * elapsed - turn) / math.tau)
        shift = (pose[0] - position) * cmath.rect(1, -yaw - turn / 2)
        self._driven = 0j if shift else self._driven + reported.linear * elapsed
        self._turned = 0.0 if turn else self._turned + reported.angular * elapsed
        self._has_yaw |= bool(turn)
        # A yaw that has never changed is believed only of a robot that moves along it.
        unproven = not self._has_yaw and (not shift or abs(shift.imag) > 0.1 * abs(shift.real))
        stuck = unproven or max(abs(self._driven), abs(self._turned)) > _STUCK
        jumps = abs(shift - reported.linear * elapsed), abs(turn - reported.angular * elapsed)
        if stuck or max(jumps) > 0.1 + _JUMP * elapsed:
            return None
        return Twist(shift / elapsed, turn / elapsed)
