"""Odometry from TF's odom -> base, for a recording that has no `nav_msgs/Odometry`."""

import cmath
import math
from collections.abc import Iterable
from typing import Any

from icbf_ros.drivers.geometry import stamp_of, yaw_of
from icbf_ros.events import Event, Wheels
from icbf_ros.plane import Pose, Twist, relative
from icbf_ros.runtime.clock import trusted_time
from icbf_ros.settings import Frames


class TfOdometry:
    def __init__(self, frames: Frames) -> None:
        self._odom = frames.prefix + frames.odom
        self._bases = frames.bases
        self._last: tuple[float, Pose] = (math.inf, (0j, 0.0))

    def link_in(self, transforms: Iterable[Any]) -> Any:
        """None if it is not among them."""
        for link in transforms:
            parent, child = link.header.frame_id.lstrip("/"), link.child_frame_id.lstrip("/")
            if parent == self._odom and child in self._bases:
                return link
        return None

    def read(self, transforms: Iterable[Any], arrival: float) -> Event | None:
        """The twist is the mean since the last one."""
        link = self.link_in(transforms)
        if link is None or (stamp := stamp_of(link)) == self._last[0]:
            return None
        place = link.transform.translation
        pose = complex(place.x, place.y), yaw_of(link.transform.rotation)
        (before, start), self._last, twist = self._last, (stamp, pose), Twist()
        if stamp > before:
            (shift, turn), elapsed = relative(start, pose), stamp - before
            twist = Twist(shift * cmath.rect(1 / elapsed, -turn / 2), turn / elapsed)
        return Event(arrival, trusted_time(stamp, arrival), Wheels(twist, pose))
