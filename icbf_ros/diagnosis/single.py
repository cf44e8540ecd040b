"""What is wrong with single beacons and streams, where nothing explains it all at once."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from icbf_ros.diagnosis.finding import Finding
from icbf_ros.estimation.beacons.health import BeaconHealth
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.estimator import Estimator
from icbf_ros.sensing.beacons.model import distance_to

UNKNOWN_IDS = "unknown"  # the key of that finding
_ENOUGH = 15  # readings before a beacon is judged
_LASTING = 4.0  # s; someone who walks past is no fault
_SILENT = 10.0  # s
_RECENT = 5.0  # s for which dropped input is reported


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
        # By beacon and whether it reads long: since when it has, and its worst mean residual.
        self._off: dict[tuple[int, bool], tuple[float, float]] = {}
        self._first = math.inf

    def watch(self, now: float, audible: list[BeaconHealth], *, trusted: bool) -> bool:
        """Note who disagrees with a trusted estimate. True if any beacon disagrees at all."""
        off = [h for h in audible if h.weight > 0.2 and _off(h)]
        before, self._off = self._off, {}
        for health in off if trusted else ():
            key = health.observation.index, health.residual > 0
            since, worst = before.get(key, (now, 0.0))
            self._off[key] = since, max(worst, health.residual, key=abs)
        self._first = min(self._first, now) if trusted else math.inf
        return bool(off)

    def misfits(self, now: float) -> Iterator[Finding]:
        estimator, sensor = self._estimator, self._estimator.settings.sensor
        for (index, long), (since, residual) in self._off.items():
            health, name = estimator.roster.known[index], estimator.beacons.ids[index]
            if now - since < max(_LASTING, 10 * health.period) or health.count < _ENOUGH:
                continue
            ranged = health.observation.beacon.ranged
            text = "obstructed, " * (ranged and long) + "moved or mis-surveyed; check beacons.csv"
            if ranged and abs(residual) > 2 * sensor.range_std:
                bias = estimator.beacons.range_biases[index] + residual
                text = (
                    f"{text}, or give it a range_bias of {bias:.2f} there"
                    f" (it reads up to {abs(residual):.2f} m {'long' if long else 'short'})"
                )
            yield Finding(
                f"beacon {name}", f"beacon {name}: its readings do not fit: {text}", symptom=True
            )

    def absences(self, estimate: Estimate, audible: list[BeaconHealth]) -> Iterator[Finding]:
        """Beacons that send only errors, and radios that are silent while farther ones are not."""
        estimator, ids, now = self._estimator, self._estimator.beacons.ids, estimate.time
        invalid = [index for index, count in estimator.intake.invalid.items() if count >= _ENOUGH]
        for index in invalid:
            text = "it sends only invalid readings, such as an error code; check its power"
            yield Finding(f"beacon {ids[index]}", f"beacon {ids[index]}: {text}")
        if estimator.settings.sensor.has_bearing or now - self._first < _SILENT or not audible:
            return
        reach, frozen = (
            max(h.observation.range for h in audible),
            estimator.intake.repeats.frozen(now),
        )
        for index in estimator.in_sight(estimate):
            health = estimator.roster.known.get(index)
            near = distance_to(estimator.beacons.beacons[index], estimate.sensor_position) < reach
            silent = health is None or now - health.arrival > max(_SILENT, 30 * health.period)
            if near and silent and index not in (*invalid, *frozen):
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


class Streams:
    """Input that is dropped, or comes too late to be used."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._seen: dict[str, tuple[int, float]] = {}  # a count, and when it last grew

    def findings(self, now: float) -> Iterator[Finding]:
        estimator, settings = self._estimator, self._estimator.settings
        if self._growing("late", estimator.dropped["late"], now):
            yield Finding(
                "late",
                f"readings come over {settings.estimator.window:g} s after their stamps and are "
                "dropped: raise estimator.window, or set the input's use_stamp: false",
            )
        if self._growing("odometry", estimator.dropped["odometry"], now):
            text = "odometry that is not finite, or over 100 m/s or rad/s, is dropped"
            yield Finding("odometry dropped", text)
        lag = estimator.motion.lag
        if (
            lag > settings.odometry.timeout
            and now - estimator.motion.odometry.latest < lag + _RECENT
        ):
            yield Finding(
                "odometry late",
                f"the odometry is {lag:.1f} s late and is not used: mend the clock of its stamps, "
                f"or set odometry.timeout: {lag + 0.5:.1f}",
            )
        if self._growing("unknown", estimator.intake.unknown_ids.total(), now):
            names = ", ".join(
                f"'{name}'" for name, _ in estimator.intake.unknown_ids.most_common(5)
            )
            yield Finding(UNKNOWN_IDS, f"ids that are not in beacons.csv are ignored: {names}")

    def _growing(self, name: str, count: int, now: float) -> bool:
        before, grew = self._seen.get(name, (0, -math.inf))
        self._seen[name] = count, now if count > before else grew
        return count >= _ENOUGH and now - self._seen[name][1] < _RECENT


def _off(health: BeaconHealth) -> bool:
    return health.distrust >= 0.5 or abs(health.sigmas) > 2.5
