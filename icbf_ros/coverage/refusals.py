"""For how long the mask has kept a planner from one goal."""

import math

_SAME_GOAL = 0.1  # m
_AWAY = 1.0  # m; a robot that gets so far is following some plan
_GIVEN_UP = 10.0  # s without a refusal; longer than Nav2 waits between tries


class Refusals:
    def __init__(self) -> None:
        self.since = math.inf  # the time of the first of this series
        self._last, self._goal, self._origin = -math.inf, 0j, 0j

    def note(self, now: float, robot: complex, goal: complex) -> float:
        """Returns for how long that goal has been refused to a robot that got nowhere."""
        same = abs(goal - self._goal) <= _SAME_GOAL and abs(robot - self._origin) <= _AWAY
        if not (same and 0 <= now - self._last <= _GIVEN_UP):
            self.since, self._goal, self._origin = now, goal, robot
        self._last = now
        return now - self.since

    def end(self) -> None:
        self._last = -math.inf
