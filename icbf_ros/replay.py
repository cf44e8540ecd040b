"""Running a `Guard` over a recording, causally."""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from icbf_ros.diagnosis.finding import Finding
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.events import Recording
from icbf_ros.guard import Guard
from icbf_ros.plane import Array, Twist
from icbf_ros.sensing.lidar.scan import Scan
from icbf_ros.site.recording import ESTIMATE_HEADER, estimate_row
from icbf_ros.states import Action, Cause, State
from icbf_ros.survey import ScanSurvey

REPLAY_HEADER = f"{ESTIMATE_HEADER},held"
_SOONEST, _LATEST = 0.08, 0.15  # s between estimates
_BURST = 0.005  # s within which the readings of one round arrive
_DIAGNOSIS_PERIOD = 0.25  # s
_REFUTED = 10.0  # s of tracking without a finding, or half as long as it stood
_SLOTS = 1000


def estimates(guard: Guard, recording: Recording) -> Iterator[Estimate]:
    """Estimates from what had arrived by their time: after each scan or round, and in gaps."""
    last, due = recording.start - _SOONEST, recording.start + _BURST
    for event in recording.events:
        while due < event.arrival:
            yield guard.estimate(due, outside=False)
            last, due = due, due + _LATEST
        guard.take(event)
        whole_round = isinstance(event.content, list) and event.arrival >= last + _SOONEST
        if whole_round or isinstance(event.content, Scan):
            due = min(due, event.arrival + _BURST)
    yield guard.estimate(min(due, max(recording.end, last) + _BURST), outside=False)


class Shadow:
    """For how long, and when, the filter would have done what. Its size does not grow with time."""

    def __init__(self, start: float, end: float) -> None:
        self.start, self.slot = start, max(end - start, 1e-3) / _SLOTS
        self.seconds: defaultdict[tuple[Action, Cause], float] = defaultdict(float)
        # Whether each of those, and each state of the estimate, occurred in each slot of time.
        self.actions: defaultdict[tuple[Action, Cause], Array] = defaultdict(_no_slots)
        self.states: defaultdict[State, Array] = defaultdict(_no_slots)
        self.holds = 0  # unbroken stretches
        self.longest = 0.0, 0.0  # of those: its length, and when it began
        self._last: tuple[float, State, tuple[Action, Cause]] | None = None
        self._held_since: float | None = None

    @property
    def total(self) -> float:
        return sum(self.seconds.values())

    @property
    def held(self) -> float:
        return sum(seconds for (action, _), seconds in self.seconds.items() if action.holds)

    def add(self, time: float, state: State, action: Action, cause: Cause) -> None:
        """Each lasts until the next, because estimates are not evenly spaced."""
        if self._last:
            since, old_state, key = self._last
            slots = slice(self._slot_of(since), self._slot_of(time) + 1)
            self.seconds[key] += time - since
            self.actions[key][slots] = self.states[old_state][slots] = True
            if not key[0].holds:
                self._held_since = None
            else:
                if self._held_since is None:
                    self._held_since, self.holds = since, self.holds + 1
                self.longest = max(self.longest, (time - self._held_since, self._held_since))
        self._last = time, state, (action, cause)

    def limited_at(self, time: float) -> bool:
        """Whether the barrier slowed or steered the robot at about that time."""
        return any(
            slots[self._slot_of(time)]
            for (action, cause), slots in self.actions.items()
            if action is Action.LIMIT and cause is not Cause.LIMITS
        )

    def _slot_of(self, time: float) -> int:
        return min(max(int((time - self.start) / self.slot), 0), _SLOTS - 1)


def _no_slots() -> Array:
    return np.zeros(_SLOTS, bool)


class Replay:
    """Iterate it once for the rows under REPLAY_HEADER, and then ask it what happened.

    `watch` is given the estimate whenever the diagnosis is asked.
    """

    def __init__(
        self,
        guard: Guard,
        recording: Recording,
        watch: Callable[[Estimate], None] = lambda estimate: None,
    ) -> None:
        self._guard, self._recording, self._watch = guard, recording, watch
        self.states = Counter[State]()
        self.shadow = Shadow(recording.start, recording.end)
        self.survey = ScanSurvey(guard.estimator)
        self.lambda_min = math.nan  # that the filter judged the latest row by, if it judged
        self._latest: dict[str, Finding] = {}
        self._counts, self._rounds = Counter[str](), 0
        self._sure_rounds = 0
        self._sure_before: dict[str, int] = {}  # `_sure_rounds` when each finding was last made

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        guard = self._guard
        for estimate in estimates(guard, self._recording):
            self.states[estimate.state] += 1
            command = guard.filtering.shadow(estimate.time, self._motion(estimate))
            self.lambda_min = command.lambda_min
            self.shadow.add(estimate.time, estimate.state, command.state, command.reason.cause)
            if estimate.state is not State.WAITING:
                row = estimate_row(estimate, guard.localization.full_hessian().smallest)
                yield (*row, int(command.state.holds))
            if estimate.time - self._recording.start >= self._rounds * _DIAGNOSIS_PERIOD:
                self._diagnose(estimate)

    def _diagnose(self, estimate: Estimate) -> None:
        found = {finding.key: finding for finding in self._guard.localization.findings()}
        self._rounds += 1
        self._sure_rounds += estimate.state is State.TRACKING
        self._latest.update(found)
        self._counts.update(found.keys())
        self._sure_before.update(dict.fromkeys(found, self._sure_rounds))
        self.survey.add(estimate)
        self._watch(estimate)

    def _motion(self, estimate: Estimate) -> Twist:
        """As recorded: by the odometry, or else as the estimate moves."""
        travel = self._guard.estimator.motion.travel(estimate.time - _LATEST, estimate.time)
        if travel:
            return Twist(travel.straight / _LATEST, travel.turn / _LATEST)
        velocity = estimate.velocity if cmath.isfinite(estimate.velocity) else 0j
        known = not math.isnan(estimate.yaw)
        return Twist(velocity * cmath.rect(1, -estimate.yaw) if known else complex(abs(velocity)))

    def findings(self) -> list[str]:
        """What was wrong at any time, a line each, without the first symptoms of a grave fault."""
        counted = ((self._in_hindsight(key), count) for key, count in self._counts.most_common())
        found = [(finding, count) for finding, count in counted if finding]
        explained = any(finding.grave for finding, _ in found)
        return [
            f"{finding.text} ({max(count / self._rounds, 0.01):.0%} of the time)"
            for finding, count in found
            if not (explained and finding.symptom)
        ]

    def _in_hindsight(self, key: str) -> Finding | None:
        """A driver can fail for a while. A set-up that is wrong stays wrong."""
        finding, since = self._latest[key], self._sure_rounds - self._sure_before[key]
        if not finding.of_the_setup or since <= min(
            self._counts[key] / 2, _REFUTED / _DIAGNOSIS_PERIOD
        ):
            return finding
        text = "the robot would have stopped for a fault that the rest of the recording refutes"
        return Finding(key, text) if finding.grave else None
