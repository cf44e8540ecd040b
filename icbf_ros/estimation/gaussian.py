"""A Gaussian that can grow, and be conditioned on one value at a time."""

import numpy as np
from scipy.linalg import blas

from icbf_ros.plane import Array


class Gaussian:
    def __init__(self, mean: Array, covariance: Array) -> None:
        self.mean, self.covariance = mean.copy(), covariance.copy()

    def entry(self, index: int) -> tuple[float, float]:
        """Its mean and its variance."""
        return self.mean.item(index), self.covariance.item(index, index)

    def grow(self, mean: float, variance: float) -> int:
        """Add an independent entry, and return its index."""
        index, before = len(self.mean), self.covariance
        self.mean, self.covariance = np.append(self.mean, mean), np.zeros((index + 1, index + 1))
        self.covariance[:index, :index], self.covariance[index, index] = before, variance
        return index

    def replace(self, first: int, mean: Array, covariance: Array) -> None:
        """Forget all about the entries from `first` on, as many as are given."""
        own = slice(first, first + len(mean))
        self.covariance[own] = self.covariance[:, own] = 0.0
        self.mean[own], self.covariance[own, own] = mean, covariance

    def assume(self, index: int, mean: float, variance: float) -> None:
        """The same for one entry."""
        self.replace(index, np.array([mean]), np.array([[variance]]))

    def clone(self, first: int, mean: Array, rows: Array, noise: Array) -> None:
        """Replace the entries from `first` on by linear functions of the others, plus noise."""
        own, links = slice(first, first + len(mean)), rows.dot(self.covariance)
        self.mean[own], self.covariance[own], self.covariance[:, own] = mean, links, links.T
        self.covariance[own, own] = links.dot(rows.T) + noise

    def observe(self, index: int, value: float, noise: float) -> None:
        """Take a reading of one entry, with that variance."""
        mean, variance = self.entry(index)
        self.correct(self.covariance[index].copy(), variance + noise, value - mean)

    def correct(self, cross: Array, variance: float, innovation: float) -> None:
        """In place, through BLAS: NumPy's temporaries would cost more than the arithmetic."""
        blas.daxpy(cross, self.mean, len(cross), innovation / variance)
        blas.dger(-1 / variance, cross, cross, 1, 1, self.covariance.T, 1, 1, 1)
