"""`icbf replay`: the estimator over a recording."""

import contextlib
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from icbf_ros.cli.console import Progress, can_draw, open_site, show
from icbf_ros.cli.output import Output
from icbf_ros.cli.runs import error_figures
from icbf_ros.cli.source import open_recording
from icbf_ros.cli.trace import Trace
from icbf_ros.errors import IcbfError
from icbf_ros.events import Recording
from icbf_ros.guard import Guard
from icbf_ros.replay import REPLAY_HEADER, Replay
from icbf_ros.site.notes import Note
from icbf_ros.site.recording import FileRecording, notes_of, open_truth
from icbf_ros.site.table import write_table


def run(options: Namespace) -> None:
    site = open_site(options)
    nowhere = f"{options.bag or site.folder / 'measurements.csv'}: no position was found"
    with Output(options.out, ["estimate.csv", "run.png"]) as folder:
        recording = open_recording(site, options)
        if isinstance(recording, FileRecording) and recording.mismatch:
            raise IcbfError(f"{nowhere}; {recording.mismatch}")
        truth, notes = open_truth(site)
        show([*notes_of(recording), *notes])
        guard, trace = Guard(site), Trace(REPLAY_HEADER, truth)
        _tell_start(guard, recording)
        replay = Replay(guard, recording)
        write_table(folder / "estimate.csv", REPLAY_HEADER, _rows(replay, recording, trace))
        unknown = _unknown_ids(guard)
        if not trace.rows or (unknown and not trace.heard):
            cause = f"ids not in the beacon file: {unknown}"
            raise IcbfError(
                f"{nowhere}; {cause if unknown else 'too few beacons have usable readings'}"
            )
        _report(guard, replay, trace)
        if truth and not trace.compared:
            show(
                [Note("truth.csv: its times do not overlap the estimates; check their unit", True)]
            )
        if can_draw():
            from icbf_ros.cli.pictures import draw_replay

            draw_replay(folder / "run.png", site, trace.points)
    print(f"wrote {options.out}")


def _tell_start(guard: Guard, recording: Recording) -> None:
    """A bag holds its own start pose, if it has one."""
    sim = guard.site.settings.sim
    if not (sim.start and sim.tell_start and isinstance(recording, FileRecording)):
        return
    if recording.start_fits:
        guard.estimator.set_pose(recording.start, complex(*sim.start[:2]), sim.start[2])
        print(
            f"starting from sim.start {list(sim.start)}; for a cold start, -p sim.tell_start:=false"
        )
    else:
        print(f"starting cold, because sim.start {list(sim.start)} does not fit the recording")


def _rows(replay: Replay, recording: Recording, trace: Trace) -> Iterator[tuple[Any, ...]]:
    with contextlib.closing(Progress("replay")) as progress:
        for row in replay:
            progress.show((row[0] - recording.start) / (recording.end - recording.start + 1e-9))
            trace.add(row)
            yield row


def _unknown_ids(guard: Guard) -> str:
    counts = guard.estimator.unknown_ids.most_common(10)
    return ", ".join(f"'{name}' ({count})" for name, count in counts)


def _report(guard: Guard, replay: Replay, trace: Trace) -> None:
    states = ", ".join(f"{count} {state}" for state, count in replay.states.most_common())
    print(f"{trace.rows} estimates: {states}")
    if unknown := _unknown_ids(guard):
        print(f"unknown ids, ignored: {unknown}")
    if dropped := guard.estimator.dropped:
        print("dropped: " + ", ".join(f"{count} {cause}" for cause, count in dropped.items()))
    for finding in replay.findings():
        print(finding)
    if trace.compared:
        print(error_figures(trace.rms, trace.worst))
