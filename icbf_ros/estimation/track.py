"""One explanation of the readings: a Kalman filter that odometry moves and sensors update."""

import math
from collections.abc import Callable
from copy import deepcopy
from typing import Any, NamedTuple, Protocol, TypeVar, cast

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.estimate import KNOWN_YAW
from icbf_ros.estimation.kalman import Kalman
from icbf_ros.estimation.motion import MotionModel, Step

_SHORTEST_STEP = 0.03  # s; a reading this soon after the state is tied to it, as a late one is
_LONGEST_STEP = 0.25  # s
_HANDED_OVER = 0.12  # rad; the least deviation of a yaw that is taken from another track


class Updater(Protocol):
    """One sensor's part in one track: it turns readings into updates of the shared state."""

    sees_yaw: bool  # at once, and not only by driving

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
    bridges: int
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

    def updater(self, source: Source[Part]) -> Part:
        """That sensor's part in this track, which is made when it is first asked for."""
        if source not in self._updaters:
            self._updaters[source] = source(self._state)
        return cast(Part, self._updaters[source])

    def misfit(self, now: float) -> float:
        return sum(updater.misfit(now) for updater in self._updaters.values())

    def refuted(self, now: float) -> bool:
        return any(updater.refuted(now) for updater in self._updaters.values())

    def take_heading(self, other: "Track") -> None:
        """Take over another's yaw, if it is known and no sensor gives it."""
        theirs = other.belief(self._state.time)
        seen = any(updater.sees_yaw for updater in self._updaters.values())
        if theirs.yaw_std < KNOWN_YAW and not seen:
            self._state.face(theirs.yaw, max(theirs.yaw_std, _HANDED_OVER))

    def takes(self, time: float) -> bool:
        return time >= self._state.time - self._lateness

    def belief(self, time: float) -> Belief:
        self._mind_gap(time)
        if time > self._state.time + self._lateness + _LONGEST_STEP:
            self._advance(time - self._lateness)
        belief = self._state.belief
        return belief.moved(self._motion.step(belief.time, time))

    def add(self, time: float, source: Source[Any], readings: Any) -> Any:
        """Take one sensor's readings of one instant, and return its updater's judgement."""
        self._mind_gap(time)
        if self._gap:
            self._gap.readings.append((time, source, readings))
        return self._add(time, source, readings)

    def _mind_gap(self, time: float) -> None:
        """Through a gap in odometry the motion is a guess. Once it is over, go through it again."""
        gap, odometry = self._gap, self._motion.odometry
        if gap is None:
            if odometry.overdue(time - self._motion.lag):
                state = deepcopy(self._state)
                updaters = {source: part.fork(state) for source, part in self._updaters.items()}
                self._gap = _Gap(state, updaters, odometry.bridges, [])
        elif odometry.bridges > gap.bridges:
            self._state, self._updaters, self._gap = gap.state, gap.updaters, None
            for readings in gap.readings:
                self._add(*readings)
        elif not odometry.overdue(max(time, self._state.time)):
            self._gap = None

    def _add(self, time: float, source: Source[Any], readings: Any) -> Any:
        updater = self.updater(source)
        if time >= self._state.time + _SHORTEST_STEP:
            self._advance(time)
        return updater.update(time, self._motion.step(self._state.time, time), readings)

    def _advance(self, time: float) -> None:
        start = self._state.time
        count = min(math.ceil((time - start) / _LONGEST_STEP), 100)
        for piece in range(1, count + 1):
            end = start + (time - start) * piece / count
            self._state.predict(self._motion.step(self._state.time, end))
        self._state.time = time
