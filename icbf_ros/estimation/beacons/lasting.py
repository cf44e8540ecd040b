"""The error model of a reading: only its jitter averages out, so a track estimates the rest.

    range = distance + common bias + deviation * (a * fixed + b * local + c * jitter)

The bias is common to all ranges, as an antenna delay gives. The fixed error is the beacon's own, as
a tape measure gives. The local error is that of the path between them: it changes as the robot
moves, and slowly with time. A bearing has the same terms but the first.
"""

import math
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.departures import Departure
from icbf_ros.estimation.kalman import Kalman, Persistence
from icbf_ros.settings import Settings

COMMON_STD = 0.15  # m, before anything is known
COMMON = Persistence(drift=1e-5)
# In s, beyond `sensor.latency`. Smoothing acts as a latency that varies as the speed does.
LATENCY = Departure(usual=0.3, most=0.5, metres=3000.0, restless=0.4)
LOCAL_TIME, LOCAL_DISTANCE = 10.0, 2.0  # s and m over which a local error lasts
_LOCAL, _FIXED = Persistence(LOCAL_TIME, LOCAL_DISTANCE), Persistence(time=300.0)
LOCAL, FIXED = math.sqrt(0.75), math.sqrt(0.25)  # their parts of a lasting error of unit variance
_UNSEEN = 0.45  # of range_std
TIMING = 0.03  # s by which a latency is never quite known
_JITTER, _LASTING = (0.4, 1.0), (0.18, 1.0)  # the least and most shares of the declared variance
_LASTING_BEARING = 0.05, 1.0
_LEARNING_TIME = 30.0  # s, for one beacon to change the lasting share by a factor of e
_MEDIAN = 0.455  # of a squared standard normal


class LastingError(NamedTuple):
    """The indices in the state of one value's local and fixed errors."""

    local: int
    fixed: int

    @classmethod
    def added_to(cls, state: Kalman) -> "LastingError":
        return cls(state.add_error(_LOCAL), state.add_error(_FIXED))

    def mean(self, state: Kalman) -> float:
        """In its own deviations."""
        return float(LOCAL * state.mean.item(self.local) + FIXED * state.mean.item(self.fixed))

    def variance(self, state: Kalman) -> float:
        (local, fixed), item = self, state.covariance.item
        mixed = 2 * LOCAL * FIXED * item(local, fixed)
        return float(LOCAL**2 * item(local, local) + mixed + FIXED**2 * item(fixed, fixed))

    def loosen(self, state: Kalman) -> None:
        """Let the local error take up a sudden change."""
        variance = state.covariance.item(self.local, self.local)
        state.covariance[self.local, self.local] = max(variance, min(variance + 0.2, 1.0))

    def forget(self, state: Kalman) -> None:
        state.replace(self.local, np.zeros(2), np.eye(2))


class Shares:
    """How much of the declared variance is jitter and how much lasts, learnt from the readings.

    Each moves towards the value at which half of its squares are above the median expected.
    """

    def __init__(self, *, ranges: bool = True) -> None:
        # A range starts lower, for the common bias and `unseen_shift` cover a part of its error.
        self.jitter, self.lasting = 0.5, 0.3 if ranges else 0.5
        self._bounds = _LASTING if ranges else _LASTING_BEARING

    def learn_jitter(self, square: float) -> None:
        """From the squared sigmas of an innovation."""
        self.jitter = _stepped(self.jitter, 1.02, square > _MEDIAN, _JITTER)

    def learn_lasting(self, mean: float, variance: float, elapsed: float) -> None:
        """From a unit error's estimate, whose square should be what it has lost in variance."""
        step = math.exp(min(abs(elapsed), 3.0) / _LEARNING_TIME)
        self.lasting = _stepped(
            self.lasting, step, mean**2 > _MEDIAN * (1 - variance), self._bounds
        )


def _stepped(share: float, step: float, up: bool, bounds: tuple[float, float]) -> float:
    return min(share * step, bounds[1]) if up else max(share / step, bounds[0])


def unseen_shift(settings: Settings) -> float:
    """The deviation of the range errors that look exactly like a move, and so leave no residual.

    An antenna's centre shifts with the direction, for one.
    """
    sensor, threshold = settings.sensor, settings.barrier.threshold_std
    return _UNSEEN * min(sensor.range_std, threshold) if sensor.has_range else 0.0
