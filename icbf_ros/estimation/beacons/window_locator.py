"""The default estimator: a track, checked against other places whenever there is reason to."""

import math
from collections.abc import Sequence

from icbf_ros.estimation.beacons import lasting
from icbf_ros.estimation.beacons.exchange import find_exchange
from icbf_ros.estimation.beacons.gate import Verdict
from icbf_ros.estimation.beacons.health import BeaconHealth, Roster, voters
from icbf_ros.estimation.beacons.least_squares import Fix
from icbf_ros.estimation.beacons.locator import Locator
from icbf_ros.estimation.beacons.mirror import MirrorWatch
from icbf_ros.estimation.beacons.search import FIT_BEACONS, WORST, search
from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.estimation.rivals import RULED_OUT, Rivals
from icbf_ros.estimation.track import Track
from icbf_ros.plane import Symmetric
from icbf_ros.sensing.beacons.model import Beacon, BeaconMap, Observation, fewest_beacons
from icbf_ros.settings import Settings

_REVIEW_PERIOD = 0.25  # s between checks of the track against the alternatives
_VAGUE = 0.5  # m; a track this uncertain may come back in the wrong minimum
_REACHABLE = 16.0  # squared sigmas
_LOOSE = 9.0  # on a fix's covariance, so that the readings that made it can be used again
_RETRY = 2.0  # s
_PROOF = 3  # readings of each beacon


class WindowLocator(Locator):
    def __init__(
        self, motion: MotionModel, roster: Roster, beacons: BeaconMap, settings: Settings
    ) -> None:
        super().__init__(motion, roster, settings)
        self._beacons, self._sight, self._settings = beacons, beacons.sight, settings
        self._tracks, self._unseen = Rivals(), lasting.unseen_shift(settings) ** 2
        self._mirror = MirrorWatch(settings.sensor)
        self._reviewed = self._begun = -math.inf
        self._hint: complex | None = None  # an operator's pose that has yet to fit the readings
        self._coasted: Belief | None = None  # what was known before the beacons came back

    @property
    def ambiguous(self) -> bool:
        return self._tracks.ambiguous

    @property
    def bias(self) -> tuple[float, float]:
        """The mean and the variance of the bias common to all ranges."""
        return self._tracks.first.bias if self._tracks else _unknown_bias()

    @property
    def shares(self) -> lasting.Shares:
        return self._tracks.first.range_shares if self._tracks else lasting.Shares()

    def own_bias(self, index: int) -> float:
        return self._tracks.first.own_bias(index) if self._tracks else 0.0

    def takes(self, time: float) -> bool:
        return not self._tracks or self._tracks.first.takes(time)

    def start(self, belief: Belief) -> None:
        self._tracks.restart([self._track(belief, _unknown_bias())])
        self._hint, self._coasted, self.proven = belief.position, None, False
        self.groundless = False
        self.swapped.clear()
        self._mirror = MirrorWatch(self._sensor)

    def add(self, time: float, observations: Sequence[Observation]) -> list[Verdict] | None:
        return self._tracks.add(time, observations) if self._tracks else None

    def belief(self, now: float, heard: Sequence[Beacon], lost: bool) -> Belief | None:
        self.rejudged = False
        if self._tracks and (self._tracks.contested or self._tracks.first.broken):
            self._decide(now, lost)
        if now - self._reviewed >= (_REVIEW_PERIOD if self._tracks else 0.05):
            self._review(now, heard, lost and not self.rejudged)
        if not self._tracks:
            return None
        self._watch_silence(now, heard)
        return self._widened(self._tracks.first.belief(now))

    def _decide(self, now: float, lost: bool) -> None:
        first, audible = self._tracks.first, _indices(self._roster.audible(now))
        won = self._tracks.decide(now, audible, lost=lost, proven=self.proven)
        jumped, self.relocalizations = self._tracks.jumps > self.relocalizations, self._tracks.jumps
        replaced = not self._tracks or (lost and self._tracks.first is not first)
        if won or replaced:
            self._rejudge(now, proven=self.proven and won and not jumped)

    def _rejudge(self, now: float, *, proven: bool) -> None:
        """What was held against the beacons was the last track's opinion."""
        self._roster.forgive()
        self.rejudged, self.proven = True, proven
        for health in self._roster.audible(now) if self._tracks else ():
            verdict = self._tracks.first.verdict(health.observation.index)
            if verdict:
                health.judge(verdict)

    def _review(self, now: float, heard: Sequence[Beacon], lost: bool) -> None:
        """Look for a first place, for a mirror image, or for a place that fits better."""
        audible = self._roster.audible(now)
        if not audible:
            return
        self._reviewed = now
        if not self._tracks or (self.groundless and now - self._begun > _RETRY):
            self._start_afresh(now, audible)
            return
        first = self._tracks.first
        image = None if self._tracks.ambiguous else self._mirror.rival(first.belief(now), heard)
        if image:
            self._tracks.enter(self._track(image, first.bias))
        if not self.proven and self._confirmed(audible, heard):
            self.proven, self.groundless, self._hint = True, False, None
        misfit = first.misfit(_indices(audible))
        if misfit > RULED_OUT and not self._tracks.challenged:
            refuted = first.refuted(_indices(audible))
            bias = _unknown_bias() if lost or not self.proven or refuted else first.bias
            better, _ = self._candidates(audible, bias, None, misfit - RULED_OUT)
            self._tracks.challenge(better, now)
        if self._tracks.challenged and self._ids_are_swapped(now, audible):
            self._tracks.challenge([], now)

    def _ids_are_swapped(self, now: float, audible: list[BeaconHealth]) -> bool:
        """Whether one exchange of ids spares a track that odometry carries a jump."""
        if not self.proven or self._motion.travel(now - _REVIEW_PERIOD, now) is None:
            return False
        time, observations, slack = self.snapshot(voters(audible))
        belief = self._tracks.first.belief(time)
        jump = abs(self._tracks.challenger.belief(time).position - belief.position)
        pair = find_exchange(observations, slack, belief, jump, self._beacons, self._sensor)
        if pair:
            self.swapped[pair] = now
        return any(now - shown < _RETRY for shown in self.swapped.values())

    def _confirmed(self, audible: list[BeaconHealth], heard: Sequence[Beacon]) -> bool:
        """Whether enough beacons fit to outweigh those that do not. Three ranges fit too easily."""
        fewest = fewest_beacons(self._sensor)
        doubters = [h for h in audible if h.doubting and h.weight > 0.2]
        spare = len(doubters) + (self._hint is None) * sum(h.against > 0.5 for h in doubters)
        settled = sum(health.count >= _PROOF for health in audible) >= max(len(heard), fewest)
        usual = abs(self.bias[0]) < 4 * lasting.COMMON_STD and not self._huddled(audible)
        enough = len(heard) >= fewest + spare + (len(doubters) > 1)
        self.groundless |= (
            settled and self._hint is None and not (usual and (enough or not doubters))
        )
        return settled and usual and enough

    def _huddled(self, audible: list[BeaconHealth]) -> bool:
        """Ranges to beacons that are all in one place give no position, though they may fit."""
        places = [health.observation.beacon.position for health in audible]
        extent = max(abs(place - places[0]) for place in places)
        return not self._sensor.has_bearing and len(places) > 2 and extent < self._sensor.range_std

    def _start_afresh(self, now: float, audible: list[BeaconHealth]) -> None:
        tracks, cost = self._candidates(audible, _unknown_bias(), None)
        if tracks:
            self._tracks.restart(tracks)
            self._begun = now
            self.groundless |= cost >= WORST * max(min(len(audible), FIT_BEACONS) / 2, 2)
            self._tracks.decide(now, _indices(audible), lost=False, proven=False)
            self._rejudge(now, proven=False)

    def _watch_silence(self, now: float, heard: Sequence[Beacon]) -> None:
        """When beacons come back to a vague track, start afresh if several places in reach fit."""
        if len(heard) < fewest_beacons(self._sensor):
            if not heard or self._coasted is None:
                belief = self._tracks.first.belief(now)
                self._coasted = belief if belief.spread.largest > _VAGUE**2 else None
        elif self._coasted:
            audible, coasted, self._coasted = self._roster.audible(now), self._coasted, None
            tracks, _ = self._candidates(audible, self.bias, coasted)
            if len(tracks) > 1:
                self._tracks.restart(tracks)
                self._tracks.decide(now, _indices(audible), lost=False, proven=False)

    def _widened(self, belief: Belief) -> Belief:
        """By what the track cannot see, and towards a rival that obstructions may explain."""
        lag = belief.mean.item(1) * lasting.TIMING
        belief.widen(Symmetric(self._unseen + abs(lag) ** 2 / 2, lag * lag / 2))
        rival = self._tracks.rival
        if rival:
            apart = (rival.belief(belief.time).position - belief.position) / 2
            belief.widen(Symmetric(abs(apart) ** 2 / 2, apart * apart / 2))
        return belief

    def _candidates(
        self,
        audible: list[BeaconHealth],
        bias: tuple[float, float],
        reach: Belief | None,
        most: float = math.inf,
    ) -> tuple[list[Track], float]:
        """A track for each place that fits the latest readings for under `most`, best first.

        With them comes the cost of the best place on those readings alone.
        """
        time, observations, slack = self.snapshot(voters(audible) if self.proven else audible)
        unbiased = [o._replace(range=o.range - bias[0]) for o in observations]
        fixes = self._near_hint(search(unbiased, self._sensor, slack, math.sqrt(bias[1])))
        if reach:
            information = reach.spread.inverse(1e-6)
            fixes = [
                f for f in fixes if information.along(f.position - reach.position) < _REACHABLE
            ]
        found = []
        for fix in fixes:
            track = self._track(self._belief_of(time, fix, observations, _LOOSE), bias)
            for health in sorted(audible, key=lambda health: health.stamp):
                track.add(health.stamp, [health.observation])
            found.append((track.misfit(_indices(audible)), track))
        middle = self._sight.middle  # of mirror images that fit alike, the inner is the likelier
        found.sort(key=lambda pair: pair[0] + 1e-4 * abs(pair[1].belief(time).position - middle))
        return [track for cost, track in found if cost < most], fixes[0].cost if fixes else math.inf

    def _near_hint(self, fixes: list[Fix]) -> list[Fix]:
        """An operator's rough pose rules out the places that are twice as far as the nearest."""
        hint = self._hint
        if hint is None or not fixes:
            return fixes
        good = [fix for fix in fixes if fix.cost <= fixes[0].cost + RULED_OUT]
        nearest = min(abs(fix.position - hint) for fix in good)
        return [fix for fix in good if abs(fix.position - hint) <= 2 * nearest]

    def _track(self, start: Belief, bias: tuple[float, float]) -> Track:
        return Track(start, bias, self._motion, self._sight, self._settings)


def _unknown_bias() -> tuple[float, float]:
    return 0.0, lasting.COMMON_STD**2


def _indices(audible: Sequence[BeaconHealth]) -> list[int]:
    return [health.observation.index for health in audible]
