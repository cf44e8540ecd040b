"""What the commands share on their way out: the folder, the progress line and the pictures."""

import importlib.util
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from icbf_ros.errors import IcbfError
from icbf_ros.site.folder import Site

T = TypeVar("T")


def prepare(out: Path, site: Site | None = None) -> Path:
    """Make the folder. With a site, refuse its own folder and any other site of a user's."""
    if out.exists() and not out.is_dir():
        raise IcbfError(f"{out}: --out must be a folder")
    theirs = any((out / name).exists() for name in ("beacons.csv", "measurements.csv"))
    if site and (
        out.resolve() == site.folder.resolve() or (theirs and not (out / "commands.csv").exists())
    ):
        raise IcbfError(
            f"{out}: this is a site, whose files the run would overwrite; choose another --out"
        )
    out.mkdir(parents=True, exist_ok=True)
    return out


def can_draw() -> bool:
    found = importlib.util.find_spec("matplotlib") is not None
    if not found:
        print("icbf: no picture is drawn, because matplotlib is not installed", file=sys.stderr)
    return found


class Progress:
    """One line that is rewritten on a terminal; elsewhere, a line now and then. It starts late, so
    that an early error stands alone."""

    def __init__(self, label: str) -> None:
        self._label, self._live = label, sys.stderr.isatty()
        self._due = time.monotonic() + 1.0

    def show(self, share: float, note: str = "") -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + (0.2 if self._live else 3.0)
            line = f"{self._label}: {min(max(share, 0.0), 1.0):4.0%} {note}"
            print(
                f"\r\033[K{line[:79]}" if self._live else f"{line}\n",
                end="",
                file=sys.stderr,
                flush=True,
            )

    def close(self) -> None:
        if self._live:
            print("\r\033[K", end="", file=sys.stderr, flush=True)


def with_progress(label: str, items: Iterable[T], total: int) -> Iterator[T]:
    progress = Progress(label)
    try:
        for index, item in enumerate(items):
            progress.show(index / total)
            yield item
    finally:
        progress.close()
