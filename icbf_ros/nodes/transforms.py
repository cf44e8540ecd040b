"""TF without tf2_ros, which the wheels lack."""

import cmath
import math
from collections import deque
from collections.abc import Callable
from typing import Any

from icbf_ros.drivers.frames import FrameTree
from icbf_ros.drivers.geometry import stamp_of
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.nodes import messages
from icbf_ros.nodes.base import SiteNode
from icbf_ros.plane import wrap
from icbf_ros.sensing.lidar.scan import Mount

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

__all__ = ["Broadcaster", "MapTransform", "TFMessage", "fix_frame", "hear_tf"]

_GRACE = 1.5  # s for the odometry and its transform to be discovered
_QUEUE = 100
_Pose = tuple[complex, float]


def hear_tf(node: SiteNode, tree: FrameTree, from_map: Callable[[Any], None]) -> Any:
    """The tree leaves out the transforms from the map, so those go to `from_map`.

    Returns the subscription to `/tf`, if there is one.
    """

    def take(message: Any, *, static: bool) -> None:
        tree.add(message.transforms, static=static)
        for link in message.transforms:
            if link.header.frame_id.lstrip("/") == node.map_frame:
                from_map(link)

    if TFMessage is None:
        return None
    node.listen_latched(TFMessage, "/tf_static", lambda m: take(m, static=True), _QUEUE)
    return node.listen(TFMessage, "/tf", lambda message: take(message, static=False), _QUEUE)


def fix_frame(node: SiteNode, child: str, mount: Mount) -> None:
    """Latch where a lidar sits on the base."""
    if TFMessage is not None:
        head = messages.header(0.0, node.base_frame)
        link = messages.transform(head, child, mount.offset, mount.yaw)
        if mount.flipped:  # half a turn about its own x axis
            q = link.transform.rotation
            q.x, q.y, q.z, q.w = q.w, q.z, 0.0, 0.0
        node.speak(TFMessage, "/tf_static", latched=True).publish(TFMessage(transforms=[link]))


class Broadcaster:
    def __init__(self, node: SiteNode) -> None:
        self._node = node
        self._out = node.speak(TFMessage, "/tf") if TFMessage else None
        if self._out is None:
            node.warn_once("tf2_msgs is not installed, so no transform is published")

    def send(self, time: float, parent: str, child: str, position: complex, yaw: float) -> None:
        if self._out is not None:
            transform = messages.transform(messages.header(time, parent), child, position, yaw)
            self._out.publish(TFMessage(transforms=[transform]))


class MapTransform(Broadcaster):
    """REP 105: map -> odom, and map -> base only for a robot that has no odometry source.

    Others put the robot at map -> odom -> base, with the second link from TF. So that link is the
    one to allow for, and not the pose on `odom`, which may be the wheels' where an EKF owns TF.
    """

    def __init__(self, node: SiteNode, tree: FrameTree) -> None:
        super().__init__(node)
        self._tree = tree
        self._odometry: tuple[float, str, _Pose] | None = None
        self._last: tuple[str, complex, float] | None = None  # the child, and its pose
        self._time = -math.inf  # of the last estimate
        self._first, self._stamps = math.inf, deque[float](maxlen=2 * _QUEUE)
        odometry = node.settings.odometry
        kept = min(odometry.timeout, 10.0) + odometry.latency
        self._path = deque[Estimate](maxlen=math.ceil(kept / node.settings.node_period) + 2)

    def note_odometry(self, time: float, frame: str, pose: _Pose | None) -> None:
        if pose:
            self._odometry = time, frame.lstrip("/") or self._node.odom_frame, pose

    def note_estimate(self, estimate: Estimate) -> None:
        self._time = estimate.time
        if not estimate.state.sure or (self._path and estimate.time < self._path[-1].time):
            self._path.clear()
        if estimate.state.sure:
            self._path.append(estimate)
            self._first = min(self._first, estimate.time)

    def publish(self) -> None:
        """From the last estimate noted, if a node other than this one listens.

        While the estimate is not sure, the last map -> odom stands, as AMCL's does. The filter
        holds the robot meanwhile, but without a transform Nav2 would abort its goal.
        """
        node, now, last = self._node, self._time, self._last
        if self._out is None or self._out.get_subscription_count() < 2:
            self._last = None
            return
        if not self._path:
            if last:
                self._send_dated(now + node.settings.estimator.transform_tolerance, *last)
            return
        self._last = None
        link = self._link(now)
        if link is None:
            return
        time, child, (position, yaw) = link
        moving = math.isfinite(time)
        if moving and abs(now - time) > node.settings.odometry.timeout:
            return
        place, heading = self._pose_at(time - node.settings.odometry.latency)
        turn = 0.0 if math.isnan(heading) else heading - yaw
        shift = place - position * cmath.rect(1, turn)
        if cmath.isfinite(shift + turn):
            # map -> odom changes slowly, so it is dated ahead, for look-ups of "now".
            ahead = node.settings.estimator.transform_tolerance if moving else 0.0
            self._last = (child, shift, turn) if moving else None
            self._send_dated(now + ahead, child, shift, turn)

    def renew(self, now: float) -> None:
        """Send the last map -> odom again if it still holds, so that it lasts until the next."""
        if self._last and now < self._stamps[-1]:
            self._send_dated(now + self._node.settings.estimator.transform_tolerance, *self._last)

    def _send_dated(self, stamp: float, child: str, shift: complex, turn: float) -> None:
        self._stamps.append(stamp)
        self.send(stamp, self._node.map_frame, child, shift, turn)

    def has_sent(self, link: Any) -> bool:
        stamp = stamp_of(link)
        return any(abs(stamp - own) < 1e-5 for own in reversed(self._stamps))

    def _link(self, now: float) -> tuple[float, str, _Pose] | None:
        """A time, the frame to hang under the map, and the base's pose in that frame then.

        The time is infinite for a frame that is fixed to the robot.
        """
        node = self._node
        lineage = self._tree.lineage(node.base_frame)
        names = [node.odom_frame, *(self._odometry[1:2] if self._odometry else ())]
        top = next((name for name in names if name in lineage), lineage[-1])
        placed: Any = self._tree.place(node.base_frame, top)
        if math.isfinite(placed.stamp):
            return placed.stamp, top, placed.planar
        if now - self._first < _GRACE:
            return None
        if self._odometry or node.count_publishers(node.resolve_topic_name("odom")):
            return self._odometry
        return math.inf, top, placed.planar

    def _pose_at(self, time: float) -> _Pose:
        """Between the two estimates around that time, or else the nearest."""
        later = self._path[-1]
        for earlier in reversed(self._path):
            if earlier.time <= time < later.time:
                share = (time - earlier.time) / (later.time - earlier.time)
                turned = wrap(later.yaw - earlier.yaw)
                moved = later.position - earlier.position
                return earlier.position + share * moved, earlier.yaw + share * turned
            if earlier.time <= time:
                break
            later = earlier
        return later.position, later.yaw
