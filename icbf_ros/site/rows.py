"""From the lines of a table to its cells, minding quotes that were never meant as quotes."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import TextIO

DELIMITERS = (",", ";", "\t", "|", " ")
_PIECE = 2**16  # characters that are split at once
_MOST_LINES = 100  # of one cell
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


class Lines:
    """A file's lines, a piece at a time, with a look ahead for cells that hold line breaks."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._waiting = deque[str]()
        self.number = 0  # of the last line taken
        self.first_stray = 0  # the first row with a stray quote, if any

    def peek(self, count: int) -> list[str]:
        while len(self._waiting) < count and (more := self._read()):
            self._waiting += more
        return [self._waiting[index] for index in range(min(count, len(self._waiting)))]

    def skip(self, count: int) -> None:
        for _ in self.peek(count):
            self._waiting.popleft()
            self.number += 1

    def piece(self) -> list[str]:
        """The next lines, still to be taken by `drop` or `rows`. Empty at the end."""
        if len(self._waiting) <= _MOST_LINES:
            self._waiting += self._read()
        return list(self._waiting)

    def drop(self) -> None:
        self.number += len(self._waiting)
        self._waiting.clear()

    def rows(
        self, delimiter: str, is_row: Callable[[Sequence[str]], bool]
    ) -> Iterator[tuple[int, list[str]]]:
        """Take the piece as rows, each with the number of its first line."""
        end = self.number + len(self._waiting)
        while self.number < end:
            line = self._waiting.popleft()
            self.number = first = self.number + 1
            if not is_open(line, delimiter):
                yield first, split(line, delimiter)
                continue
            rest = self._rest_of_cell(line, delimiter, is_row)
            self.skip(len(rest))
            if not (rest or self.first_stray or line.lstrip().startswith("#")):
                self.first_stray = first
            yield first, split(line + "".join(rest), delimiter) if rest else _as_is(line, delimiter)

    def _rest_of_cell(
        self, line: str, delimiter: str, is_row: Callable[[Sequence[str]], bool]
    ) -> list[str]:
        """The further lines of a quoted cell. There are none if the quote is stray, such as a ditto
        mark: then it is never closed, or what it would enclose is rows of the table."""
        if line.lstrip().startswith("#"):
            return []
        start, ahead = len(split(line, delimiter)) - 1, self.peek(_MOST_LINES)
        for count, last in enumerate(ahead, 1):
            text = line + "".join(ahead[:count]) if '"' in last else ""
            if text and not is_open(text, delimiter):
                enclosed = "".join(c for c in split(text, delimiter)[start:] if "\n" in c)
                swallows = enclosed.count(delimiter) > 1 and any(
                    is_row(_as_is(each, delimiter)) for each in ahead[:count]
                )
                return [] if swallows else ahead[:count]
        return []

    def _read(self) -> list[str]:
        lines = self._file.readlines(_PIECE)
        if lines and not lines[-1].endswith("\n"):
            lines[-1] = lines[-1].rstrip("\x1a") + "\n"  # DOS ends a file with that character
        if not "".join(lines).isascii():
            lines = [line.replace("\xa0", " ").lstrip("\ufeff") for line in lines]
        return lines


def _as_is(line: str, delimiter: str) -> list[str]:
    """The cells of a line whose unclosed quote is just a character."""
    cells = split(line, delimiter)
    if not is_open(line, delimiter):
        return cells
    return [*cells[:-1], *f'"{cells[-1][:-1]}'.split(delimiter)]
