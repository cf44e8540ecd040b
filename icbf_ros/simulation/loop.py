"""The closed loop without ROS: the same objects as the nodes, on a simulated clock."""

import cmath
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from icbf_ros.barriers.design import Design
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.events import Event, OutsidePose
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.guard import Guard
from icbf_ros.plane import Array, Symmetric, Twist
from icbf_ros.safety.command import Command
from icbf_ros.sensing.beacons.hessian import EigenvalueField
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.settings import Settings
from icbf_ros.simulation.goal import GoalController
from icbf_ros.simulation.plant import TrueState, advance, obstacles, start_state
from icbf_ros.simulation.sensors import Sensors
from icbf_ros.site.folder import Site


class Sample(NamedTuple):
    time: float
    truth: TrueState
    events: list[Event]
    estimate: Estimate
    nominal: Twist
    command: Command


class ClosedLoop:
    def __init__(
        self, beacons: BeaconMap, settings: Settings, occupancy: Occupancy | None = None
    ) -> None:
        self.settings = settings
        self.sensors = Sensors(beacons, settings, occupancy)
        self.truth = start_state(settings, beacons, occupancy)
        self.controller = GoalController(settings)
        stepped = dataclasses.replace(settings, control_period=settings.sim.dt)
        self.guard = Guard(Site(Path(), stepped, beacons, map=occupancy))
        self.steps = round(settings.sim.duration / settings.sim.dt) + 1
        self._taken = 0
        if settings.sim.tell_start:
            position = self.truth.position
            self.guard.set_pose(0.0, position.real, position.imag, self.truth.yaw)

    def __iter__(self) -> Iterator[Sample]:
        return (self.step() for _ in range(self.steps))

    def step(self) -> Sample:
        settings, truth = self.settings, self.truth
        now = round(self._taken * settings.sim.dt, 9)
        events = self.sensors.sense(now, truth)
        if settings.follows:  # the user's localizer is right
            events.append(Event(now, now, OutsidePose(truth.position, truth.yaw)))
        for event in events:
            self.guard.take(event)
        if settings.outside_pose:  # the outside pose is the true one
            outside = Estimate.outside(
                now, truth.position, truth.yaw, (0.0, 0.0), settings.sensor.lever
            )
            velocity = truth.twist.linear * cmath.rect(1, truth.yaw)
            self.guard.outside = outside._replace(velocity=velocity, velocity_std=0.0)
        estimate = self.guard.estimate(now)
        nominal = self.controller.command(now, estimate.position, estimate.yaw)
        command = self.guard.command(now, nominal)
        walls = obstacles(self.guard.site.beacons, self.guard.site.map)
        self.truth = advance(truth, command.twist, command.accel, settings.sim.dt, settings, walls)
        self._taken += 1
        return Sample(now, truth, events, estimate, nominal, command)


def true_margins(
    poses: Array, beacons: BeaconMap, settings: Settings, lidar_map: LidarMap | None = None
) -> Array:
    """The margin at each row of x, y, yaw, with every beacon in sight counted."""
    heading = np.exp(1j * np.nan_to_num(poses[:, 2]))
    points = poses[:, 0] + 1j * poses[:, 1] + settings.sensor.lever * heading
    field, design = EigenvalueField.of(beacons, settings.sensor), Design.of(settings.barrier)

    def smallest(piece: Array) -> Array:
        if not lidar_map:
            return field(piece)
        mean, skew = lidar_map.hessians(piece)
        if beacons.rows:
            heard = field.hessians([term.sum(axis=0) for term in field.terms(piece)])
            mean, skew = mean + heard.mean, skew + heard.skew
        return np.asarray(Symmetric(mean, skew).smallest)

    pieces = np.array_split(points, 1 + len(points) * len(beacons.beacons) // 500_000)
    return np.asarray(
        design.sign * (np.concatenate([*map(smallest, pieces)]) / design.threshold - 1)
    )
