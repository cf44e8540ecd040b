"""What every node shares: parameters, lifecycle, quality of service, logs and diagnostics."""

import math
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.service import Service
from rclpy.signals import SignalHandlerOptions

from icbf_ros.errors import IcbfError
from icbf_ros.nodes.messages import header
from icbf_ros.site.folder import read_beacons
from icbf_ros.site.parameters import build, describe, walk

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

_BEAT = 0.1  # s of real time
_WARNING_PERIOD = 10.0  # s


class SiteNode(LifecycleNode):
    """Everything is built in the constructor, where an error is reported and not swallowed."""

    changeable: tuple[str, ...] = ()

    def __init__(self, name: str) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        given = {key: p.value for key, p in self.get_parameters_by_prefix("").items()}
        self.settings = build(given)
        self.beacons = read_beacons(self.settings)
        for key, spec, value in walk(self.settings):
            if key in given:
                self.undeclare_parameter(key)
            descriptor = ParameterDescriptor(
                description=spec.description,
                additional_constraints=describe(spec),
                read_only=key not in self.changeable,
                dynamic_typing=True,  # or `5` would be refused for a double
            )
            value = (list(value) or None) if isinstance(value, tuple) else value
            self.declare_parameter(key, value, descriptor, ignore_override=True)
        frames = self.settings.frames
        self.map_frame = frames.map
        self.odom_frame, self.base_frame = frames.prefix + frames.odom, frames.prefix + frames.base
        self.active = False
        self._warned: dict[str, float] = {}
        self.beats = 0
        if type(self).diagnose is not SiteNode.diagnose:
            self._diagnostics_out = self.speak(DiagnosticArray, "/diagnostics")
        # Real time, so that signals and diagnostics are served while a simulator is paused.
        self.create_timer(_BEAT, self.beat, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def now(self) -> float:
        return float(self.get_clock().now().nanoseconds * 1e-9)

    def listen(
        self, kind: Any, topic: str, callback: Callable[[Any], None], depth: int = 1
    ) -> None:
        """Best effort, which hears reliable publishers too."""
        profile = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        # These profiles match every usual peer, and each event handler would slow every wait.
        events = SubscriptionEventCallbacks(use_default_callbacks=False)
        self.create_subscription(kind, topic, callback, profile, event_callbacks=events)

    def speak(self, kind: Any, topic: str, *, latched: bool = False) -> Any:
        """Reliable, which best-effort subscribers hear too."""
        profile = QoSProfile(depth=10)
        if latched:
            profile = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        events = PublisherEventCallbacks(use_default_callbacks=False)
        return self.create_publisher(kind, topic, profile, event_callbacks=events)

    def warn(self, key: str, text: str, period: float = _WARNING_PERIOD) -> None:
        """At most once in `period` for each key; an infinite period is once only."""
        now = time.monotonic()
        if key not in self._warned or now - self._warned[key] >= period:
            self._warned[key] = now
            self.get_logger().warning(text)

    def warn_once(self, text: str) -> None:
        self.warn(text, text, math.inf)

    def beat(self) -> None:
        self.beats += 1
        statuses = self.diagnose() if self.beats % round(1 / _BEAT) == 0 else ()
        if statuses:
            stamp = header(self.now(), "")
            self._diagnostics_out.publish(DiagnosticArray(header=stamp, status=list(statuses)))

    def diagnose(self) -> Sequence[Any]:
        """The node's DiagnosticStatus messages, once a second."""
        return ()

    def finish(self) -> None:
        """The last words before the process exits."""

    def set_active(self, active: bool) -> Any:
        self.active = active
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> Any:
        return self.set_active(True)

    def on_deactivate(self, state: Any) -> Any:
        return self.set_active(False)

    def on_shutdown(self, state: Any) -> Any:
        return self.set_active(False)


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


def spin(make: Callable[[], SiteNode], signals: Sequence[int]) -> int:
    """Run a node until there is something in `signals`, and return the exit code."""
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
        if node.settings.autostart:
            node.trigger_configure()
            node.trigger_activate()
            node.get_logger().info(f"active, with {len(node.beacons.ids)} beacons")
        while not signals:
            beats, executor.served = node.beats, False
            executor.spin_once()
            executor.serving = node.beats != beats or (executor.serving and not executor.served)
    finally:
        node.finish()
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown()
    return 0
