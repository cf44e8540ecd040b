"""Which of the places that a search finds is the robot's, and whether that is certain.

One figure decides it all: the evidence of matching.py, in nats. A place that somebody vouches for,
or that the robot has been tracked to, starts with a lead.
"""

import math
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.lidar.keyframes import Keyframe
from icbf_ros.estimation.lidar.matching import most_evidence
from icbf_ros.estimation.lidar.search import Place, Search, is_same, most_evidence_of
from icbf_ros.estimation.lidar.sweep import Sweep
from icbf_ros.estimation.track import Track
from icbf_ros.plane import Pose, Symmetric, wrap

STANDING = 12.0  # that lead
_FOUND = 10.0  # chance gives less to the best of a map's many places
_DECISIVE = 4.0  # a lead over the next place, beyond what the best leaves unexplained
# Shares of the most that a sweep could give. Some room of another building often reaches a half.
_AT_A_HINT, _UNAIDED, _AGAINST_A_HINT = 0.1, 0.4, 0.65
_PASSER_BY = 1.5  # what one may take from any sweep
_NEAR = 0.3, 0.2  # m and rad: the least deviations of a pose that has a lead
_UNKNOWN, _PINNED = 1.0, 0.25  # m: deviations of a place without its sweep, and with
_LOOSE = 4.0  # on a place's covariance, so that its sweep can be used again


class Hint(NamedTuple):
    pose: Pose
    std: float  # m
    tracked: bool  # the scans have fitted there before
    unconfirmed: bool = False  # it was given only once, perhaps on the wrong map

    def lead(self, pose: Pose) -> float:
        shift = abs(pose[0] - self.pose[0]) / (_NEAR[0] + self.std)
        return max(STANDING - (shift**2 + (wrap(pose[1] - self.pose[1]) / _NEAR[1]) ** 2) / 2, 0.0)


class Choice(NamedTuple):
    pose: Pose | None = None  # None if nothing fits
    std: float = _UNKNOWN  # m
    hinted: bool = False
    decisive: bool = False
    mirrored: bool = False  # only the scans' mirror image fits


class _Judged(NamedTuple):
    place: Place
    evidence: float  # with the hints' and the other sensors'
    std: float


def is_beyond_doubt(sweep: Sweep, evidence: float) -> bool:
    """Whether it fits so well that no other place could fit decisively better."""
    most = most_evidence(sweep)
    return evidence > max(most - _DECISIVE, _AGAINST_A_HINT * most)


def is_doubtful(sweep: Sweep, evidence: float) -> bool:
    """Whether it fits a given pose so poorly that the robot should await a search."""
    return evidence < _AGAINST_A_HINT * most_evidence(sweep) - _PASSER_BY


def belief_at(place: Place, time: float, std: float) -> Belief:
    """`std` is the position's deviation without the sweep."""
    (position, yaw), prior = place.match.pose, np.diag((std, std, _NEAR[1])) ** 2
    item = np.linalg.inv(place.match.hessian / (2 * _LOOSE) + np.linalg.inv(prior)).item
    spread = Symmetric.of(item(0, 0), item(0, 1), item(1, 1))
    return Belief.at(time, position, spread, yaw, math.sqrt(item(2, 2)))


class Chooser(NamedTuple):
    search: Search
    hints: Sequence[Hint]
    new_track: Callable[[Belief], Track]  # one that the other sensors have judged

    def choose(self, keyframes: list[Keyframe], *, upright: bool) -> Generator[None, None, Choice]:
        """Unless the lidar is known to be `upright`, the sweeps' mirror images are tried too."""
        sweep = keyframes[0].sweep
        found = yield from self._ranked(keyframes)
        best, against = found[0].evidence if found else 0.0, -math.inf
        beatable = most_evidence_of(keyframes) + STANDING * bool(self.hints) > best + _DECISIVE
        if beatable and not upright:
            images = [each._replace(sweep=each.sweep.mirrored()) for each in keyframes]
            others = yield from self._ranked(images)
            if others and self._fits(others[0].place, sweep):
                against = others[0].evidence - best - _margin(others[0].place, sweep)
        if against > _DECISIVE or not (found and self._fits(found[0].place, sweep)):
            return Choice(mirrored=against > _DECISIVE)
        (place, _, std), runners_up = found[0], [each.evidence for each in found[1:]]
        hinted = against < 0 and any(hint.lead(place.match.pose) for hint in self.hints)
        leads = best >= max(_FOUND, max(runners_up, default=-math.inf) + _margin(place, sweep))
        decisive = leads and against < 0 and (hinted or std < _PINNED)
        return Choice(place.match.pose, std, hinted, decisive)

    def _ranked(self, keyframes: list[Keyframe]) -> Generator[None, None, list[_Judged]]:
        time, judged = keyframes[0].sweep.time, []
        for place in (yield from self.search.places(keyframes, [h.pose for h in self.hints])):
            pose = place.match.pose
            lead = max((hint.lead(pose) for hint in self.hints), default=0.0)
            # Where the sweep tells nothing, a place is as sure as the hint that led there.
            stds = [h.std + abs(pose[0] - h.pose[0]) for h in self.hints if h.lead(pose)]
            track = self.new_track(belief_at(place, time, min(stds, default=_UNKNOWN) + 0.01))
            std = math.sqrt(track.belief(time).spread.largest)
            judged.append(_Judged(place, place.evidence + lead - track.misfit(time), std))
            yield
        return sorted(judged, key=lambda each: -each.evidence)

    def _fits(self, place: Place, sweep: Sweep) -> bool:
        most = most_evidence(sweep)
        near = [hint for hint in self.hints if is_same(place.match.pose, hint.pose, 1 + hint.std)]
        if near:
            share = _UNAIDED if all(hint.unconfirmed for hint in near) else _AT_A_HINT
            return place.fit >= share * most - _PASSER_BY
        if self.hints and all(hint.unconfirmed for hint in self.hints):
            return is_beyond_doubt(sweep, place.fit)  # another building may have a room this size
        contradicts = any(not hint.tracked for hint in self.hints)
        return place.fit >= (_AGAINST_A_HINT if contradicts else _UNAIDED) * most


def _margin(place: Place, sweep: Sweep) -> float:
    """The lead that it needs: what spoils its own fit may have spoilt another's more."""
    return _DECISIVE + most_evidence(sweep) - place.fit
