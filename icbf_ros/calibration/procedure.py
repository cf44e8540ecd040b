"""From a recording to a fit that can be judged."""

import itertools
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from icbf_ros.calibration import selection
from icbf_ros.calibration import unknowns as u
from icbf_ros.calibration.drive import FEWEST_READINGS, Drive, Readings
from icbf_ros.calibration.fit import Fit
from icbf_ros.calibration.start import first_path, locate
from icbf_ros.calibration.unknowns import Prior
from icbf_ros.errors import IcbfError, listed
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.settings import Settings

Progress = Callable[[str, float], None]  # the stage, and the share of it that is done

# What a user can measure or read from a data sheet is believed to within this, unless the drive
# refutes it. At a steady speed an offset looks like a latency, and a scale like a wider survey.
_TAPED = {u.AHEAD: 0.008, u.LEFT: 0.008, u.SCALE: 0.002}
_TAPED_HEIGHT = 0.01  # m
_REFUTED = 3.5  # sigmas
_STEPS = 20
MOSTLY = 0.5
_WHEELS_WRONG = 0.3  # of a scale, or in m/sqrt(m) and rad/sqrt(rad)
_NEW_PLACE, _NEW_HEIGHT = 100.0, 1.0  # m of doubt about a beacon that was never surveyed


class Outcome(NamedTuple):
    drive: Drive
    fit: Fit
    prior: Prior
    believed: dict[int, tuple[float, float]]  # of taped values: what the drive alone gave, +-
    walled: int  # readings left out, because they came through a wall
    weak: float  # the share of the readings that came where nothing fixes the path well
    remarks: list[str]


def fit_drive(
    drive: Drive, beacons: BeaconMap, settings: Settings, survey_std: float, progress: Progress
) -> Outcome:
    finding = partial(progress, "finding the path")
    path, yaw = first_path(drive, beacons, settings, survey_std, finding)
    prior = u.site_prior(drive, beacons, settings, survey_std)
    prior.told[u.YAW] = yaw
    times = drive.readings.time - prior.told[u.LATENCY]
    readings = drive.readings.where((times > path.time[0]) & (times < path.time[-1]))
    surveyed = drive.in_survey[readings.beacon]
    known, strange = readings.where(surveyed), readings.where(~surveyed)
    start = partial(Fit, odometer=drive.odometer, path=path, values=prior.told, settings=settings)
    known, walled, weak = _select(known, start(known), drive, beacons)
    taped = _taped(prior)
    # An offset that is far off looks like bad odometry for as long as it is held.
    for held in (taped, [slot for slot in taped if slot not in (u.AHEAD, u.LEFT)]):
        fit = start(known)
        believed = _settle(fit, prior, held, partial(progress, "fitting"))
        if not drive.odometer or _wheels_agree(fit):
            break
    else:
        outcome = fit_drive(drive._replace(odometer=None), beacons, settings, survey_std, progress)
        text = "Odometry disagrees with the beacons and was not used; `icbf check` says how."
        return outcome._replace(remarks=[text, *outcome.remarks])
    values, remarks = fit.values.copy(), []
    if survey_std and (placed := _place(strange, fit, values, prior)):
        known = known.joined(strange.where(np.isin(strange.beacon, placed)))
        fit = Fit(known, drive.odometer, fit.path, values, settings)
        believed = _settle(fit, prior, believed, partial(progress, "placing new beacons"))
    if len(strange.time) and not survey_std:
        names = listed(drive.ids[beacon] for beacon in np.unique(strange.beacon))
        remarks.append(f"Heard but not surveyed: {names}. --survey-std places such beacons.")
    return Outcome(drive, fit, prior, believed, walled, weak, remarks)


def with_survey_held(outcome: Outcome, progress: Progress) -> Outcome:
    """Fit on, around a survey that stays as it is. Then it is the ruler for the ranges' scale."""
    surveyed = np.flatnonzero(outcome.drive.in_survey)
    prior = outcome.prior.holding(u.slot(surveyed[:, None], np.array((u.X, u.Y, u.Z))).ravel())
    prior.doubt[u.SCALE] = u.SCALE_DOUBT if outcome.fit.sensor.has_range else 0.0
    taped = [slot for slot in {*outcome.believed, u.SCALE} if prior.doubt[slot]]
    believed = _settle(outcome.fit, prior, taped, partial(progress, "keeping the survey"))
    return outcome._replace(prior=prior, believed=believed)


def _taped(prior: Prior) -> list[int]:
    heights = u.slot(np.arange(len(u.places(prior.told))), u.Z).tolist()
    return [slot for slot in (*_TAPED, *heights) if prior.doubt[slot]]


def _settle(
    fit: Fit, prior: Prior, taped: Iterable[int], progress: Callable[[float], None]
) -> dict[int, tuple[float, float]]:
    """Hold the taped values, and free those that the drive refutes. Gives what it says of the rest.

    They are tried from where the tape puts them. Left free from the start, an offset and a latency
    that cancel would drift off together, and there seem well known.
    """
    tapes = {slot: _TAPED.get(slot, _TAPED_HEIGHT) for slot in taped}
    steps = itertools.count(1)  # their number is not known beforehand
    while True:
        fit.settle(prior.holding(tapes), _STEPS, lambda: progress(1 - 0.9 ** next(steps)))
        values, covariance = fit.trial(prior)
        stds = {slot: math.sqrt(covariance[slot, slot] + tape**2) for slot, tape in tapes.items()}
        sigmas = {slot: abs(values[slot] - prior.told[slot]) / std for slot, std in stds.items()}
        worst = max(sigmas.values(), default=0.0)
        if not worst > _REFUTED:
            break
        tapes = {slot: tapes[slot] for slot in tapes if sigmas[slot] < max(_REFUTED, worst / 2)}
    doubt = prior.doubt.copy()
    doubt[list(tapes)] = list(tapes.values())
    fit.covariance = fit.trial(Prior(prior.told, doubt))[1]
    return {slot: (float(values[slot]), std) for slot, std in stds.items()}


def _select(
    readings: Readings, fit: Fit, drive: Drive, beacons: BeaconMap
) -> tuple[Readings, int, float]:
    """The readings to fit, the number that came through walls, and the share that are weak."""
    seen = fit.view(readings)
    walled = selection.walled(readings, seen, drive, beacons)
    weak = selection.weak(readings, seen, fit.motion.covered, fit.sensor)
    # A drive that is mostly weak changes nothing, but its residuals are still worth a look.
    kept = ~walled & ~weak if weak.mean() < MOSTLY else ~walled
    readings = readings.where(kept)
    readings = readings.where(~selection.crowded(readings, seen.distance[kept], fit.sensor))
    if len(readings.time) < FEWEST_READINGS:
        walls = f", as {walled.sum()} came through walls" if walled.any() else ""
        raise IcbfError(f"only {len(readings.time)} readings can be used{walls}; drive for longer")
    return readings, int(walled.sum()), float(weak.mean())


def _wheels_agree(fit: Fit) -> bool:
    noises = [math.sqrt(fit.levels[name].variance) for name in ("shift", "turn")]
    told = max(math.sqrt(fit.levels[name].declared) for name in ("shift", "turn"))
    scales = abs(fit.values[[u.SPEED, u.TURN]])
    return bool(max(noises) < max(_WHEELS_WRONG, 2 * told) and scales.max() < _WHEELS_WRONG)


def _place(strange: Readings, fit: Fit, values: Array, prior: Prior) -> list[int]:
    """Enter the beacons that were never surveyed into `values` and `prior`, where that can be."""
    sensor, placed = fit.sensor, []
    others = np.unique(fit.channels[0].readings.beacon)
    height = float(np.median(u.of_beacons(values)[others, u.Z]))
    bias = values[u.BIAS] + u.of_beacons(values)[others, u.OWN_BIAS].mean()
    stds = math.hypot(fit.std("range"), 0.2), math.hypot(fit.std("bearing"), 0.03)
    for beacon in np.flatnonzero(np.bincount(strange.beacon) >= FEWEST_READINGS).tolist():
        own = strange.where(strange.beacon == beacon)
        seen, distances = fit.view(own), (own.range - bias) / values[u.SCALE]
        directions = own.bearing + (seen.yaw + values[u.YAW] if sensor.sees_yaw else 0.0)
        found = locate(seen.position, distances, directions, height - sensor.offset[2], stds)
        if found is not None:
            first = found.real, found.imag, height, 0.0
            u.of_beacons(values)[beacon] = u.of_beacons(prior.told)[beacon] = first
            own_bias = u.of_beacons(prior.doubt)[others[0], u.OWN_BIAS]
            raised = sensor.has_range and abs(height - sensor.offset[2]) > _NEW_HEIGHT / 2
            doubts = _NEW_PLACE, _NEW_PLACE, _NEW_HEIGHT if raised else 0.0, own_bias
            u.of_beacons(prior.doubt)[beacon] = doubts
            placed.append(beacon)
    return placed
