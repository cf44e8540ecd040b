"""The limits of a recorded file: its size is checked on opening, and the rest as it is read."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from icbf_ros.errors import IcbfError
from icbf_ros.events import LONGEST_GAP
from icbf_ros.plane import Array
from icbf_ros.tables.header import Form
from icbf_ros.tables.table import Block, Table

MOST_ROWS, MOST_MEGABYTES, MOST_IDS = 10_000_000, 500, 100_000
_MOST_STRETCHES = 10_000  # before they are refused without waiting for rows that might join them
_GAP = LONGEST_GAP + 1e-4  # s, with room for rounding
_LATEST = 1e11  # s since 1970; three thousand years on
# A stretch of time without a long gap.
_STRETCH = np.dtype([("start", float), ("start_line", int), ("end", float), ("end_line", int)])


def open_table(path: Path, forms: Sequence[Form], wanted: str) -> Table:
    table = Table(path, forms, wanted, most_rows=MOST_ROWS, most_megabytes=MOST_MEGABYTES)
    table.check_length()
    return table


def checked_blocks(table: Table) -> Iterator[Block]:
    """Rows may be in any order, so a gap in time is refused only after the last block."""
    ids: set[str] = set()
    stretches = np.empty(0, _STRETCH)
    for block in table:
        ids.update(block.ids)
        if len(ids) > MOST_IDS:
            raise IcbfError(f"{table.path}: more than the limit of {MOST_IDS:,} different ids")
        times = block.numbers["t"]
        _check_unit(table.path, time=times.min(), line=block.lines[times.argmin()])
        rows = np.empty(len(times), _STRETCH)
        rows["start"] = rows["end"] = times
        rows["start_line"] = rows["end_line"] = block.lines
        stretches = _joined(np.concatenate((stretches, rows)))
        if len(stretches) > _MOST_STRETCHES:
            break
        yield block
    if len(stretches) > 1:
        raise IcbfError(
            f"{table.path}: line {stretches[1]['start_line']}, column t: over "
            f"{LONGEST_GAP / 3600:g} hours after line {stretches[0]['end_line']}, the time before "
            "it; times are in seconds unless the header says t_ms, t_us or t_ns"
        )


def _joined(stretches: Array) -> Array:
    """In order of time, with those that no long gap parts made one."""
    starts = stretches[np.argsort(stretches["start"], kind="stable")]
    ends = stretches[np.argsort(stretches["end"], kind="stable")]
    gaps = np.flatnonzero(starts["start"][1:] - ends["end"][:-1] > _GAP)
    joined = starts[np.append(0, gaps + 1)]
    joined[["end", "end_line"]] = ends[np.append(gaps, -1)][["end", "end_line"]]
    return np.asarray(joined)


def _check_unit(path: Path, time: float, line: int) -> None:
    if abs(time) <= _LATEST:
        return
    if abs(time) < _LATEST * 1e3:
        unit, column = "milliseconds", "t_ms"
    elif abs(time) < _LATEST * 1e6:
        unit, column = "microseconds", "t_us"
    else:
        unit, column = "nanoseconds", "t_ns"
    raise IcbfError(
        f"{path}: line {line}, column t: {time:.0f} looks like {unit} since 1970, not seconds; "
        f"name the column {column}"
    )
