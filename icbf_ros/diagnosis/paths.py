"""How likely is it that odometry, read in some way, has drawn the path that a witness saw?

The likelihood is Gaussian, about the drawing laid on the witness's path. Its covariance holds all
that is ordinary: any start pose, errors that last, odometry's drift, and a base that is a little
off in its scales, its gyro's bias, its centre of turning and its timing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.beacons.lasting import LOCAL_DISTANCE
from icbf_ros.plane import Array
from icbf_ros.settings import Odometry

_SCALES, _GYRO, _SLIDE, _TIMING = 0.06, 0.01, 0.1, 0.15  # relative, rad/s, m/rad and s


class Leg(NamedTuple):
    """The motion since the leg before, and where the witness then saw the sensor."""

    elapsed: float
    straight: complex  # by odometry: the integral of the body-frame velocity
    turn: float
    told_straight: complex  # the same by the commands; NaN if they are not known
    told_turn: float
    position: complex
    variance: float  # of each coordinate
    yaw: float  # NaN if the witness does not see it


class Drawing(NamedTuple):
    """One reading of the odometry."""

    key: str
    straight: Array  # of each leg
    turn: Array
    price: float = 0.0  # nats
    shove: float = 0.0  # m^2 that each leg may add to the position, beyond the drift
    swerve: float = 0.0  # and rad^2 to the yaw


class Fits(NamedTuple):
    """One entry for each drawing."""

    costs: Array
    ratios: Array  # complex: the witness's path over the drawn one
    ratio_variances: Array
    yaws: Array  # as drawn, after each leg


def fit(legs: Leg, drawings: Sequence[Drawing], lever: complex, noise: Odometry) -> Fits:
    """`legs` holds an array in each field."""
    _, straight, turn, price, shove, swerve = map(np.array, zip(*drawings, strict=True))
    elapsed, variance, count = np.array(legs.elapsed), np.array(legs.variance), straight.shape[1]
    yaw = np.cumsum(turn, axis=1)
    heading = np.exp(1j * (yaw - turn / 2))
    shift = straight * heading
    body = np.cumsum(shift, axis=1)
    drawn = body + lever * np.exp(1j * yaw)
    weights = 1 / variance / np.sum(1 / variance)
    centred, seen = drawn - (drawn @ weights)[:, None], legs.position - weights @ legs.position
    sizes = abs(centred) ** 2 @ weights + 1e-9
    ratios = centred.conj() @ (weights * seen) / sizes
    laid = np.exp(1j * np.angle(ratios))[:, None]

    # Each column is how one unit of an ordinary error would move every point.
    later = np.tri(count)
    swings = 1j * (drawn[:, :, None] - (body - shift / 2)[:, None]) * later
    drift = noise.yaw_noise**2 * (abs(turn) + abs(straight)) + swerve[:, None]
    swung = np.cumsum(heading * turn, axis=1)
    ordinary = (
        1j * centred,
        _SCALES * centred,
        _SCALES * np.einsum("hij,hj->hi", swings, turn),
        _GYRO * swings @ elapsed,
        _SLIDE * 1j * swung,
        _SLIDE * swung,
        _TIMING * shift / elapsed,
    )
    ways = laid[:, None] * np.dstack((swings * np.sqrt(drift)[:, None], *ordinary))
    ways = np.concatenate((ways.real, ways.imag), axis=1)
    covariance = ways @ ways.transpose(0, 2, 1)

    along = np.cumsum(abs(np.diff(seen, prepend=seen[0])))
    lasting = (np.exp(-abs(along[:, None] - along) / LOCAL_DISTANCE) + np.eye(count)) / 2
    slip = (noise.position_noise**2 * abs(straight) + shove[:, None])[:, None] * later
    each = np.sqrt(np.outer(variance, variance)) * lasting + 1.0 + slip @ later.T
    covariance[:, :count, :count] += each
    covariance[:, count:, count:] += each

    error = seen - laid * centred
    root = np.linalg.cholesky(covariance)
    white = np.linalg.solve(root, np.hstack((error.real, error.imag))[:, :, None])[:, :, 0]
    costs = (white**2).sum(axis=1) / 2 + np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1)
    return Fits(costs + price, ratios, 1 / (np.sum(1 / variance) * sizes) * count / 4, yaw)
