"""`simulator_node`: a robot among beacons and walls, in real time."""

import cmath
import math
from typing import Any

from icbf_ros.drivers.geometry import twist_of
from icbf_ros.nodes import messages
from icbf_ros.nodes.world import COMMAND_LIFE, WorldNode
from icbf_ros.plane import Twist
from icbf_ros.simulation.plant import advance, obstacles, start_state


class SimulatorNode(WorldNode):
    """A robot with a start velocity is held until it is told to move, so no node is late."""

    def __init__(self) -> None:
        super().__init__("simulator_node")
        self._start = start_state(self.settings, self.beacons, self.occupancy)
        self._walls = obstacles(self.beacons, self.occupancy)
        self._truth = self._start._replace(twist=Twist())
        # The time of the true state, once the robot has been let go.
        self._time = math.inf if self._start.twist.linear else self.now()
        self._twist = -math.inf, Twist()
        if self.settings.robot.model != "double_integrator":
            kind = messages.command_type(self.settings.enable_stamped_cmd_vel)
            self.listen(kind, "cmd_vel", self._on_twist)
        self.create_timer(self.settings.node_period, self._tick)

    def on_accel(self, message: Any) -> None:
        self._before_command(
            abs(twist_of(message.accel).linear) > 0.2 * min(self.settings.robot.max_accel, 1.0)
        )
        super().on_accel(message)

    def _on_twist(self, message: Any) -> None:
        twist = twist_of(getattr(message, "twist", message))
        if cmath.isfinite(sum(twist)):
            self._before_command(twist != Twist())
            self._twist = self.now(), twist

    def _before_command(self, moves: bool) -> None:
        """The previous command has held until now."""
        now = self.now()
        self._advance(now)
        if moves and self._time == math.inf:
            self._truth, self._time = self._start, now

    def _advance(self, now: float) -> None:
        if self._time < math.inf:
            sent, twist = self._twist
            twist = twist if now - sent <= COMMAND_LIFE else Twist()
            accel, elapsed = (
                self.accel(now, self._truth.twist.linear),
                min(max(now - self._time, 0.0), 0.15),
            )
            self._truth, self._time = (
                advance(self._truth, twist, accel, elapsed, self.settings, self._walls),
                now,
            )

    def _tick(self) -> None:
        if self.active:
            now = self.now()
            self._advance(now)
            self.report(now, self._truth)
