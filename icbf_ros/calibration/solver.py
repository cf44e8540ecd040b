"""Linear least squares in a long, sparse part and a few values that touch every row."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from icbf_ros.plane import Array

Entry = tuple[Any, Any]  # a column for each row, or one for all; and the same of derivatives
_DAMPING = 1e-4  # holds what nothing measures, such as the yaw of a parked robot
_AT_ONCE = 64  # columns; bounds the memory on a site with hundreds of beacons


class Rows(NamedTuple):
    """Misfits, and their derivatives in the unknowns of each moment and in the shared values."""

    misfit: Array
    local: Sequence[Entry]
    shared: Sequence[Entry] = ()


class System:
    """Minimises |weight * (misfit + J step)|^2 + |(off + shared step) / doubt|^2.

    The local unknowns are eliminated by a sparse factorisation, which leaves the shared values'
    covariance as the inverse of a small Schur complement.
    """

    def __init__(
        self, blocks: Sequence[Rows], weights: Sequence[Array], size: int, timed: int, doubt: Array
    ) -> None:
        """Of the `size` local unknowns, the first `timed` are in order of time."""
        self._free, self._doubt = np.flatnonzero(doubt), doubt
        self._local = _matrix([rows.local for rows in blocks], weights, size)
        shared = _matrix([rows.shared for rows in blocks], weights, len(doubt))
        self._shared = shared[:, self._free] @ sparse.diags(doubt[self._free])
        normal = (self._local.T @ self._local + _DAMPING * sparse.identity(size)).tocsr()
        self._order = _in_time(normal, timed)
        self._local, normal = self._local[:, self._order], normal[self._order][:, self._order]
        self._factor = splu(
            normal.tocsc(), "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
        self._link = (self._local.T @ self._shared).tocsc()
        reduced = (self._shared.T @ self._shared).toarray()
        for first in range(0, len(self._free), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            reduced[:, some] -= self._link.T @ self._factor.solve(self._link[:, some].toarray())
        information, axes = np.linalg.eigh(reduced)
        self._inverse = axes / (np.maximum(information, 0.0) + 1) @ axes.T

    @property
    def covariance(self) -> Array:
        """Of the shared values."""
        full, doubt = np.zeros((len(self._doubt),) * 2), self._doubt[self._free]
        full[np.ix_(self._free, self._free)] = self._inverse * np.outer(doubt, doubt)
        return full

    def solve(self, misfits: Array, off: Array) -> tuple[Array, Array, Array]:
        """The local and shared steps, and the misfits left, for each column of weighted misfits.

        `off` is how far the shared values are from their prior's, in the same columns.
        """
        doubt, pull = self._doubt[self._free, None], -(self._local.T @ misfits)
        force = -(self._shared.T @ misfits) - off[self._free] / doubt
        scaled = self._inverse @ (force - self._link.T @ self._factor.solve(pull))
        local, shared = self._factor.solve(pull - self._link @ scaled), np.zeros(off.shape)
        shared[self._free] = scaled * doubt
        left = misfits + self._local @ local + self._shared @ scaled
        return local[np.argsort(self._order)], shared, left


def _in_time(normal: Any, timed: int) -> Array:
    """An order in which each unknown is eliminated once the path has passed its last use.

    The cost then grows in step with the drive, which SuperLU's own orderings do not ensure.
    """
    links, last = normal[:, :timed].tocoo(), np.zeros(normal.shape[0], int)
    np.maximum.at(last, links.row, links.col)
    return np.argsort(last, kind="stable")


def _matrix(blocks: Sequence[Sequence[Entry]], weights: Sequence[Array], width: int) -> Any:
    parts = []
    for entries, weight in zip(blocks, weights, strict=True):
        columns = np.zeros((len(weight), len(entries)), np.int32)
        values = np.zeros(columns.shape)
        for place, (column, value) in enumerate(entries):
            columns[:, place], values[:, place] = column, value * weight
        starts = np.arange(len(weight) + 1) * len(entries)
        shape = len(weight), width
        parts.append(sparse.csr_matrix((values.ravel(), columns.ravel(), starts), shape))
    return sparse.vstack(parts, format="csr")
