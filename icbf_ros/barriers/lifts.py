"""From a barrier of relative degree two to a condition that is linear in the acceleration.

With h'' = bend + grad(h) . acceleration, each lift gives `offset` and `gain` of the condition
offset + gain * grad(h) . acceleration >= 0.
"""

import math
from typing import NamedTuple


class Lifted(NamedTuple):
    value: float  # h_r
    drift: float  # L_f h_r
    gain: float  # L_g h_r = gain * grad(h)

    def offset(self, alpha: float) -> float:
        """The class-K term is alpha h |h|: the paper's alpha h^2 is not increasing below zero."""
        return self.drift + alpha * self.value * abs(self.value)


def sigmoid_lift(h: float, rate: float, bend: float, delta: float) -> Lifted:
    """The paper's h_r = h (1 + sigmoid(h')) - delta."""
    small = math.exp(-abs(rate))
    sigmoid = (1.0 if rate >= 0 else small) / (1 + small)
    gain = h * small / (1 + small) ** 2
    return Lifted(h * (1 + sigmoid) - delta, rate * (1 + sigmoid) + gain * bend, gain)


def high_order_offset(h: float, rate: float, bend: float, pole: float) -> float:
    """h'' + 2 pole h' + pole^2 h >= 0, whose gain is 1."""
    return bend + 2 * pole * rate + pole * pole * h


def softplus(psi: float, c: float) -> float:
    """(1/c) ln(1 + exp(-c psi)), without overflow: a smooth bound above max(-psi, 0)."""
    return max(-psi, 0.0) + math.log1p(math.exp(-c * abs(psi))) / c
