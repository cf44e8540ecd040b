"""The path that the robot came by, which is a way back whatever the map says."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from icbf_ros.estimation.estimate import Estimate
from icbf_ros.floor.routes import NO_WAY, evenly
from icbf_ros.plane import Array, unit
from icbf_ros.settings import Barrier

_SPACING = 0.1  # m between the points kept
_KEPT = 5.0, 100.0  # m under a budget: while it has a fix, and at most
_JUMP = 1.0  # m; an estimate that moves further at once was relocalized
_BESIDE = 0.75  # m to either side of the path
_AHEAD = 6  # points from the nearest to the one aimed at
_LATE = 10  # points; a fix is missed only some time after it was lost
_LEVEL = 0.05  # a depth that differs by less is the same

# How far inside the set a place is, by the sources that count now: in metres, or as a margin.
Depth = Callable[[complex], float]


class PathHistory:
    def __init__(self, barrier: Barrier) -> None:
        usual, longest = _KEPT if barrier.max_error else (0.0, 0.0)
        self._usual = math.ceil(max(barrier.retreat_distance, usual) / _SPACING)
        self.path: deque[complex] = deque(maxlen=max(self._usual, round(longest / _SPACING)) + 1)
        self._measured: deque[tuple[float, ...]] = deque(maxlen=self.path.maxlen)  # see `scanned`
        self.gone = 0.0  # m that it has been led back since it last drove freely
        self._position = complex(math.nan)
        self._since_fix = math.inf  # points
        self._led = self._measuring = False

    def follow(self, estimate: Estimate, *, has_fix: bool) -> None:
        if not self._usual:
            return
        position, path = estimate.position, self.path
        self._measuring = any(estimate.motion_information)
        if not abs(position - self._position) < _JUMP:
            path.clear()
            self._measured.clear()
            self._position, self._since_fix = position, math.inf
        if abs(position - self._position) >= _SPACING or not path:
            self.gone += abs(position - self._position) * self._led
            self._position = position
            if not self._led and estimate.state.sure:
                path.append(position)
                self._measured.append(_scanned(estimate))
                self._since_fix += 1
        if has_fix:
            self._since_fix = 0
            while len(path) > self._usual + 1:
                path.popleft()
                self._measured.popleft()

    def to_last_fix(self, start: complex) -> Array:
        """The way from near the robot to where it last had a fix, if it remembers one."""
        if self._since_fix >= len(self.path):
            return NO_WAY
        count = min(int(self._since_fix) + _LATE, len(self.path))
        return joined(start, np.array([self.path[-1 - back] for back in range(count)]))

    def scanned(self, points: Array) -> tuple[Array, Array]:
        """What the scans gave when the robot came by each point, 3 x 3 over x, y and the yaw: their
        Hessian, and the estimate's `motion_information`.

        Zero where it has not been, and everywhere while the scans give nothing.
        """
        found = np.zeros((len(points), 18))
        if self._measuring and len(points) and self.path:
            away = abs(np.array(self.path) - points[:, None])
            for row, nearest in enumerate(away.argmin(axis=1).tolist()):
                if away[row, nearest] < _BESIDE:
                    found[row] = self._measured[nearest] or 0.0
        return found[:, :9].reshape(-1, 3, 3), found[:, 9:].reshape(-1, 3, 3)

    def directions(self, position: complex, depth: Depth) -> Iterator[tuple[int, complex]]:
        """For each pass of the path that leads no further out: its nearest point, and the way back.

        The oldest pass comes first, as it is the shortest way.
        """
        path = list(self.path)
        away = [abs(point - position) for point in path]
        for index in range(1, len(path)):
            nearest = away[index] <= min(away[index - 1 : index + 2]) and away[index] < _BESIDE
            if nearest and not _leads_out(position, path[:index][::-1], depth):
                yield index, unit(path[max(index - _AHEAD, 0)] - position)

    def go_back_from(self, index: int) -> None:
        """The robot is led back, so the path after that point is forgotten."""
        self._led = True
        while len(self.path) > index + 2:
            self.path.pop()
            self._measured.pop()
            self._since_fix = max(self._since_fix - 1, 0)

    def resume(self) -> None:
        """The robot drives freely again."""
        self.gone, self._led = 0.0, False


def _scanned(estimate: Estimate) -> tuple[float, ...]:
    if not estimate.motion_information:
        return ()
    xx, xy, yy = estimate.sector.hessian.entries if estimate.sector else (0.0, 0.0, 0.0)
    return xx, xy, 0.0, xy, yy, 0.0, 0.0, 0.0, 0.0, *estimate.motion_information


def joined(start: complex, way: Array) -> Array:
    """From `start` onto the last part of a way that passes by, and on. Its points lie close."""
    near = np.flatnonzero(abs(way - start) < _BESIDE)
    return np.append(start, way[near[-1] if len(near) else 0 :]) if len(way) else NO_WAY


def extended(way: Array, start: complex) -> Array:
    """A way, in close points, after its start has moved; empty if that has jumped."""
    if not len(way):
        return way
    if abs(way[1:] - way[:-1]).max(initial=0.0) > _JUMP / 2:
        way = np.array([way[0], *evenly(way, 2 * _SPACING, most=500)])
    away = abs(way - start)
    nearest = int(away.argmin())
    if away[nearest] > _JUMP:
        return NO_WAY
    return np.append(start, way[nearest:]) if away[nearest] > 2 * _SPACING else way[nearest:]


def _leads_out(position: complex, way: Sequence[complex], depth: Depth) -> bool:
    """Whether the way dips further out than the robot is, before it has led into the set.

    Sources may have failed since the robot came by, so a path that was safe need not be so now.
    """
    here = depth(position)
    for count, point in enumerate(way):
        there = depth(point)
        if there < here - _LEVEL:
            return True
        if count >= _AHEAD and there > max(here, 0.0):
            break
    return False
