"""The safety benchmark's rows for the error budget: is the true error kept, and is nobody stranded?

A driver who sees the true pose pushes on, far past the safe set, until it gets no further. It waits
there, and then goes home the way it came. If the filter holds it on that way, it heads for the fix
that the filter shows, half a radian off, as an operator would, and plans anew from there.
"""

import cmath
import math
import statistics
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.sites import ROBOTS, ROUGH, scenario, true_field
from icbf_ros.floor.routes import Routes, evenly
from icbf_ros.plane import Twist, unit
from icbf_ros.safety.planning.planner import Planner
from icbf_ros.simulation.goal import GoalController
from icbf_ros.simulation.loop import ClosedLoop

HEADER = (
    "| budget: site, robot | true error over it | stranded | left the set | median depth, m "
    "| largest true error | largest three sigmas |\n|---|---|---|---|---|---|---|"
)
_PUSH, _WAIT, _PATIENCE = 30.0, 3.0, 120.0  # s
_BEYOND = 15.0  # m past a goal outside the set
_CRUMBS = 0.7  # m between the points that the driver goes home by
_ASKEW = 0.5  # rad
_CELL, _CELLS, _ROOM = 0.2, 200, 0.45  # its planner's m a cell, cells from home, m from a wall
_MOVING = 0.05  # m/s


class Trip(NamedTuple):
    label: str
    error: float  # the largest while it moved, as a share of the budget
    claimed: float  # the same for three sigmas
    depth: float  # m driven outside the set on the way out
    stranded: str  # the last status, if it never got home


class Driver(GoalController):
    def __init__(self, loop: ClosedLoop, goal: complex) -> None:
        super().__init__(loop.settings)
        self._loop, self._crumbs = loop, [loop.truth.position]
        self._progress, self._nearest = 0.0, math.inf  # when it last got nearer, and how near
        self._goal, self._held = goal, False
        self._anchor = 0.0, loop.truth.position  # when and where it was last seen to get on
        self.turned: float | None = None  # when it started for home
        self.home = False

    def command(self, elapsed: float, position: complex, yaw: float) -> Twist:
        position, yaw, _ = self._loop.truth
        if self.turned is None:
            self._push(elapsed, position)
        elif abs(self._crumbs[-1] - position) < _CRUMBS:
            self.home = len(self._crumbs) == 1
            self._crumbs = self._crumbs[:-1] or self._crumbs
        goal = self._goal if self.turned is None else self._crumbs[-1]
        self.set_goal(self._detour(elapsed, position) or goal)
        return super().command(elapsed, position, yaw)

    def _detour(self, elapsed: float, position: complex) -> complex | None:
        """Once it is held, it follows the way that the filter shows, right up to the fix."""
        reserve = self._loop.guard.filtering.kernel.reserve
        if self.turned is None or reserve is None or not reserve.inward:
            if self._held:
                self._crumbs = self._planned(position) or self._crumbs
            self._anchor, self._held = (elapsed, position), False
            return None
        if reserve.room(reserve.stop) >= _CRUMBS or abs(position - self._anchor[1]) > _CRUMBS:
            self._anchor = elapsed, position
        self._held |= elapsed > self._anchor[0] + 2 * _WAIT
        return position + reserve.inward * cmath.rect(1, _ASKEW) if self._held else None

    def _planned(self, position: complex) -> list[complex]:
        """The shortest way round the walls, from home to here."""
        home, walls = self._crumbs[0], self._loop.guard.site.beacons.sight.walls
        steps = np.arange(-_CELLS, _CELLS + 1) * _CELL
        points = home + steps + 1j * steps[:, None]
        floor = np.full(points.shape, True)
        if walls:
            floor = walls.clear(points.ravel(), _ROOM).reshape(points.shape)
        routes = Routes(floor, points == home, points[0, 0] - _CELL * (0.5 + 0.5j), _CELL)
        way = routes.way(position)
        return evenly(way, _CRUMBS / 2, most=1000)[::-1] if len(way) else []

    def _push(self, elapsed: float, position: complex) -> None:
        if abs(position - self._crumbs[-1]) > _CRUMBS / 2:
            self._crumbs.append(position)
        if abs(self._goal - position) < self._nearest - 0.1:
            self._progress, self._nearest = elapsed, abs(self._goal - position)
        walls = self._loop.guard.site.beacons.sight.walls
        ahead = position + 1.5 * unit(self._goal - position)
        line = np.linspace(position, ahead, 6)
        if walls and round(elapsed * 50) % 5 == 0 and not walls.clear(line, 0.4)[1:].all():
            self._goal = position + 0.3 * unit(self._goal - position)  # as a planner would give up
        if elapsed > min(_PUSH, self._progress + _WAIT):
            self.turned = elapsed


def trip(
    seed: int,
    *,
    walls: bool,
    planner: type[Planner] = Planner,
    patience: float = _PATIENCE,
    rough: bool = True,
) -> Trip:
    """The robot is ROBOTS[seed % 3]. The budget is 0.8 to 2 times three thresholds."""
    # Of each 27 seeds, those with a goal outside the set.
    case = scenario(seed // 9 * 27 + 9 + seed % 9, walls=walls)
    share = np.random.default_rng(seed).uniform(0.8, 2.0)
    budget = 3 * share * case.values["barrier.max_position_std"]
    beacons, settings = case.site((ROUGH if rough else {}) | {"barrier.max_error": budget})
    loop, field = ClosedLoop(beacons, settings), true_field(case.rows, case.walls, settings)
    loop.guard.filtering.kernel.planner = planner(loop.guard.filtering.model)
    goal = case.goal + _BEYOND * unit(case.goal - loop.truth.position)
    loop.controller = driver = Driver(loop, goal)
    error, claimed, moved, outward = 0.0, 0.0, 0.0, []
    while not driver.home:
        sample = loop.step()
        truth, estimate, command = sample.truth, sample.estimate, sample.command
        if abs(command.twist.linear) > _MOVING and cmath.isfinite(estimate.position):
            moved = sample.time
            error = max(error, abs(estimate.position - truth.position))
            claimed = max(claimed, 3 * math.sqrt(estimate.covariance.largest))
        if driver.turned is None:
            outward.append(truth.sensor_position(settings.sensor.lever))
        elif sample.time > driver.turned + patience or sample.time > moved + _PUSH:
            break
    path = np.array(outward[::10])
    depth = abs(np.diff(path))[field(path[1:]) < settings.barrier.threshold].sum()
    stranded = "" if driver.home else f"{command.state}: {command.reason}"
    label = f"{seed} ({case.label}, {budget:.2f} m)"
    return Trip(label, error / budget, claimed / budget, float(depth), stranded)


def report(site: str, seeds: Sequence[int], trips: Sequence[Trip]) -> None:
    for index, robot in enumerate(ROBOTS):
        own = [each for seed, each in zip(seeds, trips, strict=True) if seed % 3 == index]
        left = [each.depth for each in own if each.depth]
        print(
            f"| {site}, {robot} | {sum(each.error > 1 for each in own)} of {len(own)} "
            f"| {sum(bool(each.stranded) for each in own)} | {len(left)} "
            f"| {statistics.median(left or [0.0]):.1f} | {max(each.error for each in own):.2f} "
            f"| {max(each.claimed for each in own):.2f} |",
            flush=True,
        )
    for each in trips:
        if max(each.error, each.claimed) > 1 or each.stranded:
            shares = f"error {each.error:.2f}, three sigmas {each.claimed:.2f}"
            print(f"  {each.label}: {shares}; {each.stranded}", file=sys.stderr)
