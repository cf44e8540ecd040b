"""The test that a new value must pass: fitted to one half of the drive, it explains the other."""

from collections.abc import Callable, Sequence
from typing import TypeVar

Half = TypeVar("Half")

_BETTER = 0.8  # the share of the old value's misfit that the new one may leave


def proves_itself(
    halves: Sequence[Half], misfits: Callable[[Half, Half], tuple[float, float]]
) -> bool:
    """It must be the better both ways round, and clearly so in all.

    `misfits(fitted, tried)` gives what the value from the first half leaves unexplained in the
    second, and what the old value leaves there.
    """
    first, second = halves
    trials = misfits(first, second), misfits(second, first)
    with_new, with_old = map(sum, zip(*trials, strict=True))
    return all(new < old for new, old in trials) and with_new < _BETTER * with_old
