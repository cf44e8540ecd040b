"""How the estimate's covariance would grow along a way, and what the sensors would take off it.

The errors are of x, y, the yaw, the speed's scale s, the yaw rate's scale k, its bias b and the
veer c. A leg turns by a, and then goes by the vector D, of length L, in the time T:

    yaw' = yaw + a k + T b + L c + noise
    p'   = p + s D + i D (yaw + a k + (T b + L c) / 2) + noise

Lidar odometry measures that change of the pose, in the directions that its scans constrain. That is
an ordinary Kalman update, with the leg's own errors as its residual.

A sensor's errors last, so a second round of readings from the same place tells nothing new. After
each leg, every direction that one round measures is therefore brought down to the variance of that
one round, and no further. The other errors follow by their correlations, as in a Kalman update.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.drift import Drift
from icbf_ros.floor.routes import evenly
from icbf_ros.plane import Array

SIGMAS = 3.0
_LEG, _MOST_LEGS = 0.5, 10  # m, or longer if it would take more than that many
_PACE = 0.4  # m/s and rad/s, for the time over which a bias acts
_DETOUR = 1.3  # a driver who only roughly heads for the fix goes that much further
_WEAVING = 0.2  # rad/m; its steering, and the 0.1 rad that `yaw_noise` counts for any metre
_NOTHING = 1e-6  # an eigenvalue of a Hessian
_IDENTITY = np.eye(7)


class Leg(NamedTuple):
    turn: float
    start: complex
    end: complex


class Outlook(NamedTuple):
    """What the robot would meet on some legs."""

    errors: list[float]  # three sigmas in the worst direction: at the start, and after each leg
    yaw_std: float  # the largest
    lasting_yaw_std: float  # the largest that the sensors leave


def legs_along(way: Array, heading: complex, *, turns: bool) -> list[Leg]:
    """If the robot `turns`, it faces each leg before it drives it."""
    legs, start = [], complex(way[0])
    for end in evenly(way, _LEG, _MOST_LEGS):
        step = end - start
        legs.append(Leg(cmath.phase(step / heading) if turns and step else 0.0, start, end))
        start, heading = end, step or heading
    return legs


def predict(
    drift: Drift, legs: Sequence[Leg], hessians: Array, motions: Array | None = None
) -> Outlook:
    """`hessians` are over x, y and the yaw, at the end of each leg.

    `motions` are the inverse covariances with which a metre of each leg is measured.
    """
    covariance = np.zeros((7, 7))
    covariance[:4, :4] = drift.covariance
    for index, std in enumerate((drift.turn_scale_std, drift.turn_bias_std, drift.veer_std), 4):
        covariance[index, index] = std**2
    errors, yaw_variance = [_error(covariance)], covariance.item(2, 2)
    lasting = yaw_variance
    for index, (leg, rows) in enumerate(zip(legs, _measured(hessians), strict=True)):
        seen = motions[index] if motions is not None and motions[index].any() else None
        covariance = _driven(covariance, leg, drift, seen)
        errors.append(_error(covariance))
        yaw_variance = max(yaw_variance, covariance.item(2, 2))
        for row in rows:
            link = covariance[:, :3].dot(row)
            variance = link[:3].dot(row)  # in units of one round's
            if variance > 1:
                covariance -= link[:, None] * (link * ((variance - 1) / variance**2))
        lasting = max(lasting, covariance.item(2, 2))
    return Outlook(errors, math.sqrt(yaw_variance), math.sqrt(lasting))


def _measured(hessians: Array) -> list[list[Array]]:
    """For each H, the rows g of independent readings of unit variance: H = 2 sum(g g^T)."""
    if not hessians.any():
        return [[] for _ in hessians]
    values, vectors = np.linalg.eigh(hessians)
    rows = np.swapaxes(vectors * np.sqrt(abs(values) / 2)[:, None], 1, 2)
    return [
        [own[index] for index in (2, 1, 0) if sizes[index] > _NOTHING]
        for own, sizes in zip(rows, values.tolist(), strict=True)
    ]


def _driven(covariance: Array, leg: Leg, drift: Drift, seen: Array | None) -> Array:
    turn, step = leg.turn, leg.end - leg.start
    x, y, length = step.real, step.imag, _DETOUR * abs(step)
    time = (length + abs(turn)) / _PACE
    jacobian = _IDENTITY.copy()
    jacobian[:3, 2:] = (
        (-y, x, -y * turn, -y * time / 2, -y * length / 2),
        (x, y, x * turn, x * time / 2, x * length / 2),
        (1.0, 0.0, turn, time, length),
    )
    slip, yaw = drift.position_noise**2 * length, drift.yaw_noise**2 * _WEAVING * length
    swing = drift.yaw_noise**2 * abs(turn)  # it turns first, so that swings the whole leg
    along, half = swing + yaw / 3, swing + yaw / 2
    noise = np.zeros((7, 7))
    noise[:3, :3] = (
        (slip + along * y * y, -along * x * y, -half * y),
        (-along * x * y, slip + along * x * x, half * x),
        (-half * y, half * x, swing + yaw),
    )
    grown: Array = jacobian.dot(covariance).dot(jacobian.T) + noise
    if seen is None:
        return grown
    own, information = jacobian[:3, 3:], seen / max(length, _LEG * abs(turn), 0.1)
    cross = jacobian.dot(covariance[:, 3:]).dot(own.T) + noise[:, :3]
    residual = own.dot(covariance[3:, 3:]).dot(own.T) + noise[:3, :3]
    inverse = np.linalg.solve(np.eye(3) + information.dot(residual), information)
    return np.asarray(grown - cross.dot(inverse).dot(cross.T))


def _error(covariance: Array) -> float:
    xx, xy, yy = covariance.item(0, 0), covariance.item(0, 1), covariance.item(1, 1)
    return SIGMAS * math.sqrt(max((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy), 0.0))
