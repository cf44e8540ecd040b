"""`icbf/keepout`: the live mask for Nav2's keepout filter, and why it refuses a goal."""

import math
import re
import time
from functools import partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import OccupancyGrid
from rcl_interfaces.msg import Log

from icbf_ros.coverage.live_mask import LETHAL, STEP, LiveMask
from icbf_ros.coverage.outages import Outages
from icbf_ros.coverage.refusals import Refusals
from icbf_ros.coverage.safe_set import Grid
from icbf_ros.drivers.scans import occupancy_of
from icbf_ros.errors import IcbfError, listed
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.nodes import maps, messages
from icbf_ros.nodes.base import SiteNode
from icbf_ros.nodes.cancelling import Canceller
from icbf_ros.nodes.worker import Worker
from icbf_ros.plane import Array
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.site.nav2 import INFO_TOPIC

try:
    from nav2_msgs.msg import CostmapFilterInfo
except ImportError:
    CostmapFilterInfo = None

TOPIC = "icbf/keepout"
_PERIOD = 1.0  # s between masks, as the way back changes
_LONGEST_TRAIL = 20_000  # points
_CARRIED = 2.0  # m; after such a jump, the trail leads nowhere
_FRESH = 10.0  # s for which a refusal is news; longer than Nav2 waits between tries
_LAST_TRY = 2.0  # s after a goal is cancelled, within which the planner may still fail at it
# Nav2 shows its goal to other nodes nowhere but in the planner's warning that it found no path.
_FAILED_PLAN = re.compile(r"failed to (?:plan|generate).* to \((-?\d+\.\d+), (-?\d+\.\d+)\)")


class Keepout:
    def __init__(self, node: SiteNode) -> None:
        self._node, self.out = node, node.speak(OccupancyGrid, TOPIC, latched=True)
        if CostmapFilterInfo:
            info = CostmapFilterInfo(header=messages.header(0.0, node.map_frame), multiplier=1.0)
            info.filter_mask_topic = node.resolve_topic_name(TOPIC)
            node.speak(CostmapFilterInfo, INFO_TOPIC, latched=True).publish(info)
        self._outages = Outages(node.beacons, node.settings) if node.beacons.rows else None
        self._maker, self._painter = Worker[LiveMask](), Worker[tuple[Grid, Array]]()
        self._mask: LiveMask | None = None
        self._made_for: tuple[Any, ...] = ()
        self._painted_for: tuple[Any, ...] = ()
        self._painted = -math.inf
        self._trail: list[complex] = []
        self._canvas: Occupancy | None = None  # Nav2's map
        self._listening = False
        self._refusal, self._refused, self._cancelled = "", -math.inf, -math.inf
        self._refusals, self._canceller = Refusals(), Canceller(node)

    def update(self, estimate: Estimate | None, lidar_map: LidarMap | None) -> None:
        """At each beat while the mask is heard."""
        node = self._node
        if not self._listening:
            self._listening = True
            node.listen_latched(OccupancyGrid, maps.TOPIC, self._on_map, depth=1)
            node.listen(Log, "/rosout", self._on_log, depth=50)
        if estimate and estimate.state.sure and abs(estimate.position) < 1e9:
            self._follow(estimate)
        if mask := self._maker.collect():
            if self._mask and mask.dead != self._mask.dead:  # the old way may be shut now
                self._trail = mask.since_allowed(self._trail)
            self._mask = mask
        wanted = node.settings, lidar_map, self._outages.dead if self._outages else ()
        if wanted != self._made_for and (
            lidar_map or (node.beacons.rows and not node.settings.needs_map)
        ):
            self._made_for = wanted
            self._maker.submit(partial(LiveMask, node.beacons, *wanted))
        if self._mask:
            self._paint(self._mask)

    def status(self) -> list[Any]:
        """Nothing before the first mask."""
        if not self._mask:
            return []
        ago, dead = time.monotonic() - self._refused, self._mask.dead
        level, text = DiagnosticStatus.OK, "ok"
        cancelled = self._refused < self._cancelled + _LAST_TRY
        refusal = self._refusal + "; the goal was cancelled" * cancelled
        if ago < _FRESH:
            level, text = DiagnosticStatus.WARN, refusal
        elif refusal:
            text = f"ok; {ago:.0f} s ago, {refusal}"
        name = f"{self._node.get_fully_qualified_name()}: keepout"
        return [messages.status(level, name, text, {"without_beacons": ", ".join(dead)})]

    def _follow(self, estimate: Estimate) -> None:
        if self._outages:
            before = self._outages.dead
            self._outages.update(estimate)
            if (dead := self._outages.dead) != before:
                ids = listed([self._node.beacons.ids[index] for index in sorted(dead)])
                self._node.inform(f"silent beacons, left out of the mask: {ids or 'none'}")
        moved = abs(estimate.position - self._trail[-1]) if self._trail else math.inf
        if moved > _CARRIED:
            self._trail = [estimate.position]
        elif moved > STEP:
            self._trail.append(estimate.position)
            del self._trail[:-_LONGEST_TRAIL]

    def _paint(self, mask: LiveMask) -> None:
        if painted := self._painter.collect():
            (grid, costs), head = painted, messages.header(self._node.now(), self._node.map_frame)
            self.out.publish(messages.grid(head, grid.origin, grid.resolution, costs))
        if time.monotonic() - self._painted < _PERIOD and self._painted_for[0] is mask:
            return
        self._painted = time.monotonic()
        wanted = mask, self._canvas, mask.way_back(self._trail).tobytes()
        if wanted != self._painted_for:
            self._painted_for = wanted
            self._painter.submit(partial(_painted, mask, list(self._trail), self._canvas))

    def _on_map(self, message: Any) -> None:
        try:
            self._canvas = occupancy_of(message, self._node.map_frame)
        except IcbfError as error:
            self._node.warn("canvas", f"{error}, so the mask does not take its grid")

    def _on_log(self, message: Any) -> None:
        planner = f"{self._node.get_namespace()}/planner_server".strip("/").replace("/", ".")
        failed = _FAILED_PLAN.search(message.msg) if message.name == planner else None
        if failed and self._mask and self._trail:
            goal = complex(float(failed[1]), float(failed[2]))
            if objection := self._mask.objection(self._trail[-1], goal):
                self._refuse(goal, f"no path: {objection}")

    def _refuse(self, goal: complex, reason: str) -> None:
        node, refusals = self._node, self._refusals
        self._refusal, self._refused = reason, time.monotonic()
        node.warn(reason, reason)
        seconds = refusals.note(node.now(), self._trail[-1], goal)
        if self._canceller.is_due(seconds):
            # Nav2 may have just given up by itself, and have been sent the next goal.
            self._canceller.cancel(reason, self._on_cancelled, given_by=refusals.since)
            refusals.end()

    def _on_cancelled(self) -> None:
        self._cancelled = time.monotonic()


def _painted(mask: LiveMask, trail: list[complex], canvas: Occupancy | None) -> tuple[Grid, Array]:
    """On the very grid of Nav2's map, if there is one.

    For a new mask, Nav2 redraws only as many of its own cells as the mask has. And it would take
    any cost of ours in place of unknown.
    """
    if canvas is None:
        return mask.grid, mask.costs(trail, mask.grid)
    grid = Grid(canvas.origin, canvas.resolution, (len(canvas.free), len(canvas.free[0])))
    costs = mask.costs(trail, grid)
    return grid, np.where(canvas.free | canvas.occupied | (costs == LETHAL), costs, np.int8(-1))
