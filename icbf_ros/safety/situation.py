"""What a lift is given, and what it answers."""

from typing import NamedTuple

from icbf_ros.estimation.beacons import Beacon
from icbf_ros.estimation.hessian import Symmetric
from icbf_ros.safety.robot import Move


class Situation(NamedTuple):
    """The estimate, brought forward to now."""

    position: complex  # of the sensor
    covariance: Symmetric
    heading: complex  # a unit vector; 0 while the yaw is unknown
    yaw_std: float
    velocity: complex  # of the robot, in its own frame
    velocity_std: float
    span: float  # s over which this step's acceleration acts
    beacons: tuple[Beacon, ...]


class Plan(NamedTuple):
    move: Move
    state: str
    reason: str
