"""The one reader and the one writer of tables. Neither holds a whole file in memory."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from icbf_ros.errors import IcbfError, listed, naming
from icbf_ros.plane import Array
from icbf_ros.tables.header import DATE, FRACTION, Form, find_header
from icbf_ros.tables.notes import Note
from icbf_ros.tables.rows import Rows
from icbf_ros.tables.values import UNITS, BadCellError, ValueReader, as_text

_BLOCK_CELLS = 10_000  # that are converted at once
_Columns = Sequence[Sequence[str]]  # the cells of some rows, for each label of the header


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
        self.path = path
        self._header = find_header(path, forms, wanted, most_rows, most_megabytes)
        self._rows = Rows(path, self._header, most_rows)
        self.places = self._rows.places
        self.ignored: dict[str, Sequence[str]] = {}  # each such column's label and first cells
        self._values = ValueReader(self._header.delimiter)
        self._notes: list[Note] = []
        self.second_clock = False  # whether to read the second of two columns of time

    @property
    def clocks(self) -> dict[str, str]:
        """The places that may hold the time, by their labels."""
        names = [name for name in ("t", FRACTION) if name in self.places]
        return {self._header.labels[self.places[name].at].strip().lower(): name for name in names}

    def check_length(self) -> None:
        self._rows.check_length()

    def __iter__(self) -> Iterator[Block]:
        rows, size = iter(self._rows), _BLOCK_CELLS // len(self._header.labels)
        first = True
        while some := list(islice(rows, size)):
            columns = list(zip(*(row.cells for row in some), strict=True))
            if first:
                self._settle_columns(columns)
                first = False
            yield self._convert(np.array([row.line for row in some]), columns)

    @property
    def notes(self) -> list[Note]:
        name, notes = self.path.name, list(self._notes)
        if self.ignored:
            noun = "columns" if len(self.ignored) > 1 else "column"
            labels = listed(self.ignored, most=len(self.ignored))
            notes.append(Note(f"{name}: ignored the {noun} {labels}"))
        notes += self._rows.notes
        if self._header.source.guessed and self._values.foreign_id:
            text = f"not UTF-8, so ids such as {listed([self._values.foreign_id])} are read as"
            notes.append(Note(f"{name}: {text} Windows-1252; if they look garbled, save as UTF-8"))
        if self._values.zoned is False:
            notes.append(Note(f"{name}: its times name no time zone, and are read as UTC"))
        return notes

    def _settle_columns(self, columns: _Columns) -> None:
        """Decide from the first rows whether a time is in two columns, and what is ignored."""
        places = self.places
        if DATE in places and not _is_clock(columns[places["t"].at][0]):
            del places[DATE]
        if FRACTION in places and not self._holds_fractions(columns):
            other = places.pop(FRACTION)
            if self.second_clock:
                places["t"] = other._replace(column=places["t"].column)
        used = {place.at for place in places.values()}
        for at, label in enumerate(self._header.labels):
            if at not in used and (label or "".join(columns[at]).strip()):
                self.ignored[label or f"column {at + 1}"] = columns[at]

    def _holds_fractions(self, columns: _Columns) -> bool:
        trial = ValueReader(self._header.delimiter)
        try:
            seconds = self._numbers("t", columns, trial)
            fractions = self._numbers(FRACTION, columns, trial)
        except BadCellError:
            return False
        return not _unfit(seconds, fractions).any()

    def _numbers(self, name: str, columns: _Columns, reader: ValueReader) -> Array:
        at, column, unit = self.places[name]
        if unit and unit not in UNITS[column.quantity]:
            raise BadCellError(row=0, cause=f"'{unit}' is no known unit")
        texts = columns[at]
        if name == "t" and DATE in self.places:
            moments = zip(columns[self.places[DATE].at], texts, strict=True)
            texts = [f"{day.strip()} {clock.strip()}" for day, clock in moments]
        return reader.numbers(texts, column, unit)

    def _convert(self, lines: Array, columns: _Columns) -> Block:
        ids, numbers = [], {}
        for name, place in list(self.places.items()):
            try:
                if name == "id":
                    ids = self._values.ids(columns[place.at])
                elif name != DATE:
                    numbers[name] = self._numbers(name, columns, self._values)
            except BadCellError as error:
                self._give_up(name, lines[error.row], error.cause)
        if FRACTION in numbers:
            unfit = _unfit(numbers["t"], numbers[FRACTION])
            if unfit.any():
                cause = "not whole seconds and a fraction of a second"
                raise IcbfError(f"{self.path}: line {lines[unfit][0]}: {cause}")
            numbers["t"] = numbers["t"] + numbers.pop(FRACTION)
        return Block(lines, ids, numbers)

    def _give_up(self, name: str, line: int, cause: str) -> None:
        """On the file or, if the column is lenient, on that alone."""
        place = self.places[name]
        label = self._header.labels[place.at] if " " in name else name
        if not place.column.lenient:
            raise IcbfError(f"{self.path}: line {line}, column {label}: {cause}") from None
        del self.places[name]
        text = f"{self.path.name}: ignored the column {label}, because on line {line} {cause}"
        self._notes.append(Note(text, wrong=True))


def share_clock(tables: Sequence[Table]) -> None:
    """Have a table with two columns of time read by the one that all the others have too."""
    shared = set.intersection(*(set(table.clocks) for table in tables))
    for table in tables:
        table.second_clock = [table.clocks[label] for label in shared] == [FRACTION]


def _is_clock(text: str) -> bool:
    return ":" in text.strip()[:3]


def _unfit(seconds: Array, fractions: Array) -> Array:
    return np.asarray((seconds % 1 != 0) | (fractions < 0) | (fractions >= 1))


def write_table(path: Path, header: str, rows: Iterable[Sequence[Any]]) -> None:
    """NaN is written as an empty cell, and all else so that it reads back exactly."""
    with naming(path), path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header.split(","))
        writer.writerows(map(_written, row) for row in rows)


def _written(value: Any) -> Any:
    if type(value) is str:
        return as_text(value)
    is_nan = value != value
    return "" if is_nan else value
