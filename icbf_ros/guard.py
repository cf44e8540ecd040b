"""`runtime/` for a program without ROS: both halves in one object, with checked arguments."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from icbf_ros.diagnosis.inquiry import Diagnosis
from icbf_ros.errors import IcbfError
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.estimator import OPERATOR_STDS
from icbf_ros.estimation.lidar.sweep import duration
from icbf_ros.events import Event, OutsidePose, Sent, StartPose, Wheels
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.plane import Array, Twist
from icbf_ros.runtime.clock import is_plausible, lead, trusted_time
from icbf_ros.runtime.filtering import Filtering
from icbf_ros.runtime.localization import Localization
from icbf_ros.safety.command import Command
from icbf_ros.sensing.beacons.model import Reading
from icbf_ros.sensing.lidar.cloud import scan_of
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.sensing.lidar.scan import Scan
from icbf_ros.site.bare_map import load_bare_map, names_a_map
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
    """What the two nodes do, without ROS or a clock. `site` is as SITE for the commands.

    The public methods are those of docs/api.md, which check their arguments. They rest on `take`,
    `estimate` and `command`, which the package's simulator and replay call with its own types.
    """

    def __init__(
        self, site: "str | PathLike[str] | Site", overrides: Mapping[str, Any] | None = None
    ) -> None:
        self.site = site if isinstance(site, Site) else _load(site, overrides)
        settings, beacons = self.site.settings, self.site.beacons
        grid = self.site.map if settings.needs_map else None
        self.lidar_map = LidarMap(grid, settings) if grid else None
        self._period = settings.control_period or settings.sim.dt
        self.localization = Localization(beacons, settings, self.lidar_map)
        self.filtering = Filtering(beacons, settings, self._period, self.lidar_map)
        self.estimator = self.localization.estimator
        self.outside = Estimate.waiting(0.0)  # the pose to use where barrier.pose_topic is set
        self._now = -math.inf  # of the last step
        self._undated: list[tuple[float, Any, float | None]] = []  # stamp, content and arrival

    @property
    def diagnosis(self) -> Diagnosis:
        return self.localization.diagnosis

    def set_pose(self, t: float, x: float, y: float, yaw: float) -> None:
        """Say roughly where the robot is. With `barrier.pose_topic` set, this is that pose."""
        time, position = _time("t", t), complex(_number("x", x), _number("y", y))
        yaw, settings = _number("yaw", yaw), self.site.settings
        if not (abs(position) < 1e9 and math.isfinite(yaw)):
            raise IcbfError(f"the pose is ({x}, {y}, {yaw}), but it must be finite")
        if settings.follows:
            self._receive(time, OutsidePose(position, yaw))
        elif settings.outside_pose:
            self.outside = Estimate.outside(time, position, yaw, (0.0, 0.0), settings.sensor.lever)
        else:
            self._receive(time, StartPose(position, yaw, OPERATOR_STDS))
        if self.lidar_map and self.filtering.place is None:  # or the first steps would have to
            self.lidar_map.prepare(position)

    def add_odometry(self, stamp: float, vx: float, vy: float, wz: float) -> None:
        """The body-frame velocity over the interval that ends at `stamp`."""
        self._receive(stamp, Wheels(_twist(vx, vy, wz)))

    def add_readings(
        self,
        stamp: float,
        readings: Iterable[tuple[str | int, float, float]],
        arrival: float | None = None,
    ) -> None:
        """The id, range and bearing of each beacon read at `stamp`, with NaN where not measured."""
        self._receive(stamp, _readings(readings), arrival)

    def add_scan(
        self,
        stamp: float,
        ranges: Iterable[float],
        angle_min: float,
        angle_increment: float,
        time_increment: float = 0.0,
        arrival: float | None = None,
        lidar: str | None = None,
    ) -> None:
        """One scan of a lidar. The arguments mean what they do in `LaserScan`."""
        scan = Scan(
            ranges=_ranges(ranges),
            angle_min=_number("angle_min", angle_min),
            angle_increment=_number("angle_increment", angle_increment),
            time_increment=_number("time_increment", time_increment),
            lidar=self._lidar(lidar),
        )
        if scan.flaw:
            raise IcbfError(f"the scan is refused: {scan.flaw}")
        self._receive(stamp, scan, arrival)

    def add_points(
        self, stamp: float, points: Any, arrival: float | None = None, lidar: str | None = None
    ) -> None:
        """One cloud of a lidar or a depth camera: rows of x, y and z in the robot's base frame."""
        scan = scan_of(_points(points).T, 0j, self._lidar(lidar), self.site.settings)
        self._receive(stamp, scan, arrival)

    def _lidar(self, name: Any) -> str:
        names = list(self.site.settings.all_lidars)
        if not names:
            raise IcbfError("the site has no lidar: set lidar.max_range")
        if name is None and len(names) == 1:
            return names[0]
        if not (isinstance(name, str) and name in names):
            wanted = f"one of {', '.join(names)}" if names[0] else "None: the site has no `lidars`"
            raise IcbfError(f"lidar is {name!r:.60}, but it must be {wanted}")
        return name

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
        return [finding.text for finding in self.localization.findings()]

    def _receive(self, stamp: Any, content: Any, arrival: Any = None) -> None:
        """Without an arrival, a message came by the next step. That is due within a period, so a
        stamp that does not suit this waits for the step's true time, and all later messages too.
        """
        time, due = _time("stamp", stamp), self._now + 1.001 * self._period
        arrived = None if arrival is None else _time("arrival", arrival)
        if self._undated or (arrived is None and not (time <= due and is_plausible(time, due))):
            self._undated.append((time, content, arrived))
        else:
            self.take(self._dated(time, content, arrived, due))

    def _dated(self, stamp: float, content: Any, arrival: float | None, step: float) -> Event:
        if isinstance(content, Scan):
            content = content._replace(ahead=lead(stamp, step if arrival is None else arrival))
        if arrival is not None:
            return Event(arrival, trusted_time(stamp, arrival), content)
        time = min(stamp, step) if is_plausible(stamp, step) else step
        if isinstance(content, Scan):  # it came after its last ray, and after the last step
            arrival = max(time + abs(duration(content)), self._now)
            return Event(min(arrival, step), time, content)
        late = isinstance(content, Wheels) and time < self._now <= step
        return Event(self._now if late else time, time, content)

    def take(self, event: Event) -> None:
        """As the nodes would be given it, with its time of arrival."""
        if self._undated:
            self._take_undated(event.arrival)
        if isinstance(event.content, Occupancy):
            self._take_map(event.content)
            return
        self.localization.take(event)
        if isinstance(event.content, Wheels):
            self.filtering.set_odometry(event.stamp, event.content.twist)

    def _take_undated(self, now: float) -> None:
        waited, self._undated = self._undated, []
        for message in waited:
            self.take(self._dated(*message, now))

    def _take_map(self, occupancy: Occupancy) -> None:
        if self.site.settings.needs_map:
            self.lidar_map = LidarMap(occupancy, self.site.settings)
            self.localization.set_map(self.lidar_map)
            self.filtering.set_map(self.lidar_map)

    def estimate(self, now: float, *, outside: bool = True) -> Estimate:
        """The estimate at `now`, which the filter is given too."""
        if self._undated:
            self.localization.tick(now)
            self._take_undated(now)
        self._now = now
        given = outside and self.site.settings.outside_pose
        estimate = self.outside if given else self.localization.estimate(now)
        self.filtering.set_estimate(estimate, now)
        return estimate

    def command(self, now: float, nominal: Twist) -> Command:
        self.filtering.kernel.set_nominal(nominal, now)
        command = self.filtering.kernel.step(now)
        self.localization.take(Event(now, now, Sent(command.twist)))
        return command


def _load(site: Any, overrides: Any) -> Site:
    if not isinstance(site, str | PathLike) or not str(site):
        raise IcbfError(f"site is {site!r:.60}, but it must be a folder or a bundled site's name")
    if overrides is not None and not (
        isinstance(overrides, Mapping) and all(isinstance(name, str) for name in overrides)
    ):
        raise IcbfError("overrides must map names to values, such as {'barrier.method': 'none'}")
    if names_a_map(name := fspath(site)):
        return load_bare_map(Path(name).expanduser(), overrides or {})
    found = load_site(name, overrides)
    if found.settings.needs_map and not found.map:
        advice = "add map.yaml, set map_file, or set estimator.use_map: false"
        raise IcbfError(f"{found.folder}: a lidar needs a map: {advice}")
    return found


def _number(name: str, value: Any) -> float:
    if type(value) is float:
        return value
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
        if not isinstance(name, (str, Real)):
            raise IcbfError(f"an id is {name!r:.60}, but it must be text or a number")
    return [Reading(str(n), _number("range", d), _number("bearing", b)) for n, d, b in rows]


def _points(points: Any) -> Array:
    try:
        rows = np.asarray(points, np.float32)
    except (TypeError, ValueError):
        rows = np.zeros(1, np.float32)
    if rows.size and (rows.ndim != 2 or rows.shape[1] != 3):
        raise IcbfError("points must be rows of x, y and z")
    return rows.reshape(-1, 3)
