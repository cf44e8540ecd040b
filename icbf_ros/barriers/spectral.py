"""The barriers of an n x n Hessian, with their first and second derivatives.

Each is a function F of the eigenvalues. With A_a = V^T (dH/dx_a) V in the eigenbasis,

    dF/dx_a       = sum_i F_i A_a[i,i]
    d2F/dx_a dx_b = sum_i F_i A_ab[i,i] + sum_ij F_ij A_a[i,i] A_b[j,j]
                    + sum_(i != j) (F_i - F_j) / (l_i - l_j) A_a[i,j] A_b[i,j]

For the soft minimum and the weighted mean that divided difference has a closed form, so they stay
smooth through repeated eigenvalues.
"""

from typing import NamedTuple

import numpy as np

from icbf_ros.barriers.design import Design
from icbf_ros.plane import Array


class BarrierValue(NamedTuple):
    h: float
    gradient: Array
    curvature: Array


class _Function(NamedTuple):
    value: float
    first: Array  # F_i
    second: Array  # F_ij
    divided: Array  # its diagonal is ignored


def barriers(
    hessian: Array, gradient: Array, curvature: Array, design: Design
) -> tuple[float, list[BarrierValue]]:
    """lambda_min and the barriers: h first, then for anti-crossing one for each gap.

    The shapes are (n, n), (k, n, n) and (k, k, n, n), for k coordinates.
    """
    values, vectors = np.linalg.eigh(hessian)
    first = vectors.T @ gradient @ vectors
    second = np.einsum("pi,abpq,qi->abi", vectors, curvature, vectors)
    slopes = np.einsum("aii->ai", first)
    off_diagonal = 1 - np.eye(len(values))

    def barrier(function: _Function, sign: float, level: float) -> BarrierValue:
        bend = second @ function.first + slopes @ function.second @ slopes.T
        bend += np.einsum("ij,aij,bij->ab", function.divided * off_diagonal, first, first)
        return BarrierValue(
            sign * (function.value - level), sign * slopes @ function.first, sign * bend
        )

    if design.analytic:
        smooth = _soft_minimum if design.sign > 0 else _weighted_mean
        return values[0], [barrier(smooth(values, design.kappa), design.sign, design.threshold)]
    picks = np.eye(len(values))
    found = [barrier(_linear(values, picks[0]), design.sign, design.threshold)]
    found += [barrier(_linear(values, gap), 1.0, design.gap) for gap in np.diff(picks, axis=0)]
    return values[0], found


def _soft_minimum(values: Array, kappa: float) -> _Function:
    """-(1/kappa) ln sum exp(-kappa l_i), which is never above the smallest eigenvalue."""
    weights = np.exp(-kappa * (values - values[0]))
    shares = weights / weights.sum()
    apart = np.maximum(kappa * np.abs(values[:, None] - values), 1e-300)
    return _Function(
        float(values[0] - np.log(weights.sum()) / kappa),
        shares,
        kappa * (np.outer(shares, shares) - np.diag(shares)),
        kappa * np.maximum(shares[:, None], shares) * np.expm1(-apart) / apart,
    )


def _weighted_mean(values: Array, kappa: float) -> _Function:
    """sum softmax(-kappa l)_i l_i, which is never below the smallest eigenvalue."""
    _, shares, share_slopes, divided_shares = _soft_minimum(values, kappa)
    excess = float(shares @ (values - values[0]))
    factors = 1 - kappa * (values - values[0] - excess)
    first = shares * factors
    return _Function(
        float(values[0]) + excess,
        first,
        share_slopes * factors[:, None] + kappa * (np.outer(shares, first) - np.diag(shares)),
        divided_shares * np.maximum(factors[:, None], factors)
        - kappa * np.minimum(shares[:, None], shares),
    )


def _linear(values: Array, weights: Array) -> _Function:
    """A weighted sum of the ordered eigenvalues. It has a kink where two of them meet."""
    order = np.arange(len(values))
    apart = np.maximum(np.abs(values[:, None] - values), 1e-12 * np.abs(values).max() + 1e-100)
    divided = (weights[:, None] - weights) * np.sign(order[:, None] - order) / apart
    return _Function(float(weights @ values), weights, np.zeros_like(apart), divided)
