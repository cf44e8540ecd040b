"""Finding the position with no prior: every minimum of the cost that fits about as well as any.

Each smallest set of measurements has a closed-form solution. Those seeds are ranked on all the
measurements, so that an outlier spoils only its own, and the best few are refined.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from icbf_ros.estimation.beacons.least_squares import Fix, best_yaw, residuals, solve_epoch
from icbf_ros.sensing.beacons.model import Observation, distance_to, fade
from icbf_ros.settings import Sensor

_SEED_BEACONS = 6
FIT_BEACONS = 16
_REFINED = 6
_MUTE = 8.0  # m past fade_range; so long a range has faded until it fits any place
_LOSS_SCALE = 2.5
WORST = 8.0  # nats: the cost of a measurement that does not fit at all, and may be an outlier
AS_GOOD = 6.0  # nats; a minimum within this cost of the best is not ruled out


def search(
    observations: Sequence[Observation], sensor: Sensor, slack: float, bias_std: float = 0.0
) -> list[Fix]:
    """The distinct minima that the measurements allow, best first, each with its `misfit`."""
    slack = math.hypot(slack, bias_std * sensor.has_range)
    observations = sorted(
        (o for o in observations if o.range < sensor.fade_range + _MUTE),
        key=lambda o: o.range if o.beacon.ranged else math.inf,
    )
    observations = observations[:FIT_BEACONS]
    starts = sorted(
        seeds(observations[:_SEED_BEACONS], sensor),
        key=lambda seed: misfit(observations, sensor, seed, slack),
    )
    fixes: list[Fix] = []
    for seed in starts:
        if any(_same(seed, fix) for fix in fixes):
            continue
        fix = solve_epoch(observations, sensor, seed, _LOSS_SCALE, slack)
        if sensor.fade_range < math.inf:
            fix = solve_epoch(observations, sensor, fix.position, _LOSS_SCALE, slack)
        fixes.append(fix._replace(cost=misfit(observations, sensor, fix.position, slack)))
        if len(fixes) == _REFINED:
            break
    kept: list[Fix] = []
    for fix in sorted(fixes, key=lambda fix: fix.cost):
        if kept and fix.cost > kept[0].cost + AS_GOOD:
            break
        if math.isfinite(fix.cost) and not any(_same(fix.position, other) for other in kept):
            kept.append(fix)
    return kept


def misfit(
    observations: Sequence[Observation], sensor: Sensor, position: complex, slack: float
) -> float:
    """A truncated negative log-likelihood."""
    yaw = best_yaw(observations, sensor, position) if sensor.sees_yaw else 0.0
    cost = 0.0
    for observation in observations:
        beacon = observation.beacon
        distance = distance_to(beacon, position)
        along, across = residuals(observation, position, yaw)
        if beacon.ranged:
            factor = fade(min(distance, observation.range), sensor.fade_range)
            cost += min(along**2 / (sensor.range_std**2 * factor + slack**2) / 2, WORST)
        else:  # or a far place, where all bearings have faded, would fit best
            factor = fade(distance, sensor.fade_range)
            cost += math.log(factor) / 2
        swing = slack / (abs(position - beacon.position) + 0.1)
        cost += min(across**2 / (sensor.bearing_std**2 * factor + swing**2) / 2, WORST)
    return cost


def _same(position: complex, fix: Fix) -> bool:
    """Within two sigmas of the fix, and near enough for its Hessian to say so."""
    apart = position - fix.position
    return fix.hessian.along(apart) / 2 < 4 and abs(apart) ** 2 * fix.hessian.largest < 400


def seeds(observations: Sequence[Observation], sensor: Sensor) -> Iterator[complex]:
    ranged = [o for o in observations if o.beacon.ranged]
    sighted = [o for o in observations if o.beacon.sighted]
    for a, b in combinations(ranged, 2):
        yield from _circles(a, b)
    if sensor.sees_yaw:
        for triple in combinations(sighted, 3):
            yield from _resection(triple)
        return
    for a in sighted:
        if a.beacon.ranged:
            yield a.beacon.position - cmath.rect(radius(a), a.bearing)
    for a, b in combinations(sighted, 2):
        sine = math.sin(a.bearing - b.bearing)
        if abs(sine) > 1e-6:
            apart = (b.beacon.position - a.beacon.position) * cmath.rect(1, -b.bearing)
            yield a.beacon.position + cmath.rect(apart.imag / sine, a.bearing)


def radius(observation: Observation) -> float:
    return math.sqrt(max(observation.range**2 - observation.beacon.rise**2, 0.0))


def _circles(a: Observation, b: Observation) -> Iterator[complex]:
    """Where two range circles cross; just to each side of where they come closest if they miss."""
    baseline = b.beacon.position - a.beacon.position
    length = abs(baseline)
    if length > 1e-6:
        first = radius(a)
        along = min(max((first**2 - radius(b) ** 2 + length**2) / (2 * length), -first), first)
        aside = math.sqrt(max(first**2 - along**2, 0.01))
        for side in (aside, -aside):
            yield a.beacon.position + baseline / length * complex(along, side)


def _resection(triple: Sequence[Observation]) -> Iterator[complex]:
    """Three body-frame bearings: Im((b - p) u exp(-i bearing)) = 0 is linear in u and p u."""
    origin = triple[0].beacon.position
    rows = []
    for _, beacon, _, bearing in triple:
        back = cmath.rect(1, -bearing)
        ray = (beacon.position - origin) * back
        rows.append((ray.imag, ray.real, -back.imag, -back.real))
    null = np.linalg.svd(np.array(rows))[2][-1]
    unturn = complex(null[0], null[1])
    if abs(unturn) > 1e-6:
        yield origin + complex(null[2], null[3]) / unturn
