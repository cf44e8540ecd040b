"""The linear algebra of a window: a chain of knots, each tied only to the next."""

import numpy as np
from scipy.linalg import blas, lapack

from icbf_ros.plane import Array

_IDENTITY = np.eye(6)
_ABSURD = 1e6  # m, for one step
_BAND = 11  # diagonals below the main one
_LOWER = np.tril_indices(6)
_LOWER_PAIR = np.tril_indices(12)


class Chain:
    """The fixed part x^T Q x - 2 l^T x of the cost: the motion model and what has left the window.

    Q is stored as LAPACK's lower band, transposed: band[j, i - j] = Q[i, j].
    """

    def __init__(self, size: int, mean: Array, covariance: Array) -> None:
        self._band, self._linear = np.zeros((6 * size, _BAND + 1)), np.zeros(6 * size)
        knots, (rows, columns) = np.arange(size)[:, None], _LOWER
        self._in_band = (6 * knots + columns) * (_BAND + 1) + rows - columns
        self._in_blocks = 64 * knots + 8 * rows + columns
        self.broken = False  # a matrix was singular, or a step absurd
        information = self._divide(covariance, _IDENTITY)
        self._add(0, information, _LOWER)
        self._linear[:6] = information.dot(mean)

    def link(self, knot: int, jacobian: Array, noise: Array) -> None:
        """Tie the knot to the one before: x' = F x + noise."""
        link = np.concatenate((-jacobian, _IDENTITY), axis=1)
        self._add(knot - 1, link.T.dot(self._divide(noise, link)), _LOWER_PAIR)

    def drop_oldest(self, block: Array, linearised: Array) -> None:
        """Fold the first knot, with its measurements as last linearised, into the second."""
        band, linear, (rows, columns) = self._band, self._linear, _LOWER_PAIR
        pair = np.zeros((12, 12))
        pair[rows, columns] = band[columns, rows - columns]
        pull = linear[:6] + block[:6, 6] + block[:6, :6].dot(linearised)
        gain = self._divide(pair[:6, :6] + block[:6, :6], pair[6:, :6].T).T
        self._add(1, -gain.dot(pair[6:, :6].T), _LOWER)
        linear[6:12] -= gain.dot(pull)
        for lines in (band, linear):
            lines[:-6] = lines[6:]
            lines[-6:] = 0.0

    def solve(self, states: Array, blocks: Array) -> tuple[Array, Array]:
        """The Gauss-Newton step, given the measurements' blocks, and the band's Cholesky factor."""
        count = len(blocks)
        band = self._band[: 6 * count].copy()
        pull = self._linear[: 6 * count] + blocks[:, :6, 6].ravel()
        pull = blas.dsbmv(_BAND, -1.0, band.T, states, beta=1.0, y=pull, lower=1, overwrite_y=1)
        band.ravel()[self._in_band[:count]] += blocks.take(self._in_blocks[:count])
        root, step, failure = lapack.dpbsv(band.T, pull, lower=1, overwrite_ab=1, overwrite_b=1)
        self.broken |= bool(failure) or not abs(step.item(-6)) < _ABSURD
        return step, root

    @staticmethod
    def newest_covariance(root: Array) -> Array:
        """The factor's last block is that of the newest knot's marginal information."""
        return lapack.dpbtrs(root[:, -6:], _IDENTITY, lower=1)[0]  # type: ignore[no-any-return]

    def _add(self, knot: int, matrix: Array, lower: tuple[Array, ...]) -> None:
        rows, columns = lower
        self._band[6 * knot + columns, rows - columns] += matrix[rows, columns]

    def _divide(self, matrix: Array, right: Array) -> Array:
        """Reads the lower triangle only."""
        _, solution, failure = lapack.dposv(matrix, right, lower=1)
        self.broken |= bool(failure)
        return solution  # type: ignore[no-any-return]
