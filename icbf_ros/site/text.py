"""Text and numbers as people's editors and spreadsheets save them."""

import codecs
import math
import re
import unicodedata
from pathlib import Path

from icbf_ros.errors import IcbfError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_YAML_WORDS = {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}


def read_text(path: Path, most_megabytes: int) -> str:
    """The file's text with Unix line ends.

    Bytes that are not UTF-8 are read as Windows-1252. Another code page then garbles only titles,
    comments and non-ASCII ids, never a number.
    """
    try:
        if path.stat().st_size > most_megabytes * 2**20:
            raise IcbfError(f"{path}: larger than the limit of {most_megabytes} MB")
        data = path.read_bytes()
    except OSError as error:
        raise IcbfError(f"{path}: {error.strerror}") from None
    if data.startswith(b"PK\x03\x04"):
        raise IcbfError(f"{path}: this is a workbook or an archive; save it as CSV text")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise IcbfError(f"{path}: broken {encoding} text at byte {error.start}") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise IcbfError(f"{path}: not a text file")
    return re.sub("\r\n?", "\n", text).replace("\xa0", " ")


def plain(text: str) -> str:
    """Without surrounding space, full-width forms or the typographic minus."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip()


def parse_number(text: str) -> float:
    """Raises ValueError for anything but one number."""
    if "_" in text:
        raise ValueError(text)
    try:
        return float(text)
    except ValueError:
        word = plain(text).lower()
        return _YAML_WORDS[word] if word in _YAML_WORDS else float(word)
