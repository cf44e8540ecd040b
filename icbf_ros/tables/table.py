"""The one reader and the one writer of tables. Neither holds a whole file in memory."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from icbf_ros.errors import IcbfError, listed, naming
from icbf_ros.plane import Array
from icbf_ros.tables.grid import Bytes, Grid
from icbf_ros.tables.header import DATE, FRACTION, Form, Place, find_header
from icbf_ros.tables.notes import Note
from icbf_ros.tables.rows import Body
from icbf_ros.tables.templates import Templates
from icbf_ros.tables.values import UNITS, BadCellError, Cells, as_text

_SKIMMED = 4  # pieces at once, where little is kept of each


class Block(NamedTuple):
    """Some rows, by column. Numbers are in SI units, and a column that is absent is left out."""

    lines: Array
    ids: list[str]
    numbers: dict[str, Array]

    def column(self, name: str) -> Array:
        return self.numbers.get(name, np.full(len(self.lines), np.nan))


class Table:
    """A file in one of `forms`. Iterate it for its blocks, and then ask for its notes."""

    def __init__(
        self, path: Path, forms: Sequence[Form], wanted: str, most_rows: int, most_megabytes: int
    ) -> None:
        self.path = path
        self._header = find_header(path, forms, wanted, most_rows, most_megabytes)
        self._body = Body(path, self._header, most_rows)
        self._rewind()

    @property
    def places(self) -> dict[str, Place]:
        return self._body.places

    def check_length(self) -> None:
        self._body.check_length()

    def __iter__(self) -> Iterator[Block]:
        return (self._convert(grid, list(self.places)) for grid in self._grids(1))

    def skim(self) -> Iterator[Block]:
        """Several times quicker, for blocks with just `t`, to within rounding, and each id once."""
        templates = {name: Templates(partial(self._numbers, name)) for name in ("t", FRACTION)}
        for grid in self._grids(_SKIMMED):
            texts = set(grid.distinct(self.places["id"].at) if "id" in self.places else ())
            times = self._skimmed_times(grid, templates)
            yield Block(grid.lines, [text.strip() for text in texts], {"t": times})

    @property
    def notes(self) -> list[Note]:
        name, notes = self.path.name, list(self._notes)
        if self.ignored:
            plural, labels = "s" * (len(self.ignored) > 1), listed(self.ignored, len(self.ignored))
            notes.append(Note(f"{name}: ignored the column{plural} {labels}"))
        notes += self._body.notes
        if self._header.source.guessed and self._cells.foreign_id:
            text = f"not UTF-8, so ids such as {listed([self._cells.foreign_id])} are read as"
            notes.append(Note(f"{name}: {text} Windows-1252; if they look garbled, save as UTF-8"))
        if self._cells.zoned is False:
            notes.append(Note(f"{name}: its times name no time zone, and are read as UTC"))
        return notes

    def _rewind(self) -> None:
        self.ignored: dict[str, Sequence[str]] = {}  # each such column's label and first cells
        self._cells = Cells(self._header.delimiter)
        self._notes: list[Note] = []

    def _grids(self, size: int) -> Iterator[Grid]:
        self._rewind()
        for index, grid in enumerate(self._body.grids(size)):
            if not index:
                self._settle_columns(grid)
            yield grid

    def _settle_columns(self, grid: Grid) -> None:
        """Decide from the first rows whether a time is in two columns, and what is ignored."""
        places = self.places
        if DATE in places and not _is_clock(grid.column(places["t"].at)[0]):
            del places[DATE]
        if FRACTION in places and not self._holds_fractions(grid):
            del places[FRACTION]
        used = {place.at for place in places.values()}
        for at, label in enumerate(self._header.labels):
            if at not in used and (label or "".join(grid.column(at)).strip()):
                self.ignored[label or f"column {at + 1}"] = grid.column(at)

    def _holds_fractions(self, grid: Grid) -> bool:
        trial = Cells(self._header.delimiter)
        try:
            whole, part = (self._numbers(n, self._texts(n, grid), trial) for n in ("t", FRACTION))
        except BadCellError:
            return False
        return not _unfit(whole, part).any()

    def _texts(self, name: str, grid: Grid) -> list[str]:
        texts = grid.column(self.places[name].at)
        if name == "t" and DATE in self.places:
            days = grid.column(self.places[DATE].at)
            return [f"{d.strip()} {t.strip()}" for d, t in zip(days, texts, strict=True)]
        return texts

    def _skimmed_times(self, grid: Grid, templates: Mapping[str, Templates]) -> Array:
        halves, times = [name for name in templates if name in self.places], np.zeros(len(grid))
        for name in halves:
            cells = self._padded(name, grid)
            if cells is None or (values := templates[name].values(cells)) is None:
                return self._convert(grid, halves).numbers["t"]
            times += values
        return times

    def _padded(self, name: str, grid: Grid) -> Bytes | None:
        """What `_texts` gives, as bytes."""
        cells = grid.padded(self.places[name].at)
        if cells is None or name != "t" or DATE not in self.places:
            return cells
        days = grid.padded(self.places[DATE].at)
        space = np.full(len(grid), ord(" "), np.uint8)
        return None if days is None else np.vstack((days, space, cells))

    def _numbers(self, name: str, texts: Sequence[str], cells: Cells | None = None) -> Array:
        _, column, unit = self.places[name]
        if unit and unit not in UNITS[column.quantity]:
            raise BadCellError(0, f"'{unit}' is no known unit")
        return (cells or self._cells).numbers(texts, column, unit)

    def _convert(self, grid: Grid, names: Sequence[str]) -> Block:
        lines, ids, numbers = grid.lines, [], {}
        for name in names:
            try:
                if name == "id":
                    ids = self._cells.ids(self._texts(name, grid))
                elif name != DATE:
                    numbers[name] = self._numbers(name, self._texts(name, grid))
            except BadCellError as error:
                self._give_up(name, lines[error.args[0]], error.args[1])
        if FRACTION in numbers:
            unfit = _unfit(numbers["t"], numbers[FRACTION])
            if unfit.any():
                cause = "not whole seconds and a fraction of a second"
                raise IcbfError(f"{self.path}: line {lines[unfit][0]}: {cause}")
            numbers["t"] = numbers["t"] + numbers.pop(FRACTION)
        return Block(lines, ids, numbers)

    def _give_up(self, name: str, line: int, cause: str) -> None:
        place = self.places[name]
        label = self._header.labels[place.at] if " " in name else name
        if not place.column.lenient:
            raise IcbfError(f"{self.path}: line {line}, column {label}: {cause}") from None
        del self.places[name]
        text = f"{self.path.name}: ignored the column {label}, because on line {line} {cause}"
        self._notes.append(Note(text, wrong=True))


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
