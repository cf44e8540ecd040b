"""From scans as drivers send them to sweeps, and what is learnt of the lidar on the way."""

import math
from collections import Counter

import numpy as np
from scipy.ndimage import minimum_filter1d

from icbf_ros.estimation.lidar.matching import Match, fitted
from icbf_ros.estimation.lidar.sweep import Sweep, duration, returns_of, sweep_of
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.floor.surfaces import Surfaces
from icbf_ros.plane import Array, Twist, wrap
from icbf_ros.sensing.lidar.scan import Mount, Scan
from icbf_ros.settings import Settings

_MOVED = 0.02  # m and rad together, after which a scan must have changed
_VARIED = 10  # different ranges; fewer can repeat by chance
_SLOWEST = 1.5  # s of silence allowed to a slow lidar
_DEPTH_SCANS, _DEEPEST = 50, 0.1  # over which the depth is learnt, and its most in m
_BINS = 120  # directions
_SKEWED = 0.05  # m; a sweep that is bent less does not show the order of its rays
_ORDER = 15.0  # patches by which the other order must have fitted better, and the most kept against


class ScanIntake:
    def __init__(self, settings: Settings, dropped: Counter[str]) -> None:
        self._settings, self._dropped = settings, dropped
        self.flaw = ""  # of the last scan
        self.late = self.frozen = False  # likewise
        self.mount = Mount().overridden_by(settings.lidar)
        self.width, self.facing = math.tau, 0.0  # of the field of view, on the robot
        self.range_max = math.inf  # as the driver declares it
        self.depth = 0.0  # how far the true surfaces lie behind the map's
        self._backwards, self._against_order = False, 0.0
        self._last = np.zeros(0), -math.inf  # ranges, and when they first came
        self._returned = np.zeros(_BINS, bool)
        self.reset()

    def reset(self) -> None:
        self.arrival, self._period = -math.inf, 0.0  # of the scans that could be used

    def is_live(self, now: float) -> bool:
        patience = max(self._settings.estimator.beacon_timeout, min(4 * self._period, _SLOWEST))
        return now - self.arrival <= patience

    def sweep(self, stamp: float, scan: Scan, arrival: float, motion: MotionModel) -> Sweep | None:
        """None if the scan is absurd, late or frozen."""
        lidar, lever = self._settings.lidar, self._settings.sensor.lever
        self.flaw, self.late = scan.flaw, arrival - stamp > self._settings.estimator.window
        if self.flaw or self.late:
            self._dropped["invalid" if self.flaw else "late"] += 1
            return None
        # Some drivers stamp a sweep when it is over, but none sends it before.
        half = duration(scan) / 2
        time = min(stamp + half, arrival - abs(half)) - lidar.latency
        self.frozen = self._repeats(scan, time, motion)
        if self.frozen:
            self._dropped["frozen"] += 1
            return None
        self._note(scan, arrival)
        travel = motion.travel(time - abs(half), time + abs(half)) if half else None
        twist = (
            Twist(travel.straight / abs(2 * half), travel.turn / abs(2 * half))
            if travel
            else Twist()
        )
        # The state is that of the beacons' sensor.
        mount = self.mount._replace(offset=self.mount.offset - lever)
        twist = Twist(twist.linear + 1j * twist.angular * lever, twist.angular)
        assert lidar.max_range
        sweep = sweep_of(scan, time, mount, twist, reach=lidar.max_range, masked=self._masked(scan))
        return sweep.reversed() if self._backwards else sweep

    def learn(self, surfaces: Surfaces, sweep: Sweep, found: Match) -> None:
        """From a sweep that fits: the depth, and whether the driver lists its rays last first."""
        self.depth += (found.depth - self.depth) / _DEPTH_SCANS
        self.depth = max(-_DEEPEST, min(self.depth, _DEEPEST))
        if abs(sweep.skew).max(initial=0.0) > _SKEWED:
            own, other = (
                fitted(surfaces, s, found.pose, self.depth) for s in (sweep, sweep.reversed())
            )
            self._against_order = max(self._against_order + other - own, -_ORDER)
            if self._against_order > _ORDER:
                self._backwards, self._against_order = not self._backwards, 0.0

    def _repeats(self, scan: Scan, time: float, motion: MotionModel) -> bool:
        """Whether it is the very scan that came before the robot moved."""
        ranges, since = self._last
        if len(ranges) != len(scan.ranges) or ranges.tobytes() != scan.ranges.tobytes():
            self._last = scan.ranges, time
            return False
        if len(np.unique(ranges[np.isfinite(ranges)])) < _VARIED:
            return False
        travel = motion.travel(since, time) or motion.commands.between(since, time)
        if travel and travel.distance + travel.turning > _MOVED:
            return True
        self._last = ranges, max(since, time - 10.0)
        return self.frozen

    def _masked(self, scan: Scan) -> Array:
        """The rays in or beside a direction in which the lidar has never had a return."""
        angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        bins = np.floor(angles * (_BINS / math.tau)).astype(int) % _BINS
        self._returned[bins[returns_of(scan, math.inf) < math.inf]] = True
        return np.asarray(~minimum_filter1d(self._returned, 3, mode="wrap")[bins])

    def _note(self, scan: Scan, arrival: float) -> None:
        lidar, waited = self._settings.lidar, min(arrival - self.arrival, _SLOWEST)
        if self.arrival > -math.inf:
            self._period += (waited - self._period) * (0.5 if waited > self._period else 0.05)
        self.arrival, self.mount = arrival, scan.mount.overridden_by(lidar)
        span = scan.angle_increment * (len(scan.ranges) - 1)
        self.width = min(abs(span + scan.angle_increment), lidar.field_of_view or math.tau)
        middle = scan.angle_min + span / 2 if abs(span) < 0.9 * math.tau else 0.0
        self.facing = wrap(self.mount.yaw + (-middle if self.mount.flipped else middle))
        self.range_max = scan.range_max if scan.range_max > 0 else math.inf
