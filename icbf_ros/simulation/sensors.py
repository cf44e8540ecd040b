"""Beacon readings and odometry from the true state, with the noise that the estimator assumes."""

import math
import random
from collections import deque

from icbf_ros.estimation.motion import SLIP_TIME, slip_variance, yaw_drift
from icbf_ros.events import Event, Wheels
from icbf_ros.plane import Twist, wrap
from icbf_ros.sensing.beacons import (
    BeaconMap,
    Neighbourhood,
    Reading,
    bearing_to,
    distance_to,
    fade,
)
from icbf_ros.settings import Settings
from icbf_ros.simulation.plant import TrueState

_AUDIBLE = 10.0  # m past fade_range, where the noise is 150 times its usual size


class Sensors:
    def __init__(self, beacons: BeaconMap, settings: Settings) -> None:
        self._map, self._settings = beacons, settings
        self._random = random.Random(settings.sim.seed)
        self._slip = 0j  # in sigmas
        self._sensed, self._scan_due = -math.inf, -math.inf
        self._in_flight: deque[Event] = deque()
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
            self._in_flight.append(
                Event(time + sim.delay, time, Wheels(self._odometry(state, elapsed)))
            )
        if time >= self._scan_due - sim.dt / 4:
            self._scan_due = max(self._scan_due, time - sim.sensor_period / 2) + sim.sensor_period
            self._in_flight.append(Event(time + sim.delay, time, self._scan(state)))
        arrived = []
        while self._in_flight and self._in_flight[0].arrival <= time + 1e-9:
            arrived.append(self._in_flight.popleft())
        return arrived

    def _noise(self, std: float) -> float:
        return self._random.gauss(0.0, std) if self._settings.sim.noise else 0.0

    def _odometry(self, state: TrueState, elapsed: float) -> Twist:
        noise, (linear, angular) = self._settings.odometry, state.twist
        kept = math.exp(-elapsed / SLIP_TIME)
        fresh = math.sqrt(1 - kept * kept)
        self._slip = kept * self._slip + complex(self._noise(fresh), self._noise(fresh))
        turn_std = math.sqrt(yaw_drift(noise, abs(linear), abs(angular), 1.0) / elapsed)
        slip = self._slip * math.sqrt(slip_variance(noise, abs(linear)))
        return Twist(linear + slip, angular + self._noise(turn_std))

    def _scan(self, state: TrueState) -> list[Reading]:
        sensor = self._settings.sensor
        position = state.sensor_position(sensor.lever)
        yaw = state.yaw if sensor.sees_yaw else 0.0
        readings = []
        near = self._near.around(position)
        for index, beacon in zip(self._near.indices, near, strict=True):
            name, distance = self._map.ids[index], distance_to(beacon, position)
            if distance > self._reach or name in self.silenced:
                continue
            spread = math.sqrt(fade(distance, sensor.fade_range))
            reading = bearing = math.nan
            if beacon.ranged:
                distance += self._noise(sensor.range_std * spread)
                reading = sensor.range_scale * distance + sensor.range_bias
            if beacon.sighted:
                bearing = bearing_to(beacon, position) - yaw
                bearing = wrap(bearing + self._noise(sensor.bearing_std * spread))
            readings.append(Reading(name, reading, bearing))
        return readings
