"""The package's exception."""

from collections.abc import Iterable
from difflib import get_close_matches


class IcbfError(Exception):
    """Bad input. The message is one line that names the place and the cause."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """The end of an error message that offers the choice nearest to `word`, if there is any."""
    names = list(choices)
    same_leaf = [name for name in names if name.rpartition(".")[2] == word.rpartition(".")[2]]
    nearest = get_close_matches(word, same_leaf or names, n=1, cutoff=0.0)
    return f"; did you mean '{nearest[0]}'?" if nearest else ""
