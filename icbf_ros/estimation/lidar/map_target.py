"""The map as a target of scan matching, and the likelihood of a sweep at a pose on it.

The likelihood is a beam model (Thrun, Burgard and Fox, Probabilistic Robotics, 6.3) with three
classes: a point lies on the map, in front of it, or behind a wall. Things that are not on the map
hide parts of it everywhere. Only at a wrong pose, through glass, or where something has been taken
away, does a ray pass through a wall.
"""

import cmath
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.lidar.matching import GRAZING, WIDEST, Correspondences, Match, match
from icbf_ros.estimation.lidar.sweep import Sweep
from icbf_ros.floor.surfaces import Surfaces
from icbf_ros.plane import Array, Pose
from icbf_ros.sensing.lidar.hessian import PATCH_STD, RAGGED

# For one patch of each class: the log-likelihood ratio of the right pose to a wrong one.
ON_THE_MAP, _IN_FRONT, _THROUGH = 0.6, -0.4, -2.0
_TRACED, _SAMPLES = 24, 300  # the most rays that fit nothing, and points along each
_CLEAR = 0.3  # m before a ray's end, in which a wall is only its own surface out of place
_PAST = 0.4  # m beyond a wall's end, from where the nearest surface is that end


class MapMatch(NamedTuple):
    """A match, and the sweep's patches by class. The rest end where nothing is mapped."""

    match: Match
    patches: float
    in_front: float
    through: float

    @property
    def pose(self) -> Pose:
        return self.match.pose

    @property
    def share(self) -> float:
        """Of the sweep that lies on the map."""
        return self.match.overlap / (self.patches + 1e-9)

    @property
    def log_ratio(self) -> float:
        return ON_THE_MAP * self.match.overlap + _IN_FRONT * self.in_front + _THROUGH * self.through

    @property
    def shortfall(self) -> float:
        """By which that is less than if all of the sweep lay on the map."""
        return ON_THE_MAP * self.patches - self.log_ratio


class MapTarget(NamedTuple):
    surfaces: Surfaces
    depth: float = 0.0  # m by which the true surfaces lie behind the map's
    patch_std: float = PATCH_STD
    scale: float = 1.5 * PATCH_STD
    ragged: float = RAGGED
    weakest: float = 0.1

    def correspondences(self, sweep: Sweep, pose: Pose) -> Correspondences:
        surfaces, spin, ends = self.surfaces, cmath.rect(1, pose[1]), sweep.ends
        arms, rays, tangents = sweep.points * spin, sweep.rays * spin, sweep.tangents * spin
        probes = pose[0] + arms
        probes[ends] += _PAST * tangents
        nearest = surfaces.nearest(probes)
        normals = surfaces.normals.take(nearest)
        facing = (normals * rays.conj()).real
        normals = np.where(facing == 0, rays, normals * np.sign(facing))
        unseen = (facing < -GRAZING) & surfaces.one_sided.take(nearest)
        weights = sweep.weights * surfaces.weights.take(nearest)
        normals[ends], unseen[ends], weights[ends] = tangents, False, sweep.end_weights
        apart = (pose[0] + arms - surfaces.points.take(nearest)) * normals.conj() - self.depth
        apart[ends] += self.depth
        aside = np.maximum(abs(apart.imag) - surfaces.cell, 0.0)
        squares = apart.real * apart.real + aside * aside + unseen * WIDEST**2
        # A wall that goes on, on the map, is no match however wide the loss is.
        weights[ends] *= apart.real[ends] > 2 * surfaces.cell - _PAST
        return Correspondences(arms, normals, apart.real, squares, weights)

    def match(self, sweep: Sweep, guess: Pose, covariance: Array) -> MapMatch:
        found, surfaces = match(self, sweep, guess, covariance), self.surfaces
        (position, yaw), missed = found.pose, sweep.weights * (1 - found.inliers)
        (outliers,) = np.nonzero((found.inliers < 0.2) & (missed > 0))
        in_front, through = sweep.patches - found.overlap, 0.0
        if len(outliers):
            traced, spin = outliers[:: 1 + len(outliers) // _TRACED], cmath.rect(1, yaw)
            ends = position + (sweep.points[traced] - _CLEAR * sweep.rays[traced]) * spin
            start = position + sweep.origins[traced] * spin
            samples = int(min(abs(ends - start).max() / surfaces.cell + 1, _SAMPLES))
            crosses = surfaces.crosses(start, ends, samples)
            weights = missed[traced] * (missed[outliers].sum() / missed[traced].sum())
            through = float(weights.dot(crosses))
            in_front -= float(weights.dot(crosses | ~surfaces.grid.is_free(ends)))
        return MapMatch(found, sweep.patches, in_front, through)
