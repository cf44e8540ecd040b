"""From the lines of a table to its cells.

The `csv` module splits each row. It is not given the whole file, because it would take a quote that
was never meant as one, such as a ditto mark, for the start of a cell that swallows the rows below.
"""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

DELIMITERS = (",", ";", "\t", "|", " ")
_MOST_LINES = 100  # of one cell
_WORD = re.compile(r'"([^"]*)"|(\S+(?: +[(\[][^)\]]*[)\]])?)')

RowTest = Callable[[Sequence[str]], bool]


class Row(NamedTuple):
    line: int  # on which it starts
    cells: list[str]
    stray_quote: bool = False


def split(text: str, delimiter: str) -> list[str]:
    """The cells of one row. Where spaces part them, `x (m)` is still one."""
    if delimiter == " ":
        return [quoted or word for quoted, word in _WORD.findall(text)]
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a cell too long for the csv module, or a line break outside quotes
        return text.rstrip("\n").split(delimiter)


def is_open(text: str, delimiter: str) -> bool:
    """Whether the text, which ends in a line break, leaves a quoted cell unclosed."""
    return '"' in text and delimiter != " " and split(text, delimiter)[-1].endswith("\n")


def split_rows(
    lines: Iterator[str], first_line: int, delimiter: str, is_row: RowTest
) -> Iterator[Row]:
    """`is_row` tells a row of the table from a line of text within a quoted cell."""
    ahead = deque[str]()  # lines that were read in search of a closing quote
    number = first_line
    while line := ahead.popleft() if ahead else next(lines, ""):
        rest: list[str] = []
        if not is_open(line, delimiter):
            yield Row(number, split(line, delimiter))
        elif line.lstrip().startswith("#"):
            yield Row(number, _split_unclosed(line, delimiter))
        else:
            ahead.extend(islice(lines, _MOST_LINES - len(ahead)))
            rest = _rest_of_cell(line, ahead, delimiter, is_row)
            cells = _split_unclosed(line + "".join(rest), delimiter)
            yield Row(number, cells, stray_quote=not rest)
        for _ in rest:
            ahead.popleft()
        number += 1 + len(rest)


def _rest_of_cell(line: str, ahead: Iterable[str], delimiter: str, is_row: RowTest) -> list[str]:
    """The further lines of a quoted cell. There are none if the quote is stray: then it is never
    closed, or what it would enclose is rows of the table."""
    start, rest = len(split(line, delimiter)) - 1, []
    for last in ahead:
        rest.append(last)
        text = line + "".join(rest) if '"' in last else ""
        if text and not is_open(text, delimiter):
            enclosed = "".join(cell for cell in split(text, delimiter)[start:] if "\n" in cell)
            swallows_rows = enclosed.count(delimiter) > 1 and any(
                is_row(_split_unclosed(each, delimiter)) for each in rest
            )
            return [] if swallows_rows else rest
    return []


def _split_unclosed(text: str, delimiter: str) -> list[str]:
    """As `split`, but a quote that is left open is a plain character."""
    cells = split(text, delimiter)
    if not is_open(text, delimiter):
        return cells
    unclosed = '"' + cells.pop().removesuffix("\n")
    return cells + unclosed.split(delimiter)
