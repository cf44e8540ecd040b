"""Finding the header of a table among its first lines, and with it the delimiter."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from icbf_ros.errors import IcbfError, listed
from icbf_ros.tables.splitting import DELIMITERS, is_open, split
from icbf_ros.tables.text import ZIP, TextFile, first_bytes, read_lines
from icbf_ros.tables.values import Column, is_number
from icbf_ros.tables.workbook import Sheet, read_sheets

FRACTION, DATE = "fraction of t", "date of t"  # the other half of a time in two columns
_WITHIN = 50  # lines
_WRAPPED = 30  # lines that a header with line breaks in its cells may take
_MOST_COLUMNS = 2000


class Place(NamedTuple):
    """Where a table has a column, and in which unit: empty if it does not say."""

    at: int
    column: Column
    unit: str = ""


class Layout(NamedTuple):
    """What one line would mean as the header."""

    places: dict[str, Place]
    missing: list[str]
    rank: int  # the lower the surer: 0 if the required columns go by their own names
    problem: str = ""


Form = Callable[[Sequence[str]], Layout]


class Header(NamedTuple):
    source: TextFile | Sheet
    line: int
    last_line: int
    delimiter: str
    labels: list[str]
    layout: Layout


def find_header(
    path: Path, forms: Sequence[Form], wanted: str, most_rows: int, most_megabytes: int
) -> Header:
    """The line that best fits one of the forms. `wanted` tells the user what would."""
    sources: Sequence[TextFile | Sheet]
    if first_bytes(path, most_megabytes).startswith(ZIP):
        sources = read_sheets(path, most_rows, most_megabytes)
    else:
        sources = [TextFile(path, most_megabytes)]
    each = [_best(source, forms) for source in sources]
    headers = sorted(filter(None, each), key=_badness)
    if not headers:
        raise IcbfError(f"{path}: the file is empty; it needs the columns {wanted}")
    sheets = [
        h.source.name for h in headers if isinstance(h.source, Sheet) and not h.layout.missing
    ]
    if len(sheets) > 1:
        raise IcbfError(f"{path}: the sheets {listed(sheets)} all hold a table; hide all but one")
    header = headers[0]
    where, missing = f"{path}: line {header.line}", header.layout.missing
    if missing and not header.layout.places and _are_values(header.labels):
        raise IcbfError(
            f"{where}: found the values {listed(header.labels)} but no header; "
            f"put a line above them that names the columns: {wanted}"
        )
    if missing:
        raise IcbfError(
            f"{where}: no column named {' or '.join(missing)} among {listed(header.labels)}; "
            f"the header should be {wanted}"
        )
    if header.layout.problem:
        raise IcbfError(f"{where}: {header.layout.problem}")
    return header


def _are_values(labels: Sequence[str]) -> bool:
    return 2 * sum(map(is_number, labels)) >= len(labels)


def _best(source: TextFile | Sheet, forms: Sequence[Form]) -> Header | None:
    best = None
    for header in _candidates(source, forms):
        if not any(_badness(header)):  # none can be better
            return header
        best = min(best or header, header, key=_badness)
    return best


def _badness(header: Header) -> tuple[int, ...]:
    """Of the lines that lack something, the one that shows most of what went wrong is best."""
    layout = header.layout
    if layout.missing:
        by_spaces, unsplit = header.delimiter == " ", len(header.labels) < 2
        return 1, -len(layout.places), by_spaces, unsplit
    rare_delimiter = header.delimiter in "| "
    return 0, rare_delimiter, layout.rank


def _candidates(source: TextFile | Sheet, forms: Sequence[Form]) -> Iterator[Header]:
    with source.open() as file:
        lines = list(islice(read_lines(file), _WITHIN + _WRAPPED))
    for index, line in enumerate(lines[:_WITHIN]):
        for delimiter in DELIMITERS:
            ends = range(index + 1, index + _WRAPPED)
            closed = (end for end in ends if not is_open("".join(lines[index:end]), delimiter))
            end = next(closed, index + 1)
            text = line.lstrip("#% ") if delimiter == " " else "".join(lines[index:end])
            labels = [" ".join(c.split()) for c in split(text, delimiter)[:_MOST_COLUMNS]]
            while labels and not labels[-1]:
                labels.pop()
            for form in forms if labels else ():
                yield Header(
                    source,
                    line=index + 1,
                    last_line=end,
                    delimiter=delimiter,
                    labels=labels,
                    layout=form(labels),
                )
