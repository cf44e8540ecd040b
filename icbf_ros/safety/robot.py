"""The three robot models, and their hard limits.

All are planned alike, as a body-frame acceleration and a yaw rate. A double integrator is sent the
acceleration and does not turn. The others are sent the velocity that it leads to.
"""

import cmath
import math
from typing import NamedTuple

from icbf_ros.plane import Twist, clip
from icbf_ros.settings import Robot

# The velocity gain of the paper's LQR (Q = R = I), so that tracking simulation.goal is that LQR.
TRACKING_GAIN = math.sqrt(3)
HARDEST = 100.0  # m/s^2; a robot with no limit is still never asked for more by a barrier
ACCEL_CAP = 10.0  # m/s^2; the braking lift plans with a finite acceleration, limit or none
AT_REST = 0.02  # m/s; a double integrator's velocity is never measured as exactly zero
_SETTLE = 0.1  # s; the time constant of a double integrator's last bit of braking


class Move(NamedTuple):
    """What planning asks for, in the body frame. It may be anything."""

    accel: complex
    yaw_rate: float


class Motion(NamedTuple):
    """A move within the robot's limits: what the checks judge, and what is sent."""

    twist: Twist
    accel: complex


class RobotModel:
    def __init__(self, robot: Robot, period: float, accel_cap: float = math.inf) -> None:
        self.limits, self.period = robot, period
        self.max_accel = min(robot.max_accel, accel_cap)
        self.accelerated = robot.model == "double_integrator"
        self.steered = robot.model == "diff_drive"

    def allowed(self, nominal: Twist, speed: float) -> Twist:
        """The nominal command within what this robot can do, and no faster than `speed`."""
        linear = complex(nominal.linear.real) if self.steered else nominal.linear
        turn = 0.0 if self.accelerated else self.limits.max_yaw_rate
        return Twist(clip(linear, speed), max(-turn, min(nominal.angular, turn)))

    def toward(self, target: Twist, velocity: complex, span: float) -> Move:
        """The move that tracks `target` over a step of `span` seconds."""
        if not target.linear:
            return Move(self.brake(velocity, span), target.angular)
        accel = (target.linear - velocity) * self._gain(span)
        return Move(clip(accel, self.max_accel), target.angular)

    def setpoint(self, motion: Motion, velocity: complex, span: float) -> complex:
        """The velocity that a motion tracks: the inverse of `toward`."""
        return velocity + motion.accel / self._gain(span)

    def _gain(self, span: float) -> float:
        return min(TRACKING_GAIN, 1 / span) if self.accelerated else 1 / span

    def brake(self, velocity: complex, span: float) -> complex:
        """The hardest acceleration that does not reverse the robot."""
        if self.accelerated:
            return clip(-velocity / max(span, _SETTLE), min(self.max_accel, HARDEST))
        return clip(-velocity / span, self.max_accel)

    def limited(self, move: Move, velocity: complex, span: float, target: Twist) -> Motion:
        """The move within the limits. Raises ArithmeticError if it is not finite."""
        if not cmath.isfinite(move.accel + move.yaw_rate):
            raise ArithmeticError("the planned move is not finite")
        accel = clip(complex(move.accel.real) if self.steered else move.accel, self.max_accel)
        linear, top = velocity + accel * span, max(self.limits.max_speed, abs(velocity))
        if abs(linear) > top:
            linear = clip(linear, top)
            accel = (linear - velocity) / span
        if abs(linear - target.linear) < 1e-12:  # rounding must not change a command that passes
            linear = target.linear
        parked = self.accelerated and abs(velocity) < AT_REST and not target.linear
        if abs(linear) < 1e-12 or parked:
            linear = 0j
        return Motion(self.allowed(Twist(linear, move.yaw_rate), self.limits.max_speed), accel)
