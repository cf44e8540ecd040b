"""The limits of a recorded file. They are checked by skimming it, before any file is read."""

from pathlib import Path

import numpy as np

from icbf_ros.errors import IcbfError
from icbf_ros.events import LONGEST_GAP
from icbf_ros.plane import Array
from icbf_ros.tables.table import Table

MOST_ROWS, MOST_MEGABYTES, MOST_IDS = 10_000_000, 500, 100_000
_MOST_STRETCHES = 10_000  # before they are refused without waiting for rows that might join them
_GAP = LONGEST_GAP + 1e-4  # s, with the rounding of skimmed times
_LATEST = 1e11  # s since 1970; three thousand years on
_SMALL_UNITS = ((1e14, "milliseconds", "ms"), (1e17, "microseconds", "us"))


def check_limits(table: Table) -> None:
    table.check_length()
    ids: set[str] = set()
    stretches = np.empty((0, 4))
    for block in table.skim():
        ids.update(block.ids)
        if len(ids) > MOST_IDS:
            raise IcbfError(f"{table.path}: more than the limit of {MOST_IDS:,} different ids")
        new = _stretches(block.numbers["t"], block.lines)
        _check_unit(table.path, *new[0, :2])
        stretches = _joined(np.concatenate((stretches, new)))
        if len(stretches) > _MOST_STRETCHES:
            break
    if len(stretches) > 1:
        before, line = int(stretches[0, 3]), int(stretches[1, 1])
        raise IcbfError(
            f"{table.path}: line {line}, column t: over {LONGEST_GAP / 3600:g} hours after "
            f"line {before}, the time before it; "
            "times are in seconds unless the header says t_ms, t_us or t_ns"
        )


def _stretches(times: Array, lines: Array) -> Array:
    """A row for each stretch without a long gap: its first time and line, and its last."""
    rows = np.column_stack((times, lines))
    ends = rows[[times.argmin(), len(times) - 1 - times[::-1].argmax()]]
    return ends.reshape(1, 4) if np.ptp(ends[:, 0]) <= _GAP else _joined(np.tile(rows, 2))


def _joined(stretches: Array) -> Array:
    spans = stretches[np.argsort(stretches[:, 0], kind="stable")]
    reached = np.maximum.accumulate(spans[:, 2])
    firsts = np.flatnonzero(np.append(True, spans[1:, 0] - reached[:-1] > _GAP))
    lasts = np.searchsorted(reached, reached[np.append(firsts[1:] - 1, -1)])
    return np.column_stack((spans[firsts, :2], spans[lasts, 2:]))


def _check_unit(path: Path, time: float, line: float) -> None:
    if abs(time) > _LATEST:
        fitting = (words for limit, *words in _SMALL_UNITS if abs(time) < limit)
        unit, short = next(fitting, ["nanoseconds", "ns"])
        raise IcbfError(
            f"{path}: line {int(line)}, column t: {time:.0f} looks like {unit} since "
            f"1970, not seconds; name the column t_{short}"
        )
