"""What the built-in simulator and the Gazebo adapter share: a true state in, sensor topics out."""

import cmath
import math
from typing import Any

from geometry_msgs.msg import AccelStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan, PointCloud2

from icbf_ros.drivers.geometry import twist_of
from icbf_ros.drivers.scans import laser_frame
from icbf_ros.estimation.estimator import OPERATOR_STDS
from icbf_ros.events import Wheels
from icbf_ros.nodes import messages
from icbf_ros.nodes.base import SiteNode
from icbf_ros.nodes.maps import map_on_file
from icbf_ros.nodes.transforms import Broadcaster, fix_frame
from icbf_ros.plane import Symmetric, Twist, clip
from icbf_ros.safety.robot import HARDEST
from icbf_ros.sensing.lidar.scan import Scan
from icbf_ros.simulation.plant import TrueState
from icbf_ros.simulation.sensors import Sensors

COMMAND_LIFE = 0.25  # s; after that the simulated base brakes by itself
_TELLINGS = 3  # the first may be lost while the two ends are still being matched


class WorldNode(SiteNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.occupancy = map_on_file(self.settings)
        self._sensors = Sensors(self.beacons, self.settings, self.occupancy)
        self._lasers_out = {}
        for name, lidar in self._sensors.lidars.items():
            self._lasers_out[name] = self.speak(LaserScan, self.settings.all_lidars[name].topic)
            fix_frame(self, laser_frame(self.settings, name), lidar.mount)
        self._truth_out = self.speak(Odometry, "ground_truth")
        self._scan_out = self.speak(PointCloud2, "beacons/scan")
        self._start_out = self.speak(PoseWithCovarianceStamped, "initialpose")
        if self.settings.sim.odometry:
            self._odometry_out, self._tf = self.speak(Odometry, "odom"), Broadcaster(self)
        self._reckoned = math.inf, 0j, 0.0  # odometry's time, position and yaw
        self._told = 0 if self.settings.sim.tell_start else _TELLINGS
        self._told_at = -math.inf
        self._accel = -math.inf, 0j
        if self.settings.robot.model == "double_integrator":
            self.listen(AccelStamped, "cmd_accel", self.on_accel)

    def on_accel(self, message: Any) -> None:
        accel = twist_of(message.accel).linear
        if cmath.isfinite(accel):
            self._accel = self.now(), accel

    def accel(self, now: float, velocity: complex) -> complex:
        """The acceleration commanded, or a brake if commands have stopped."""
        time, accel = self._accel
        if abs(now - time) <= COMMAND_LIFE:
            return accel
        return clip(-10 * velocity, min(self.settings.robot.max_accel, HARDEST))

    def report(self, now: float, truth: TrueState) -> None:
        head = messages.header(now, self.map_frame)
        if self._truth_out.get_subscription_count():
            self._truth_out.publish(messages.odometry(head, self.base_frame, *truth))
        if (
            self._told < _TELLINGS
            and now - self._told_at > 0.1
            and self._start_out.get_subscription_count()
        ):
            self._told, self._told_at = self._told + 1, now
            spread = Symmetric(OPERATOR_STDS[0] ** 2, 0j)
            self._start_out.publish(
                messages.pose(head, truth.position, truth.yaw, spread, OPERATOR_STDS[1])
            )
        for _, stamp, content in self._sensors.sense(now, truth):
            if isinstance(content, Wheels):
                self._report_odometry(stamp, content.twist)
            elif isinstance(content, Scan):
                own = messages.header(stamp, laser_frame(self.settings, content.lidar))
                self._lasers_out[content.lidar].publish(messages.laser_scan(own, content))
            elif isinstance(content, list):
                self._scan_out.publish(
                    messages.scan(messages.header(stamp, self.base_frame), content)
                )

    def _report_odometry(self, stamp: float, twist: Twist) -> None:
        before, position, yaw = self._reckoned
        elapsed = max(stamp - before, 0.0)
        position += twist.linear * cmath.rect(elapsed, yaw + twist.angular * elapsed / 2)
        yaw += twist.angular * elapsed
        self._reckoned = stamp, position, yaw
        head = messages.header(stamp, self.odom_frame)
        self._odometry_out.publish(messages.odometry(head, self.base_frame, position, yaw, twist))
        self._tf.send(stamp, self.odom_frame, self.base_frame, position, yaw)
