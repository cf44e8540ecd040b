"""What the readings and the odometry should have been, and the derivatives of that.

    range   = scale * distance + bias + the beacon's own bias
    bearing = direction - the robot's yaw - the sensor's yaw

both from where the sensor was a latency before the stamp. Pose k has the local unknowns 3k to 3k+2.
"""

from typing import NamedTuple

import numpy as np

from icbf_ros.calibration import unknowns as u
from icbf_ros.calibration.drive import Odometer, Readings
from icbf_ros.calibration.solver import Rows
from icbf_ros.calibration.unknowns import Path
from icbf_ros.plane import Array
from icbf_ros.settings import Sensor

_NEAREST = 1e-4  # m^2
# What counts as a metre driven and a radian turned, in the noise that odometry gains.
_METRES_A_SECOND, _RADIANS_A_METRE, _RADIANS_A_SECOND = 0.03, 0.1, 0.01


class Motion:
    """The rows that tie each pose to the next: odometry, or else a steady velocity."""

    def __init__(self, odometer: Odometer | None, times: Array) -> None:
        self._odometer, self._step = odometer, float(times[1] - times[0])
        self.covered = np.zeros(len(times) - 1, bool)
        self._position, self._yaw = np.zeros((2, len(times)))
        if odometer:
            (self._position, self._yaw), self.covered = odometer.pose(times), odometer.covers(times)
        k = self._reckoned = np.flatnonzero(self.covered)
        self._turn = np.diff(self._yaw)[k]
        self._shift = np.diff(self._position)[k] * np.exp(-1j * (self._yaw[k] + self._turn / 2))
        self.driven = abs(self._shift) + _METRES_A_SECOND * self._step
        self.turned = abs(self._turn) + _RADIANS_A_METRE * abs(self._shift)
        self.turned += _RADIANS_A_SECOND * self._step

    def bend(self, times: Array, k: Array, share: Array) -> tuple[Array, Array]:
        """How far odometry's pose is from the chord of step k, in the frame of its start."""
        if not self._odometer:
            return np.zeros(len(k)), np.zeros(len(k))
        (position, yaw), inside = self._odometer.pose(times), self.covered[k]
        aside = (position - _between(self._position, k, share)) * np.exp(-1j * self._yaw[k])
        return aside * inside, (yaw - _between(self._yaw, k, share)) * inside

    def shifts(self, path: Path, values: Array) -> Rows:
        """In odometry's own metres, or the fit would gain by shrinking the whole site."""
        k, scale = self._reckoned, 1 + values[u.SPEED]
        back = np.exp(-0.5j * (path.yaw[k] + path.yaw[k + 1])) / scale
        moved = np.diff(path.position)[k] * back
        slopes = -back, -1j * back, -0.5j * moved, back, 1j * back, -0.5j * moved
        return Rows(
            _parts(moved - self._shift),
            [(np.tile(3 * k + place, 2), _parts(slope)) for place, slope in enumerate(slopes)],
            [(u.SPEED, -_parts(moved) / scale)],
        )

    def turns(self, path: Path, values: Array) -> Rows:
        k = self._reckoned
        return Rows(
            np.diff(path.yaw)[k] - self._turn - self.steady_turn_error(values),
            [(3 * k + 2, -1.0), (3 * k + 5, 1.0)],
            [(u.TURN, -self._turn), (u.GYRO, -self._step), (u.VEER, -self._shift.real)],
        )

    def steady_turn_error(self, values: Array) -> Array:
        """What odometry's own faults add to each step's turn."""
        error = values[u.TURN] * self._turn + values[u.VEER] * self._shift.real
        return np.asarray(error + values[u.GYRO] * self._step)

    def swerves(self, path: Path) -> Rows:
        k = np.flatnonzero(~(self.covered[1:] & self.covered[:-1]))
        first = np.concatenate((3 * k, 3 * k + 1))
        slopes = [(first, 1.0), (first + 3, -2.0), (first + 6, 1.0)]
        return Rows(_parts(np.diff(path.position, 2)[k]), slopes)

    def spins(self, path: Path) -> Rows:
        k = np.flatnonzero(~self.covered)
        return Rows(np.diff(path.yaw)[k], [(3 * k + 2, -1.0), (3 * k + 5, 1.0)])


class View(NamedTuple):
    """The sensor and the beacon at each reading."""

    k: Array  # the step of the path
    share: Array  # of that step
    position: Array
    yaw: Array  # the robot's
    arm: Array  # from the robot to the sensor, in the map
    towards: Array  # from the sensor to the beacon
    rise: Array
    distance: Array


def view(readings: Readings, path: Path, motion: Motion, values: Array, sensor: Sensor) -> View:
    times = np.clip(readings.time - values[u.LATENCY], path.time[0], path.time[-1])
    steps = (times - path.time[0]) / path.step
    k = np.minimum(steps.astype(int), len(path.time) - 2)
    aside, turned = motion.bend(times, k, steps - k)
    yaw = _between(path.yaw, k, steps - k) + turned
    arm = complex(values[u.AHEAD], values[u.LEFT]) * np.exp(1j * yaw)
    position = _between(path.position, k, steps - k) + aside * np.exp(1j * path.yaw[k]) + arm
    towards = u.places(values)[readings.beacon] - position
    rise = u.of_beacons(values)[readings.beacon, u.Z] - sensor.offset[2]
    distance = np.sqrt(abs(towards) ** 2 + rise**2 + _NEAREST)
    return View(k, steps - k, position, yaw, arm, towards, rise, distance)


def ranges(readings: Readings, seen: View, path: Path, values: Array) -> Rows:
    own, scale = u.slot(readings.beacon, u.OWN_BIAS), values[u.SCALE]
    misfit = scale * seen.distance + values[u.BIAS] + values[own] - readings.range
    rows = _chained(misfit, -scale * seen.towards / seen.distance, 0.0, readings, seen, path)
    height = u.slot(readings.beacon, u.Z), scale * seen.rise / seen.distance
    more = [(u.SCALE, seen.distance), (u.BIAS, 1.0), (own, 1.0), height]
    return rows._replace(shared=[*rows.shared, *more])


def bearings(readings: Readings, seen: View, path: Path, values: Array, sensor: Sensor) -> Rows:
    on_yaw = -float(sensor.sees_yaw)
    looking = readings.bearing - on_yaw * (seen.yaw + values[u.YAW])
    misfit = np.angle(seen.towards * np.exp(-1j * looking))
    gradient = -1j * seen.towards / (abs(seen.towards) ** 2 + _NEAREST)
    rows = _chained(misfit, gradient, on_yaw, readings, seen, path)
    return rows._replace(shared=[*rows.shared, (u.YAW, on_yaw)])


def _chained(
    misfit: Array, gradient: Array, on_yaw: float, readings: Readings, seen: View, path: Path
) -> Rows:
    """From a value's derivatives in the sensor's position and yaw."""
    k, share = seen.k, seen.share
    on_turn = (gradient.conj() * 1j * seen.arm).real + on_yaw
    on_offset = gradient * np.exp(-1j * seen.yaw)
    # Rates over several steps, or odometry's jitter would pass for a change of speed, and a steady
    # drive would seem to show the latency.
    velocity = _between(np.gradient(path.position, path.step), k, share)
    yaw_rate = _between(np.gradient(path.yaw, path.step), k, share)
    local = [
        (3 * (k + end) + part, slope * weight)
        for end, weight in enumerate((1 - share, share))
        for part, slope in enumerate((gradient.real, gradient.imag, on_turn))
    ]
    shared = [
        (u.LATENCY, -(gradient.conj() * velocity).real - on_turn * yaw_rate),
        (u.AHEAD, on_offset.real),
        (u.LEFT, on_offset.imag),
        (u.slot(readings.beacon, u.X), -gradient.real),
        (u.slot(readings.beacon, u.Y), -gradient.imag),
    ]
    return Rows(misfit, local, shared)


def _between(values: Array, k: Array, share: Array) -> Array:
    return np.asarray(values[k] * (1 - share) + values[k + 1] * share)


def _parts(vectors: Array) -> Array:
    return np.concatenate((vectors.real, vectors.imag))
