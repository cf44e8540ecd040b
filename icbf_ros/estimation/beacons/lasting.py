"""The error model of a reading: only its jitter averages out, so a track estimates the rest.

    range = distance + common bias + deviation * (a * fixed + b * local + c * jitter)

The bias is common to all ranges, as an antenna delay gives. The fixed error is the beacon's own, as
a tape measure gives. The local error is that of the path between them: it changes as the robot
moves, and slowly with time. A bearing has the same terms but the first.
"""

import math

from icbf_ros.settings import Settings

COMMON_STD = 0.15  # m, before anything is known
COMMON_DRIFT = 1e-5  # m^2/s
LOCAL_TIME, LOCAL_DISTANCE = 10.0, 2.0  # s and m over which a local error lasts
FIXED_TIME = 300.0  # s
LOCAL, FIXED = math.sqrt(0.75), math.sqrt(0.25)  # their parts of a lasting error of unit variance
_UNSEEN = 0.45  # of range_std
TIMING = 0.03  # s by which a latency is never quite known
_JITTER, _LASTING = (0.4, 1.0), (0.18, 1.0)  # the least and most shares of the declared variance
_LASTING_BEARING = 0.05, 1.0
_LEARNING_TIME = 30.0  # s, for one beacon to change the lasting share by a factor of e
_MEDIAN = 0.455  # of a squared standard normal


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
    return _UNSEEN * min(sensor.range_std, threshold) * sensor.has_range
