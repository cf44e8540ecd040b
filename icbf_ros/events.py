"""What the core is fed, whether it comes from a file, a bag or a simulator."""

from collections.abc import Iterator
from typing import NamedTuple

from icbf_ros.estimation.estimator import Estimator
from icbf_ros.plane import Twist
from icbf_ros.sensing.beacons import Reading

LONGEST_GAP = 6 * 3600.0  # s; estimates are written through gaps, so a wild time must be refused


class StartPose(NamedTuple):
    position: complex
    yaw: float
    stds: tuple[float, float]


class Event(NamedTuple):
    arrival: float
    stamp: float
    content: list[Reading] | Twist | StartPose

    def feed(self, estimator: Estimator) -> None:
        if isinstance(self.content, Twist):
            estimator.add_odometry(self.stamp, self.content)
        elif isinstance(self.content, StartPose):
            estimator.set_pose(self.stamp, *self.content)
        else:
            estimator.add(self.stamp, self.content, self.arrival)


class Recording(NamedTuple):
    start: float
    end: float
    events: Iterator[Event]  # in order of arrival
