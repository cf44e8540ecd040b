"""Plane geometry.

Throughout the package a point or vector of the plane is a complex number x + iy, and a rotation is
a unit complex number: Python does that arithmetic many times faster than it calls NumPy.
"""

import cmath
import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

Array = NDArray[Any]
Pose = tuple[complex, float]  # a position and a yaw
SIGMAS_95 = 2.448  # standard deviations along each axis of the ellipse that holds 95% of errors


class Twist(NamedTuple):
    """A body-frame velocity."""

    linear: complex = 0j
    angular: float = 0.0


class Symmetric(NamedTuple):
    """A symmetric 2 x 2 matrix."""

    mean: float
    skew: complex

    @classmethod
    def of(cls, xx: float, xy: float, yy: float) -> "Symmetric":
        return cls((xx + yy) / 2, complex((xx - yy) / 2, xy))

    @property
    def entries(self) -> tuple[float, float, float]:
        """xx, xy and yy."""
        return self.mean + self.skew.real, self.skew.imag, self.mean - self.skew.real

    @property
    def smallest(self) -> float:
        return self.mean - abs(self.skew)

    @property
    def largest(self) -> float:
        return self.mean + abs(self.skew)

    def along(self, vector: complex) -> float:
        """The quadratic form v^T M v."""
        square = vector * vector
        return self.mean * abs(square) + (self.skew.conjugate() * square).real

    def inverse(self, floor: float) -> "Symmetric":
        """The inverse, with eigenvalues below `floor` raised to it first."""
        wide, narrow = 1 / max(self.smallest, floor), 1 / max(self.largest, floor)
        axis = self.skew / abs(self.skew) if self.skew else 0j
        return Symmetric((wide + narrow) / 2, axis * (narrow - wide) / 2)


def wrap(angle: float) -> float:
    return math.remainder(angle, math.tau)


def compose(pose: Pose, step: Pose) -> Pose:
    """Where a step, in the frame of that pose, leads."""
    return pose[0] + step[0] * cmath.rect(1, pose[1]), pose[1] + step[1]


def relative(start: Pose, end: Pose) -> Pose:
    """The step from one pose to another, in the frame of the first."""
    return (end[0] - start[0]) * cmath.rect(1, -start[1]), wrap(end[1] - start[1])


def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


def clip(vector: complex, length: float) -> complex:
    size = abs(vector)
    return vector if size <= length else vector * (length / size)


def unit(vector: complex) -> complex:
    return vector / abs(vector) if vector else 0j


def nearest_fraction(start: complex, travel: complex, point: complex) -> float:
    """How far along the segment it comes nearest to the point; 1 if it has no length."""
    square = abs(travel) ** 2
    return max(0.0, min(dot(point - start, travel) / square, 1.0)) if square > 1e-12 else 1.0
