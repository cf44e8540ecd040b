"""What is fitted: a path, and one vector of the values that hold for the whole drive."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from icbf_ros.calibration.drive import Drive
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.settings import Settings

# The latency is that of the readings less that of odometry. The last four are odometry's own
# faults: the scales of its speed and yaw rate, and the yaw that it gains a second and a metre.
LATENCY, AHEAD, LEFT, YAW, SCALE, BIAS, SPEED, TURN, GYRO, VEER = range(10)
SHARED = 10  # then X, Y, Z and OWN_BIAS of each beacon
X, Y, Z, OWN_BIAS = range(4)

_BIAS_DOUBT, _OWN_BIAS_DOUBT = 0.4, 0.15  # m
_WHEEL_DOUBTS = 0.03, 0.1, 0.01, 0.03
_LATENCY_DOUBT, _OFFSET_DOUBT, _YAW_DOUBT, SCALE_DOUBT = 0.3, 0.3, 0.3, 0.05


class Path(NamedTuple):
    """Poses at even steps of odometry's clock: the robot's, or without odometry the sensor's."""

    time: Array
    position: Array
    yaw: Array  # unwrapped

    @property
    def driven(self) -> Array:
        """The distance up to each pose, in strides of a second, so that jitter adds little."""
        stride = max(round(1 / self.step), 1)
        strides = abs(np.diff(self.position[::stride], prepend=self.position[0]))
        return np.asarray(np.interp(self.time, self.time[::stride], np.cumsum(strides)))

    @property
    def step(self) -> float:
        return float(self.time[1] - self.time[0])


class Prior(NamedTuple):
    """The values as the site tells them, and how far each may be off. A doubt of 0 holds one."""

    told: Array
    doubt: Array

    def holding(self, slots: Iterable[int]) -> "Prior":
        doubt = self.doubt.copy()
        doubt[list(slots)] = 0.0
        return Prior(self.told, doubt)


def of_beacons(values: Array) -> Array:
    """A view with a row for each beacon."""
    return values[SHARED:].reshape(-1, 4)


def places(values: Array) -> Array:
    rows = of_beacons(values)
    return np.asarray(rows[:, X] + 1j * rows[:, Y])


def slot(beacon: Array | int, part: Array | int) -> Array:
    return np.asarray(SHARED + 4 * beacon + part)


def site_prior(drive: Drive, beacons: BeaconMap, settings: Settings, survey_std: float) -> Prior:
    """Everything that these sensors could show is left free."""
    sensor = settings.sensor
    told, doubt = np.zeros((2, SHARED + 4 * len(drive.ids)))
    told[LATENCY], told[YAW] = sensor.latency - settings.odometry.latency, sensor.yaw
    told[SCALE], told[BIAS] = sensor.range_scale, sensor.range_bias
    if sensor.has_range:
        doubt[BIAS] = _BIAS_DOUBT
        doubt[SCALE] = SCALE_DOUBT if drive.odometer or not survey_std else 0.0  # it needs a ruler
    if drive.odometer:
        told[[AHEAD, LEFT]], doubt[[AHEAD, LEFT]] = sensor.offset[:2], _OFFSET_DOUBT
        doubt[LATENCY] = _LATENCY_DOUBT
        doubt[YAW] = _YAW_DOUBT if sensor.sees_yaw else 0.0
        doubt[SPEED:SHARED] = _WHEEL_DOUBTS
    for heard, index in enumerate(drive.surveyed):
        if index is not None:
            _, x, y, z = beacons.rows[index]
            of_beacons(told)[heard] = x, y, z, beacons.range_biases[index]
            # Level with the sensor, a height has no slope to follow, and two mirror values.
            raised = sensor.has_range and abs(beacons.beacons[index].rise) > 2 * survey_std
            own = _OWN_BIAS_DOUBT if sensor.has_range else 0.0
            of_beacons(doubt)[heard] = survey_std, survey_std, survey_std if raised else 0.0, own
    return Prior(told, doubt)
