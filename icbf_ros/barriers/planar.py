"""The barriers of spectral.py in closed form, for a 2 x 2 Hessian that depends on a point.

The eigenvalues are m - r and m + r, with r^2 = u = |skew|^2. The soft minimum is
m - ln(2 cosh(kappa r)) / kappa and the weighted mean is m - r tanh(kappa r). Both are even in r, so
they are differentiated in u, where they are smooth.
"""

import math

from icbf_ros.barriers.design import Design
from icbf_ros.sensing.information import Jet


def planar_barriers(mean: Jet, skew: Jet, design: Design) -> tuple[float, list[Jet]]:
    """lambda_min and the jets of the barriers: h, then for anti-crossing that of the gap."""
    k, kx, ky, kxx, kxy, kyy = skew
    r, back = abs(k), 2 * k.conjugate()
    ux, uy = (back * kx).real, (back * ky).real
    uxx = (back * kxx).real + 2 * abs(kx) ** 2
    uxy = (back * kxy + 2 * kx.conjugate() * ky).real
    uyy = (back * kyy).real + 2 * abs(ky) ** 2
    f, f1, f2 = _spread(r, mean[0], design)
    x, y = f1 * ux, f1 * uy
    xx, xy, yy = f1 * uxx + f2 * ux * ux, f1 * uxy + f2 * ux * uy, f1 * uyy + f2 * uy * uy
    m, mx, my, mxx, mxy, myy = mean
    s = design.sign
    value = s * (m - f - design.threshold)
    found: list[Jet] = [
        (value, s * (mx - x), s * (my - y), s * (mxx - xx), s * (mxy - xy), s * (myy - yy))
    ]
    if not design.analytic:
        found.append((2 * r - design.gap, 2 * x, 2 * y, 2 * xx, 2 * xy, 2 * yy))
    return m - r, found


def _spread(r: float, mean: float, design: Design) -> tuple[float, float, float]:
    """How far the barrier's eigenvalue lies below the mean, and two derivatives of that in u."""
    if not design.analytic:
        floored = max(r, 1e-12 * abs(mean), 1e-90)
        return r, 0.5 / floored, -0.25 / floored**3
    kappa = design.kappa
    z = kappa * r
    tanh = math.tanh(z)
    sech2 = 1 - tanh * tanh
    if z < 0.01:
        ratio = 1 - z * z / 3 + 2 * z**4 / 15
        slope = -1 / 3 + 4 * z * z / 15 - 17 * z**4 / 105
    else:
        ratio = tanh / z  # and its derivative in z^2:
        slope = (sech2 - ratio) / (2 * z * z)
    if design.sign > 0:
        return r + math.log1p(math.exp(-2 * z)) / kappa, kappa * ratio / 2, kappa**3 * slope / 2
    return r * tanh, kappa * (ratio + sech2) / 2, kappa**3 * (slope - sech2 * ratio) / 2


def gradient(jet: Jet) -> complex:
    return complex(jet[1], jet[2])


def rates(jet: Jet, velocity: complex) -> tuple[float, float]:
    """The first and second time derivatives at a constant velocity."""
    x, y = velocity.real, velocity.imag
    return jet[1] * x + jet[2] * y, jet[3] * x * x + 2 * jet[4] * x * y + jet[5] * y * y
