"""One sweep against the map: point-to-line ICP with a robust loss, and how well the result fits."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from icbf_ros.estimation.lidar.sweep import Sweep
from icbf_ros.floor.surfaces import Surfaces
from icbf_ros.plane import Array, Pose
from icbf_ros.sensing.lidar.hessian import PATCH, PATCH_STD, RAGGED

_FITS = 0.15  # m; a point this far from the map is as likely to be of something else
_WIDEST = 0.8  # m; the loss starts no wider, however vague the guess
_GRAZING = 0.2  # a cosine
_ENOUGH = 0.8  # of a sweep
_PAST = 0.4  # m
_MOST_ROUNDS = 10
_SETTLED = 0.01  # m
# Nats for the pose, for each patch of a scan. Things that are not on the map hide parts of it
# everywhere, but only at a wrong pose, or behind glass, does a ray pass through a wall.
_ON_THE_MAP, _IN_FRONT, _THROUGH = 0.6, -0.4, -2.0
_TRACED, _SAMPLES = 24, 300  # the most rays that fit nothing, and points along each
_CLEAR = 0.3  # m before a ray's end, in which a wall is only its own surface out of place


class Match(NamedTuple):
    """Independent readings of unit variance: rows . (pose - `pose`) = values."""

    pose: Pose
    rows: Array  # up to three, over x, y and the yaw
    values: Array
    axes: Array  # of each row, as unit vectors
    shares: Array  # the chance that each point lies on the map
    depth: float  # m by which the points that do lie behind its surfaces

    @property
    def hessian(self) -> Array:
        return np.asarray(2 * self.rows.T.dot(self.rows))


def match(surfaces: Surfaces, sweep: Sweep, guess: Pose, doubt: Array, depth: float = 0.0) -> Match:
    """`doubt` is the guess's 3 x 3 covariance. It sets the loss's first width, which then narrows.

    `depth` is how far the true surfaces lie behind the map's.
    """
    (position, yaw), weights, ranges = guess, sweep.weights, abs(sweep.points)
    total = float(weights.sum())
    distance = math.sqrt(float(weights.dot(ranges * ranges)) / (total + 1e-9) + PATCH**2)
    scales = np.array((1.0, 1.0, distance))  # the yaw is solved for as an arc
    doubt = doubt * scales * scales[:, None]
    prior, moved = lapack.dgesv(doubt, np.eye(3))[2], np.zeros(3)
    spread = doubt[0, 0] + doubt[1, 1], doubt[2, 2] / distance**2
    extra = np.minimum(4 * (spread[0] + spread[1] * ranges * ranges), _WIDEST**2)
    widest, rows = float(extra.max(initial=0.0)), np.empty((3, len(ranges)))
    for _ in range(_MOST_ROUNDS):
        arms, normals, residuals, squares, holds = _against(surfaces, sweep, (position, yaw), depth)
        shares = 1 / (1 + squares * squares / (_FITS**2 + extra) ** 2)
        used = holds * shares / (1 + squares / (_FITS**2 / 4 + extra))
        rows[0], rows[1], rows[2] = normals.real, normals.imag, (arms.conj() * normals).imag
        rows[2] /= distance
        weighted = rows * used
        values, axes, _ = lapack.dsyev(weighted.dot(rows.T))
        wanted = -weighted.dot(residuals).dot(axes) / np.maximum(values, 1e-9)
        # Where most of a sweep fits nothing, the rest may fit only by chance.
        trust = min(weights.dot(shares) / (_ENOUGH * total + 1e-9), 1.0) ** 2
        values = np.maximum(values - RAGGED * used.sum(), 0.0) * (trust / PATCH_STD**2)
        information = (axes * values).dot(axes.T)
        step = lapack.dgesv(information + prior, axes.dot(values * wanted) - prior.dot(moved))[2]
        x, y, arc = step.tolist()
        position, yaw, moved = position + complex(x, y), yaw + arc / distance, moved + step
        small = math.hypot(x, y, arc) < _SETTLED
        if small and widest < _FITS**2:
            break
        shrink = 0.0 if small else 0.4
        extra, widest = extra * shrink, widest * shrink
    told = values > 0
    sizes, left = np.sqrt(values[told]), (wanted - step.dot(axes))[told]
    return Match(
        pose=(position, yaw),
        rows=axes.T[told] * sizes[:, None] * scales,
        values=left * sizes,
        axes=axes.T[told],
        shares=1 / (1 + (squares / _FITS**2) ** 2),
        depth=depth + float(used.dot(residuals + step.dot(rows)) / (used.sum() + 1.0)),
    )


def fitted(surfaces: Surfaces, sweep: Sweep, pose: Pose, depth: float = 0.0) -> float:
    """The patches that lie on the map at that pose, counted more strictly than a match does."""
    squares = _against(surfaces, sweep, pose, depth).squares
    return float(sweep.weights.dot(1 / (1 + squares / (_FITS / 2) ** 2)))


def evidence(surfaces: Surfaces, sweep: Sweep, found: Match) -> float:
    """The log of how much likelier the sweep is at the match's pose than at some wrong one."""
    (position, yaw), missed = found.pose, sweep.weights * (1 - found.shares)
    total = _ON_THE_MAP * float(sweep.weights.sum()) + (_IN_FRONT - _ON_THE_MAP) * missed.sum()
    (strays,) = np.nonzero((found.shares < 0.2) & (missed > 0))
    if len(strays):
        traced, spin = strays[:: 1 + len(strays) // _TRACED], cmath.rect(1, yaw)
        ends = position + (sweep.points[traced] - _CLEAR * sweep.rays[traced]) * spin
        start = position + sweep.origin * spin
        samples = int(min(abs(ends - start).max() / surfaces.cell + 1, _SAMPLES))
        through = surfaces.crosses(start, ends, samples)
        # Nothing is known of what a ray should hit where the map ends.
        mapped = surfaces.grid.is_free(ends)
        extra = np.where(through, _THROUGH, _IN_FRONT * mapped) - _IN_FRONT
        total += missed[traced].dot(extra) / missed[traced].sum() * missed[strays].sum()
    return float(total)


def most_evidence(sweep: Sweep) -> float:
    """If all of it lay on the map."""
    return _ON_THE_MAP * float(sweep.weights.sum())


class _Pairs(NamedTuple):
    """Each point against its nearest surface."""

    arms: Array  # from the robot
    normals: Array  # away from the lidar. Where the map has none, only the range tells anything.
    residuals: Array  # along them
    squares: Array  # of the whole distance
    weights: Array  # the point's and the surface's together


def _against(surfaces: Surfaces, sweep: Sweep, pose: Pose, depth: float) -> _Pairs:
    """The surface that is nearest to a point a little past a wall's end is that end."""
    spin, ends = cmath.rect(1, pose[1]), slice(len(sweep.points) - len(sweep.tangents), None)
    arms, rays, tangents = sweep.points * spin, sweep.rays * spin, sweep.tangents * spin
    probes = pose[0] + arms
    probes[ends] += _PAST * tangents
    nearest = surfaces.nearest(probes)
    normals = surfaces.normals.take(nearest)
    facing = (normals * rays.conj()).real
    normals = np.where(facing == 0, rays, normals * np.sign(facing))
    unseen = (facing < -_GRAZING) & surfaces.one_sided.take(nearest)  # it faces away
    weights = sweep.weights * surfaces.weights.take(nearest)
    normals[ends], unseen[ends], weights[ends] = tangents, False, sweep.end_weights
    apart = (pose[0] + arms - surfaces.points.take(nearest)) * normals.conj() - depth
    apart[ends] += depth
    aside = np.maximum(abs(apart.imag) - surfaces.cell, 0.0)
    squares = apart.real * apart.real + aside * aside + unseen * _WIDEST**2
    # A wall that goes on, on the map, is no match however wide the loss is.
    weights[ends] *= apart.real[ends] > 2 * surfaces.cell - _PAST
    return _Pairs(arms, normals, apart.real, squares, weights)
