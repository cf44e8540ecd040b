"""The way back: without a fix, the robot may return along the path that it came by."""

import cmath
import math
from collections import deque
from collections.abc import Callable, Sequence

from icbf_ros.estimation.estimate import KNOWN_YAW, Estimate
from icbf_ros.plane import Twist, dot, unit
from icbf_ros.settings import Settings

_SPACING = 0.1  # m between the points kept
_JUMP = 1.0  # m; an estimate that moves further at once was relocalized
_CORRIDOR = 0.75  # m to either side of the path
_AHEAD = 6  # points from the nearest to the one aimed at
_LEADS_BACK = 0.35  # the least cosine between the command and the way back
_VAGUEST = 0.5  # m, or twice the threshold if that is more
_STEERING = 2.0  # 1/s
_LEVEL = 0.05  # a depth that differs by less is the same

# How far inside the set a place is, by the sources that count now: in metres, or as a margin.
Depth = Callable[[complex], float]


class Retreat:
    def __init__(self, settings: Settings) -> None:
        barrier = settings.barrier
        self._allowed, self._speed = barrier.retreat_distance, barrier.recover_speed
        self._steered = settings.robot.model == "diff_drive"
        self._vaguest = max(_VAGUEST, 2 * barrier.threshold_std)
        self.path: deque[complex] = deque(maxlen=math.ceil(self._allowed / _SPACING) + 1)
        self._position = complex(math.nan)
        self._gone = 0.0  # m since it last drove freely
        self._under_way = False

    def resume(self) -> None:
        """The robot drives freely again."""
        self._gone, self._under_way = 0.0, False

    def follow(self, estimate: Estimate) -> None:
        if not self._allowed:
            return
        position, path = estimate.position, self.path
        if not abs(position - self._position) < _JUMP:
            path.clear()
            self._position = position
        if abs(position - self._position) >= _SPACING or not path:
            self._gone += abs(position - self._position) * self._under_way
            self._position = position
            if not self._under_way and estimate.state.sure:
                path.append(position)

    def hindrance(self, estimate: Estimate) -> str:
        """Why it may not go back at all, as the end of a sentence; empty if it may."""
        if not self._allowed:
            return "; barrier.retreat_distance would let it go back" if estimate.reckoning else ""
        vague = estimate.covariance.largest > self._vaguest**2 or not estimate.yaw_std <= KNOWN_YAW
        if vague or not estimate.reckoning:
            return "; its dead reckoning is too poor to go back by"
        if self._gone >= self._allowed or len(self.path) < 2:
            return "; there is no more path to go back along"
        return ""

    def lead(self, estimate: Estimate, target: Twist, depth: Depth) -> Twist | None:
        """A slow command along the path, if `target` leads that way and it leads no further out."""
        heading, path = cmath.rect(1, estimate.yaw), list(self.path)
        wanted, away = unit(target.linear) * heading, [abs(p - estimate.position) for p in path]
        # Where the path passes by more than once, the oldest pass is the shortest way back.
        for index in range(1, len(path)):
            nearest = away[index] <= min(away[index - 1 : index + 2]) and away[index] < _CORRIDOR
            way = unit(path[max(index - _AHEAD, 0)] - estimate.position)
            asked_for = nearest and dot(way, wanted) > _LEADS_BACK
            if asked_for and not _leads_out(estimate.position, path[:index][::-1], depth):
                self._under_way = True
                while len(self.path) > index + 2:
                    self.path.pop()
                return self._along(way / heading, target)
        return None

    def _along(self, way: complex, target: Twist) -> Twist:
        speed = min(abs(target.linear), self._speed)
        if not self._steered:
            return Twist(way * speed, target.angular)
        forward = math.copysign(1.0, target.linear.real)
        angle = cmath.phase(way * forward)
        return Twist(
            complex(forward * speed * math.cos(angle)), _STEERING * angle * speed / self._speed
        )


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
