"""The lidar's map, from `map_file` or the `map` topic. All work on it is done in a thread."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid

from icbf_ros.drivers.scans import occupancy_of
from icbf_ros.errors import IcbfError
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.nodes.base import SiteNode
from icbf_ros.nodes.worker import Worker
from icbf_ros.sensing.lidar.map import NEAR, LidarMap
from icbf_ros.settings import Settings
from icbf_ros.site.walls import read_map

TOPIC = "map"
_JUMP = 2.0  # m; a robot that drives has the map worked out ahead of it, a little at a time


def map_on_file(settings: Settings) -> Occupancy | None:
    return read_map(Path(settings.map_file)) if settings.has_lidar and settings.map_file else None


class MapInput:
    """The last sound map stays in use while a new one is worked on, or if that is refused."""

    def __init__(self, node: SiteNode, take: Callable[[LidarMap], None]) -> None:
        self._node, self._take = node, take
        self._worker = Worker[LidarMap]()
        self._place: complex | None = None  # of the robot
        self.map: LidarMap | None = None
        self.refusal = ""  # of the last message
        if occupancy := map_on_file(node.settings):
            self._worker.submit(partial(self._build, occupancy))
        else:
            node.listen_latched(OccupancyGrid, TOPIC, self._on_map, depth=1)

    @property
    def busy(self) -> bool:
        return self._worker.busy

    def beat(self) -> None:
        """Hand over a map that has become ready."""
        try:
            ready = self._worker.collect()
        except IcbfError as error:
            self.refusal = f"{error}, and is refused"
            self._node.warn(self.refusal, self.refusal)
            return
        if ready and ready is not self.map:
            self.map, (rows, columns) = ready, ready.occupancy.free.shape
            self._take(ready)
            text = f"using a map of {columns} x {rows} cells of {ready.occupancy.resolution:g} m"
            self._node.inform(text, 60.0)

    def is_ready_at(self, place: complex) -> bool:
        """False while it is worked out around a robot that has only just been found there."""
        jumped = self._place is None or abs(place - self._place) > _JUMP
        if self.map and jumped and self.map.missing(place, NEAR - _JUMP):
            if not self._worker.busy:
                self._worker.submit(partial(_prepared, self.map, place))
            return False
        self._place = place if self.map else None
        return self.map is not None

    def _on_map(self, message: Any) -> None:
        self.refusal = ""
        self._worker.submit(lambda: self._build(occupancy_of(message, self._node.map_frame)))

    def _build(self, occupancy: Occupancy) -> LidarMap:
        if self.map and _is_same(occupancy, self.map.occupancy):
            return self.map
        built = LidarMap(occupancy, self._node.settings)
        return built if self._place is None else _prepared(built, self._place)


def _prepared(lidar_map: LidarMap, place: complex) -> LidarMap:
    lidar_map.prepare(place)
    return lidar_map


def _is_same(first: Occupancy, second: Occupancy) -> bool:
    return (
        (first.origin, first.resolution) == (second.origin, second.resolution)
        and np.array_equal(first.occupied, second.occupied)
        and np.array_equal(first.free, second.free)
    )
