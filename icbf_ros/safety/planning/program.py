"""The quadratic program over a robot's move: min |u - u_wanted|^2, under linear conditions."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from icbf_ros.barriers.qp import Projection
from icbf_ros.plane import clip
from icbf_ros.safety.robot import Move, RobotModel

_SIDES = [cmath.rect(1, math.pi * side / 6) for side in range(6)]  # of a 12-gon, in pairs
_APOTHEM = math.cos(math.pi / 12)
_TURN_UNIT = 0.5  # rad/s of change that costs as much as the whole acceleration limit


class Condition(NamedTuple):
    """accel . move.accel + yaw_rate * move.yaw_rate >= bound."""

    accel: complex
    yaw_rate: float
    bound: float

    def at(self, move: Move) -> float:
        return (self.accel.conjugate() * move.accel).real + self.yaw_rate * move.yaw_rate


class MoveProgram:
    """The acceleration limit, a disc, enters as the 12-gon inside it."""

    def __init__(self, robot: RobotModel) -> None:
        self._robot = robot
        self._unit = robot.max_accel if math.isfinite(robot.max_accel) else 1.0
        fixed = [(side.real, side.imag, 0.0) for side in _SIDES]
        self._projection = Projection([*fixed, (0.0, 0.0, 1.0)], spare=5)

    def nearest(
        self, wanted: Move, conditions: Sequence[Condition], velocity: complex, span: float
    ) -> Move | None:
        """The move nearest to `wanted` that meets the conditions and the limits, if any."""
        robot, unit = self._robot, self._unit
        reach = robot.max_accel / unit * _APOTHEM
        lower, upper = [-reach] * 6, [reach] * 6
        turns = min(wanted.yaw_rate, 0.0), max(wanted.yaw_rate, 0.0)
        if robot.steered:  # no sideways motion, and no reversing that was not asked for
            options = wanted.accel.real / unit, robot.brake(velocity, span).real / unit
            lower, upper = [-math.inf] * 6, [math.inf] * 6
            lower[0], upper[0], lower[3], upper[3] = min(options), max(options), 0.0, 0.0
            turns = -robot.limits.max_yaw_rate, robot.limits.max_yaw_rate
        # Left in, a sideways term makes a row nearly parallel to ay = 0, and the solver stalls.
        sideways = 0.0 if robot.steered else unit
        answer = self._projection.solve(
            (wanted.accel.real / unit, wanted.accel.imag / unit, wanted.yaw_rate / _TURN_UNIT),
            [
                ((a.real * unit, a.imag * sideways, turn * _TURN_UNIT), bound)
                for a, turn, bound in conditions
            ],
            [*lower, turns[0] / _TURN_UNIT],
            [*upper, turns[1] / _TURN_UNIT],
        )
        if answer is None:
            return None
        x, y = (max(lower[0], min(answer[0], upper[0])), 0.0) if robot.steered else answer[:2]
        return Move(
            clip(complex(x, y) * unit, robot.max_accel),
            max(turns[0], min(answer[2] * _TURN_UNIT, turns[1])),
        )
