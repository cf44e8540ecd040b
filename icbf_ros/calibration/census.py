"""How often each sensor and the odometry are heard in a recording, and how well each fits."""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from icbf_ros.calibration import noise
from icbf_ros.estimation.beacons.health import BeaconHealth
from icbf_ros.estimation.beacons.least_squares import residuals
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.lidar.sweep import returns_of
from icbf_ros.events import Event, Recording, Wheels
from icbf_ros.guard import Guard
from icbf_ros.sensing.lidar.scan import Scan
from icbf_ros.states import State

_KEPT = 1024  # values
_BEYOND_ANY = 1e3  # m
_FRESH = 0.3  # s over which the estimate is carried back to a reading


class Sample:
    """An even selection of a stream of values, however long. Its figures ignore outliers."""

    def __init__(self) -> None:
        self._values: list[float] = []
        self._count, self._stride = 0, 1

    def add(self, value: float) -> None:
        if not math.isfinite(value):
            return
        if self._count % self._stride == 0:
            if len(self._values) == _KEPT:
                self._values, self._stride = self._values[::2], 2 * self._stride
            self._values.append(value)
        self._count += 1

    @property
    def median(self) -> float:
        return self.quantile(0.5)

    def quantile(self, share: float) -> float:
        return float(np.quantile(self._values, share)) if self._values else math.nan

    @property
    def spread(self) -> float:
        """The standard deviation, if the values are normal."""
        return noise.spread(np.array(self._values) - self.median) if self._values else math.nan


@dataclass
class Fit:
    """Of a beacon's readings to the estimate, but for those taken through a mapped wall."""

    ranges: Sample = field(default_factory=Sample)  # read less predicted
    bearings: Sample = field(default_factory=Sample)
    judged: int = 0
    rejected: int = 0
    hidden: int = 0
    stamp: float = -math.inf  # of the last that was looked at


class Census:
    """Replay its `recording`, and call `sample` a few times a second. Beacons are by index."""

    def __init__(self, guard: Guard, recording: Recording) -> None:
        self._estimator = guard.estimator
        self.recording = Recording(recording.start, recording.end, self._count(recording.events))
        self.readings, self.twists = Counter[int](), 0
        self.reading_age, self.twist_age = Sample(), Sample()  # from stamp to arrival
        self.scans, self.scan_age = 0, Sample()
        self.farthest = Sample()  # of each scan's returns, however far it is trusted
        self.on_the_map = Sample()  # the share of each scan's points
        self.fits: defaultdict[int, Fit] = defaultdict(Fit)

    def sample(self, estimate: Estimate) -> None:
        if estimate.state is State.WAITING:
            return
        self.on_the_map.add(estimate.map_fit)
        for health in self._estimator.roster.audible(estimate.time):
            fit, age = self.fits[health.observation.index], estimate.time - health.arrival
            if health.stamp > fit.stamp and age < _FRESH:
                self._judge(fit, health, estimate)

    def _judge(self, fit: Fit, health: BeaconHealth, estimate: Estimate) -> None:
        estimator, observation = self._estimator, health.observation
        back = estimator.motion.step(estimate.time, health.stamp)
        velocity = estimate.velocity if cmath.isfinite(estimate.velocity) else 0j
        position, fit.stamp = estimate.sensor_position + velocity * back.elapsed, health.stamp
        if estimator.beacons.sight.hidden(observation.index, position):
            fit.hidden += 1
            return
        fit.judged += 1
        fit.rejected += health.accepted_stamp != health.stamp
        yaw = estimate.yaw + back.turn if estimator.settings.sensor.sees_yaw else 0.0
        along, across = residuals(observation, position, 0.0 if math.isnan(yaw) else yaw)
        if observation.beacon.ranged:
            fit.ranges.add(along)
        if observation.beacon.sighted and not math.isnan(yaw):
            fit.bearings.add(across)

    def _count(self, events: Iterator[Event]) -> Iterator[Event]:
        find = self._estimator.beacons.find
        for event in events:
            if isinstance(event.content, Wheels):
                self.twists += 1
                self.twist_age.add(event.arrival - event.stamp)
            elif isinstance(event.content, Scan):
                self.scans += 1
                self.scan_age.add(event.arrival - event.stamp)
                self.farthest.add(_farthest(event.content))
            elif isinstance(event.content, list) and event.content:
                indices = (find(reading.id) for reading in event.content)
                self.readings.update(index for index in indices if index is not None)
                self.reading_age.add(event.arrival - event.stamp)
            yield event


def _farthest(scan: Scan) -> float:
    """But for a few strays."""
    returns = np.zeros(0) if scan.flaw else returns_of(scan, _BEYOND_ANY)
    returns = returns[np.isfinite(returns)]
    return float(np.quantile(returns, 0.98)) if len(returns) else math.nan
