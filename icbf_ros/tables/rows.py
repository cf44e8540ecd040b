"""The lines below a table's header: which are rows, and which are comments, units or filler."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from icbf_ros.errors import IcbfError
from icbf_ros.tables.header import Header
from icbf_ros.tables.notes import Note
from icbf_ros.tables.splitting import Row, split_rows
from icbf_ros.tables.text import plain, read_lines, read_pieces
from icbf_ros.tables.values import FAILED_FORMULA, UNITS, is_number

_COMMENT_OR_EMPTY = re.compile(r'\n(?=#|[ \t,;|"]*\n)')
_DIGITS_WITHOUT_HASH = re.compile(r'\n(?![ "]*#)[^\n\d]*\d')


class Rows:
    """Iterate it once. Each row has a cell for every label of the header."""

    def __init__(self, path: Path, header: Header, most_rows: int) -> None:
        self._path, self._header, self._most_rows = path, header, most_rows
        self._delimiter, self._width = header.delimiter, len(header.labels)
        self.places = dict(header.layout.places)  # a row of units changes them
        self._count = 0
        self._commented = 0  # rows after a #
        self._first_commented = self._first_stray_quote = 0  # lines
        with self._open() as file:
            # If every row starts with #, the ids are such as #1 and #2, and are no comments.
            self._hash_is_comment = any(
                _DIGITS_WITHOUT_HASH.search("\n" + piece) for piece in read_pieces(file)
            )

    def check_length(self) -> None:
        """Refuse too many rows without waiting for them to be read."""
        if self._header.source.lines <= self._most_rows:
            return
        count = 0
        with self._open() as file:
            for piece in read_pieces(file):
                count += piece.count("\n") - len(_COMMENT_OR_EMPTY.findall("\n" + piece))
                if count > self._most_rows:
                    limit = f"the limit of {self._most_rows:,} rows"
                    raise IcbfError(f"{self._path}: more than {limit}; split the file")

    def __iter__(self) -> Iterator[Row]:
        first_line, width = self._header.last_line + 1, self._width
        with self._open() as file:
            for row in split_rows(read_lines(file), first_line, self._delimiter, self._is_row):
                line, cells, stray_quote = row
                if stray_quote and not self._first_stray_quote:
                    self._first_stray_quote = line
                if self._is_filler(line, cells):
                    continue
                if not self._count:
                    if self._take_units(cells):
                        continue
                    if not any(map(str.isdigit, "".join(cells))):
                        raise self._error(line, "no numbers; put units in the header, as x (m)")
                if len(cells) != width:
                    self._check_width(line, cells)
                    row = Row(line, cells[:width] + [""] * (width - len(cells)))
                self._count += 1
                if self._count > self._most_rows:
                    raise self._error(line, f"more than the limit of {self._most_rows:,} rows")
                yield row

    @property
    def notes(self) -> Iterator[Note]:
        if self._first_stray_quote:
            cause = "a quote that opens no cell is read as a plain character"
            yield Note(f"{self._path.name}: line {self._first_stray_quote}: {cause}")
        if self._commented:
            more = f" and {self._commented - 1} more" if self._commented > 1 else ""
            text = f"line {self._first_commented}{more}: a row after #, read as a comment"
            yield Note(f"{self._path.name}: {text}", wrong=self._commented >= self._count)

    @contextmanager
    def _open(self) -> Iterator[TextIO]:
        """The file, from the line below the header."""
        with self._header.source.open() as file:
            for _ in range(self._header.last_line):
                file.readline()
            yield file

    def _check_width(self, line: int, cells: Sequence[str]) -> None:
        width = self._width
        if "".join(cells[width:]).strip() or (self._delimiter == " " and len(cells) < width):
            cause = f"{len(cells)} values under {width} column names"
            if self._delimiter == ",":
                cause += "; decimal commas need semicolons or tabs between the values"
            raise self._error(line, cause)

    def _is_filler(self, line: int, cells: Sequence[str]) -> bool:
        """An empty row, a comment, a rule, or the header again where two logs were joined."""
        first = cells[0].strip() if cells else ""
        if first.startswith("#") and not FAILED_FORMULA.fullmatch(first):
            if not self._is_row(cells):
                return True
            if self._hash_is_comment:
                self._commented += 1
                self._first_commented = self._first_commented or line
            return self._hash_is_comment
        if first.startswith("```") or not "".join(cells).strip(" \t\n-:="):
            return True
        labels = self._header.labels
        return first == labels[0] and [cell.strip() for cell in cells[: self._width]] == labels

    def _is_row(self, cells: Sequence[str]) -> bool:
        """Whether it has the numbers of a row, or all its cells, though one may be mistyped."""
        texts = [
            _cell(cells, place.at)
            for place in self.places.values()
            if place.column.required and place.column.quantity != "text"
        ]
        if len(cells) >= self._width:
            return any(map(str.isdigit, "".join(texts)))
        return all(":" in text or is_number(text) for text in texts)

    def _take_units(self, cells: Sequence[str]) -> bool:
        """If the row gives a unit for every numeric column, apply them."""
        changed = {}
        for name, place in self.places.items():
            unit = plain(_cell(cells, place.at)).lower().strip("()[]")
            if unit in UNITS.get(place.column.quantity, ()):
                changed[name] = place._replace(unit=unit)
            elif place.column.quantity != "text" and not place.column.lenient:
                return False
        self.places.update(changed)
        return True

    def _error(self, line: int, cause: str) -> IcbfError:
        return IcbfError(f"{self._path}: line {line}: {cause}")


def _cell(cells: Sequence[str], at: int) -> str:
    return cells[at] if at < len(cells) else ""
