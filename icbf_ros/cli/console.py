"""What the commands share on the terminal: notes on their input, and the progress line."""

import importlib.util
import sys
import time
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from icbf_ros.errors import IcbfError
from icbf_ros.site.bare_bag import load_bare_bag
from icbf_ros.site.bare_map import load_bare_map, names_a_map
from icbf_ros.site.folder import Site, load_site
from icbf_ros.site.parameters import parse_overrides
from icbf_ros.tables.notes import Note


def named_site(options: Namespace, *, unfinished: bool = False) -> Site:
    """A folder, a bundled site, a bare map, or nothing but a bag."""
    overrides = parse_overrides(options.overrides)
    if not options.site and options.command in ("check", "replay"):
        if not options.bag:
            raise IcbfError(f"give a SITE, or a lidar's --bag; see icbf {options.command} --help")
        return load_bare_bag(options.bag, overrides, options.namespace)
    if names_a_map(options.site):
        return load_bare_map(Path(options.site).expanduser(), overrides)
    return load_site(options.site, overrides, namespace=options.namespace, unfinished=unfinished)


def open_site(options: Namespace, *, unfinished: bool = False) -> Site:
    """The site that the arguments name. Its notes are printed."""
    site = named_site(options, unfinished=unfinished)
    show(site.notes)
    return site


def show(notes: Iterable[Note]) -> None:
    for note in notes:
        print(note, flush=True)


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

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._live:
            print("\r\033[K", end="", file=sys.stderr, flush=True)
