"""What the core is fed, whether it comes from a file, a bag or a simulator."""

from collections.abc import Iterator
from typing import NamedTuple

from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.plane import Pose, Twist
from icbf_ros.sensing.beacons.model import Reading
from icbf_ros.sensing.lidar.scan import Scan

LONGEST_GAP = 6 * 3600.0  # s; estimates are written through gaps, so a wild time must be refused


class StartPose(NamedTuple):
    position: complex
    yaw: float
    stds: tuple[float, float]


class RememberedPose(NamedTuple):
    """Where the robot was when it was last switched off. It may have been moved since."""

    position: complex
    yaw: float
    stds: tuple[float, float]
    map_fit: float  # the share of the scans that lay on the map there


class OutsidePose(NamedTuple):
    """What the user's own localizer says, where a lidar checks it."""

    position: complex
    yaw: float


class Wheels(NamedTuple):
    """One message of the odometry."""

    twist: Twist
    pose: Pose | None = None  # in its own frame, if it has any


class Sent(NamedTuple):
    """A command that the filter has sent, which the diagnosis compares with odometry."""

    twist: Twist


class Event(NamedTuple):
    arrival: float
    stamp: float
    content: (
        list[Reading] | Scan | Wheels | Sent | StartPose | RememberedPose | OutsidePose | Occupancy
    )


class Recording(NamedTuple):
    start: float
    end: float
    events: Iterator[Event]  # in order of arrival
