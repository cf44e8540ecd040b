"""The listener of `icbf demo`, which collects a run from the topics."""

import math
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import PointCloud2

from icbf_ros.drivers.geometry import pose_of, stamp_of
from icbf_ros.nodes import information
from icbf_ros.site.recording import estimate_row
from icbf_ros.states import Action, State


class Recorder:
    """The run, and its time, start when the filter first has all its inputs."""

    def __init__(self, namespace: str) -> None:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self._node = rclpy.create_node("recorder", namespace=namespace)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._start = math.inf
        self._heard: set[str] = set()
        self.status = "no status from the filter"
        self.states: list[str] = []
        self.truth: list[tuple[float, float, float, float]] = []
        self.estimates: list[tuple[Any, ...]] = []
        self._node.create_subscription(Odometry, "ground_truth", self._on_truth, 100)
        self._node.create_subscription(PointCloud2, "icbf/information", self._on_information, 100)
        self._node.create_subscription(DiagnosticStatus, "icbf/status", self._on_status, 100)

    @property
    def elapsed(self) -> float:
        """Minus infinity before the start."""
        return float(self._node.get_clock().now().nanoseconds * 1e-9 - self._start)

    @property
    def hears_all(self) -> bool:
        return len(self._heard) == 3

    def spin(self) -> None:
        self._executor.spin_once(timeout_sec=0.1)

    def close(self) -> None:
        self._executor.shutdown()
        self._node.destroy_node()
        rclpy.shutdown()

    def _on_status(self, message: Any) -> None:
        self._heard.add("status")
        self.status, state = message.message, message.message.partition(":")[0]
        if state != Action.STOP and self._start == math.inf:
            self._start = self._node.get_clock().now().nanoseconds * 1e-9
        if self._start < math.inf:
            self.states.append(state)

    def _on_truth(self, message: Any) -> None:
        self._heard.add("truth")
        time, (position, yaw) = stamp_of(message) - self._start, pose_of(message.pose.pose)
        if time >= 0:
            self.truth.append((round(time, 6), position.real, position.imag, yaw))

    def _on_information(self, message: Any) -> None:
        self._heard.add("information")
        estimate, full = information.decode(message)
        if estimate.time >= self._start and estimate.state != State.WAITING:
            self.estimates.append(
                estimate_row(estimate._replace(time=estimate.time - self._start), full)
            )
