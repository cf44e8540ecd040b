"""The lines below a table's header: which are rows, and which are comments, units or filler."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from icbf_ros.errors import IcbfError
from icbf_ros.tables.grid import Flags, Grid
from icbf_ros.tables.header import Header
from icbf_ros.tables.notes import Note
from icbf_ros.tables.splitting import Lines, Piece
from icbf_ros.tables.text import plain
from icbf_ros.tables.values import FAILED_FORMULA, UNITS, is_number

_NO_ROW = re.compile(r'\n(?=#|[ \t,;|"]*\n)')
_NOT_HASHED = re.compile(r'\n(?![ "]*#)[^\n\d]*\d')


class Body:
    """Each call of `grids` starts over, and leaves its `places` and `notes`."""

    def __init__(self, path: Path, header: Header, most_rows: int) -> None:
        self._path, self._header, self._most_rows = path, header, most_rows
        self._delimiter, self._width = header.delimiter, len(header.labels)
        with self._lines() as lines:
            # If every row starts with #, the ids are such as #1 and #2, and are no comments.
            self._hashed = not any(_NOT_HASHED.search("\n" + piece.text) for piece in lines)
        self._rewind()

    def check_length(self) -> None:
        """Refuse too many rows without waiting for them to be read."""
        if self._header.source.lines <= self._most_rows:
            return
        count = 0
        with self._lines() as lines:
            for piece in lines:
                count += len(piece.breaks) - len(_NO_ROW.findall("\n" + piece.text))
                if count > self._most_rows:
                    limit = f"the limit of {self._most_rows:,} rows"
                    raise IcbfError(f"{self._path}: more than {limit}; split the file")

    def grids(self, size: int) -> Iterator[Grid]:
        """The rows, `size` pieces at a time. The first grid is the same whatever the size."""
        self._rewind()
        with self._lines() as lines:
            for piece in lines:
                grid = self._split(lines, piece)
                room = self._most_rows - self._count
                self._count += len(grid)
                if len(grid) > room:
                    cause = f"more than the limit of {self._most_rows:,} rows"
                    raise self._error(grid.lines[room], cause)
                if len(grid):
                    lines.size = size
                    yield grid
            self._first_stray = lines.first_stray

    @property
    def notes(self) -> Iterator[Note]:
        if self._first_stray:
            cause = "a quote that opens no cell is read as a plain character"
            yield Note(f"{self._path.name}: line {self._first_stray}: {cause}")
        if self._commented:
            more = f" and {self._commented - 1} more" * (self._commented > 1)
            text = f"line {self._first_commented}{more}: a row after #, read as a comment"
            yield Note(f"{self._path.name}: {text}", wrong=self._commented >= self._count)

    def _rewind(self) -> None:
        self.places = dict(self._header.layout.places)
        self._count: int = 0
        self._commented = self._first_commented = self._first_stray = 0

    @contextmanager
    def _lines(self) -> Iterator[Lines]:
        with self._header.source.open() as file:
            lines = Lines(file)
            lines.skip(self._header.last_line)
            yield lines

    def _split(self, lines: Lines, piece: Piece) -> Grid:
        """Plain rows are split all at once, and the other lines are looked at one by one."""
        grid = Grid(piece, self._delimiter, self._width)
        kept = ~grid.empty
        rows: dict[int, list[str]] = {}
        odd = np.flatnonzero(kept & ~self._is_plain(grid)).tolist()
        for span, cells in lines.rows(piece, odd, self._delimiter, self._is_row):
            kept[span], line = False, piece.first + span.start
            if self._is_filler(line, cells):
                continue
            if not (self._count or rows):
                if self._take_units(cells):
                    continue
                if not any(map(str.isdigit, "".join(cells))):
                    raise self._error(line, "no numbers; put units in the header, as x (m)")
            self._check_width(line, cells)
            kept[span.start], rows[span.start] = True, cells
        grid.settle(kept, rows)
        return grid

    def _is_plain(self, grid: Grid) -> Flags:
        """The lines that cannot be filler: they have a number where a row must, and no # first."""
        if not self._count:
            return np.zeros(len(grid), bool)
        numeric = (place for place in self.places.values() if place.column.quantity != "text")
        digit = grid.lead(next(place.at for place in numeric if place.column.required), b" \t+-.")
        first = grid.lead(0, b" \t")
        comment = (first == ord("#")) & (grid.counts < self._width if self._hashed else True)
        numbered = (digit >= ord("0")) & (digit <= ord("9"))
        return np.asarray(numbered & ~(grid.tangled | comment | (first == ord("`"))))

    def _check_width(self, line: int, cells: Sequence[str]) -> None:
        width = self._width
        if "".join(cells[width:]).strip() or (self._delimiter == " " and len(cells) < width):
            advice = "; decimal commas need semicolons or tabs between the values"
            cause = f"{len(cells)} values under {width} column names"
            raise self._error(line, cause + advice * (self._delimiter == ","))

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

    def _error(self, line: int, cause: str) -> IcbfError:
        return IcbfError(f"{self._path}: line {line}: {cause}")
