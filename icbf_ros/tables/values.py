"""What the cells of a table mean: numbers in their units, times, degrees of arc, and ids."""

import math
import re
from collections.abc import Sequence
from datetime import datetime, timezone
from typing import NamedTuple

import numpy as np

from icbf_ros.plane import Array
from icbf_ros.tables.text import parse_number, plain


def _spelt(scale: float, words: str) -> dict[str, float]:
    return dict.fromkeys(words.split(), scale)


_DEGREE = math.pi / 180
UNITS: dict[str, dict[str, float]] = {
    "length": _spelt(1, "m meter meters metre metres")
    | _spelt(0.01, "cm centimeters centimetres")
    | _spelt(0.001, "mm millimeters millimetres")
    | _spelt(1000, "km")
    | _spelt(0.3048, "ft feet")
    | _spelt(0.0254, "in inch inches"),
    "time": _spelt(1, "s sec secs seconds utc iso")
    | _spelt(1e-3, "ms msec millis millisec milliseconds")
    | _spelt(1e-6, "us μs usec usecs micros microsec microseconds")
    | _spelt(1e-9, "ns nsec nsecs nanos nanosec nanosecs nanoseconds"),
    "angle": _spelt(1, "rad radians") | _spelt(_DEGREE, "deg degree degrees °"),
    "speed": _spelt(1, "m/s mps m_s") | {"cm/s": 0.01, "mm/s": 0.001, "km/h": 1 / 3.6},
    "turn": _spelt(1, "rad/s radps rad_s") | _spelt(_DEGREE, "deg/s °/s dps"),
    "latitude": _spelt(1, "deg degree degrees ° dd dms wgs84") | _spelt(1 / _DEGREE, "rad"),
}
UNITS["longitude"] = UNITS["latitude"]
_LARGEST = 1e19
_DASHES = {"-", "--", "\u2013", "\u2014"}
_NOTHING = {"n/a", "#n/a", "na", "n.a.", "<na>", "nan", "null", "none"} | _DASHES
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_WITH_UNIT = re.compile(r"(?P<number>.*[0-9]) ?(?P<unit>[^0-9 ]+)")
_MOMENT = re.compile(
    r"(?:(?P<year>\d{4})[-/](?P<month>\d\d)[-/](?P<day>\d\d)[T ]+)?"
    r"(?P<hour>\d\d?):(?P<minute>\d\d):(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?"
    r" ?(?P<zone>Z|UTC|(?P<sign>[+-])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?"
)
_ARC = re.compile(
    r"(?P<before>[NSEW+-]?) *(?P<degrees>[\d.]+) *"
    r"(?:[° ] *(?:(?P<minutes>[\d.]+) *(?:['\u2032 ] *(?:(?P<seconds>[\d.]+) *['\u2032\"]*)?)?)?)?"
    r" *(?P<after>[NSEW]?)"
)
_IN_ARC = re.compile(r"[°º ]|^[NSEW] ?[0-9]|[0-9][NSEW]$")
FAILED_FORMULA = re.compile(r"#(N/A|DIV/0!|REF!|VALUE!|NUM!|NAME\?|NULL!)")
# A spreadsheet takes such a cell for a formula, or `Table` for a comment, unless ' comes first.
_NOT_TEXT = re.compile(r"'*[=+\-@#`]")
_SIGNED = re.compile(r"[+-][0-9]+(\.[0-9]*)?")


class Column(NamedTuple):
    quantity: str  # a key of UNITS, or `text`
    required: bool = True
    gaps: bool = False  # a cell may be empty, which reads as NaN, or not finite
    lenient: bool = False  # if it cannot be read, that is a warning and the column is left out


class BadCellError(ValueError):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row, self.cause = row, cause  # the row's index among those given


class ValueReader:
    """Reads the cells of one file, which must keep to one decimal mark and one kind of time."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._mark = ""
        self.foreign_id = ""  # one that is not ASCII, if there is any
        self.zoned: bool | None = None  # whether its dates say their time zone, if it has any

    def ids(self, texts: Sequence[str]) -> list[str]:
        known = {}
        for text in dict.fromkeys(texts):
            name = text.strip()
            if not name:
                raise BadCellError(texts.index(text), "the cell is empty")
            if FAILED_FORMULA.fullmatch(name):
                raise BadCellError(
                    texts.index(text), f"'{name}' is a spreadsheet's error, not an id"
                )
            if not name.isascii():
                self.foreign_id = name
            known[text] = name[1:] if name[0] == "'" and _NOT_TEXT.match(name) else name
        return list(map(known.__getitem__, texts))

    def numbers(self, texts: Sequence[str], column: Column, unit: str) -> Array:
        """In SI units, with NaN for no value."""
        scale = UNITS[column.quantity].get(unit, 1.0)
        values = self._all_plain(texts, column, scale)
        if values is not None:
            with np.errstate(over="ignore"):
                return values * scale
        values = np.empty(len(texts))
        for index, text in enumerate(texts):
            try:
                values[index] = self._value(text.strip(), column, unit)
            except ValueError as error:
                raise BadCellError(index, str(error)) from None
        return values

    def _all_plain(self, texts: Sequence[str], column: Column, scale: float) -> Array | None:
        """The whole column at once, which is much quicker, if no cell needs a closer look."""
        joined = "".join(texts)
        mark = "".join(each for each in ",." if each in joined)
        if "_" in joined or (mark and (mark != self._mark or self._may_group(mark, scale))):
            return None
        if mark == ",":
            texts = [text.replace(",", ".") for text in texts]
        if column.gaps and "" in texts:
            texts = [text or "nan" for text in texts]
        try:
            values = np.fromiter(map(float, texts), float, len(texts))
        except ValueError:
            return None
        return values if column.gaps or (abs(values) < _LARGEST).all() else None

    def _value(self, text: str, column: Column, unit: str) -> float:
        units = UNITS[column.quantity]
        if (column.gaps or not column.required) and (not text or text.lower() in _NOTHING):
            return math.nan
        if not text:
            raise ValueError("the cell is empty")
        if column.quantity == "time" and ":" in text:
            return self._moment(text)
        if column.quantity in ("latitude", "longitude") and _IN_ARC.search(text):
            return _arc(text, "NS" if column.quantity == "latitude" else "EW")
        scale, own = units.get(unit, 1.0), _WITH_UNIT.fullmatch(text)
        if own and own["unit"] in units:
            if unit and units[own["unit"]] != scale:
                raise ValueError(f"'{text[:40]}' is not in the header's unit, {unit}")
            text, scale = own["number"], units[own["unit"]]
        value = self._number(text, scale)
        if not (column.gaps or abs(value) < _LARGEST):
            raise ValueError(f"'{text[:40]}' is not a finite number of a usable size")
        return value * scale

    def _number(self, text: str, scale: float) -> float:
        try:
            value = parse_number(text.replace(",", "."))
        except ValueError:
            raise ValueError(f"'{text[:40]}' is not a number") from None
        mark = "," if "," in text else "." if "." in text else ""
        if self._may_group(mark, scale) and _GROUPED.fullmatch(text):
            raise ValueError(f"'{text}' may hold a decimal or a thousands mark; write it without")
        self._mark = self._mark or mark
        if mark and mark != self._mark:
            raise ValueError(
                f"'{text[:40]}' has another decimal mark than the '{self._mark}' before it"
            )
        return value

    def _may_group(self, mark: str, scale: float) -> bool:
        """1,234 may be a thousand: quoted among commas, or in a small unit such as millimetres. So
        may 1.234 there, if semicolons show a country that writes it so."""
        small = scale < 0.015 and (mark == "," or self._delimiter == ";")
        return small or mark == self._delimiter

    def _moment(self, text: str) -> float:
        """Seconds since 1970, or since midnight without a date.

        `datetime.fromisoformat` takes neither Z nor nanoseconds on Python 3.10.
        """
        wanted = f"'{text[:40]}' is not a time; write seconds, or as in 2025-01-31T14:05:09.25Z"
        match = _MOMENT.fullmatch(text.upper())
        if not match:
            raise ValueError(wanted)
        dated = bool(match["year"])
        year, month, day = map(int, match.group("year", "month", "day")) if dated else (1970, 1, 1)
        hour, minute, second = map(int, match.group("hour", "minute", "second"))
        try:
            whole = datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc)
        except ValueError:
            raise ValueError(wanted) from None
        if dated:
            if self.zoned not in (None, bool(match["zone"])):
                raise ValueError(f"'{text[:40]}': some times have a time zone and others none")
            self.zoned = bool(match["zone"])
        ahead = int(match["zone_hours"] or 0) * 3600 + int(match["zone_minutes"] or 0) * 60
        seconds = int(whole.timestamp()) - (-ahead if match["sign"] == "-" else ahead)
        digits = (match["fraction"] or "0")[:18]
        per_second: int = 10 ** len(digits)
        return (seconds * per_second + int(digits)) / per_second


def _arc(text: str, hemispheres: str) -> float:
    """Degrees from such as 47.37 N, 8°32'24"E or S 33 52 04."""
    match = _ARC.fullmatch(plain(text.replace("º", "°"))[:60].replace(",", "."))
    side = match["before"] + match["after"] if match else ""
    if match and len(side) < 2 and side in f"+-{hemispheres}":
        parts = [part or "0" for part in match.group("degrees", "minutes", "seconds")]
        if all(map(is_number, parts)):
            degrees, minutes, seconds = map(float, parts)
            if minutes < 60 and seconds < 60:
                size = degrees + minutes / 60 + seconds / 3600
                return -size if side in ("-", "S", "W") else size
    raise ValueError(f"'{text[:40]}' is not in degrees such as 47.37 or 47°22'12\"{hemispheres[0]}")


def is_number(text: str) -> bool:
    try:
        return math.isfinite(parse_number(text.replace(",", ".")))
    except ValueError:
        return False


def as_text(text: str) -> str:
    """The cell that stays text in a spreadsheet, and that `ValueReader.ids` reads as `text`."""
    return f"'{text}" if _NOT_TEXT.match(text) and not _SIGNED.fullmatch(text) else text
