"""`visualizer_node`: markers and the safe set, drawn apart from the nodes that must be quick."""

import array
import cmath
import dataclasses
import math
from functools import partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point, Vector3
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from icbf_ros.coverage.safe_set import boundary_points, is_safe, lambda_min, site_grid
from icbf_ros.drivers.geometry import twist_of
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.nodes import information, messages
from icbf_ros.nodes.base import SiteNode
from icbf_ros.plane import SIGMAS_95
from icbf_ros.sensing.beacons.forecast import BeaconForecast
from icbf_ros.sensing.beacons.model import Beacon
from icbf_ros.states import State

_CELLS = 60_000
_REDRAW = 0.5  # s between grids
_WAKING = 10  # beats to wait for the other nodes before the first picture
_LABELLED = 200  # beacons
_WALL_POINTS = 5000
_GREEN, _GREY, _WHITE = (0.1, 0.8, 0.2), (0.5, 0.5, 0.5), (1.0, 1.0, 1.0)
_RED, _BLUE, _ORANGE = (0.9, 0.1, 0.1), (0.1, 0.4, 1.0), (1.0, 0.6, 0.0)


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
        self._grid = site_grid(self.beacons, self.settings, 0.05, _CELLS)
        self._inputs: list[Any] = []
        self._unheard, self._woken = set[str](), 0

    def beat(self) -> None:
        super().beat()
        outputs = self._grid_out, self._site_out, self._robot_out
        watched = self.active and any(out.get_subscription_count() for out in outputs)
        if watched and not self._inputs:
            self._wake()
        elif self._inputs and not watched:
            self._sleep()
        if watched and (not self._unheard or self.beats - self._woken > _WAKING):
            self._draw()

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

    def _sleep(self) -> None:
        while self._inputs:
            self.destroy_subscription(self._inputs.pop())
        self._information = None

    def _draw(self) -> None:
        now, barrier = self.now(), self.settings.barrier
        try:
            estimate = information.decode(self._information)[0] if self._information else None
        except ValueError:
            estimate = None
        heard, changes = frozenset(self.beacons.beacons), dict[int, Beacon | None]()
        if estimate and estimate.state != State.WAITING:
            if self._robot_out.get_subscription_count():
                self._draw_robot(estimate, now)
            if barrier.mode == "localize" and not barrier.pose_topic:
                heard, changes = frozenset(estimate.heard), self._changes(estimate)
        shown = heard, changes, self._threshold
        if shown != self._drawn and abs(now - self._drawn_at) > _REDRAW:
            self._draw_site(heard, changes, now)
            self._drawn, self._drawn_at = shown, now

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

    def _on_status(self, message: Any) -> None:
        """The filter's threshold can change while it runs."""
        self._unheard.discard("status")
        threshold = float({pair.key: pair.value for pair in message.values}.get("lambda_s", "nan"))
        if threshold > 0 and not math.isclose(threshold, self._threshold, rel_tol=1e-4):
            self._threshold = threshold
            barrier = dataclasses.replace(self.settings.barrier, lambda_s=threshold)
            self.settings = dataclasses.replace(self.settings, barrier=barrier)
            self._grid = site_grid(self.beacons, self.settings, 0.05, _CELLS)

    def _on_command(self, topic: str, message: Any) -> None:
        self._commands[topic] = self.now(), twist_of(getattr(message, "twist", message)).linear

    def _draw_site(
        self, heard: frozenset[Beacon], changes: dict[int, Beacon | None], now: float
    ) -> None:
        grid = self._grid
        safe = is_safe(
            lambda_min(grid, self.beacons, self.settings, changes=changes), self.settings
        )
        message = OccupancyGrid(header=messages.header(now, self.map_frame))
        message.info.resolution, (message.info.height, message.info.width) = (
            grid.resolution,
            grid.shape,
        )
        messages.fill_pose(message.info.origin, grid.origin, 0.0)
        message.data = array.array("b", np.where(safe, 0, 100).astype(np.int8).tobytes())
        self._grid_out.publish(message)

        places = {beacon.place for beacon in heard}
        markers = [
            self._marker(
                "boundary", Marker.POINTS, _RED, grid.resolution, boundary_points(grid, safe)
            )
        ]
        if walls := self.beacons.sight.walls:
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
