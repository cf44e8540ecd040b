"""The one reader and the one writer of tables. Neither holds a whole file in memory."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from icbf_ros.errors import IcbfError, listed, naming
from icbf_ros.plane import Array
from icbf_ros.site.cells import FAILED_FORMULA, UNITS, BadCellError, Cells, as_text, is_number
from icbf_ros.site.header import DATE, FRACTION, Form, Place
from icbf_ros.site.layout import find_header
from icbf_ros.site.notes import Note
from icbf_ros.site.rows import Lines
from icbf_ros.site.text import plain

_BLANK = ' \t\n,;|"'
_Columns = Sequence[Sequence[str]]


class Block(NamedTuple):
    """Some rows, by column. Numbers are in SI units, and a column that is absent is left out."""

    lines: Array
    ids: list[str]
    numbers: dict[str, Array]

    def column(self, name: str) -> Array:
        return self.numbers.get(name, np.full(len(self.lines), np.nan))


class Table:
    """A file in one of `forms`. Iterate it once for its blocks, and then ask for its notes."""

    def __init__(
        self, path: Path, forms: Sequence[Form], wanted: str, most_rows: int, most_megabytes: int
    ) -> None:
        self.path, self._most_rows = path, most_rows
        self._header = header = find_header(path, forms, wanted, most_rows, most_megabytes)
        self.places = dict(header.layout.places)
        self.ignored: dict[str, Sequence[str]] = {}  # each such column's label and first cells
        self._delimiter, self._width = header.delimiter, len(header.labels)
        self._cells = Cells(header.delimiter)
        self._notes: list[Note] = []
        self._count = self._commented = self._first_commented = 0
        self._hashed = self._all_rows_start_with_hash()

    def check_length(self) -> None:
        """Refuse too many rows without waiting for them to be read."""
        if self._header.source.lines <= self._most_rows:
            return
        count = 0
        with self._lines() as lines:
            while (piece := lines.piece()) and count <= self._most_rows:
                count += len([1 for line in piece if line[0] != "#" and line.strip(_BLANK)])
                lines.drop()
        if count > self._most_rows:
            raise IcbfError(
                f"{self.path}: more than the limit of {self._most_rows:,} rows; split the file"
            )

    def __iter__(self) -> Iterator[Block]:
        with self._lines() as lines:
            while piece := lines.piece():
                numbers, columns = self._split_at_once(lines, piece) or self._split_by_row(lines)
                if not len(numbers):
                    continue
                if not self._count:
                    self._settle_columns(columns)
                room, self._count = self._most_rows - self._count, self._count + len(numbers)
                if len(numbers) > room:
                    raise self._error(
                        numbers[room], f"more than the limit of {self._most_rows:,} rows"
                    )
                yield self._convert(numbers, columns)
            if lines.first_stray:
                cause = "a quote that opens no cell is read as a plain character"
                self._notes.append(Note(f"{self.path.name}: line {lines.first_stray}: {cause}"))

    @property
    def notes(self) -> list[Note]:
        name, notes = self.path.name, list(self._notes)
        if self.ignored:
            plural, labels = "s" * (len(self.ignored) > 1), listed(self.ignored, len(self.ignored))
            notes.append(Note(f"{name}: ignored the column{plural} {labels}"))
        if self._commented:
            more = f" and {self._commented - 1} more" * (self._commented > 1)
            text = f"{name}: line {self._first_commented}{more}: a row after #, read as a comment"
            notes.append(Note(text, wrong=self._commented >= self._count))
        if self._header.source.guessed and self._cells.foreign_id:
            text = f"not UTF-8, so ids such as {listed([self._cells.foreign_id])} are read as"
            notes.append(Note(f"{name}: {text} Windows-1252; if they look garbled, save as UTF-8"))
        if self._cells.zoned is False:
            notes.append(Note(f"{name}: its times name no time zone, and are read as UTC"))
        return notes

    @contextmanager
    def _lines(self) -> Iterator[Lines]:
        """Those below the header."""
        with self._header.source.open() as file:
            lines = Lines(file)
            lines.skip(self._header.last_line)
            yield lines

    def _all_rows_start_with_hash(self) -> bool:
        """Then the ids are such as #1 and #2, and are no comments."""
        with self._lines() as lines:
            while piece := lines.piece():
                for line in piece:
                    if not line.lstrip(' "').startswith("#") and any(map(str.isdigit, line)):
                        return False
                lines.drop()
        return True

    def _split_at_once(self, lines: Lines, piece: list[str]) -> tuple[Array, _Columns] | None:
        """The quick way, for a piece that is nothing but full rows without quotes."""
        text, delimiter, step = "".join(piece), self._delimiter, self._width + 1
        if not self._count or delimiter == " " or any(mark in text for mark in '"#`'):
            return None
        cells = text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)[:-1]
        if len(cells) != step * len(piece) or cells[step - 1 :: step].count("\n") != len(piece):
            return None
        columns = [cells[at::step] for at in range(self._width)]
        at = next(place.at for place in self.places.values() if place.column.required)
        if not all(map(str.strip, columns[at])) or self._header.labels[at] in columns[at]:
            return None
        numbers = lines.number + 1 + np.arange(len(piece))
        lines.drop()
        return numbers, columns

    def _split_by_row(self, lines: Lines) -> tuple[Array, _Columns]:
        numbers: list[int] = []
        rows, width = [], self._width
        for line, cells in lines.rows(self._delimiter, self._is_row):
            if self._is_filler(line, cells):
                continue
            if not (self._count or numbers):
                if self._take_units(cells):
                    continue
                if not any(map(str.isdigit, "".join(cells))):
                    raise self._error(line, "no numbers; put units in the header, as x (m)")
            if "".join(cells[width:]).strip() or (self._delimiter == " " and len(cells) < width):
                advice = "; decimal commas need semicolons or tabs between the values"
                cause = f"{len(cells)} values under {width} column names"
                raise self._error(line, cause + advice * (self._delimiter == ","))
            numbers.append(line)
            rows.append(cells[:width] + [""] * (width - len(cells)))
        return np.array(numbers), list(zip(*rows, strict=True))

    def _is_filler(self, line: int, cells: Sequence[str]) -> bool:
        """An empty row, a comment, a rule, or the header again where two logs were joined."""
        first = cells[0].strip() if cells else ""
        if first.startswith("#") and not FAILED_FORMULA.fullmatch(first):
            if not self._is_row(cells):
                return True
            self._commented += not self._hashed
            self._first_commented = self._first_commented or line
            return not self._hashed
        if first.startswith("```") or not "".join(cells).strip(" \t\n-:="):
            return True
        labels = self._header.labels
        return first == labels[0] and [cell.strip() for cell in cells[: self._width]] == labels

    def _is_row(self, cells: Sequence[str]) -> bool:
        """Whether it has the numbers of a row, or all its cells, though one may be mistyped."""
        needed = [p for p in self.places.values() if p.column.required]
        texts = ["".join(cells[p.at : p.at + 1]) for p in needed if p.column.quantity != "text"]
        if len(cells) >= self._width:
            return any(map(str.isdigit, "".join(texts)))
        return all(":" in text or is_number(text) for text in texts)

    def _take_units(self, cells: Sequence[str]) -> bool:
        """If the row gives a unit for every numeric column, apply them."""
        changed = {}
        for name, place in self.places.items():
            unit = plain("".join(cells[place.at : place.at + 1])).lower().strip("()[]")
            if unit in UNITS.get(place.column.quantity, ()):
                changed[name] = place._replace(unit=unit)
            elif place.column.quantity != "text" and not place.column.lenient:
                return False
        self.places.update(changed)
        return True

    def _settle_columns(self, columns: _Columns) -> None:
        """Decide from the first rows whether a time is in two columns, and what is ignored."""
        places = self.places
        if DATE in places and not _is_clock(columns[places["t"].at][0]):
            del places[DATE]
        if FRACTION in places and not self._holds_fractions(columns):
            del places[FRACTION]
        used = {place.at for place in places.values()}
        for at, label in enumerate(self._header.labels):
            if at not in used and (label or "".join(columns[at]).strip()):
                self.ignored[label or f"column {at + 1}"] = columns[at]

    def _holds_fractions(self, columns: _Columns) -> bool:
        trial = Cells(self._delimiter)
        try:
            whole, part = (self._read(trial, name, columns) for name in ("t", FRACTION))
        except BadCellError:
            return False
        return not _unfit(whole, part).any()

    def _read(self, cells: Cells, name: str, columns: _Columns) -> Array:
        at, column, unit = self.places[name]
        texts = columns[at]
        if name == "t" and DATE in self.places:
            days = columns[self.places[DATE].at]
            texts = [f"{d.strip()} {t.strip()}" for d, t in zip(days, texts, strict=True)]
        if unit and unit not in UNITS[column.quantity]:
            raise BadCellError(0, f"'{unit}' is no known unit")
        return cells.numbers(texts, column, unit)

    def _convert(self, lines: Array, columns: _Columns) -> Block:
        ids, numbers = [], {}
        for name, place in list(self.places.items()):
            try:
                if name == "id":
                    ids = self._cells.ids(columns[place.at])
                elif name != DATE:
                    numbers[name] = self._read(self._cells, name, columns)
            except BadCellError as error:
                self._give_up(name, place, lines[error.args[0]], error.args[1])
        if FRACTION in numbers:
            unfit = _unfit(numbers["t"], numbers[FRACTION])
            if unfit.any():
                raise self._error(lines[unfit][0], "not whole seconds and a fraction of a second")
            numbers["t"] = numbers["t"] + numbers.pop(FRACTION)
        return Block(lines, ids, numbers)

    def _give_up(self, name: str, place: Place, line: int, cause: str) -> None:
        label = self._header.labels[place.at] if " " in name else name
        if not place.column.lenient:
            raise IcbfError(f"{self.path}: line {line}, column {label}: {cause}") from None
        del self.places[name]
        text = f"{self.path.name}: ignored the column {label}, because on line {line} {cause}"
        self._notes.append(Note(text, wrong=True))

    def _error(self, line: int, cause: str) -> IcbfError:
        return IcbfError(f"{self.path}: line {line}: {cause}")


def _is_clock(text: str) -> bool:
    return ":" in text.strip()[:3]


def _unfit(seconds: Array, fractions: Array) -> Array:
    return np.asarray((seconds % 1 != 0) | (fractions < 0) | (fractions >= 1))


def write_table(path: Path, header: str, rows: Iterable[Sequence[Any]]) -> None:
    """NaN is written as an empty cell, and all else so that it reads back exactly."""
    with naming(path), path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header.split(","))
        writer.writerows(
            [as_text(v) if type(v) is str else "" if v != v else v for v in row] for row in rows
        )
