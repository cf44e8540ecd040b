"""Many lines of a table split at once, without an object for each cell until it is asked for."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from icbf_ros.tables.splitting import Piece

Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
_BREAK, _QUOTE = b'\n"'
_END, _GONE = "\0\r"  # two characters that the lines of a text file never hold
_LONGEST = 64  # bytes of the cells that are compared as a whole column
_COMMON = 32  # values whose repeats are looked for
_PADDING = 40  # characters that are skipped at the start of a cell, at most


class _Split(NamedTuple):
    data: Bytes
    starts: Indices  # of each cell
    ends: Indices
    counts: Indices  # of cells on each line
    tangled: Indices  # the lines on which they may be wrong


class Grid:
    """The cells of whole lines, as their places in the text's bytes.

    Up to space around them they are what `rows.split` gives, except on the lines marked `tangled`:
    those with a quoted cell that is not closed at its end, or with cells beyond `width`.
    """

    def __init__(self, piece: Piece, delimiter: str, width: int) -> None:
        self.lines: Indices = piece.first + np.arange(len(piece.breaks))
        split = _words(piece, width) if delimiter == " " else _cells(piece, ord(delimiter))
        self._data, self._starts, self._ends, self.counts, _ = split
        self._firsts: Indices = np.cumsum(self.counts) - self.counts  # each line's first cell
        filled = np.append(0, np.cumsum(self._ends > self._starts))
        last = filled[self._firsts + self.counts]
        self.tangled: Flags = last > filled[self._firsts + np.minimum(self.counts, width)]
        self.tangled[split.tangled] = True
        self.empty: Flags = (last == filled[self._firsts]) & ~self.tangled

    def __len__(self) -> int:
        return len(self.lines)

    def settle(self, kept: Flags, rows: Mapping[int, Sequence[str]]) -> None:
        """Give some lines, by their index, other cells, and drop the lines that are not kept."""
        if rows:
            cells = [cell.encode() for row in rows.values() for cell in row]
            sizes, counts = np.array(list(map(len, cells))), np.array(list(map(len, rows.values())))
            ends = len(self._data) + np.cumsum(sizes)
            self._firsts[list(rows)] = len(self._ends) + np.cumsum(counts) - counts
            self.counts[list(rows)] = counts
            self._starts = np.append(self._starts, ends - sizes)
            self._ends = np.append(self._ends, ends)
            self._data = np.append(self._data, np.frombuffer(b"".join(cells) + b"\n", np.uint8))
        self.lines, self.counts = self.lines[kept], self.counts[kept]
        self._firsts = self._firsts[kept]
        self.tangled = self.empty = np.zeros(len(self), bool)

    def column(self, at: int) -> list[str]:
        """With empty cells for the lines that end before it."""
        return self._texts(*self._bounds(at))

    def distinct(self, at: int) -> list[str]:
        """The column with few of its repeats, which is much quicker if it has few values."""
        (starts, ends), cells = self._bounds(at), self.padded(at)
        if cells is None:
            return self._texts(starts, ends)
        kept, repeats = np.zeros(len(self), bool), np.zeros(len(self), bool)
        for _ in range(_COMMON):
            index = repeats.argmin()
            kept[index] = True
            repeats |= (cells == cells[:, index, None]).all(axis=0)
            if repeats.all():
                break
        kept |= ~repeats
        return self._texts(starts[kept], ends[kept])

    def padded(self, at: int) -> Bytes | None:
        """A row for each place in the column's cells, with 0 past a cell's end.

        None if a cell has more than `_LONGEST` bytes.
        """
        starts, ends = self._bounds(at)
        size = int((ends - starts).max())
        if size > _LONGEST:
            return None
        places = starts + np.arange(size)[:, None]
        return np.asarray(self._data.take(places, mode="clip") * (places < ends))

    def lead(self, at: int, skipped: bytes) -> Bytes:
        """The first byte of each of the column's cells that is not one of `skipped`, or 0."""
        starts, ends = self._bounds(at)
        starts = _skip(self._data, starts, ends, skipped)
        return np.asarray(self._data[starts] * (starts < ends))

    def _texts(self, starts: Indices, ends: Indices) -> list[str]:
        sizes = ends - starts + 1
        stops = np.cumsum(sizes)
        joined = self._data[np.arange(stops[-1]) + np.repeat(ends + 1 - stops, sizes)]
        joined[stops - 1] = ord(_END)
        return str(joined[:-1].tobytes(), "utf-8").replace(_GONE, "").split(_END)

    def _bounds(self, at: int) -> tuple[Indices, Indices]:
        present = self.counts > at
        if present.all():
            return self._starts[at:].take(self._firsts), self._ends[at:].take(self._firsts)
        if not present.any():
            return np.zeros_like(self._firsts), np.zeros_like(self._firsts)
        cells = (self._firsts + at) * present
        return self._starts[cells] * present, self._ends[cells] * present


def _words(piece: Piece, width: int) -> _Split:
    data, breaks = piece.data, piece.breaks
    space = _among(data, b" \t\n")
    edges = np.flatnonzero(np.diff(space, prepend=True))
    counts = np.diff(np.searchsorted(edges[::2], breaks), prepend=0)
    # Quotes and brackets join words, and there are other spaces outside printable ASCII.
    special = _among(data, b'"([') | (data > 126) | ((data < 32) & ~space)
    short = np.flatnonzero((counts > 0) & (counts < width))
    tangled = np.append(short, np.searchsorted(breaks, np.flatnonzero(special)))
    return _Split(data, edges[::2], edges[1::2], counts, tangled)


def _cells(piece: Piece, delimiter: int) -> _Split:
    data = piece.data
    ends = np.flatnonzero((data == delimiter) | (data == _BREAK))
    if '"' not in piece.text:
        starts, counts = _parted_at(data, ends)
        return _Split(data, starts, ends, counts, np.empty(0, np.intp))
    data, quotes = _quotes(piece, delimiter)
    before = np.searchsorted(quotes, ends)
    in_whole_lines = np.maximum.accumulate(before * (data[ends] == _BREAK))
    outside = (before - in_whole_lines) & 1 == 0
    ends, held = ends[outside], np.diff(before[outside], prepend=0)
    starts, counts = _parted_at(data, ends)
    starts = _skip(data, starts, ends, b" ")
    enclosed = (held == 2) & (data[starts] == _QUOTE) & (data[ends - 1] == _QUOTE)
    tangled = np.searchsorted(piece.breaks, ends[(held > 0) & ~enclosed])
    return _Split(data, starts + enclosed, ends - enclosed, counts, tangled)


def _parted_at(data: Bytes, ends: Indices) -> tuple[Indices, Indices]:
    """Where the cells start, and how many each line has."""
    return np.append(0, ends[:-1] + 1), np.diff(np.flatnonzero(data[ends] == _BREAK), prepend=-1)


def _quotes(piece: Piece, delimiter: int) -> tuple[Bytes, Indices]:
    """The bytes with `""` in a quoted cell made one character, and the quotes that may enclose.

    On a line where no quote starts a cell, such as with `6" pole`, all are plain characters.
    """
    data, quotes = piece.data.copy(), np.flatnonzero(piece.data == _QUOTE)
    bounds = np.append(0, np.searchsorted(quotes, piece.breaks))
    counts = np.diff(bounds)
    opening = np.append(0, np.cumsum(_among(data[quotes - 1], bytes([delimiter]) + b" \n")))
    kept = np.repeat(np.diff(opening[bounds]) > 0, counts)
    pairs = np.flatnonzero((data[quotes + 1] == _QUOTE) & kept)
    first_on_line = bounds[np.searchsorted(bounds, pairs, "right") - 1]
    doubled = pairs[(pairs - first_on_line) & 1 == 1]
    kept[doubled] = kept[doubled + 1] = False
    data[quotes[doubled]] = ord(_GONE)
    return data, quotes[kept]


def _skip(data: Bytes, starts: Indices, ends: Indices, characters: bytes) -> Indices:
    for _ in range(_PADDING):
        ahead = _among(data[starts], characters) & (starts < ends)
        if not ahead.any():
            break
        starts = starts + ahead
    return starts


def _among(data: Bytes, characters: bytes) -> Flags:
    return np.asarray(np.logical_or.reduce([data == character for character in characters]))
