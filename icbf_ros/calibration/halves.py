"""What each half of a drive among beacons says by itself, for `hold_out`."""

import math
from functools import cached_property

import numpy as np

from icbf_ros.calibration.hold_out import proves_itself
from icbf_ros.calibration.procedure import Outcome
from icbf_ros.plane import Array

_Opinion = tuple[Array, Array]  # the values, and their covariance


class Halves:
    """They are equally long in metres, so that a long wait does not make up one of them."""

    def __init__(self, outcome: Outcome) -> None:
        self._fit, self._prior = outcome.fit, outcome.prior.holding(outcome.believed)
        path = outcome.fit.path
        self._middle = float(np.interp(path.driven[-1] / 2, path.driven, path.time))

    def bear_out(self, slots: Array, old: Array) -> bool:
        """Whether the values in those slots should change. All others may be refitted to suit."""

        def misfits(fitted: _Opinion, tried: _Opinion) -> tuple[float, float]:
            best, covariance = tried[0][slots], tried[1][np.ix_(slots, slots)]
            offs = np.array([fitted[0][slots], old[slots]]) - best
            with_new, with_old = (offs @ np.linalg.pinv(covariance) * offs).sum(axis=1)
            return with_new, with_old

        return proves_itself(self._opinions, misfits)

    def bear_out_noise(self, times: Array, errors: Array, stds: tuple[float, float, float]) -> bool:
        """Whether a deviation should change. `stds` are the old one, the fitted and the new.

        Each half's is the whole drive's, scaled by the size of its own errors.
        """
        (old, fitted, new), sizes = stds, abs(errors)
        halves = sizes[times < self._middle], sizes[times >= self._middle]
        if not all(half.any() for half in halves):
            return False

        def misfits(own: float, tried: float) -> tuple[float, float]:
            return _surprise(fitted * tried, new * own), _surprise(fitted * tried, old)

        return proves_itself([float(half.mean() / sizes.mean()) for half in halves], misfits)

    @cached_property
    def _opinions(self) -> list[_Opinion]:
        spans = (-math.inf, self._middle), (self._middle, math.inf)
        return [self._fit.trial(self._prior, span) for span in spans]


def _surprise(seen: float, declared: float) -> float:
    """What it costs to declare one deviation where another is seen: twice their KL divergence."""
    ratio = (seen / declared) ** 2
    return ratio - 1 - math.log(ratio)
