"""A lidar's `LaserScan` and its `OccupancyGrid`, whether rclpy or a bag gives them."""

import cmath
import math
from typing import Any

import numpy as np

from icbf_ros.drivers.frames import FrameTree
from icbf_ros.drivers.geometry import in_frame, pose_of, stamp_of
from icbf_ros.errors import IcbfError
from icbf_ros.events import Event
from icbf_ros.floor.occupancy import MOST_CELLS, Occupancy
from icbf_ros.runtime.clock import lead, trusted_time
from icbf_ros.sensing.lidar.scan import Mount, Scan
from icbf_ros.settings import Settings

TF_PATIENCE = 2.0  # s
LOST_UNKNOWN = (
    "the map has no unknown cells, and is free up to its edge: if its file has free_thresh: 0.25, "
    "that has turned unknown into free; write 0.196 there, or give us the file"
)
_MOST_TILT = math.radians(20)
_OCCUPIED, _FREE = 65, 25  # percent, as Nav2's map saver divides a map


class ScanReader:
    """The first scans are held back for up to `patience` seconds, until TF places their frame."""

    def __init__(self, settings: Settings, tree: FrameTree, patience: float = TF_PATIENCE) -> None:
        frames, lidar = settings.frames, settings.lidar
        self._tree, self._topic = tree, lidar.topic
        bases = frames.base, "base_footprint", "base_link"
        self._bases = [frames.prefix + name for name in bases]
        self._stated = lidar.offset is not None or lidar.yaw is not None
        self._patience, self._first = patience, math.inf
        self.warning = ""  # a sentence, while neither TF nor the parameters give the mount

    def read(self, message: Any, arrival: float) -> Event | None:
        """None while it waits for TF. Raises IcbfError for a lidar that does not scan level."""
        frame, self._first = message.header.frame_id.lstrip("/"), min(self._first, arrival)
        mount = self._mount(frame)
        if mount is None and arrival - self._first < self._patience:
            return None
        self.warning = ""
        if mount is None and not self._stated:
            self.warning = (
                f"TF does not join the lidar's frame '{frame}' to '{self._bases[0]}', so it is "
                "taken to look ahead from the centre; if not, set lidar.offset and lidar.yaw"
            )
        scan = Scan(
            ranges=np.asarray(message.ranges, np.float32),
            angle_min=float(message.angle_min),
            angle_increment=float(message.angle_increment),
            time_increment=float(message.time_increment),
            range_min=float(message.range_min),
            range_max=float(message.range_max),
            mount=mount or Mount(),
            ahead=lead(stamp_of(message), arrival),
        )
        return Event(arrival, trusted_time(stamp_of(message), arrival), scan)

    def _mount(self, frame: str) -> Mount | None:
        if not frame:
            return Mount()
        placed = next(filter(None, (self._tree.place(frame, base) for base in self._bases)), None)
        if placed is None or not np.isfinite(placed.rotation.sum() + placed.origin.sum()):
            return None
        up = float(placed.rotation[2, 2])
        if abs(up) < math.cos(_MOST_TILT):
            raise IcbfError(
                f"the scans on {self._topic} are in '{frame}', which TF tilts by "
                f"{math.degrees(math.acos(abs(up))):.0f} degrees; the lidar must scan level"
            )
        offset, yaw = placed.planar
        return Mount(offset=offset, yaw=yaw, flipped=up < 0)


def occupancy_of(message: Any, map_frame: str) -> Occupancy:
    """Of an `OccupancyGrid`. Raises IcbfError for one that is too large, or is no map."""
    info = message.info
    rows, columns, resolution = int(info.height), int(info.width), float(info.resolution)
    origin, yaw = pose_of(info.origin)
    size = f"{columns:,} x {rows:,} cells"
    for sound, flaw in (
        (in_frame(message, map_frame), f"is in '{message.header.frame_id}', not '{map_frame}'"),
        (rows * columns <= MOST_CELLS, f"has {size}, over {MOST_CELLS:,}; use a coarser map"),
        (0 < rows * columns == len(message.data), f"has {len(message.data):,} values for {size}"),
        (0.001 <= resolution <= 100, f"has cells of {resolution:g} m, not of 0.001 to 100 m"),
        (cmath.isfinite(origin) and abs(origin) < 1e9, "has no finite origin"),
    ):
        if not sound:
            raise IcbfError(f"the map {flaw}")
    cells = np.asarray(message.data, np.int8).reshape(rows, columns)
    return Occupancy(
        occupied=cells >= _OCCUPIED,
        free=(cells >= 0) & (cells <= _FREE),
        origin=origin,
        resolution=float(f"{resolution:.7g}"),  # it travels as a float32
        yaw=yaw if math.isfinite(yaw) else 0.0,
    )
