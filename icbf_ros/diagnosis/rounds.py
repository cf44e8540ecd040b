"""Rounds of readings, solved each on its own, so that they owe nothing to odometry or the track."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from icbf_ros.estimation.beacons.least_squares import Fix, solve_epoch
from icbf_ros.estimation.beacons.search import radius, seeds
from icbf_ros.plane import Symmetric, unit
from icbf_ros.sensing.beacons.model import FAINT, Observation
from icbf_ros.settings import Sensor

MOST_BEACONS = 8  # of a round
_SLACK = 0.08  # m, for the small faults of any real site
_BLURRED = 0.2  # m of slack
_GROSS = 3.0  # misfit
_IN_A_ROW = 0.01  # the beacons' variance across their line, over that along it


@dataclass(eq=False)
class Round:
    time: float
    observations: list[Observation]
    slack: float  # how far the sensor moved while they were taken
    bias: float  # common to all ranges, as the estimator had it
    sensor: Sensor

    def __post_init__(self) -> None:
        """Fading ranges are left out where they can be: any change that lengthens them fits."""
        sharp = [o for o in self.observations if o.range < self.sensor.fade_range]
        if self.spare(sharp) > 0:
            self.observations = sharp

    @property
    def redundant(self) -> bool:
        return self.spare(self.observations) > 0

    def tells_apart(self, *, eager: bool) -> bool:
        """Whether it can test a guess at a fault. With one value to spare, most guesses fit."""
        sharp = [o for o in self.observations if o.range < self.sensor.fade_range]
        return self.spare(sharp) > 1 or (eager and len(sharp) == len(self.observations))

    @property
    def telling(self) -> bool:
        """Whether enough of its ranges are short of fading to check one another."""
        return self._solved[0] is not None

    @property
    def fits(self) -> bool:
        return self._solved[1] <= 1

    @property
    def fails(self) -> bool:
        """Whether it misfits by more than a bad moment of sound radios does."""
        return self._solved[1] > _GROSS

    @cached_property
    def fix(self) -> Fix | None:
        """Where the beacons alone put the sensor, if they agree on one place at one time."""
        one_place = self.sensor.has_bearing or _crossing(self.observations) is not None
        return self._solved[0] if self.fits and one_place and self.slack < _BLURRED else None

    @cached_property
    def _solved(self) -> tuple[Fix | None, float]:
        """Less the estimator's bias, unless that does not fit: bad odometry can spoil it."""
        solved = self.solve([o._replace(range=o.range - self.bias) for o in self.observations])
        if solved[1] <= 1 or abs(self.bias) < _SLACK / 2:
            return solved
        return min(solved, self.solve(self.observations), key=lambda pair: pair[1])

    def spare(self, observations: Sequence[Observation]) -> int:
        """How many more values there are than unknowns."""
        values = sum(o.beacon.ranged + o.beacon.sighted for o in observations)
        return values - 2 - self.sensor.sees_yaw

    def solve(self, observations: Sequence[Observation]) -> tuple[Fix | None, float]:
        """The fix of these in place of its own, and a misfit that is 1 at a poor fit."""
        sensor = self.sensor
        given = [o for o in observations if o.range < sensor.fade_range + FAINT]
        start = _start(given, sensor) if self.spare(given) > 0 else None
        if start is None or not abs(start) < 1e12:
            return None, math.inf
        fix = solve_epoch(given, sensor, start, slack=math.hypot(self.slack, _SLACK))
        return fix, fix.cost / (1.5 * self.spare(given) + 2.5)


def _start(observations: Sequence[Observation], sensor: Sensor) -> complex | None:
    both = [o for o in observations if o.beacon.ranged and o.beacon.sighted]
    if len(both) < 2:
        found = _crossing(observations)
        return next(seeds(observations, sensor), None) if found is None else found
    # The rigid motion that lays the beacons as seen on the beacons as surveyed.
    seen = [cmath.rect(radius(o), o.bearing) for o in both]
    middle, centre = sum(seen) / len(both), sum(o.beacon.position for o in both) / len(both)
    turn = sum(
        (o.beacon.position - centre) * s.conjugate() for o, s in zip(both, seen, strict=True)
    )
    return centre - middle * (unit(turn) if sensor.sees_yaw else 1)


def _crossing(observations: Sequence[Observation]) -> complex | None:
    """Where the range circles meet, by linear least squares; None if the beacons are in a row."""
    ranged = [o for o in observations if o.beacon.ranged]
    if len(ranged) < 3:
        return None
    centre = sum(o.beacon.position for o in ranged) / len(ranged)
    arms = [o.beacon.position - centre for o in ranged]
    mean, skew = Symmetric(sum(abs(a) ** 2 for a in arms) / 2, sum(a * a for a in arms) / 2)
    if mean - abs(skew) <= _IN_A_ROW * (mean + abs(skew)):
        return None
    pull = sum(a * (abs(a) ** 2 - radius(o) ** 2) / 2 for a, o in zip(arms, ranged, strict=True))
    return centre + (mean * pull - skew * pull.conjugate()) / (mean**2 - abs(skew) ** 2)
