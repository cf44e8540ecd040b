"""Running one node, from its constructor to its last words."""

import os
import sys
from collections.abc import Sequence
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.service import Service
from rclpy.signals import SignalHandlerOptions

from icbf_ros.errors import IcbfError
from icbf_ros.nodes.base import SiteNode
from icbf_ros.nodes.discovery import super_client
from icbf_ros.nodes.transport import udp_only, uses_shared_memory


class _Executor(SingleThreadedExecutor):
    """Waits on services only once in each beat.

    rclpy rebuilds its wait set in Python for every message, and a lifecycle node's dozen services
    would be most of that work.
    """

    serving = served = False

    def can_execute(self, entity: Any) -> bool:
        if isinstance(entity, Service):
            self.served = self.serving
            return self.serving and bool(super().can_execute(entity))
        return bool(super().can_execute(entity))


def spin(make: Any, signals: Sequence[int]) -> int:
    """Run a node of that class until there is something in `signals`, and return the exit code."""
    os.environ.update(udp_only(os.environ))
    if make.needs_whole_graph:
        os.environ.update(super_client(os.environ))
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy's own types for bad arguments are private
        print(f"error: bad ROS arguments: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    try:
        node = make()
    except IcbfError as error:
        print(f"error: {error}", file=sys.stderr)
        rclpy.shutdown()
        return 2
    executor = _Executor()
    executor.add_node(node)
    try:
        _start(node)
        while not signals:
            beats, executor.served = node.beats, False
            executor.spin_once()
            node.beat_while_awake()
            executor.serving = node.beats != beats or (executor.serving and not executor.served)
    finally:
        node.finish()
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown()
    return 0


def _start(node: SiteNode) -> None:
    if uses_shared_memory():
        node.warn_once(
            "your DDS settings leave shared memory on, so a frozen or killed listener can hold "
            "this node up for seconds; see docs/robot.md"
        )
    if node.settings.autostart:
        node.trigger_configure()
        node.trigger_activate()
        count = len(node.beacons.ids)
        sensors = ["a lidar"] * node.settings.has_lidar + [f"{count} beacons"] * bool(count)
        node.get_logger().info(f"active, with {' and '.join(sensors)}")
