"""Beacon readings, lidar scans and odometry from the true state."""

import math
import random
from bisect import insort

from icbf_ros.errors import IcbfError
from icbf_ros.estimation.motion import SLIP_TIME, slip_variance, yaw_drift
from icbf_ros.events import Event, Wheels
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.plane import Twist, wrap
from icbf_ros.sensing.beacons.model import (
    BeaconMap,
    Neighbourhood,
    Reading,
    bearing_to,
    distance_to,
    fade,
)
from icbf_ros.settings import Settings
from icbf_ros.simulation.faults import Faults
from icbf_ros.simulation.lidar import SimulatedLidar
from icbf_ros.simulation.plant import TrueState

_AUDIBLE = 10.0  # m past fade_range, where the noise is 150 times its usual size


class Sensors:
    """`occupancy` is what a lidar sees."""

    def __init__(
        self, beacons: BeaconMap, settings: Settings, occupancy: Occupancy | None = None
    ) -> None:
        if settings.has_lidar and not occupancy:
            raise IcbfError("a simulated lidar needs a map to look at; give the site a map.yaml")
        self._map, self._settings = beacons, settings
        if any(lidar.type != "LaserScan" for lidar in settings.all_lidars.values()):
            raise IcbfError("a simulated lidar sends scans, not clouds; set its type to LaserScan")
        self.lidars = {
            name: SimulatedLidar(occupancy, settings, name)
            for name in settings.all_lidars
            if occupancy
        }
        self._random = random.Random(settings.sim.seed)
        self._faults = Faults(settings.sim)
        self._slip = 0j  # in sigmas
        self._sensed, self._scan_due = -math.inf, -math.inf
        self._in_flight: list[Event] = []
        self.silenced: set[str] = set()  # ids of beacons that are switched off
        self._reach = settings.sensor.fade_range + _AUDIBLE
        self._near = Neighbourhood(beacons, self._reach)

    def sense(self, time: float, state: TrueState) -> list[Event]:
        """Measure the state at `time`, and return what arrives by then."""
        sim = self._settings.sim
        if time < self._sensed:
            self._in_flight.clear()
            self._scan_due = -math.inf
        elapsed, self._sensed = max(min(time - self._sensed, 1.0), 1e-4), time
        if sim.odometry:
            wheels = Wheels(self._odometry(state, elapsed))
            self._send(time + self._settings.odometry.latency, wheels)
        for name, lidar in self.lidars.items():
            if swept := lidar.sense(time, state):
                (first, scan), late = swept, self._settings.all_lidars[name].latency
                self._post(Event(time + late + sim.delay, first + late, scan))
        if self._map.beacons and time >= self._scan_due - sim.dt / 4:
            self._scan_due = max(self._scan_due, time - sim.sensor_period / 2) + sim.sensor_period
            self._send(time + self._settings.sensor.latency, self._scan(time, state))
        arrived = []
        while self._in_flight and self._in_flight[0].arrival <= time + 1e-9:
            arrived.append(self._in_flight.pop(0))
        return arrived

    def _send(self, stamp: float, content: Wheels | list[Reading]) -> None:
        self._post(Event(stamp + self._settings.sim.delay, stamp, content))

    def _post(self, event: Event) -> None:
        insort(self._in_flight, event, key=lambda each: each.arrival)

    def _noise(self, std: float) -> float:
        return self._random.gauss(0.0, std) if self._settings.sim.noise else 0.0

    def _odometry(self, state: TrueState, elapsed: float) -> Twist:
        noise, (linear, angular) = self._settings.odometry, self._faults.odometry(state.twist)
        kept = math.exp(-elapsed / SLIP_TIME)
        fresh = math.sqrt(1 - kept * kept)
        self._slip = kept * self._slip + complex(self._noise(fresh), self._noise(fresh))
        turn_std = math.sqrt(yaw_drift(noise, abs(linear), abs(angular), 1.0) / elapsed)
        slip = self._slip * math.sqrt(slip_variance(noise, abs(linear)))
        return Twist(linear + slip, angular + self._noise(turn_std))

    def _scan(self, time: float, state: TrueState) -> list[Reading]:
        position = state.sensor_position(self._settings.sensor.lever)
        self._near.around(position)
        readings = (self._read(index, time, position, state.yaw) for index in self._near.indices)
        return list(filter(None, readings))

    def _read(self, index: int, time: float, position: complex, yaw: float) -> Reading | None:
        sensor, name, beacon = self._settings.sensor, self._map.ids[index], self._map.beacons[index]
        distance, link = distance_to(beacon, position), self._faults.link(index, time)
        if distance > self._reach or name in self.silenced or link.silent:
            return None
        detour = 0.0 if self._map.sight.sees(index, position) else self._detour(index, position)
        view = sensor.field_of_view
        if detour == math.inf or (
            view and abs(wrap(bearing_to(beacon, position) - yaw - sensor.yaw)) > view / 2
        ):
            return None
        jitter = complex(beacon.ranged and self._noise(1.0), beacon.sighted and self._noise(1.0))
        error = self._faults.error(link, jitter) * math.sqrt(fade(distance, sensor.fade_range))
        reading = bearing = math.nan
        if beacon.ranged:
            distance += (
                error.real * sensor.range_std + link.excess + detour + self._settings.sim.range_bias
            )
            reading = sensor.range_scale * distance + sensor.range_bias
            reading += self._map.range_biases[index]
        if beacon.sighted:
            bearing = bearing_to(beacon, position) - (yaw + sensor.yaw) * sensor.sees_yaw
            bearing = wrap(bearing + error.imag * sensor.bearing_std)
        return Reading(name, reading, bearing)

    def _detour(self, index: int, position: complex) -> float:
        """By how much a beacon out of sight reads long; infinite if it is not heard at all."""
        sensor, near = self._settings.sensor, distance_to(self._map.beacons[index], position)
        radio = not sensor.has_bearing and near <= sensor.max_range
        leaks = radio and self._map.sight.hidden(index, position)
        return self._faults.through_wall() if leaks else math.inf
