"""Ours beside the peers, on the same problems in one run. Needs the `bench` extra.

The filter step is the API's, for three ranges and a double integrator, with the constraint active
in every state. cbfpy has its recommended CPU settings. GTSAM's graph is built afresh for each
epoch. Of the whole steps, only those in which the filter changes the command count against peers.
"""

import cmath
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.timing import print_header, print_ratio, race
from icbf_ros import BeaconModel, Dynamics, Gains, InformationFilter
from icbf_ros.estimation.beacons.least_squares import solve_epoch
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons.model import BeaconMap, Observation
from icbf_ros.simulation.loop import ClosedLoop
from icbf_ros.site.parameters import build

COUNT, CALLS = 400, 3000
SENSOR = {"range_std": peers.RANGE_STD, "fade_range": peers.FADE_RANGE}
SITE = {f"sensor.{name}": value for name, value in SENSOR.items()} | {
    "robot.model": "double_integrator",
    "barrier.lambda_s": peers.LAMBDA_S,
    "sim.start": [1.5, -1.0, 0.0],
    "sim.waypoints": [-9.0, 6.0],
}
ROWS = [(str(index), x, y, 0.0) for index, (x, y) in enumerate(peers.BEACONS.tolist())]


def our_filter(method: str) -> InformationFilter:
    return InformationFilter(
        BeaconModel(peers.BEACONS, **SENSOR),
        Dynamics.double_integrator(2),
        lambda_s=peers.LAMBDA_S,
        method=method,
        gains=Gains(pole=peers.POLE, kappa=peers.KAPPA),
        u_min=-peers.U_MAX,
        u_max=peers.U_MAX,
    )


def active_problems(rng: np.random.Generator) -> list[tuple[Array, Array]]:
    """Unrelated states, so that no warm start helps, where both methods change the input."""
    filters = our_filter("analytic"), our_filter("anti_crossing")
    found: list[tuple[Array, Array]] = []
    while len(found) < COUNT:
        problem = np.append(rng.uniform(-9, 9, 2), rng.uniform(-1, 1, 2)), rng.uniform(-1, 1, 2)
        results = [each.step(*problem) for each in filters]
        if all(result.state == "limit" and result.margin > 0 for result in results):
            found += [problem]
    return found


def loop_steps(
    rows: list[Any], values: dict[str, Any], active: list[bool]
) -> Callable[[int], object]:
    """One closed-loop step a call, each with a scan. `active` notes where the barrier acts."""
    settings = build(values)
    loop = ClosedLoop(BeaconMap(rows, settings.sensor), settings)
    return lambda _: active.append(loop.step().command.state != "pass")


def against_peers() -> None:
    rng = np.random.default_rng(0)
    problems, cbfpy, tight = (
        active_problems(rng),
        peers.cbfpy_filter(1e-3),
        peers.cbfpy_filter(1e-7),
    )
    analytic, anti_crossing = our_filter("analytic"), our_filter("anti_crossing")
    apart = max(np.abs(analytic.step(*problem).u - tight(*problem)).max() for problem in problems)

    sensor = build(SITE).sensor
    beacons = BeaconMap(ROWS, sensor).beacons
    points = rng.uniform(-2, 2, (COUNT, 2))
    starts = points + rng.normal(0, 0.1, points.shape)
    ranges = np.linalg.norm(points[:, None] - peers.BEACONS, axis=2) + rng.normal(
        0, 0.1, (COUNT, 3)
    )
    gtsam = peers.gtsam_estimator(starts)

    def epoch(index: int) -> complex:
        seen = [Observation(k, beacons[k], r, 0.0) for k, r in enumerate(ranges[index].tolist())]
        return solve_epoch(seen, sensor, complex(*starts[index])).position

    off = max(
        abs(epoch(i) - complex(*answer))
        for i in range(COUNT)
        for answer in (peers.scipy_estimate(ranges[i], starts[i]), gtsam(ranges[i], i))
    )
    print(
        f"answers agree to {apart:.1e} m/s^2 with cbfpy, and to {off:.1e} m with SciPy and GTSAM\n"
    )
    if not (apart < 1e-3 and off < 2e-3):
        raise SystemExit("that is not close enough")

    active: list[bool] = []
    times = race(
        {
            "cbfpy": lambda i: cbfpy(*problems[i % COUNT]),
            "analytic": lambda i: analytic.step(*problems[i % COUNT]),
            "anti": lambda i: anti_crossing.step(*problems[i % COUNT]),
            "scipy": lambda i: peers.scipy_estimate(ranges[i % COUNT], starts[i % COUNT]),
            "gtsam": lambda i: gtsam(ranges[i % COUNT], i % COUNT),
            "epoch": lambda i: epoch(i % COUNT),
            "whole": loop_steps(ROWS, SITE, active),
        },
        CALLS,
    )
    print_header()
    print_ratio("filter step, analytic : cbfpy", times["analytic"], times["cbfpy"], "0.33")
    print_ratio("filter step, anti-crossing : cbfpy", times["anti"], times["cbfpy"], "0.5")
    print_ratio("single epoch with H : GTSAM", times["epoch"], times["gtsam"], "1")
    whole = times["whole"][active[-CALLS:]]
    print_ratio("whole default step : SciPy + cbfpy", whole, times["scipy"] + times["cbfpy"], "1")


def scaling() -> None:
    def ring(count: int) -> list[Any]:
        points = [cmath.rect(4 + index % 3, math.tau * index / count) for index in range(count)]
        return [(str(index), point.real, point.imag, 2.0) for index, point in enumerate(points)]

    def site(heard: int) -> dict[str, Any]:
        return SITE | {
            "barrier.lambda_s": 1.2 * heard,
            "sim.waypoints": [-16.0, 6.0],
            "sensor.fade_range": 12.0,
        }

    far = [
        (f"far{index}", 100.0 + 5 * (index % 100), 5.0 * (index // 100), 2.0)
        for index in range(9992)
    ]
    steps = partial(loop_steps, active=[])
    entrants = {str(count): steps(ring(count), site(count)) for count in (4, 8, 40, 400)}
    times = race(entrants | {"mapped": steps(ring(8) + far, site(8))}, 1000)
    print_ratio("whole step, 40 heard : 4 heard", times["40"], times["4"], "10")
    print_ratio("whole step, 400 heard : 40 heard", times["400"], times["40"], "10")
    print_ratio("8 heard of 10,000 mapped : of 8", times["mapped"], times["8"], "1.2")


if __name__ == "__main__":
    against_peers()
    scaling()
