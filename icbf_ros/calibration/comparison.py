"""Whether fitted values differ from the old ones, and a fitted survey from the old survey."""

import math
from typing import NamedTuple

import numpy as np

from icbf_ros.calibration import unknowns as u
from icbf_ros.calibration.fit import Fit
from icbf_ros.plane import Array

CLEARLY = 3.0  # sigmas of one value
_AMONG_MANY = 4.0  # sigmas of the largest in a set
_PATTERN = 0.15  # of the ranges' deviation
_TAPE = 0.04  # m; a survey that is this near to the fit is as good as the fit


class SurveyComparison(NamedTuple):
    seen: Array  # for each beacon: its place is known among the others that are seen
    stds: Array  # of each one's x and y, in their frame
    wrong: bool


def least_doubt(fit: Fit) -> float:
    """What an antenna's pattern may pass off as a bias or a place, however long the drive."""
    return _PATTERN * (fit.std("range") or 0.1)


def lasting_error(fit: Fit) -> float:
    """A smaller change is not worth making: such errors may belong to places, and then no number
    of laps averages them out."""
    return math.hypot(fit.std("range", "brief"), fit.std("range", "slow")) + 1e-9


def stds_of(combinations: Array, covariance: Array) -> Array:
    return np.asarray(np.sqrt(abs(np.sum(combinations @ covariance * combinations, axis=1))))


def compare_survey(
    fit: Fit,
    values: Array,
    covariance: Array,
    told: Array,
    beacons: Array,
    limit: float,
    tolerance: float = _TAPE,
) -> SurveyComparison:
    """No drive shows where the survey as a whole lies or how it is turned, so that is taken out.

    Of the `beacons`, the vaguest is dropped until the deviations of all are within `limit`.
    """
    seen, places = beacons.copy(), u.places(values)
    slots = u.slot(np.arange(len(seen))[:, None], np.array((u.X, u.Y))).ravel()
    covariance, arms = covariance[np.ix_(slots, slots)], places - places[np.argmax(seen)]
    rigid = [np.full(len(seen), 1 + 0j), np.full(len(seen), 1j)]
    if fit.sensor.sees_yaw or not fit.sensor.has_bearing:
        rigid.append(1j * arms)

    def stds(combinations: Array) -> Array:
        return np.asarray(np.hypot(stds_of(combinations, covariance), least_doubt(fit)))

    while seen.sum() >= max(3, beacons.sum() / 2):
        doubts = stds(_without(rigid, seen)).reshape(-1, 2)
        if doubts[seen].max() < limit:
            # A tape's errors bend a survey. If it only seems too large or small, the ranges are.
            bending, rows = _without([*rigid, arms], seen), np.repeat(seen, 2)
            shifts = (bending @ (values - told)[slots])[rows]
            moves = abs(shifts.view(complex)) / max(tolerance, lasting_error(fit))
            wrong = differ(moves, sigmas=abs(shifts) / stds(bending)[rows])
            return SurveyComparison(seen, doubts, wrong)
        seen[np.argmax(doubts.max(axis=1) * seen)] = False
    doubts = stds(_without(rigid, beacons)).reshape(-1, 2)
    return SurveyComparison(np.zeros(len(seen), bool), doubts, wrong=False)


def _without(motions: list[Array], among: Array) -> Array:
    """The matrix that takes out of all x and y whatever of these motions fits those `among`."""
    basis = np.array(motions).view(float).T
    fitted = basis @ np.linalg.pinv(basis * np.repeat(among, 2)[:, None])
    return np.asarray(np.identity(len(basis)) - fitted)


def differ(moves: Array, sigmas: Array) -> bool:
    """Whether changes matter and are clear, as a whole or in one of them.

    `moves` are in units of what matters. The larger they are, the less clear they need be.
    """
    if not len(moves):
        return False
    move, sigma = math.sqrt(np.mean(moves**2)), math.sqrt(np.mean(sigmas**2))
    one = moves.max() > CLEARLY and sigmas.max() > _AMONG_MANY
    return bool(one or (move > 1 and sigma > max(CLEARLY / move, CLEARLY / 2)))
