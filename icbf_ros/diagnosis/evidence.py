"""The one test that every explanation must pass.

A cost is a negative log-likelihood in nats, with the prior's price included. If nothing is wrong,
chance makes another explanation cheaper by PROOF with a probability of at most exp(-PROOF) (Ville's
inequality). Errors last, so the likelihoods count a reading only for what is new in it.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

FALSE_ALARMS = 1e-6  # for each explanation, in each stretch of driving
PROOF = -math.log(FALSE_ALARMS)
_TIE = 3.0  # nats; the evidence cannot tell explanations apart that are within this
_CLEARLY = 3.5  # sigmas


class Explanation(NamedTuple):
    key: str
    text: str
    cost: float
    gross: bool = True  # miswiring, and not what the estimator copes with


def best(nothing_wrong: float, explanations: Iterable[Explanation]) -> list[Explanation]:
    """Those that fit best, if that is proof against `nothing_wrong`; the best first."""
    ranked = sorted(explanations, key=lambda explanation: explanation.cost)
    if not ranked or not nothing_wrong - ranked[0].cost > PROOF:
        return []
    return [explanation for explanation in ranked if explanation.cost <= ranked[0].cost + _TIE]


def either(explanations: Iterable[Explanation]) -> str:
    """One sentence for causes that the evidence cannot tell apart."""
    texts = sorted(list(dict.fromkeys(explanation.text for explanation in explanations))[:4])
    return texts[0] if len(texts) == 1 else "either " + "; or ".join(texts)


def stands_out(mean: float, variance: float, least: float) -> bool:
    """Whether an estimated value is clearly not zero, and large enough to be worth a word."""
    return abs(mean) > max(least, _CLEARLY * math.sqrt(max(variance, 0.0)))
