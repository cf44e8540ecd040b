"""What kind of drive it was, and so what it can be asked."""

import math
from typing import NamedTuple

import numpy as np

from icbf_ros.calibration import unknowns as u
from icbf_ros.calibration.comparison import compare_survey
from icbf_ros.calibration.drive import FEWEST_READINGS
from icbf_ros.calibration.fit import Fit
from icbf_ros.calibration.procedure import MOSTLY, Outcome
from icbf_ros.plane import Array

_SHORTEST, _SHORTEST_STDS = 1.0, 8.0  # m, and range deviations, that a drive must span
_LEAST_DRIVEN = 2.5  # m; in less, the errors that last have hardly changed
_THINNEST = 0.1  # a path's width over its length
_STEADY = 0.12  # the deviation of the speed over its mean
_RESTING = 0.05  # m and rad in a second
_EXPLAINED = 0.6  # of a beacon's readings
_TROUBLED = 0.1
_UNSETTLED = 3.0  # sigmas in the fit's last step
_MISFIT = 3.0  # times the declared deviation, and the jitter
_ROUGH = 0.3  # m
_SPARE = 3.0  # values at a time beyond those that a pose takes up


class Evidence(NamedTuple):
    parked: bool
    straight: bool
    steady: bool  # in speed, so that an offset ahead looks like a latency
    weak: bool  # mostly without odometry and far outside the beacons
    misfit: bool  # no values make this site explain the drive
    rough_survey: bool  # it was not to be fitted, but the drive refutes it
    reckoned: bool  # odometry ran nearly throughout
    checked: bool  # odometry or spare beacons would have shown errors that the path can absorb
    sound: Array  # for each beacon: it was heard often, and mostly fits
    suspect: Array  # it was heard often, and mostly does not
    troubled: Array  # it is sound, but has far more outliers than its share
    outliers: float  # their share

    @property
    def telling(self) -> bool:
        """Whether any bias, place or delay can be told from the errors of a single spot."""
        return not (self.parked or self.weak or self.misfit)


def weigh(outcome: Outcome, survey_std: float) -> Evidence:
    fit, count = outcome.fit, len(outcome.drive.ids)
    heard, fitting = np.zeros((2, count))
    for name, readings, _ in fit.channels:
        heard += np.bincount(readings.beacon, minlength=count)
        fitting += np.bincount(readings.beacon, fit.trust[f"{name} jitter"] > 0.5, count)
    often = heard >= FEWEST_READINGS * len(fit.channels)
    sound = often & (fitting >= _EXPLAINED * heard)
    outliers = float(1 - fitting.sum() / heard.sum())
    position = fit.view(fit.channels[0].readings).position
    width, length = np.sqrt(12 * abs(np.linalg.eigvalsh(np.cov(position.real, position.imag))))
    least = max(_SHORTEST, _SHORTEST_STDS * fit.std("range", "jitter"))
    reckoned = bool(fit.motion.covered.mean() > 0.8)
    return Evidence(
        parked=bool(length < least or fit.path.driven[-1] < _LEAST_DRIVEN),
        straight=bool(width < max(least, _THINNEST * length)),
        steady=outcome.drive.odometer is not None and _steady(outcome.fit),
        weak=outcome.weak >= MOSTLY,
        misfit=bool(_misfit(outcome) or fitting.sum() < _EXPLAINED * heard.sum()),
        rough_survey=not survey_std and _refutes_survey(outcome, sound),
        reckoned=reckoned,
        checked=reckoned or _spare(outcome) >= _SPARE,
        sound=sound,
        suspect=often & ~sound,
        troubled=sound & (heard - fitting > max(_TROUBLED, 2 * outliers) * heard),
        outliers=outliers,
    )


def _steady(fit: Fit) -> bool:
    """Turns on the spot would tell the two apart, so only the time at rest is passed over."""
    path, stride = fit.path, max(round(1 / fit.path.step), 1)
    shifts, turns = np.diff(path.position[::stride]), np.diff(path.yaw[::stride])
    ahead = (shifts * np.exp(-1j * (path.yaw[::stride][1:] - turns / 2))).real
    ahead = ahead[abs(ahead) + abs(turns) > _RESTING]
    return bool(len(ahead) and ahead.std() < _STEADY * abs(ahead.mean()))


def _misfit(outcome: Outcome) -> bool:
    """Errors far beyond both the declared ones and the jitter come from a wrong site."""
    fit = outcome.fit
    told = {"range": fit.sensor.range_std, "bearing": fit.sensor.bearing_std}
    wrong = (fit.std(n) > _MISFIT * max(told[n], fit.std(n, "jitter")) for n, _, _ in fit.channels)
    return any(wrong) or (fit.unrest > _UNSETTLED and outcome.weak < MOSTLY)


def _refutes_survey(outcome: Outcome, sound: Array) -> bool:
    """Then the biases and the scale have been bent to make up for it."""
    fit, (told, doubt) = outcome.fit, map(np.copy, outcome.prior.holding(outcome.believed))
    u.of_beacons(doubt)[sound, u.X : u.Z] = _ROUGH
    told[u.SCALE], doubt[u.SCALE] = fit.values[u.SCALE], 0.0  # or it would trade with the size
    values, covariance = fit.trial(u.Prior(told, doubt))
    limit, tolerance = _ROUGH / 2, _ROUGH / 3
    return compare_survey(fit, values, covariance, told, sound, limit, tolerance).wrong


def _spare(outcome: Outcome) -> float:
    """The values of different beacons in a usual second, less the unknowns of a pose."""
    values = 0.0
    for _, readings, _ in outcome.fit.channels:
        seconds = np.unique(np.column_stack((readings.time // 1, readings.beacon)), axis=0)[:, 0]
        values += float(np.median(np.unique(seconds, return_counts=True)[1]))
    return math.floor(values) - (3 if outcome.fit.sensor.sees_yaw else 2)
