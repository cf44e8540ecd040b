"""The default estimator: a track, checked against other places whenever there is reason to."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from icbf_ros.estimation.beacons import lasting
from icbf_ros.estimation.beacons.exchange import find_exchange
from icbf_ros.estimation.beacons.gate import Verdict
from icbf_ros.estimation.beacons.health import BeaconHealth, Roster, voters
from icbf_ros.estimation.beacons.least_squares import Fix
from icbf_ros.estimation.beacons.locator import Locator
from icbf_ros.estimation.beacons.mirror import MirrorWatch
from icbf_ros.estimation.beacons.search import FIT_BEACONS, WORST, search
from icbf_ros.estimation.beacons.updater import UNKNOWN_BIAS, BeaconUpdater
from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.kalman import Kalman
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.estimation.rivals import NEAR, RULED_OUT, Rivals
from icbf_ros.estimation.track import Source, Track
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
        self,
        rivals: Rivals,
        motion: MotionModel,
        roster: Roster,
        beacons: BeaconMap,
        settings: Settings,
        others: Sequence[Source[Any]] = (),
    ) -> None:
        """`others` are the other sensors that each track has."""
        super().__init__(motion, roster, settings)
        self._beacons, self._sight, self._settings = beacons, beacons.sight, settings
        self._rivals, self._others = rivals, others
        self._unseen = lasting.unseen_shift(settings) ** 2 if beacons.rows else 0.0
        self._source = partial(BeaconUpdater, roster=roster, sight=beacons.sight, settings=settings)
        self._mirror = MirrorWatch(settings.sensor)
        self._reviewed = self._begun = self._searched = -math.inf
        self._hint: complex | None = None  # an operator's pose that has yet to fit the readings
        self._coasted: Belief | None = None  # what was known before the beacons came back

    @property
    def ambiguous(self) -> bool:
        return self._rivals.ambiguous

    @property
    def rivalled(self) -> bool:
        return self._rivals.rival is not None

    @property
    def bias(self) -> tuple[float, float]:
        """The mean and the variance of the bias common to all ranges."""
        return self._first.bias if self._rivals else UNKNOWN_BIAS

    @property
    def latency(self) -> tuple[float, float]:
        return self._first.latency if self._rivals else super().latency

    @property
    def state(self) -> Kalman | None:
        return self._rivals.first.state if self._rivals else None

    def own_bias(self, index: int) -> float:
        return self._first.own_bias(index) if self._rivals else 0.0

    def takes(self, time: float) -> bool:
        return not self._rivals or self._rivals.first.takes(time)

    def start(self, belief: Belief) -> None:
        self._rivals.restart([])  # the operator may have mended the base too
        self._rivals.restart([self._track(belief, UNKNOWN_BIAS)])
        self._hint, self._coasted, self.proven = belief.position, None, False
        self.groundless = False
        self.swapped.clear()
        self._mirror = MirrorWatch(self._sensor)

    def judged(self, start: Belief, now: float, bias: tuple[float, float] | None = None) -> Track:
        """A new track, which has been given the latest readings."""
        track = self._track(start, bias or self.bias)
        for health in sorted(self._roster.judges(now), key=lambda health: health.stamp):
            track.add(health.stamp, self._source, [health.observation])
        return track

    def add(self, time: float, observations: Sequence[Observation]) -> list[Verdict] | None:
        return self._rivals.add(time, self._source, observations) if self._rivals else None

    def belief(self, now: float, heard: Sequence[Beacon], lost: bool) -> Belief | None:
        self.rejudged = False
        if self.vouched_for and self._rivals and not (lost or self._rivals.first.broken):
            self._rivals.restart([self._rivals.first])
            self.proven, self.groundless = True, False
            return self._widened(self._rivals.first.belief(now))
        if self._rivals and (self._rivals.contested or self._rivals.first.broken):
            self._decide(now, heard, lost)
        if now - self._reviewed >= (_REVIEW_PERIOD if self._rivals else 0.05):
            self._review(now, heard, lost and not self.rejudged)
        if not self._rivals:
            return None
        self._watch_silence(now, heard)
        return self._widened(self._rivals.first.belief(now))

    def _decide(self, now: float, heard: Sequence[Beacon], lost: bool) -> None:
        first = self._rivals.first
        believed = len(heard) / max(len(voters(self._roster.audible(now))), 1)
        won = self._rivals.decide(now, lost=lost, proven=self.proven, believed=believed)
        jumped, self.relocalizations = self._rivals.jumps > self.relocalizations, self._rivals.jumps
        replaced = not self._rivals or (lost and self._rivals.first is not first)
        if won or replaced:
            self._rejudge(now, proven=self.proven and won and not jumped)

    def _rejudge(self, now: float, *, proven: bool) -> None:
        """What was held against the beacons was the last track's opinion."""
        self._roster.forgive()
        self.rejudged, self.proven = True, proven
        for health in self._roster.audible(now) if self._rivals else ():
            verdict = self._first.verdict(health.observation.index)
            if verdict:
                health.judge(verdict)

    def _review(self, now: float, heard: Sequence[Beacon], lost: bool) -> None:
        """Look for a first place, for a mirror image, or for a place that fits better."""
        audible = self._roster.audible(now)
        if not audible:
            return
        self._reviewed = now
        if not self._rivals or (self.groundless and now - self._begun > _RETRY):
            self._start_afresh(now, audible)
            return
        first = self._rivals.first
        image = None if self._rivals.ambiguous else self._mirror.rival(first.belief(now), heard)
        if image:
            self._rivals.enter(self._track(image, self.bias))
        if not self.proven and self._confirmed(audible, heard):
            self.proven, self.groundless, self._hint = True, False, None
        if not self._rivals.challenged or now - self._searched > _RETRY:
            self._challenge(now, audible, lost)
        if self._rivals.challenged and self._survey_is_at_fault(now, audible):
            self._rivals.challenge([], now)

    def _challenge(self, now: float, audible: list[BeaconHealth], lost: bool) -> None:
        """Enter the places that fit clearly better than any so far."""
        rivals, self._searched = self._rivals, now
        misfit = (rivals.challenger if rivals.challenged else rivals.first).misfit(now)
        if misfit > RULED_OUT:
            doubted = lost or not self.proven or rivals.first.refuted(now)
            bias = UNKNOWN_BIAS if doubted else self.bias
            better, _ = self._candidates(now, audible, bias, None, misfit - RULED_OUT)
            if better:
                rivals.challenge(better, now)

    def _survey_is_at_fault(self, now: float, audible: list[BeaconHealth]) -> bool:
        """Whether two swapped ids, or one misplaced marker, spare a track a jump.

        Either is likelier than a jump that sound odometry contradicts.
        """
        if not self.proven or not self._motion.in_use(now):
            return False
        first, challenger = self._rivals.first, self._rivals.challenger
        time, observations, slack = self.snapshot(voters(audible))
        belief, misfit = first.belief(time), challenger.misfit(now)
        jump = abs(challenger.belief(time).position - belief.position)
        if first.refuted(now) and first.misfit(now) > misfit + 2 * RULED_OUT:
            pair = find_exchange(observations, slack, belief, jump, self._beacons, self._sensor)
            self.swapped |= {pair: now} if pair else {}
        mends = jump < NEAR and misfit < RULED_OUT
        lone = self._sensor.has_bearing and sum(health.doubting for health in audible) < 2
        return (lone and not mends) or any(now - shown < _RETRY for shown in self.swapped.values())

    def _confirmed(self, audible: list[BeaconHealth], heard: Sequence[Beacon]) -> bool:
        """Whether enough beacons fit to outweigh those that do not. Three ranges fit too easily."""
        fewest = fewest_beacons(self._sensor)
        doubters = [h for h in audible if h.doubting and h.weight > 0.2]
        spare = len(doubters)
        if self._hint is None:
            spare += sum(h.against > 0.5 for h in doubters)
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
        tracks, cost = self._candidates(now, audible, UNKNOWN_BIAS, None)
        if tracks:
            self._rivals.restart(tracks)
            self._begun = now
            self.groundless |= cost >= WORST * max(min(len(audible), FIT_BEACONS) / 2, 2)
            self._rivals.decide(now, lost=False, proven=False)
            self._rejudge(now, proven=False)

    def _watch_silence(self, now: float, heard: Sequence[Beacon]) -> None:
        """When beacons come back to a vague track, start afresh if several places in reach fit."""
        if len(heard) < fewest_beacons(self._sensor):
            if not heard or self._coasted is None:
                belief = self._rivals.first.belief(now)
                self._coasted = belief if belief.spread.largest > _VAGUE**2 else None
        elif self._coasted:
            audible, coasted, self._coasted = self._roster.audible(now), self._coasted, None
            tracks, _ = self._candidates(now, audible, self.bias, coasted)
            if len(tracks) > 1:
                self._rivals.restart(tracks)
                self._rivals.decide(now, lost=False, proven=False)

    def _widened(self, belief: Belief) -> Belief:
        """By what the track cannot see, and towards a rival that obstructions may explain."""
        # A third of a learnt latency stays in doubt: wheels that spun for a moment look the same.
        lag = belief.velocity * math.hypot(lasting.TIMING, self.latency[0] / 3)
        belief.widen(Symmetric(self._unseen + abs(lag) ** 2 / 2, lag * lag / 2))
        rival = self._rivals.rival
        if rival:
            apart = (rival.belief(belief.time).position - belief.position) / 2
            belief.widen(Symmetric(abs(apart) ** 2 / 2, apart * apart / 2))
        return belief

    def _candidates(
        self,
        now: float,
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
            track = self.judged(self._belief_of(time, fix, observations, _LOOSE), now, bias)
            found.append((track.misfit(now), track))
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
        lateness = self._settings.estimator.window + self._sensor.latency
        track = Track(start, self._motion, lateness)
        track.updater(self._source).assume_bias(*bias)
        for source in self._others:
            track.updater(source)
        if self._rivals:
            track.state.inherit(self._rivals.first.state)
        return track

    @property
    def _first(self) -> BeaconUpdater:
        return self._rivals.first.updater(self._source)
