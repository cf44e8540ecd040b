"""What the two ways from observations to a belief share."""

import math
from collections.abc import Sequence

from icbf_ros.estimation.beacons.health import BeaconHealth, Roster
from icbf_ros.estimation.beacons.least_squares import Fix
from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.kalman import Kalman
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.plane import Symmetric
from icbf_ros.sensing.beacons.model import Observation, distance_to, fade
from icbf_ros.settings import Settings

_VAGUEST = 30.0  # m; the standard deviation given to a direction that nothing measures
_PACE = 1.0  # m/s, assumed between readings where there is no odometry


class Locator:
    def __init__(self, motion: MotionModel, roster: Roster, settings: Settings) -> None:
        self._motion, self._roster, self._sensor = motion, roster, settings.sensor
        self.rejudged = False  # the last call of `belief` changed which beacons are believed
        self.proven = False  # the readings have fitted the track since it began
        self.groundless = False  # it began at the best place, but the readings speak against it
        self.vouched_for = False  # by another sensor, so that no other place need be tried
        self.relocalizations = 0
        self.swapped: dict[
            tuple[int, int], float
        ] = {}  # pairs of beacons, and when that last showed

    @property
    def state(self) -> Kalman | None:
        """The Kalman filter behind the belief, if there is one."""
        return None

    @property
    def latency(self) -> tuple[float, float]:
        """The mean and the variance of the readings' age beyond the odometry's."""
        return 0.0, 0.0

    @property
    def rivalled(self) -> bool:
        """Whether another place fits better, but has not won."""
        return False

    def contradicted(self, audible: Sequence[BeaconHealth], now: float) -> bool:
        """Whether at least half of the beacons speak against the track.

        While obstructions explain all that speaks against a proven track, it is not contradicted.
        Nor is it, while odometry carries it, by one beacon: that is likelier wrong than the track.
        """
        doubters = [health for health in audible if health.doubting]
        if not doubters:
            return False
        if len(doubters) == 1 and self.proven and self._motion.in_use(now):
            return False
        unexplained = any(h.weight > 0.2 and h.against > 0.8 * h.distrust for h in doubters)
        half = 2 * sum(h.weight for h in doubters) >= 0.99 * sum(h.weight for h in audible)
        return half and (unexplained or not self.proven)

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
        mean, skew = fix.hessian.inverse(2 / _VAGUEST**2)
        spread = Symmetric(2 * inflation * mean, 2 * inflation * skew)
        return Belief.at(time, fix.position, spread, fix.yaw, yaw_std)
