"""The paper's estimate: nonlinear least squares on the measurements of one instant.

The cost is J = sum(r^2 / variance). The variances are taken at the starting point and held: if they
followed the iterate, the cost would fall to zero far from every beacon.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from icbf_ros.plane import Symmetric, wrap
from icbf_ros.sensing.beacons.model import (
    NEAREST_SQUARED,
    Observation,
    bearing_to,
    distance_to,
    fade,
)
from icbf_ros.settings import Sensor

_ITERATIONS = 40
_CONVERGED = 1e-6  # m
_LONGEST = 1e3  # m; bearings that disagree fit best at infinity


class Fix(NamedTuple):
    """A local minimum of the cost."""

    position: complex  # of the sensor
    yaw: float  # 0 unless the bearings are in the body frame
    hessian: Symmetric
    cost: float


def solve_epoch(
    observations: Sequence[Observation],
    sensor: Sensor,
    start: complex,
    loss_scale: float = math.inf,
    slack: float = 0.0,
) -> Fix:
    """Gauss-Newton from `start`, halving any step that raises the cost.

    `loss_scale`, in sigmas, turns on a Cauchy loss. `slack` is a distance by which the sensor may
    have moved between the measurements.
    """
    rows = _weighted(observations, sensor, start, slack)
    sees_yaw, softness = sensor.sees_yaw, loss_scale**-2
    position, yaw = start, best_yaw(observations, sensor, start) if sees_yaw else 0.0
    best = (start, yaw, 0.0, 0j, math.inf)
    step, turn = 0j, 0.0
    for _ in range(_ITERATIONS):
        cost = mean = total = yaw_pull = 0.0
        skew = pull = moment = 0j
        for where, rise_squared, distance, range_weight, bearing, bearing_weight in rows:
            delta = position - where
            flat = delta.real * delta.real + delta.imag * delta.imag + NEAREST_SQUARED
            if range_weight:
                predicted = math.sqrt(flat + rise_squared)
                residual, gradient = distance - predicted, delta / predicted
                square = range_weight * residual * residual
                cost += math.log1p(square * softness) / softness if softness else square
                weighted = range_weight / (1 + square * softness) * gradient
                mean += (weighted * gradient.conjugate()).real
                skew += weighted * gradient
                pull += weighted * residual
            if bearing_weight:
                residual = wrap(bearing + yaw - cmath.phase(-delta))
                gradient = 1j * delta / flat
                square = bearing_weight * residual * residual
                cost += math.log1p(square * softness) / softness if softness else square
                weight = bearing_weight / (1 + square * softness)
                mean += weight / flat
                skew += weight * gradient * gradient
                pull += weight * residual * gradient
                total += weight
                moment += weight * gradient
                yaw_pull += weight * residual
        if cost > best[4]:
            step, turn = step / 2, turn / 2
        else:
            centre = moment / total if sees_yaw and total else 0j
            mean -= abs(centre * moment)
            skew -= centre * moment
            pull -= centre * yaw_pull
            best = (position, yaw, mean, skew, cost)
            damped = mean * (1 + 1e-9) + 1e-100
            step = 2 * (damped * pull - skew * pull.conjugate()) / (damped**2 - abs(skew) ** 2)
            if abs(step) > _LONGEST:
                step *= _LONGEST / abs(step)
            if sees_yaw and total:
                turn = (centre.conjugate() * step).real - yaw_pull / total
        if abs(step) + abs(turn) < _CONVERGED:
            break
        position, yaw = best[0] + step, best[1] + turn
    return Fix(best[0], wrap(best[1]), Symmetric(best[2], best[3]), best[4])


def _weighted(
    observations: Sequence[Observation], sensor: Sensor, start: complex, slack: float
) -> list[tuple[complex, float, float, float, float, float]]:
    rows = []
    for _, (where, rise, ranged, sighted), distance, bearing in observations:
        flat = abs(start - where) + 1e-6
        away = math.hypot(flat, rise)
        factor = fade(min(away, distance) if ranged else away, sensor.fade_range)
        range_weight = ranged and 1 / (sensor.range_std**2 * factor + slack * slack)
        bearing_weight = sighted and 1 / (sensor.bearing_std**2 * factor + (slack / flat) ** 2)
        rows.append((where, rise * rise, distance, range_weight, bearing, bearing_weight))
    return rows


def best_yaw(observations: Sequence[Observation], sensor: Sensor, position: complex) -> float:
    """The yaw that body-frame bearings give at a known position: their weighted circular mean."""
    return cmath.phase(
        sum(
            cmath.rect(
                1 / fade(distance_to(beacon, position), sensor.fade_range),
                bearing_to(beacon, position) - bearing,
            )
            for _, beacon, _, bearing in observations
            if beacon.sighted
        )
    )


def residuals(observation: Observation, position: complex, yaw: float) -> tuple[float, float]:
    """Measured minus predicted range and bearing; zero for what was not measured."""
    _, beacon, distance, bearing = observation
    return (
        distance - distance_to(beacon, position) if beacon.ranged else 0.0,
        wrap(bearing + yaw - bearing_to(beacon, position)) if beacon.sighted else 0.0,
    )


def residual_curvature(
    observation: Observation, sensor: Sensor, position: complex, yaw: float
) -> Symmetric:
    """-2 w r times the model's curvature: what the full Hessian has beyond the predicted one."""
    range_residual, bearing_residual = residuals(observation, position, yaw)
    delta = position - observation.beacon.position
    flat = abs(delta) ** 2 + NEAREST_SQUARED
    distance = math.sqrt(flat + observation.beacon.rise**2)
    weight = -2 / fade(distance, sensor.fade_range)
    radial = weight * range_residual / sensor.range_std**2 / distance
    across = weight * bearing_residual / sensor.bearing_std**2
    return Symmetric(
        radial * (1 - flat / (2 * distance**2)),
        delta * delta * (-radial / (2 * distance**2) - 1j * across / flat**2),
    )
