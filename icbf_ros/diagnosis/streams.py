"""Input that is dropped, has ceased, or comes too late to be used."""

import math
from collections.abc import Iterator

from icbf_ros.diagnosis.finding import Finding
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.estimator import Estimator

UNKNOWN_IDS = "unknown"  # the key of that finding
_ENOUGH = 15  # dropped, before it is worth a word
_RECENT = 5.0  # s for which that is reported
_REMEMBERED = 30.0  # s, likewise for an outage


class Streams:
    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._seen: dict[str, tuple[int, float]] = {}  # a count, and when it last grew

    def findings(self, estimate: Estimate) -> Iterator[Finding]:
        estimator, settings, now = self._estimator, self._estimator.settings, estimate.time
        if self._growing("late", estimator.dropped["late"], now):
            yield Finding(
                "late",
                f"readings come over {settings.estimator.window:g} s after their stamps and are "
                "dropped: raise estimator.window, or set the input's use_stamp: false",
            )
        if self._growing("odometry", estimator.dropped["odometry"], now):
            text = "odometry that is not finite, or that no robot could follow, is dropped"
            yield Finding("odometry dropped", text)
        lag, silence = estimator.motion.lag, now - estimator.motion.odometry.latest
        lidars = estimator.scans.each.items()
        outages = {f"lidar {name}".strip(): scans.outage for name, scans in lidars}
        for name, (ended, length) in {"odometry": estimator.motion.outage, **outages}.items():
            if now - ended < _REMEMBERED:
                text = f"the {name} had an outage of {length:.1f} s: check its driver and cable"
                yield Finding(f"{name} outage", text)
        if lag + _RECENT <= silence < math.inf and (estimate.heard or estimate.sector):
            yield Finding("odometry silent", "the odometry has fallen silent: check its driver")
        elif lag > settings.odometry.timeout and silence < lag + _RECENT:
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
