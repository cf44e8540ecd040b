"""The Gaussian of one track: the state of motion.py, and after it the errors of lasting.py."""

import math

import numpy as np
from scipy.linalg import blas

from icbf_ros.estimation.beacons import lasting
from icbf_ros.estimation.beacons.lasting import FIXED, LOCAL
from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.motion import Step, transition
from icbf_ros.plane import Array

COMMON = 6  # the index of the common bias; pairs of a local and a fixed error follow it


class Kalman:
    def __init__(self, start: Belief, bias: float, bias_variance: float) -> None:
        self.time = start.time
        self.mean = np.append(start.mean.view(float), bias)
        self.covariance = np.zeros((7, 7))
        self.covariance[:6, :6], self.covariance[COMMON, COMMON] = start.covariance, bias_variance

    @property
    def belief(self) -> Belief:
        """A view, which the next change spoils."""
        return Belief(self.time, self.mean[:6].view(complex), self.covariance[:6, :6])

    @property
    def widest(self) -> float:
        """A bound on the position's variance in any direction."""
        return float(self.covariance.item(0, 0) + self.covariance.item(1, 1))

    def grow(self) -> int:
        """Add a lasting error, and return the index of its pair."""
        size = len(self.mean)
        mean, covariance = np.zeros(size + 2), np.eye(size + 2)
        mean[:size], covariance[:size, :size] = self.mean, self.covariance
        self.mean, self.covariance = mean, covariance
        return size

    def error(self, index: int) -> float:
        """A lasting error, in its own deviations."""
        return float(LOCAL * self.mean.item(index) + FIXED * self.mean.item(index + 1))

    def error_variance(self, index: int) -> float:
        item, other = self.covariance.item, index + 1
        mixed = 2 * LOCAL * FIXED * item(index, other)
        return float(LOCAL**2 * item(index, index) + mixed + FIXED**2 * item(other, other))

    def loosen(self, index: int) -> None:
        """Let a local error take up a sudden change."""
        variance = self.covariance.item(index, index)
        self.covariance[index, index] = max(variance, min(variance + 0.2, 1.0))

    def replace(self, first: int, mean: Array, covariance: Array) -> None:
        """Forget all about the entries from `first` on, as many as are given."""
        own = slice(first, first + len(mean))
        self.covariance[own] = self.covariance[:, own] = 0.0
        self.mean[own], self.covariance[own, own] = mean, covariance

    def predict(self, step: Step) -> None:
        belief, size = self.belief, len(self.mean)
        driven = abs(step.shift) + step.coast * abs(belief.mean.item(1))
        local = math.exp(-step.elapsed / lasting.LOCAL_TIME - driven / lasting.LOCAL_DISTANCE)
        fixed = math.exp(-step.elapsed / lasting.FIXED_TIME)
        both = np.zeros((2, size, size))
        diagonals, pairs = both.reshape(2, -1)[:, :: size + 1], (size - 7) // 2
        diagonals[:, COMMON:] = (
            (1.0, *(local, fixed) * pairs),
            (lasting.COMMON_DRIFT * step.elapsed, *(1 - local * local, 1 - fixed * fixed) * pairs),
        )
        both[:, :6, :6] = transition(step, belief.mean, belief.heading_spread)
        jacobian = both[0]
        self.mean = jacobian.dot(self.mean)
        covariance = jacobian.dot(self.covariance).dot(jacobian.T)
        self.covariance = (covariance + covariance.T) / 2 + both[1]
        self.time += step.elapsed

    def project(self, head: tuple[float, ...], index: int, gain: float) -> tuple[Array, float]:
        """P h and h P h, for the row h with `head` up to the bias and `gain` on a lasting error."""
        row = np.zeros(self.mean.size)
        row[:7] = head
        if gain:
            row[index], row[index + 1] = gain * LOCAL, gain * FIXED
        cross = self.covariance.dot(row)
        return cross, abs(blas.ddot(cross, row))

    def correct(self, cross: Array, variance: float, innovation: float) -> None:
        """In place, through BLAS: NumPy's temporaries would cost more than the arithmetic."""
        blas.daxpy(cross, self.mean, len(cross), innovation / variance)
        blas.dger(-1 / variance, cross, cross, 1, 1, self.covariance.T, 1, 1, 1)
