"""Running the estimator over a recording, causally."""

from collections.abc import Iterator

from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.estimator import Estimator
from icbf_ros.events import Recording

_SOONEST, _LATEST = 0.08, 0.15  # s between estimates
_BURST = 0.005  # s within which the readings of one round arrive


def replay(estimator: Estimator, recording: Recording) -> Iterator[Estimate]:
    """Estimates from what had arrived by their time: after each round of readings, and in gaps."""
    last, due = recording.start - _SOONEST, recording.start + _BURST
    for event in recording.events:
        while due < event.arrival:
            yield estimator.estimate(due)
            last, due = due, due + _LATEST
        event.feed(estimator)
        if isinstance(event.content, list) and event.arrival >= last + _SOONEST:
            due = min(due, event.arrival + _BURST)
    yield estimator.estimate(due)
