"""`visualizer_node`: markers, the safe set and the mask, apart from the quick nodes."""

import cmath
import dataclasses
import math
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point, Vector3
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from icbf_ros.coverage.safe_set import Grid, boundary_points, is_safe, lambda_min, site_grid
from icbf_ros.drivers.geometry import twist_of
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.nodes import information, messages
from icbf_ros.nodes.base import SiteNode
from icbf_ros.nodes.keepout import Keepout
from icbf_ros.nodes.maps import MapInput
from icbf_ros.nodes.outside_pose import PoseReader
from icbf_ros.nodes.worker import Worker
from icbf_ros.plane import SIGMAS_95, Array
from icbf_ros.sensing.beacons.forecast import BeaconForecast
from icbf_ros.sensing.beacons.model import Beacon
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.settings import Settings
from icbf_ros.states import State

_CELLS = 60_000
_REDRAW = 0.5  # s between grids
_WAKING = 10  # beats to wait for the other nodes before the first picture
_LABELLED = 200  # beacons
_WALL_POINTS = 5000
_GREEN, _GREY, _WHITE = (0.1, 0.8, 0.2), (0.5, 0.5, 0.5), (1.0, 1.0, 1.0)
_RED, _BLUE, _ORANGE = (0.9, 0.1, 0.1), (0.1, 0.4, 1.0), (1.0, 0.6, 0.0)


class _Picture(NamedTuple):
    grid: Grid
    safe: Array
    heard: frozenset[Beacon]


class VisualizerNode(SiteNode):
    def __init__(self) -> None:
        super().__init__("visualizer_node")
        self._grid_out = self.speak(OccupancyGrid, "icbf/safe_set", latched=True)
        self._site_out = self.speak(MarkerArray, "icbf/site_markers", latched=True)
        self._robot_out = self.speak(MarkerArray, "icbf/robot_markers")
        self._information: Any = None
        self._threshold = self.settings.barrier.threshold
        self._commands: dict[str, tuple[float, complex]] = {}
        self._forecast = BeaconForecast(self.beacons, self.settings)
        self._drawn: tuple[Any, ...] = ()
        self._drawn_at = -math.inf
        self._keepout, self._painter = Keepout(self), Worker[_Picture]()
        self._grid = lru_cache(1)(self._grid_for)
        self._outside = PoseReader(self.settings) if self.settings.outside_pose else None
        self._outside_pose: Any = None
        self._maps: MapInput | None = None  # from when it is first watched
        self._map: LidarMap | None = None
        self._inputs: list[Any] = []
        self._unheard, self._woken = set[str](), 0

    def beat(self) -> None:
        super().beat()
        outputs = self._grid_out, self._site_out, self._robot_out
        shown = self.active and any(out.get_subscription_count() for out in outputs)
        masking = self.active and bool(self._keepout.out.get_subscription_count())
        watched = shown or masking
        if watched and not self._inputs:
            self._wake()
        elif self._inputs and not watched:
            self._sleep()
        if self._maps:
            self._maps.beat()
        if watched and (not self._unheard or self.beats - self._woken > _WAKING):
            estimate = self._estimate()
            if shown:
                self._draw(estimate)
            if masking:
                self._keepout.update(estimate, self._map)

    def diagnose(self) -> list[Any]:
        return self._keepout.status()

    def _wake(self) -> None:
        """It listens only while it is watched, which spares the other nodes their messages too."""
        self._unheard, self._woken = {"information", "status"}, self.beats
        self._inputs = [
            self.listen(PointCloud2, "icbf/information", self._on_information),
            self.listen(DiagnosticStatus, "icbf/status", self._on_status),
        ]
        kind = messages.command_type(self.settings.enable_stamped_cmd_vel)
        for topic in ("cmd_vel_nominal", "cmd_vel"):
            self._inputs.append(self.listen(kind, topic, partial(self._on_command, topic)))
        if self._outside:
            topic = self.settings.barrier.pose_topic
            self._inputs.append(self.listen(self._outside.type, topic, self._on_outside_pose))
        if self.settings.needs_map and not self._maps:
            self._maps = MapInput(self, self._on_map)

    def _sleep(self) -> None:
        while self._inputs:
            self.destroy_subscription(self._inputs.pop())
        self._information = self._outside_pose = None

    def _estimate(self) -> Estimate | None:
        """The one that the filter acts on."""
        try:
            if self._outside and self._outside_pose:
                return self._outside.read(self._outside_pose)
            return information.decode(self._information)[0] if self._information else None
        except (ValueError, OverflowError):
            return None

    def _draw(self, estimate: Estimate | None) -> None:
        now, settings = self.now(), self.settings
        heard, changes = frozenset(self.beacons.beacons), dict[int, Beacon | None]()
        if estimate and estimate.state != State.WAITING:
            if self._robot_out.get_subscription_count():
                self._draw_robot(estimate, now)
            if settings.barrier.mode == "localize" and not self._outside and self.beacons.rows:
                heard, changes = frozenset(estimate.heard), self._changes(estimate)
        if picture := self._painter.collect():
            self._draw_site(*picture, now)
        shown = settings, self._map, heard, changes
        ready = self._map or (self.beacons.rows and not settings.needs_map)
        if ready and shown != self._drawn and abs(now - self._drawn_at) > _REDRAW:
            self._painter.submit(partial(self._picture, *shown))
            self._drawn, self._drawn_at = shown, now

    def _picture(
        self,
        settings: Settings,
        lidar_map: LidarMap | None,
        heard: frozenset[Beacon],
        changes: dict[int, Beacon | None],
    ) -> _Picture:
        """In the worker's thread."""
        grid = self._grid(settings.barrier.threshold, lidar_map)
        values = lambda_min(grid, self.beacons, settings, lidar_map=lidar_map, changes=changes)
        return _Picture(grid, is_safe(values, settings), heard)

    def _grid_for(self, threshold: float, lidar_map: LidarMap | None) -> Grid:
        barrier = dataclasses.replace(self.settings.barrier, lambda_s=threshold)
        settings = dataclasses.replace(self.settings, barrier=barrier)
        return site_grid(self.beacons, settings, 0.05, _CELLS, lidar_map)

    def _changes(self, estimate: Estimate) -> dict[int, Beacon | None]:
        """The beacons that the filter counts for less than the map has them."""
        forecast = self._forecast
        forecast.update(estimate)
        if forecast.by_map or not self.beacons.sight.open:
            return dict(forecast.changes)
        counted = {beacon.place: beacon for beacon in forecast.here.beacons}
        return {index: counted.get(b.place) for index, b in enumerate(self.beacons.beacons)}

    def _on_information(self, message: Any) -> None:
        self._unheard.discard("information")
        self._information = message

    def _on_outside_pose(self, message: Any) -> None:
        self._outside_pose = message

    def _on_map(self, lidar_map: LidarMap) -> None:
        self._map = lidar_map

    def _on_status(self, message: Any) -> None:
        """The filter's threshold can change while it runs."""
        self._unheard.discard("status")
        threshold = float({pair.key: pair.value for pair in message.values}.get("lambda_s", "nan"))
        if threshold > 0 and not math.isclose(threshold, self._threshold, rel_tol=1e-4):
            self._threshold = threshold
            barrier = dataclasses.replace(self.settings.barrier, lambda_s=threshold)
            self.settings = dataclasses.replace(self.settings, barrier=barrier)

    def _on_command(self, topic: str, message: Any) -> None:
        self._commands[topic] = self.now(), twist_of(getattr(message, "twist", message)).linear

    def _draw_site(self, grid: Grid, safe: Array, heard: frozenset[Beacon], now: float) -> None:
        head, cells = messages.header(now, self.map_frame), np.where(safe, 0, 100)
        self._grid_out.publish(messages.grid(head, grid.origin, grid.resolution, cells))

        places = {beacon.place for beacon in heard}
        markers = [
            self._marker(
                "boundary", Marker.POINTS, _RED, grid.resolution, boundary_points(grid, safe)
            )
        ]
        if walls := self._map.occupancy.walls if self._map else self.beacons.sight.walls:
            cells = walls.outline[:: 1 + len(walls.outline) // _WALL_POINTS]
            markers.append(self._marker("walls", Marker.POINTS, _WHITE, walls.resolution, cells))
        for name, colour, wanted in (("heard", _GREEN, True), ("silent", _GREY, False)):
            chosen = [b.position for b in self.beacons.beacons if (b.place in places) == wanted]
            markers.append(self._marker(name, Marker.SPHERE_LIST, colour, 0.3, chosen))
        for index, (name, x, y, z) in enumerate(self.beacons.rows[:_LABELLED]):
            label = self._marker("ids", Marker.TEXT_VIEW_FACING, _WHITE, 0.4, None)
            label.id, label.text, label.pose.position = index, name, Point(x=x, y=y + 0.4, z=z)
            markers.append(label)
        self._site_out.publish(MarkerArray(markers=markers))

    def _draw_robot(self, estimate: Estimate, now: float) -> None:
        covariance, angles = estimate.covariance, np.linspace(0, math.tau, 33)
        wide, narrow = (
            SIGMAS_95 * math.sqrt(max(v, 0.0)) for v in (covariance.largest, covariance.smallest)
        )
        axis = cmath.rect(1, cmath.phase(covariance.skew) / 2)
        ellipse = estimate.position + axis * (wide * np.cos(angles) + 1j * narrow * np.sin(angles))
        markers = [self._marker("covariance", Marker.LINE_STRIP, _BLUE, 0.03, ellipse)]
        for topic, colour in (("cmd_vel_nominal", _ORANGE), ("cmd_vel", _BLUE)):
            time, velocity = self._commands.get(topic, (-math.inf, 0j))
            tip = estimate.position + velocity * cmath.rect(1, estimate.yaw)
            shown = now - time < 0.5 and abs(tip - estimate.position) > 0.01
            arrow = self._marker(
                topic, Marker.ARROW, colour, 0.15, [estimate.position, tip] * shown
            )
            arrow.scale.x = 0.06
            markers.append(arrow)
        self._robot_out.publish(MarkerArray(markers=markers))

    def _marker(
        self, name: str, kind: int, colour: tuple[float, ...], size: float, points: Any
    ) -> Any:
        """With an empty list of points, it removes the marker of that name."""
        marker = Marker(header=messages.header(0.0, self.map_frame), ns=name, type=kind)
        marker.scale = Vector3(x=size, y=size, z=size)
        marker.color = ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0)
        if points is not None:
            marker.points = [Point(x=float(p.real), y=float(p.imag)) for p in points]
            marker.action = Marker.ADD if marker.points else Marker.DELETE
        return marker
