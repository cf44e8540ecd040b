"""Rounds of readings, solved each on its own, so that they owe nothing to odometry or the track."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from icbf_ros.estimation.beacons.lasting import COMMON_STD
from icbf_ros.estimation.beacons.least_squares import Fix, solve_epoch
from icbf_ros.estimation.beacons.search import radius, seeds
from icbf_ros.plane import Symmetric, unit
from icbf_ros.sensing.beacons.model import FAINT, Observation, distance_to, fade
from icbf_ros.settings import Sensor

MOST_BEACONS = 8  # of a round
_SLACK = 0.08  # m, for the small faults of any real site
_BLURRED = 0.2  # m of slack
_TAILS = 6.0  # degrees of freedom of the Student's t that sound readings follow
_IN_A_ROW = 0.01  # the beacons' variance across their line, over that along it


class Solution(NamedTuple):
    fix: Fix | None
    square: float  # the sum of the squared sigmas
    spare: int  # how many more values there are than unknowns
    faded: float  # nats: what ranges pay for being longer than is heard, and so fitting any place

    @property
    def fits(self) -> bool:
        return self.square <= 1.5 * self.spare + 2.5 and self.faded < FAINT

    def cost(self, tails: float = _TAILS) -> float:
        return (tails + self.spare) / 2 * math.log1p(self.square / tails) + self.faded


@dataclass(eq=False)
class Round:
    time: float
    driven: float  # m by odometry, since some time before
    observations: list[Observation]
    slack: float  # how far the sensor moved while they were taken
    sensor: Sensor

    @cached_property
    def solution(self) -> Solution:
        return self.solve(self.observations)

    @cached_property
    def _usual_fading(self) -> float:
        return _fading(self.observations, self.sensor, most=FAINT)

    @cached_property
    def fix(self) -> Fix | None:
        """Where the beacons alone put the sensor, if they agree on one place at one time."""
        one_place = self.sensor.has_bearing or _crossing(self.observations) is not None
        usable = self.solution.fits and self.solution.spare > 0 and self.slack < _BLURRED
        return self.solution.fix if usable and one_place else None

    def solve(self, observations: Sequence[Observation], bias_std: float = COMMON_STD) -> Solution:
        """With these in place of its own, and any common bias of that deviation."""
        sensor, slack = self.sensor, math.hypot(self.slack, _SLACK)
        spare = sum(o.beacon.ranged + o.beacon.sighted for o in observations) - 2 - sensor.sees_yaw
        faded = max(_fading(observations, sensor) - self._usual_fading, 0.0)
        if spare <= 0:
            return Solution(None, 0.0, 0, faded)
        start = _start(observations, sensor)
        if start is None or not abs(start) < 1e12:
            return Solution(None, math.inf, spare, faded)
        fix = solve_epoch(observations, sensor, start, slack=slack)
        square = fix.cost - _bias_gain(observations, fix, sensor, slack, bias_std)
        return Solution(fix, max(square, 0.0) if math.isfinite(square) else math.inf, spare, faded)


def _fading(observations: Sequence[Observation], sensor: Sensor, most: float = math.inf) -> float:
    """The sum of the logarithms of the factors by which their deviations have grown."""
    return sum(min(math.log(fade(o.range, sensor.fade_range)) / 2, most) for o in observations)


def _bias_gain(
    observations: Sequence[Observation], fix: Fix, sensor: Sensor, slack: float, bias_std: float
) -> float:
    """By how much a common bias would lower the fix's cost: its Schur complement."""
    score, information, moment = 0.0, 0.0, 0j
    for observation in observations:
        if observation.beacon.ranged:
            distance = distance_to(observation.beacon, fix.position) + 1e-9
            factor = fade(min(distance, observation.range), sensor.fade_range)
            weight = 1 / (sensor.range_std**2 * factor + slack**2)
            score += weight * (observation.range - distance)
            information += weight
            moment += weight * (fix.position - observation.beacon.position) / distance
    information = max(information - 2 * fix.hessian.inverse(1e-9).along(moment), 0) + bias_std**-2
    bias = min(abs(score) / information, 3 * bias_std)  # beyond that, it is not linear
    return bias * (2 * abs(score) - bias * information)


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
