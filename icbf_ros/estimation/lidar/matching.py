"""Scan matching: point-to-line ICP with a robust loss and a Gaussian prior on the pose.

For the residuals r_k of the points along their surfaces' normals, it minimises

    sum(w_k rho(r_k)) / patch_std^2 + (pose - guess)^T P^-1 (pose - guess)

by iteratively reweighted Gauss-Newton steps. sensing/lidar/hessian.py explains the weights w_k, and
why small eigenvalues are dropped. The target is the map, or the keyframes.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from icbf_ros.estimation.lidar.sweep import Sweep
from icbf_ros.plane import Array, Pose
from icbf_ros.sensing.lidar.hessian import PATCH

INLIER = 0.15  # m; a point this far from a surface is as likely to be of something else
WIDEST = 0.8  # m; the loss starts no wider, however vague the guess
GRAZING = 0.2  # the cosine beyond which a surface faces away from a ray
_ENOUGH = 0.8  # of a sweep; where less fits, the rest may fit only by chance
_MOST_ROUNDS = 10
_SETTLED = 0.01  # m
_IDENTITY = np.eye(3)


class Correspondences(NamedTuple):
    """Each point of a sweep against its nearest surface, in the target's frame."""

    arms: Array  # from the robot to the point
    normals: Array  # away from the lidar. Where the target has none, only the range tells anything.
    residuals: Array  # along them
    squares: Array  # of the whole distance
    weights: Array  # the point's and the surface's together, in patches


class Target(Protocol):
    @property
    def patch_std(self) -> float:
        """The error of one patch of its surfaces, in metres."""

    @property
    def scale(self) -> float:
        """Of the Cauchy loss, in metres."""

    @property
    def ragged(self) -> float:
        """The share of the patches that rough surfaces add to every direction."""

    @property
    def weakest(self) -> float:
        """The fewest patches that constrain a direction."""

    def correspondences(self, sweep: Sweep, pose: Pose) -> Correspondences: ...


class Match(NamedTuple):
    """Independent readings of unit variance: rows . (true pose - `pose`) = values."""

    pose: Pose
    rows: Array  # over x, y and the yaw: one for each direction that the sweep constrains
    values: Array
    axes: Array  # of each row, as unit vectors
    patches: Array  # how much surface constrains each
    inliers: Array  # the probability that each point lies on the target
    overlap: float  # patches that do
    bias: float  # m by which they lie behind its surfaces

    @property
    def hessian(self) -> Array:
        return np.asarray(2 * self.rows.T.dot(self.rows))

    def without_rows_under(self, patches: Array | float) -> "Match":
        kept = self.patches >= patches
        if kept.all():
            return self
        rows, values, axes, sizes = (part[kept] for part in self[1:5])
        return self._replace(rows=rows, values=values, axes=axes, patches=sizes)


def match(target: Target, sweep: Sweep, guess: Pose, covariance: Array) -> Match:
    """The guess's 3 x 3 covariance also sets the loss's first width, which then narrows."""
    (position, yaw), weights, ranges = guess, sweep.weights, abs(sweep.points)
    squared = ranges * ranges
    distance = math.sqrt(float(weights.dot(squared)) / (sweep.patches + 1e-9) + PATCH**2)
    scales = np.array((1.0, 1.0, distance))  # the yaw is solved for as an arc
    prior = lapack.dgesv(covariance * scales * scales[:, None], _IDENTITY)[2]
    shift, swing = covariance.item(0, 0) + covariance.item(1, 1), covariance.item(2, 2)
    extra = np.minimum(4 * shift + 4 * swing * squared, WIDEST**2)
    widest, rows, moved = float(extra.max(initial=0.0)), np.empty((3, len(ranges))), np.zeros(3)
    scale = target.scale
    for _ in range(_MOST_ROUNDS):
        arms, normals, residuals, squares, holds = target.correspondences(sweep, (position, yaw))
        inliers = 1 / (1 + (squares / (4 * scale**2 + extra)) ** 2)
        used = holds * inliers / (1 + squares / (scale**2 + extra))
        rows[0], rows[1], rows[2] = normals.real, normals.imag, (arms.conj() * normals).imag
        rows[2] /= distance
        weighted, total = rows * used, used.sum()
        values, axes, _ = lapack.dsyev(weighted.dot(rows.T))
        wanted = -weighted.dot(residuals).dot(axes) / np.maximum(values, 1e-9)
        trust = min(weights.dot(inliers) / (_ENOUGH * sweep.patches + 1e-9), 1.0) ** 2
        patches = (values - target.ragged * total) * trust
        # Edges that move along with the robot can feign a weak hold on its shift, not on its turn.
        patches *= patches > target.weakest * (1 - axes[2] ** 2) ** 3
        values = patches / target.patch_std**2
        information = (axes * values).dot(axes.T)
        step = lapack.dgesv(information + prior, axes.dot(values * wanted) - prior.dot(moved))[2]
        x, y, arc = step.tolist()
        position, yaw, moved = position + complex(x, y), yaw + arc / distance, moved + step
        small = math.hypot(x, y, arc) < _SETTLED
        if small and widest < 4 * scale**2:
            break
        shrink = 0.0 if small else 0.4
        extra, widest = extra * shrink, widest * shrink
    told, inliers = values > 0, 1 / (1 + (squares / INLIER**2) ** 2)
    sizes, left, axes = np.sqrt(values[told]), (wanted - step.dot(axes))[told], axes.T[told]
    return Match(
        pose=(position, yaw),
        rows=axes * sizes[:, None] * scales,
        values=left * sizes,
        axes=axes,
        patches=patches[told],
        inliers=inliers,
        overlap=float(weights.dot(inliers)),
        bias=float(used.dot(residuals + step.dot(rows)) / (total + 1.0)),
    )


def close_overlap(target: Target, sweep: Sweep, pose: Pose) -> float:
    """The patches that lie on the target at that pose, counted more strictly than a match does."""
    squares = target.correspondences(sweep, pose).squares
    return float(sweep.weights.dot(1 / (1 + squares / (INLIER / 2) ** 2)))
