"""Reading a column of times by reading only a few of its cells.

A logger writes every time into the same template, such as `2025-01-31T00:00:00.000Z` or `0000,00`.
A cell's value is then the template's with zeros, plus a fixed weight for each digit. Both are
found with the reader of single cells, so nothing here knows a unit, a zone or a decimal mark.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from icbf_ros.plane import Array
from icbf_ros.tables.grid import Bytes
from icbf_ros.tables.values import BadCellError

_CLOCK, _NUMBER = re.compile(rb"\d\d?:\d\d:\d\d(?:[.,]\d+)?"), re.compile(rb"[\d.,]+|$")
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_MOST_TEMPLATES = 64  # in one piece; with more, the cells are better read one by one


class _Template(NamedTuple):
    zeros: Bytes
    highest: Bytes  # 9 for a digit that may vary, else 0
    value: float
    weights: Array


class Templates:
    """Gives what `read` would, to within rounding, but may pass a bad cell such as 25:00:00."""

    def __init__(self, read: Callable[[Sequence[str]], Array]) -> None:
        self._read = read
        self._known: dict[bytes, _Template] = {}

    def values(self, cells: Bytes) -> Array | None:
        """`cells` has a column of bytes for each, padded with 0. None if they need `read`."""
        values, left = np.empty(cells.shape[1]), np.arange(cells.shape[1])
        for _ in range(_MOST_TEMPLATES):
            try:
                template = self._template(cells[:, 0].tobytes())
            except BadCellError:
                return None
            digits = cells - template.zeros  # a lower byte wraps around to a high one
            fits = (digits <= template.highest).all(axis=0)
            values[left] = template.value + np.einsum("i,ij->j", template.weights, digits)
            if fits.all():
                return values
            cells, left = cells.compress(~fits, axis=1), left[~fits]
        return None

    def _template(self, cell: bytes) -> _Template:
        free = _CLOCK.search(cell) or _NUMBER.search(cell)
        assert free
        zeros = cell[: free.start()] + free[0].translate(_ZEROS) + cell[free.end() :]
        if zeros not in self._known:
            if len(self._known) > 10 * _MOST_TEMPLATES:
                self._known.clear()
            places = [at for at in range(*free.span()) if zeros[at] == ord("0")]
            probes = [zeros, *(zeros[:at] + b"1" + zeros[at + 1 :] for at in places)]
            found = self._read([probe.replace(b"\0", b"").decode() for probe in probes])
            weights, highest = np.zeros(len(cell)), np.zeros((len(cell), 1), np.uint8)
            weights[places], highest[places] = found[1:] - found[0], 9
            column = np.frombuffer(zeros, np.uint8)[:, None]
            self._known[zeros] = _Template(column, highest, found[0], weights)
        return self._known[zeros]
