"""From scans as drivers send them to sweeps, and what is learnt of the lidar on the way."""

import cmath
import math
from collections import Counter

import numpy as np
from scipy.ndimage import minimum_filter1d

from icbf_ros.estimation.lidar.clock import ScanClock
from icbf_ros.estimation.lidar.matching import Target, close_overlap
from icbf_ros.estimation.lidar.stall import StallDetector
from icbf_ros.estimation.lidar.sweep import Sweep, duration, returns_of, sweep_of, without_dropouts
from icbf_ros.estimation.motion import OUTAGE, MotionModel
from icbf_ros.plane import Array, Pose, Twist, wrap
from icbf_ros.sensing.lidar.scan import Mount, Scan
from icbf_ros.settings import Lidar, Settings

_MOVED = 0.02  # m and rad together, after which a scan must have changed
_VARIED = 10  # different ranges; fewer can repeat by chance
_SLOWEST = 1.5  # s of silence allowed to a slow lidar
_BINS = 120  # directions
_SKEWED = 0.05  # m; a sweep that is bent less does not show the order of its rays
_ORDER, _TIE = 0.6, 0.04  # shares of a sweep by which the other order fits better: summed, and each


class ScanPreprocessor:
    def __init__(self, lidar: Lidar, settings: Settings, dropped: Counter[str]) -> None:
        self.lidar, self._settings, self._dropped = lidar, settings, dropped
        self.last = Scan(np.zeros(2), 0.0, 1.0)  # as it came
        self.late = self.frozen = False  # of that one
        self.mount = Mount().overridden_by(lidar)
        self.width, self.facing = math.tau, 0.0  # of the field of view, on the robot
        self.range_max = math.inf  # as the driver declares it
        self._backwards, self._against_order = False, 0.0
        self._last = np.zeros(0), -math.inf  # ranges, and when they first came
        self._returned = np.zeros(_BINS, bool)
        self.reset()

    def reset(self) -> None:
        self.arrival, self._period = -math.inf, 0.0  # of the scans that could be used
        self.outage = -math.inf, 0.0  # when the last one ended, and how long it was
        self.clock = ScanClock(self._settings.estimator.window)
        self.stall, self._time = StallDetector(self.lidar.max_range or 0.0), -math.inf

    def is_live(self, now: float) -> bool:
        patience = max(self._settings.estimator.beacon_timeout, min(4 * self._period, _SLOWEST))
        return now - self.arrival <= patience

    def sweep(self, stamp: float, scan: Scan, arrival: float, motion: MotionModel) -> Sweep | None:
        """None if the scan is absurd, late or frozen."""
        lidar, lever = self.lidar, self._settings.sensor.lever
        self.last = scan
        if scan.flaw:
            self._dropped["invalid"] += 1
            return None
        half = duration(scan) / 2
        stamp = self.clock.date(stamp, arrival, abs(2 * half))
        self.late = arrival - stamp > self._settings.estimator.window
        if self.late:
            self._dropped["late"] += 1
            return None
        # Some drivers stamp a sweep when it is over, but none sends it before.
        time = min(stamp + half, arrival - abs(half)) - lidar.latency
        self.frozen = self._repeats(scan, time, motion)
        if self.frozen:
            self._dropped["frozen"] += 1
            return None
        self._note(scan, arrival)
        assert lidar.max_range
        ranges, stall = without_dropouts(returns_of(scan, lidar.max_range)), self.stall
        rolled, self._time = motion.travel(self._time, time), time
        shift = rolled.shift * cmath.rect(1, -self.mount.yaw) if rolled else 0j
        shift = shift.conjugate() if self.mount.flipped else shift
        masked = self._masked(scan, ranges)
        stall.add(np.where(masked, 0.0, ranges), scan.angle_min, scan.angle_increment, shift)
        twist = Twist()
        own = motion.travel(time - abs(half), time + abs(half))
        if half and own and not stall.stalled:  # the state is that of the beacons' sensor
            span = abs(2 * half)
            twist = Twist((own.straight + 1j * own.turn * lever) / span, own.turn / span)
        mount = self.mount._replace(offset=self.mount.offset - lever)
        sweep = sweep_of(scan, ranges, time, mount, twist, reach=lidar.max_range, masked=masked)
        sweep = sweep._replace(unchanged=stall.unchanged, stalled=stall.stalled)
        return sweep.reversed() if self._backwards else sweep

    def learn_ray_order(self, target: Target, sweep: Sweep, pose: Pose) -> None:
        """Whether the driver lists its rays last first, which shows while the robot turns."""
        if abs(sweep.skew).max(initial=0.0) > _SKEWED:
            own, other = (close_overlap(target, each, pose) for each in (sweep, sweep.reversed()))
            better = (other - own) / (sweep.patches + 1) - _TIE
            self._against_order = max(self._against_order + better, -_ORDER / 2)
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

    def _masked(self, scan: Scan, ranges: Array) -> Array:
        """The rays in or beside a direction in which the lidar has never had a return."""
        if self._returned.all():
            return np.zeros(len(ranges), bool)
        angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        bins = np.floor(angles * (_BINS / math.tau)).astype(int) % _BINS
        self._returned[bins[returns_of(scan, math.inf) < math.inf]] = True
        return np.asarray(~minimum_filter1d(self._returned, 3, mode="wrap")[bins])

    def _note(self, scan: Scan, arrival: float) -> None:
        lidar, waited = self.lidar, min(arrival - self.arrival, _SLOWEST)
        if OUTAGE < arrival - self.arrival < math.inf:
            self.outage = arrival, arrival - self.arrival
        if self.arrival > -math.inf:
            self._period += (waited - self._period) * (0.5 if waited > self._period else 0.05)
        self.arrival, self.mount = arrival, scan.mount.overridden_by(lidar)
        span = scan.angle_increment * (len(scan.ranges) - 1)
        self.width = min(abs(span + scan.angle_increment), lidar.field_of_view or math.tau)
        middle = scan.angle_min + span / 2 if abs(span) < 0.9 * math.tau else 0.0
        if lidar.type == "PointCloud2" and self._returned.any():  # only its returns show its view
            seen = np.flatnonzero(self._returned) + 0.5
            middle = cmath.phase(np.exp(1j * seen * math.tau / _BINS).sum())
            self.width = lidar.field_of_view or math.tau * len(seen) / _BINS
        self.facing = wrap(self.mount.yaw + (-middle if self.mount.flipped else middle))
        self.range_max = scan.range_max if scan.range_max > 0 else math.inf
