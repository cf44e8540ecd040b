"""The two ways from observations to a belief: the sliding window, and the paper's single epoch."""

import math
from collections.abc import Sequence

from icbf_ros.estimation.beacons import Beacon, Observation, distance_to, fade
from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.epoch import Fix, residuals, solve_epoch
from icbf_ros.estimation.health import BeaconHealth, Roster
from icbf_ros.estimation.mirror import MirrorWatch
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.estimation.search import misfit, search
from icbf_ros.estimation.tracks import Tracks
from icbf_ros.estimation.window import Verdict
from icbf_ros.settings import Settings

_REVIEW_PERIOD = 0.25  # s between checks of the track against the alternatives
_SUSPECT = 2.5  # mean squared sigmas; 1 is expected
_HINT_READINGS = 60  # an operator's pose still picks the side until this many readings fit it
_PACE = 1.0  # m/s, assumed between readings where there is no odometry


class Locator:
    """What both ways share: the search from the latest reading of each audible beacon."""

    def __init__(self, motion: MotionModel, roster: Roster, settings: Settings) -> None:
        self._motion, self._roster, self._sensor = motion, roster, settings.sensor
        self.rejudged = False  # the last call of `belief` changed which beacons are believed

    def _snapshot(self, audible: Sequence[BeaconHealth]) -> tuple[float, list[Observation], float]:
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


class WindowLocator(Locator):
    def __init__(self, motion: MotionModel, roster: Roster, settings: Settings) -> None:
        super().__init__(motion, roster, settings)
        self._tracks = Tracks(motion, settings)
        self._mirror = MirrorWatch(settings.sensor)
        self._reviewed = -math.inf
        self._surprise = 1.0
        self._hint: complex | None = None
        self._fitted = 0

    @property
    def ambiguous(self) -> bool:
        return self._tracks.ambiguous

    def takes(self, time: float) -> bool:
        return self._tracks.takes(time)

    def start(self, belief: Belief) -> None:
        self._tracks.restart([(belief, 0.0)])
        self._hint, self._fitted = belief.position, 0
        self._mirror = MirrorWatch(self._sensor)

    def add(self, time: float, observations: Sequence[Observation]) -> list[Verdict] | None:
        if not self._tracks:
            return None
        verdicts = self._tracks.add(time, observations)
        for verdict in verdicts:
            self._surprise += 0.05 * (verdict.surprise - self._surprise)
            self._fitted += verdict.accepted
        return verdicts

    def belief(self, now: float, heard: Sequence[Beacon], lost: bool) -> Belief | None:
        doubted, self.rejudged = self._tracks.ambiguous, False
        if self._tracks and self._tracks.decide(now, lost):
            self._surprise = 1.0
            if not doubted or lost:
                self._roster.forgive()
                self.rejudged, lost = True, False
        belief = self._tracks.belief(now) if self._tracks else None
        if now - self._reviewed >= (_REVIEW_PERIOD if belief else 0.05):
            audible = self._roster.audible(now)
            if audible:
                self._reviewed = now
                if self._review(belief, audible, heard, lost):
                    belief = self._tracks.belief(now)
        return belief

    def _review(
        self,
        belief: Belief | None,
        audible: list[BeaconHealth],
        heard: Sequence[Beacon],
        lost: bool,
    ) -> bool:
        """Look for better or equal places where there is reason to. True if it started afresh."""
        adrift = belief is None or (self._sensor.sees_yaw and belief.yaw_std > 0.7)
        if belief and not adrift and not self._tracks.ambiguous:
            image = self._mirror.rival(belief, heard)
            if image:
                self._tracks.enter(image, as_equal=True)
        suspect = lost or self._surprise > _SUSPECT or any(h.distrust > 0.5 for h in audible)
        if not adrift and (not suspect or self._tracks.challenged):
            return False
        time, observations, slack = self._snapshot(audible)
        fixes = self._near_hint(search(observations, self._sensor, slack))
        if belief is None or adrift:
            starts = [(self._belief_of(time, fix, observations, 2.0), fix.cost) for fix in fixes]
            if starts:
                self._tracks.restart(starts)
            return bool(starts)
        current = self._tracks.belief(time).position
        if fixes and fixes[0].cost + 4 < misfit(observations, self._sensor, current, slack):
            for fix in fixes:
                self._tracks.enter(self._belief_of(time, fix, observations, 2.0), as_equal=False)
        return False

    def _near_hint(self, fixes: list[Fix]) -> list[Fix]:
        """An operator's rough pose rules out the places that are twice as far as the nearest."""
        hint = self._hint
        if hint is None or self._fitted > _HINT_READINGS or not fixes:
            return fixes
        nearest = min(abs(fix.position - hint) for fix in fixes)
        return [fix for fix in fixes if abs(fix.position - hint) <= 2 * nearest]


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
