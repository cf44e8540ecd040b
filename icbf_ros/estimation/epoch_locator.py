"""The paper's estimator: each epoch solved on its own."""

import math
from collections.abc import Sequence

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.epoch import residuals, solve_epoch
from icbf_ros.estimation.health import BeaconHealth, Roster
from icbf_ros.estimation.locator import Locator
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.estimation.search import search
from icbf_ros.sensing.beacons import Beacon, Observation, distance_to, fade
from icbf_ros.settings import Settings


class EpochLocator(Locator):
    """Each solve starts from the last answer. Odometry gives the velocity and carries the yaw."""

    def __init__(self, motion: MotionModel, roster: Roster, settings: Settings) -> None:
        super().__init__(motion, roster, settings)
        self._gate = settings.estimator.gate
        self._belief: Belief | None = None
        self._solved = -math.inf
        self.ambiguous = False

    def takes(self, time: float) -> bool:
        return time >= self._solved - 1.0

    def start(self, belief: Belief) -> None:
        self._belief, self.ambiguous, self._solved = belief, False, -math.inf

    def add(self, time: float, observations: Sequence[Observation]) -> None:
        """Nothing is kept but the roster's latest reading of each beacon."""

    def belief(self, now: float, heard: Sequence[Beacon], lost: bool) -> Belief | None:
        audible = self._roster.audible(now)
        self.rejudged = any(health.stamp > self._solved for health in audible)
        if self.rejudged:
            self._update(audible, lost)
        last = self._belief
        if last is None:
            return None
        moved = last.moved(self._motion.step(last.time, now))[0]
        if now - last.time > 1.0:  # so that odometry still covers the stretch
            self._belief = moved
        return moved

    def _update(self, audible: list[BeaconHealth], lost: bool) -> None:
        time, observations, slack = self._snapshot(audible)
        last, sensor = self._belief, self._sensor
        step = self._motion.step(last.time if last else time, time)
        guess = last.moved(step)[0] if last else None
        fixes = (
            search(observations, sensor, slack) if guess is None or lost or self.ambiguous else []
        )
        if fixes:
            self.ambiguous = len(fixes) > 1
        elif guess is None:
            return
        if guess is not None and len(fixes) != 1 and not (lost and fixes):
            fixes = [solve_epoch(observations, sensor, guess.position, self._gate, slack)]
        fix = fixes[0]
        belief = self._belief_of(time, fix, observations, 1.0)
        if guess is not None and last is not None:
            belief.mean[1] = guess.mean[1]
            if not sensor.sees_yaw:
                belief.mean[2], belief.covariance[4:, 4:] = guess.mean[2], guess.covariance[4:, 4:]
            if step.velocity is None and step.elapsed > 0:  # differences, smoothed over 0.3 s
                belief.mean[1] += (fix.position - guess.position) / (step.elapsed + 0.3)
                belief.covariance[2:4, 2:4] = belief.covariance[:2, :2] / 0.3**2
        for health, observation in zip(audible, observations, strict=True):
            if health.stamp > self._solved:
                along, across = residuals(observation, fix.position, fix.yaw)
                factor = fade(distance_to(observation.beacon, fix.position), sensor.fade_range)
                sigmas = max(
                    abs(along) / (sensor.range_std + slack), abs(across) / sensor.bearing_std
                )
                residual = along or across
                sigmas = math.copysign(sigmas / math.sqrt(factor), residual)
                health.judge(abs(sigmas) <= self._gate, residual, sigmas)
        self._belief, self._solved = belief, time
