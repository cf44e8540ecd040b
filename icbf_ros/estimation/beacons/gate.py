"""What a reading is: clear, obstructed, or wrong.

An obstruction makes a range long, never short, and it lasts. So a long range is weak evidence
against a position, and a short range or a wrong bearing is strong evidence.
"""

import math
from dataclasses import dataclass

UNEXPLAINED = 18.0  # nats: the cost of a reading that stays short, or of a wrong bearing
ANY_OBSTRUCTION = 3.0  # nats, paid once, for a wall hides many beacons at a time
_EXCESS = 1.0  # m; the mean by which an obstructed range is long
_USUALLY_OBSTRUCTED = 0.05
_BEHIND_A_WALL = 0.95
_OBSTRUCTION_TIME = 2.0  # s
_ROOT_TAU = math.sqrt(math.tau)


@dataclass(slots=True)
class Verdict:
    """How one observation compared with its prediction."""

    accepted: bool
    residual: float  # of the range if there is one, else of the bearing
    sigmas: float  # the worse of the two in declared deviations, with that residual's sign
    against: float  # from 0 to 1: how far it contradicts the position
    weight: float = 1.0  # of its vote; a faded beacon has little

    def beside(self, bearing: "Verdict") -> "Verdict":
        """That on a range, with that on the same reading's bearing."""
        sigmas = math.copysign(max(abs(self.sigmas), abs(bearing.sigmas)), self.residual)
        against = max(self.against, bearing.against)
        return Verdict(
            self.accepted and bearing.accepted, self.residual, sigmas, against, self.weight
        )


def obstruction_prior(before: float, elapsed: float, *, hidden: bool) -> float:
    """The chance that a range is obstructed, given that chance a while ago."""
    if hidden:
        return _BEHIND_A_WALL
    kept = math.exp(-abs(elapsed) / _OBSTRUCTION_TIME)
    return _USUALLY_OBSTRUCTED + (before - _USUALLY_OBSTRUCTED) * kept


def obstruction_chance(prior: float, innovation: float, variance: float, std: float) -> float:
    """By Bayes, with an exponential excess. `variance` is the innovation's, `std` the declared."""
    spread = math.sqrt(variance)
    sigmas = innovation / spread
    if sigmas > 8 or (sigmas < 1 and prior < 0.1) or sigmas < -8:  # beyond doubt
        return 1.0 if sigmas > 8 else 0.0
    excess = max(_mean_excess(std), 3 * spread)
    clear = (1 - prior) * math.exp(-sigmas * sigmas / 2) / (_ROOT_TAU * spread)
    # The excess starts a little above zero, or a range that fits could pass for obstructed.
    long = (
        prior
        * math.exp(-innovation / excess)
        * math.erfc(1.0 - sigmas / math.sqrt(2))
        / (2 * excess)
    )
    return long / (long + clear + 1e-300)


def range_cost(residual: float, std: float) -> tuple[float, float]:
    """The negative log-likelihood of a lasting residual: if it is clear, and if it need not be."""
    clear = min((residual / std) ** 2 / 2, UNEXPLAINED)
    if residual <= std:
        return clear, clear
    excess = _mean_excess(std)
    return clear, min(clear, math.log(excess / (_ROOT_TAU * std)) + residual / excess)


def contradiction(residual: float, std: float) -> float:
    """Of a rejected range: 1, unless an obstruction or a large lasting error explains it."""
    return min(residual / (3 * _mean_excess(std)) if residual > 0 else -residual / (6 * std), 1.0)


def _mean_excess(std: float) -> float:
    return max(_EXCESS, 6 * std)
