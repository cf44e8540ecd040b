"""The lidar from sweep to estimate: odometry, the map's correction, and relocalization.

A sweep that fits the map badly is no reason to think that the robot is elsewhere, for buildings
change. So the whole map is searched only while the pose is not confirmed:

    from        on                                                     to
    UNCHECKED   a sweep that fits clearly                              TRACKING
    UNCHECKED   one that contradicts the initial pose; a saved pose    AMBIGUOUS
    TRACKING    a broken chain of sweeps, unless the map still fits    BROKEN
    TRACKING    a new map that fits worse                              AMBIGUOUS
    BROKEN...   the chain is rejoined                                  TRACKING
    not TRACKING  the end of a search                      TRACKING, AMBIGUOUS, UNFITTED or MIRRORED
    any         an initial pose, or another sensor's new track         UNCHECKED

While TRACKING, only a window is searched. drift_bound.py says how large it is.
"""

import cmath
import math
from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import partial

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.estimate import KNOWN_YAW
from icbf_ros.estimation.lidar.drift_bound import DriftBound
from icbf_ros.estimation.lidar.lidars import Lidars
from icbf_ros.estimation.lidar.map_target import MapMatch, MapTarget
from icbf_ros.estimation.lidar.matching import Match
from icbf_ros.estimation.lidar.odometry import SOME, LidarOdometry, ScanMotion
from icbf_ros.estimation.lidar.relocalization import (
    STILL_FITS,
    Outcome,
    Prior,
    Relocalizer,
    View,
    belief_at,
    fits_clearly,
    fits_half,
    is_same,
)
from icbf_ros.estimation.lidar.search import COARSE, LikelihoodField
from icbf_ros.estimation.lidar.sweep import Sweep
from icbf_ros.estimation.lidar.updater import LidarUpdater, ScanObservation
from icbf_ros.estimation.motion import MotionModel, Step
from icbf_ros.estimation.rivals import Rivals
from icbf_ros.estimation.track import Track
from icbf_ros.plane import Pose, Symmetric, compose, relative, wrap
from icbf_ros.sensing.information import Sector
from icbf_ros.sensing.lidar.hessian import PATCH_STD, over_position
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.settings import LIDAR_BUDGET, Settings

_SLICE, _MOST_SLICES = 0.01, 20  # s for each slice of a search, and how many are done at once
_PAUSE, _LONG_PAUSE = 0.3, 4.0  # s between searches: the least, and while the robot stands
_VIEWS = 8  # keyframes that a search looks back over
_UPRIGHT = 2.0  # rad; no mirror image fits through so much turning
_DRIFT = 0.05  # of the way since a prior was given
_FIX = 2 / (2 * PATCH_STD) ** 2  # lambda_min of a quarter of a patch
_UNSEEN = 0.03  # m; an error of the map that no match shows
_ASKEW = 1.0, 0.5  # m and rad: a pose that near the initial one, but turned by more
_NOTHING = Symmetric(0.0, 0j)


class Status(Enum):
    UNCHECKED = auto()  # nothing has confirmed or contradicted the pose, if there is one
    TRACKING = auto()
    AMBIGUOUS = auto()
    BROKEN = auto()  # the robot may have been carried
    UNFITTED = auto()  # no pose fits
    MIRRORED = auto()  # only the sweeps' mirror image does


class LidarLocator:
    def __init__(
        self,
        rivals: Rivals,
        new_track: Callable[[Belief], Track],
        motion: MotionModel,
        scans: Lidars,
        settings: Settings,
        *,
        alone: bool,
    ) -> None:
        """`new_track` gives one that the other sensors have judged already.

        If the lidar is `alone`, with no map or beacon, its keyframes are the map.
        """
        self._rivals, self._new_track, self._settings = rivals, new_track, settings
        self._motion, self._scans, self._alone = motion, scans, alone
        self._budget = settings.barrier.max_error or LIDAR_BUDGET
        self.source = partial(LidarUpdater, settings=settings, alone=alone)
        self.odometry = LidarOdometry(motion)
        self._map: LidarMap | None = None
        self._field: LikelihoodField | None = None  # of that map, once a search has needed it
        self.has_begun = False  # lidar odometry needs two sweeps
        # The latest sweep, and what it gave.
        self.sweep: Sweep | None = None
        self.scan_motion = ScanMotion(self.odometry.pose, None, is_keyframe=False)
        self.map_match: MapMatch | None = None
        self._hessian, self._corrected = _NOTHING, 0.0  # and the clock's correction at that time
        self.share = math.nan  # of the last few sweeps, that lies on the map
        self.localizer: Pose | None = None  # where the user's own has the sensor
        self.relocalizations, self._turning = 0, 0.0  # rad through which the sweeps have fitted
        self.jump, self._stops_until = 0.0, -math.inf  # m, for which the robot is being stopped
        self._now = self._worked = -math.inf
        self._searched: tuple[float, Pose] = (-math.inf, (0j, 0.0))  # when and where, last
        self.status = Status.UNCHECKED
        self._job: Iterator[None]  # the search that is under way
        self.start()

    def start(self, time: float | None = None, remembered: float = 0.0) -> None:
        """For a new track: one that was given an initial pose at that time, or else is not ours.

        If that pose is `remembered` from an earlier run, this share of the sweeps fitted there.
        """
        self._track = self._rivals.first if self._rivals else None
        self._prior: tuple[Prior, Pose | None] | None = None  # and the lidar odometry's pose then
        if time is not None:
            insisted = self.status is Status.UNFITTED and not remembered
            self._prior = self._placed(Prior((0j, 0.0), 0.0, insisted, remembered), time), None
        self.status, self._job = Status.UNCHECKED, iter(())
        self._confirmed: tuple[float, LidarMap] | None = None  # on which chain, and which map
        self._drift, self._is_initial = DriftBound(), time is not None and not remembered
        self.turned = 0.0  # rad by which the sweeps had to be turned to fit at the initial pose

    def set_map(self, lidar_map: LidarMap) -> None:
        """A search that is under way ends on the old one, or SLAM's maps would let none end."""
        self._map, self._field = lidar_map, None

    def stop_for(self, jump: float, time: float, speed: float) -> None:
        """A robot never drives through a jump of its estimate that exceeds the budget."""
        robot = self._settings.robot
        if jump > self._budget and speed > 0.05:
            stop = robot.reaction_time + speed / robot.max_accel
            self.jump, self._stops_until = jump, time + stop

    @property
    def stopping(self) -> bool:
        return self._now < self._stops_until

    @property
    def lost(self) -> bool:
        unplaced = self.status in (Status.BROKEN, Status.UNFITTED, Status.MIRRORED)
        return unplaced and bool(self._rivals)

    @property
    def ambiguous(self) -> bool:
        hinted = self.status is Status.UNCHECKED and self._prior and self._prior[0].remembered
        return self.status is Status.AMBIGUOUS or bool(hinted)

    @property
    def tracking(self) -> bool:
        return self.status is Status.TRACKING and bool(self._rivals)

    @property
    def latency(self) -> tuple[float, float]:
        """The mean and the variance of what the track has learnt of the sweeps' age."""
        return self._rivals.first.updater(self.source).latency if self._rivals else (0.0, 0.0)

    def sector(self, now: float) -> Sector | None:
        live = (self._map or self._alone) and self._scans.is_live(now)
        return Sector(*self._scans.view, self._hessian) if live else None

    def widened(self, belief: Belief) -> Belief:
        cell = self._map.surfaces.cell if self._map else 0.0
        unseen = max(_UNSEEN, cell / 2, self.jump / 2 * self.stopping)
        belief.widen(Symmetric(unseen**2, 0j))
        return belief

    def add(self, sweep: Sweep) -> None:
        scans, track = self._scans, self._rivals.first if self._rivals else None
        retimed, self._corrected = scans.corrected - self._corrected, scans.corrected
        before = self.odometry.pose
        motion = self.scan_motion = self.odometry.add(sweep, self._wheels(sweep, retimed, track))
        scans.check_the_clock(sweep.time, motion, self._motion)
        self.has_begun = self.sweep is not None
        self.sweep, self.map_match, self._hessian = sweep, None, _NOTHING
        if not (track and track.takes(sweep.time)):
            return
        if self._prior and not self._prior[1]:
            self._prior = self._placed(self._prior[0], sweep.time), motion.pose
        observation = ScanObservation(sweep, motion, self._target, bool(retimed))
        found = self.map_match = self._rivals.add(sweep.time, self.source, observation)
        if found:
            self._hessian = _over_position(found.match, 1.0)
        elif self._alone and motion.match:
            scale = (self.odometry.chain.keyframes.patch_std / PATCH_STD) ** 2
            self._hessian = _over_position(motion.match, scale)
        if self._map:
            self._follow(self._map, sweep, found)
        shift, turn = relative(before, motion.pose)
        if found and self._map and self.tracking:
            has_fix, (position, yaw) = self._hessian.smallest > _FIX, found.pose
            # Where the scans show what the map lacks, the building has changed, and is not bare.
            bare = not (has_fix or motion.has_fix) and (
                sweep.patches < SOME or self._map.hessian(position).smallest < _FIX
            )
            moved = 0j if track.state.parked else shift * cmath.rect(1, yaw)
            self._drift = self._drift.after(moved, found, has_fix=has_fix, bare=bare)
        if self._target and found and self.tracking and found.log_ratio > 0:
            scans.learn(self._target, found.match)
            self._turning += abs(turn)
        elif motion.match and motion.has_fix:
            scans.learn_ray_order(self.odometry.chain.keyframes, motion.pose)

    def review(self, now: float) -> None:
        """Do some of a search, if one is called for."""
        self._now = now
        if (self._rivals.first if self._rivals else None) is not self._track:
            self.start()
        for _ in range(int(min((now - self._worked) / _SLICE, _MOST_SLICES))):
            self._worked = now
            if next(self._job, self) is self:
                self._job = self._search(now)
                if next(self._job, self) is self:
                    break

    @property
    def _target(self) -> MapTarget | None:
        return MapTarget(self._map.surfaces, self._scans.depth) if self._map else None

    def _wheels(self, sweep: Sweep, retimed: float, track: Track | None) -> Step:
        """Their step since the last sweep, with all that the track has learnt of the base."""
        since = self.sweep.time + retimed if self.sweep else sweep.time
        latency = self.latency[0]
        step = self._motion.step(since - latency, sweep.time - latency)
        return track.state.corrected(step) if track else step

    def _follow(self, lidar_map: LidarMap, sweep: Sweep, found: MapMatch | None) -> None:
        """The transitions that one sweep can cause."""
        chain, share = self.odometry.chain.start, found.share if found else 0.0
        if found and sweep.patches < SOME:
            return
        fits = found is not None and fits_half(found)
        if self.status is Status.UNCHECKED and found:
            hint = self._prior[0] if self._prior and self._prior[0].remembered else None
            if fits_clearly(found) and not (hint and hint.is_vague):
                self._confirm(lidar_map)
            elif hint or (self._prior and not fits):
                self.status = Status.AMBIGUOUS
        elif self._confirmed == (chain, lidar_map) and found:
            self.status = Status.TRACKING
        elif self.status is Status.TRACKING:
            assert self._confirmed
            broken = chain != self._confirmed[0] or not found
            if (fits or not broken) and not share < STILL_FITS * self.share:
                self._confirm(lidar_map)
            else:
                self.status, self._job = Status.BROKEN if broken else Status.AMBIGUOUS, iter(())
                self._prior = self._placed(Prior((0j, 0.0), 0.0), sweep.time), self.odometry.pose
        self.share += 0.2 * (share - self.share)
        self.share = share if math.isnan(self.share) else self.share

    def _confirm(self, lidar_map: LidarMap) -> None:
        self.status, self._prior, self._is_initial = Status.TRACKING, None, False
        self._confirmed = self.odometry.chain.start, lidar_map
        self.odometry.forget_the_break()

    def _placed(self, prior: Prior, time: float) -> Prior:
        """Where the track is."""
        own = self._rivals.first.belief(time)
        std = max(math.sqrt(own.spread.largest), prior.std * bool(prior.remembered))
        return prior._replace(pose=(own.position, own.yaw), std=std)

    def _search(self, now: float) -> Iterator[None]:
        """Nothing, unless a search is due."""
        sweep, at, target, own = self.sweep, self.odometry.pose, self._target, self.map_match
        lidar_map, chain, (ended, place) = self._map, self.odometry.chain, self._searched
        if not (sweep and target and lidar_map and self._scans.is_live(now)):
            return
        stands = is_same(place, at, 0.2) and self.status not in (Status.UNCHECKED, Status.BROKEN)
        if sweep.patches < SOME or now - ended < (_LONG_PAUSE if stands else _PAUSE):
            return
        window, std = None, 0.0
        if self.tracking and own:
            belief = self._rivals.first.belief(sweep.time)
            std = math.sqrt(belief.spread.largest)
            window = self._drift.window(own, std, belief.yaw_std)
        if (self.tracking and not window) or (self._prior and not self._prior[1]):
            return
        field = self._field or (yield from LikelihoodField.of_map(target.surfaces))
        self._field = field if lidar_map is self._map else None
        relocalizer = Relocalizer(target, field, self._new_track)
        if own and window:
            admits = partial(self._drift.admits, own, std=std)
            outcome = yield from relocalizer.nearby(sweep, own, window, admits)
        else:
            views: list[View] = [(sweep, at), *chain.views[1 : 1 + _VIEWS]]
            upright = self._turning > _UPRIGHT
            outcome = yield from relocalizer.anywhere(views, self._priors(at), upright=upright)
        self._searched = self._now, at
        if chain is not self.odometry.chain or (window and not outcome.best):
            return
        if outcome.best:
            yield from self._adopt(outcome, outcome.best.pose, at, target)
            if outcome.certain:
                self._confirm(lidar_map)
        else:
            self.status = Status.MIRRORED if outcome.mirrored else Status.UNFITTED
            if self._prior:
                self._prior = self._prior[0]._replace(refused=True), self._prior[1]

    def _priors(self, at: Pose) -> list[Prior]:
        """Lidar odometry carries a prior, because matches may drag a track that does not fit."""
        priors = [Prior(self.localizer, 0.0)] if self.localizer else []
        if self._prior and self._prior[1]:
            prior, step = self._prior[0], relative(self._prior[1], at)
            std = prior.std + _DRIFT * abs(step[0])
            if std < 1.0:
                priors.append(prior._replace(pose=compose(prior.pose, step), std=std))
        return priors

    def _adopt(self, outcome: Outcome, pose: Pose, at: Pose, target: MapTarget) -> Iterator[None]:
        """Move the track to a pose that was found when the lidar odometry was `at` that one.

        Another sensor's track gives way only to a certain outcome.
        """
        assert self.sweep

        def carried() -> Pose:
            return compose(pose, relative(at, self.odometry.pose))

        own = self._rivals.first.belief(self.sweep.time) if self._rivals else None
        foreign = own and self.status is Status.UNCHECKED and not self._prior
        if foreign and not outcome.certain:
            return
        stays = own and own.yaw_std < KNOWN_YAW and is_same((own.position, own.yaw), carried(), 0.3)
        jump = abs(carried()[0] - own.position) if own else 0.0
        if not stays:
            self.stop_for(jump, self._now, abs(own.velocity) if own else 0.0)
            while self.stopping:
                yield
            std = math.hypot(outcome.std, _DRIFT * abs(carried()[0] - pose[0]))
            found = target.match(self.sweep, carried(), COARSE / 4)
            self._rivals.restart([self._new_track(belief_at(found, self.sweep.time, std))])
            self._track, self._confirmed, self._drift = self._rivals.first, None, DriftBound()
            self.share = found.share
        if outcome.certain:
            self._count(pose, at, jump)
        self.status = Status.AMBIGUOUS

    def _count(self, pose: Pose, at: Pose, jump: float) -> None:
        """Note it if the robot was not where it was thought to be."""
        self.relocalizations += self.tracking and jump > self._budget
        for given in self._priors(at)[-1:] if self._prior else ():
            shift, turn = abs(pose[0] - given.pose[0]), wrap(pose[1] - given.pose[1])
            askew = self._is_initial and shift < _ASKEW[0] and abs(turn) > _ASKEW[1]
            self.turned = turn * askew
            self.relocalizations += not given.log_odds(pose)


def _over_position(found: Match, scale: float) -> Symmetric:
    mean, skew = over_position(found.hessian)
    return Symmetric(scale * float(mean), scale * complex(skew))
