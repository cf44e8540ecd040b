"""`icbf replay`: the estimator over a recording."""

import contextlib
from argparse import Namespace
from collections import Counter

import numpy as np

from icbf_ros.cli.output import Progress, can_draw, prepare
from icbf_ros.cli.runs import error_summary, errors
from icbf_ros.diagnosis.beacons import Diagnosis
from icbf_ros.drivers.bag import read_bag
from icbf_ros.errors import IcbfError
from icbf_ros.estimation.estimator import Estimator
from icbf_ros.replay import replay
from icbf_ros.site.folder import load_site
from icbf_ros.site.parameters import parse_overrides
from icbf_ros.site.recording import ESTIMATE_HEADER, estimate_row, read_recording, read_truth
from icbf_ros.site.table import write_table

_DIAGNOSIS_PERIOD = 5.0  # s


def run(options: Namespace) -> None:
    site = load_site(options.site, parse_overrides(options.overrides))
    settings, truth = site.settings, read_truth(site.folder)
    recording = (
        read_bag(options.bag, settings, options.namespace) if options.bag else read_recording(site)
    )
    out = prepare(options.out)
    estimator, start = Estimator(site.beacons, settings), settings.sim.start
    if start and settings.sim.tell_start and not options.bag:
        estimator.set_pose(recording.start, complex(*start[:2]), start[2])
        print(f"starting from sim.start {list(start)}; for a cold start, -p sim.tell_start:=false")
    diagnosis, states, problems = (
        Diagnosis(estimator, settings.sensor),
        Counter[str](),
        Counter[str](),
    )
    rounds, rows = 0, []
    with contextlib.closing(Progress("replay")) as progress:
        for estimate in replay(estimator, recording):
            elapsed = estimate.time - recording.start
            progress.show(elapsed / (recording.end - recording.start + 1e-9))
            states[estimate.state] += 1
            if estimate.state != "waiting":
                rows.append(estimate_row(estimate, estimator.full_hessian(estimate).smallest))
            if elapsed > (rounds + 1) * _DIAGNOSIS_PERIOD:
                rounds += 1
                reports = diagnosis.reports(estimate.time)
                problems.update(
                    f"beacon {r.id}: {r.problem}"
                    for r in reports
                    if r.problem not in ("", "silent")
                )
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
    write_table(out / "estimate.csv", ESTIMATE_HEADER, rows)

    print(
        f"{len(rows)} estimates: "
        + ", ".join(f"{count} {state}" for state, count in states.most_common())
    )
    if unknown:
        print(f"unknown ids, ignored: {unknown}")
    if estimator.dropped:
        print(
            "dropped: "
            + ", ".join(f"{count} {cause}" for cause, count in estimator.dropped.items())
        )
    for problem, count in problems.most_common(10):
        print(f"{problem} ({count / rounds:.0%} of the time)")
    path = np.array([row[:5] for row in rows])
    error = np.empty((0, 2)) if truth is None else errors(path, truth)
    if len(error):
        print(error_summary(error))
    if can_draw():
        from icbf_ros.cli.pictures import draw_replay

        draw_replay(out / "run.png", site, rows, truth if len(error) else None, error)
    print(f"wrote {out}")
