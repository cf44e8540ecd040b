"""Which pose on the map is the robot's, and whether that is certain.

Each pose that a search finds is a hypothesis. Its score is the log-likelihood ratio of the last few
sweeps there (map_target.py), plus the log of its prior. A hypothesis wins if it leads the next by
more than its own shortfall: what spoils its fit may have spoilt the true pose's more.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.lidar.map_target import ON_THE_MAP, MapMatch, MapTarget
from icbf_ros.estimation.lidar.search import COARSE, LikelihoodField, Sliced, Window, likely_poses
from icbf_ros.estimation.lidar.sweep import Sweep
from icbf_ros.estimation.track import Track
from icbf_ros.plane import Pose, Symmetric, compose, relative, wrap

DECISIVE = 4.0  # the least lead, in nats
_PRIOR_ODDS = 12.0  # the log odds of a pose that is given, against any other
_HINT_ODDS = 6.0  # and of one that is remembered
_TURNED = 5.0  # nats against any wrong yaw at the right place, as from a lidar that is turned
STILL_FITS = 0.8  # of the share that fitted before a break, a restart or a new map
_FOUND = 10.0  # chance gives less to the best of a map's many poses
_PASSER_BY = 2.5  # patches that one may take from any sweep
_HALF, _INSISTED, _THROUGH = 0.45, 0.15, 0.15  # shares of a sweep: on the map, and behind walls
_UNAIDED, _CLEAR = 0.4, 0.65  # of the best possible ratio; another building's room often has a half
_NEAR = 0.3, 0.2  # m and rad: the least deviations of a prior
_EXACT = 0.05, 0.09  # and those of one that only a part of the sweep confirms
_SAME = 0.4, 0.25  # m and rad
_UNKNOWN, _PINNED = 1.0, 0.25  # m: deviations of a hypothesis without its sweep, and with
_LOOSE = 4.0  # on a match's covariance, so that its sweep can be used again
_TRIED, _FOLLOWED, _TRIED_NEARBY = 40, 10, 6  # poses
_REPEATED = 0.5  # of an older sweep's ratio counts: it saw many of the same walls
_GIVEN_UP = 10.0  # nats

View = tuple[Sweep, Pose]  # with the lidar odometry's pose


class Prior(NamedTuple):
    """Where the operator, a localizer or the track so far has the robot."""

    pose: Pose
    std: float  # m
    insisted: bool = False  # given again, after the operator was told that it does not fit
    remembered: float = 0.0  # from an earlier run: the share of the sweeps that fitted there
    refused: bool = False  # by a search; of many more, one would let it pass by chance

    @property
    def is_vague(self) -> bool:
        """Whether two places that look alike may both be near it."""
        return self.std > _PINNED

    def log_odds(self, pose: Pose) -> float:
        shift = abs(pose[0] - self.pose[0]) / (_NEAR[0] + self.std)
        turn = wrap(pose[1] - self.pose[1]) / _NEAR[1]
        odds = _HINT_ODDS if self.remembered else _PRIOR_ODDS
        return max(odds - shift**2 / 2 - min(turn**2 / 2, _TURNED), 0.0)

    def admits(self, found: MapMatch) -> bool:
        """Whether the match is at this prior, and the sweep does not contradict it."""
        if not is_same(found.pose, self.pose, 1.5 + 2 * self.std):
            return False
        if self.insisted:
            return found.share >= _INSISTED
        if found.share < STILL_FITS * self.remembered:
            return False
        # Half of any room fits another's map somewhere near, so a poor fit must be right there.
        shift = abs(found.pose[0] - self.pose[0]) / (_EXACT[0] + self.std)
        turn = wrap(found.pose[1] - self.pose[1]) / _EXACT[1]
        likely = found.log_ratio > (shift**2 + turn**2) / 2 - 1 or fits_clearly(found)
        poor_will_do = not self.refused and found.through < _THROUGH / 2 * found.patches + 1
        return likely and fits_half(found) and (poor_will_do or _fits_unaided(found))


class Outcome(NamedTuple):
    best: MapMatch | None = None  # None if nothing fits
    std: float = _UNKNOWN  # m, of its position before its sweep
    certain: bool = False
    mirrored: bool = False  # only the sweeps' mirror image fits


class _Hypothesis(NamedTuple):
    found: MapMatch
    score: float
    prior_std: float
    std: float


def fits_half(found: MapMatch) -> bool:
    """As on a floor plan, which shows no furniture."""
    on_the_map = found.match.overlap >= _HALF * (found.patches - _PASSER_BY)
    return on_the_map and found.through <= _THROUGH * found.patches + _PASSER_BY / 2


def fits_clearly(found: MapMatch) -> bool:
    """So well that no other pose could lead it."""
    return found.shortfall < min(DECISIVE, (1 - _CLEAR) * ON_THE_MAP * found.patches)


def is_same(first: Pose, second: Pose, leeway: float = 1.0) -> bool:
    shift, turn = abs(first[0] - second[0]), abs(wrap(first[1] - second[1]))
    return shift < leeway * _SAME[0] and turn < leeway * _SAME[1]


def belief_at(found: MapMatch, time: float, std: float) -> Belief:
    """`std` is the position's deviation without the sweep."""
    (position, yaw), prior = found.pose, np.diag((std, std, _NEAR[1])) ** 2
    item = np.linalg.inv(found.match.hessian / (2 * _LOOSE) + np.linalg.inv(prior)).item
    covariance = Symmetric.of(item(0, 0), item(0, 1), item(1, 1))
    return Belief.at(time, position, covariance, yaw, math.sqrt(item(2, 2)))


class Relocalizer(NamedTuple):
    target: MapTarget
    field: LikelihoodField
    new_track: Callable[[Belief], Track]  # one that the other sensors have judged

    def anywhere(
        self, views: list[View], priors: Sequence[Prior], *, upright: bool
    ) -> Sliced[Outcome]:
        """On the whole map, from the newest view and older ones.

        Unless the lidar is known to be `upright`, the sweeps' mirror images are tried too.
        """
        ranked = yield from self._ranked(views, priors)
        if not upright and not (ranked and fits_clearly(ranked[0].found)):
            images = [(sweep.mirrored(), (at[0].conjugate(), -at[1])) for sweep, at in views]
            for image in (yield from self._ranked(images, priors))[:1]:
                if _fits_unaided(image.found) and _lead(image, ranked) > DECISIVE:
                    return Outcome(mirrored=True)
        if not ranked:
            return Outcome()
        best = ranked[0]
        given = [each for each in ranked if any(prior.admits(each.found) for prior in priors)]
        if given and _lead(best, given) < 0:
            vague = any(prior.remembered and prior.is_vague for prior in priors)
            certain = not vague or _lead(given[0], given[1:]) >= 0
            return Outcome(given[0].found, given[0].prior_std, certain)
        # Against a prior it takes more, because another building may have a room of this size.
        overrules = fits_clearly(best.found) or all(prior.remembered for prior in priors)
        if not (_fits_unaided(best.found) and (overrules or given)):
            return Outcome()
        leads = best.score >= _FOUND and _lead(best, ranked[1:]) >= 0
        return Outcome(best.found, best.prior_std, overrules and leads and best.std < _PINNED)

    def nearby(
        self, sweep: Sweep, own: MapMatch, window: Window, admits: Callable[[MapMatch], bool]
    ) -> Sliced[Outcome]:
        """Another pose in the window, if it wins against the track's `own` and all the rest."""
        guesses = yield from likely_poses(self.field, sweep, _TRIED_NEARBY, window)
        ranked = [_Hypothesis(own, own.log_ratio, 0.0, 0.0)]
        for found in (yield from self._refined(sweep, guesses)):
            better = found.log_ratio > own.log_ratio and not is_same(found.pose, own.pose, 0.3)
            if better and admits(found):
                ranked.append(self._judged(found, found.log_ratio, sweep, _UNKNOWN))
        best, *others = sorted(ranked, key=lambda each: -each.score)
        wins = best.found is not own and _fits_unaided(best.found) and _lead(best, others) >= 0
        return Outcome(best.found, certain=True) if wins and best.std < _PINNED else Outcome()

    def _ranked(self, views: list[View], priors: Sequence[Prior]) -> Sliced[list[_Hypothesis]]:
        sweep, ranked = views[0][0], []
        guesses = yield from likely_poses(self.field, sweep, _TRIED)
        matches = yield from self._refined(sweep, [*(prior.pose for prior in priors), *guesses])
        for rank, found in enumerate(sorted(matches, key=lambda each: -each.log_ratio)):
            near = [prior for prior in priors if prior.log_odds(found.pose)]
            if rank < _FOLLOWED or near:
                score = yield from self._followed_back(found, views)
                score += max((prior.log_odds(found.pose) for prior in near), default=0.0)
                # Where the sweep tells nothing, a pose is as sure as the prior that led there.
                stds = [prior.std + abs(found.pose[0] - prior.pose[0]) for prior in near]
                ranked.append(self._judged(found, score, sweep, min(stds, default=_UNKNOWN) + 0.01))
                yield
        return sorted(ranked, key=lambda each: -each.score)

    def _refined(self, sweep: Sweep, guesses: list[Pose]) -> Sliced[list[MapMatch]]:
        """Each pose once."""
        matches = list[MapMatch]()
        for guess in guesses:
            new = self.target.match(sweep, guess, COARSE)
            if not any(is_same(new.pose, found.pose) for found in matches):
                matches.append(new)
            yield
        return matches

    def _followed_back(self, found: MapMatch, views: list[View]) -> Sliced[float]:
        """Older sweeps can only add to its ratio, for the building may have changed there."""
        total = most = found.log_ratio
        pose, known = found.pose, views[0][1]
        for sweep, at in views[1:]:
            if total < max(most, 0.0) - _GIVEN_UP:
                break
            older = self.target.match(sweep, compose(pose, relative(known, at)), COARSE / 4)
            pose, known, total = older.pose, at, total + _REPEATED * older.log_ratio
            most = max(most, total)
            yield
        return most

    def _judged(self, found: MapMatch, score: float, sweep: Sweep, std: float) -> _Hypothesis:
        """By the other sensors too."""
        track = self.new_track(belief_at(found, sweep.time, std))
        after = math.sqrt(track.belief(sweep.time).spread.largest)
        return _Hypothesis(found, score - track.misfit(sweep.time), std, after)


def _fits_unaided(found: MapMatch) -> bool:
    return found.log_ratio >= _UNAIDED * ON_THE_MAP * found.patches


def _lead(first: _Hypothesis, others: Sequence[_Hypothesis]) -> float:
    """Over the best of the others, beyond the lead that it needs to win."""
    second = max((each.score for each in others), default=-math.inf)
    return first.score - second - DECISIVE - first.found.shortfall
