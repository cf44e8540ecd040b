"""Lidar odometry: each sweep is matched to recent keyframes, from where the wheels put it.

It needs no map, so it works however the building has changed. Its pose is in a frame of its own,
and follows the wheels in every direction that the sweeps do not constrain.

Successive sweeps overlap. Where they suddenly do not, or only far from where the wheels put them,
the *chain* of sweeps has broken: the robot may have been carried.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.lidar.keyframes import BASELINE, Keyframes
from icbf_ros.estimation.lidar.matching import Match, match
from icbf_ros.estimation.lidar.search import COARSE, LikelihoodField, Window, at_once, likely_poses
from icbf_ros.estimation.lidar.sweep import Sweep
from icbf_ros.estimation.motion import MotionModel, Step
from icbf_ros.plane import Array, Pose, compose, relative

SPACING = 0.4  # m, or rad, between keyframes
SOME = 5.0  # patches; a smaller sweep may fit anywhere, or nowhere, by chance
_SLIP = 0.5, 0.015, 0.006  # the wheels' error in one sweep: a share of the step, plus m and rad
_DOUBTFUL, _BROKEN = 0.75, 0.5  # shares of the overlap that the last sweeps had
_FADING = 1.0  # m of driving, after which that overlap is no longer expected
_CLEARLY = 2.0  # patches by which a pose far from the wheels' must fit better, and as many a metre
_UNSEEN = 0.6, 2.5, 1.5  # m that are searched: at least, and at most; and rad
_TRIED = 3  # poses
_COASTING = 0.5  # s for which the last velocity is a good guess
_REMEMBERED = 5.0  # m for which the keyframes from before a break may yet be seen again


class ScanMotion(NamedTuple):
    """What the lidar odometry makes of one sweep."""

    pose: Pose
    match: Match | None  # to the keyframes, with a row for each direction that they constrain
    is_keyframe: bool

    @property
    def has_fix(self) -> bool:
        """Against the keyframes."""
        return self.match is not None and len(self.match.rows) == 3


class _Chain(NamedTuple):
    start: float  # s
    keyframes: Keyframes

    @property
    def views(self) -> list[tuple[Sweep, Pose]]:
        return [view for view in self.keyframes.views if view[0].time >= self.start]


class LidarOdometry:
    def __init__(self, motion: MotionModel) -> None:
        self._motion, self.chain = motion, _Chain(-math.inf, Keyframes())
        self._former: tuple[_Chain, complex] | None = None  # and where it broke
        self.pose: Pose = (0j, 0.0)
        self._covariance = np.zeros((3, 3))  # of that pose against the keyframes
        self._velocity: Pose = (0j, 0.0)  # in the body frame, for each second
        self._at_rest = self.pose  # since which the sweeps have not changed
        self._overlap = 0.0  # patches that the next sweep should share with the keyframes

    def add(self, sweep: Sweep, wheels: Step) -> ScanMotion:
        """`wheels` is the odometry's step since the last sweep."""
        (shift, turn), measured = self._step(sweep.time, wheels)
        guess = self._at_rest if sweep.stalled else compose(self.pose, (shift, turn))
        if wheels.velocity is not None:
            way, jacobian = guess[0] - self.pose[0], np.eye(3)
            jacobian[:2, 2] = -way.imag, way.real
            self._covariance = jacobian.dot(self._covariance).dot(jacobian.T)
            self._covariance += np.diag((*[wheels.position_noise] * 2, wheels.yaw_noise))
        slip = (_SLIP[0] * abs(shift) + _SLIP[1]) ** 2, (_SLIP[0] * abs(turn) / 4 + _SLIP[2]) ** 2
        covariance = self._covariance + np.diag((slip[0], *slip))
        self._overlap *= math.exp(-abs(shift) / _FADING - abs(turn) / math.pi)
        unseen = 0.0 if measured else wheels.elapsed

        found = self._rejoined(sweep, guess, covariance) or self._matched(
            sweep, guess, covariance, unseen
        )
        if found:
            self._overlap = max(found.overlap, self._overlap * (sweep.patches < SOME))
            for row in found.rows:
                link = self._covariance.dot(row)
                self._covariance -= link[:, None] * link / (1 + link.dot(row))
        before, self.pose = self.pose, found.pose if found else guess
        if wheels.elapsed > 0:
            step, share = relative(before, self.pose), min(wheels.elapsed / 0.2, 1.0)
            self._velocity = (
                (1 - share) * self._velocity[0] + share * step[0] / wheels.elapsed,
                (1 - share) * self._velocity[1] + share * step[1] / wheels.elapsed,
            )
        result = ScanMotion(self.pose, found, self._needs_keyframe(sweep, found))
        self._at_rest = self._at_rest if sweep.unchanged else self.pose
        if result.is_keyframe:
            self.chain.keyframes.add(sweep, self.pose, has_fix=result.has_fix)
            self._overlap = sweep.patches
        return result

    def forget_the_break(self) -> None:
        self._former = None

    def _step(self, time: float, wheels: Step) -> tuple[Pose, bool]:
        """By the wheels, the last velocity or the commands; and whether that is a close guess."""
        if wheels.velocity is not None:
            return (wheels.shift, wheels.turn), True
        if wheels.elapsed < _COASTING:
            return (self._velocity[0] * wheels.elapsed, self._velocity[1] * wheels.elapsed), True
        told = self._motion.commands.between(time - wheels.elapsed, time)
        return ((told.shift, told.turn) if told else (0j, 0.0)), False

    def _matched(self, sweep: Sweep, guess: Pose, covariance: Array, unseen: float) -> Match | None:
        """None if there are no keyframes, or none of them is to be found.

        `unseen` is the time for which nothing has measured the motion.
        """
        keyframes, expected = self.chain.keyframes, min(self._overlap, sweep.patches)
        if not (keyframes.views and len(sweep.points)):
            return None
        found = match(keyframes, sweep, guess, covariance)
        if expected < SOME or (found.overlap >= _DOUBTFUL * expected and not unseen):
            return found
        window = Window(guess, min(_UNSEEN[0] + unseen, _UNSEEN[1]), _UNSEEN[2])
        best = _searched(keyframes, sweep, window, found)
        if best.overlap >= _BROKEN * expected:
            self.chain = self.chain if best is found else _Chain(sweep.time, keyframes)
            return best
        self._former = self._former or (self.chain, guess[0])
        self.chain = _Chain(sweep.time, Keyframes())
        return None

    def _rejoined(self, sweep: Sweep, guess: Pose, covariance: Array) -> Match | None:
        """To the chain from before a break, as when a cart that hid the room has gone."""
        if not self._former or sweep.patches < SOME:
            return None
        chain, place = self._former
        found = match(chain.keyframes, sweep, guess, covariance)
        rejoins = found.overlap >= _DOUBTFUL * sweep.patches
        if rejoins or abs(guess[0] - place) > _REMEMBERED:
            self._former = None
        if not rejoins:
            return None
        self.chain = chain
        return found

    def _needs_keyframe(self, sweep: Sweep, found: Match | None) -> bool:
        if sweep.patches < Keyframes.weakest:
            return False
        if not found or found.overlap < _BROKEN * sweep.patches:
            return True
        if len(found.rows) < 2:  # it would keep the error of the yaw, which a later sweep may show
            return False
        shift, turn = relative(self.chain.keyframes.views[0][1], self.pose)
        sees_more = found.overlap < 0.9 * sweep.patches
        # A wall's end may be all that shows how far the robot comes, so it must be known soon.
        weak = len(found.rows) < 3 or found.patches[0] < 1
        if weak and len(sweep.tangents) and abs(shift) > BASELINE:
            return True
        return abs(shift) >= SPACING or (sees_more and abs(turn) >= SPACING / 2)


def _searched(keyframes: Keyframes, sweep: Sweep, window: Window, near: Match) -> Match:
    """The best match in the window, if that is clearly better than the one `near` the guess."""
    position = window.pose[0]
    field = LikelihoodField.of_points(keyframes.points, position)
    starts = at_once(likely_poses(field, sweep, _TRIED, window))
    # Along a corridor every start fits alike, and the wheels' is the likeliest.
    starts += [(position, yaw) for _, yaw in starts[:1]]

    def score(found: Match) -> float:
        return found.overlap - _CLEARLY * (found is not near) * (1 + abs(found.pose[0] - position))

    return max([near, *(match(keyframes, sweep, start, COARSE) for start in starts)], key=score)


def turned(found: Match, angle: float) -> Array:
    """Its rows in a frame that is turned by that angle."""
    rows = found.rows.copy()
    rows[:, :2] = ((rows[:, 0] + 1j * rows[:, 1]) * cmath.rect(1, angle)).view(float).reshape(-1, 2)
    return rows
