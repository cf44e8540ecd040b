"""When a scan was really taken, by the odometry's clock.

A lidar on another computer may be steadily behind, and some drivers' stamps stand still or count
whole seconds. The offset is found by time-delay estimation: the lidar odometry's motion is compared
with the wheels' at each of many shifts. The Kalman filter then learns what is left.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.lidar.odometry import ScanMotion
from icbf_ros.estimation.odometry import OdometryTrack
from icbf_ros.plane import Pose, relative

_SHIFTS = np.arange(-60, 25) / 20  # s
_NONE = 60  # the index of no shift
_LEAST = 0.2  # s; a smaller offset is left to the Kalman filter
_INTERVAL = 0.2  # s over which the motions are compared
_NOISE, _SCALE = 0.015, 0.1  # of that comparison: m or rad, and a share of the motion
_PROOF = 8.0  # nats
_MEMORY = 40  # comparisons
_STEADY = 0.5  # s for which scans that are too late must be equally so
_REPEATS = 0.3  # the share of repeated stamps that is worth a word


class _Interval(NamedTuple):
    start: float
    end: float
    arrival: float  # of its last scan
    forward: float  # NaN if the sweeps did not show it
    turn: float


class ScanClock:
    def __init__(self, window: float) -> None:
        """Scans that are older than `window` are too late."""
        self._window = window
        self.offset = 0.0  # s that are added to the stamps
        self._corrected = False  # by what the wheels have shown
        self._repeats = 0.0  # the share of the last stamps that did not advance
        self._stamp = self._arrival = -math.inf  # of the last scan
        self._age = math.nan  # the usual time from a corrected stamp to its arrival
        self._late = math.inf, 0.0  # since when scans have been too late, and their age then
        self._start: tuple[float, Pose, bool] | None = None  # of an interval: time, pose, fix
        self._intervals = deque[_Interval](maxlen=10)
        self._wheels = deque([(-math.inf, 0.0, 0.0)], maxlen=100)  # time, way forward and turn
        self._costs = np.zeros(len(_SHIFTS))

    @property
    def stuck(self) -> bool:
        """Whether the stamps stand still, or are coarser than the scans' period."""
        return self._repeats > _REPEATS

    def date(self, stamp: float, arrival: float, duration: float) -> float:
        """The corrected stamp of a scan whose sweep takes that long."""
        step, self._stamp, self._arrival = stamp - self._stamp, stamp, arrival
        age = arrival - stamp - self.offset
        self._repeats += 0.1 * ((step <= 0) - self._repeats)
        if -_LEAST < step <= 0:
            return arrival - self._age
        if step < 0 or (self.offset > 0 and age < self._age - _LEAST):  # the clock was set
            self.offset = arrival - self._age - stamp
            self.offset *= abs(self.offset) > _LEAST / 2
        elif age <= self._window or abs(age - self._late[1]) > _LEAST:
            self._late = arrival, age
        elif arrival - self._late[0] > _STEADY and not self._corrected:
            self.offset, self._age = arrival - duration - stamp, duration
        age = arrival - stamp - self.offset
        self._age += 0.1 * min(age - self._age, _LEAST)
        self._age = age if math.isnan(self._age) else self._age
        return stamp + self.offset

    def compare(self, time: float, motion: ScanMotion, wheels: OdometryTrack) -> float:
        """Take the lidar odometry of the scan that was dated last. Gives the correction to make."""
        self._note_wheels(wheels)
        start, seen = self._start, motion.match is not None and len(motion.match.rows) > 1
        if not (start and seen and time - start[0] < _INTERVAL):
            self._start = (time, motion.pose, motion.has_fix) if seen else None
        if start and seen and _INTERVAL <= time - start[0] < 5 * _INTERVAL:
            shift, turn = relative(start[1], motion.pose)
            forward = shift.real if start[2] and motion.has_fix else math.nan
            # Wheels that spin while the robot stands are no sign of a late clock.
            if abs(turn) > _NOISE or abs(forward) > _NOISE:
                self._intervals.append(_Interval(start[0], time, self._arrival, forward, turn))
        while self._intervals and self._intervals[0].arrival <= wheels.latest:
            if shift := self._weigh(self._intervals.popleft()):
                return shift
        return 0.0

    def correct(self, shift: float) -> None:
        self.offset, self._age, self._corrected = self.offset + shift, self._age - shift, True
        self._costs[:], self._start = 0.0, None
        self._intervals.clear()

    def _note_wheels(self, wheels: OdometryTrack) -> None:
        time, forward, turn = self._wheels[-1]
        if wheels.latest <= time:
            return
        if travel := wheels.between(time, wheels.latest):
            self._wheels.append((wheels.latest, forward + travel.straight.real, turn + travel.turn))
        else:
            self._wheels.clear()
            self._wheels.append((wheels.latest, 0.0, 0.0))
            self._intervals.clear()

    def _weigh(self, interval: _Interval) -> float:
        """A Cauchy likelihood for each shift, so that one slip decides nothing."""
        times, *totals = np.array(self._wheels).T
        if interval.start < times[0]:
            return 0.0
        self._costs *= 1 - 1 / _MEMORY
        for seen, total in zip((interval.forward, interval.turn), totals, strict=True):
            if not math.isnan(seen):
                start, end = (np.interp(t + _SHIFTS, times, total) for t in interval[:2])
                std = _NOISE + _SCALE * abs(seen)
                self._costs += np.log1p(((end - start - seen) / std) ** 2)
        possible = interval.arrival - interval.end >= _SHIFTS - _LEAST / 2
        best = int(np.where(possible, self._costs + abs(_SHIFTS), math.inf).argmin())
        shift, (least, present) = _SHIFTS.item(best), self._costs[[best, _NONE]].tolist()
        return shift if abs(shift) >= _LEAST and present > max(least + _PROOF, 2 * least) else 0.0
