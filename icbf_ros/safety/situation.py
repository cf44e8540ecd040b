"""What the checks and the planner are given at each step."""

import cmath
import math
from typing import NamedTuple

from icbf_ros.estimation.estimate import KNOWN_YAW, Estimate
from icbf_ros.plane import Symmetric
from icbf_ros.safety.budget.reserve import Reserve
from icbf_ros.safety.robot import ACCEL_CAP
from icbf_ros.safety.signed_distance import SignedDistance
from icbf_ros.safety.velocity import CommandedMotion
from icbf_ros.sensing.information import Information
from icbf_ros.settings import Settings
from icbf_ros.states import State


class Situation(NamedTuple):
    """The estimate, predicted to now, and the barrier around it."""

    position: complex  # of the sensor, in the map
    covariance: Symmetric
    heading: complex  # a unit vector; 0 while the yaw is unknown
    yaw_std: float
    velocity: complex  # of the robot, in its own frame
    velocity_std: float
    span: float  # s over which this step's acceleration acts
    information: Information  # from the sources that count here
    region: SignedDistance | None = None  # the set, where there are shadows
    steady: bool = False  # no reading is coming in, so the estimate does not jitter
    reckoning: bool = False  # odometry is in use, so driving will show the yaw
    reserve: Reserve | None = None  # while an error budget stands in for the set
    time: float = 0.0
    lambda_min: float = math.nan  # at the position

    @classmethod
    def of(
        cls,
        estimate: Estimate,
        now: float,
        span: float,
        information: Information,
        region: SignedDistance | None,
        motion: CommandedMotion,
        settings: Settings,
    ) -> "Situation":
        """The commands sent carry the estimate through its age, and its covariance grows."""
        position, covariance = estimate.sensor_position, estimate.sensor_covariance
        yaw_std, age, robot = estimate.yaw_std, now - estimate.time, settings.robot
        heading = cmath.rect(1, estimate.yaw) if yaw_std <= KNOWN_YAW else 0j
        if age > 1e-6:
            travel = motion.since(estimate.time, now)
            spin = cmath.rect(1, travel.turn)
            shift = travel.shift + (spin - 1) * settings.sensor.lever
            position, heading = position + shift * heading, heading * spin
            lag = robot.reaction_time * min(robot.max_accel, ACCEL_CAP) / 3  # behind its commands
            std = abs(shift) * (yaw_std if heading else 0.5) + age * (motion.std + lag)
            covariance = Symmetric(covariance.mean + std**2, covariance.skew)
        return cls(
            position=position,
            covariance=covariance,
            heading=heading,
            yaw_std=yaw_std,
            velocity=motion.twist.linear,
            velocity_std=motion.std,
            span=span,
            information=information,
            region=region,
            steady=estimate.state is State.COASTING,
            reckoning=estimate.reckoning,
            time=now,
            lambda_min=information.hessian(position).smallest,
        )
