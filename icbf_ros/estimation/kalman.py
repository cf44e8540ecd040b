"""The Gaussian of one track: the state of motion.py, and after it the errors that sensors add."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.motion import Step, transition
from icbf_ros.plane import Array, Symmetric

_MOTION = 6  # entries of the state

Gains = Iterable[tuple[int, float]]  # the indices of errors, each with a reading's derivative in it


class Persistence(NamedTuple):
    """How a sensor's error changes: it fades towards unit variance, or else it only drifts."""

    time: float = math.inf  # s over which it lasts
    distance: float = math.inf  # m
    drift: float = 0.0  # the variance that it gains in a second

    def over(self, elapsed: float, driven: float) -> tuple[float, float]:
        """The share of the error that is kept, and the variance that is added."""
        kept = math.exp(-elapsed / self.time - driven / self.distance)
        return kept, 1 - kept * kept + self.drift * elapsed


class Kalman:
    def __init__(self, start: Belief) -> None:
        self.time = start.time
        self.mean = start.mean.view(float).copy()
        self.covariance = start.covariance.copy()
        self._kinds: list[Persistence] = []
        self._kind_of = np.zeros(0, int)  # each error

    @property
    def belief(self) -> Belief:
        """A view, which the next change spoils."""
        motion = slice(_MOTION)
        return Belief(self.time, self.mean[motion].view(complex), self.covariance[motion, motion])

    @property
    def widest(self) -> float:
        """A bound on the position's variance in any direction."""
        return float(self.covariance.item(0, 0) + self.covariance.item(1, 1))

    def add_error(self, persistence: Persistence, mean: float = 0.0, variance: float = 1.0) -> int:
        """Carry one more error of a sensor, and return its index."""
        if persistence not in self._kinds:
            self._kinds.append(persistence)
        self._kind_of = np.append(self._kind_of, self._kinds.index(persistence))
        index, before = len(self.mean), self.covariance
        self.mean, self.covariance = np.append(self.mean, mean), np.zeros((index + 1, index + 1))
        self.covariance[:index, :index], self.covariance[index, index] = before, variance
        return index

    def replace(self, first: int, mean: Array, covariance: Array) -> None:
        """Forget all about the entries from `first` on, as many as are given."""
        own = slice(first, first + len(mean))
        self.covariance[own] = self.covariance[:, own] = 0.0
        self.mean[own], self.covariance[own, own] = mean, covariance

    def face(self, yaw: float, yaw_std: float) -> None:
        """Start the heading afresh."""
        fresh = Belief.at(0.0, 0j, Symmetric(1.0, 0j), yaw, yaw_std)
        self.replace(4, fresh.mean[2:].view(float), fresh.covariance[4:, 4:])

    def predict(self, step: Step) -> None:
        belief, size = self.belief, len(self.mean)
        driven = abs(step.shift) + step.coast * abs(belief.velocity)
        both = np.zeros((2, size, size))
        both[:, :_MOTION, :_MOTION] = transition(step, belief.mean, belief.heading_spread)
        if self._kinds:
            changes = np.array([kind.over(step.elapsed, driven) for kind in self._kinds])
            diagonals = both.reshape(2, -1)[:, :: size + 1]
            diagonals[:, _MOTION:] = changes[self._kind_of].T
        jacobian, noise = both
        self.mean = jacobian.dot(self.mean)
        covariance = jacobian.dot(self.covariance).dot(jacobian.T)
        self.covariance = (covariance + covariance.T) / 2 + noise
        self.time += step.elapsed

    def place(self, step: Step) -> tuple[complex, complex]:
        """Where the sensor is a step from the state, and the state's heading."""
        x, y, vx, vy, cos, sin = self.mean[:_MOTION].tolist()
        heading = complex(cos, sin)
        return complex(x + step.coast * vx, y + step.coast * vy) + step.shift * heading, heading

    def project(
        self, step: Step, gradient: complex, on_heading: complex, gains: Gains
    ) -> tuple[Array, float]:
        """P h and h P h, for a reading that is taken a step from the state.

        Its row h is given by its gradients in the position, p + coast v + shift q, and in the
        heading, and by its gains on the sensor's errors.
        """
        x, y, q = gradient.real, gradient.imag, gradient * step.shift.conjugate() + on_heading
        row = np.zeros(self.mean.size)
        row[:_MOTION] = x, y, step.coast * x, step.coast * y, q.real, q.imag
        for index, gain in gains:
            row[index] = gain
        cross = self.covariance.dot(row)
        return cross, abs(blas.ddot(cross, row))

    def correct(self, cross: Array, variance: float, innovation: float) -> None:
        """In place, through BLAS: NumPy's temporaries would cost more than the arithmetic."""
        blas.daxpy(cross, self.mean, len(cross), innovation / variance)
        blas.dger(-1 / variance, cross, cross, 1, 1, self.covariance.T, 1, 1, 1)
