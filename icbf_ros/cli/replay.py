"""`icbf replay`: the estimator over a recording, and what the filter would have done."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from icbf_ros.cli.console import can_draw, open_site, show
from icbf_ros.cli.output import Output
from icbf_ros.cli.runs import error_figures
from icbf_ros.cli.shadow import (
    NO_PLACE_FITS,
    change_lines,
    estimate_lines,
    replayed,
    shadow_lines,
    tell_start,
    unknown_ids,
)
from icbf_ros.cli.source import bag_of, open_recording
from icbf_ros.cli.trace import Trace
from icbf_ros.errors import IcbfError
from icbf_ros.guard import Guard
from icbf_ros.replay import REPLAY_HEADER, Replay
from icbf_ros.site.recording import FileRecording, notes_of, open_truth, truth_table
from icbf_ros.tables.notes import Note
from icbf_ros.tables.table import write_table


def run(options: Namespace) -> None:
    site = open_site(options)
    nowhere = f"{bag_of(site, options) or site.folder / 'measurements.csv'}: no position was found"
    with Output(options.out, ["estimate.csv", "run.png"]) as folder:
        unread = truth_table(site.folder)  # so that its size is checked before any file is read
        site, recording = open_recording(site, options)
        if isinstance(recording, FileRecording) and recording.mismatch:
            raise IcbfError(f"{nowhere}; {recording.mismatch}")
        truth, notes = open_truth(site, unread)
        show([*notes_of(recording), *notes])
        guard, trace = Guard(site), Trace(REPLAY_HEADER, truth)
        if start := tell_start(guard, recording):
            print(start)
        replay = Replay(guard, recording)
        rows = _kept(replayed("replay", replay, recording), replay, trace)
        write_table(folder / "estimate.csv", REPLAY_HEADER, rows)
        unknown = unknown_ids(guard)
        if site.settings.has_lidar and not trace.rows:
            raise IcbfError(f"{nowhere}; {next(iter(replay.findings()), NO_PLACE_FITS)}")
        if not trace.rows or (unknown and not (trace.heard or site.settings.has_lidar)):
            cause = f"ids not in the beacon file: {unknown}"
            raise IcbfError(
                f"{nowhere}; {cause if unknown else 'too few beacons have usable readings'}"
            )
        _report(guard, replay, trace)
        if truth and not trace.compared:
            text = "truth.csv: its times do not overlap the estimates; check their unit"
            show([Note(text, wrong=True)])
        if can_draw():
            from icbf_ros.cli.pictures.replay import draw_replay

            draw_replay(folder / "run.png", guard, trace.points, replay)
    print(f"wrote {options.out}")


def _kept(
    rows: Iterator[tuple[Any, ...]], replay: Replay, trace: Trace
) -> Iterator[tuple[Any, ...]]:
    for row in rows:
        trace.add(row, replay.lambda_min)
        yield row


def _report(guard: Guard, replay: Replay, trace: Trace) -> None:
    lines = [*estimate_lines(guard, replay), *replay.findings(), *change_lines(replay.survey)]
    if trace.compared:
        lines.append(error_figures(trace.rms, trace.worst))
    print(*lines, *shadow_lines(replay.shadow, guard.site.settings), sep="\n")
