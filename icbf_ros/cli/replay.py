"""`icbf replay`: the estimator over a recording."""

import contextlib
from argparse import Namespace

import numpy as np

from icbf_ros.cli.output import Progress, can_draw, prepare
from icbf_ros.cli.runs import error_summary, errors
from icbf_ros.cli.source import open_recording
from icbf_ros.errors import IcbfError
from icbf_ros.guard import Guard
from icbf_ros.replay import REPLAY_HEADER, Replay
from icbf_ros.site.folder import load_site
from icbf_ros.site.parameters import parse_overrides
from icbf_ros.site.recording import read_truth
from icbf_ros.site.table import write_table


def run(options: Namespace) -> None:
    site = load_site(options.site, parse_overrides(options.overrides))
    settings, truth = site.settings, read_truth(site.folder)
    recording = open_recording(site, options)
    out = prepare(options.out)
    guard, start = Guard(site), settings.sim.start
    if start and settings.sim.tell_start and not options.bag:
        guard.estimator.set_pose(recording.start, complex(*start[:2]), start[2])
        print(f"starting from sim.start {list(start)}; for a cold start, -p sim.tell_start:=false")
    replay, estimator, rows = Replay(guard, recording), guard.estimator, []
    with contextlib.closing(Progress("replay")) as progress:
        for row in replay:
            progress.show((row[0] - recording.start) / (recording.end - recording.start + 1e-9))
            rows.append(row)
    unknown = ", ".join(
        f"'{name}' ({count})" for name, count in estimator.unknown_ids.most_common(10)
    )
    if not rows:
        cause = (
            f"ids not in the beacon file: {unknown}"
            if unknown
            else "too few beacons have usable readings"
        )
        raise IcbfError(
            f"{options.bag or site.folder / 'measurements.csv'}: no position was found; {cause}"
        )
    write_table(out / "estimate.csv", REPLAY_HEADER, rows)

    print(
        f"{len(rows)} estimates: "
        + ", ".join(f"{count} {state}" for state, count in replay.states.most_common())
    )
    if unknown:
        print(f"unknown ids, ignored: {unknown}")
    if estimator.dropped:
        print(
            "dropped: "
            + ", ".join(f"{count} {cause}" for cause, count in estimator.dropped.items())
        )
    for finding in replay.findings():
        print(finding)
    path = np.array([row[:5] for row in rows])
    error = np.empty((0, 2)) if truth is None else errors(path, truth)
    if len(error):
        print(error_summary(error))
    if can_draw():
        from icbf_ros.cli.pictures import draw_replay

        draw_replay(out / "run.png", site, rows, truth if len(error) else None, error)
    print(f"wrote {out}")
