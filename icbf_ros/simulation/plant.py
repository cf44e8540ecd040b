"""The simulated robot's true motion."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from icbf_ros.errors import IcbfError
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.floor.walls import Walls
from icbf_ros.plane import Twist, clip, dot, unit, wrap
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.settings import Settings

_SCRAPING = 0.1  # m/s along a wall that it pushes against
_BUMPER = 0.05  # m by which the body reaches past a sensor that is mounted far out
_ROOM = 0.8  # m


class TrueState(NamedTuple):
    position: complex
    yaw: float
    twist: Twist

    def sensor_position(self, lever: complex) -> complex:
        return self.position + lever * cmath.rect(1, self.yaw)


def obstacles(beacons: BeaconMap, occupancy: Occupancy | None) -> Walls | None:
    """What the robot cannot drive through."""
    return occupancy.walls if occupancy else beacons.sight.walls


def start_state(
    settings: Settings, beacons: BeaconMap, occupancy: Occupancy | None = None
) -> TrueState:
    x, y, yaw = settings.sim.start or (*_middle(beacons, occupancy), 0.0)
    velocity = complex(*settings.sim.start_velocity) * cmath.rect(1, -yaw)
    if settings.robot.model == "diff_drive":
        velocity = complex(velocity.real)
    return TrueState(complex(x, y), yaw, Twist(velocity))


def _middle(beacons: BeaconMap, occupancy: Occupancy | None) -> tuple[float, float]:
    """Of the beacons or, without any, the place with some room that is nearest the floor's."""
    if beacons.beacons:
        middle = sum(beacon.position for beacon in beacons.beacons) / len(beacons.beacons)
        return middle.real, middle.imag
    if not (occupancy and occupancy.free.any()):
        raise IcbfError("with neither beacons nor a free cell on the map, sim.start must be set")
    room = distance_transform_edt(np.pad(occupancy.free, 1))[1:-1, 1:-1] * occupancy.resolution
    rows, columns = np.nonzero(room >= min(_ROOM, room.max()))
    cells = columns + 0.5 + 1j * (rows + 0.5)
    middle = occupancy.origin + occupancy.resolution * cells[abs(cells - cells.mean()).argmin()]
    return float(middle.real), float(middle.imag)


def advance(
    state: TrueState,
    twist: Twist,
    accel: complex,
    dt: float,
    settings: Settings,
    walls: Walls | None = None,
) -> TrueState:
    """The state after `dt`. A robot that meets a wall scrapes slowly along it."""
    moved = _unhindered(state, twist, accel, dt, settings)
    radius = max(settings.robot.radius, abs(settings.sensor.lever) + _BUMPER)
    touching = walls.touching(state.position, radius) if walls else []
    step = moved.position - state.position
    against = [arm for arm in touching if dot(arm, step) > 0]
    if not against:
        return moved
    normal = unit(against[0])
    step = clip(step - dot(normal, step) * normal, _SCRAPING * dt)
    if any(dot(unit(arm), step) > abs(step) / 2 for arm in touching):  # in a corner
        step = 0j
    velocity = step / dt * cmath.rect(1, -moved.yaw)
    return TrueState(state.position + step, moved.yaw, Twist(velocity, moved.twist.angular))


def _unhindered(
    state: TrueState, twist: Twist, accel: complex, dt: float, settings: Settings
) -> TrueState:
    """A double integrator obeys `accel`; the others follow `twist`, after `sim.lag`."""
    position, yaw, (velocity, turn) = state
    robot = settings.robot
    if robot.model == "double_integrator":
        position += (velocity + accel * dt / 2) * cmath.rect(dt, yaw)
        return TrueState(position, yaw, Twist(velocity + accel * dt))
    wanted = complex(twist.linear.real) if robot.model == "diff_drive" else twist.linear
    behind = math.exp(-dt / settings.sim.lag) if settings.sim.lag else 0.0
    velocity += clip((wanted - velocity) * (1 - behind), robot.max_accel * dt)
    turn = twist.angular + (turn - twist.angular) * behind
    position += velocity * cmath.rect(dt, yaw + turn * dt / 2)
    return TrueState(position, wrap(yaw + turn * dt), Twist(velocity, turn))
