"""`icbf check`: what was understood of a site and its recording, and what looks wrong."""

import math
from argparse import Namespace
from collections import deque
from collections.abc import Iterator

import numpy as np

from icbf_ros.calibration.census import Census, Fit, Sample
from icbf_ros.cli.console import Progress, named_site, show
from icbf_ros.cli.map import why_nowhere
from icbf_ros.cli.nav2 import wiring_lines
from icbf_ros.cli.plan import Plan
from icbf_ros.cli.shadow import (
    NO_PLACE_FITS,
    by_gravity,
    change_lines,
    estimate_lines,
    in_words,
    replayed,
    shadow_lines,
    tell_start,
)
from icbf_ros.cli.source import bag_of, open_recording
from icbf_ros.coverage.flaws import flaws
from icbf_ros.coverage.safe_set import is_safe, touches_border
from icbf_ros.errors import listed
from icbf_ros.events import Recording
from icbf_ros.guard import Guard
from icbf_ros.replay import Replay, Shadow
from icbf_ros.safety.budget.fixes import Criterion
from icbf_ros.safety.budget.prediction import SIGMAS
from icbf_ros.settings import Sensor
from icbf_ros.site.folder import Site, find_file
from icbf_ros.site.recording import notes_of
from icbf_ros.site.summary import summary
from icbf_ros.states import State

_RESOLUTION, _MOST_CELLS = 0.05, 2e5
_LISTED = 8  # beacons
_OFTEN = 0.1  # of the time


def run(options: Namespace) -> int:
    site = named_site(options)
    tables = not site.settings.has_lidar and find_file(site.folder, "measurements.csv").exists()
    recorded = bag_of(site, options) or tables
    given = recorded or options.odom_topic is not None  # which alone is refused
    site, recording = open_recording(site, options) if given else (site, None)
    notes = [*site.notes, *(notes_of(recording) if recording else ())]
    print(*summary(site.settings, site.beacons, site.map), sep="\n")
    if options.nav2:
        print(*wiring_lines(site, options), sep="\n")
    show(note for note in notes if not note.wrong)
    findings = [note.text for note in notes if note.wrong]
    guard = Guard(site) if recording else None
    if site.map if site.settings.needs_map else site.beacons.rows or not site.settings.has_lidar:
        findings += _check_layout(Plan(site, guard.lidar_map if guard else None))
    if guard and recording:
        findings += _check_recording(guard, recording)
    else:
        print("recording: none, so the sensor and the odometry are unchecked; give --bag")
    noun = "finding" if len(findings) == 1 else "findings"
    print(f"{len(findings)} {noun}:" if findings else "no findings")
    for finding in findings:
        print(f"- {finding}")
    return 1 if findings else 0


def _check_layout(plan: Plan) -> list[str]:
    """Print the safe area, and return the findings."""
    site, grid = plan.site, plan.grid(_RESOLUTION, _MOST_CELLS)
    with Progress("check") as progress:
        values, spare = plan.fields(grid, progress)
    floor, hiding = plan.on_floor(grid), site.settings.barrier.mode == "avoid"
    safe = is_safe(values, site.settings) & floor
    counted = floor & ~safe if hiding else safe
    over = "over " if touches_border(counted) else ""
    area = f"{over}{_rounded(counted.sum() * grid.resolution**2)} m^2"
    if plan.bounded and not hiding:
        area += f" of the floor's {_rounded(floor.sum() * grid.resolution**2)} m^2"
    if hiding:
        print(f"safe area: all but the {area} where the robot can be detected")
    elif safe.any() and spare is None:
        print(f"safe area: {area} has a fix; icbf map shows how much more can be crossed")
    elif safe.any() and spare is not None:
        share = (is_safe(spare, site.settings) & floor).sum() / safe.sum()
        print(f"safe area: {area}, of which {share:.0%} survives the failure of any one beacon")
    else:
        print("safe area: none")
    if site.looks_wrong:  # all that follows from the survey would only repeat that
        return []
    found = list(flaws(site.beacons, site.settings, site.map))
    if not (hiding or safe.any()):
        why = why_nowhere(plan, values[floor])
        found.append(
            f"{why}; add beacons, or relax the barrier's threshold" if floor.any() else why
        )
    elif site.settings.has_budget and values.max() < Criterion(site.settings).threshold:
        least = SIGMAS * math.sqrt(2 / values.max())
        found.append(
            "barrier.max_error leaves no reserve anywhere: "
            f"the best fix has three sigmas of {least:.2g} m"
        )
    return found


def _rounded(area: float) -> str:
    return f"{area:.2g}" if area < 10 else f"{float(f'{area:.3g}'):,.0f}"


def _check_recording(guard: Guard, recording: Recording) -> list[str]:
    """Print its figures, and return the findings."""
    site = guard.site
    census, start = Census(guard, recording), tell_start(guard, recording)
    replay = Replay(guard, census.recording, census.sample)
    deque(replayed("check", replay, recording), maxlen=0)
    seconds = recording.end - recording.start
    lines = [
        _rates(site, census, seconds),
        *_scan_lines(guard, census),
        *change_lines(replay.survey),
    ]
    lines += [*_beacon_lines(site, census, seconds), start]
    lines += [*estimate_lines(guard, replay), *_shadow(site, replay.shadow)]
    print(*filter(None, lines), sep="\n")
    findings = replay.findings()
    if not (findings or replay.states[State.TRACKING]):
        cause = "too few beacons have usable readings" if census.readings else "no beacon is heard"
        sensors = "the beacons"
        if site.settings.has_lidar:
            cause, sensors = NO_PLACE_FITS, "the scans"
        unsure = any(state is not State.WAITING for state in replay.states)
        findings.append(
            f"the position was never confirmed by {sensors}"
            if unsure
            else f"no position was found: {cause}"
        )
    return findings


def _shadow(site: Site, shadow: Shadow) -> Iterator[str]:
    """Being held is no finding: the recorded drive may have been meant to leave the safe set."""
    yield shadow_lines(shadow, site.settings)[0]
    if shadow.held > _OFTEN * shadow.total:
        action, cause = by_gravity(shadow)[0]
        yield f"  most of all {in_words(action, cause)}; see icbf replay"


def _hertz(count: int, seconds: float) -> str:
    return f"{count / seconds:.{1 if count >= seconds else 2}f} Hz" if seconds > 0 else str(count)


def _rates(site: Site, census: Census, seconds: float) -> str:
    def rate(name: str, count: int, age: Sample) -> str:
        """Only a bag tells when a message arrived."""
        old = f" and {age.median:.2f} s old" if abs(age.median) >= 0.005 else ""
        return f"{name} at {_hertz(count, seconds)}{old}"

    parts = [f"recording: {seconds:.1f} s"]
    if site.settings.has_lidar:
        parts.append(rate("scans", census.scans, census.scan_age))
    if site.beacons.rows:
        parts.append(rate("readings", census.readings.total(), census.reading_age))
    odometry = rate("odometry", census.twists, census.twist_age)
    return ", ".join([*parts, odometry if census.twists else "no odometry"])


def _scan_lines(guard: Guard, census: Census) -> Iterator[str]:
    if not census.scans:
        return
    for name, scans in guard.estimator.scans.each.items():
        offset, yaw, flipped = scans.mount
        place = f"[{offset.real:.3f}, {offset.imag:.3f}] m, turned by {yaw:.3f} rad"
        view = f"{len(scans.last.ranges)} rays over {math.degrees(scans.width):.0f} degrees"
        yield f"  {name}{': ' * bool(name)}{view}, from {place}{', upside down' * flipped}"
    if not math.isnan(reach := census.farthest.quantile(0.9)):
        yield f"  it often sees as far as {reach:.1f} m"
    if not math.isnan(share := census.on_the_map.median):
        yield f"  {share:.0%} of a typical scan lies on the map"


def _beacon_lines(site: Site, census: Census, seconds: float) -> Iterator[str]:
    """A table of the beacons or, if they are many, of those that fit worst."""
    ids, heard, sensor = site.beacons.ids, census.readings, site.settings.sensor
    worst = sorted(heard, key=lambda index: -_misfit(census.fits[index], sensor))
    rows = [
        {"beacon": ids[index][:24], "rate": _hertz(heard[index], seconds)}
        | _fit_cells(census.fits[index], site)
        for index in sorted(worst[:_LISTED])
    ]
    for row in [{name: name for name in rows[0]}, *rows] if rows else ():
        widths = (max(len(name), *(len(each[name]) for each in rows)) for name in row)
        yield "".join(f"  {cell:>{w}}" for cell, w in zip(row.values(), widths, strict=True))
    if len(worst) > _LISTED:
        yield f"  and {len(worst) - _LISTED} more, which fit no worse"
    if silent := [name for index, name in enumerate(ids) if index not in heard]:
        yield f"  {len(silent)} never heard: {listed(silent)}"


def _misfit(fit: Fit, sensor: Sensor) -> float:
    """Its residual in standard deviations, and one more for each tenth that is rejected."""
    if not (fit.judged or fit.hidden):  # none of its readings could be used
        return math.inf
    sigmas = np.array(
        [fit.ranges.median / sensor.range_std, fit.bearings.median / sensor.bearing_std]
    )
    return float(np.nan_to_num(abs(sigmas)).max()) + 10 * fit.rejected / max(fit.judged, 1)


def _fit_cells(fit: Fit, site: Site) -> dict[str, str]:
    def residual(sample: Sample) -> str:
        return "-" if math.isnan(sample.median) else f"{sample.median:+.3f} +- {sample.spread:.3f}"

    def share(part: int, whole: int) -> str:
        return f"{part / whole:.0%}" if whole else "-"

    sensor, cells = site.settings.sensor, {}
    if sensor.has_range:
        cells["range residual (m)"] = residual(fit.ranges)
    if sensor.has_bearing:
        cells["bearing residual (rad)"] = residual(fit.bearings)
    cells["rejected"] = share(fit.rejected, fit.judged)
    if site.beacons.sight.walls:
        cells["behind a wall"] = share(fit.hidden, fit.hidden + fit.judged)
    return cells
