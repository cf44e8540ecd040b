"""States that are usually small, but as large as the readings show them to be.

Each is a Gauss-Markov process with a heavy tail, so that a sound robot keeps a tight covariance and
an odd one is still followed. A Kalman filter's mean m and variance P of such a state, beside its
prior variance V, say what the readings alone know of it: the information 1/P - 1/V, and the score
m/P. From those two follow the evidence for any wider prior, and the estimate under it, as in sparse
Bayesian learning.
"""

import math
from itertools import repeat
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.gaussian import Gaussian

# Nats for which a prior is widened. Chance gives the first now and then, and the position
# then jumps. Good readings soon take that back; with a few faint ones it would stay.
_CHECKED, _UNCHECKED = 3.0, 7.0


class Departure(NamedTuple):
    usual: float  # its deviation on a sound robot
    most: float  # the largest that the readings may give it; its value stays within twice this
    seconds: float = math.inf  # over which it lasts
    metres: float = math.inf
    radians: float = math.inf
    restless: float = 0.0  # the share of its square that it gains as variance per m/s of change
    passing: bool = False  # it is the ground's doing, and not the robot's
    last_resort: bool = False  # a passing one is the likelier cause of the same surprise


class Departures:
    """Those of one Gaussian."""

    def __init__(self, state: Gaussian) -> None:
        self._state = state
        self._kinds: list[Departure] = []
        self._priors: list[float] = []  # their variances, had there been no readings
        self.indices = np.zeros(0, int)
        self.checked = True  # by a fix, or by scans, which pin some directions even without one

    def add(self, departure: Departure) -> int:
        """Carry one more, and return its index."""
        self._kinds.append(departure)
        self._priors.append(departure.usual**2)
        self.indices = np.append(self.indices, self._state.grow(0.0, departure.usual**2))
        return int(self.indices[-1])

    def inherit(self, other: "Departures") -> None:
        """Take over what another track of the same sensors has learnt, with more doubt."""
        for which, (own, theirs) in enumerate(zip(self.indices, other.indices, strict=False)):
            if not (self._kinds[which].passing or self._kinds[which].restless):
                mean, variance = other._state.entry(theirs)
                self._priors[which] = other._priors[which] + mean * mean / 4
                self._state.assume(own, mean, variance + mean * mean / 4)

    def fade(
        self, elapsed: float, distance: float, angle: float, change: float
    ) -> tuple[list[float], list[float]]:
        """The share of each that a step keeps, and the variance that it adds.

        One that is large also changes much. `change` is that of the velocity.
        """
        kept, added, priors = [], [], []
        means = self._state.mean[self.indices].tolist()
        for kind, mean, prior in zip(self._kinds, means, self._priors, strict=True):
            usual, most, seconds, metres, radians, restless, _, _ = kind
            share = math.exp(-elapsed / seconds - distance / metres - angle / radians)
            square = min(mean * mean, most * most)
            noise = (1 - share * share) * (usual * usual + square) + restless * change * square
            kept.append(share)
            added.append(noise)
            priors.append(share * share * prior + noise)
        self._priors = priors
        return kept, added

    def widen(self) -> None:
        """The priors of all that would explain a surprise, so that later readings can choose."""
        state, indices = self._state, self.indices
        means = state.mean[indices].tolist()
        for which, kind in enumerate(self._kinds):
            if abs(means[which]) > 2 * kind.most:  # the rest of the surprise is something else
                limit = math.copysign(2 * kind.most, means[which])
                state.observe(indices[which], 0.99 * limit, (kind.usual / 100) ** 2)
                means = state.mean[indices].tolist()
        variances = state.covariance.diagonal()[indices]
        price = repeat(_CHECKED if self.checked else _UNCHECKED)
        wanted = list(map(_wanted, self._kinds, means, variances.tolist(), self._priors, price))
        if wanted == self._priors:
            return
        wider = [which for which, prior in enumerate(self._priors) if wanted[which] > prior]
        passing = any(self._kinds[which].passing for which in wider)
        for which in wider:
            if not (passing and self._kinds[which].last_resort):
                # A reading of zero takes the old prior out, and puts the new one in.
                state.observe(
                    indices[which], 0.0, 1 / (1 / wanted[which] - 1 / self._priors[which])
                )
                self._priors[which] = wanted[which]


def _wanted(kind: Departure, mean: float, variance: float, prior: float, price: float) -> float:
    """The prior variance that the readings ask for: the same one, unless they are surprising."""
    if not 0 < variance < 0.999999 * prior or mean * mean < 2 * price * (prior - variance):
        return prior
    information, score = 1 / variance - 1 / prior, mean / variance
    wider = min((score / information) ** 2, kind.most**2)
    after = 1 / (information + 1 / wider)
    evidence = (score**2 * (after - variance) + math.log(after * prior / (variance * wider))) / 2
    possible = abs(score * after) < 2 * kind.most
    return wider if evidence > price and possible and wider > 1.01 * prior else prior
