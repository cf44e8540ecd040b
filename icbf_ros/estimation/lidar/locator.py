"""Whether the scans bear the track out, and the search for a better one when they do not."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.estimate import KNOWN_YAW
from icbf_ros.estimation.lidar.choice import (
    STANDING,
    Choice,
    Chooser,
    Hint,
    belief_at,
    needs_no_search,
)
from icbf_ros.estimation.lidar.intake import ScanIntake
from icbf_ros.estimation.lidar.keyframes import Keyframes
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
_PAUSE = 0.5, 4.0  # s between searches: the least, and while the robot stands
_UPRIGHT = 2.0  # rad; no mirror image fits through so much turning
_FOLLOWED = 0.03  # m of deviation for each sweep through which a found place is followed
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
        self._turning = 0.0  # rad through which the scans have fitted
        self._worked = self._ended = -math.inf  # when a search last did
        self.start()

    def start(self, *, given: bool = False) -> None:
        """For a new track, which begins at a `given` pose or is yet to be found."""
        self.proven = False  # the scans have fitted it, and no other place as well
        self.ambiguous = False
        self.unfitted = False  # the last search found no place at all
        self.mirrored = False  # but it found one for the scans' mirror image
        self.turned = 0.0  # rad by which the scans had to be turned to fit at the given pose
        self._given, self._searched = given, False
        self._searching: Iterator[None] | None = None
        self._track = self._rivals.first if self._rivals else None

    def set_map(self, surfaces: Surfaces) -> None:
        """A search that is under way ends on the old one, or SLAM's maps would let none end."""
        self._search, self._ended = Search(surfaces), -math.inf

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
        search.depth = self._intake.depth
        sighting = Sighting(sweep, search.surfaces, search.depth)
        verdict = self.verdict = self._rivals.add(sweep.time, self.source, sighting)
        if not (verdict and verdict.used):
            return
        mean, skew = over_position(verdict.match.hessian)
        self._hessian = Symmetric(float(mean), complex(skew))
        if self._given and not (self.proven or self.mirrored):
            self.proven = needs_no_search(sweep, verdict.evidence)
        if self.holds and min(verdict.evidence, self.evidence) >= 0:
            self._intake.learn(search.surfaces, sweep, verdict.match)
            self._keyframes.forget()
            self._turning, self.unfitted = self._turning + abs(turn), False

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
        if self.holds and self.evidence >= 0:
            return False
        if not (self.sweep and len(self.sweep.points) and self._intake.is_live(now)):
            return False
        moved = self._motion.travel(self._ended, now)
        still = self._searched and moved is not None and moved.distance + moved.turning < 0.1
        return now - self._ended >= _PAUSE[still]

    def _look(self, search: Search) -> Iterator[None]:
        keyframes = self._keyframes.begin_search()
        chooser = Chooser(search, self._hints(keyframes[0].sweep.time), self._new_track)
        choice = yield from chooser.choose(keyframes, upright=self._turning > _UPRIGHT)
        path = self._keyframes.end_search()  # the robot has driven on meanwhile
        self._searched, self.mirrored, self.unfitted = True, choice.mirrored, not choice.pose
        if choice.pose:
            *_, place = search.follow(choice.pose, path)
            std = math.hypot(choice.std, _FOLLOWED * (len(path) - 1))
            if place.fit > CONTRADICTED:
                self._adopt(belief_at(place, path[-1].sweep.time, std), choice)

    def _hints(self, time: float) -> list[Hint]:
        hints = [Hint(self.hint, 0.0, tracked=False)] if self.hint and not self.proven else []
        if self._rivals and (self._given or self.proven):
            own = self._rivals.first.belief(time)
            if own.yaw_std < 2 * KNOWN_YAW:
                std = math.sqrt(own.spread.largest)
                hints.append(Hint((own.position, own.yaw), std, tracked=self.proven))
        return hints

    def _adopt(self, found: Belief, choice: Choice) -> None:
        """A track that anything vouches for gives way only to a decisive choice."""
        own = self._rivals.first.belief(found.time) if self._rivals else None
        there = (own.position, own.yaw) if own and own.yaw_std < KNOWN_YAW else None
        if there and is_same(there, (found.position, found.yaw)) and not self.lost:
            self.proven = self.proven or choice.decisive or choice.hinted
            self.ambiguous = self.ambiguous and not self.proven
        elif choice.decisive or self.ambiguous or not own:
            if there and self._given and not self.proven:
                shift, turn = abs(found.position - there[0]), wrap(found.yaw - there[1])
                self.turned = turn if shift < _ASKEW[0] and abs(turn) > _ASKEW[1] else 0.0
            self.relocalizations += self.proven or self._given
            self._rivals.restart([self._new_track(found)])
            self._track, self._given = self._rivals.first, False
            self.proven, self.ambiguous = choice.decisive, not choice.decisive
