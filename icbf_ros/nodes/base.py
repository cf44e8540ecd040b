"""What every node shares: parameters, lifecycle, quality of service, logs and diagnostics."""

import logging
import math
import re
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from icbf_ros.errors import LOGGER
from icbf_ros.nodes.messages import header
from icbf_ros.site.beacon_file import read_survey
from icbf_ros.site.parameters import build, describe, walk
from icbf_ros.site.summary import summary

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

_BEAT = 0.1  # s of real time
_WARNING_PERIOD = 10.0  # s
_Callback = Callable[..., None]  # takes the message, and perhaps its info


def kind_of(text: str) -> str:
    """A key for a log's throttle, which a change in the text's measured figures leaves alone."""
    return re.sub(r"-?\d+\.\d+", "", text)


class _ToRos(logging.Handler):
    """Puts what the core logs into a node's log."""

    def __init__(self, logger: Any) -> None:
        super().__init__()
        self._logger = logger

    def emit(self, record: logging.LogRecord) -> None:
        self._logger.error(self.format(record))


class SiteNode(LifecycleNode):
    """Everything is built in the constructor, where an error is reported and not swallowed."""

    changeable: tuple[str, ...] = ()
    needs_whole_graph = False

    def __init__(self, name: str) -> None:
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        LOGGER.handlers = [_ToRos(self.get_logger())]
        self._warned: dict[str, float] = {}
        given = {key: p.value for key, p in self.get_parameters_by_prefix("").items()}
        self.settings = build(given)
        survey = read_survey(self.settings)
        self.beacons, self.notes = survey.beacons, survey.notes
        self._declare(given)
        frames = self.settings.frames
        self.map_frame = frames.map
        self.odom_frame, self.base_frame = frames.prefix + frames.odom, frames.prefix + frames.base
        self.active = False
        self.beats = 0
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = partial(self._change_state, service.callback)
        if type(self).diagnose is not SiteNode.diagnose:
            self._diagnostics_out = self.speak(DiagnosticArray, "/diagnostics")
        # Real time, so that signals and diagnostics are served while a simulator is paused.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._beat_timer = self.create_timer(_BEAT, self.beat, clock=steady)
        self._beaten = self._diagnosed = time.monotonic()

    def _declare(self, given: dict[str, Any]) -> None:
        """Every parameter, with its description and the value in force."""
        for key, spec, value in walk(self.settings):
            if key in given:
                self.undeclare_parameter(key)
                if spec.kind == "text" and isinstance(given[key], float | bool):
                    self.warn_once(f"{key} is text, but ROS read it as {value}; put it in quotes")
            descriptor = ParameterDescriptor(
                description=spec.description,
                additional_constraints=describe(spec),
                read_only=key not in self.changeable,
                dynamic_typing=True,  # or `5` would be refused for a double
            )
            value = (list(value) or None) if isinstance(value, tuple) else value
            self.declare_parameter(key, value, descriptor, ignore_override=True)

    def now(self) -> float:
        """Unless it is simulated, ROS time is the system's, which is much quicker to ask."""
        clock = self.get_clock()
        return float(clock.now().nanoseconds * 1e-9) if clock.ros_time_is_active else time.time()

    def listen(self, kind: Any, topic: str, callback: _Callback, depth: int = 1) -> Any:
        """Best effort, which hears reliable publishers too."""
        profile = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        return self.subscribe(kind, topic, callback, profile)

    def listen_latched(self, kind: Any, topic: str, callback: _Callback, depth: int) -> Any:
        profile = QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        return self.subscribe(kind, topic, callback, profile)

    def subscribe(self, kind: Any, topic: str, callback: _Callback, profile: Any) -> Any:
        # Our profiles match every usual peer, and each event handler would slow every wait.
        events = SubscriptionEventCallbacks(use_default_callbacks=False)
        return self.create_subscription(kind, topic, callback, profile, event_callbacks=events)

    def drain(self, subscription: Any) -> None:
        """Take all that waits there now. The executor would take one from each topic in turn."""
        for _ in range(subscription.qos_profile.depth):
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, False)
            if taken is None:
                break
            subscription.callback(taken[0])

    def speak(self, kind: Any, topic: str, *, latched: bool = False) -> Any:
        """Reliable, which best-effort subscribers hear too."""
        profile = QoSProfile(depth=10)
        if latched:
            profile = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        events = PublisherEventCallbacks(use_default_callbacks=False)
        return self.create_publisher(kind, topic, profile, event_callbacks=events)

    def publishers_on(self, topic: str) -> list[Any]:
        """Give the name as `listen` takes it. rclpy remaps it, though its manual says otherwise."""
        return list(self.get_publishers_info_by_topic(topic))

    def listeners_on(self, topic: str) -> list[Any]:
        """Likewise by the name before any remapping."""
        return list(self.get_subscriptions_info_by_topic(topic))

    def warn(self, key: str, text: str, period: float = _WARNING_PERIOD) -> None:
        """At most once in `period` for each key; an infinite period is once only."""
        if self._due(key, period):
            self.get_logger().warning(text)

    def inform(self, text: str, period: float = 0.0) -> None:
        if self._due(text, period):
            self.get_logger().info(text)

    def _due(self, key: str, period: float) -> bool:
        now = time.monotonic()
        due = key not in self._warned or now - self._warned[key] >= period
        if due:
            self._warned[key] = now
        return due

    def introduce(self) -> None:
        """Log what was understood of the site."""
        for line in summary(self.settings, self.beacons):
            self.inform(line)
        for note in self.notes:
            (self.warn_once if note.wrong else self.inform)(note.text)

    def warn_once(self, text: str) -> None:
        self.warn(text, text, math.inf)

    def beat_while_awake(self) -> None:
        """Waking the process costs more than a beat does, so one that is nearly due is done now."""
        if time.monotonic() - self._beaten > 0.7 * _BEAT:
            self._beat_timer.reset()
            self.beat()

    def beat(self) -> None:
        """At least ten times a second."""
        self.beats, self._beaten = self.beats + 1, time.monotonic()
        if self._beaten - self._diagnosed < 1.0:
            return
        self._diagnosed, statuses = (
            max(self._diagnosed + 1.0, self._beaten - _BEAT),
            self.diagnose(),
        )
        if statuses and self._diagnostics_out.get_subscription_count():
            stamp = header(self.now(), "")
            self._diagnostics_out.publish(DiagnosticArray(header=stamp, status=list(statuses)))

    def diagnose(self) -> Sequence[Any]:
        """The node's DiagnosticStatus messages, once a second."""
        return ()

    def finish(self) -> None:
        """The last words before the process exits."""

    def _change_state(self, serve: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
        """Before Kilted, rclpy lets an invalid transition end the process."""
        try:
            serve(request, response)
        except RuntimeError:
            response.success = False
        if not response.success:
            advice = "; under a lifecycle manager, set autostart to false" * self.settings.autostart
            name = request.transition.label or request.transition.id
            self.warn("lifecycle", f"lifecycle transition {name} is not valid now{advice}")
        return response

    def set_active(self, active: bool) -> Any:
        self.active = active
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> Any:
        return self.set_active(True)

    def on_deactivate(self, state: Any) -> Any:
        return self.set_active(False)

    def on_shutdown(self, state: Any) -> Any:
        return self.set_active(False)
