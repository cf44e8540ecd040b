"""Timing several things against one another on a machine whose speed drifts."""

import time
from collections.abc import Callable, Mapping

import numpy as np

from icbf_ros.plane import Array

_BLOCK = 50


def race(entrants: Mapping[str, Callable[[int], object]], calls: int) -> dict[str, Array]:
    """Microseconds for each call of each entrant. They take turns, a block of calls at a time."""
    times: dict[str, list[float]] = {name: [] for name in entrants}
    for start in range(0, calls + _BLOCK, _BLOCK):
        for name, entrant in entrants.items():
            for index in range(start, start + _BLOCK):
                before = time.perf_counter()
                entrant(index)
                times[name].append(time.perf_counter() - before)
    return {name: 1e6 * np.array(own[_BLOCK:]) for name, own in times.items()}


def print_ratio(name: str, ours: Array, theirs: Array, target: str) -> None:
    (a, a99), (b, b99) = np.percentile(ours, (50, 99)), np.percentile(theirs, (50, 99))
    print(
        f"| {name} | {a:.0f} / {a99:.0f} | {b:.0f} / {b99:.0f} "
        f"| {a / b:.2f} / {a99 / b99:.2f} | {target} |",
        flush=True,
    )


def print_header() -> None:
    print(
        "| median / 99th percentile | ours, us | theirs, us | ratio | target |"
        "\n|---|---|---|---|---|"
    )
