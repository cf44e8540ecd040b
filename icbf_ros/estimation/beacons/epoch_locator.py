"""The paper's estimator: each epoch solved on its own."""

import math
from collections.abc import Sequence

from icbf_ros.estimation.beacons.gate import Verdict
from icbf_ros.estimation.beacons.health import BeaconHealth, Roster
from icbf_ros.estimation.beacons.least_squares import Fix, residuals, solve_epoch
from icbf_ros.estimation.beacons.locator import Locator
from icbf_ros.estimation.beacons.search import search
from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.motion import MotionModel, Step
from icbf_ros.sensing.beacons.model import Beacon, Observation, distance_to, fade
from icbf_ros.settings import Settings

_SMOOTHING = 0.3  # s


class EpochLocator(Locator):
    """Each solve starts from the last answer. Odometry gives the velocity and carries the yaw."""

    def __init__(self, motion: MotionModel, roster: Roster, settings: Settings) -> None:
        super().__init__(motion, roster, settings)
        self._gate = settings.estimator.gate
        self._belief: Belief | None = None
        self._solved = -math.inf
        self.ambiguous = False

    @property
    def bias(self) -> tuple[float, float]:
        """One epoch does not estimate the biases."""
        return 0.0, 0.0

    def own_bias(self, index: int) -> float:
        return 0.0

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
        moved = last.moved(self._motion.step(last.time, now))
        if now - last.time > 1.0:  # so that odometry still covers the stretch
            self._belief = moved
        return moved

    def _update(self, audible: list[BeaconHealth], lost: bool) -> None:
        time, observations, slack = self.snapshot(audible)
        last = self._belief
        step = self._motion.step(last.time if last else time, time)
        guess = last.moved(step) if last else None
        fix = self._solve(observations, slack, guess, lost)
        if fix is None:
            return
        belief = self._belief_of(time, fix, observations, 1.0)
        if guess is not None:
            self._carry_motion(belief, guess, step)
        for health, observation in zip(audible, observations, strict=True):
            if health.stamp > self._solved:
                self._judge(health, observation, fix, slack)
        self._belief, self._solved = belief, time

    def _solve(
        self, observations: list[Observation], slack: float, guess: Belief | None, lost: bool
    ) -> Fix | None:
        """From the guess, unless there is reason to search and the search settles it."""
        searching = guess is None or lost or self.ambiguous
        fixes = search(observations, self._sensor, slack) if searching else []
        if fixes:
            self.ambiguous = len(fixes) > 1
        if guess is None or len(fixes) == 1 or (lost and fixes):
            return fixes[0] if fixes else None
        return solve_epoch(observations, self._sensor, guess.position, self._gate, slack)

    def _carry_motion(self, belief: Belief, guess: Belief, step: Step) -> None:
        """Fill in what one epoch cannot measure: the velocity, and without bearings the heading."""
        belief.mean[1] = guess.mean[1]
        if not self._sensor.sees_yaw:
            belief.mean[2], belief.covariance[4:, 4:] = guess.mean[2], guess.covariance[4:, 4:]
        if step.velocity is None and step.elapsed > 0:  # differences, smoothed
            belief.mean[1] += (belief.position - guess.position) / (step.elapsed + _SMOOTHING)
            belief.covariance[2:4, 2:4] = belief.covariance[:2, :2] / _SMOOTHING**2

    def _judge(
        self, health: BeaconHealth, observation: Observation, fix: Fix, slack: float
    ) -> None:
        sensor = self._sensor
        along, across = residuals(observation, fix.position, fix.yaw)
        distance = distance_to(observation.beacon, fix.position)
        factor = fade(min(distance, observation.range or distance), sensor.fade_range)
        sigmas = max(abs(along) / (sensor.range_std + slack), abs(across) / sensor.bearing_std)
        residual = along or across
        sigmas = math.copysign(sigmas / math.sqrt(factor), residual)
        accepted = abs(sigmas) <= self._gate
        health.judge(Verdict(accepted, residual, sigmas, float(not accepted), 1 / factor))
