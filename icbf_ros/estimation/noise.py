"""Learning that odometry is noisier than declared, by covariance matching.

Over a stretch of driving, the sum of a Kalman filter's corrections has the variance that they took
from the state. If it is larger, stretch after stretch, the filter believes its odometry too much.
"""

import math

_STRETCH = 1.5  # m and rad together
_GAIN = 0.15  # on the level's logarithm, in each stretch
_SURPRISE = 6.0  # squared sigmas; beyond that it is a mishap, and no measure of the noise
_NOISIEST = 64.0


class NoiseLevel:
    """The factor on one of odometry's declared variances. It is never under one."""

    def __init__(self, level: float = 1.0) -> None:
        self.level = level
        self._corrected = 0j
        self._removed = self._added = self._driven = 0.0

    def note(self, correction: complex, removed: float, declared: float, driven: float) -> None:
        """One step's `declared` variance, after readings that corrected and `removed` so much."""
        self._corrected += correction
        self._removed += removed
        self._added += self.level * declared
        self._driven += driven
        if self._driven < _STRETCH:
            return
        if self._removed > 0 < self._added:
            square = min(abs(self._corrected) ** 2 / self._removed, _SURPRISE)
            # It tells most where the readings take away just what this noise has added.
            share = min(self._added / self._removed, self._removed / self._added)
            self.level = min(max(self.level * math.exp(_GAIN * share * (square - 1)), 1), _NOISIEST)
        self._corrected = 0j
        self._removed = self._added = self._driven = 0.0
