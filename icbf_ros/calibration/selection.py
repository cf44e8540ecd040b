"""Which readings the fit is given."""

import numpy as np

from icbf_ros.calibration.drive import Drive, Readings
from icbf_ros.calibration.model import View
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.settings import Sensor

_CROSSING = 0.35  # 0 where the lines to the beacons are parallel, and 1 where they cross evenly
_MOST_VALUES = 16  # ranges and bearings of different beacons in one stretch
_STRETCH = 8.0  # s


def walled(readings: Readings, seen: View, drive: Drive, beacons: BeaconMap) -> Array:
    """Those that came through a wall on the map."""
    if beacons.sight.walls is None:
        return np.zeros(len(readings.time), bool)
    indices = np.array(drive.surveyed)[readings.beacon].tolist()
    return np.array(list(map(beacons.sight.hidden, indices, seen.position.tolist())), bool)


def weak(readings: Readings, seen: View, covered: Array, sensor: Sensor) -> Array:
    """Those without odometry whose beacons lay nearly in one direction.

    There, the fit would trade the values against the smoothness of a noisy path.
    """
    second = (readings.time - readings.time[0]).astype(int)
    doubled = np.exp(2j * np.angle(seen.towards))
    sums = np.bincount(second, doubled.real) + 1j * np.bincount(second, doubled.imag)
    crossing = 1 - abs(sums[second]) / np.bincount(second)[second]
    both = sensor.has_range and sensor.has_bearing
    return np.asarray((crossing < _CROSSING) & ~covered[seen.k] & (not both))


def crowded(readings: Readings, distance: Array, sensor: Sensor) -> Array:
    """Those to spare where many beacons are heard at once, for the cost goes with their cube.

    In each stretch the nearest beacons stay, and the others take turns.
    """
    most = _MOST_VALUES // 2 if sensor.has_range and sensor.has_bearing else _MOST_VALUES
    spare, turns = np.zeros(len(distance), bool), np.zeros(readings.beacon.max(initial=0) + 1)
    edges = np.flatnonzero(np.diff(readings.time // _STRETCH)) + 1
    for rows in np.split(np.arange(len(distance)), edges):
        beacons, which, counts = np.unique(
            readings.beacon[rows], return_inverse=True, return_counts=True
        )
        others = beacons[np.argsort(np.bincount(which, distance[rows]) / counts)][most // 2 :]
        others = others[np.argsort(turns[others], kind="stable")]
        turns[others[: most // 2]] += 1
        spare[rows] = np.isin(readings.beacon[rows], others[most // 2 :])
    return spare
