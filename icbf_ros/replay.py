"""Running a `Guard` over a recording, causally."""

import cmath
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from icbf_ros.diagnosis.finding import Finding
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.events import Recording
from icbf_ros.guard import Guard
from icbf_ros.plane import Twist
from icbf_ros.site.recording import ESTIMATE_HEADER, estimate_row
from icbf_ros.states import Action, Cause, State

REPLAY_HEADER = f"{ESTIMATE_HEADER},held"
_SOONEST, _LATEST = 0.08, 0.15  # s between estimates
_BURST = 0.005  # s within which the readings of one round arrive
_DIAGNOSIS_PERIOD = 0.25  # s


def estimates(guard: Guard, recording: Recording) -> Iterator[Estimate]:
    """Estimates from what had arrived by their time: after each round of readings, and in gaps."""
    last, due = recording.start - _SOONEST, recording.start + _BURST
    for event in recording.events:
        while due < event.arrival:
            yield guard.estimate(due, outside=False)
            last, due = due, due + _LATEST
        guard.take(event)
        if isinstance(event.content, list) and event.arrival >= last + _SOONEST:
            due = min(due, event.arrival + _BURST)
    yield guard.estimate(due, outside=False)


class Replay:
    """Iterate it once for the rows under REPLAY_HEADER, and then ask it what happened."""

    def __init__(self, guard: Guard, recording: Recording) -> None:
        self._guard, self._recording = guard, recording
        self.states = Counter[State]()
        self.actions = Counter[tuple[Action, Cause]]()  # of the filter, had it been in charge
        self._latest: dict[str, Finding] = {}
        self._counts, self._rounds = Counter[str](), 0

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        guard = self._guard
        for estimate in estimates(guard, self._recording):
            self.states[estimate.state] += 1
            command = guard.filter.shadow(estimate.time, self._motion(estimate))
            self.actions[command.state, command.reason.cause] += 1
            if estimate.state is not State.WAITING:
                row = estimate_row(estimate, guard.estimator.full_hessian(estimate).smallest)
                yield (*row, int(command.state.holds))
            if estimate.time - self._recording.start >= self._rounds * _DIAGNOSIS_PERIOD:
                self._rounds += 1
                found = {finding.key: finding for finding in guard.diagnosis.findings()}
                self._latest.update(found)
                self._counts.update(found.keys())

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
        found = [(self._latest[key], count) for key, count in self._counts.most_common()]
        explained = any(finding.grave for finding, _ in found)
        return [
            f"{finding.text} ({max(count / self._rounds, 0.01):.0%} of the time)"
            for finding, count in found
            if not (explained and finding.symptom)
        ]
