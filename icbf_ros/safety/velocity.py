"""The robot's velocity now, and how far it has come since a recent time."""

import cmath
import math
from collections import deque

from icbf_ros.estimation.estimate import KNOWN_YAW, Estimate
from icbf_ros.estimation.motion import slip_variance
from icbf_ros.estimation.odometry import OdometryTrack, Travel
from icbf_ros.plane import Twist
from icbf_ros.settings import Odometry
from icbf_ros.states import State

_REMEMBERED = 2.0  # s
_ODOMETRY_SMOOTHING, _ESTIMATE_SMOOTHING = 0.4, 0.8  # s
_VAGUE = 0.6  # m/s
_ABSURD = 100.0  # m/s


class CommandedMotion:
    """For a robot that is sent velocities, the last one sent."""

    def __init__(self) -> None:
        self.twist = Twist()
        self.std = 0.0
        self._track = OdometryTrack(_REMEMBERED)

    def advance(self, now: float) -> None:
        self._track.add(now, self.twist)

    def command(self, now: float, twist: Twist, accel: complex) -> None:
        self.twist = twist

    def observe(self, estimate: Estimate) -> None:
        """Nothing to correct: the base follows its command."""

    def observe_odometry(self, stamp: float, twist: Twist, noise: Odometry) -> None:
        """Likewise."""

    def resume(self, velocity: complex) -> None:
        """Go on from that velocity, after a time in which the base got no command of ours."""
        self.twist = Twist(velocity)

    def restart(self) -> None:
        """Forget all times, for the clock has jumped back."""
        self._track = OdometryTrack(_REMEMBERED)

    def since(self, time: float, now: float) -> Travel:
        travel = self._track.between(time, now)
        return travel or Travel(self.twist.linear * (now - time), 0.0, 0.0, 0.0, self.twist)


class ObservedMotion(CommandedMotion):
    """For a double integrator: the accelerations sent, corrected by late and noisy measurements.

    It goes on without measurements, so the robot can still be stopped when the estimator is gone.
    """

    def __init__(self) -> None:
        super().__init__()
        # Time, the integral of all accelerations sent up to then, and the one sent then.
        self._sent: deque[tuple[float, complex, complex]] = deque()
        self._offset = 0j  # the velocity, less that integral
        self._measured = self._by_odometry = -math.inf

    def advance(self, now: float) -> None:
        self.twist = Twist(self._offset + self._integral(now))
        super().advance(now)

    def command(self, now: float, twist: Twist, accel: complex) -> None:
        self._sent.append((now, self._integral(now), accel))
        while self._sent[0][0] < now - _REMEMBERED:
            self._sent.popleft()

    def observe(self, estimate: Estimate) -> None:
        if estimate.state is State.TRACKING and estimate.yaw_std <= KNOWN_YAW:
            velocity = estimate.velocity * cmath.rect(1, -estimate.yaw)
            self._measure(estimate.time, velocity, estimate.velocity_std, by_odometry=False)

    def observe_odometry(self, stamp: float, twist: Twist, noise: Odometry) -> None:
        if abs(twist.linear.real) + abs(twist.linear.imag) < _ABSURD:
            std = math.sqrt(slip_variance(noise, abs(twist.linear)))
            self._measure(stamp, twist.linear, std, by_odometry=True)

    def _measure(self, stamp: float, velocity: complex, std: float, *, by_odometry: bool) -> None:
        if not cmath.isfinite(velocity):
            return
        if by_odometry:
            share = 1 - math.exp(min(self._by_odometry - stamp, 0.0) / _ODOMETRY_SMOOTHING)
            self._by_odometry = stamp
        elif stamp - self._by_odometry > _ODOMETRY_SMOOTHING:
            # From positions alone the velocity can be vague, and must not then be chased.
            elapsed = min(max(stamp - self._measured, 0.0), _ODOMETRY_SMOOTHING)
            share = (1 - math.exp(-elapsed / _ESTIMATE_SMOOTHING)) / (1 + (std / _VAGUE) ** 4)
        else:
            return
        self._offset += share * (velocity - self._integral(stamp) - self._offset)
        # Smoothing leaves about half of the error.
        self.std, self._measured = std / 2, stamp

    def resume(self, velocity: complex) -> None:
        """Nothing to correct: it has been measured all along."""

    def restart(self) -> None:
        super().restart()
        self._sent.clear()
        self._offset, self._measured, self._by_odometry = self.twist.linear, -math.inf, -math.inf

    def _integral(self, time: float) -> complex:
        for start, total, accel in reversed(self._sent):
            if start <= time:
                return total + accel * (time - start)
        return self._sent[0][1] if self._sent else 0j
