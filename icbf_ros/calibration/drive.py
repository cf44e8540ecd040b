"""A recording as arrays: its readings, thinned, and its odometry, integrated."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from icbf_ros.errors import IcbfError, listed
from icbf_ros.estimation.odometry import PoseDifferences
from icbf_ros.events import Recording, StartPose, Wheels
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons.model import BeaconMap, Reading, canonical_id
from icbf_ros.settings import Sensor, Settings

LONGEST = 3600.0  # s of a recording that are used
FEWEST_READINGS = 20  # of a beacon, to say anything about it
_PERIOD = 0.095  # s; errors last, so that more readings of one beacon than this add little
_MOST_READINGS = 30_000
_MOST_STRANGERS = 100
_FARTHEST, _FASTEST = 1e5, 100.0  # m, and rad or m/s or rad/s; more is a driver's error code
QUICK = 0.06  # s between samples of odometry, below which their stamps are taken as documented
_LEAST_COVER = 0.1  # of the time
_FROZEN = 2.0  # s; a value that stays exactly the same for longer is counted once


class Readings(NamedTuple):
    """In order of time. NaN stands for not measured."""

    time: Array
    beacon: Array  # an index into the drive's ids
    range: Array
    bearing: Array

    def where(self, kept: Array) -> "Readings":
        return Readings(*(column[kept] for column in self))

    def joined(self, others: "Readings") -> "Readings":
        both = Readings(*map(np.concatenate, zip(self, others, strict=True)))
        return both.where(np.argsort(both.time, kind="stable"))


class Odometer:
    """Dead reckoning in its own frame. A sample stands for the interval that it ends."""

    def __init__(self, samples: Array, timeout: float) -> None:
        """From rows of t, vx, vy, wz and whether these come from poses, in order of time."""
        self.time, vx, vy, wz, from_poses = samples.T
        spans = np.diff(self.time, prepend=self.time[0])
        period = float(np.median(spans))
        # How far it may run ahead of its stamps: many drivers stamp a twist with the start of its
        # interval, which looks exactly like late readings. A pose has no such doubt.
        self.lead = period if period > QUICK and np.median(from_poses) < 1 else 0.0
        silent = spans > max(timeout, 2.5 * period)
        turns = wz * spans * ~silent
        shifts = (vx + 1j * vy) * spans * ~silent
        self._yaw, self._silence = np.cumsum(turns), np.cumsum(spans * silent)
        self._position = np.cumsum(shifts * np.exp(1j * (self._yaw - turns / 2)))

    def pose(self, times: Array) -> tuple[Array, Array]:
        return np.interp(times, self.time, self._position), np.interp(times, self.time, self._yaw)

    def covers(self, times: Array) -> Array:
        """Whether it ran all the way from each time to the next."""
        heard = np.diff(np.interp(times, self.time, self._silence)) == 0
        return np.asarray(heard & (times[:-1] >= self.time[0]) & (times[1:] <= self.time[-1]))


class Drive(NamedTuple):
    """Times are stamps, less the recording's start. No latency is taken off."""

    ids: list[str]  # of the beacons heard
    surveyed: list[int | None]  # each one's index in the survey
    readings: Readings
    odometer: Odometer | None
    poses: list[tuple[float, StartPose]]  # that the operator gave
    cut: bool  # the recording goes on beyond LONGEST

    @property
    def in_survey(self) -> Array:
        """For each of the ids."""
        return np.array([index is not None for index in self.surveyed])


def collect(
    recording: Recording, beacons: BeaconMap, settings: Settings, progress: Callable[[float], None]
) -> Drive:
    log, cut = _Log(beacons, settings.sensor), False
    span = min(recording.end - recording.start, LONGEST) + 1e-9
    for count, (arrival, stamp, content) in enumerate(recording.events):
        if log.rows and arrival - recording.start > log.rows[0][0] + LONGEST:
            cut = True
            break
        if count % 500 == 0:
            progress((arrival - recording.start) / span)
        if isinstance(content, list | Wheels | StartPose):
            log.add(stamp - recording.start, content)
    surveyed = [beacons.find(name) for name in log.ids]
    if all(index is None for index in surveyed):
        strangers = f"; ids not in the beacon file: {listed(log.ids)}" if log.ids else ""
        raise IcbfError(f"no surveyed beacon has a usable reading{strangers}")
    readings = _thinned(np.array(log.rows))
    odometer = _odometer(log, readings, settings.odometry.timeout)
    return Drive(log.ids, surveyed, readings, odometer, log.poses, cut)


def _odometer(log: "_Log", readings: Readings, timeout: float) -> Odometer | None:
    """None if there is too little of it to tell the robot from its sensor."""
    if len(log.twists) < 3:
        return None
    odometer = Odometer(np.array(log.twists), timeout)
    times = np.linspace(readings.time[0], readings.time[-1], 1000)
    return odometer if odometer.covers(times).mean() > _LEAST_COVER else None


class _Log:
    """The events that are worth keeping."""

    def __init__(self, beacons: BeaconMap, sensor: Sensor) -> None:
        self.ids: list[str] = []
        self.rows: list[tuple[float, int, float, float]] = []
        self.twists: list[tuple[float, float, float, float, bool]] = []
        self.poses: list[tuple[float, StartPose]] = []
        self._beacons, self._sensor, self._differences = beacons, sensor, PoseDifferences()
        self._codes: dict[str, int] = {}
        self._strangers = 0  # ids that are not in the survey
        self._slots: dict[int, int] = {}
        self._values: dict[int, tuple[tuple[float, float], float]] = {}

    def add(self, time: float, content: list[Reading] | Wheels | StartPose) -> None:
        if isinstance(content, Wheels):
            self._add_wheels(time, content)
        elif isinstance(content, StartPose):
            self.poses.append((time, content))
        else:
            for reading in content:
                self._add_reading(time, reading)

    def _add_wheels(self, time: float, wheels: Wheels) -> None:
        twist, pose = wheels
        sane = abs(twist.linear) < _FASTEST and abs(twist.angular) < _FASTEST
        if sane and (not self.twists or time > self.twists[-1][0]):
            posed = self._differences.twist(time, pose, twist)
            linear, angular = posed or twist
            self.twists.append((time, linear.real, linear.imag, angular, posed is not None))

    def _add_reading(self, time: float, reading: Reading) -> None:
        ranged = self._sensor.has_range and 0 < reading.range < _FARTHEST
        sighted = self._sensor.has_bearing and abs(reading.bearing) < _FASTEST
        code, slot = self._code(reading.id) if ranged or sighted else None, int(time // _PERIOD)
        if code is None or self._slots.get(code) == slot:
            return
        self._slots[code] = slot
        value = reading.range if ranged else math.nan, reading.bearing if sighted else math.nan
        last, since = self._values.get(code, (None, time))
        if value != last:
            self._values[code] = value, time
        elif time - since > _FROZEN:
            return
        self.rows.append((time, code, *value))

    def _code(self, name: str) -> int | None:
        key = canonical_id(name)
        if key not in self._codes:
            index = self._beacons.find(name)
            if index is None:
                if not key or self._strangers >= _MOST_STRANGERS:
                    return None
                self._strangers += 1
            self._codes[key] = len(self.ids)
            self.ids.append(name.strip() if index is None else self._beacons.ids[index])
        return self._codes[key]


def one_a_period(readings: Readings, period: float) -> Readings:
    """The first reading of each beacon in each period. Unlike a mean, it keeps the noise."""
    slots = (readings.time // period).astype(np.int64) * (readings.beacon.max() + 1)
    return readings.where(np.sort(np.unique(slots + readings.beacon, return_index=True)[1]))


def _thinned(rows: Array) -> Readings:
    times, beacons, ranges, bearings = rows[np.argsort(rows[:, 0], kind="stable")].T
    every = Readings(times, beacons.astype(int), ranges, bearings)
    readings, period = every, _PERIOD
    while len(readings.time) > _MOST_READINGS:
        period *= 1.25
        readings = one_a_period(every, period)
    return readings
