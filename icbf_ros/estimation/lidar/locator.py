"""Whether the scans bear the track out, and the search for a better one when they do not."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.estimate import KNOWN_YAW
from icbf_ros.estimation.lidar.keyframes import Keyframe, Keyframes
from icbf_ros.estimation.lidar.preprocessing import ScanIntake
from icbf_ros.estimation.lidar.relocalization import (
    STANDING,
    Choice,
    Chooser,
    Hint,
    belief_at,
    is_beyond_doubt,
    is_doubtful,
)
from icbf_ros.estimation.lidar.search import Search, is_same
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

_SLICE, _MOST_SLICES = 0.01, 20  # s for each slice of a search, and how many are done at once
_PAUSE, _LONG_PAUSE = 0.5, 4.0  # s between searches: the least, and while the robot stands
_UPRIGHT = 2.0  # rad; no mirror image fits through so much turning
_FOLLOWED = 0.03  # m of deviation for each sweep through which a found place is followed
_DRIFT = 0.1  # of the motion since a pose was given
_UNSEEN = 0.03  # m; an error of the map that no match shows
_ASKEW = 1.0, 0.5  # m and rad: a place that near a given pose, but turned by more
_NOTHING = Symmetric(0.0, 0j)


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
        self._rivals, self._new_track = rivals, new_track
        self._motion, self._intake, self._keyframes = motion, intake, Keyframes(motion)
        self.source = partial(LidarUpdater, settings=settings)
        self._search: Search | None = None
        self.sweep: Sweep | None = None  # the latest
        self.verdict: Verdict | None = None  # on it
        self._hessian = _NOTHING  # that it gave
        self.hint: Pose | None = None  # where the user's own localizer has the sensor
        self.relocalizations = 0
        self._remapped = False  # the scans fitted the last map, and have yet to fit this one
        self._turning = 0.0  # rad through which the scans have fitted
        self._worked = self._ended = -math.inf  # when a search last did
        self.unfitted = False  # the last search found no place at all
        self.start()

    def start(self, *, given: bool = False) -> None:
        """For a new track, which begins at a `given` pose or is yet to be found."""
        self._insisted = given and self.unfitted  # the operator was told that nothing fits
        self.proven = False  # the scans have fitted it, and no other place as well
        self.ambiguous = self.unfitted = False
        self.mirrored = False  # the last search found a place only for the scans' mirror image
        self.turned = 0.0  # rad by which the scans had to be turned to fit at the given pose
        self._unchecked, self._searched = given, False  # no sweep has come since the given pose
        self._given: tuple[Hint, Keyframe] | None = None  # at the first, and until it is proven
        self._searching: Iterator[None] | None = None
        self._track = self._rivals.first if self._rivals else None

    def set_map(self, surfaces: Surfaces) -> None:
        """A search that is under way ends on the old one, or SLAM's maps would let none end."""
        self._search, self._ended = Search(surfaces), -math.inf
        self._remapped = self.evidence > 0

    @property
    def evidence(self) -> float:
        return self._rivals.first.updater(self.source).evidence if self._rivals else 0.0

    @property
    def lost(self) -> bool:
        if self.proven:
            return self.evidence < CONTRADICTED - STANDING / 2 or self.mirrored
        return bool(self._rivals) and (self.evidence < CONTRADICTED / 2 or self.unfitted)

    @property
    def holds(self) -> bool:
        """Whether the scans vouch for the track."""
        return self.proven and bool(self._rivals) and not self.lost

    def sector(self, now: float) -> Sector | None:
        live = self._search and self._intake.is_live(now)
        return Sector(self._intake.width, self._intake.facing, self._hessian) if live else None

    def widened(self, belief: Belief) -> Belief:
        cell = self._search.surfaces.cell if self._search else 0.0
        belief.widen(Symmetric(max(_UNSEEN, cell / 2) ** 2, 0j))
        return belief

    def add(self, sweep: Sweep) -> None:
        turn, search = self._keyframes.add(sweep), self._search
        self.sweep, self.verdict, self._hessian = sweep, None, _NOTHING
        if not (search and self._rivals and self._rivals.first.takes(sweep.time)):
            return
        if self._unchecked and self._keyframes.latest:
            self._unchecked = False
            self._given = self._own_hint(sweep.time), self._keyframes.latest
        search.depth = self._intake.depth
        sighting = Sighting(sweep, search.surfaces, search.depth)
        verdict = self.verdict = self._rivals.add(sweep.time, self.source, sighting)
        if self._remapped and verdict and verdict.evidence < 1:
            self.start()
            self.ambiguous = True
        self._remapped = False
        if not (verdict and verdict.used):
            return
        mean, skew = over_position(verdict.match.hessian)
        self._hessian = Symmetric(float(mean), complex(skew))
        if self._given and not self._searched:
            self.ambiguous = is_doubtful(sweep, verdict.evidence)
            if is_beyond_doubt(sweep, verdict.evidence):
                self.proven, self._given = True, None
        if self.holds and min(verdict.evidence, self.evidence) >= 0:
            self._intake.learn(search.surfaces, sweep, verdict.match)
            self._keyframes.forget()
            self._turning += abs(turn)
            self.unfitted = self._searched = False

    def review(self, now: float) -> None:
        """Do some of a search, if one is called for."""
        if (self._rivals.first if self._rivals else None) is not self._track:  # another sensor's
            self.start()
        if self._searching is None and self._search and self._wants_search(now):
            self._searching, self._worked = self._look(self._search), now - 1.5 * _SLICE
        slices = int((now - self._worked) / _SLICE) if self._searching else 0
        for _ in range(min(slices, _MOST_SLICES)):
            self._worked = now
            if self._searching and next(self._searching, self) is self:
                self._searching, self._ended = None, now

    def _wants_search(self, now: float) -> bool:
        if self._unchecked or (self.holds and self.evidence >= 0):
            return False
        if not (self.sweep and len(self.sweep.points) and self._intake.is_live(now)):
            return False
        moved = self._motion.travel(self._ended, now)
        still = self._searched and moved is not None and moved.distance + moved.turning < 0.1
        return now - self._ended >= (_LONG_PAUSE if still else _PAUSE)

    def _look(self, search: Search) -> Iterator[None]:
        keyframes = self._keyframes.begin_search()
        chooser = Chooser(search, self._hints(keyframes[0]), self._new_track)
        choice = yield from chooser.choose(keyframes, upright=self._turning > _UPRIGHT)
        path = self._keyframes.end_search()  # the robot has driven on meanwhile
        self._searched, self.mirrored, self.unfitted = True, choice.mirrored, not choice.pose
        if choice.pose:
            self.ambiguous |= bool(self._given)  # unless the choice now proves it
            *_, place = search.follow(choice.pose, path)
            std = math.hypot(choice.std, _FOLLOWED * (len(path) - 1))
            if place.fit > CONTRADICTED:
                self._adopt(belief_at(place, path[-1].sweep.time, std), choice, path[-1])

    def _hints(self, keyframe: Keyframe) -> list[Hint]:
        """Matches may drag a track that has yet to fit, so odometry carries a given pose."""
        if self.proven:
            return [self._own_hint(keyframe.sweep.time)] if self._rivals else []
        hints = [Hint(self.hint, 0.0, tracked=False)] if self.hint else []
        if self._given:
            given, then = self._given
            pose, std = then.carry(given.pose, keyframe), _DRIFT * keyframe.apart_from(then)
            hints.append(Hint(pose, given.std + std, tracked=False, unconfirmed=not self._insisted))
        return hints

    def _own_hint(self, time: float) -> Hint:
        own = self._rivals.first.belief(time)
        return Hint((own.position, own.yaw), math.sqrt(own.spread.largest), tracked=self.proven)

    def _adopt(self, found: Belief, choice: Choice, keyframe: Keyframe) -> None:
        """A track that has fitted, or is another sensor's, gives way only to a decisive choice."""
        own, pose = (
            self._rivals.first.belief(found.time) if self._rivals else None,
            (found.position, found.yaw),
        )
        stays = own and own.yaw_std < KNOWN_YAW and is_same((own.position, own.yaw), pose)
        if not stays or self.lost:
            if own and not (choice.decisive or self.ambiguous or self._given):
                return
            self.relocalizations += self.proven
            self._rivals.restart([self._new_track(found)])
            self._track, self.ambiguous = self._rivals.first, True
        if choice.decisive or choice.hinted:
            if self._given and not choice.hinted:
                given = self._given[1].carry(self._given[0].pose, keyframe)
                shift, turn = abs(pose[0] - given[0]), wrap(pose[1] - given[1])
                self.turned = turn if shift < _ASKEW[0] and abs(turn) > _ASKEW[1] else 0.0
                self.relocalizations += 1
            self.proven, self.ambiguous, self._given = True, False, None
