"""`estimator_node`: beacon readings, scans and odometry in; pose, Hessian and information out."""

import importlib
import math
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.exceptions import InvalidTopicNameException
from sensor_msgs.msg import LaserScan, PointCloud2
from std_msgs.msg import Float64, Float64MultiArray
from std_srvs.srv import Empty

from icbf_ros.diagnosis.finding import Finding
from icbf_ros.diagnosis.streams import UNKNOWN_IDS
from icbf_ros.drivers.frames import FrameTree
from icbf_ros.drivers.geometry import in_frame, pose_of, stamp_of, stds_of, wheels_of
from icbf_ros.drivers.inputs import all_inputs
from icbf_ros.drivers.reader import InputReader
from icbf_ros.drivers.scans import TF_PATIENCE, scan_readers
from icbf_ros.errors import IcbfError
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.estimator import is_usable_pose
from icbf_ros.events import Event, Sent, StartPose
from icbf_ros.nodes import information, messages
from icbf_ros.nodes.as_amcl import AmclInterface
from icbf_ros.nodes.base import SiteNode, kind_of
from icbf_ros.nodes.localizer import Localizer
from icbf_ros.nodes.maps import MapInput
from icbf_ros.nodes.pose_memory import PoseMemory
from icbf_ros.nodes.transforms import MapTransform, TFMessage, hear_tf
from icbf_ros.nodes.wiring import PATIENCE
from icbf_ros.plane import Symmetric
from icbf_ros.runtime.clock import trusted_time
from icbf_ros.runtime.localization import Localization
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.states import Cause, State

_QUEUE = 200  # a driver may send a whole round of beacons, one a message, in a burst
_SCAN_QUEUE = 5
_PAUSE = 0.15  # s
_FINDING_PERIOD = 60.0  # s between warnings of the same finding
_STATES = {
    State.TRACKING: (DiagnosticStatus.OK, "tracking"),
    State.COASTING: (DiagnosticStatus.WARN, "coasting: no beacon is heard"),
    State.WAITING: (DiagnosticStatus.WARN, "waiting: too few beacons have been heard"),
    State.AMBIGUOUS: (
        DiagnosticStatus.ERROR,
        "ambiguous: another place fits as well; give an initial pose",
    ),
    State.LOST: (DiagnosticStatus.ERROR, "lost: the beacons contradict the estimate; relocalizing"),
}
_LIDAR_TEXTS = {
    State.COASTING: "coasting: the scans show nothing that is known",
    State.WAITING: "waiting: the robot has not been found on the map; an initial pose would help",
    State.LOST: "lost: the scans do not fit the map; relocalizing",
}


class EstimatorNode(SiteNode):
    def __init__(self) -> None:
        super().__init__("estimator_node")
        self._localization = Localization(self.beacons, self.settings)
        self._estimator = self._localization.estimator  # only read, for /diagnostics
        self._reported_late = self._unpublished = 0
        self._pose_out = self.speak(PoseWithCovarianceStamped, "icbf/pose")
        self._hessian_out = self.speak(Float64MultiArray, "icbf/hessian")
        self._full_out = self.speak(Float64MultiArray, "icbf/hessian_full")
        self._information_out = self.speak(PointCloud2, "icbf/information")
        settings, tree = self.settings, FrameTree(self.map_frame)
        self._tree, inputs = tree, all_inputs(settings) if self.beacons.rows else []
        owns_tf = settings.estimator.publish_tf and not (
            settings.follows or self._estimator.relative
        )
        self._tf = MapTransform(self, tree) if owns_tf else None
        self._localizer = Localizer(self, self._localization, tree) if settings.follows else None
        if self._localizer and self._localizer.in_tf and TFMessage is None:
            raise IcbfError("barrier.pose_topic is /tf, but tf2_msgs is not installed")
        # The order in which it catches up after a pause: first how the robot has moved.
        self._queues = [self.listen(Odometry, "odom", self._on_odometry, _QUEUE)]
        self._awake, self._catching_up, self._links = math.inf, False, None
        if self._tf or settings.has_lidar or any(spec.optical_position for spec in inputs):
            self._links = hear_tf(self, tree, self._on_map_link)
            self._queues += filter(None, [self._links])
        self._readers = [InputReader(spec, settings, tree) for spec in inputs]
        for reader in self._readers:
            kind, topic = _message_type(reader.input.type), reader.input.topic
            self._hear("inputs", kind, topic, partial(self._on_readings, reader), _QUEUE)
        remembers = settings.estimator.pose_file and not self._estimator.relative
        self._memory = PoseMemory(self, self._localization) if remembers else None
        self._maps = MapInput(self, self._on_map) if settings.needs_map else None
        self._fit_out = self.speak(Float64, "icbf/map_fit") if settings.needs_map else None
        self._scans = scan_readers(settings, tree, TF_PATIENCE if TFMessage else 0.0)
        self._scan_refusals: dict[str, str] = {}  # by topic
        for topic, scans in self._scans.items():
            kind = PointCloud2 if scans.lidar.type == "PointCloud2" else LaserScan
            self._hear("lidar.topic", kind, topic, partial(self._on_scan, topic), _SCAN_QUEUE)
        self._amcl = AmclInterface(self) if settings.nav2.as_amcl else None
        # Whoever owns map -> odom has AMCL's name for it, which Nav2's behaviour trees call.
        service = f"{'' if owns_tf else 'icbf/'}reinitialize_global_localization"
        self.create_service(Empty, service, self._on_reinitialize)
        self._queues.append(self.listen(Float64MultiArray, "icbf/sent", self._on_sent, _QUEUE))
        # Reliable: it is sent once.
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, 1)
        self._timer = self.create_timer(self.settings.node_period, self._publish)
        self.introduce()

    def _hear(self, parameter: str, kind: Any, topic: str, callback: Any, depth: int) -> None:
        try:
            self._queues.append(self.listen(kind, topic, callback, depth))
        except InvalidTopicNameException:
            raise IcbfError(f"{parameter}: '{topic}' is not a valid topic name") from None

    def beat(self) -> None:
        if self._maps:
            self._maps.beat()
        if self._localizer and self.active:
            self._localizer.beat()
        super().beat()

    def on_cleanup(self, state: Any) -> Any:
        self._localization.reset()
        return self.set_active(False)

    def _time(self) -> float:
        now = self.now()
        if self._localization.tick(now):
            self.warn("clock", "the clock jumped back; starting afresh")
        return now

    def _catch_up(self, queues: list[Any]) -> None:
        """After a pause of this process, what has piled up would pass for late odometry."""
        if not self._catching_up and self.now() - self._awake > _PAUSE + self.settings.node_period:
            self._catching_up = True
            if self._tf:
                self._tf.renew(self.now())
            for queue in queues:
                self.drain(queue)
            self._catching_up = False

    def _on_readings(self, reader: InputReader, message: Any) -> None:
        if self.active:
            self._catch_up(self._queues[:1])
            now = self._time()
            try:
                time, readings = reader.read(message, now)
            except IcbfError as error:
                self.warn(reader.input.topic, str(error))
            else:
                self._localization.take(Event(now, time, readings))

    def _on_scan(self, topic: str, message: Any) -> None:
        if not self.active:
            return
        self._catch_up(self._queues[:1])
        try:
            event = self._scans[topic].read(message, self._time())
            self._scan_refusals[topic] = self._scans[topic].warning
        except IcbfError as error:
            event, self._scan_refusals[topic] = None, str(error)
        if event:
            self._localization.take(event)

    def _on_map(self, lidar_map: LidarMap) -> None:
        self._localization.set_map(lidar_map)
        if self._memory:
            self._memory.set_map(lidar_map.occupancy)

    def _on_map_link(self, link: Any) -> None:
        if self._localizer:
            self._localizer.note_link(link)
        elif not (self._tf and self._tf.has_sent(link)):
            self._warn_of_localizer(link.child_frame_id.lstrip("/"))

    def _warn_of_localizer(self, child: str) -> None:
        if child not in self._tree.lineage(self.base_frame):
            return
        text = f"another node publishes {self.map_frame} -> {child}"
        if self.settings.needs_map:
            self.warn_once(f"{text}; to check that localizer, set barrier.pose_topic to /tf")
        elif self._tf:
            self.warn_once(f"{text} too; switch it off, or set estimator.publish_tf to false")

    def _on_reinitialize(self, request: Any, response: Any) -> Any:
        self._localization.reset()
        self.inform("the pose is forgotten, and is being searched for")
        return response

    def _on_odometry(self, message: Any) -> None:
        now, wheels = self._time(), wheels_of(message)
        time = trusted_time(stamp_of(message), now)
        self._localization.take(Event(now, time, wheels))
        if self._tf:
            self._tf.note_odometry(time, message.header.frame_id, wheels.pose)

    def _on_sent(self, message: Any) -> None:
        now = self._time()
        for time, twist in messages.sent_rows(message):
            self._localization.take(Event(now, time, Sent(twist)))

    def _on_initial_pose(self, message: Any) -> None:
        frame, now = message.header.frame_id, self._time()
        pose = StartPose(*pose_of(message.pose.pose), stds_of(message.pose.covariance))
        if not in_frame(message, self.map_frame):
            text = f"initialpose is in '{frame}', not '{self.map_frame}'; ignored"
            self.warn("initialpose", text)
        elif not is_usable_pose(*pose):
            self.warn("initialpose", "initialpose is not finite; ignored")
        elif not (self._localizer and self._localizer.has_sent(message)):
            self._localization.take(Event(now, now, pose))

    def _publish(self) -> None:
        if not self.active:
            return
        self._catch_up(self._queues)
        self._awake = now = self._time()
        if self._memory:
            self._memory.recall(now)
        estimate = self._localization.estimate(now)
        if self._memory:
            self._memory.note(estimate)
        full = self._localization.full_hessian()
        self._information_out.publish(information.encode(estimate, full.smallest, self.map_frame))
        if self._links:  # on a busy machine they pile up, and the last one read seems old
            self.drain(self._links)
        if self._tf:
            self._tf.note_estimate(estimate)
            self._tf.publish()
        if self._amcl:
            self._amcl.note(estimate)
        if estimate.state is not State.WAITING:
            self._serve_listeners(estimate, full)

    def _serve_listeners(self, estimate: Estimate, full: Symmetric) -> None:
        """The topics that are for other people, if anyone hears them."""
        if self._pose_out.get_subscription_count():
            unknown = Symmetric(messages.UNKNOWN, 0j)
            covariance = estimate.covariance if estimate.state.sure else unknown
            head = messages.header(estimate.time, self.map_frame)
            self._pose_out.publish(
                messages.pose(head, estimate.position, estimate.yaw, covariance, estimate.yaw_std)
            )
        if self._hessian_out.get_subscription_count():
            self._hessian_out.publish(messages.matrix(estimate.hessian))
        if self._full_out.get_subscription_count():
            self._full_out.publish(messages.matrix(full))
        if self._fit_out and self._fit_out.get_subscription_count():
            self._fit_out.publish(Float64(data=estimate.map_fit))

    def _check_inputs(self) -> None:
        """Warn of what keeps the drivers' readings from being used as they should."""
        topics = [self.resolve_topic_name(reader.input.topic) for reader in self._readers]
        publishers = [self.publishers_on(reader.input.topic) for reader in self._readers]
        self._unpublished = 0 if any(publishers) or not topics else self._unpublished + 1
        if self._unpublished >= PATIENCE:
            self.warn("inputs", f"nothing publishes beacons on {' or '.join(topics)}", 60.0)
        for topic, scans in self._scans.items():
            for kind in {peer.topic_type.rpartition("/")[2] for peer in self.publishers_on(topic)}:
                if kind != scans.lidar.type:
                    self.warn_once(
                        f"{topic} is {kind}, but its lidar's `type` is {scans.lidar.type}"
                    )
        for reader, topic, peers in zip(self._readers, topics, publishers, strict=True):
            for kind in {peer.topic_type for peer in peers} - {reader.input.type}:
                self.warn_once(f"{topic} is {kind}, but the input's `type` is {reader.input.type}")
            if reader.absent_tag():
                self.warn(f"tag {topic}", f"{topic} {reader.absent_tag()}")
            if reader.foreign_stamps:
                self.warn_once(
                    f"stamps on {reader.input.topic} are in the future or from another clock, "
                    "so the time of arrival is used; check use_sim_time on every node"
                )

    def diagnose(self) -> list[Any]:
        self._check_inputs()
        self._warn_of_dropped()
        name = self.get_fully_qualified_name()
        findings = [*self._refusals(), *self._localization.findings()]
        if self._maps and self._maps.busy:  # it has one, which is being worked on
            findings = [finding for finding in findings if finding.key != "no map"]
        for finding in findings:
            if finding.key != UNKNOWN_IDS:  # each of which is warned of once
                self.warn(finding.key, finding.text, _FINDING_PERIOD)
        statuses = [self._diagnose_estimate(name, findings)]
        for (
            beacon,
            problem,
            rate,
            residual,
            rejected,
            bias,
        ) in self._localization.diagnosis.reports():
            level = DiagnosticStatus.WARN if problem else DiagnosticStatus.OK
            figures = {
                "rate": rate,
                "residual": residual,
                "rejected_share": rejected,
                "range_bias": bias,
            }
            statuses.append(
                messages.status(level, f"{name}: beacon {beacon}", problem or "ok", figures)
            )
        return statuses

    def _refusals(self) -> list[Finding]:
        """Of the lidar's messages, which the core never sees."""
        texts = {f"scan frame {topic}": text for topic, text in self._scan_refusals.items()}
        texts["map refused"] = self._maps.refusal if self._maps else ""
        return [Finding(key, text) for key, text in texts.items() if text]

    def _warn_of_dropped(self) -> None:
        estimator = self._estimator
        for unknown in estimator.intake.unknown_ids:
            self.warn_once(
                f"beacon id '{unknown}' is not in the beacon file; its readings are ignored"
            )
        if estimator.dropped["late"] > self._reported_late:
            self._reported_late = estimator.dropped["late"]
            self.warn("late", "readings with stamps older than estimator.window are dropped")

    def _diagnose_estimate(self, name: str, findings: list[Finding]) -> Any:
        estimator, estimate = self._estimator, self._localization.latest
        level, text = _STATES[estimate.state]
        if self.settings.has_lidar:
            text = _LIDAR_TEXTS.get(estimate.state, text)
        if estimator.relative and estimate.state is State.WAITING:
            text = "waiting for the first scan"
        if not self.active:
            level, text = DiagnosticStatus.WARN, "inactive"
        elif estimate.fault:
            level, text = DiagnosticStatus.ERROR, f"{estimate.state}: {estimate.fault}"
        elif estimate.state is State.COASTING and estimate.hessian.mean > 0:
            text = "coasting: the readings are too few to fix the position"
        elif estimate.state is State.COASTING and estimate.audible:
            text = f"coasting: {Cause.REJECTED}"
        if level == DiagnosticStatus.ERROR:
            self.warn(kind_of(text), text)
        elif findings:
            level = DiagnosticStatus.WARN
        bias, variance = estimator.locator.bias
        values = {
            "beacons_heard": len(estimate.heard),
            "lambda_min": estimate.hessian.smallest,
            "position_std": math.sqrt(estimate.covariance.largest),
            "yaw_std": estimate.yaw_std,
            "map_fit": estimate.map_fit,
            "unknown_ids": ", ".join(
                f"{key} ({count})" for key, count in estimator.intake.unknown_ids.items()
            ),
            "foreign_stamps": sum(reader.foreign_stamps for reader in self._readers),
            "repeated_frames": sum(reader.repeats for reader in self._readers),
            "findings": " | ".join(finding.text for finding in findings),
            "range_bias": bias,
            "range_bias_std": math.sqrt(max(variance, 0.0)),
            "relocalizations": estimator.relocalizations,
        } | {f"dropped_{cause}": count for cause, count in estimator.dropped.items()}
        return messages.status(level, f"{name}: estimate", text, values)


def _message_type(name: str) -> Any:
    package, _, kind = name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError):
        raise IcbfError(
            f"inputs: the message type {name} is not installed; source the driver's workspace, "
            "or set the input's `type` if your fork of it has another package name"
        ) from None
