"""Which of the fitted noises are taken. The safe set rests on them, so they rise on clear evidence,
but fall only as far as their upper bound, and only where the path could not have hidden errors.
A lower one must also hold for the half of the drive that it was not measured on."""

import math
from collections.abc import Iterator

import numpy as np

from icbf_ros.calibration import noise
from icbf_ros.calibration.evidence import Evidence
from icbf_ros.calibration.fit import Fit
from icbf_ros.calibration.halves import Halves
from icbf_ros.calibration.report import Value, Verdict
from icbf_ros.estimation.beacons.lasting import unseen_shift
from icbf_ros.plane import Array
from icbf_ros.settings import Settings

_WORTH = 1.15  # the least factor by which a deviation is changed
_LEAST_DOUBT = 0.02  # of a deviation
_SMALLEST = 0.002  # of any deviation that is written
_LEAST_FREEDOM = 15.0  # independent errors of odometry that the readings must have shown
_RECKONED = 5.0  # s over which odometry's steady faults count as its noise
_FADE_WORTH = 0.5  # m


def deviations(
    fit: Fit, adopted: Array, evidence: Evidence, halves: Halves, settings: Settings
) -> Iterator[Value]:
    """`adopted` are the values that the new site holds."""
    may_fall = evidence.telling and evidence.checked and not evidence.straight
    for name, readings, _ in fit.channels:
        old = getattr(settings.sensor, f"{name}_std")
        if evidence.misfit or evidence.weak:
            yield Value.unseen(f"sensor.{name}_std", old)
            continue
        # What was fitted but not taken remains an error of the readings.
        errors, growth = fit.errors(name, readings, adopted), fit.growth(readings)
        unfixed = np.mean(((errors - fit.errors(name, readings, fit.values)) / growth) ** 2)
        variance, doubt = fit.variance(name)
        if evidence.rough_survey:
            variance, unfixed = variance + unfixed, 0.0
        if name == "range" and not evidence.reckoned:  # nothing refutes what looks like a move
            unfixed += unseen_shift(settings) ** 2
        # Two deviations must hold the errors as they are, outliers and all, far off as well.
        distance = fit.view(readings).distance
        far = distance >= np.quantile(distance, 0.75)
        least = max(np.quantile(abs(errors / growth)[some], 0.95) for some in (far, ~far)) / 2
        bound = max(math.sqrt(variance + 2 * doubt + unfixed), least) if may_fall else math.inf
        value = _deviation(f"sensor.{name}_std", old, variance, doubt, bound)
        yield _tried(value, halves, readings.time, np.minimum(abs(errors / growth), 2 * least))
    yield _fade_range(fit.fading, settings.sensor.fade_range, evidence, may_fall=may_fall)
    for name, group in (("position_noise", "shift"), ("yaw_noise", "turn")):
        old, level = getattr(settings.odometry, name), fit.levels[group]
        if not evidence.telling or level.freedom < _LEAST_FREEDOM:
            yield Value.unseen(f"odometry.{name}", old)
            continue
        variance = level.variance + (_steady_yaw_variance(fit) if group == "turn" else 0.0)
        doubt = level.doubt * math.sqrt(variance / level.variance)
        value = _deviation(f"odometry.{name}", old, variance, doubt, 0.0 if may_fall else math.inf)
        yield _tried(value, halves, *fit.drift(group))


def _tried(value: Value, halves: Halves, times: Array, errors: Array) -> Value:
    stds = value.old, value.fitted, value.new
    sound = value.new >= value.old or halves.bear_out_noise(times, errors, stds)
    return value if sound else value.unproven()


def _deviation(name: str, old: float, variance: float, doubt: float, least: float) -> Value:
    """`least` is as far as it may fall."""
    fitted = math.sqrt(variance)
    std = math.hypot(doubt / fitted / 2, _LEAST_DOUBT * fitted)
    upper = max(fitted + 2 * std, least, _SMALLEST)
    if fitted > max(_WORTH * old, old + 3 * std):
        return Value.of(name, old, fitted, std, Verdict.CHANGED)
    if fitted + 2 * std > old / _WORTH:
        return Value.of(name, old, fitted, std, Verdict.AGREES)
    if upper < old / _WORTH:
        return Value.of(name, old, fitted, std, Verdict.CHANGED, new=upper)
    return Value.of(name, old, fitted, std, Verdict.CAUTIOUS)


def _fade_range(fading: noise.Fading, old: float, evidence: Evidence, *, may_fall: bool) -> Value:
    """It grows no further than the drive went."""
    name, found = "sensor.fade_range", min(fading.range, fading.reach)
    if not evidence.telling or (math.isinf(fading.range) and old > fading.reach - _FADE_WORTH):
        return Value.unseen(name, old)
    verdict = Verdict.CHANGED if found < old or may_fall else Verdict.CAUTIOUS
    if math.isfinite(fading.range) and abs(found - old) < max(3 * fading.std, _FADE_WORTH):
        verdict = Verdict.AGREES
    return Value.of(name, old, round(found, 2), fading.std, verdict)


def _steady_yaw_variance(fit: Fit) -> float:
    """The estimator knows of no error in the yaw rate's scale or zero, so its noise covers them."""
    errors = fit.motion.steady_turn_error(fit.values)
    stretch = np.arange(len(errors)) // max(round(_RECKONED / fit.path.step), 1)
    return float(np.sum(np.bincount(stretch, errors) ** 2) / fit.motion.turned.sum())
