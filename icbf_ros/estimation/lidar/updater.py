"""The lidar's part in the Kalman filter: its odometry moves the estimate, and the map corrects it.

Lidar odometry measures the motion since the last keyframe. The state holds a copy of the pose at
that keyframe, the *anchor* (stochastic cloning; Roumeliotis and Burdick, 2002), so that

    pose = anchor + R(anchor's yaw) (lidar odometry's pose - its pose at the anchor) + noise

in each direction that the sweep constrains. A match to the map measures the pose itself. Most of
its error is the map's, and stays while the robot sees the same walls, so the state carries that
error as a Gauss-Markov bias. Both share the sweep's own errors: its timing, and the lidar's shake.
"""

import cmath
import math
from copy import copy
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.base import SLIP
from icbf_ros.estimation.departures import Departure
from icbf_ros.estimation.kalman import Kalman, Persistence
from icbf_ros.estimation.lidar.map_target import MapMatch, MapTarget
from icbf_ros.estimation.lidar.matching import INLIER, Match
from icbf_ros.estimation.lidar.odometry import ScanMotion, turned
from icbf_ros.estimation.lidar.sweep import Sweep
from icbf_ros.estimation.motion import Step
from icbf_ros.plane import Array, Pose, compose, dot, relative, wrap
from icbf_ros.sensing.lidar.hessian import PATCH_STD
from icbf_ros.settings import Settings

_LATENCY = Departure(usual=0.03, most=0.3, metres=3000.0)  # s, beyond what the scans' clock knows
_MAP_ERROR = Persistence(distance=2.0)
_LASTING, _WHITE = math.sqrt(0.7), 0.3  # a deviation and a variance, of a map match's
_SHAKE = 0.02, 0.008  # m and rad by which a lidar moves against the wheels, from sweep to sweep
_SPAN = 1.0  # m between anchors, over which the sweeps see much the same surfaces
_DRIFT = np.array((0.006, 0.006, 0.0015)) ** 2  # m^2 and rad^2 that the best sweeps add in that
_WARP = np.array((0.04, 0.04, 0.03))  # m and rad by which a map bends in that
_BENT = np.diag((0.12, 0.12, 0.08)) ** 2
_FOLLOWED = 0.4  # the share of a sweep that must fit for that to be followed
_MATCHABLE = 0.6  # rad; with a vaguer yaw, only a search can match a sweep to the map
_TIMING = 0.01, 0.05, 0.15  # s by which a stamp jitters: the least, the first guess and the most
_OWN_CLOCK = 0.003  # s, where the lidar is alone: its stamps are then the clock
_LEARNING = 0.05  # of that, in a sweep
_FIRM = 2.0  # patches in a direction, from which a match may overrule the state
_SLIPPED = 2.5**2  # squared sigmas from the wheels, beyond which lidar odometry alone is believed
_TAIL, _SUSPECT = 3.0, 1.5  # squared sigmas at which a reading's noise counts double
_CHANCE = 0.6, 1.2  # a share, and the most patches
_PASSER_BY = 2.5  # nats that one may take from any sweep
_PARKED = 2.0  # s
_MEMORY = 0.4  # s
_CONTRADICTED = -6.0  # a log-likelihood ratio


class _Model(NamedTuple):
    """How one kind of match is read."""

    errors: list[int]  # the entries of the state, besides the pose, that it depends on
    origin: list[float]  # their values, about which it is linearized
    noise: float  # a variance, of a row
    gate: float  # squared sigmas from which a firm row overrules the state
    blind: complex = 0j  # a direction in which the position must not be corrected


class ScanObservation(NamedTuple):
    sweep: Sweep
    motion: ScanMotion
    target: MapTarget | None
    retimed: bool = False  # the scans' clock has just been corrected


class LidarUpdater:
    sees_yaw = True

    def __init__(self, state: Kalman, settings: Settings, *, alone: bool) -> None:
        """If it is `alone`, with no map or beacon, the keyframes are the map."""
        self._state, self._gate, self._alone = state, settings.estimator.gate**2, alone
        self._latency = state.departures.add(_LATENCY)
        self._map_errors = [state.add_error(_MAP_ERROR) for _ in range(3)]
        self._jitter, *self._shake = (state.add_error(Persistence()) for _ in range(4))
        self._anchor = [state.add_error(Persistence()) for _ in range(3)]
        self._at_anchor: Pose | None = None  # the lidar odometry's pose
        self._frame: Pose | None = None  # and that of its frame, if it is alone
        self._timing, state.sharp = _OWN_CLOCK if alone else _TIMING[1], _MATCHABLE**2 / 2
        self._log_ratio, self._last = 0.0, -math.inf  # of the last few sweeps, and when
        self._fitted = self._stalled = self._idle = False

    @property
    def latency(self) -> tuple[float, float]:
        return self._state.entry(self._latency)

    def misfit(self, now: float) -> float:
        return max(-self._log_ratio, 0.0) if now - self._last < 5 * _MEMORY else 0.0

    def refuted(self, now: float) -> bool:
        return self.misfit(now) > -2 * _CONTRADICTED

    def fork(self, state: Kalman) -> "LidarUpdater":
        twin = copy(self)
        twin._state = state
        return twin

    def update(self, time: float, step: Step, readings: ScanObservation) -> MapMatch | None:
        """The match to the map, with no rows if it was not used."""
        state, (sweep, motion, target, retimed) = self._state, readings
        state.replace(self._jitter, np.zeros(4), np.eye(4))
        if retimed:
            state.assume(self._latency, 0.0, _LATENCY.usual**2)
        # The same sweep, again and again, would seem to tell of the directions that it hardly sees.
        self._idle = state.parked > _PARKED and sweep.unchanged and not motion.has_fix
        if self._at_anchor and motion.match and len(motion.match.rows) and not self._idle:
            self._move(self._at_anchor, motion, motion.match, step, stalled=sweep.stalled)
        if sweep.stalled or self._stalled:  # its end shows only once the robot has moved a little
            state.assume_base(SLIP, -float(sweep.stalled))
            state.displace(0j, 0.0, stds=(INLIER / 2 * (not sweep.stalled), 0.0))
        self._stalled = sweep.stalled
        if state.belief.yaw_std > _MATCHABLE:
            return None
        found = self._correct(target, sweep, motion, step) if target else None
        if found:
            elapsed, self._last = min(abs(time - self._last), _MEMORY), time
            share = elapsed / (elapsed + _MEMORY / 2)
            self._log_ratio += (found.log_ratio - self._log_ratio) * share
        if not self._alone:
            self._learn_timing()
        if self._needs_anchor(motion):
            self._clone(motion.pose, step, np.diag(_DRIFT) + _warp(found))
        return found

    def _needs_anchor(self, motion: ScanMotion) -> bool:
        """A keyframe without a fix has the wheels' error, so no measurement may span it."""
        if not self._at_anchor:
            return True
        shift, turn = relative(self._at_anchor, motion.pose)
        due = not self._alone and max(abs(shift), 2 * abs(turn)) >= _SPAN
        return due if motion.has_fix else motion.is_keyframe

    def _move(
        self, at_anchor: Pose, motion: ScanMotion, found: Match, step: Step, *, stalled: bool
    ) -> None:
        state, anchor = self._state, self._state.mean[self._anchor].tolist()
        start, yaw = complex(*anchor[:2]), anchor[2]
        pose = compose((start, yaw), relative(at_anchor, motion.pose))
        if self._alone and motion.has_fix:  # the error counts from here
            self._frame = self._frame or compose(pose, relative(motion.pose, (0j, 0.0)))
            start, yaw = pose = compose(self._frame, motion.pose)
            anchor, at_anchor = [start.real, start.imag, yaw], motion.pose
            state.replace(self._anchor[0], np.array(anchor), np.zeros((3, 3)))
            self._at_anchor = at_anchor
        found = found._replace(pose=pose, rows=turned(found, yaw - at_anchor[1]))
        if stalled:
            self._give_way(pose, step)
        if state.belief.yaw_std > _MATCHABLE:  # after an outage
            state.face(pose[1] - step.turn, _MATCHABLE / 4)
        gains, swing = -found.rows, 1j * (pose[0] - start)
        gains[:, 2] += gains[:, :2].dot((swing.real, swing.imag))
        self._take(found, step, _Model(self._anchor, anchor, 1.0, _SLIPPED), gains)

    def _correct(self, target: MapTarget, sweep: Sweep, motion: ScanMotion, step: Step) -> MapMatch:
        found = target.match(sweep, self._predicted(step), self._covariance(step))
        if motion.is_keyframe and found.shortfall > _PASSER_BY:  # the map may bend sharply here
            wide = target.match(sweep, self._predicted(step), _BENT)
            near = abs(wide.pose[0] - found.pose[0]) < 2 * INLIER
            if near and wide.log_ratio > max(found.log_ratio + _PASSER_BY / 2, wide.shortfall):
                found, self._fitted = wide, False
        match = found.match.without_rows_under(self._by_chance(found, motion))
        found, fits = found._replace(match=match), found.log_ratio > found.shortfall
        if fits and not self._fitted:  # or a rough initial pose would pass for a latency
            self._fitted, self._at_anchor = True, None
            self._give_way(match.pose, step)
        elif self._idle:
            return found
        model = _Model(self._map_errors, [0.0] * 3, _WHITE, self._gate, _blind_direction(match))
        if self._take(match, step, model, _LASTING * match.axes, may_slip=fits):
            self._at_anchor = None
        return found

    def _by_chance(self, found: MapMatch, motion: ScanMotion) -> Array | float:
        """For each row, the patches that may fit the map by mere chance.

        In the weakest direction they are a share of all that the sweep holds there, as the
        keyframes show. From a vague pose, any part of a sweep may fit.
        """
        if found.log_ratio < _CONTRADICTED and self._state.widest > 2 * INLIER**2:
            return math.inf
        own, axes = motion.match, found.match.axes
        if not own or len(axes) < 3 or found.shortfall < _PASSER_BY:
            return 0.0
        x, y, arc = axes[0].tolist()
        axis = complex(x, y) * cmath.rect(1, motion.pose[1] - found.pose[1])
        held = own.patches.dot(own.axes.dot((axis.real, axis.imag, arc)) ** 2)
        return np.array((min(_CHANCE[0] * held, _CHANCE[1]), 0.0, 0.0))

    def _take(
        self, found: Match, step: Step, model: _Model, gains: Array, *, may_slip: bool = True
    ) -> bool:
        """A Kalman update for each row, the firmest first. `gains` are on the model's errors.

        True if a firm row showed a motion that the state had missed.
        """
        state, slipped, index = self._state, False, len(found.rows) - 1
        while index >= 0:
            (x, y, on_yaw), firm = found.rows[index].tolist(), found.patches.item(index) > _FIRM
            gradient, (position, yaw), bias = complex(x, y), self._predicted(step), 0.0
            row, shared = self._row(step, gradient, on_yaw)
            for error, origin, gain in zip(*model[:2], gains[index].tolist(), strict=True):
                row[error] = gain
                bias += gain * (state.mean.item(error) - origin)
            value = dot(gradient, found.pose[0] - position) + on_yaw * wrap(found.pose[1] - yaw)
            value += found.values.item(index) - shared - bias
            noise = model.noise + (x * x + y * y) * step.position_noise + on_yaw**2 * step.yaw_noise
            noise += row.item(self._latency) ** 2 * self.latency[1] / 2  # no one sweep settles it
            cross = state.covariance.dot(row)
            variance = abs(float(cross.dot(row)))
            square = value * value / (variance + noise)
            if firm and square > model.gate and may_slip and not slipped:
                self._give_way(found.pose, step)
                slipped = True
                continue
            # As under a Cauchy loss. A weak row may come from something that moves along with the
            # robot, so its lasting error counts against it too, and more steeply.
            weak = 0.0 if firm else (max(square, bias * bias) / _SUSPECT) ** 3
            variance += noise * (1 + square / _TAIL + weak)
            state.correct(cross, variance, value)
            if model.blind:  # a Schmidt-Kalman update: the gain along it is taken back
                back = np.zeros(len(cross))
                for first in (0, self._anchor[0]):
                    part = model.blind * dot(model.blind, complex(*cross[first : first + 2]))
                    back[first : first + 2] = part.real, part.imag
                state.correct(back, -variance, value)
            index -= 1
        return slipped

    def _row(self, step: Step, gradient: complex, on_yaw: float) -> tuple[Array, float]:
        """The derivative, in the state, of a reading of the lidar's pose during the sweep; and
        what the sweep's own errors add to that reading.
        """
        state = self._state
        heading = state.place(step)[1]
        velocity = (step.velocity or 0j) * heading * cmath.rect(1, step.turn)
        rate = dot(gradient, velocity) + on_yaw * step.rate
        own = rate * self._timing, *(_SHAKE[0] * g for g in (gradient.real, gradient.imag))
        gains = [*enumerate((*own, _SHAKE[1] * on_yaw), self._jitter)]
        shared = sum([gain * state.mean.item(error) for error, gain in gains])
        on_heading = on_yaw * 1j / heading.conjugate()
        return state.row(step, gradient, on_heading, [*gains, (self._latency, -rate)]), shared

    def _clone(self, at_anchor: Pose, step: Step, noise: Array) -> None:
        position, yaw = self._predicted(step)
        parts = [self._row(step, *unit) for unit in ((1 + 0j, 0.0), (1j, 0.0), (0j, 1.0))]
        rows, shared = map(np.array, zip(*parts, strict=True))
        mean = np.add(shared, (position.real, position.imag, yaw))
        self._state.clone(self._anchor[0], mean, rows, noise)
        self._at_anchor = at_anchor

    def _predicted(self, step: Step) -> Pose:
        position, heading = self._state.place(step)
        return position, cmath.phase(heading) + step.turn

    def _covariance(self, step: Step) -> Array:
        """Of the predicted pose."""
        state, timing = self._state, self.latency[1] + self._timing**2
        covariance = np.zeros((3, 3))
        covariance[:2, :2] = state.covariance[:2, :2]
        shift = step.position_noise + abs(step.velocity or 0.0) ** 2 * timing + PATCH_STD**2
        covariance[0, 0] += shift
        covariance[1, 1] += shift
        covariance[2, 2] = state.belief.yaw_std**2 + step.yaw_noise + step.rate**2 * timing + 4e-4
        return covariance

    def _give_way(self, pose: Pose, step: Step) -> None:
        """Move the state there, as for a slip of the wheels. Nothing is learnt of the base."""
        position, yaw = self._predicted(step)
        shift, turn = pose[0] - position, wrap(pose[1] - yaw)
        sideways = step.shift * cmath.rect(1, yaw - step.turn) * (cmath.rect(1, turn) - 1)
        self._state.displace(shift - sideways, turn, stds=(abs(shift) / 2, abs(turn) / 4))

    def _learn_timing(self) -> None:
        """A step of expectation maximization on the jitter's deviation."""
        mean, variance = self._state.entry(self._jitter)
        grown = self._timing * math.exp(_LEARNING * (min(mean * mean + variance, 9.0) - 1))
        self._timing = min(max(grown, _TIMING[0]), _TIMING[2])


def _warp(found: MapMatch | None) -> Array:
    """The covariance by which the map bends until the next anchor, where it is being followed."""
    if not found or found.share < _FOLLOWED:
        return np.zeros((3, 3))
    bends = found.match.axes * _WARP
    return np.asarray(bends.T.dot(bends))


def _blind_direction(found: Match) -> complex:
    """That of a corridor. Its ragged walls tilt the rows a little, this way and that, and hundreds
    of sweeps would add that up to a position along it.
    """
    if len(found.rows) != 2:
        return 0j
    (ax, ay, a), (bx, by, b) = found.axes.tolist()
    return complex(ay * b - a * by, a * bx - ax * b)


def motion_information(motion: ScanMotion, yaw: float) -> Array:
    """The inverse covariance, in the map, with which sweeps like this one measure a metre's motion.

    `yaw` is the robot's in the map.
    """
    if not motion.match:
        return np.zeros((3, 3))
    rows = turned(motion.match, yaw - motion.pose[1])
    noise = np.eye(len(rows)) + (rows * _DRIFT).dot(rows.T)
    return np.asarray(_SPAN * rows.T.dot(np.linalg.solve(noise, rows)))
