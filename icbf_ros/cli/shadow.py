"""What `icbf replay` and `icbf check` share: running over a recording, and the words for it."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from icbf_ros.cli.console import Progress
from icbf_ros.estimation.estimator import OPERATOR_STDS
from icbf_ros.events import Event, Recording, StartPose
from icbf_ros.guard import Guard
from icbf_ros.replay import Replay, Shadow
from icbf_ros.settings import Settings
from icbf_ros.site.recording import FileRecording
from icbf_ros.states import Action, Cause, State
from icbf_ros.survey import CELL, ScanSurvey

NO_PLACE_FITS = "the scans fit no one place on the map; set estimator.initial_pose"
_OUTDATED, _PLACES = 0.25, 4  # the share of a map that may differ, and the places that are named
_VERBS = {
    Action.LIMIT: "limited",
    Action.BRAKE: "braked",
    Action.RECOVER: "recovering",
    Action.STOP: "stopped",
}
# The causes whose own words are not a whole reason.
_WORDS = {
    Cause.LIMITS: "the motion is beyond the robot's limits",
    Cause.BOUNDARY: "nearing the boundary of the safe set",
    Cause.RESERVE: "at the end of the error budget's reserve",
    Cause.CROSSING: "nearing an eigenvalue crossing",
    Cause.SPOT_AHEAD: "nearing a beacon",
    Cause.OUTSIDE: "outside the safe set",
    Cause.REJECTED: "beacons are heard, but none is believed",
    Cause.DIAGNOSED: "a fault is found or suspected, or the estimate must jump",
    Cause.TOO_VAGUE: "the estimate is less sure than the threshold",
    Cause.AMBIGUOUS: "the pose is ambiguous, or not yet confirmed",
    Cause.LOST: "the estimate is lost",
    Cause.ESTIMATE_STAMP: "the estimate has a bad stamp",
    Cause.COMMAND_STAMP: "the motion has a bad stamp",
}


def sim_start(settings: Settings, recording: Recording) -> tuple[StartPose | None, str]:
    """`sim.start` if that applies, and the words for it. A bag holds its own start pose, if any."""
    sim = settings.sim
    if not (sim.start and sim.tell_start and isinstance(recording, FileRecording)):
        return None, ""
    named = f"sim.start {list(sim.start)}"
    if not recording.start_fits:
        return None, f"starting cold, because {named} does not fit the recording"
    x, y, yaw = sim.start
    pose = StartPose(complex(x, y), yaw, OPERATOR_STDS)
    return pose, f"starting from {named}; for a cold start, -p sim.tell_start:=false"


def tell_start(guard: Guard, recording: Recording) -> str:
    """Give it `sim.start` if that applies, and say so."""
    pose, words = sim_start(guard.site.settings, recording)
    if pose:
        guard.take(Event(recording.start, recording.start, pose))
    return words


def replayed(label: str, replay: Replay, recording: Recording) -> Iterator[tuple[Any, ...]]:
    with Progress(label) as progress:
        for row in replay:
            progress.show((row[0] - recording.start) / (recording.end - recording.start + 1e-9))
            yield row


def unknown_ids(guard: Guard) -> str:
    counts = guard.estimator.intake.unknown_ids.most_common(10)
    return ", ".join(f"'{name}' ({count})" for name, count in counts)


def estimate_lines(guard: Guard, replay: Replay) -> Iterator[str]:
    """The estimates are the rows of `estimate.csv`, which has none while there is no position."""
    counts = [
        (state, n) for state, n in (+replay.states).most_common() if state is not State.WAITING
    ]
    if counts:
        states = ", ".join(f"{count} {state}" for state, count in counts)
        yield f"{sum(count for _, count in counts)} estimates: {states}"
    if count := guard.estimator.relocalizations:
        yield f"relocalizations: {count}"
    if unknown := unknown_ids(guard):
        yield f"unknown ids, ignored: {unknown}"
    if dropped := guard.estimator.dropped:
        yield "dropped: " + ", ".join(f"{count} {cause}" for cause, count in dropped.items())


def change_lines(survey: ScanSurvey) -> Iterator[str]:
    """Where the building differs from its map, if it does."""
    changes = survey.changes()
    new = CELL * sum(len(change.new) for change in changes)
    gone = CELL * sum(len(change.gone) for change in changes)
    if not changes:
        return
    share = (new + gone) / (CELL * survey.seen + gone)
    advice = "map it again" if share > _OUTDATED else "the map will do"
    yield (
        f"the building differs from the map in {share:.0%} of what was seen: "
        f"{new:.0f} m of surface is new, and {gone:.0f} m is gone or glass; {advice}"
    )
    places = [f"({each.centre.real:.1f}, {each.centre.imag:.1f})" for each in changes[:_PLACES]]
    more = f", and {len(changes) - _PLACES} more" if len(changes) > _PLACES else ""
    yield f"  most of all around {', '.join(places)}{more}"


def in_words(action: Action, cause: Cause) -> str:
    if action not in _VERBS:
        return "passed unchanged"
    return f"{_VERBS[action]}: {_WORDS.get(cause, cause)}"


def by_gravity(shadow: Shadow) -> list[tuple[Action, Cause]]:
    """What the filter did: the holds first, and of each kind the longest first."""

    def rank(key: tuple[Action, Cause]) -> tuple[bool, bool, float]:
        action, _ = key
        return not action.holds, action is Action.PASS, -shadow.seconds[key]

    return sorted(shadow.seconds, key=rank)


def shadow_lines(shadow: Shadow, settings: Settings) -> list[str]:
    """A headline, and a line for each reason. The shares add up to the headline's, and to 100%."""
    if not shadow.total:
        return ["shadow run: the recording is too short"]
    keys = by_gravity(shadow)
    shares = _apportion([shadow.seconds[key] for key in keys], whole=1000)
    held = sum(share for (action, _), share in zip(keys, shares, strict=True) if action.holds)
    length, start = shadow.longest
    headline = f"shadow run: held {held / 10:.1f}% of {shadow.total:.1f} s"
    if shadow.holds:
        times = "once," if shadow.holds == 1 else f"{shadow.holds} times, the longest"
        headline += f", {times} for {length:.1f} s from {start - shadow.start:.1f} s"
    if settings.barrier.method == "none":
        headline += "; the barrier is off (barrier.method is none)"
    lines = [headline]
    for (action, cause), share in zip(keys, shares, strict=True):
        prefix = "held, " if action.holds else ""
        lines.append(f"{share / 10:7.1f}%  {prefix}{in_words(action, cause)}")
    return lines


def _apportion(amounts: Sequence[float], whole: int) -> list[int]:
    """Whole numbers in proportion that add up to `whole`, as do the first few to their share."""
    total, ends = sum(amounts), [0]
    for count in range(1, len(amounts) + 1):
        ends.append(round(whole * sum(amounts[:count]) / total))
    return [end - start for start, end in pairwise(ends)]
