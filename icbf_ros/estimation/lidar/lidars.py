"""All of a robot's lidars as one: their latest sweeps are joined, so that their Hessians add.

Each has its own mount, stamps and preprocessing. A joined sweep is made when every live lidar has
sent a new one, or when one has sent two. Odometry carries the older sweeps to the newest's time.
"""

import cmath
import math
from collections import Counter

import numpy as np

from icbf_ros.estimation.lidar.map_target import MapTarget
from icbf_ros.estimation.lidar.matching import Match, Target
from icbf_ros.estimation.lidar.odometry import ScanMotion
from icbf_ros.estimation.lidar.preprocessing import ScanPreprocessor
from icbf_ros.estimation.lidar.sweep import Sweep, joined
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.plane import Pose
from icbf_ros.sensing.lidar.scan import Scan
from icbf_ros.settings import Lidar, Settings

OLDEST = 0.3  # s by which a sweep may be older than the newest, to be joined to it
_DEPTH_SCANS, _DEEPEST = 50, 0.1  # over which the depth is learnt, and its most in m
_STARTING = 0.5  # s for which the first lidar to be heard waits for the others
_SEES = 1.0  # patches; a lidar with fewer is as good as covered
_AROUND = np.exp(1j * np.arange(72) * math.tau / 72)


class Lidars:
    def __init__(self, settings: Settings, dropped: Counter[str]) -> None:
        self.each = {
            name: ScanPreprocessor(lidar, settings, dropped)
            for name, lidar in (settings.all_lidars or {"": Lidar()}).items()
        }
        self.first = next(iter(self.each.values()))
        self.depth = 0.0  # m by which the true surfaces lie behind the map's
        self.reset()

    def reset(self) -> None:
        self.latest: dict[str, Sweep] = {}  # of each lidar
        self._unused = set[str]()
        self._parts: dict[str, Sweep] = {}  # of the last joined sweep
        self._time, self._began = -math.inf, math.inf  # its time, and when the first scan came
        self.corrected = 0.0  # s by which the wheels have shown all stamps to be behind
        for scans in self.each.values():
            scans.reset()

    def is_live(self, now: float) -> bool:
        return any(scans.is_live(now) for scans in self.each.values())

    @property
    def view(self) -> tuple[float, float]:
        """The width and the middle, on the robot, of what the lidars that work see together."""
        seeing = [self.each[name] for name, part in self._parts.items() if part.patches >= _SEES]
        views = [(scans.width, scans.facing) for scans in seeing or self.each.values()]
        if len(views) == 1:
            return views[0]
        inside = [(_AROUND * cmath.rect(1, -at)).real >= math.cos(width / 2) for width, at in views]
        seen = np.any(inside, axis=0)
        return math.tau * float(seen.mean()), cmath.phase(_AROUND[seen].sum())

    def sweep(self, stamp: float, scan: Scan, arrival: float, motion: MotionModel) -> Sweep | None:
        """None if the scan is refused, or if another lidar's is awaited."""
        own = self.each[scan.lidar].sweep(stamp, scan, arrival, motion)
        if not own:
            return None
        self.latest[scan.lidar], again = own, scan.lidar in self._unused
        self._unused.add(scan.lidar)
        live = {name for name, scans in self.each.items() if scans.is_live(arrival)}
        newest = max(self.latest[name].time for name in live)
        if len(self.each) == 1:
            self._parts = dict(self.latest)
            return own
        self._began = min(self._began, arrival)
        starting = len(live) < len(self.each) and arrival - self._began < _STARTING
        if starting or not (again or live <= self._unused) or newest == self._time:
            return None
        self._parts, self._unused, self._time = {}, set(), newest
        for name in sorted(live, key=list(self.each).index):
            sweep = self.latest[name]
            if newest - sweep.time < OLDEST:
                step = motion.step(sweep.time, newest)
                moved = (0j, 0.0) if sweep.stalled else (step.shift, step.turn)
                self._parts[name] = sweep.seen_from(moved, newest)
        return joined(list(self._parts.values()))

    def check_the_clock(self, time: float, found: ScanMotion, motion: MotionModel) -> None:
        """By the lidar odometry of the last sweep. An offset that it shows holds for all."""
        shift = self.each[next(iter(self._parts))].clock.compare(time, found, motion.odometry)
        self.corrected += shift
        for scans in self.each.values() if shift else ():
            scans.clock.correct(shift)

    def learn(self, target: MapTarget, found: Match) -> None:
        """From the last sweep, which fits the map."""
        self.depth = max(-_DEEPEST, min(self.depth + found.bias / _DEPTH_SCANS, _DEEPEST))
        self.learn_ray_order(target, found.pose)

    def learn_ray_order(self, target: Target, pose: Pose) -> None:
        for name, part in self._parts.items():
            self.each[name].learn_ray_order(target, part, pose)
