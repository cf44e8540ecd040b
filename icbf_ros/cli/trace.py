"""What a replay keeps of its rows for the summary and the picture, in a fixed amount of memory."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from icbf_ros.states import State

_DRAWN = 4000  # points, at most


class Point(NamedTuple):
    time: float
    position: complex
    lambda_min: float
    variance: float  # in the worst direction
    truth: complex  # NaN outside the truth's time
    error: float
    state: str
    held: bool


class Trace:
    """Takes rows under `header` in order of time. `truth` has rows of t, line, x and y."""

    def __init__(self, header: str, truth: Iterable[Sequence[float]]) -> None:
        self._names = header.split(",")
        self._truth = ((time, complex(x, y)) for time, _, x, y, *_ in truth)
        self._before = self._after = next(self._truth, (math.inf, 0j))
        self._stride = 1
        self.points: list[Point] = []  # the worst of every `_stride` rows
        self.rows = self.compared = 0
        self.heard = False  # whether any row rests on a beacon
        self._squares = self.worst = 0.0

    @property
    def rms(self) -> float:
        return math.sqrt(self._squares / self.compared)

    def add(self, row: Sequence[Any], counted: float = math.nan) -> None:
        """`counted` is the filter's lambda_min. It includes the markers that a turn would show."""
        cell = dict(zip(self._names, row, strict=True))
        position, truth = complex(cell["x"], cell["y"]), self._true_at(cell["t"])
        xx, xy, yy = cell["cov_xx"], cell["cov_xy"], cell["cov_yy"]
        variance = (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)
        error = math.hypot(position.real - truth.real, position.imag - truth.imag)
        if not math.isnan(error):
            self.compared += 1
            self._squares += error * error
            self.worst = max(self.worst, error)
        self.heard = self.heard or cell["beacons"] > 0
        time, state, held = cell["t"], cell["state"], bool(cell["held"])
        lambda_min = cell["lambda_min"] if math.isnan(counted) else counted
        self._keep(Point(time, position, lambda_min, variance, truth, error, state, held))
        self.rows += 1

    def _true_at(self, time: float) -> complex:
        while self._after[0] < time and (following := next(self._truth, None)):
            self._before, self._after = self._after, following
        (start, first), (end, second) = self._before, self._after
        if not start <= time <= end:
            return complex(math.nan, math.nan)
        return first + (second - first) * ((time - start) / (end - start)) if end > start else first

    def _keep(self, point: Point) -> None:
        if self.rows % self._stride:
            self.points[-1] = _worse(self.points[-1], point)
            return
        if len(self.points) == _DRAWN:
            self.points = list(map(_worse, self.points[::2], self.points[1::2]))
            self._stride *= 2
        self.points.append(point)


def _worse(a: Point, b: Point) -> Point:
    """It is marked as held, or as not tracking, if either was."""
    first = a.variance >= b.variance if math.isnan(a.error + b.error) else a.error >= b.error
    worse, other = (a, b) if first else (b, a)
    state = other.state if worse.state == State.TRACKING else worse.state
    return worse._replace(state=state, held=a.held or b.held)
