"""A scan as a driver sends it, and where its lidar sits on the robot."""

import math
from typing import NamedTuple

from icbf_ros.plane import Array
from icbf_ros.settings import Lidar

MOST_RAYS = 20_000
_SLOWEST = 2.0  # s for a sweep


class Mount(NamedTuple):
    offset: complex = 0j
    yaw: float = 0.0
    flipped: bool = False  # upside down, so that its angles run clockwise

    def overridden_by(self, lidar: Lidar) -> "Mount":
        return Mount(
            self.offset if lidar.offset is None else complex(*lidar.offset),
            self.yaw if lidar.yaw is None else lidar.yaw,
            self.flipped if lidar.flipped is None else lidar.flipped,
        )


class Scan(NamedTuple):
    """The fields of `sensor_msgs/LaserScan`, unchecked. Its stamp is that of the first ray."""

    ranges: Array
    angle_min: float
    angle_increment: float
    time_increment: float = 0.0
    range_min: float = 0.0
    range_max: float = math.inf
    mount: Mount = Mount()  # by TF; the parameters override it
    ahead: float = 0.0  # s by which its stamp was in the future, and has been put back
    lidar: str = ""  # its name among `lidars`

    @property
    def ray_time(self) -> float:
        """`time_increment`, or zero if no lidar can be that slow."""
        possible = abs(self.time_increment) * len(self.ranges) < _SLOWEST
        return self.time_increment if possible else 0.0

    @property
    def flaw(self) -> str:
        """Why no lidar can have sent it; empty if one can."""
        count, step = len(self.ranges), abs(self.angle_increment)
        if not 2 <= count <= MOST_RAYS:
            return f"it has {count:,} ranges, and must have from 2 to {MOST_RAYS:,}"
        if not (abs(self.angle_min) < 2 * math.tau and 0 < step * (count - 1) < 1.1 * math.tau):
            angles = f"{count} rays from {self.angle_min:g} in steps of {self.angle_increment:g}"
            return f"it has {angles}, but they must span at most one turn, in radians"
        return ""
