"""`safety_filter_node`: the estimate and the nominal command in; the safe command and why, out."""

import dataclasses
import math
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import AccelStamped
from nav_msgs.msg import Odometry, Path
from rcl_interfaces.msg import SetParametersResult
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool

from icbf_ros.drivers.geometry import stamp_of, twist_of
from icbf_ros.errors import IcbfError
from icbf_ros.nodes import information, messages
from icbf_ros.nodes.base import SiteNode, kind_of
from icbf_ros.nodes.blocked import BlockedReport
from icbf_ros.nodes.lock import Lock
from icbf_ros.nodes.maps import MapInput
from icbf_ros.nodes.outside_pose import PoseReader
from icbf_ros.nodes.wiring import Wiring
from icbf_ros.plane import Twist, clip
from icbf_ros.runtime.clock import trusted_time
from icbf_ros.runtime.filtering import Filtering
from icbf_ros.safety.command import Command
from icbf_ros.site.parameters import THRESHOLDS, check
from icbf_ros.states import Action, Cause, Reason

_LAST_STOP = 4.0  # s; launch sends SIGTERM after five
_WIRING_WARNING_PERIOD = 60.0  # s
_WAY_BEATS = 2  # from one drawing of the way to a fix to the next
_MOST_POSES = 60
_FLICKER = 1.0  # s within which a reason that comes back is not logged again
_INACTIVE = Reason(Cause.INACTIVE)
_LEVELS = {
    Action.PASS: DiagnosticStatus.OK,
    Action.LIMIT: DiagnosticStatus.OK,
    Action.STOP: DiagnosticStatus.ERROR,
}


class SafetyFilterNode(SiteNode):
    """It answers each nominal command at once, and a timer fills in when none comes."""

    changeable = THRESHOLDS
    needs_whole_graph = True  # to see who else publishes on its output

    def __init__(self) -> None:
        super().__init__("safety_filter_node")
        settings = self.settings
        self._period, self._stamped = settings.node_period, settings.enable_stamped_cmd_vel
        self._filtering = Filtering(self.beacons, settings, self._period)
        self._kernel, self._model = self._filtering.kernel, self._filtering.model
        self._maps = MapInput(self, self._filtering.set_map) if settings.needs_map else None
        self._kernel.halt = _INACTIVE
        self._command: Command | None = None
        self._stepped = -math.inf
        self._status_name = f"{self.get_fully_qualified_name()}: filter"
        self._command_type = messages.command_type(self._stamped)
        self._message = messages.command(Twist(), self._stamped, 0.0, self.base_frame)
        self._velocity_out = self.speak(self._command_type, "cmd_vel")
        accelerated = settings.robot.model == "double_integrator"
        self._accel_out = self.speak(AccelStamped, "cmd_accel") if accelerated else None
        self._status_out = self.speak(DiagnosticStatus, "icbf/status")
        self._path_out = self.speak(Path, "icbf/retreat_path")
        self._way_out = self.speak(Path, "icbf/way_to_fix")
        self._sent_out = self.speak(Float64MultiArray, "icbf/sent")
        self.listen(self._command_type, "cmd_vel_nominal", self._on_nominal)
        self._outside = PoseReader(settings) if settings.outside_pose else None
        if self._outside:
            self.listen(self._outside.type, settings.barrier.pose_topic, self._on_estimate)
        else:
            self.listen(PointCloud2, "icbf/information", self._on_estimate)
        if accelerated:  # its velocity must be known to stop it, even with the estimator gone
            self.listen(Odometry, "odom", self._on_odometry)
        self._blocked = BlockedReport(self)
        self._asked, self._asked_at, self._place = Twist(), -math.inf, complex(math.nan)
        self._lock = Lock(self, self._on_lock)
        self._wiring = Wiring(self, self._command_type, ["cmd_vel", *["cmd_accel"] * accelerated])
        self.create_service(SetBool, "icbf/bypass", self._on_bypass)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._timer = self.create_timer(self._period, self._on_timer)
        self.introduce()

    def set_active(self, active: bool) -> Any:
        self._kernel.halt = self._lock.halt if active else _INACTIVE
        return super().set_active(active)

    def beat(self) -> None:
        self._lock.beat()
        self._blocked.beat()
        if self._maps:
            self._maps.beat(self._filtering.place)
        if time.monotonic() - self._stepped > max(0.1, 2 * self._period):  # simulated time stands
            self._step(self.now())
        if self.beats % _WAY_BEATS == 0 and self._way_out.get_subscription_count():
            reserve = self._kernel.reserve
            self._way_out.publish(self._path(reserve.path.tolist() if reserve else []))
        super().beat()

    def finish(self) -> None:
        """Brake within the limits and end on a zero. Only then log: a dead terminal may block."""
        if self._command is None or self._command.silent:
            return
        self._kernel.halt = Reason(Cause.SHUTTING_DOWN)
        started, clock = time.monotonic(), self.now()
        while not self._command.at_rest and time.monotonic() - started < _LAST_STOP:
            time.sleep(self._period)
            self._step(clock + time.monotonic() - started)  # /clock is no longer heard
        self._send(self._kernel.last_command(), self.now())
        time.sleep(0.1)  # for the middleware to deliver it
        self._log(self._command)

    def _on_nominal(self, message: Any) -> None:
        now = self.now()
        twist = message.twist if self._stamped else message
        nominal = twist_of(twist)
        if not math.isfinite(twist.linear.z + twist.angular.x + twist.angular.y):
            nominal = Twist(complex(math.nan))
        self._asked = Twist(clip(nominal.linear, self.settings.robot.max_speed), nominal.angular)
        self._asked_at = now
        # A zero stamp stands for the time of arrival, as in ros2_control.
        self._kernel.set_nominal(nominal, now, (self._stamped and stamp_of(message)) or None)
        self._step(now)
        self._timer.reset()

    def _on_timer(self) -> None:
        self._step(self.now())

    def _on_lock(self) -> None:
        self.set_active(self.active)
        self._on_timer()

    def _on_estimate(self, message: Any) -> None:
        try:
            estimate = (
                self._outside.read(message) if self._outside else information.decode(message)[0]
            )
        except (ValueError, OverflowError) as error:
            self._kernel.refuse_estimate(Reason(Cause.ESTIMATE_UNUSABLE, f": {error}"))
        else:
            self._place = estimate.position if estimate.state.sure else complex(math.nan)
            self._filtering.set_estimate(estimate, self.now())

    def _on_odometry(self, message: Any) -> None:
        stamp = trusted_time(stamp_of(message), self.now())
        self._filtering.set_odometry(stamp, twist_of(message.twist.twist))

    def _on_bypass(self, request: Any, response: Any) -> Any:
        self._kernel.bypass = request.data
        response.success = True
        response.message = "bypass on: the barrier is off" if request.data else "bypass off"
        self.get_logger().warning(response.message)
        return response

    def _on_parameters(self, parameters: list[Any]) -> Any:
        barrier = self.settings.barrier
        in_use = THRESHOLDS[barrier.lambda_s is not None]
        try:
            for name, value in check({p.name: p.value for p in parameters}, "refused").items():
                if name != in_use or value is None:
                    raise IcbfError(
                        f"the threshold is given by {in_use}; set that to a positive number"
                    )
                barrier = dataclasses.replace(barrier, **{name.partition(".")[2]: value})
        except IcbfError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.settings = dataclasses.replace(self.settings, barrier=barrier)
        self._model.set_barrier(barrier)
        return SetParametersResult(successful=True)

    def _step(self, now: float) -> None:
        if self._command is None and not self.active:
            return
        self._stepped = time.monotonic()
        command = self._kernel.step(now, self._stepped)
        self._send(command, now)
        self._sent_out.publish(messages.sent(now, command.twist))
        driven = now - self._asked_at <= self.settings.command_timeout
        self._blocked.blockage.note(now, self._asked if driven else Twist(), command, self._place)

    def _send(self, command: Command, now: float) -> None:
        last, self._command = self._command, command
        if not command.silent:
            self._velocity_out.publish(self._fill(command.twist, now))
            if self._accel_out:
                message = AccelStamped(header=messages.header(now, self.base_frame))
                messages.fill_twist(message.accel, Twist(command.accel))
                self._accel_out.publish(message)
        if self._status_out.get_subscription_count():
            self._status_out.publish(self._status(command))
        changed = last is None or (last.state, last.reason) != (command.state, command.reason)
        if changed and self._kernel.halt.cause is not Cause.SHUTTING_DOWN:
            self._log(command)

    def _log(self, command: Command) -> None:
        """Each reason has a throttle of its own, so that one that flickers hides no other."""
        text = _text(command)
        if command.state.holds and not command.reason.cause.idle:
            self.warn(kind_of(text), text, _FLICKER)
        else:
            self.inform(text, 5 * _FLICKER)

    def _fill(self, twist: Twist, now: float) -> Any:
        """The one message is used again, because the base waits while a new one is built."""
        message = self._message
        if self._stamped:
            message.header.stamp = messages.stamp(now)
        messages.fill_twist(message.twist if self._stamped else message, twist)
        return message

    def _status(self, command: Command) -> Any:
        values = {
            "margin": command.margin,
            "lambda_min": command.lambda_min,
            "lambda_s": self._model.design.threshold,
            "reserve": command.reserve,
            "bypass": str(self._kernel.bypass).lower(),
        }
        level = DiagnosticStatus.WARN
        if not (command.reason.cause.idle or command.reason.cause is Cause.LOCKED):
            level = _LEVELS.get(command.state, level)
        return messages.status(level, self._status_name, _text(command), values)

    def diagnose(self) -> list[Any]:
        if self._path_out.get_subscription_count():
            self._path_out.publish(self._path(list(self._model.history.path)))
        return [self._diagnose_filter(), self._diagnose_wiring(), self._blocked.status()]

    def _path(self, points: list[complex]) -> Any:
        """A long one is thinned, because commands wait while the message is built."""
        thinned = points[: -1 : 1 + len(points) // _MOST_POSES] + points[-1:]
        return messages.path(messages.header(self.now(), self.map_frame), thinned)

    def _diagnose_filter(self) -> Any:
        if self._command is None:
            text = f"stop: {_INACTIVE}"
            return messages.status(DiagnosticStatus.WARN, self._status_name, text, {})
        status = self._status(self._command)
        if status.level == DiagnosticStatus.ERROR or self._kernel.bypass:
            self.warn(kind_of(status.message), status.message)
        return status

    def _diagnose_wiring(self) -> Any:
        problems = self._wiring.problems()
        for problem in problems:
            self.warn(problem, problem, _WIRING_WARNING_PERIOD)
        level = DiagnosticStatus.WARN if problems else DiagnosticStatus.OK
        name = f"{self.get_fully_qualified_name()}: wiring"
        return messages.status(level, name, "; ".join(problems) or "ok", {})


def _text(command: Command) -> str:
    return f"{command.state}: {command.reason or 'the command is safe'}"
