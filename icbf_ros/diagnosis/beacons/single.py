"""What is wrong with single beacons, where nothing explains it all at once."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from icbf_ros.diagnosis.finding import Finding
from icbf_ros.estimation.beacons.health import BeaconHealth
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.estimator import Estimator
from icbf_ros.sensing.beacons.model import distance_to

_ENOUGH = 15  # readings before a beacon is judged
_LASTING = 4.0  # s; someone who walks past is no fault
_SILENT = 10.0  # s for which it should have been heard
_NEARER = 1.0  # m, than one that is heard; some tags range only to the nearest few


class BeaconReport(NamedTuple):
    id: str
    problem: str  # empty for a sound beacon
    rate: float  # Hz
    residual: float
    rejected: float  # share
    bias: float  # m, beyond the common one


class Beacons:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        # By beacon and whether it reads long: for how long it has, and its worst mean residual.
        self.off: dict[tuple[int, bool], tuple[float, float]] = {}
        self._missed: dict[int, float] = {}  # for how long each should have been heard
        self._watched = math.inf

    def watch(self, estimate: Estimate, audible: list[BeaconHealth], *, trusted: bool) -> None:
        """Note who disagrees with a trusted estimate, and who is missed."""
        elapsed, self._watched = min(max(estimate.time - self._watched, 0.0), 1.0), estimate.time
        off = [h for h in audible if h.weight > 0.2 and (h.distrust >= 0.5 or abs(h.sigmas) > 2.5)]
        before, self.off = self.off, {}
        for health in off if trusted else ():
            key = health.observation.index, health.residual > 0 or health.observation.beacon.sighted
            lasted, worst = before.get(key, (0.0, 0.0))
            self.off[key] = lasted + elapsed, max(worst, health.residual, key=abs)
        if trusted and audible and not self._estimator.settings.sensor.has_bearing:
            self._miss(estimate, audible, elapsed)

    def _miss(self, estimate: Estimate, audible: list[BeaconHealth], elapsed: float) -> None:
        beacons, position = self._estimator.beacons.beacons, estimate.sensor_position
        heard = {health.observation.index for health in audible}
        reach = max(distance_to(beacons[index], position) for index in heard) - _NEARER
        self._missed = {index: time for index, time in self._missed.items() if index not in heard}
        for index in self._estimator.in_sight(estimate, reach, heard):
            self._missed[index] = self._missed.get(index, 0.0) + elapsed

    def misfits(self) -> Iterator[Finding]:
        estimator, sensor = self._estimator, self._estimator.settings.sensor
        for (index, long), (lasted, residual) in self.off.items():
            health, name = estimator.roster.known[index], estimator.beacons.ids[index]
            patience = _LASTING / 2 if sensor.has_bearing else _LASTING
            if lasted < max(patience, 10 * health.period) or health.count < _ENOUGH:
                continue
            text = "moved or mis-surveyed; check beacons.csv"
            if sensor.has_bearing:
                text = f"{text}, and that no other marker has its id"
            elif long:
                text = f"obstructed, {text}"
            if not sensor.has_bearing and abs(residual) > 2 * sensor.range_std:
                bias = estimator.beacons.range_biases[index] + residual
                text = (
                    f"{text}; it reads up to {abs(residual):.2f} m {'long' if long else 'short'}:"
                    f" only if it always does, give it a range_bias of {bias:.2f}"
                )
            yield Finding(
                f"beacon {name}", f"beacon {name}: its readings do not fit: {text}", symptom=True
            )

    def frozen(self, estimate: Estimate) -> Iterator[Finding]:
        if indices := self._estimator.intake.repeats.frozen(estimate.time):
            ids = ", ".join(self._estimator.beacons.ids[index] for index in indices)
            which = f"the readings of {ids}" if estimate.audible else "the readings"
            text = f"{which} are frozen: they do not change as the robot moves; restart the driver"
            yield Finding("frozen", text, grave=not estimate.audible)

    def absences(self, now: float) -> Iterator[Finding]:
        """Beacons that send only errors, and radios that are silent while farther ones are not."""
        estimator, ids = self._estimator, self._estimator.beacons.ids
        invalid = [index for index, count in estimator.intake.invalid.items() if count >= _ENOUGH]
        for index in invalid:
            text = "it sends only invalid readings, such as an error code; check its power"
            yield Finding(f"beacon {ids[index]}", f"beacon {ids[index]}: {text}")
        for index, missed in self._missed.items():
            health = estimator.roster.known.get(index)
            silent = missed > max(_SILENT, 30 * health.period if health else 0.0)
            if silent and index not in (*invalid, *estimator.intake.repeats.frozen(now)):
                text = "it is silent, though farther ones are heard; check its power and its id"
                yield Finding(f"beacon {ids[index]}", f"beacon {ids[index]}: {text}")

    def reports(self, now: float, findings: list[Finding]) -> list[BeaconReport]:
        """One for each beacon that has ever been heard."""
        estimator, problems = self._estimator, {f.key: f.text.partition(": ")[2] for f in findings}
        audible, reports = {h.observation.index for h in estimator.roster.audible(now)}, []
        for index, health in sorted(estimator.roster.known.items()):
            name, heard = estimator.beacons.ids[index], index in audible
            problem = problems.get(f"beacon {name}", "" if heard else "silent")
            rate = 1 / health.period if health.period and heard else 0.0
            figures = health.residual, health.rejected, estimator.locator.own_bias(index)
            reports.append(BeaconReport(name, problem, rate, *figures))
        return reports
