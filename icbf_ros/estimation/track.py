"""One explanation of the readings: a Kalman filter that odometry moves and sensors update."""

import math
from collections.abc import Callable
from copy import deepcopy
from operator import itemgetter
from typing import Any, NamedTuple, Protocol, TypeVar, cast

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.estimate import KNOWN_YAW
from icbf_ros.estimation.kalman import Kalman
from icbf_ros.estimation.motion import MotionModel, Step

# In s, without odometry and with it. A reading this soon after the state is tied to it, as a late
# one is.
_SHORTEST_STEP, _SHORTEST_DRIVEN = 0.03, 0.07
_LONGEST_STEP = 0.25  # s
_LONGEST_GAP = 20.0  # s that are gone through again; odometry may lag for good
_CRAWL = 0.1  # m/s; no faster robot is at rest
_EARLY, _EARLIEST = 1.5, 0.15  # periods, and s, by which odometry may be ahead of the robot


class Updater(Protocol):
    """One sensor's part in one track: it turns readings into updates of the shared state."""

    sees_yaw: bool  # at once, and not only by driving

    @property
    def latency(self) -> tuple[float, float]:
        """The mean and the variance of how much older its readings are than the odometry."""

    def update(self, time: float, step: Step, readings: Any) -> Any:
        """Use what is sound of readings that were taken a step from the state; judge them all."""

    def misfit(self, now: float) -> float:
        """What it costs, in nats, to explain the latest readings."""

    def refuted(self, now: float) -> bool:
        """Whether they contradict the track in a way that nothing ordinary explains."""

    def fork(self, state: Kalman) -> "Updater":
        """A copy that works on that copy of the state."""


Part = TypeVar("Part", bound=Updater)
Source = Callable[[Kalman], Part]  # a sensor: it makes its updater for a new track


class _Gap(NamedTuple):
    """The track as it was when odometry fell silent, and what it has been given since."""

    state: Kalman
    updaters: dict[Source[Any], Updater]
    since: float  # the last sample
    readings: list[tuple[float, Source[Any], Any]]


class Track:
    def __init__(self, start: Belief, motion: MotionModel, lateness: float) -> None:
        """`lateness` is the most by which a reading may be older than the newest."""
        self._motion, self._lateness = motion, lateness
        self._state = Kalman(start)
        self._updaters: dict[Source[Any], Updater] = {}
        self._gap: _Gap | None = None

    @property
    def broken(self) -> bool:
        return not math.isfinite(self._state.mean.item(0) + self._state.widest)

    @property
    def state(self) -> Kalman:
        return self._state

    def updater(self, source: Source[Part]) -> Part:
        """That sensor's part in this track, which is made when it is first asked for."""
        if source not in self._updaters:
            self._updaters[source] = source(self._state)
        return cast(Part, self._updaters[source])

    def misfit(self, now: float) -> float:
        return sum(updater.misfit(now) for updater in self._updaters.values())

    def refuted(self, now: float) -> bool:
        return any(updater.refuted(now) for updater in self._updaters.values())

    def take_heading(self, other: "Track", least_std: float) -> None:
        """Take over another's yaw, if it is known and no sensor gives it."""
        theirs = other.belief(self._state.time)
        seen = any(updater.sees_yaw for updater in self._updaters.values())
        if theirs.yaw_std < KNOWN_YAW and not seen:
            self._state.face(theirs.yaw, max(theirs.yaw_std, least_std))

    def takes(self, time: float) -> bool:
        return time >= self._state.time - self._lateness

    def belief(self, time: float) -> Belief:
        self._mind_gap(time)
        if time > self._state.time + self._lateness + _LONGEST_STEP:
            self._advance(time - self._lateness)
        belief = self._state.belief
        end = time + round(100 * self._lead()) / 100
        step = self._motion.step(belief.time, end) if end != belief.time else Step(0.0)
        moved = belief.moved(self._state.corrected(step))
        moved.time = time
        return moved

    def add(self, time: float, source: Source[Any], readings: Any) -> Any:
        """Take one sensor's readings of one instant, and return its updater's judgement."""
        self._mind_gap(time)
        if self._gap:
            self._gap.readings.append((time, source, readings))
        return self._add(time, source, readings)

    def _mind_gap(self, time: float) -> None:
        """Through a gap in odometry the motion is a guess. Once it is over, go through it again."""
        gap, odometry = self._gap, self._motion.odometry
        awaited = self._motion.awaited(time)
        if awaited and (gap is None or time - gap.state.time > _LONGEST_GAP):
            state = deepcopy(self._state)
            updaters = {source: part.fork(state) for source, part in self._updaters.items()}
            self._gap = _Gap(state, updaters, odometry.latest, [])
        elif gap and not awaited and not self._motion.awaited(self._state.time):
            self._gap = None
            if odometry.latest > gap.since and odometry.covers(gap.since):
                self._state, self._updaters = gap.state, gap.updaters
                for readings in gap.readings:
                    self._add(*readings)

    def _add(self, time: float, source: Source[Any], readings: Any) -> Any:
        updater = self.updater(source)
        motion, until = self._motion, time
        driven = not self._gap and motion.in_use(time)
        if driven:  # while odometry is only a little behind, the state waits, and does not guess
            until = min(time, motion.odometry.latest)
        if until >= self._state.time + (_SHORTEST_DRIVEN if driven else _SHORTEST_STEP):
            self._advance(until)
        latency, variance = updater.latency
        step = self._motion.step(self._state.time, time - latency, math.sqrt(max(variance, 0.0)))
        return updater.update(time, self._state.corrected(step), readings)

    def _lead(self) -> float:
        """How far the state, which keeps odometry's time, is behind the true time.

        No reading comes from the future: if they seem to, it is the odometry that is late. A lag of
        about one sample is the odometry's too: some drivers stamp the start of each interval.
        """
        if not self._updaters:
            return 0.0
        latencies = [updater.latency for updater in self._updaters.values()]
        mean, variance = min(latencies, key=itemgetter(1))  # the best known
        clear = mean**5 / (mean**4 + 4 * variance**2 + 1e-18)  # nothing, while it may be zero
        return -min(clear, _EARLY * self._motion.odometry.period, _EARLIEST)

    def _advance(self, time: float) -> None:
        start = self._state.time
        count = min(math.ceil((time - start) / _LONGEST_STEP), 100)
        for piece in range(1, count + 1):
            end = start + (time - start) * piece / count
            step = self._motion.step(self._state.time, end)
            slow = step.velocity is not None and abs(step.velocity) < _CRAWL
            self._state.predict(step, self._motion.rate_at_rest(end) if slow else None)
        self._state.time = time
