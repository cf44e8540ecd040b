"""The pose that the user's own localizer gives, in a bag or in TF."""

import cmath
import math
from collections.abc import Iterable
from typing import Any

from icbf_ros.drivers.frames import FrameTree
from icbf_ros.drivers.geometry import in_frame, pose_of, stamp_of, yaw_of
from icbf_ros.errors import IcbfError
from icbf_ros.events import Event, OutsidePose
from icbf_ros.runtime.clock import trusted_time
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
        for link in transforms:
            if link.header.frame_id.lstrip("/") == self._map and (
                event := through_tf(link, self._tree, self._base, arrival)
            ):
                self._from_tf, self.heard = arrival, True
                return event
        return None

    def from_topic(self, message: Any, arrival: float) -> Event | None:
        if not in_frame(message, self._map):
            frame = message.header.frame_id
            raise IcbfError(f"the poses on {self._topic} are in '{frame}', not '{self._map}'")
        if arrival - self._from_tf < _FRESH:
            return None
        position, yaw = pose_of(getattr(message.pose, "pose", message.pose))
        event = _event(arrival, stamp_of(message), position, yaw)
        self.heard |= event is not None
        return event


def through_tf(link: Any, tree: FrameTree, base: str, arrival: float) -> Event | None:
    """map -> odom -> base. `link`, the first, is dated ahead, so the second gives the time."""
    child, shift = link.child_frame_id.lstrip("/"), link.transform.translation
    placed = tree.place(base, child) if child in tree.lineage(base) else None
    if placed is None:
        return None
    (position, yaw), turn = placed.planar, yaw_of(link.transform.rotation)
    position = complex(shift.x, shift.y) + position * cmath.exp(1j * turn)
    stamp = placed.stamp if placed.stamp < math.inf else stamp_of(link)
    return _event(arrival, stamp, position, turn + yaw)


def _event(arrival: float, stamp: float, position: complex, yaw: float) -> Event | None:
    finite = cmath.isfinite(position + yaw)
    return (
        Event(arrival, trusted_time(stamp, arrival), OutsidePose(position, yaw)) if finite else None
    )
