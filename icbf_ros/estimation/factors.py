"""The measurements inside a window, and their part of its normal equations.

Each is tied to a knot with state z = (p, v, q). The sensor was then at p + coast v + shift q.
"""

import numpy as np

from icbf_ros.estimation.hessian import Array

LOSS_SCALE = 3.0  # sigmas; of the Cauchy loss
# beacon, coast, shift, measured value, 1 / sigma, the beacon's rise squared
Row = tuple[complex, float, complex, float, float, float]
_EMPTY = np.array((1e9, 0, 0, 0, 0, 0), complex)[:, None, None]


class Factors:
    """Ranges or bearings, in a table with one line for each knot, padded with zero weights."""

    def __init__(self, knots: int, kind: str) -> None:
        self._kind = kind  # range, map or body
        self._table = np.tile(_EMPTY, (1, knots, 4))
        self._counts = [0] * knots

    def add(self, knot: int, rows: list[Row]) -> None:
        start, end = self._counts[knot], self._counts[knot] + len(rows)
        missing = end - self._table.shape[2]
        if missing > 0:
            more = np.tile(_EMPTY, (1, len(self._counts), missing + end // 4))
            self._table = np.concatenate((self._table, more), axis=2)
        self._table[:, knot, start:end] = np.array(rows, complex).T
        self._counts[knot] = end

    def drop_oldest(self) -> None:
        self._table[:, :-1] = self._table[:, 1:]
        self._table[:, -1:] = _EMPTY
        self._counts = [*self._counts[1:], 0]

    def normal_equations(self, states: Array) -> Array:
        """[J r]^T W [J r] for each knot, as 7 x 7 blocks, with the robust weights of now."""
        used = self._table[:, : len(states), : max(self._counts)]
        beacon, coast, shift, value, weight, rise = used
        heading = states[:, 2:]
        delta = states[:, :1] - beacon + coast * states[:, 1:2] + shift * heading
        if self._kind == "range":
            distance = np.sqrt(np.abs(delta) ** 2 + rise.real + 1e-12)
            residual, gradient = value.real - distance, delta / distance
        else:
            # `value` is minus the unit vector of the bearing, so the product's angle is wrapped.
            error = value * delta.conj()
            if self._kind == "body":
                error *= heading
            residual = np.arctan2(error.imag, error.real)
            gradient = 1j / (delta.conj() + 1e-12)
        scale = weight.real / np.hypot(1.0, residual * weight.real / LOSS_SCALE)
        rows = np.empty((*delta.shape, 4), complex)
        rows[..., 0] = gradient = gradient * scale
        rows[..., 1] = gradient * coast
        rows[..., 2] = gradient * shift.conj()
        rows[..., 3] = residual * scale
        if self._kind == "body":
            rows[..., 2] -= scale * (1j / (heading.conj() + 1e-9))
        real = rows.view(float)
        blocks: Array = real.transpose(0, 2, 1) @ real
        return blocks
