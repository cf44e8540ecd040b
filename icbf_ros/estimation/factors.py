"""The measurements inside a window, and their part of its normal equations.

Each is tied to a knot with state z = (p, v, q). The sensor was then at p + coast v + shift q.
"""

import numpy as np

from icbf_ros.plane import Array

LOSS_SCALE = 3.0  # sigmas; of the Cauchy loss
# 1, coast, shift, minus the beacon, the measured value, the variance, the beacon's rise squared
Row = tuple[float, float, complex, complex, complex, float, float]
_EMPTY = np.array((1, 0, 0, 1e9, 0, np.inf, 0), complex)


class Factors:
    """Ranges or bearings, in a table with one line for each knot, padded with empty rows."""

    def __init__(self, knots: int, kind: str) -> None:
        self._kind = kind  # range, map or body
        self._table = np.tile(_EMPTY, (knots, 1, 1))
        self._counts = [0] * knots
        self._seen = 0  # rows of the last knot

    def add(self, knot: int, rows: list[Row]) -> None:
        start, end = self._counts[knot], self._counts[knot] + len(rows)
        missing = end - self._table.shape[1]
        if missing > 0:
            more = np.tile(_EMPTY, (len(self._counts), missing + end // 16, 1))
            self._table = np.concatenate((self._table, more), axis=1)
        self._table[knot, start:end] = rows
        self._counts[knot] = end

    def drop_oldest(self) -> None:
        self._counts = [*self._counts[1:], 0]
        width = max(self._counts) + 1
        if self._table.shape[1] > 2 * width:  # a burst has passed
            self._table = self._table[:, :width].copy()
        self._table[:-1] = self._table[1:]
        self._table[-1] = _EMPTY

    def normal_equations(self, states: Array, *, new_only: bool = False) -> Array:
        """[J r]^T W [J r] for each knot, with the robust weights of now.

        `states` has the columns p, v, q and 1. In each 8 x 8 block, index 6 is the residual's.
        `new_only` gives one block, of the rows that the last knot has gained since the last call.
        """
        table, start, self._seen = (
            self._table[: len(states)],
            self._seen,
            self._counts[len(states) - 1],
        )
        if new_only:
            table, states = table[-1:, start : self._seen], states[-1:]
        links, value = table[..., :4], table[..., 4]
        delta = (links @ states[..., None])[..., 0]
        if self._kind == "range":
            distance = np.sqrt(np.square(np.abs(delta)) + table[..., 6].real)
            residual, gradient = value.real - distance, delta / distance
        else:
            # `value` is minus the unit vector of the bearing, so the product's angle is wrapped.
            back = delta.conj() + 1e-12
            error = value * back * states[:, 2:3] if self._kind == "body" else value * back
            residual, gradient = np.arctan2(error.imag, error.real), 1j / back
        scale = 1 / np.sqrt(table[..., 5].real + np.square(residual / LOSS_SCALE))
        rows = links.conj() * (gradient * scale)[..., None]
        rows[..., 3] = residual * scale
        if self._kind == "body":
            rows[..., 2] -= scale * (1j / (states[:, 2:3].conj() + 1e-9))
        real = rows.view(float)
        blocks: Array = real.transpose(0, 2, 1) @ real
        return blocks
