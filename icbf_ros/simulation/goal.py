"""The nominal controller: drives to a goal and knows nothing of beacons."""

import cmath
import math

import numpy as np
from scipy.linalg import solve_continuous_are

from icbf_ros.plane import Twist, clip
from icbf_ros.settings import Settings

_ARRIVED = 0.05  # m; closer than this, a differential drive would only chase the noise
_PROBE_SPEED = 0.3  # m/s


def lqr_gains() -> tuple[float, float]:
    """Position and velocity gains of a double integrator with Q = R = I."""
    a, b = np.array([[0.0, 1.0], [0.0, 0.0]]), np.array([[0.0], [1.0]])
    position, velocity = (b.T @ solve_continuous_are(a, b, np.eye(2), np.eye(1)))[0]
    return float(position), float(velocity)


class GoalController:
    """The LQR's u = k1 (goal - p) - k2 v is sent as the velocity (k1 / k2) (goal - p).

    The filter tracks a double integrator's nominal velocity with the gain k2, which completes it.
    """

    def __init__(self, settings: Settings) -> None:
        self._robot, self._duration = settings.robot, settings.sim.duration
        points = settings.sim.waypoints or ()
        self._goals = [complex(x, y) for x, y in zip(points[::2], points[1::2], strict=True)]
        self._accelerated = self._robot.model == "double_integrator"
        position_gain, velocity_gain = lqr_gains()
        self._gain = position_gain / velocity_gain if self._accelerated else 1.2
        self._last = (-math.inf, 0j)

    def set_goal(self, goal: complex) -> None:
        """Replace the waypoints."""
        self._goals = [goal]

    def goal(self, elapsed: float) -> complex | None:
        share = int(max(elapsed, 0.0) / self._duration * len(self._goals))
        return self._goals[min(share, len(self._goals) - 1)] if self._goals else None

    def command(self, elapsed: float, position: complex, yaw: float) -> Twist:
        """Within the robot's limits, so that a safe command needs no change."""
        linear, angular = self._wanted(self.goal(elapsed), position, yaw)
        time, last = self._last
        if not self._accelerated and math.isfinite(self._robot.max_accel):
            span = min(max(elapsed - time, 0.0), 0.1) if math.isfinite(time) else 0.0
            linear = last + clip(linear - last, 0.85 * self._robot.max_accel * span)
        self._last = elapsed, linear
        return Twist(linear, angular)

    def _wanted(self, goal: complex | None, position: complex, yaw: float) -> Twist:
        robot = self._robot
        if goal is None or not cmath.isfinite(position):
            return Twist()
        if math.isnan(yaw):  # ranges show the yaw once the robot has moved
            return Twist(complex(min(_PROBE_SPEED, robot.max_speed)))
        error = (goal - position) * cmath.rect(1, -yaw)
        top = robot.max_speed * (0.9 if self._accelerated else 1.0)
        stoppable = math.sqrt(robot.max_accel * (abs(error) + 1e-9))
        velocity = clip(self._gain * error, min(top * (1 - 1e-12), stoppable))
        if robot.model != "diff_drive":
            return Twist(velocity)
        if abs(error) < _ARRIVED:
            return Twist()
        turn = 2 * cmath.phase(error) * min(abs(error) / (4 * _ARRIVED), 1.0)
        turn = max(-robot.max_yaw_rate, min(turn, robot.max_yaw_rate))
        return Twist(complex(max(velocity.real, 0.0)), turn)
