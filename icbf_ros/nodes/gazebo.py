"""`gazebo_node`: Gazebo's true pose to sensor topics, and `cmd_accel` to its joint forces."""

import cmath
import time
from typing import Any

from nav_msgs.msg import Odometry
from std_msgs.msg import Float64

from icbf_ros.drivers.geometry import pose_of, stamp_of, twist_of
from icbf_ros.errors import IcbfError
from icbf_ros.nodes.world import WorldNode
from icbf_ros.simulation.gazebo import CARRIAGE_MASS, MASS, world_origin
from icbf_ros.simulation.plant import TrueState, start_state

_SETTLED = 0.3  # s; Gazebo's first twists, for a model spawned off the origin, are a jump


class GazeboNode(WorldNode):
    def __init__(self) -> None:
        super().__init__("gazebo_node")
        if self.settings.robot.model != "double_integrator":
            raise IcbfError("the robot in Gazebo needs robot.model double_integrator")
        self._origin = world_origin(start_state(self.settings, self.beacons, self.occupancy))
        self._velocity = 0j
        self._forces = [self.speak(Float64, f"gazebo/force_{axis}") for axis in "xy"]
        self.listen(Odometry, "gazebo/odometry", self._on_truth)

    def on_accel(self, message: Any) -> None:
        super().on_accel(message)
        self._push(self.accel(self.now(), self._velocity))

    def finish(self) -> None:
        self._push(0j)
        time.sleep(0.05)

    def _on_truth(self, message: Any) -> None:
        stamp, (position, yaw) = stamp_of(message), pose_of(message.pose.pose)
        twist = twist_of(message.twist.twist)
        if stamp > _SETTLED and cmath.isfinite(position + yaw + sum(twist)):
            self._velocity = twist.linear
            # Gazebo keeps the last force for ever, so one goes out even when no command comes.
            self._push(self.accel(self.now(), twist.linear))
            if self.active:
                self.report(stamp, TrueState(position + self._origin, yaw, twist))

    def _push(self, accel: complex) -> None:
        """The joints lie along the robot's own axes, and x also moves the carriage."""
        self._forces[0].publish(Float64(data=accel.real * (MASS + CARRIAGE_MASS)))
        self._forces[1].publish(Float64(data=accel.imag * MASS))
