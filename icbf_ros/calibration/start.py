"""Where the fit starts: the estimator's path, and a first place for a beacon never surveyed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from icbf_ros.calibration.drive import Drive, Odometer, one_a_period
from icbf_ros.calibration.unknowns import Path
from icbf_ros.errors import IcbfError
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.estimator import Estimator
from icbf_ros.plane import Array, Twist
from icbf_ros.sensing.beacons.model import BeaconMap, Reading
from icbf_ros.settings import Settings

_STEP, _MOST_STEPS = 0.2, 6000  # s between poses
_SLACK = 0.25  # m by which a site that has not been calibrated may be off
_USUAL_DISTANCE = 4.0  # m, to turn that into an angle
_PAD = 1.0  # s of path around the readings, for their latency to move in
_A_STEP = 5.0  # readings that are enough
_LEAST_FIXES = 10
_CRAB, _MOVED = 0.4, 0.2  # rad; and m^2 of squared strides that show an angle
_RIVAL = 1.5  # a second place whose misfit is less than this many times the best is as good


def first_path(
    drive: Drive,
    beacons: BeaconMap,
    settings: Settings,
    survey_std: float,
    progress: Callable[[float], None],
) -> tuple[Path, float]:
    """The path over the time with a fix, and the sensor's yaw that goes with it."""
    path = _tracked(drive, beacons, settings, survey_std, progress)
    yaw = settings.sensor.yaw
    if drive.odometer and settings.sensor.sees_yaw:
        crab = _crab(path, drive.odometer)
        if abs(crab) > _CRAB:  # the sensor looks another way than the site says
            yaw -= crab
            settings = replace(settings, sensor=replace(settings.sensor, yaw=yaw))
            path = _tracked(drive, beacons, settings, survey_std, lambda _: progress(1.0))
    return path, yaw


def _crab(path: Path, odometer: Odometer) -> float:
    """The angle from where odometry says that the robot goes to where the path does."""
    times, position, yaw = (each[:: max(round(1 / path.step), 1)] for each in path)
    reckoned, turned = odometer.pose(times)
    expected = np.diff(reckoned) * np.exp(1j * (yaw - turned)[1:])
    agreement = np.vdot(expected, np.diff(position))
    return float(np.angle(agreement)) if abs(agreement) > _MOVED else 0.0


def _tracked(
    drive: Drive,
    beacons: BeaconMap,
    settings: Settings,
    survey_std: float,
    progress: Callable[[float], None],
) -> Path:
    """By an estimator that is told to expect large errors."""
    start, end = drive.readings.time[[0, -1]] + settings.odometry.latency - settings.sensor.latency
    times = np.arange(start - _PAD, end + _PAD, max(_STEP, (end - start) / _MOST_STEPS))
    estimator = Estimator(beacons, _tolerant(settings, math.hypot(_SLACK, survey_std)))
    fixes = []
    for count, estimate in enumerate(_estimates(estimator, drive, times, settings)):
        progress(count / len(times))
        if estimate.state.sure and estimate.heard:
            fixes.append(estimate)
    if len(fixes) < _LEAST_FIXES:
        raise IcbfError(
            "the robot's position is hardly ever certain in this recording, so there is nothing "
            "to fit; `icbf check` says why"
        )
    when = np.array([fix.time for fix in fixes])
    times = times[(times >= when[0] - 2 * _PAD) & (times <= when[-1] + _PAD)]
    return _through(fixes, times, drive)


def _tolerant(settings: Settings, slack: float) -> Settings:
    sensor, odometry = settings.sensor, settings.odometry
    return replace(
        settings,
        sensor=replace(
            sensor,
            range_std=math.hypot(sensor.range_std, slack),
            bearing_std=math.hypot(sensor.bearing_std, slack / _USUAL_DISTANCE),
            latency=0.0,
        ),
        odometry=replace(
            odometry,
            position_noise=max(odometry.position_noise, 0.1),
            yaw_noise=max(odometry.yaw_noise, 0.1),
            timeout=max(odometry.timeout, 1.0),
            latency=0.0,
        ),
        estimator=replace(settings.estimator, method="window", window=1.0, beacon_timeout=1.0),
    )


def _estimates(
    estimator: Estimator, drive: Drive, times: Array, settings: Settings
) -> Iterator[Estimate]:
    """One at each time. All that came since the last is handed over at once, which is quicker."""
    step = float(times[1] - times[0])
    readings = one_a_period(drive.readings, 1.5 * step)
    crowd = len(readings.time) / len(times) / _A_STEP
    readings = one_a_period(readings, min(1.5 * step * crowd, 1.0)) if crowd > 1 else readings
    stamps = readings.time + settings.odometry.latency - settings.sensor.latency
    columns = stamps, readings.beacon, readings.range, readings.bearing
    rows = list(zip(*(column.tolist() for column in columns), strict=True))
    ends = np.searchsorted(stamps, times, side="right")
    poses, done = sorted(drive.poses, key=lambda pose: -pose[0]), 0
    for time, end, twist in zip(times.tolist(), ends, _twists(drive, times), strict=True):
        if twist:
            estimator.add_odometry(time, twist)
        while poses and poses[-1][0] <= time:
            _, (position, yaw, stds) = poses.pop()
            estimator.set_pose(time, position, yaw, stds)
        rounds: dict[float, list[Reading]] = {}
        for stamp, beacon, distance, bearing in rows[done:end]:
            rounds.setdefault(stamp, []).append(Reading(drive.ids[beacon], distance, bearing))
        for stamp, heard in rounds.items():
            estimator.add(stamp, heard, time)
        done = end
        yield estimator.estimate(time)


def _twists(drive: Drive, times: Array) -> list[Twist | None]:
    """Over the step that ends at each time."""
    if not drive.odometer:
        return [None] * len(times)
    (position, yaw), step = drive.odometer.pose(times), times[1] - times[0]
    linear = np.diff(position) * np.exp(-0.5j * (yaw[1:] + yaw[:-1])) / step
    twists = map(Twist, linear.tolist(), (np.diff(yaw) / step).tolist())
    covered = drive.odometer.covers(times)
    return [None, *(twist if ran else None for twist, ran in zip(twists, covered, strict=True))]


def _through(fixes: list[Estimate], times: Array, drive: Drive) -> Path:
    """Between fixes the path follows odometry, bent to meet them."""
    reckoned, turned = np.zeros(len(times), complex), np.zeros(len(times))
    if drive.odometer:
        reckoned, turned = drive.odometer.pose(times)
    when, yaws = np.array([(fix.time, fix.yaw) for fix in fixes]).T
    known, twist = np.isfinite(yaws), np.zeros(len(times))
    if known.any():
        apart = np.unwrap(yaws[known] - np.interp(when[known], times, turned))
        twist = np.interp(times, when[known], apart)
    reckoned = np.cumsum(np.diff(reckoned, prepend=reckoned[0]) * np.exp(1j * twist))
    found = np.array([fix.position if drive.odometer else fix.sensor_position for fix in fixes])
    drift = np.interp(times, when, found - np.interp(when, times, reckoned))
    return Path(times, reckoned + drift, turned + twist)


def locate(
    seen_from: Array, distances: Array, directions: Array, rise: float, stds: tuple[float, float]
) -> complex | None:
    """The one place that explains these distances and directions in the map, if there is one.

    A straight drive leaves two, and another robot's tag none.
    """
    some = np.unique(np.linspace(0, len(seen_from) - 1, 300).astype(int))
    centre = complex(seen_from.mean())
    origins, distances, directions = seen_from[some] - centre, distances[some], directions[some]

    def sigmas(point: Array) -> Array:
        towards = complex(*point) - origins
        long = (distances - np.hypot(abs(towards), rise)) / stds[0]
        turned = np.angle(np.exp(1j * directions) * towards.conj()) / stds[1]
        return np.asarray(np.concatenate((long[~np.isnan(long)], turned[~np.isnan(turned)])))

    ranged = distances[~np.isnan(distances)]
    reach = float(np.median(ranged) if len(ranged) else abs(origins).max() + 1)
    starts = reach * np.exp(1j * np.linspace(0, math.tau, 6, endpoint=False))
    fits = [least_squares(sigmas, (s.real, s.imag), loss="soft_l1", max_nfev=60) for s in starts]
    best = min(fits, key=lambda fit: float(fit.cost))
    apart = [fit for fit in fits if math.dist(fit.x, best.x) > 3 * stds[0]]
    if np.median(abs(best.fun)) > 2 or any(fit.cost < _RIVAL * best.cost for fit in apart):
        return None
    return centre + complex(*best.x)
