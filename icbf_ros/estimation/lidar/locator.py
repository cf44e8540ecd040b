"""Whether the scans bear the track out, and where else the robot may be when they do not.

One figure decides it all: the evidence of matching.py. A place that somebody vouches for, or that
the robot has been tracked to, starts with a lead.
"""

import cmath
import math
from collections import deque
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.estimate import KNOWN_YAW
from icbf_ros.estimation.lidar.intake import ScanIntake
from icbf_ros.estimation.lidar.matching import most_evidence
from icbf_ros.estimation.lidar.search import (
    CoarseMap,
    Keyframe,
    Place,
    follow,
    is_same,
    most_evidence_of,
    search,
)
from icbf_ros.estimation.lidar.sweep import Sweep
from icbf_ros.estimation.lidar.updater import CONTRADICTED, LidarUpdater, Sighting, Verdict
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.estimation.rivals import Rivals
from icbf_ros.estimation.track import Track
from icbf_ros.floor.surfaces import Surfaces
from icbf_ros.plane import Pose, Symmetric, wrap
from icbf_ros.sensing.information import Sector
from icbf_ros.sensing.lidar.hessian import over_position
from icbf_ros.settings import Settings

# All in nats.
_FOUND = 10.0  # for a place that nobody vouches for: chance gives that to one of a map's many
_DECISIVE = 4.0  # a lead over the next place, beyond what the best leaves unexplained
_STANDING = 12.0  # the lead that a given pose, or a track that has fitted, starts with
# Shares of the most that a sweep could give. Some room of another building often reaches a half.
_LEAST_FIT = 0.1, 0.4, 0.65  # at a given pose; where none is given; and against a given one

_NEAR = 0.3, 0.2  # m and rad: the least deviations of a pose that has such a lead
_KEYFRAME, _KEYFRAMES = 0.7, 8  # m or rad apart, and how many
_SLICE, _MOST_SLICES = 0.01, 20  # s for each slice of a search, and how many are done at once
_PAUSE = 0.5, 4.0  # s between searches: the least, and while the robot stands
_LOOSE = 4.0  # on a found place's covariance, so that its sweep can be used again
_UPRIGHT = 2.0  # rad; no mirror image fits through so much turning
_TRACKED = 0.1  # m; the deviation of a place that a sweep has pinned
_UNSEEN = 0.03  # m; an error of the map that no match shows
_NOTHING = Symmetric(0.0, 0j)


class _Hint(NamedTuple):
    pose: Pose
    std: float

    def lead(self, pose: Pose) -> float:
        shift = abs(pose[0] - self.pose[0]) / (_NEAR[0] + self.std)
        return max(_STANDING - (shift**2 + (wrap(pose[1] - self.pose[1]) / _NEAR[1]) ** 2) / 2, 0.0)


class LidarLocator:
    def __init__(
        self,
        rivals: Rivals,
        new_track: Callable[[Belief], Track],
        motion: MotionModel,
        intake: ScanIntake,
        settings: Settings,
    ) -> None:
        """`new_track` gives one that the other sensors have judged already."""
        self._rivals, self._new_track, self._motion, self._intake = (
            rivals,
            new_track,
            motion,
            intake,
        )
        self.source = partial(LidarUpdater, settings=settings)
        self._threshold = settings.barrier.threshold
        self.surfaces: Surfaces | None = None
        self._coarse: CoarseMap | None = None
        self.sweep: Sweep | None = None  # the latest
        self.verdict: Verdict | None = None  # on it
        self.hint: Pose | None = None  # where the user's own localizer has the sensor
        self.relocalizations = 0
        self._turning = 0.0  # rad through which the scans have fitted
        self._odometry = 0j, 0.0  # at the latest sweep
        self._keyframes: deque[Keyframe] = deque(maxlen=_KEYFRAMES)  # since the track last fitted
        self._meanwhile: list[Keyframe] = []  # from the one that is being searched for
        self._worked = self._ended = -math.inf  # when a search last did
        self.start()

    def start(self, *, given: bool = False) -> None:
        """For a new track, which begins at a `given` pose or is yet to be found."""
        self.proven = False  # the scans have fitted it, and no other place as well
        self.ambiguous = False
        self.unfitted = False  # the last search found no place at all
        self.mirrored = False  # it found one for the scans' mirror image
        self.turned = 0.0  # rad by which the scans had to be turned to fit at the given pose
        self._given, self._searched = given, False
        self._search: Iterator[None] | None = None
        self._track = self._rivals.first if self._rivals else None

    def set_map(self, surfaces: Surfaces) -> None:
        self.surfaces, self._coarse, self._search, self._ended = surfaces, None, None, -math.inf

    @property
    def evidence(self) -> float:
        return self._rivals.first.updater(self.source).evidence if self._rivals else 0.0

    @property
    def lost(self) -> bool:
        doubted = self.unfitted and not self.proven
        least = CONTRADICTED - _STANDING / 2 if self.proven else CONTRADICTED / 2
        return bool(self._rivals) and (self.evidence < least or self.mirrored or doubted)

    @property
    def holds(self) -> bool:
        """Whether the scans vouch for the track."""
        return self.proven and not (self.lost or self.ambiguous)

    def sector(self, now: float) -> Sector | None:
        if not (self.surfaces and self._intake.is_live(now)):
            return None
        verdict, hessian = self.verdict, _NOTHING
        if verdict and verdict.used:
            mean, skew = over_position(verdict.match.hessian)
            hessian = Symmetric(float(mean), complex(skew))
        return Sector(self._intake.width, self._intake.facing, hessian)

    def widened(self, belief: Belief) -> Belief:
        cell = self.surfaces.cell if self.surfaces else 0.0
        belief.widen(Symmetric(max(_UNSEEN, cell / 2) ** 2, 0j))
        return belief

    def add(self, sweep: Sweep) -> None:
        if self.sweep and (travel := self._motion.travel(self.sweep.time, sweep.time)):
            position, yaw = self._odometry
            self._odometry = position + travel.shift * cmath.rect(1, yaw), yaw + travel.turn
            self._turning += abs(travel.turn) * (self.holds and self.evidence > 0)
        self.sweep, self.verdict = sweep, None
        if self.surfaces and self._rivals and self._rivals.first.takes(sweep.time):
            sighting = Sighting(sweep, self.surfaces, self._intake.depth)
            self.verdict = self._rivals.add(sweep.time, self.source, sighting)
            if self.verdict and self.holds and self.verdict.evidence > 0:
                self._intake.learn(self.surfaces, sweep, self.verdict.match)
        if self.holds and self.evidence >= 0:
            self._keyframes.clear()
        elif not self._keyframes or self._moved_from(self._keyframes[0]) > _KEYFRAME:
            self._keyframes.appendleft(Keyframe(sweep, self._odometry))
        if (
            self._search
            and self._meanwhile
            and self._moved_from(self._meanwhile[-1]) > _KEYFRAME / 3
        ):
            self._meanwhile.append(Keyframe(sweep, self._odometry))

    def review(self, now: float) -> None:
        """Do some of a search, if one is called for."""
        if self._rivals and self._rivals.first is not self._track:  # another sensor has found it
            self.start()
        if self._search is None and self._wants_search(now):
            self._search, self._worked = self._searching(), now - _SLICE
        for _ in range(
            min(int((now - self._worked) / _SLICE), _MOST_SLICES) if self._search else 0
        ):
            self._worked = now
            if self._search and next(self._search, self) is self:
                self._search, self._ended = None, now

    def _moved_from(self, keyframe: Keyframe) -> float:
        shift, turn = (a - b for a, b in zip(self._odometry, keyframe.odometry, strict=True))
        return float(max(abs(shift), abs(turn)))

    def _wants_search(self, now: float) -> bool:
        sweep, verdict = self.sweep, self.verdict
        if not (sweep and self.surfaces and len(sweep.points) and self._intake.is_live(now)):
            return False
        if self._given and not self.proven and verdict and not (self.ambiguous or self.mirrored):
            # No other place can beat a given one by more than the sweep leaves unexplained.
            most = most_evidence(sweep)
            self.proven = verdict.evidence > max(most - 2 * _DECISIVE, _LEAST_FIT[2] * most)
        if self.holds and self.evidence >= 0:
            return False
        moving = self._motion.travel(self._ended, now)
        still = self._searched and moving is not None and moving.distance + moving.turning < 0.1
        return now - self._ended >= _PAUSE[still]

    def _searching(self) -> Iterator[None]:
        assert self.surfaces
        assert self.sweep
        self._coarse = self._coarse or CoarseMap(self.surfaces)
        yield
        newest = Keyframe(self.sweep, self._odometry)
        older = list(self._keyframes)
        repeated = bool(older) and self._moved_from(older[0]) < _KEYFRAME / 2
        keyframes, self._meanwhile = [newest, *older[repeated:]], [newest]
        hints = self._hints(newest.sweep.time)
        places = yield from self._places(keyframes, hints)
        best = places[0].evidence if places else 0.0
        lead = -math.inf  # of the scans' mirror image
        beatable = most_evidence_of(keyframes) + _STANDING * bool(hints) > best + _DECISIVE
        if beatable and self._turning < _UPRIGHT:
            images = [each._replace(sweep=each.sweep.mirrored()) for each in keyframes]
            others = yield from self._places(images, hints)
            if others and self._fits(others[0], newest.sweep, hints):
                lead = others[0].evidence - best - self._margin(others[0], newest.sweep)
        self._searched, self.mirrored = True, lead > _DECISIVE
        if not self.mirrored:
            self._settle(places, newest.sweep, hints, contested=lead > 0)

    def _hints(self, time: float) -> list[_Hint]:
        hints = [_Hint(self.hint, 0.0)] if self.hint and not self.proven else []
        if self._rivals and (self._given or self.proven):
            belief = self._rivals.first.belief(time)
            if belief.yaw_std < 2 * KNOWN_YAW:
                hints.append(_Hint((belief.position, belief.yaw), math.sqrt(belief.spread.largest)))
        return hints

    def _places(
        self, keyframes: list[Keyframe], hints: list[_Hint]
    ) -> Generator[None, None, list[Place]]:
        """Their evidence includes the hints' and the other sensors'."""
        assert self.surfaces
        assert self._coarse
        poses, time = [hint.pose for hint in hints], keyframes[0].sweep.time
        places = yield from search(
            self.surfaces, self._coarse, keyframes, poses, self._intake.depth
        )
        judged = []
        for place in places:
            lead = max((hint.lead(place.match.pose) for hint in hints), default=0.0)
            belief = _belief_at(place, time, self._doubt_at(place, hints))
            misfit = self._new_track(belief).misfit(time)
            judged.append(place._replace(evidence=place.evidence + lead - misfit))
            yield
        return sorted(judged, key=lambda place: -place.evidence)

    def _fits(self, place: Place, sweep: Sweep, hints: list[_Hint]) -> bool:
        hinted = any(is_same(place.match.pose, hint.pose, 1 + hint.std) for hint in hints)
        share = _LEAST_FIT[0 if hinted else 2 if hints and not self.proven else 1]
        return place.evidence >= _FOUND and place.fit >= share * most_evidence(sweep)

    def _margin(self, place: Place, sweep: Sweep) -> float:
        """The lead that it needs: what spoils its own fit may have spoilt another's more."""
        return _DECISIVE + most_evidence(sweep) - place.fit

    def _settle(
        self, places: list[Place], sweep: Sweep, hints: list[_Hint], *, contested: bool
    ) -> None:
        self.unfitted = not (places and self._fits(places[0], sweep, hints))
        if self.unfitted:
            return
        best, pose = places[0], places[0].match.pose
        hinted = any(hint.lead(pose) for hint in hints)
        pinned = hinted or over_position(best.match.hessian).smallest >= self._threshold
        pinned, hinted = pinned and not contested, hinted and not contested
        decisive = pinned and (
            len(places) < 2 or best.evidence - places[1].evidence >= self._margin(best, sweep)
        )
        std = _TRACKED if pinned and not hinted else self._doubt_at(best, hints)
        assert self.surfaces
        assert self.sweep
        # The robot has driven on during the search.
        path = [*self._meanwhile, Keyframe(self.sweep, self._odometry)]
        since = list(follow(self.surfaces, pose, path, self._intake.depth))
        if since[-1].fit < CONTRADICTED:
            return
        std = math.hypot(std, _TRACKED * (len(path) - 2) / 4)
        self._adopt(_belief_at(since[-1], self.sweep.time, std), decisive=decisive, hinted=hinted)

    def _adopt(self, found: Belief, *, decisive: bool, hinted: bool) -> None:
        own = self._rivals.first.belief(found.time) if self._rivals else None
        shift = abs(found.position - own.position) if own else math.inf
        turn = wrap(found.yaw - own.yaw) if own and own.yaw_std < KNOWN_YAW else math.inf
        if is_same((0j, 0.0), (shift, min(turn, math.pi))) and not self.lost:
            self.proven = self.proven or decisive or hinted
            self.ambiguous = self.ambiguous and not decisive
        elif decisive or self.lost or self.ambiguous or not own:
            if self._given and not self.proven and shift < 1.0 and 0.5 < abs(turn) < math.inf:
                self.turned = turn
            self.relocalizations += decisive and (self.proven or self._given)
            self._rivals.restart([self._new_track(found)])
            self._track, self._given = self._rivals.first, False
            self.proven, self.ambiguous = decisive, not decisive

    def _doubt_at(self, place: Place, hints: list[_Hint]) -> float:
        """Where the sweep tells nothing, a place is as sure as the hint that led there."""
        pose = place.match.pose
        stds = [hint.std + abs(pose[0] - hint.pose[0]) for hint in hints if hint.lead(pose)]
        return max(min(stds, default=1.0), _UNSEEN)


def _belief_at(place: Place, time: float, std: float) -> Belief:
    """`std` is the position's deviation without the sweep."""
    (position, yaw), prior = place.match.pose, np.diag((std, std, _NEAR[1])) ** 2
    item = np.linalg.inv(place.match.hessian / (2 * _LOOSE) + np.linalg.inv(prior)).item
    spread = Symmetric.of(item(0, 0), item(0, 1), item(1, 1))
    return Belief.at(time, position, spread, yaw, math.sqrt(item(2, 2)))
