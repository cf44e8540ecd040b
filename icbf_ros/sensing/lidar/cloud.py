"""A cloud of points as a scan: the nearest return in each direction, within a slice of heights."""

import cmath
import math

import numpy as np

from icbf_ros.plane import Array
from icbf_ros.sensing.lidar.scan import Mount, Scan
from icbf_ros.settings import Settings

_RAYS = 720, 360, 180, 90  # the most that the cloud fills
_GAPPY = 0.3  # the share of returns, next to which a ray has none


def scan_of(points: Array, origin: complex, name: str, settings: Settings) -> Scan:
    """`points` are 3 x N in the robot's base frame, seen from `origin` by the lidar of that name.

    Those within `robot.radius` are the robot itself.
    """
    lidar = settings.all_lidars[name]
    mount, (low, high) = Mount(origin).overridden_by(lidar), lidar.heights
    x, y, z = points
    with np.errstate(invalid="ignore", over="ignore"):
        squares = x * x + y * y
        kept = (z >= low) & (z <= high) & (squares > settings.robot.radius**2) & (squares < 1e8)
    own = (x[kept] + 1j * y[kept] - mount.offset) * cmath.rect(1, -mount.yaw)
    turns, distances = np.angle(own) / (-math.tau if mount.flipped else math.tau), abs(own)
    for count in _RAYS:
        ranges = np.full(count, np.inf, distances.dtype)
        np.minimum.at(ranges, np.rint(turns * count).astype(int) % count, distances)
        returned = ranges < math.inf
        if (returned & ~np.roll(returned, 1)).sum() <= _GAPPY * returned.sum():
            break
    return Scan(ranges.astype(np.float32), 0.0, math.tau / count, mount=mount, lidar=name)
