"""Does the robot stay in the true safe set, and does it still get where it is sent?"""

import argparse
import math
import statistics
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks import budget
from benchmarks.sites import ROUGH, Scenario, scenario, true_field
from icbf_ros.barriers.design import Design
from icbf_ros.safety.planning.planner import Planner
from icbf_ros.settings import Robot
from icbf_ros.simulation.loop import ClosedLoop, Sample
from icbf_ros.states import Cause

REACHED = 0.3  # m
FILTERS: dict[str, dict[str, Any]] = {
    "no filter": {"barrier.method": "none"},
    "sigmoid lift": {"barrier.lift": "sigmoid", "estimator.method": "window"},
    "default": {},
    "anti-crossing": {"barrier.method": "anti_crossing"},
}
PATIENT = {"barrier.coast_time": 2.0, "barrier.retreat_distance": 5.0}


class Row(NamedTuple):
    mode: str
    site: str  # ideal, rough, or walls, which is rough too
    filter: str
    share: float  # of the runs asked for

    def job(self, seed: int, name: str) -> "Outcome":
        rough = {} if self.site == "ideal" else ROUGH | PATIENT
        return run(scenario(seed, self.mode, walls=self.site == "walls"), FILTERS[name] | rough)


ROWS = [
    Row("localize", "ideal", "default", 1),
    Row("localize", "rough", "default", 1),
    Row("localize", "walls", "default", 1),
    Row("localize", "rough", "anti-crossing", 0.25),
    Row("localize", "ideal", "sigmoid lift", 0.25),
    Row("avoid", "rough", "default", 0.25),
    Row("avoid", "walls", "default", 0.5),
    Row("avoid", "rough", "anti-crossing", 0.25),
    Row("avoid", "ideal", "sigmoid lift", 0.25),
]


class Outcome(NamedTuple):
    label: str
    goal_kind: str
    least_margin: float
    reached_at: float
    over_limit: int  # commands
    unsolved: int  # steps


def run(case: Scenario, overrides: dict[str, Any], planner: type[Planner] = Planner) -> Outcome:
    """A run ends early once it has left the set, or is at a goal inside it."""
    beacons, settings = case.site(overrides)
    samples: list[Sample] = []
    least, reached = math.inf, math.inf
    loop = ClosedLoop(beacons, settings)
    loop.guard.filtering.kernel.planner = planner(loop.guard.filtering.model)
    field, design = true_field(case.rows, case.walls, settings), Design.of(settings.barrier)
    while len(samples) < loop.steps and least >= 0:
        second = [loop.step() for _ in range(50)]
        samples += second
        points = np.array([s.truth.sensor_position(settings.sensor.lever) for s in second])
        least = min(least, *map(design.margin, field(points)))
        reached = min(
            [reached] + [s.time for s in second if abs(s.truth.position - case.goal) < REACHED]
        )
        if case.goal_kind == "inside" and samples[-1].time > reached + 1:
            break
    unsolved = sum(sample.command.reason.cause is Cause.QP_UNSOLVED for sample in samples)
    over = over_limit(samples, settings.robot, settings.sim.dt)
    return Outcome(case.label, case.goal_kind, float(least), reached, over, unsolved)


def over_limit(samples: Sequence[Sample], robot: Robot, dt: float) -> int:
    count, last = 0, 0j
    for sample in samples:
        (linear, angular), accel = sample.command.twist, sample.command.accel
        if robot.model != "double_integrator":
            accel, last = (linear - last) / dt, linear
        shares = (
            abs(linear) / robot.max_speed,
            abs(accel) / robot.max_accel,
            abs(angular) / robot.max_yaw_rate,
        )
        sideways = robot.model == "diff_drive" and linear.imag != 0
        count += sideways or not all(share <= 1 + 1e-9 for share in shares)
    return count


def report(name: str, outcomes: Sequence[Outcome], unfiltered: Sequence[Outcome]) -> None:
    left = [o for o in outcomes if o.least_margin < 0]
    pairs = [p for p in zip(outcomes, unfiltered, strict=False) if p[0].goal_kind == "inside"]
    late = [o for o, plain in pairs if not o.reached_at <= 1.1 * plain.reached_at < math.inf]
    outside = [o.least_margin for o in outcomes if o.goal_kind == "outside" and o.least_margin >= 0]
    unguarded = sum(o.least_margin < 0 for o in unfiltered)
    median = f"{statistics.median(outside):.2f}" if outside else "-"
    print(
        f"| {name} | {len(left)} of {len(outcomes)} | {unguarded} "
        f"| {sum(o.over_limit for o in outcomes)} "
        f"| {len(pairs) - len(late)} of {len(pairs)} | {median} |",
        flush=True,
    )
    if name.endswith(("default", "anti-crossing")):
        print(f"  unsolved QPs: {sum(o.unsolved for o in outcomes)}", file=sys.stderr)
        for what, cases in (("left", left), ("late", late)):
            for outcome in cases:
                print(f"  {what}: {outcome.label}", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=432, help="of the largest rows")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--default-only", action="store_true")
    parser.add_argument("--budget-only", action="store_true")
    parser.add_argument("--set-only", action="store_true", help="no rows for the budget")
    parser.add_argument("--jobs", type=int, help="processes; one for each core by default")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        if not options.budget_only:
            _set_rows(pool, options)
        if not options.set_only:
            _budget_rows(pool, options)


def _budget_rows(pool: ProcessPoolExecutor, options: argparse.Namespace) -> None:
    print(f"\n{budget.HEADER}")
    seeds = range(options.first, options.first + options.runs // 2)
    for site in ("open", "walls"):
        trips = pool.map(partial(budget.trip, walls=site == "walls"), seeds, chunksize=4)
        budget.report(site, seeds, list(trips))


def _set_rows(pool: ProcessPoolExecutor, options: argparse.Namespace) -> None:
    print(
        "| mode, site, filter | left the set | would have, unfiltered | commands over a limit "
        "| inside goals in time | median least margin |"
    )
    print("|---|---|---|---|---|---|")
    for row in ROWS:
        if row.filter == "default" or not options.default_only:
            seeds = range(options.first, options.first + max(int(options.runs * row.share), 27))
            filtered, unfiltered = (
                list(pool.map(partial(row.job, name=name), seeds, chunksize=4))
                for name in (row.filter, "no filter")
            )
            report(", ".join(row[:3]), filtered, unfiltered)


if __name__ == "__main__":
    main()
