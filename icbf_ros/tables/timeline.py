"""Rows in the order of their times, however the file has them, without holding them in memory."""

import heapq
import math
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from icbf_ros.errors import IcbfError
from icbf_ros.plane import Array

_IN_MEMORY = 2**20  # bytes; more go to a temporary file
_RUN = 512  # rows that are read back at once
_HEAD = 3000  # rows
_SAMPLED = 64  # rows of each block


class Timeline:
    """Takes blocks of rows that start with the time and the line; the other values settle ties.

    The whole file is read here, before any row is used. Sorted runs are put aside, and merged as
    they fall due.
    """

    def __init__(self, path: Path, blocks: Iterable[Array]) -> None:
        self._path = path
        self._store = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._store.close)
        self._runs: list[tuple[float, int, int]] = []  # first time, offset and size
        self.start, self.end = math.inf, -math.inf
        samples = []
        for block in filter(len, blocks):
            rows = block[np.argsort(block[:, 0], kind="stable")]
            self.start = min(self.start, float(rows[0, 0]))
            self.end = max(self.end, float(rows[-1, 0]))
            self._put_aside(rows)
            samples.append(rows[:: 1 + len(rows) // _SAMPLED].copy())
        self.sample = np.concatenate(samples or [np.empty((0, 0))])  # rows from all over the file

    def __bool__(self) -> bool:
        return bool(self._runs)

    def head(self) -> Array:
        """The earliest rows, wherever the file has them."""
        return np.array(list(islice(self, _HEAD)))

    def __iter__(self) -> Iterator[list[float]]:
        waiting: list[list[float]] = []
        for first, offset, size in sorted(self._runs):
            while waiting and waiting[0][0] < first:
                yield heapq.heappop(waiting)
            self._store.seek(offset)
            for row in (
                np.frombuffer(self._store.read(size)).reshape(-1, self.sample.shape[1]).tolist()
            ):
                heapq.heappush(waiting, row)
        yield from sorted(waiting)

    def _put_aside(self, rows: Array) -> None:
        try:
            for first in range(0, len(rows), _RUN):
                data = rows[first : first + _RUN].tobytes()
                self._runs.append((float(rows[first, 0]), self._store.tell(), len(data)))
                self._store.write(data)
            self._store.flush()
        except OSError as error:
            raise IcbfError(
                f"{self._path}: cannot sort it in {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to another folder"
            ) from None
