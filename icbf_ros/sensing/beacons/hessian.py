"""The position Hessian H = 2 sum(w g g^T) of the least-squares cost, and its derivatives.

A symmetric 2 x 2 matrix is kept as its `mean` m = (Hxx + Hyy) / 2 and its complex `skew`
k = (Hxx - Hyy) / 2 + i Hxy. Its eigenvalues are m - |k| and m + |k|, and with g as a complex number
m = sum(w |g|^2) and k = sum(w g^2). Body-frame bearings also depend on yaw. Eliminating it (the
Schur complement) subtracts the same two terms for the weighted mean of their gradients.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from icbf_ros.plane import Array, Symmetric
from icbf_ros.sensing.beacons.model import NEAREST_SQUARED, Beacon, BeaconMap, fade
from icbf_ros.sensing.information import Jet
from icbf_ros.settings import Sensor

_ZERO: Jet = (0.0,) * 6
_NO_WEIGHT = 1e-90


def hessian_at(position: complex, beacons: Sequence[Beacon], sensor: Sensor) -> Symmetric:
    """H at one sensor position."""
    range_weight, bearing_weight = sensor.range_std**-2, sensor.bearing_std**-2
    mean, skew, moment, total = 0.0, 0j, 0j, _NO_WEIGHT
    for where, rise, ranged, sighted in beacons:
        delta = position - where
        flat = delta.real * delta.real + delta.imag * delta.imag + NEAREST_SQUARED
        square = flat + rise * rise
        share = 1 / fade(math.sqrt(square), sensor.fade_range)
        radial = share * range_weight / square if ranged else 0.0
        across = 0.0
        if sighted:
            weight = share * bearing_weight
            across = weight / (flat * flat)
            moment += weight / flat * delta
            total += weight
        mean += (radial + across) * flat
        skew += (radial - across) * delta * delta
    if sensor.sees_yaw:
        mean -= abs(moment) ** 2 / total
        skew += moment * moment / total
    return Symmetric(mean, skew)


def least_within(
    position: complex, radius: float, beacons: Sequence[Beacon], sensor: Sensor
) -> float:
    """A lower bound on lambda_min over the disc of that radius.

    sqrt(lambda_min / 2) is the least singular value of the rows sqrt(w) g, so by Weyl's inequality
    it falls by no more than the norm of their change. Within the disc, a range's g changes by at
    most r / (d - r), a bearing's by r / (rho - r)^2, and no weight falls below the share c:

        lambda_min' >= c (sqrt(lambda_min) - sqrt(2 sum(w |dg|^2)))^2
    """
    change, kept = 0.0, 1.0
    for where, rise, ranged, sighted in beacons:
        flat = abs(position - where)
        distance = math.hypot(flat, rise)
        if (flat if sighted else distance) <= radius:
            return 0.0
        faded = fade(distance, sensor.fade_range)
        kept = min(kept, faded / fade(distance + radius, sensor.fade_range))
        if ranged:
            change += (radius / (distance - radius) / sensor.range_std) ** 2 / faded
        if sighted:
            change += (radius / (flat - radius) ** 2 / sensor.bearing_std) ** 2 / faded
    root = math.sqrt(max(hessian_at(position, beacons, sensor).smallest, 0.0))
    return kept * max(root - math.sqrt(2 * change), 0.0) ** 2


def hessian_jets(position: complex, beacons: Sequence[Beacon], sensor: Sensor) -> tuple[Jet, Jet]:
    """The mean and the skew of H, each with its first and second derivatives.

    Every term is a function of s = |delta|^2, times 1, delta or delta^2. Names that end in 1 and 2
    are derivatives in s.
    """
    range_weight, bearing_weight = sensor.range_std**-2, sensor.bearing_std**-2
    fade_range, sees_yaw = sensor.fade_range, sensor.sees_yaw
    m = mx = my = mxx = mxy = myy = 0.0
    k = kx = ky = kxx = kxy = kyy = 0j
    moment = total = _ZERO
    for where, rise, ranged, sighted in beacons:
        delta = position - where
        x, y = delta.real, delta.imag
        s = x * x + y * y + NEAREST_SQUARED
        square = s + rise * rise
        d = math.sqrt(square)
        f = 1 / fade(d, fade_range)
        f1 = f * (f - 1) / (2 * d)
        f2 = f1 * ((2 * f - 1) / (2 * d) - 0.5 / square)
        a = a1 = a2 = b = b1 = b2 = 0.0
        if ranged:  # a = w f / d^2
            a = range_weight * f / square
            a1 = (range_weight * f1 - a) / square
            a2 = (range_weight * f2 - 2 * a1) / square
        if sighted:  # c = w f / s and b = c / s
            c = bearing_weight * f / s
            c1 = (bearing_weight * f1 - c) / s
            c2 = (bearing_weight * f2 - 2 * c1) / s
            b = c / s
            b1 = (c1 - b) / s
            b2 = (c2 - 2 * b1) / s
            if sees_yaw:
                term = _product(_radial(c, c1, c2, x, y), (delta, 1, 1j, 0, 0, 0))
                moment = _add(moment, term, 1.0)
                total = _add(total, _radial(f, f1, f2, x, y), bearing_weight)
        # The mean gains t = (a + b) s, and the skew u delta^2 with u = a - b.
        t1, t2 = 2 * ((a1 + b1) * s + a + b), 4 * ((a2 + b2) * s + 2 * (a1 + b1))
        m, mx, my = m + (a + b) * s, mx + t1 * x, my + t1 * y
        mxx, mxy, myy = mxx + t2 * x * x + t1, mxy + t2 * x * y, myy + t2 * y * y + t1
        squared, u, u1, u2 = delta * delta, a - b, 2 * (a1 - b1), 4 * (a2 - b2)
        first, second, own, cross = u1 * squared, u2 * squared, 2 * u * delta, 2 * u1 * delta
        k, kx, ky = k + u * squared, kx + first * x + own, ky + first * y + 1j * own
        kxx += (second * x + 2 * cross) * x + first + 2 * u
        kxy += second * (x * y) + cross * complex(y, x) + 2j * u
        kyy += (second * y + 2j * cross) * y + first - 2 * u
    mean: Jet = (m, mx, my, mxx, mxy, myy)
    skew: Jet = (k, kx, ky, kxx, kxy, kyy)
    if total[0] > _NO_WEIGHT:
        w = total[0]
        centre = _product(moment, compose(total, 1 / w, -1 / w**2, 2 / w**3))
        mean = _add(mean, inner(centre, moment), -1.0)
        skew = _add(skew, _product(centre, moment), 1.0)
    return mean, skew


def _radial(f: float, f1: float, f2: float, x: float, y: float) -> Jet:
    """The jet of f(x^2 + y^2)."""
    f1, f2 = 2 * f1, 4 * f2
    return f, f1 * x, f1 * y, f2 * x * x + f1, f2 * x * y, f2 * y * y + f1


def _add(a: Jet, b: Jet, scale: float) -> Jet:
    return tuple([p + scale * q for p, q in zip(a, b, strict=True)])


def _product(first: Jet, second: Jet) -> Jet:
    a, ax, ay, axx, axy, ayy = first
    b, bx, by, bxx, bxy, byy = second
    return (
        a * b,
        ax * b + a * bx,
        ay * b + a * by,
        axx * b + 2 * ax * bx + a * bxx,
        axy * b + ax * by + ay * bx + a * bxy,
        ayy * b + 2 * ay * by + a * byy,
    )


def inner(a: Jet, b: Jet) -> Jet:
    """The jet of the dot product of two complex jets."""
    return tuple([term.real for term in _product(tuple([p.conjugate() for p in a]), b)])


def compose(jet: Jet, f: float, f1: float, f2: float) -> Jet:
    """The jet of f(u), from the jet of u and f's value and two derivatives there."""
    _, x, y, xx, xy, yy = jet
    return f, f1 * x, f1 * y, f1 * xx + f2 * x * x, f1 * xy + f2 * x * y, f1 * yy + f2 * y * y


class EigenvalueField:
    """lambda_min of H at many sensor positions at once."""

    def __init__(
        self,
        beacons: Sequence[Beacon],
        sensor: Sensor,
        view: Callable[[Array], Array] | None = None,
    ) -> None:
        """With a `view` of the same beacons, each counts only where it can be read."""
        self._sensor, self._ones, self._view = sensor, np.ones(len(beacons)), view
        self._positions = np.array([b.position for b in beacons], complex)[:, None]
        self._rises = np.array([b.rise**2 for b in beacons], float)[:, None]
        self._ranged = np.array([b.ranged for b in beacons], float)[:, None] / sensor.range_std**2
        self._sighted = (
            np.array([b.sighted for b in beacons], float)[:, None] / sensor.bearing_std**2
        )

    @classmethod
    def of(
        cls, beacons: BeaconMap, sensor: Sensor, indices: Sequence[int] | None = None
    ) -> "EigenvalueField":
        """Of a site's beacons, or some of them, each where it can be read."""
        chosen = range(len(beacons.beacons)) if indices is None else indices
        return cls([beacons.beacons[index] for index in chosen], sensor, beacons.sight.view(chosen))

    def distances(self, points: Array) -> Array:
        """From each beacon (rows) to each point (columns)."""
        return np.asarray(np.sqrt(abs(points - self._positions) ** 2 + self._rises))

    def terms(self, points: Array) -> tuple[Array, ...]:
        """Each beacon's share (rows) at each point (columns) of the sums that `smallest` takes."""
        sensor = self._sensor
        delta = points - self._positions
        squared = delta * delta
        flat = np.abs(squared) + NEAREST_SQUARED
        square = flat + self._rises
        faded: Any = 1.0
        if sensor.fade_range < math.inf:
            faded = 1 + np.exp(np.minimum(np.sqrt(square) - sensor.fade_range, 300.0))
        if self._view:
            faded = np.where(self._view(points), faded, np.inf)
        radial: Any = self._ranged / (faded * square) if sensor.has_range else 0.0
        if not sensor.has_bearing:
            return radial * flat, radial * squared
        weight = self._sighted / faded
        across = weight / (flat * flat)
        terms = (radial + across) * flat, (radial - across) * squared
        return (*terms, weight / flat * delta, weight) if sensor.sees_yaw else terms

    @staticmethod
    def hessians(sums: Sequence[Any]) -> Symmetric:
        """Over the position. Its fields are arrays."""
        mean, skew = sums[:2]
        if len(sums) == 4:
            removed = sums[2] * sums[2] / np.maximum(sums[3], _NO_WEIGHT)
            mean, skew = mean - np.abs(removed), skew + removed
        return Symmetric(mean, skew)

    @staticmethod
    def smallest(sums: Sequence[Array]) -> Array:
        return np.asarray(EigenvalueField.hessians(sums).smallest)

    @staticmethod
    def pose_hessians(sums: Sequence[Array]) -> Array:
        """At each point, the 3 x 3 Hessian over x, y and the yaw."""
        mean, skew = sums[:2]
        found = np.zeros((len(mean), 3, 3))
        found[:, 0, 0], found[:, 1, 1] = mean + skew.real, mean - skew.real
        found[:, 0, 1] = found[:, 1, 0] = skew.imag
        if len(sums) == 4:
            found[:, 0, 2] = found[:, 2, 0] = 2 * sums[2].imag
            found[:, 1, 2] = found[:, 2, 1] = -2 * sums[2].real
            found[:, 2, 2] = 2 * sums[3]
        return found

    def __call__(self, points: Array) -> Array:
        return self.smallest([self._ones.dot(term) for term in self.terms(points)])
