"""A lidar's `LaserScan` or `PointCloud2`, and its `OccupancyGrid`, from rclpy or from a bag."""

import cmath
import math
from typing import Any

import numpy as np

from icbf_ros.drivers.cloud import read_xyz
from icbf_ros.drivers.frames import FrameTree, Placement
from icbf_ros.drivers.geometry import in_frame, pose_of, stamp_of
from icbf_ros.errors import IcbfError
from icbf_ros.events import Event
from icbf_ros.floor.occupancy import MOST_CELLS, Occupancy
from icbf_ros.runtime.clock import lead, trusted_time
from icbf_ros.sensing.lidar.cloud import scan_of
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

    def __init__(
        self, name: str, settings: Settings, tree: FrameTree, patience: float = TF_PATIENCE
    ) -> None:
        frames, lidar = settings.frames, settings.all_lidars[name]
        self._name, self._settings, self.lidar = name, settings, lidar
        self._tree, self._topic = tree, lidar.topic
        self._bases = frames.bases
        self._stated = lidar.offset is not None or lidar.yaw is not None
        self._patience, self._first = patience, math.inf
        self.warning = ""  # a sentence, while neither TF nor the parameters give the mount

    def read(self, message: Any, arrival: float) -> Event | None:
        """None while it waits for TF. Raises IcbfError for a lidar that does not scan level."""
        frame, self._first = message.header.frame_id.lstrip("/"), min(self._first, arrival)
        placed = self._place(frame)
        if placed is None and arrival - self._first < self._patience:
            return None
        self.warning, group = "", f"lidars.{self._name}" if self._name else "lidar"
        unjoined = f"TF does not join the lidar's frame '{frame}' to '{self._bases[0]}'"
        if self.lidar.type == "PointCloud2":
            if placed is None:
                raise IcbfError(f"{unjoined}, so the heights of its points are unknown")
            scan = self._sliced(message, placed)
        else:
            if placed is None and not self._stated:
                self.warning = (
                    f"{unjoined}, so it is taken to look ahead from the centre; "
                    f"if not, set {group}.offset and {group}.yaw"
                )
            scan = Scan(
                ranges=np.asarray(message.ranges, np.float32),
                angle_min=float(message.angle_min),
                angle_increment=float(message.angle_increment),
                time_increment=float(message.time_increment),
                range_min=float(message.range_min),
                range_max=float(message.range_max),
                mount=self._mount(frame, placed) if placed else Mount(),
                lidar=self._name,
            )
        stamp = stamp_of(message)
        return Event(
            arrival, trusted_time(stamp, arrival), scan._replace(ahead=lead(stamp, arrival))
        )

    def _place(self, frame: str) -> Placement | None:
        placings = (self._tree.place(frame or base, base) for base in self._bases)
        placed = next(filter(None, placings), None)
        return (
            placed if placed and np.isfinite(placed.rotation.sum() + placed.origin.sum()) else None
        )

    def _sliced(self, cloud: Any, placed: Placement) -> Scan:
        try:
            points = read_xyz(cloud)
        except ValueError as error:
            raise IcbfError(f"on {self._topic}, {error}") from None
        with np.errstate(invalid="ignore", over="ignore"):
            points = placed.rotation.astype(np.float32).dot(points)
            points += placed.origin[:, None]
        return scan_of(points, placed.planar[0], self._name, self._settings)

    def _mount(self, frame: str, placed: Placement) -> Mount:
        up = float(placed.rotation[2, 2])
        if abs(up) < math.cos(_MOST_TILT):
            raise IcbfError(
                f"the scans on {self._topic} are in '{frame}', which TF tilts by "
                f"{math.degrees(math.acos(abs(up))):.0f} degrees; the lidar must scan level"
            )
        offset, yaw = placed.planar
        return Mount(offset=offset, yaw=yaw, flipped=up < 0)


def laser_frame(settings: Settings, name: str) -> str:
    """Of a simulated lidar."""
    return f"{settings.frames.prefix}laser{'_' * bool(name)}{name}"


def scan_readers(settings: Settings, tree: FrameTree, patience: float) -> dict[str, ScanReader]:
    """By their topics."""
    lidars = settings.all_lidars
    readers = {
        own.topic: ScanReader(name, settings, tree, patience) for name, own in lidars.items()
    }
    if len(readers) < len(lidars):
        raise IcbfError("two lidars have one topic; give each its own lidars.NAME.topic")
    return readers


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
