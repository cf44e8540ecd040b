"""What real radios and wheels do beyond white noise, as the `sim.*` options ask."""

import math
import random
from dataclasses import dataclass

from icbf_ros.plane import Twist
from icbf_ros.settings import Sim

_DRIFT_TIME = 5.0  # s
_DROPOUT_TIME, _OBSTRUCTION_TIME = 0.8, 1.2  # s, on average
_LEAKS = 0.3
_EXCESS = 0.3, 1.5  # m by which an obstructed range is long


@dataclass
class Link:
    """The state of the path to one beacon. Errors are in sigmas, as range + i bearing."""

    time: float
    fixed: complex
    drift: complex
    silent: bool = False
    excess: float = 0.0


class Faults:
    """They draw on a generator of their own, so that switching one on leaves the noise as it is."""

    def __init__(self, sim: Sim) -> None:
        self._sim, self._random = sim, random.Random(f"faults {sim.seed}")
        self._links: dict[int, Link] = {}
        self._scales = [
            1 + sim.odometry_scale_error * self._random.uniform(-1, 1) for _ in range(2)
        ]
        self._any = bool(sim.lasting_share or sim.dropout_share or sim.obstructed_share)
        self._sound = Link(0.0, 0j, 0j)

    def odometry(self, twist: Twist) -> Twist:
        return Twist(twist.linear * self._scales[0], twist.angular * self._scales[1])

    def link(self, beacon: int, time: float) -> Link:
        if not self._any:
            return self._sound
        link = self._links.get(beacon)
        if link is None:
            link = self._links[beacon] = Link(time, self._normal(), self._normal())
        elapsed, link.time = abs(time - link.time), time
        kept = math.exp(-elapsed / _DRIFT_TIME)
        link.drift = kept * link.drift + math.sqrt(1 - kept * kept) * self._normal()
        link.silent = self._burst(link.silent, self._sim.dropout_share, elapsed / _DROPOUT_TIME)
        if self._burst(link.excess > 0, self._sim.obstructed_share, elapsed / _OBSTRUCTION_TIME):
            link.excess = link.excess or self._random.uniform(*_EXCESS)
        else:
            link.excess = 0.0
        return link

    def through_wall(self) -> float:
        """Where ranges are obstructed at all, some pass a wall and read long. The rest are lost."""
        passes = self._sim.obstructed_share and self._random.random() < _LEAKS
        return 0.4 + self._random.expovariate(2.0) if passes else math.inf

    def error(self, link: Link, jitter: complex) -> complex:
        """Of unit variance still: half of the lasting share is fixed, and half drifts."""
        share = self._sim.lasting_share * self._sim.noise
        if not share:
            return jitter
        return math.sqrt(1 - share) * jitter + math.sqrt(share / 2) * (link.fixed + link.drift)

    def _normal(self) -> complex:
        return complex(self._random.gauss(0, 1), self._random.gauss(0, 1))

    def _burst(self, on: bool, share: float, lengths: float) -> bool:
        """A switch that is on for `share` of the time, `lengths` mean bursts later."""
        return self._random.random() < share + (on - share) * math.exp(-lengths / (1 - share))
