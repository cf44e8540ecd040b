"""Text and numbers as people's editors and spreadsheets save them."""

import codecs
import io
import math
import re
import stat
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from icbf_ros.errors import IcbfError

ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_PIECE, _LONGEST_LINE = 2**16, 2**20  # characters
_BYTE_ORDER_MARKS = re.compile("^\ufeff+", re.MULTILINE)
_YAML_WORDS = {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}


class TextFile:
    """A file that is checked once, a piece at a time, and can then be opened as text.

    Bytes that are not UTF-8 are read as Windows-1252. Another code page then garbles only titles,
    comments and non-ASCII ids, never a number.
    """

    def __init__(self, path: Path, most_megabytes: int) -> None:
        self._path = path
        head = first_bytes(path, most_megabytes)
        if head.startswith((ZIP, _OLD_WORKBOOK)):
            raise IcbfError(f"{path}: this is a workbook or an archive; save it as CSV text")
        mark = next((mark for mark in _ENCODINGS if head.startswith(mark)), b"")
        self._encoding = _ENCODINGS.get(mark, "utf-8")
        if not mark and head.count(0) > len(head) // 4:
            self._encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"
        self._start, self._errors = len(mark), "strict"
        try:
            self.lines = self._count_lines()
        except UnicodeDecodeError:
            if self._encoding != "utf-8":
                raise IcbfError(f"{path}: broken {self._encoding} text") from None
            self._encoding, self._errors = "cp1252", "replace"
            self.lines = self._count_lines()

    @property
    def guessed(self) -> bool:
        """Whether the encoding is a guess."""
        return self._encoding == "cp1252"

    def open(self) -> TextIO:
        """With Unix line ends."""
        file = self._path.open("rb")
        file.seek(self._start)
        return io.TextIOWrapper(file, self._encoding, self._errors)

    def _count_lines(self) -> int:
        count, unbroken = 1, 0
        with self.open() as file:
            while piece := file.read(_PIECE):
                if "\0" in piece:
                    raise IcbfError(f"{self._path}: not a text file")
                unbroken = 0 if "\n" in piece else unbroken + len(piece)
                if unbroken > _LONGEST_LINE:
                    raise IcbfError(f"{self._path}: line {count}: longer than the limit of 1 MB")
                count += piece.count("\n")
        return count


def first_bytes(path: Path, most_megabytes: int) -> bytes:
    """Enough to tell the kind of a file, which must be readable and within the limit."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise IcbfError(f"{path}: not a file")
        if status.st_size > most_megabytes * 2**20:
            raise IcbfError(f"{path}: larger than the limit of {most_megabytes} MB")
        with path.open("rb") as file:
            return file.read(200)
    except OSError as error:
        raise IcbfError(f"{path}: {error.strerror}") from None


def read_text(path: Path) -> str:
    """All of a small file."""
    with TextFile(path, most_megabytes=1).open() as file:
        return file.read().replace("\xa0", " ")


def read_pieces(file: TextIO) -> Iterator[str]:
    """Many whole lines at a time, each with its line break, without what editors leave in them."""
    while text := file.read(_PIECE) + file.readline():
        if not text.endswith("\n"):
            text = text.rstrip("\x1a") + "\n"  # DOS ends a file with that character
        if "\ufeff" in text:  # where files were joined
            text = _BYTE_ORDER_MARKS.sub("", text)
        yield text.replace("\xa0", " ")


def read_lines(file: TextIO) -> Iterator[str]:
    for piece in read_pieces(file):
        yield from io.StringIO(piece)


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
