"""Rows in the order of their times, however the file has them, without holding them in memory."""

import heapq
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from icbf_ros.errors import IcbfError
from icbf_ros.events import LONGEST_GAP
from icbf_ros.plane import Array

_IN_MEMORY = 2**20  # bytes; more go to a temporary file
_RUN = 512  # rows that are read back at once
_SAMPLED = 64  # rows of each block
_MOST_STRETCHES = 10_000
_LATEST = 1e11  # s since 1970; three thousand years on
_SMALL_UNITS = ((1e14, "milliseconds", "ms"), (1e17, "microseconds", "us"))


class Timeline:
    """Takes blocks of rows that start with the time and the line; the other values settle ties.

    The whole file is checked here, before any row is used. Sorted runs are put aside, and merged
    as they fall due.
    """

    def __init__(self, path: Path, blocks: Iterable[Array]) -> None:
        self._path = path
        self._store = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._store.close)
        self._runs: list[tuple[float, int, int]] = []  # first time, offset and size
        self._stretches = np.empty((0, 4))  # without a long gap: first time and line, last of each
        self.head = np.empty((0, 0))  # the file's first rows, in order
        samples = []
        for block in filter(len, blocks):
            rows = block[np.argsort(block[:, 0], kind="stable")]
            self.head = self.head if len(self.head) else rows
            self._check_unit(rows)
            self._add_stretches(rows)
            self._put_aside(rows)
            samples.append(rows[:: 1 + len(rows) // _SAMPLED].copy())
        self._check_gaps(1)
        self.sample = np.concatenate(samples or [self.head])  # rows from all over the file

    def __bool__(self) -> bool:
        return bool(self._runs)

    @property
    def start(self) -> float:
        return float(self._stretches[0, 0])

    @property
    def end(self) -> float:
        return float(self._stretches[-1, 2])

    def __iter__(self) -> Iterator[list[float]]:
        waiting: list[list[float]] = []
        for first, offset, size in sorted(self._runs):
            while waiting and waiting[0][0] < first:
                yield heapq.heappop(waiting)
            self._store.seek(offset)
            for row in (
                np.frombuffer(self._store.read(size)).reshape(-1, self.head.shape[1]).tolist()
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

    def _check_unit(self, rows: Array) -> None:
        time, line = rows[0, :2]
        if abs(time) > _LATEST:
            fitting = (words for limit, *words in _SMALL_UNITS if abs(time) < limit)
            unit, short = next(fitting, ["nanoseconds", "ns"])
            raise IcbfError(
                f"{self._path}: line {int(line)}, column t: {time:.0f} looks like {unit} since "
                f"1970, not seconds; name the column t_{short}"
            )

    def _add_stretches(self, rows: Array) -> None:
        spans = np.concatenate((self._stretches, rows[:, [0, 1, 0, 1]]))
        spans = spans[np.argsort(spans[:, 0], kind="stable")]
        reached = np.maximum.accumulate(spans[:, 2])
        firsts = np.flatnonzero(np.append(True, spans[1:, 0] - reached[:-1] > LONGEST_GAP))
        lasts = np.searchsorted(reached, reached[np.append(firsts[1:] - 1, -1)])
        self._stretches = np.column_stack((spans[firsts, :2], spans[lasts, 2:]))
        self._check_gaps(_MOST_STRETCHES)

    def _check_gaps(self, most_stretches: int) -> None:
        if len(self._stretches) > most_stretches:
            before, line = int(self._stretches[0, 3]), int(self._stretches[1, 1])
            raise IcbfError(
                f"{self._path}: line {line}, column t: over {LONGEST_GAP / 3600:g} hours after "
                f"line {before}, the time before it; "
                "times are in seconds unless the header says t_ms, t_us or t_ns"
            )
