"""The three robots: what each may be told, and the QP over its command.

All are planned alike, as a body-frame acceleration and a yaw rate. A double integrator is sent the
acceleration and does not turn. The others are sent the velocity that it leads to.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from icbf_ros.barriers.qp import Projection
from icbf_ros.plane import Twist, clip
from icbf_ros.settings import Robot

# The velocity gain of the paper's LQR (Q = R = I), so that tracking simulation.goal is that LQR.
TRACKING_GAIN = math.sqrt(3)
HARDEST = 100.0  # m/s^2; a robot with no limit is still never asked for more by a barrier
ACCEL_CAP = 10.0  # m/s^2; the braking lift plans with a finite acceleration, limit or none
_SETTLE = 0.1  # s; the time constant of a double integrator's last bit of braking
_SIDES = [cmath.rect(1, math.pi * side / 6) for side in range(6)]  # of a 12-gon, in pairs
_TURN_UNIT = 0.5  # rad/s of change that costs as much as the whole acceleration limit
_APOTHEM = math.cos(math.pi / 12)


class Move(NamedTuple):
    accel: complex
    yaw_rate: float


class Condition(NamedTuple):
    """accel . move.accel + yaw_rate * move.yaw_rate >= bound."""

    accel: complex
    yaw_rate: float
    bound: float

    def at(self, move: Move) -> float:
        return (self.accel.conjugate() * move.accel).real + self.yaw_rate * move.yaw_rate


class RobotModel:
    def __init__(self, robot: Robot, period: float, accel_cap: float = math.inf) -> None:
        self.limits, self.period = robot, period
        self.max_accel = min(robot.max_accel, accel_cap)
        self.accelerated = robot.model == "double_integrator"
        self.steered = robot.model == "diff_drive"
        self._unit = self.max_accel if math.isfinite(self.max_accel) else 1.0
        fixed = [(side.real, side.imag, 0.0) for side in _SIDES]
        self._program = Projection([*fixed, (0.0, 0.0, 1.0)], spare=5)

    def allowed(self, nominal: Twist, speed: float) -> Twist:
        """The nominal command within what this robot can do, and no faster than `speed`."""
        linear = complex(nominal.linear.real) if self.steered else nominal.linear
        turn = 0.0 if self.accelerated else self.limits.max_yaw_rate
        return Twist(clip(linear, speed), max(-turn, min(nominal.angular, turn)))

    def toward(self, target: Twist, velocity: complex, span: float) -> Move:
        """The move that tracks `target` over a step of `span` seconds."""
        if not target.linear:
            return Move(self.brake(velocity, span), target.angular)
        gain = min(TRACKING_GAIN, 1 / span) if self.accelerated else 1 / span
        return Move(clip((target.linear - velocity) * gain, self.max_accel), target.angular)

    def brake(self, velocity: complex, span: float) -> complex:
        if self.accelerated:
            return clip(-velocity / max(span, _SETTLE), min(self.max_accel, HARDEST))
        return clip(-velocity / span, self.max_accel)

    def output(
        self, move: Move, velocity: complex, span: float, target: Twist
    ) -> tuple[Twist, complex]:
        """The velocity and acceleration to send, within the hard limits whatever was planned."""
        accel = clip(move.accel, self.max_accel)
        linear, top = velocity + accel * span, max(self.limits.max_speed, abs(velocity))
        if abs(linear) > top:
            linear = clip(linear, top)
            accel = (linear - velocity) / span
        for exact in (target.linear, 0j):  # rounding must not change a command that passes
            if abs(linear - exact) < 1e-12:
                linear = exact
        return self.allowed(Twist(linear, move.yaw_rate), self.limits.max_speed), accel

    def nearest(
        self, wanted: Move, conditions: Sequence[Condition], velocity: complex, span: float
    ) -> Move | None:
        """The move nearest to `wanted` that meets the conditions and the limits, if any."""
        unit, reach = self._unit, self.max_accel / self._unit
        lower, upper = [-reach * _APOTHEM] * 6, [reach * _APOTHEM] * 6
        turns = min(wanted.yaw_rate, 0.0), max(wanted.yaw_rate, 0.0)
        if self.steered:  # no sideways motion, and no reversing that was not asked for
            options = wanted.accel.real / unit, self.brake(velocity, span).real / unit
            lower, upper = [-math.inf] * 6, [math.inf] * 6
            lower[0], upper[0], lower[3], upper[3] = min(options), max(options), 0.0, 0.0
            turns = -self.limits.max_yaw_rate, self.limits.max_yaw_rate
        # Left in, a sideways term makes a row nearly parallel to ay = 0, and the solver stalls.
        sideways = 0.0 if self.steered else unit
        answer = self._program.solve(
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
        x, y = (max(lower[0], min(answer[0], upper[0])), 0.0) if self.steered else answer[:2]
        return Move(
            clip(complex(x, y) * unit, self.max_accel),
            max(turns[0], min(answer[2] * _TURN_UNIT, turns[1])),
        )
