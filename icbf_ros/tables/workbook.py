"""The sheets of an .xlsx workbook, as the text of tables."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, TextIO

from icbf_ros.errors import IcbfError

_SPARE_ROWS = 1000  # for titles and comments


class Sheet:
    """Opens like a `TextFile`, with a line for each row."""

    guessed = False

    def __init__(self, name: str, text: str) -> None:
        self.name, self._text, self.lines = name, text, text.count("\n")

    def open(self) -> TextIO:
        return io.StringIO(self._text)


def read_sheets(path: Path, most_rows: int, most_megabytes: int) -> list[Sheet]:
    """Those that are not hidden."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(
                part.file_size for part in archive.infolist() if "/media/" not in part.filename
            )
        if size > most_megabytes * 2**20:
            raise IcbfError(f"{path}: larger than the limit of {most_megabytes} MB when unpacked")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            return list(_sheets(path, most_rows))
    except IcbfError:
        raise
    except Exception as error:  # openpyxl lets through the errors of its zip and XML readers
        cause = " ".join(str(error).split())[:80]
        raise IcbfError(f"{path}: not a readable .xlsx ({cause}); save it as CSV text") from None


def _sheets(path: Path, most_rows: int) -> Iterator[Sheet]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise IcbfError(
            f"{path}: a workbook needs openpyxl: pip install openpyxl, or save it as CSV text"
        ) from None
    data = path.read_bytes()
    with (
        closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as results,
        closing(load_workbook(io.BytesIO(data), read_only=True)) as formulas,
    ):
        for sheet in results.worksheets:
            if sheet.sheet_state == "visible":
                yield Sheet(sheet.title, _text(sheet, formulas[sheet.title], most_rows))


def _text(results: Any, formulas: Any, most_rows: int) -> str:
    """A formula that was saved without its result stands as it is, not as an empty cell."""
    text, filled = io.StringIO(), 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for sheet in (results, formulas):
        sheet.reset_dimensions()  # some programs state them too small
    for values, typed in zip(results.iter_rows(), formulas.values, strict=True):
        cells = [
            source if cell.value is None and cell.data_type == "n" else cell.value
            for cell, source in zip(values, typed, strict=True)
        ]
        shown = ["" if cell is None else " ".join(str(cell).split()) for cell in cells]
        writer.writerow(shown if any(shown) else ())
        if any(shown) and not shown[0].startswith("#"):
            filled += 1
        if filled > most_rows + _SPARE_ROWS:  # enough for `Table` to refuse it
            break
    return text.getvalue()
