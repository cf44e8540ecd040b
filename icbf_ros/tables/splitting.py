"""From the lines of a table to its cells, minding quotes that were never meant as quotes."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from io import StringIO
from itertools import islice
from typing import NamedTuple, TextIO

import numpy as np

from icbf_ros.plane import Array

DELIMITERS = (",", ";", "\t", "|", " ")
_PIECE = 2**16  # characters that are split at once
_MOST_LINES = 100  # of one cell
_BYTE_ORDER_MARKS = re.compile("^\ufeff+", re.MULTILINE)
_WORD = re.compile(r'"([^"]*)"|(\S+(?: +[(\[][^)\]]*[)\]])?)')


def split(text: str, delimiter: str) -> list[str]:
    """The cells of one row. Where spaces part them, `x (m)` is still one."""
    if delimiter == " ":
        return [quoted or word for quoted, word in _WORD.findall(text)]
    if '"' in text:
        try:
            return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:  # a cell too long for the csv module, or a line break outside quotes
            pass
    return text.rstrip("\n").split(delimiter)


def is_open(text: str, delimiter: str) -> bool:
    """Whether the text, which ends in a line break, leaves a quoted cell unclosed."""
    return '"' in text and delimiter != " " and split(text, delimiter)[-1].endswith("\n")


class Piece(NamedTuple):
    """Some whole lines."""

    text: str
    first: int  # the number of its first line
    data: Array  # the text's bytes
    breaks: Array  # where in them each line ends

    def between(self, start: int, stop: int) -> str:
        """The lines with these indices, as far as it has them."""
        first, last = self.breaks[start - 1] + 1 if start else 0, self.breaks[:stop][-1]
        return self.data[first : last + 1].tobytes().decode()


class Row(NamedTuple):
    lines: slice  # those of the piece that it takes
    cells: list[str]


class Lines:
    """A file's lines, a piece at a time, with a look ahead for cells that hold line breaks."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._waiting = deque[str]()
        self._taken = 0
        self.size = 1  # of the pieces to come, as a multiple of the usual
        self.first_stray = 0  # the first row with a stray quote, if any

    def peek(self, count: int) -> list[str]:
        while len(self._waiting) < count and (line := self._read(0)):
            self._waiting.append(line)
        return list(islice(self._waiting, max(count, 0)))

    def skip(self, count: int) -> None:
        for _ in self.peek(count):
            self._waiting.popleft()
            self._taken += 1

    def __iter__(self) -> Iterator[Piece]:
        while text := "".join(self._waiting) + self._read(self.size * _PIECE):
            data = np.frombuffer(text.encode(), np.uint8)
            piece = Piece(text, self._taken + 1, data, np.flatnonzero(data == ord("\n")))
            self._waiting.clear()
            self._taken += len(piece.breaks)
            yield piece

    def rows(
        self,
        piece: Piece,
        indices: Iterable[int],
        delimiter: str,
        is_row: Callable[[Sequence[str]], bool],
    ) -> Iterator[Row]:
        """The rows that start on these lines of the newest piece. The last may run on beyond it."""
        end = 0
        for index in indices:
            if index < end:
                continue
            line, end = piece.between(index, index + 1), index + 1
            if not is_open(line, delimiter):
                yield Row(slice(index, end), split(line, delimiter))
                continue
            comment, rest = line.lstrip().startswith("#"), []
            if not comment:
                ahead = piece.between(end, end + _MOST_LINES)
                ahead += "".join(self.peek(end + _MOST_LINES - len(piece.breaks)))
                rest = _rest_of_cell(line, StringIO(ahead), delimiter, is_row)
            end += len(rest)
            self.skip(end - len(piece.breaks))
            if not (rest or self.first_stray or comment):
                self.first_stray = piece.first + index
            cells = split(line + "".join(rest), delimiter) if rest else _as_is(line, delimiter)
            yield Row(slice(index, end), cells)

    def _read(self, characters: int) -> str:
        """So many, and on to the end of a line."""
        text = self._file.read(characters) + self._file.readline()
        if text and not text.endswith("\n"):
            text = text.rstrip("\x1a") + "\n"  # DOS ends a file with that character
        if "\ufeff" in text:  # where files were joined
            text = _BYTE_ORDER_MARKS.sub("", text)
        return text.replace("\xa0", " ")


def _rest_of_cell(
    line: str, ahead: Iterable[str], delimiter: str, is_row: Callable[[Sequence[str]], bool]
) -> list[str]:
    """The further lines of a quoted cell. There are none if the quote is stray, such as a ditto
    mark: then it is never closed, or what it would enclose is rows of the table."""
    start, rest = len(split(line, delimiter)) - 1, []
    for last in ahead:
        rest.append(last)
        text = line + "".join(rest) if '"' in last else ""
        if text and not is_open(text, delimiter):
            enclosed = "".join(c for c in split(text, delimiter)[start:] if "\n" in c)
            swallows = enclosed.count(delimiter) > 1 and any(
                is_row(_as_is(each, delimiter)) for each in rest
            )
            return [] if swallows else rest
    return []


def _as_is(line: str, delimiter: str) -> list[str]:
    """The cells of a line whose unclosed quote is just a character."""
    cells = split(line, delimiter)
    if not is_open(line, delimiter):
        return cells
    return [*cells[:-1], *f'"{cells[-1][:-1]}'.split(delimiter)]
