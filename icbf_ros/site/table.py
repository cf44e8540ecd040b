"""The one reader and the one writer of CSV files."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from icbf_ros.errors import IcbfError
from icbf_ros.site.text import parse_number, plain, read_text

_DEGREE = math.pi / 180
_UNITS: dict[str, dict[str, float]] = {
    "length": {"m": 1, "cm": 0.01, "mm": 0.001, "km": 1000, "ft": 0.3048, "in": 0.0254}
    | dict.fromkeys(("meter", "meters", "metre", "metres"), 1),
    "time": {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9},
    "angle": {"rad": 1, "radians": 1, "deg": _DEGREE, "degrees": _DEGREE, "°": _DEGREE},
    "speed": {"m/s": 1, "mps": 1, "m_s": 1, "cm/s": 0.01, "mm/s": 0.001, "km/h": 1 / 3.6},
    "turn": {"rad/s": 1, "radps": 1, "rad_s": 1, "deg/s": _DEGREE, "°/s": _DEGREE, "dps": _DEGREE},
}
_ALIASES = {"time": "t", "timestamp": "t", "height": "z", "beacon_id": "id", "anchor_id": "id"}
_HEADER = re.compile(r"([a-z]+)\s*(?:[(\[]\s*(.*?)\s*[)\]]|[_ /]+(.+))?")
_HEADER_WITHIN = 50  # lines
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class Column(NamedTuple):
    quantity: str  # a key of _UNITS, or `text`
    required: bool = True
    gaps: bool = False  # a cell may be empty, which reads as NaN, or not finite


def read_table(
    path: Path, columns: Mapping[str, Column], most_rows: int, most_megabytes: int
) -> Iterator[tuple[int, list[Any]]]:
    """Each row's line number and its values in SI units, in the order of `columns`."""
    lines = read_text(path, most_megabytes).split("\n")
    start, delimiter, width, found = _find_header(path, lines, columns)
    reader = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=True)
    numbers = _Numbers(delimiter)
    count = 0
    try:
        for cells in reader:
            line = start + 1 + reader.line_num
            if not "".join(cells).strip() or cells[0].startswith(("```", "# ")):
                continue
            if count == 0 and _take_units(cells, found, columns):
                continue
            if count == 0 and not any(map(str.isdigit, "".join(cells))):
                raise IcbfError(
                    f"{path}: line {line}: no numbers; put units in the header, as x (m)"
                )
            count += 1
            if count > most_rows:
                raise IcbfError(f"{path}: line {line}: more than the limit of {most_rows:,} rows")
            if "".join(cells[width:]).strip():
                raise IcbfError(
                    f"{path}: line {line}: {len(cells)} values under {width} column names; "
                    "decimal commas need semicolons or tabs between the values"
                )
            cells += [""] * (width - len(cells))
            values: list[Any] = []
            for name, column in columns.items():
                index, scale = found.get(name, (-1, 1.0))
                text = cells[index].strip() if index >= 0 else ""
                try:
                    values.append(numbers.read(text, column, scale))
                except ValueError as error:
                    raise IcbfError(f"{path}: line {line}, column {name}: {error}") from None
            yield line, values
    except csv.Error as error:
        raise IcbfError(f"{path}: line {start + 1 + reader.line_num}: {error}") from None


class _Numbers:
    """Reads the cells of one file, which must keep to one decimal mark."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._mark = ""

    def read(self, text: str, column: Column, scale: float) -> float | str:
        if not text:
            if column.required and not column.gaps:
                raise ValueError("the cell is empty")
            return math.nan
        if column.quantity == "text":
            return text
        mark = "," if "," in text else "." if "." in text else ""
        # 1,234 may be a thousand: quoted among commas, or in a small unit such as millimetres. So
        # may 1.234 there, if semicolons show a country that writes it so.
        small = scale < 0.015 and (mark == "," or self._delimiter == ";")
        if (small or mark == self._delimiter) and _GROUPED.fullmatch(text):
            raise ValueError(f"'{text}' may hold a decimal or a thousands mark; write it without")
        self._mark = self._mark or mark
        if mark and mark != self._mark:
            raise ValueError(f"'{text}' has another decimal mark than the '{self._mark}' before it")
        try:
            value = parse_number(text.replace(",", "."))
        except ValueError:
            raise ValueError(f"'{text[:40]}' is not a number") from None
        if not (column.gaps or abs(value) < 1e19):
            raise ValueError(f"'{text[:40]}' is not a finite number of a usable size")
        return value * scale


def _find_header(
    path: Path, lines: Sequence[str], columns: Mapping[str, Column]
) -> tuple[int, str, int, dict[str, tuple[int, float]]]:
    """The header's index, delimiter and width, and each known column's index and unit."""
    required = [name for name, column in columns.items() if column.required]
    closest: tuple[int, list[str]] = (0, required)
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in ",;\t":
            cells = next(csv.reader([line[:10000]], delimiter=delimiter, skipinitialspace=True), [])
            names = [_name_and_unit(cell, columns) for cell in cells]
            missing = [name for name in required if name not in [n for n, _ in names]]
            if not missing:
                while not cells[-1].strip():
                    cells.pop()
                where = f"{path}: line {number + 1}"
                return number, delimiter, len(cells), _locate(where, names, columns)
            if len(missing) < len(closest[1]):
                closest = number, missing
    if not "".join(lines).strip():
        raise IcbfError(f"{path}: the file is empty; it needs the columns {','.join(columns)}")
    raise IcbfError(
        f"{path}: line {closest[0] + 1}: no column named {' or '.join(closest[1])}; "
        f"the header should be {','.join(columns)}"
    )


def _name_and_unit(cell: str, columns: Mapping[str, Column]) -> tuple[str, str]:
    text = plain(cell).lower().lstrip("# ")
    match = _HEADER.fullmatch(_ALIASES.get(text.replace(" ", "_"), text))
    name = _ALIASES.get(match[1], match[1]) if match else ""
    if not match or name not in columns:
        return "", ""
    if match[3] and not any(match[3] in units for units in _UNITS.values()):
        return f"{name}?", match[3]  # such as x_error: perhaps another column altogether
    return name, match[2] or match[3] or ""


def _locate(
    where: str, names: Sequence[tuple[str, str]], columns: Mapping[str, Column]
) -> dict[str, tuple[int, float]]:
    found: dict[str, tuple[int, float]] = {}
    for index, (name, unit) in enumerate(names):
        if name in found:
            raise IcbfError(f"{where}: there are two columns for {name}")
        if name.endswith("?") and name[:-1] not in dict(names):
            raise IcbfError(f"{where}: is {name[:-1]}_{unit} the {name[:-1]} column? Rename it")
        if name in columns:
            units = _UNITS.get(columns[name].quantity, {unit: 1.0})
            if unit and unit not in units:
                raise IcbfError(f"{where}: {name} is in '{unit}'; use one of {', '.join(units)}")
            found[name] = index, units.get(unit, 1.0)
    return found


def _take_units(
    cells: Sequence[str], found: dict[str, tuple[int, float]], columns: Mapping[str, Column]
) -> bool:
    """If the row gives a unit for every numeric column, apply them."""
    scales = {}
    for name, (index, _) in found.items():
        units = _UNITS.get(columns[name].quantity)
        if units:
            unit = plain(cells[index]).lower().strip("()[]") if index < len(cells) else ""
            if unit not in units:
                return False
            scales[name] = index, units[unit]
    found.update(scales)
    return True


def write_table(path: Path, header: str, rows: Iterable[Sequence[Any]]) -> None:
    """NaN is written as an empty cell, and other numbers so that they read back exactly."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header.split(","))
        writer.writerows(["" if value != value else value for value in row] for row in rows)
