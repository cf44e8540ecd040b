"""Which of the fitted delays, offsets, biases and places are taken, and which left alone.

A value is *seen* if its uncertainty is small with all the others free. It is taken if it is also
clearly not the old one. Values that make up for each other are taken together.
"""

import math
from collections.abc import Iterator

import numpy as np

from icbf_ros.calibration import unknowns as u
from icbf_ros.calibration.comparison import (
    CLEARLY,
    compare_survey,
    differ,
    lasting_error,
    least_doubt,
    stds_of,
)
from icbf_ros.calibration.evidence import Evidence
from icbf_ros.calibration.halves import Halves
from icbf_ros.calibration.procedure import Outcome
from icbf_ros.calibration.report import Value, Verdict
from icbf_ros.plane import wrap
from icbf_ros.settings import Settings

# The largest standard deviation at which a value counts as seen, and the least that is claimed.
_LIMITS = {
    u.LATENCY: (0.06, 0.004),
    u.AHEAD: (0.06, 0.004),
    u.LEFT: (0.06, 0.004),
    u.YAW: (0.03, 0.003),
    u.SCALE: (0.015, 0.001),
}
_GROUPS = (  # of values that stand or fall together; the survey goes with the biases
    ({"sensor.latency", "odometry.latency"}, [u.LATENCY]),
    ({"sensor.offset x", "sensor.offset y"}, [u.AHEAD, u.LEFT]),
    ({"sensor.yaw"}, [u.YAW]),
    ({"sensor.range_scale", "sensor.range_bias", "range_bias", "x", "y", "z"}, [u.SCALE, u.BIAS]),
)
_BIAS_SEEN = 0.07  # m
_SURVEY_SEEN = 0.5  # of --survey-std
_PLACED = 0.5  # m; a new beacon less certain than this is not entered


class Geometry:
    """`told` and `adopted` are the vectors of values as the old and the new site hold them."""

    def __init__(
        self, outcome: Outcome, evidence: Evidence, settings: Settings, survey_std: float
    ) -> None:
        self._outcome, self._evidence, self._settings = outcome, evidence, settings
        self._fit, self.told = outcome.fit, outcome.prior.told.copy()
        self.told[u.YAW] = settings.sensor.yaw  # the fit may have started from another
        self._surveyed = outcome.drive.in_survey
        self._floor = least_doubt(self._fit)
        self.adopted = self.told.copy()
        self.moved = np.zeros(len(self._surveyed), bool)  # or placed
        self.confirmed = False  # the survey was seen, and is right
        places = list(self._places(survey_std)) if survey_std else []
        self.values = [*self._sensor(), *self._biases(), *places]

    def keep_unproven(self, halves: Halves) -> None:
        """Take back each group of changes that the halves of the drive do not bear out."""
        ids, beacons = self._outcome.drive.ids, np.flatnonzero(self._surveyed)
        of_survey = u.slot(beacons[:, None], np.arange(4)).ravel().tolist()
        surveyed = {None, *(ids[beacon] for beacon in beacons)}  # a new one has no old value
        old = self.told.copy()
        old[u.YAW] = self._fit.values[u.YAW] + wrap(old[u.YAW] - self._fit.values[u.YAW])
        for names, shared in _GROUPS:
            slots = np.array(shared + of_survey * (u.BIAS in shared))
            slots = slots[self.adopted[slots] != self.told[slots]]
            if len(slots) and not halves.bear_out(slots, old):
                self.adopted[slots] = self.told[slots]
                self.values = [
                    value.unproven() if value.name in names and value.beacon in surveyed else value
                    for value in self.values
                ]

    def _sensor(self) -> Iterator[Value]:
        sensor = self._settings.sensor
        yield from self._latencies(self._single("", u.LATENCY))
        yield self._single("sensor.offset x", u.AHEAD, sensor.offset[0])
        yield self._single("sensor.offset y", u.LEFT, sensor.offset[1])
        if sensor.sees_yaw:
            yield self._single("sensor.yaw", u.YAW)
        if sensor.has_range:
            yield self._single("sensor.range_scale", u.SCALE)

    def _single(self, name: str, slot: int, old: float | None = None) -> Value:
        fit, (limit, floor) = self._fit, _LIMITS[slot]
        old = float(self.told[slot]) if old is None else old
        spoilt = self._evidence.rough_survey and slot == u.SCALE
        spoilt = spoilt or (self._evidence.steady and slot in (u.AHEAD, u.LEFT))
        if spoilt or not (self._evidence.telling and self._outcome.prior.doubt[slot]):
            return Value.unseen(name, old)
        free = fit.values[slot], math.hypot(math.sqrt(fit.covariance[slot, slot]), floor)
        fitted, std = self._outcome.believed.get(slot, free)
        fitted = old + wrap(fitted - old) if slot == u.YAW else fitted
        verdict = Verdict.AGREES if std < limit else Verdict.UNSEEN
        if std < limit and abs(fitted - old) > CLEARLY * std and slot not in self._outcome.believed:
            verdict, self.adopted[slot] = Verdict.CHANGED, fitted
        return Value.of(name, old, fitted, std, verdict)

    def _latencies(self, lag: Value) -> Iterator[Value]:
        """Only their difference is seen. Odometry's stays, unless it is the later by too much."""
        sensor, wheels = self._settings.sensor.latency, self._settings.odometry.latency
        odometer, std, verdict = self._outcome.drive.odometer, lag.within / 2, lag.verdict
        lead = odometer.lead if odometer else 0.0
        # It lies between these, and moves only as far as the nearer.
        sure = min(max(lag.old, lag.fitted - lead - (lag.within if lead else 0.0)), lag.fitted)
        if verdict is Verdict.CHANGED and abs(sure - lag.old) < CLEARLY * std:
            verdict = Verdict.AGREES
        if self._evidence.steady and verdict is Verdict.CHANGED and sure < lag.old:
            verdict = Verdict.UNSEEN  # a sensor ahead of where the site has it is as likely
        middle, std = lag.fitted - lead / 2, std + lead / 4
        if verdict is Verdict.CHANGED and sure + wheels < 0:
            yield Value.of(
                "sensor.latency", sensor, 0.0, std, _verdict(seen=True, taken=sensor > 0)
            )
            yield Value.of("odometry.latency", wheels, -middle, std, verdict, new=-sure)
        else:
            yield Value.of(
                "sensor.latency", sensor, middle + wheels, std, verdict, new=sure + wheels
            )

    def _biases(self) -> Iterator[Value]:
        """The common bias is the mean over the beacons, and their own are what is left."""
        if not self._settings.sensor.has_range:
            return
        fit, told, ids = self._fit, self.told, self._outcome.drive.ids
        beacons = np.flatnonzero(self._evidence.sound & (self._surveyed | self.moved))
        if self._evidence.rough_survey or not (self._evidence.telling and len(beacons)):
            yield Value.unseen("sensor.range_bias", told[u.BIAS])
            return
        slots, count = np.append(u.BIAS, u.slot(beacons, u.OWN_BIAS)), len(beacons)
        split = np.identity(count + 1)
        split[0, 1:] += 1 / count
        split[1:, 1:] -= 1 / count
        change = split @ (fit.values - told)[slots]
        stds = np.hypot(stds_of(split, fit.covariance[np.ix_(slots, slots)]), self._floor)
        seen, sigmas = stds < max(_BIAS_SEEN, 2 * self._floor), abs(change) / stds
        seen[1:] &= not self._evidence.straight  # from one line, a bias looks like a misplacement
        moves = abs(change) / lasting_error(fit)
        own = seen[1:] & differ(moves[1:][seen[1:]], sigmas[1:][seen[1:]]) | self.moved[beacons]
        tied = self.moved.any() or self.adopted[u.SCALE] != told[u.SCALE]
        taken = np.append(tied or (seen[0] and (sigmas[0] > CLEARLY or own.any())), own)
        self.adopted[slots] += change * taken
        names = [("sensor.range_bias", None), *(("range_bias", ids[beacon]) for beacon in beacons)]
        for row, ((name, beacon), old) in enumerate(zip(names, told[slots], strict=True)):
            verdict = _verdict(seen=seen[row], taken=taken[row])
            yield Value.of(name, old, old + change[row], stds[row], verdict, beacon)

    def _places(self, survey_std: float) -> Iterator[Value]:
        fit, evidence, sensor = self._fit, self._evidence, self._settings.sensor
        # From a straight line, ranges or bearings alone hardly tell how far aside a beacon is.
        mirrored = evidence.straight and not (sensor.has_range and sensor.has_bearing)
        if mirrored or not evidence.telling:
            return
        limit, frame = _SURVEY_SEEN * survey_std, evidence.sound & self._surveyed
        frame, stds, wrong = compare_survey(
            fit, fit.values, fit.covariance, self.told, frame, limit
        )
        seen = np.where(self._surveyed, frame, evidence.sound & (stds.max(axis=1) < _PLACED))
        self.moved = seen & (~self._surveyed | wrong)
        self.confirmed = bool(frame.any()) and not wrong
        for beacon in np.flatnonzero(evidence.sound).tolist():
            name = self._outcome.drive.ids[beacon]
            verdict = _verdict(seen=seen[beacon], taken=self.moved[beacon])
            for part, column in enumerate("xyz"):
                slot = int(u.slot(beacon, part))
                held = slot in self._outcome.believed or not self._outcome.prior.doubt[slot]
                if held and self._surveyed[beacon]:
                    continue
                old = self.told[slot] if self._surveyed[beacon] else math.nan
                height = math.inf if held else math.sqrt(fit.covariance[slot, slot])
                std = height if part == u.Z else stds[beacon, part]
                self.adopted[slot] = fit.values[slot] if self.moved[beacon] else self.told[slot]
                yield Value.of(column, old, fit.values[slot], std, verdict, name)


def _verdict(*, seen: bool, taken: bool) -> Verdict:
    return Verdict.CHANGED if taken else Verdict.AGREES if seen else Verdict.UNSEEN
