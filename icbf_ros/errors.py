"""The package's exception, and the parts of its messages."""

import logging
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice

LOGGER = logging.getLogger("icbf_ros")


class IcbfError(Exception):
    """Bad input. The message is one line that names the place and the cause."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """The end of an error message that offers the choice nearest to `word`, if there is any."""
    names = list(choices)
    same_leaf = [name for name in names if name.rpartition(".")[2] == word.rpartition(".")[2]]
    nearest = get_close_matches(word, same_leaf or names, n=1, cutoff=0.0)
    return f"; did you mean '{nearest[0]}'?" if nearest else ""


def refusal(name: str, value: object, wanted: str) -> IcbfError:
    return IcbfError(f"{name} is {' '.join(repr(value).split()):.60}, but it must be {wanted}")


def listed(names: Iterable[str], most: int = 8) -> str:
    """The first few names, quoted, short and on one line."""
    shown = [repr(name[:40]) for name in islice(names, most + 1)]
    return ", ".join(shown[:most] + ["..."] * (len(shown) > most))


def one_line(error: Exception) -> str:
    """Of a library's error."""
    return " ".join(f"{error}".split())[:300] or type(error).__name__


@contextmanager
def naming(path: object) -> Iterator[None]:
    """Put the file's name on a failed write, such as on a full disk, which comes without one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), error.filename or path) from None


class FailureLog:
    """Logs the traceback of each unexpected exception once, however often a step repeats it."""

    def __init__(self) -> None:
        self._seen: set[tuple[type, str, int | None]] = set()

    def describe(self, error: Exception) -> str:
        """Log it if it is new, and return one line about it."""
        text = f"{type(error).__name__}: {one_line(error)}"
        frames = traceback.extract_tb(error.__traceback__)
        origin = type(error), *((frames[-1].filename, frames[-1].lineno) if frames else ("", 0))
        if origin not in self._seen:
            self._seen.add(origin)
            LOGGER.error("the robot is stopped for a failure in icbf_ros", exc_info=error)
        return text
