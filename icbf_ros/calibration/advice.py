"""What to do about the values that a drive could not show."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from icbf_ros.calibration import unknowns as u
from icbf_ros.calibration.drive import LONGEST
from icbf_ros.calibration.evidence import Evidence
from icbf_ros.calibration.procedure import Outcome
from icbf_ros.calibration.report import Value, Verdict
from icbf_ros.errors import listed
from icbf_ros.plane import wrap
from icbf_ros.sensing.beacons.model import BeaconMap

_TOUR = "Drive for a few minutes all over the area among the beacons, with turns and stops."
_WHEELS_OFF = 0.03  # of a scale
_BACKWARDS = 2.5  # rad
_LASTING = 2.0  # times the jitter


def summary(outcome: Outcome, evidence: Evidence) -> str:
    fit = outcome.fit
    readings = max((channel.readings for channel in fit.channels), key=lambda r: len(r.time))
    parts = [
        f"{np.ptp(readings.time):.0f} s",
        "hardly moving" if evidence.parked else f"{fit.path.driven[-1]:.1f} m",
        "with odometry" if outcome.drive.odometer else "without odometry",
        f"{len(readings.time)} readings of {len(np.unique(readings.beacon))} beacons",
        f"{evidence.outliers:.1%} of them outliers",
    ]
    if outcome.walled:
        parts.append(f"{outcome.walled} more left out behind walls")
    if outcome.drive.cut:
        parts.append(f"from the first {LONGEST / 60:.0f} minutes only")
    return ", ".join(parts)


def advice(
    outcome: Outcome,
    evidence: Evidence,
    values: Sequence[Value],
    beacons: BeaconMap,
    survey_std: float,
) -> Iterator[str]:
    """`beacons` are those of the new site."""
    if not evidence.misfit:
        yield from outcome.remarks
    if evidence.misfit:
        yield (
            "No values make this site explain the drive, so nothing was changed. Look for swapped "
            "ids or wrong units with `icbf check`; if the survey is rough, raise --survey-std."
        )
    elif evidence.weak:
        yield (
            "There is no odometry, and the beacons lay mostly in one direction, where an error "
            f"looks like a move. {_TOUR} Record odometry if there is any."
        )
    elif evidence.parked:
        yield f"The robot hardly moved, and one spot cannot tell a bias from an echo. {_TOUR}"
    else:
        unseen = {value.name for value in values if value.verdict is Verdict.UNSEEN}
        yield from _on_motion(outcome, unseen)
        yield from _on_survey(outcome, evidence, values, unseen, survey_std)
        yield from _on_beacons(outcome, evidence, beacons, survey_std)
        yield from _on_noise(outcome, values)
        if any(value.verdict is Verdict.UNPROVEN for value in values):
            yield "Each half of the drive must bear a change out. Drive the whole route twice."


def _on_motion(outcome: Outcome, unseen: set[str]) -> Iterator[str]:
    fit = outcome.fit
    if not outcome.drive.odometer:
        yield "The latency and the sensor's offset and yaw show only against odometry: record it."
        return
    if "sensor.latency" in unseen:
        yield "To show the latency, start and stop briskly, many times."
    elif lead := outcome.drive.odometer.lead:
        yield (
            f"Odometry comes every {lead:.2f} s and may be stamped that early, so only the latency "
            "beyond that is taken. Record it at 20 Hz or more, or in a bag with its pose."
        )
    if unseen & {"sensor.offset x", "sensor.offset y"}:
        yield (
            "To show the sensor's offset, turn on the spot both ways. Until then check it with a "
            "tape: an error in it would pass for a latency."
        )
    if unseen & {"sensor.yaw", "odometry.position_noise", "odometry.yaw_noise"}:
        what = "the sensor's yaw" if "sensor.yaw" in unseen else "odometry's noise"
        yield f"To show {what}, drive further, with more turns."
    if abs(wrap(fit.values[u.YAW] - fit.sensor.yaw)) > _BACKWARDS:
        yield "The sensor seems to look backwards. If it does not, odometry's speed is reversed."
    for slot, what in ((u.SPEED, "speed"), (u.TURN, "yaw rate")):
        error, std = 1 / (1 + fit.values[slot]) - 1, math.sqrt(fit.covariance[slot, slot])
        if abs(error) > max(_WHEELS_OFF, 3 * std):
            yield (
                f"Odometry's {what} reads {abs(error):.0%} too {'high' if error > 0 else 'low'}; "
                "correct that in the base's driver."
            )


def _on_survey(
    outcome: Outcome,
    evidence: Evidence,
    values: Sequence[Value],
    unseen: set[str],
    survey_std: float,
) -> Iterator[str]:
    vague = [v.beacon or "" for v in values if v.name == "x" and v.verdict is Verdict.UNSEEN]
    biases = unseen & {"sensor.range_bias", "range_bias"}
    if evidence.rough_survey:
        yield "The survey is clearly off, and would spoil the biases. Fit it too: --survey-std 0.3."
    elif evidence.straight and (survey_std or biases):
        yield f"The path was nearly straight, which tells little of what lies beside it. {_TOUR}"
    elif vague:
        yield (
            f"The drive cannot tell place from bias for {listed(vague)}. Pass close by such a "
            "beacon, and around it where there is room; or leave out --survey-std."
        )
    elif biases:
        hint = " If the survey is good, leave out --survey-std." if survey_std else ""
        yield f"To show the biases, drive longer, and both near to and far from each beacon.{hint}"


def _on_beacons(
    outcome: Outcome, evidence: Evidence, beacons: BeaconMap, survey_std: float
) -> Iterator[str]:
    ids = np.array(outcome.drive.ids)
    if evidence.suspect.any():
        yield (
            f"Most readings of {listed(ids[evidence.suspect].tolist())} fit no place or bias, so "
            "those were left alone. Check the id and the survey, and look for a wall."
        )
    if evidence.troubled.any():
        yield (
            f"Many readings of {listed(ids[evidence.troubled].tolist())} are outliers. If "
            "calibration.png shows a wall, put it in walls.yaml."
        )
    judged = {beacons.find(name) for name in ids[evidence.sound | evidence.suspect].tolist()}
    if silent := [name for index, name in enumerate(beacons.ids) if index not in judged]:
        yield f"Heard too rarely to be calibrated: {listed(silent)}. Drive past them."
    if survey_std and (lost := [name for name in ids.tolist() if beacons.find(name) is None]):
        yield (
            f"Heard but not placed: {listed(lost)}. Drive around such a beacon, and make sure "
            "that it stands still."
        )


def _on_noise(outcome: Outcome, values: Sequence[Value]) -> Iterator[str]:
    fit, named = outcome.fit, {value.name: value for value in values}
    stds = [named[f"sensor.{channel.name}_std"] for channel in fit.channels]
    lasting = any(fit.std(n) > _LASTING * fit.std(n, "jitter") for n, _, _ in fit.channels)
    if lasting and any(std.new > std.old for std in stds):
        yield "Most of the error lasts. Look in calibration.png for a wall or a misplaced beacon."
    if named["sensor.fade_range"].new > fit.fading.reach + 1 and math.isinf(fit.fading.range):
        yield (
            f"The noise was measured out to {fit.fading.reach:.1f} m from a beacon and does not "
            "fade by then. To find sensor.fade_range, drive away until the readings fail."
        )
