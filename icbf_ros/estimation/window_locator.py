"""The default estimator: sliding windows, checked now and then against other places."""

import math
from collections.abc import Sequence

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.epoch import Fix
from icbf_ros.estimation.gate import Verdict
from icbf_ros.estimation.health import BeaconHealth, Roster
from icbf_ros.estimation.locator import Locator
from icbf_ros.estimation.mirror import MirrorWatch
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.estimation.search import misfit, search
from icbf_ros.estimation.tracks import Tracks
from icbf_ros.sensing.beacons import Beacon, Observation, fewest_beacons
from icbf_ros.settings import Settings

_REVIEW_PERIOD = 0.25  # s between checks of the track against the alternatives
_SUSPECT = 2.5  # mean squared sigmas; 1 is expected
_HINT_READINGS = 60  # an operator's pose still picks the side until this many readings fit it
_VAGUE = 0.5  # m; a track this uncertain may come back in the wrong minimum
_REACHABLE = 16.0  # squared sigmas


class WindowLocator(Locator):
    def __init__(self, motion: MotionModel, roster: Roster, settings: Settings) -> None:
        super().__init__(motion, roster, settings)
        self._tracks = Tracks(motion, settings)
        self._mirror = MirrorWatch(settings.sensor)
        self._reviewed = -math.inf
        self._surprise = 1.0
        self._hint: complex | None = None
        self._fitted = 0
        self._coasted: Belief | None = None  # what was known before the beacons came back

    @property
    def ambiguous(self) -> bool:
        return self._tracks.ambiguous

    def takes(self, time: float) -> bool:
        return self._tracks.takes(time)

    def start(self, belief: Belief) -> None:
        self._tracks.restart([(belief, 0.0)])
        self._hint, self._fitted, self._coasted = belief.position, 0, None
        self._mirror = MirrorWatch(self._sensor)

    def add(self, time: float, observations: Sequence[Observation]) -> list[Verdict] | None:
        if not self._tracks:
            return None
        verdicts = self._tracks.add(time, observations, self._roster.recent_count)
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
        if belief and len(heard) < fewest_beacons(self._sensor):
            if not heard or self._coasted is None:
                self._coasted = belief if belief.spread.largest > _VAGUE**2 else None
        elif self._coasted and self._resume(now, self._coasted):
            belief = self._tracks.belief(now)
        if now - self._reviewed >= (_REVIEW_PERIOD if belief else 0.05):
            audible = self._roster.audible(now)
            if audible:
                self._reviewed = now
                if self._review(belief, audible, heard, lost):
                    belief = self._tracks.belief(now)
        return belief

    def _resume(self, now: float, coasted: Belief) -> bool:
        """After a silence, start afresh if more than one place within reach fits."""
        self._coasted, information = None, coasted.spread.inverse(1e-6)
        time, observations, slack = self._snapshot(self._roster.audible(now))
        fixes = search(observations, self._sensor, slack)
        fixes = [f for f in fixes if information.along(f.position - coasted.position) < _REACHABLE]
        return len(fixes) > 1 and self._restart(time, fixes, observations)

    def _restart(self, time: float, fixes: list[Fix], observations: list[Observation]) -> bool:
        starts = [(self._belief_of(time, fix, observations, 2.0), fix.cost) for fix in fixes]
        if starts:
            self._tracks.restart(starts)
        return bool(starts)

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
            return self._restart(time, fixes, observations)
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
