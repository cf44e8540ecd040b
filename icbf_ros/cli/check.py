"""`icbf check`: what was understood of a site and its recording, and what looks wrong."""

import math
from argparse import Namespace
from collections import deque
from collections.abc import Iterator

import numpy as np

from icbf_ros.calibration.census import Census, Fit, Sample
from icbf_ros.cli.console import Progress, show
from icbf_ros.cli.map import fields, why_nowhere
from icbf_ros.cli.shadow import (
    by_gravity,
    estimate_lines,
    in_words,
    replayed,
    shadow_lines,
    tell_start,
)
from icbf_ros.cli.source import bag_of, open_recording
from icbf_ros.coverage.flaws import flaws
from icbf_ros.coverage.safe_set import is_safe, site_grid, touches_border
from icbf_ros.errors import listed
from icbf_ros.events import Recording
from icbf_ros.guard import Guard
from icbf_ros.replay import Replay, Shadow
from icbf_ros.safety.budget.fixes import Criterion
from icbf_ros.safety.budget.prediction import SIGMAS
from icbf_ros.settings import Sensor
from icbf_ros.site.folder import Site, find_file, load_site
from icbf_ros.site.parameters import parse_overrides
from icbf_ros.site.recording import notes_of
from icbf_ros.site.summary import summary
from icbf_ros.states import State

_RESOLUTION, _MOST_CELLS = 0.05, 2e5
_LISTED = 8  # beacons
_OFTEN = 0.1  # of the time


def run(options: Namespace) -> int:
    site = load_site(options.site, parse_overrides(options.overrides), namespace=options.namespace)
    recorded = bag_of(site, options) or find_file(site.folder, "measurements.csv").exists()
    given = recorded or options.odom_topic is not None  # which alone is refused
    site, recording = open_recording(site, options) if given else (site, None)
    notes = [*site.notes, *(notes_of(recording) if recording else ())]
    print(*summary(site.settings, site.beacons), sep="\n")
    show(note for note in notes if not note.wrong)
    findings = [note.text for note in notes if note.wrong]
    findings += _check_layout(site)
    if recording:
        findings += _check_recording(site, recording)
    else:
        print("recording: none, so the sensor and the odometry are unchecked; give --bag")
    noun = "finding" if len(findings) == 1 else "findings"
    print(f"{len(findings)} {noun}:" if findings else "no findings")
    for finding in findings:
        print(f"- {finding}")
    return 1 if findings else 0


def _check_layout(site: Site) -> list[str]:
    """Print the safe area, and return the findings."""
    grid = site_grid(site.beacons, site.settings, _RESOLUTION, _MOST_CELLS)
    with Progress("check") as progress:
        values, spare = fields(site, grid, progress)
    safe = is_safe(values, site.settings)
    counted = ~safe if spare is None else safe
    over = "over " if touches_border(counted) else ""
    area = f"{over}{_rounded(counted.sum() * grid.resolution**2)} m^2"
    if spare is None:
        print(f"safe area: all but the {area} where the robot can be detected")
    elif safe.any():
        share = is_safe(spare, site.settings).sum() / safe.sum()
        print(f"safe area: {area}, of which {share:.0%} survives the failure of any one beacon")
    else:
        print("safe area: none")
    if site.looks_wrong:  # all that follows from the survey would only repeat that
        return []
    found = list(flaws(site.beacons, site.settings))
    if spare is not None and not safe.any():
        found.append(f"{why_nowhere(values)}; add beacons, or relax the barrier's threshold")
    elif site.settings.has_budget and values.max() < Criterion(site.settings).threshold:
        least = SIGMAS * math.sqrt(2 / values.max())
        found.append(
            "barrier.max_error leaves no reserve anywhere: "
            f"the best fix has three sigmas of {least:.2g} m"
        )
    return found


def _rounded(area: float) -> str:
    return f"{area:.2g}" if area < 10 else f"{float(f'{area:.3g}'):,.0f}"


def _check_recording(site: Site, recording: Recording) -> list[str]:
    """Print its figures, and return the findings."""
    guard = Guard(site)
    census, start = Census(guard, recording), tell_start(guard, recording)
    replay = Replay(guard, census.recording, census.sample)
    deque(replayed("check", replay, recording), maxlen=0)
    seconds = recording.end - recording.start
    lines = [_rates(census, seconds), *_beacon_lines(site, census, seconds), start]
    lines += [*estimate_lines(guard, replay), *_shadow(site, replay.shadow)]
    print(*filter(None, lines), sep="\n")
    findings = replay.findings()
    if not (findings or replay.states[State.TRACKING]):
        cause = "too few beacons have usable readings" if census.readings else "no beacon is heard"
        unsure = any(state is not State.WAITING for state in replay.states)
        findings.append(
            "the position was never confirmed by the beacons"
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


def _rates(census: Census, seconds: float) -> str:
    """Only a bag tells when a message arrived."""
    readings, twists = (
        f" and {age.median:.2f} s old" if abs(age.median) >= 0.005 else ""
        for age in (census.reading_age, census.twist_age)
    )
    odometry = f"odometry at {_hertz(census.twists, seconds)}{twists}"
    return (
        f"recording: {seconds:.1f} s, readings at {_hertz(census.readings.total(), seconds)}"
        f"{readings}, {odometry if census.twists else 'no odometry'}"
    )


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
