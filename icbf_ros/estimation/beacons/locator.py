"""What the two ways from observations to a belief share."""

import math
from collections.abc import Sequence

from icbf_ros.estimation.beacons.health import BeaconHealth, Roster
from icbf_ros.estimation.beacons.least_squares import Fix
from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.sensing.beacons.model import Observation, distance_to, fade
from icbf_ros.settings import Settings

_PACE = 1.0  # m/s, assumed between readings where there is no odometry


class Locator:
    def __init__(self, motion: MotionModel, roster: Roster, settings: Settings) -> None:
        self._motion, self._roster, self._sensor = motion, roster, settings.sensor
        self.rejudged = False  # the last call of `belief` changed which beacons are believed
        self.proven = False  # the readings have fitted the track since it began
        self.groundless = False  # it began at the best place, but the readings speak against it
        self.relocalizations = 0
        self.swapped: dict[
            tuple[int, int], float
        ] = {}  # pairs of beacons, and when that last showed

    def snapshot(self, audible: Sequence[BeaconHealth]) -> tuple[float, list[Observation], float]:
        """The newest stamp, the readings turned to that time, and how far the sensor has moved."""
        newest, slack, observations = max(health.stamp for health in audible), 0.0, []
        for health in audible:
            step = self._motion.step(health.stamp, newest)
            slack = max(slack, abs(step.shift) + step.coast * _PACE)
            turn = step.turn if self._sensor.sees_yaw else 0.0
            observations.append(
                health.observation._replace(bearing=health.observation.bearing - turn)
            )
        return newest, observations, slack / 2

    def _belief_of(
        self, time: float, fix: Fix, observations: Sequence[Observation], inflation: float
    ) -> Belief:
        yaw_std, sensor = math.inf, self._sensor
        sighted = [o.beacon for o in observations if o.beacon.sighted]
        if sensor.sees_yaw and sighted:
            weights = [1 / fade(distance_to(b, fix.position), sensor.fade_range) for b in sighted]
            pulls = [1j / (fix.position - b.position + 1e-9).conjugate() for b in sighted]
            centre = sum(w * pull for w, pull in zip(weights, pulls, strict=True)) / sum(weights)
            variance = sensor.bearing_std**2 / sum(weights)
            variance += 2 * fix.hessian.inverse(1e-9).along(centre)
            yaw_std = min(math.sqrt(inflation * variance), 0.6)
        return Belief.of_fix(time, fix, yaw_std, inflation)
