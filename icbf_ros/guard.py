"""The estimator, the diagnosis and the safety filter of a site, wired once."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np

from icbf_ros.diagnosis.inquiry import Diagnosis
from icbf_ros.drivers.stamps import trusted_time
from icbf_ros.errors import IcbfError
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.estimator import OPERATOR_STDS, Estimator
from icbf_ros.estimation.lidar.sweep import duration
from icbf_ros.events import Event, OutsidePose, StartPose, Wheels
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.plane import Array, Twist
from icbf_ros.safety.kernel import Command, SafetyFilter
from icbf_ros.sensing.beacons.forecast import BeaconForecast
from icbf_ros.sensing.beacons.model import Reading
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.sensing.lidar.scan import Scan
from icbf_ros.sensing.sensors import forecast_of
from icbf_ros.settings import OTHER_CLOCK
from icbf_ros.site.folder import Site, load_site
from icbf_ros.states import State

_LATEST = 1e12  # s; a larger time is in another unit


@dataclass(frozen=True, slots=True)
class Output:
    """The command to send, in the body frame, and the estimate that it rests on."""

    vx: float
    vy: float
    wz: float
    ax: float
    ay: float
    state: str
    reason: str
    margin: float
    x: float
    y: float
    yaw: float
    covariance: Array
    reserve: float


class Guard:
    """What the two nodes do, without ROS or a clock. `site` is a folder or a bundled site's name.

    The public methods are those of docs/api.md, which check their arguments. They rest on `take`,
    `estimate` and `command`, which the package's simulator and replay call with its own types.
    """

    def __init__(
        self, site: "str | PathLike[str] | Site", overrides: Mapping[str, Any] | None = None
    ) -> None:
        self.site = site if isinstance(site, Site) else _load(site, overrides)
        settings, beacons = self.site.settings, self.site.beacons
        self.lidar_map = LidarMap(self.site.map, settings) if self.site.map else None
        self.estimator = Estimator(beacons, settings, self.lidar_map)
        self.diagnosis = Diagnosis(self.estimator)
        self._period = period = settings.control_period or settings.sim.dt
        self._forecast = forecast_of(beacons, settings, self.lidar_map)
        self.filter = SafetyFilter(self._forecast, settings, period)
        self.outside = Estimate.waiting(0.0)  # the pose to use where barrier.pose_topic is set
        self._now = self._latest = -math.inf  # of the last step, and of all that was given

    def set_pose(self, t: float, x: float, y: float, yaw: float) -> None:
        """Say roughly where the robot is. With `barrier.pose_topic` set, this is that pose."""
        time, position = _time("t", t), complex(_number("x", x), _number("y", y))
        yaw, settings = _number("yaw", yaw), self.site.settings
        if not (abs(position) < 1e9 and math.isfinite(yaw)):
            raise IcbfError(f"the pose is ({x}, {y}, {yaw}), but it must be finite")
        self._latest = time
        if settings.follows:
            self.take(Event(time, time, OutsidePose(position, yaw)))
        elif settings.outside_pose:
            self.outside = Estimate.outside(time, position, yaw, (0.0, 0.0), settings.sensor.lever)
        else:
            self.take(Event(time, time, StartPose(position, yaw, OPERATOR_STDS)))

    def add_odometry(self, stamp: float, vx: float, vy: float, wz: float) -> None:
        """The body-frame velocity over the interval that ends at `stamp`."""
        twist, time = _twist(vx, vy, wz), self._on_our_clock(_time("stamp", stamp))
        self.take(Event(max(time, self._now), time, Wheels(twist)))

    def add_readings(
        self,
        stamp: float,
        readings: Iterable[tuple[str | int, float, float]],
        arrival: float | None = None,
    ) -> None:
        """The id, range and bearing of each beacon read at `stamp`, with NaN where not measured."""
        self.take(Event(*self._times(stamp, arrival), _readings(readings)))

    def add_scan(
        self,
        stamp: float,
        ranges: Iterable[float],
        angle_min: float,
        angle_increment: float,
        time_increment: float = 0.0,
        arrival: float | None = None,
    ) -> None:
        """One scan of the lidar. The arguments mean what they do in `LaserScan`."""
        if not self.site.settings.has_lidar:
            raise IcbfError("the site has no lidar: set lidar.max_range")
        scan = Scan(
            ranges=_ranges(ranges),
            angle_min=_number("angle_min", angle_min),
            angle_increment=_number("angle_increment", angle_increment),
            time_increment=_number("time_increment", time_increment),
        )
        if scan.flaw:
            raise IcbfError(f"the scan is refused: {scan.flaw}")
        arrived, time = self._times(stamp, arrival)
        if arrival is None:  # it came after its last ray, or else with this step
            arrived = min(time + abs(duration(scan)), max(self._now + self._period, time))
        self.take(Event(arrived, time, scan))

    def step(self, t: float, vx: float, vy: float, wz: float) -> Output:
        """The safe command at time `t` for this nominal one. Call it every control period."""
        now, nominal = _time("t", t), _twist(vx, vy, wz)
        estimate = self.estimate(now)
        command = self.command(now, nominal)
        xx, xy, yy = estimate.covariance.entries
        if estimate.state is State.WAITING:
            xx = xy = yy = math.nan
        return Output(
            vx=command.twist.linear.real,
            vy=command.twist.linear.imag,
            wz=command.twist.angular,
            ax=command.accel.real,
            ay=command.accel.imag,
            state=str(command.state),
            reason=str(command.reason),
            margin=command.margin,
            x=estimate.position.real,
            y=estimate.position.imag,
            yaw=estimate.yaw,
            covariance=np.array(((xx, xy), (xy, yy))),
            reserve=command.reserve,
        )

    def findings(self) -> list[str]:
        """What is wrong now, a sentence each."""
        return [finding.text for finding in self.diagnosis.findings()]

    def _times(self, stamp: Any, arrival: Any) -> tuple[float, float]:
        """When a message arrived, and when it was true."""
        time = _time("stamp", stamp)
        if arrival is None:
            time = self._on_our_clock(time)
            return time, time
        arrived = _time("arrival", arrival)
        return arrived, trusted_time(time, arrived)

    def _on_our_clock(self, stamp: float) -> float:
        """A stamp from another clock stands for its arrival, which is before the next step."""
        if abs(stamp - self._latest) > OTHER_CLOCK and self._latest > -math.inf:
            return max(self._now + self._period, self._latest)
        self._latest = max(self._latest, stamp)
        return stamp

    def take(self, event: Event) -> None:
        arrival, stamp, content = event
        if isinstance(content, Wheels):
            self.estimator.add_odometry(stamp, *content, arrival=arrival)
            self.filter.set_odometry(stamp, content.twist)
        elif isinstance(content, StartPose):
            self.estimator.set_pose(stamp, *content)
        elif isinstance(content, Scan):
            self.estimator.add_scan(stamp, content, arrival)
        elif isinstance(content, OutsidePose):
            self.estimator.add_outside_pose(stamp, *content)
        elif isinstance(content, Occupancy):
            self._take_map(content)
        else:
            self.estimator.add(stamp, content, arrival)

    def _take_map(self, occupancy: Occupancy) -> None:
        if not isinstance(self._forecast, BeaconForecast):
            self.lidar_map = LidarMap(occupancy, self.site.settings)
            self.estimator.set_map(self.lidar_map)
            self._forecast.set_map(self.lidar_map)

    def estimate(self, now: float, *, outside: bool = True) -> Estimate:
        """The estimate at `now`, which the filter is given too."""
        if now < self._now - 0.05 or now < self._latest - OTHER_CLOCK:
            self.estimator.reset()
        self._now = self._latest = now
        given = outside and self.site.settings.outside_pose
        estimate = self.outside if given else self.diagnosis.review(self.estimator.estimate(now))
        self.filter.set_estimate(estimate, now)
        return estimate

    def command(self, now: float, nominal: Twist) -> Command:
        self.filter.set_nominal(nominal, now)
        command = self.filter.step(now)
        self.estimator.add_command(now, command.twist)
        return command


def _load(site: Any, overrides: Any) -> Site:
    if not isinstance(site, str | PathLike) or not str(site):
        raise IcbfError(f"site is {site!r:.60}, but it must be a folder or a bundled site's name")
    if overrides is not None and not (
        isinstance(overrides, Mapping) and all(isinstance(name, str) for name in overrides)
    ):
        raise IcbfError("overrides must map names to values, such as {'barrier.method': 'none'}")
    found = load_site(site if isinstance(site, str) else site.__fspath__(), overrides)
    if found.settings.has_lidar and not found.map:
        raise IcbfError(f"{found.folder}: a lidar needs a map: add map.yaml, or set map_file")
    return found


def _number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and not value.shape:
        value = value.item()
    if not isinstance(value, float | Real):
        raise IcbfError(f"{name} is {value!r:.60}, but it must be a number")
    try:
        return float(value)
    except OverflowError:
        raise IcbfError(f"{name} is too large a number") from None


def _time(name: str, value: Any) -> float:
    time = _number(name, value)
    if not abs(time) < _LATEST:
        raise IcbfError(f"{name} is {time}, but it must be a finite time in seconds")
    return time


def _twist(vx: Any, vy: Any, wz: Any) -> Twist:
    return Twist(complex(_number("vx", vx), _number("vy", vy)), _number("wz", wz))


def _ranges(given: Any) -> Array:
    try:
        ranges = np.array(given if hasattr(given, "__len__") else list(given), float)
    except (TypeError, ValueError, OverflowError):
        ranges = np.zeros(())
    if ranges.ndim != 1:
        raise IcbfError("ranges must be a sequence of numbers")
    return ranges


def _readings(given: Any) -> list[Reading]:
    try:
        rows = [(name, distance, bearing) for name, distance, bearing in given]
    except (TypeError, ValueError):
        raise IcbfError("readings must be a list of (id, range, bearing)") from None
    for name, _, _ in rows:
        if not isinstance(name, str | Integral | Real):
            raise IcbfError(f"an id is {name!r:.60}, but it must be text or a number")
    return [Reading(str(n), _number("range", d), _number("bearing", b)) for n, d, b in rows]
