"""A Gaussian over the state of motion.py."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from icbf_ros.estimation.motion import UNKNOWN_HEADING, Step, transition
from icbf_ros.plane import Array, Symmetric

_SPEED_STD = 1.0  # m/s, before anything is known
SCALE_STD = 0.03  # of odometry
_MOMENT = 0.1  # s


@dataclass(slots=True)
class Belief:
    time: float
    mean: Array  # complex: position, velocity, heading
    covariance: Array  # 6 x 6

    @classmethod
    def at(
        cls, time: float, position: complex, spread: Symmetric, yaw: float, yaw_std: float
    ) -> "Belief":
        """A sensor position with covariance `spread`, and a yaw that may be unknown."""
        heading, about = 0j, Symmetric(UNKNOWN_HEADING, 0j)
        if yaw_std < 1.0:
            heading = cmath.rect(1, yaw)
            radial, across = SCALE_STD**2 + yaw_std**4 / 2, yaw_std**2
            about = Symmetric((radial + across) / 2, heading**2 * (radial - across) / 2)
        covariance = np.eye(6) * _SPEED_STD**2
        for start, (xx, xy, yy) in ((0, spread.entries), (4, about.entries)):
            covariance[start : start + 2, start : start + 2] = ((xx, xy), (xy, yy))
        return cls(time, np.array((position, 0j, heading)), covariance)

    @property
    def position(self) -> complex:
        return complex(self.mean.item(0))

    @property
    def velocity(self) -> complex:
        return complex(self.mean.item(1))

    @property
    def spread(self) -> Symmetric:
        """The covariance of the position."""
        item = self.covariance.item
        return Symmetric.of(item(0, 0), item(0, 1), item(1, 1))

    @property
    def velocity_spread(self) -> Symmetric:
        item = self.covariance.item
        return Symmetric.of(item(2, 2), item(2, 3), item(3, 3))

    @property
    def heading_spread(self) -> Symmetric:
        item = self.covariance.item
        return Symmetric.of(item(4, 4), item(4, 5), item(5, 5))

    @property
    def yaw(self) -> float:
        return cmath.phase(self.mean.item(2))

    @property
    def yaw_std(self) -> float:
        """Infinite while the heading cannot be told from zero."""
        heading = complex(self.mean.item(2))
        about, square = self.heading_spread, abs(heading) ** 2
        if about.along(heading) * 9 >= square * square:
            return math.inf
        return math.sqrt(max(about.along(1j * heading), 0.0)) / square

    def widen(self, spread: Symmetric) -> None:
        xx, xy, yy = spread.entries
        covariance = self.covariance
        covariance[0, 0] += xx
        covariance[0, 1] = covariance[1, 0] = covariance.item(0, 1) + xy
        covariance[1, 1] += yy

    def moved(self, step: Step) -> "Belief":
        if not step.elapsed:
            return Belief(self.time, self.mean.copy(), self.covariance.copy())
        if abs(step.elapsed) < _MOMENT and step.velocity is not None:
            return self._nudged(step, step.velocity)
        jacobian, noise = transition(step, self.mean, self.heading_spread)
        mean = jacobian.dot(self.mean.view(float)).view(complex)
        covariance = jacobian.dot(self.covariance).dot(jacobian.T) + noise
        return Belief(self.time + step.elapsed, mean, covariance)

    def _nudged(self, step: Step, velocity: complex) -> "Belief":
        """After a moment of odometry. A bound on the added variance spares the matrix products."""
        position, _, heading = self.mean.tolist()
        turned, covariance = heading * cmath.rect(1, step.turn), self.covariance.copy()
        item = covariance.item
        swing = abs(step.shift) * math.sqrt(max(item(4, 4) + item(5, 5), 0.0))
        extra = swing * (swing + math.sqrt(max(item(0, 0) + item(1, 1), 0.0)))
        extra += step.position_noise + step.along_noise
        covariance[0, 0], covariance[1, 1] = item(0, 0) + extra, item(1, 1) + extra
        mean = np.array((position + step.shift * heading, turned * velocity, turned))
        return Belief(self.time + step.elapsed, mean, covariance)
