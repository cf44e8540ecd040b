"""What a scan tells of the pose, whether it is measured or only predicted.

The cost is the sum of squared distances from the scan's points to the map's surfaces. A point at r
from the robot, on a surface with the normal n, has the row g = (n, n . i r) over x, y and the yaw:

    H = 2 sum(w g g^T) / PATCH_STD^2

A map's errors last along a wall, so the weight w is the length of surface that a point stands for,
in patches, however many rays hit it. And its walls are ragged, so their normals seem to tell where
the robot is along a bare corridor. That adds up to a share RAGGED of sum(w) to every eigenvalue,
which is taken off again.

Where a wall is seen to end, as at a door, that end is one more point. Its n runs along the wall.
"""

from typing import Any, NamedTuple

import numpy as np

from icbf_ros.plane import Array, Symmetric

PATCH = 0.5  # m of surface that count as one reading
PATCH_STD = 0.05  # m
RAGGED = 0.01
STEEPEST = 0.25  # the cosine of the most slanting ray that can be counted on
GAP = 0.5  # m by which a ray must pass a wall's line, for the wall to have ended
_NO_YAW = 1e-6  # an entry of H


class Spectrum(NamedTuple):
    """Of sum(w g g^T), with the yaw measured as an arc at the points' mean `distance`."""

    values: Array  # less what raggedness gives
    vectors: Array  # in columns
    distance: Array

    @classmethod
    def of(cls, normals: Array, arms: Array, weights: Array) -> "Spectrum":
        """The last axis runs over the points."""
        total = weights.sum(axis=-1)
        distance = np.sqrt((weights * abs(arms) ** 2).sum(axis=-1) / (total + 1e-9) + PATCH**2)
        levers = (arms.conj() * normals).imag / distance[..., None]
        rows = np.stack((normals.real, normals.imag, levers), axis=-2)
        values, vectors = np.linalg.eigh((rows * weights[..., None, :]) @ rows.swapaxes(-1, -2))
        return cls(np.maximum(values - RAGGED * total[..., None], 0.0), vectors, distance)

    @property
    def hessians(self) -> Array:
        """3 x 3, over x, y and the yaw."""
        vectors = self.vectors.copy()
        vectors[..., 2, :] *= self.distance[..., None]
        weighted = vectors * self.values[..., None, :]
        return np.asarray(2 / PATCH_STD**2 * weighted @ vectors.swapaxes(-1, -2))


def end_weight(spacing: Any) -> Any:
    """Of a wall's end, which lies anywhere between two rays that hit the wall so far apart."""
    return PATCH_STD**2 / (PATCH_STD**2 + spacing * spacing / 12)


def over_position(hessians: Array) -> Symmetric:
    """With the yaw eliminated. Its fields are arrays if there are several."""
    link = hessians[..., 0, 2] + 1j * hessians[..., 1, 2]
    removed = link * link / (2 * np.maximum(hessians[..., 2, 2], _NO_YAW))
    xx, yy = hessians[..., 0, 0], hessians[..., 1, 1]
    skew = (xx - yy) / 2 + 1j * hessians[..., 0, 1]
    return Symmetric((xx + yy) / 2 - abs(removed), skew - removed)
