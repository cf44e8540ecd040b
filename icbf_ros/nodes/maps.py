"""The lidar's map, from `map_file` or the `map` topic, prepared in a thread."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from nav_msgs.msg import OccupancyGrid

from icbf_ros.drivers.scans import LOST_UNKNOWN, occupancy_of
from icbf_ros.errors import IcbfError
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.nodes.base import SiteNode
from icbf_ros.nodes.worker import Worker
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.settings import Settings
from icbf_ros.site.walls import map_flaw, read_map

TOPIC = "map"


def map_on_file(settings: Settings) -> Occupancy | None:
    return read_map(Path(settings.map_file)) if settings.has_lidar and settings.map_file else None


class MapInput:
    """The last sound map stays in use while a new one is worked on, or if that is refused.

    The thread shares nothing with the node. It is given values, and makes a new object, which the
    node takes over in its own thread before the next job starts.
    """

    def __init__(self, node: SiteNode, take: Callable[[LidarMap], None]) -> None:
        self._node, self._take = node, take
        self._worker = Worker[LidarMap | None]()
        self._on_file = map_on_file(node.settings)
        self._waiting = self._on_file  # the newest sound map that is not begun
        self._in_use: Occupancy | None = None
        self.refusal = ""  # of the last message
        if self._waiting:
            self.beat()
        if not self._on_file or node.settings.nav2.follow_map:
            node.listen_latched(OccupancyGrid, TOPIC, self._on_map, depth=1)

    @property
    def busy(self) -> bool:
        return self._worker.busy or self._waiting is not None

    def beat(self, place: complex | None = None) -> None:
        """Hand over a map that has become ready. The next is prepared around that place."""
        if ready := self._worker.collect():
            self._in_use, (rows, columns) = ready.occupancy, ready.occupancy.free.shape
            self._take(ready)
            if flaw := map_flaw(ready.occupancy):
                self._node.warn_once(f"the map: {flaw}")
            text = f"using a map of {columns} x {rows} cells of {ready.occupancy.resolution:g} m"
            self._node.inform(text, 60.0)
        if self._waiting and not self._worker.busy:
            new, self._waiting = self._waiting, None
            self._worker.submit(partial(_build, new, self._in_use, self._node.settings, place))

    def _on_map(self, message: Any) -> None:
        try:
            self._waiting, self.refusal = occupancy_of(message, self._node.map_frame), ""
        except IcbfError as error:
            self.refusal = f"{error}, and is refused"
            self._node.warn(self.refusal, self.refusal)
            return
        if self._on_file and self._on_file.has_the_walls_of(self._waiting):
            self._waiting = self._on_file  # which still tells unknown from free
        elif self._waiting.has_lost_its_unknown:
            self._node.warn_once(LOST_UNKNOWN)


def _build(
    occupancy: Occupancy, old: Occupancy | None, settings: Settings, place: complex | None
) -> LidarMap | None:
    """None if the map has not changed."""
    if old and occupancy.equals(old):
        return None
    built = LidarMap(occupancy, settings)
    if place is not None:
        built.prepare(place)
    return built
