"""Sweeps that are kept for a search, each with odometry's pose."""

import cmath
from collections import deque
from typing import NamedTuple

from icbf_ros.estimation.lidar.sweep import Sweep
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.plane import Pose

_KEPT = 8
_APART, _CLOSE = 0.7, 0.25  # m or rad: between those that are evidence, and those that are followed


class Keyframe(NamedTuple):
    sweep: Sweep
    odometry: Pose  # in a frame of its own

    def carry(self, pose: Pose, to: "Keyframe") -> Pose:
        """The robot's pose at another, by odometry, if it had that one at this."""
        shift, turn = to.odometry[0] - self.odometry[0], to.odometry[1] - self.odometry[1]
        return pose[0] + shift * cmath.rect(1, pose[1] - self.odometry[1]), pose[1] + turn

    def apart_from(self, other: "Keyframe") -> float:
        (position, yaw), theirs = self.odometry, other.odometry
        return max(abs(position - theirs[0]), abs(yaw - theirs[1]))


class Keyframes:
    def __init__(self, motion: MotionModel) -> None:
        self._motion = motion
        self.latest: Keyframe | None = None
        self._older: deque[Keyframe] = deque(maxlen=_KEPT)  # the newest first
        self._since: list[Keyframe] = []  # from the start of a search

    def add(self, sweep: Sweep) -> float:
        """Returns the angle that the robot has turned since the last."""
        before, (position, yaw) = self.latest or (sweep, (0j, 0.0))
        travel = self._motion.travel(before.time, sweep.time)
        shift, turn = (travel.shift, travel.turn) if travel else (0j, 0.0)
        self.latest = new = Keyframe(sweep, (position + shift * cmath.rect(1, yaw), yaw + turn))
        if not self._older or new.apart_from(self._older[0]) > _APART:
            self._older.appendleft(new)
        if self._since and new.apart_from(self._since[-1]) > _CLOSE:
            self._since.append(new)
        return turn

    def forget(self) -> None:
        self._older.clear()

    def begin_search(self) -> list[Keyframe]:
        """Those to search with, the latest first."""
        assert self.latest
        self._since, older = [self.latest], list(self._older)
        if older and self.latest.apart_from(older[0]) < _APART / 2:
            del older[0]
        return [self.latest, *older]

    def end_search(self) -> list[Keyframe]:
        """From the one that it began with to the latest."""
        assert self.latest
        path, self._since = [*self._since, self.latest], []
        return path
