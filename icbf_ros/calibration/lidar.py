"""A lidar's mount and latency from a drive. A value changes only if it proves itself.

Each is fitted to one half of the drive and tried on the other, both ways round.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from icbf_ros.calibration.drive import QUICK
from icbf_ros.calibration.hand_eye import (
    LAG,
    ODOMETRY,
    TURN_SCALE,
    YAW,
    HandEye,
    Stretches,
    X,
    Y,
    stretches,
)
from icbf_ros.calibration.hold_out import proves_itself
from icbf_ros.calibration.lidar_drive import LidarDrive, follow
from icbf_ros.calibration.report import Value, Verdict
from icbf_ros.errors import IcbfError
from icbf_ros.events import Event, Wheels
from icbf_ros.guard import Guard
from icbf_ros.plane import Array, wrap
from icbf_ros.settings import Settings
from icbf_ros.site.folder import Site

_FEWEST = 16  # stretches
_TURNED = 0.1  # rad in a stretch; less may be noise
_FAR_OFF = 0.2  # rad; the scans were then straightened wrongly, and are gone through again


class _Group(NamedTuple):
    """Values that change together."""

    names: list[str]
    indices: list[int]
    least: float  # change that is worth making, and deviation that is small enough
    shown_by: str


_GROUPS = (
    _Group(["lidar.offset x", "lidar.offset y"], [X, Y], 0.02, "turns on the spot, both ways"),
    _Group(["lidar.yaw"], [YAW], 0.015, "straight drives"),
    _Group(["lidar.latency"], [LAG], 0.015, "turns that start and stop"),
)
_ALL = [X, Y, YAW, LAG, *ODOMETRY]


class LidarCalibration(NamedTuple):
    settings: Settings
    values: list[Value]
    summary: str
    advice: list[str]


class _Pass(NamedTuple):
    """What came of following the drive with some settings."""

    settings: Settings
    drive: LidarDrive
    seen: Stretches
    fitted: Array
    stds: Array

    @property
    def usable(self) -> bool:
        return len(self.seen.starts) >= _FEWEST and abs(self.fitted[TURN_SCALE]) < 0.5


def calibrate_lidar(
    site: Site, events: Sequence[Event], progress: Callable[[float], None] = lambda share: None
) -> LidarCalibration:
    if sum(isinstance(event.content, Wheels) for event in events) < 2:
        raise IcbfError("a lidar is calibrated against the odometry, and the bag has none")

    def tried(settings: Settings) -> _Pass:
        return _fit(settings, follow(Guard(site._replace(settings=settings)), events, progress))

    first = last = tried(site.settings)
    mount, advice = first.drive.mount, []
    if not first.usable and (first.drive.mirrored or first.fitted[TURN_SCALE] < -1):
        last = tried(_with(site.settings, flipped=not mount.flipped))
        flipped = str(not mount.flipped).lower()
        advice.append(f"lidar.flipped is now {flipped}: only then do the scans fit the map")
    if not last.usable:
        return _unseen(first)
    if abs(wrap(last.fitted[YAW] - mount.yaw)) > _FAR_OFF:
        again = tried(_with(last.settings, yaw=wrap(last.fitted[YAW])))
        last = again._replace(settings=last.settings) if again.usable else last
    old = _stated(first.drive)
    values = [value for group in _GROUPS for value in _judged(group, last, old)]
    settings = _adopted(last.settings, values, has_beacons=bool(site.beacons.rows))
    seconds = float((last.seen.ends - last.seen.starts).sum())
    summary = f"lidar: {seconds:.0f} s of motion in which the scans fix it on the map"
    advice += _advice(values, last, has_beacons=bool(site.beacons.rows))
    return LidarCalibration(settings, values, summary, advice)


def _stated(drive: LidarDrive) -> Array:
    offset, yaw, _ = drive.mount
    return np.array([offset.real, offset.imag, yaw, 0.0, 0.0, 0.0, 0.0])


def _fit(settings: Settings, drive: LidarDrive) -> _Pass:
    values, nothing = _stated(drive), np.full(len(_ALL), np.inf)
    if min(len(drive.lidar.times), len(drive.odometry.times)) < 2:
        return _Pass(settings, drive, Stretches(*np.zeros((6, 0))), values, nothing)
    seen = stretches(drive, settings.odometry)
    if len(seen.starts) < _FEWEST:
        return _Pass(settings, drive, seen, values, nothing)
    problem = HandEye(drive.odometry, seen)
    return _Pass(settings, drive, seen, *problem.fit(problem.guess(values), _ALL))


def _judged(group: _Group, found: _Pass, old: Array) -> Iterator[Value]:
    fitted, stds = found.fitted[group.indices], found.stds[group.indices]
    before = old[group.indices]
    if group.indices == [YAW]:
        fitted = before + wrap((fitted - before).item())
    verdict = Verdict.AGREES
    if stds.max() > group.least:
        verdict = Verdict.UNSEEN
    if (abs(fitted - before) > np.maximum(3 * stds, group.least)).any():
        verdict = Verdict.CHANGED if _proves_itself(group, found, old) else Verdict.UNPROVEN
    if group.indices == [LAG] and verdict is Verdict.CHANGED and _may_be_the_odometrys(found):
        verdict = Verdict.UNSEEN
    latency = found.settings.lidar.latency * (group.indices == [LAG])
    for name, was, value, std in zip(group.names, before, fitted, stds, strict=True):
        yield Value.of(name, was + latency, value + latency, std, verdict)


def _may_be_the_odometrys(found: _Pass) -> bool:
    """Slow odometry may be stamped up to a sample early, which looks exactly like late scans."""
    period = found.drive.odometry.period
    return bool(period > QUICK and 0 < found.fitted[LAG] < period)


def _proves_itself(group: _Group, found: _Pass, old: Array) -> bool:
    """The old value may have everything else refitted to suit it."""
    middle, others = len(found.seen.starts) // 2, [i for i in _ALL if i not in group.indices]
    halves = [
        HandEye(found.drive.odometry, found.seen.part(part))
        for part in (slice(middle), slice(middle, None))
    ]
    kept = found.fitted.copy()
    kept[group.indices] = old[group.indices]

    def misfits(own: HandEye, tried: HandEye) -> tuple[float, float]:
        with_new, with_old = own.fit(found.fitted, _ALL)[0], own.fit(kept, others)[0]
        return tried.misfit(with_new), tried.misfit(with_old)

    return proves_itself(halves, misfits)


def _adopted(settings: Settings, values: list[Value], *, has_beacons: bool) -> Settings:
    x, y, yaw, latency = values
    if x.verdict is Verdict.CHANGED:
        settings = _with(settings, offset=(x.new, y.new))
    if yaw.verdict is Verdict.CHANGED:
        settings = _with(settings, yaw=round(wrap(yaw.new), 4))
    if latency.verdict is Verdict.CHANGED:
        # Only the differences show, and no latency is negative.
        early = max(-latency.new, 0.0)
        settings = _with(settings, latency=latency.new + early)
        for name in ("odometry", "sensor")[: 1 + has_beacons]:
            group = getattr(settings, name)
            later = replace(group, latency=round(group.latency + early, 4))
            settings = replace(settings, **{name: later})
    return settings


def _with(settings: Settings, **lidar: Any) -> Settings:
    return replace(settings, lidar=replace(settings.lidar, **lidar))


def _advice(values: list[Value], found: _Pass, *, has_beacons: bool) -> Iterator[str]:
    verdicts = {value.name: value.verdict for value in values}
    for group in _GROUPS:
        if verdicts[group.names[0]] is not Verdict.UNSEEN:
            continue
        if group.indices == [LAG] and _may_be_the_odometrys(found):
            yield (
                f"odometry comes every {found.drive.odometry.period:.2f} s, so a shorter lag may "
                "lie in its own stamps; to show lidar.latency, record it at 20 Hz or more"
            )
        else:
            yield f"to show {group.names[0].split()[0]}, add {group.shown_by} in a furnished room"
    *mount, latency = values
    if any(value.verdict is Verdict.CHANGED for value in mount):
        yield "the new mount overrides TF's here; correct the robot's description too, for Nav2"
    if latency.new < 0:
        raised = "odometry.latency and sensor.latency are" if has_beacons else "odometry.latency is"
        yield f"no latency can be negative, so it is 0, and {raised} raised by {-latency.new:.3f} s"


def _unseen(found: _Pass) -> LidarCalibration:
    olds = *_stated(found.drive)[:LAG].tolist(), found.settings.lidar.latency
    names = [name for group in _GROUPS for name in group.names]
    why = "drive for a minute or more in a furnished room, with turns"
    if len(found.seen.starts) >= _FEWEST and abs(found.seen.turns).max() > _TURNED:
        why = "the odometry does not turn as the scans do; see icbf check"
    elif not len(found.drive.lidar.times):
        why = "no scan fixes the robot on the map; see icbf check"
    values = list(map(Value.unseen, names, olds))
    return LidarCalibration(found.settings, values, "lidar: nothing can be fitted", [why])
