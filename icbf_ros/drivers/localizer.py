"""The pose that the user's own localizer gives, in a bag."""

import cmath
import math
from collections.abc import Iterable
from typing import Any

from icbf_ros.drivers.frames import FrameTree
from icbf_ros.drivers.geometry import in_frame, pose_of, yaw_of
from icbf_ros.drivers.stamps import stamp_of, trusted_time
from icbf_ros.errors import IcbfError
from icbf_ros.events import Event, OutsidePose
from icbf_ros.settings import Settings

_FRESH = 1.0  # s for which a pose from TF makes those on the topic needless


class Localizer:
    """TF is preferred to `barrier.pose_topic`, on which AMCL says nothing until the robot moves."""

    def __init__(self, settings: Settings, tree: FrameTree) -> None:
        self._tree, self._topic = tree, settings.barrier.pose_topic
        self._map, self._base = settings.frames.map, settings.frames.prefix + settings.frames.base
        self._from_tf = -math.inf
        self.heard = False

    def from_tf(self, transforms: Iterable[Any], arrival: float) -> Event | None:
        """map -> odom is dated ahead, so the pose has the time of odom -> base."""
        for link in transforms:
            child = link.child_frame_id.lstrip("/")
            if link.header.frame_id.lstrip("/") != self._map:
                continue
            if child in self._tree.lineage(self._base) and (
                placed := self._tree.place(self._base, child)
            ):
                (shift, turn), (position, yaw) = _planar(link.transform), placed.planar
                stamp = placed.stamp if placed.stamp < math.inf else stamp_of(link)
                self._from_tf = arrival
                return self._event(
                    arrival, stamp, shift + position * cmath.rect(1, turn), turn + yaw
                )
        return None

    def from_topic(self, message: Any, arrival: float) -> Event | None:
        if not in_frame(message, self._map):
            frame = message.header.frame_id
            raise IcbfError(f"the poses on {self._topic} are in '{frame}', not '{self._map}'")
        if arrival - self._from_tf < _FRESH:
            return None
        position, yaw = pose_of(getattr(message.pose, "pose", message.pose))
        return self._event(arrival, stamp_of(message), position, yaw)

    def _event(self, arrival: float, stamp: float, position: complex, yaw: float) -> Event | None:
        if not cmath.isfinite(position + yaw):
            return None
        self.heard = True
        return Event(arrival, trusted_time(stamp, arrival), OutsidePose(position, yaw))


def _planar(transform: Any) -> tuple[complex, float]:
    return complex(transform.translation.x, transform.translation.y), yaw_of(transform.rotation)
