"""Signs that a recording, though it can be read, does not mean what it says.

Each check goes by a median or a quantile, because real recordings hold wild values.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from icbf_ros.errors import IcbfError, listed
from icbf_ros.plane import Array
from icbf_ros.site.columns import split_label
from icbf_ros.site.folder import Site
from icbf_ros.site.plausible_survey import FAR, FULL_TURN, Spread
from icbf_ros.tables.table import Table
from icbf_ros.tables.timeline import Timeline

_SLOWEST, _ABSURD = 5.0, 2000.0  # s between the rows of one source
_FASTEST, _QUICKEST_TURN = 30.0, 10.0  # m/s and rad/s of a ground robot
_FIRST_MOMENTS = 0.5  # s
_ROUGH = 0.3  # m by which a start pose may be off, before the estimator would be misled by it


def odd_times(path: Path, times: Array, sources: Array) -> Iterator[str]:
    """From rows in order of time, and which beacon or other source each is from."""
    order = np.argsort(sources, kind="stable")
    steps = np.diff(times[order])[np.diff(sources[order]) == 0]
    if len(steps) < 4:
        return
    step, whole = np.median(steps[steps > 0]) if steps.any() else 0.0, not (times % 1).any()
    if step >= _ABSURD and len(steps) > 20:  # replaying it would take days
        raise IcbfError(
            f"{path}: column t: rows come every {step:g} s, which looks like a smaller unit; "
            "name the column t_ms, t_us or t_ns"
        )
    if step >= _SLOWEST:
        yield (
            f"rows come every {step:g} s, so the times look like milliseconds; "
            "if so, name the column t_ms"
        )
    elif whole and step and np.median(steps) == 0:
        yield (
            "the times are whole seconds and repeat, as if their fraction was lost; "
            "export them with decimals, or as two columns sec,nanosec"
        )


def odd_readings(site: Site, ranges: Array, bearings: Array) -> Iterator[str]:
    sensor = site.settings.sensor
    spread = Spread(site.beacons, sensor)
    if sensor.has_range:
        usual = _size(ranges[ranges > 0], 0.5) / sensor.range_scale
        if usual > max(FAR, 10 * spread.size, 3 * spread.reach if spread.reach < math.inf else 0):
            small = usual > max(15 * FAR, 100 * spread.size)
            word, short = ("millimetres", "mm") if small else ("centimetres", "cm")
            yield (
                f"ranges are about {usual:.0f} m, far beyond the beacons, which looks like {word}; "
                f"give the unit in the header, as range_{short}"
            )
        elif (
            FAR < spread.spacing < math.inf and usual < spread.spacing / 20 and not site.looks_wrong
        ):
            yield (
                f"ranges are about {usual:.1f} m but the beacons {spread.spacing:.0f} m apart; "
                "if the survey is in another unit, give it in its header, as x_cm"
            )
    if sensor.has_bearing and (angle := _size(bearings, 0.8)) > FULL_TURN:
        yield f"bearings of {angle:.0f} rad look like degrees; name the column bearing_deg"


def odd_odometry(speeds: Array, turns: Array) -> Iterator[str]:
    for name, values in (("vx", speeds), ("wz", turns)):
        if np.isnan(values).all():
            yield f"the column {name} is empty, so no row can be used; fill it, with 0 if need be"
    if (speed := _size(speeds, 0.95)) > _FASTEST:
        yield f"a speed of {speed:.0f} m/s looks like another unit; give it, as vx (mm/s)"
    if (turn := _size(turns, 0.95)) > _QUICKEST_TURN:
        yield f"a turn of {turn:.0f} rad/s looks like degrees; name the column wz (deg/s)"


def odd_truth(site: Site, points: Array) -> Iterator[str]:
    spread = Spread(site.beacons, site.settings.sensor)
    distance = _size(spread.neighbour(points), 0.5)
    if spread.is_far(distance) and not site.looks_wrong:
        yield (
            f"its path is {distance:,.0f} m from the beacons; give it in their frame, "
            "or give its unit in the header, as x_mm"
        )


def several_tags(table: Table) -> Iterator[str]:
    for label, cells in table.ignored.items():
        tags = sorted({cell.strip() for cell in cells} - {""})
        name, _ = split_label(label)
        if name.replace("_", "").replace(" ", "") in ("tag", "tagid") and len(tags) > 1:
            yield (
                f"the column '{label}' holds {listed(tags)}, and all are read as one robot; "
                "keep the rows of one tag"
            )


def unmatched_columns(site: Site, table: Table) -> Iterator[str]:
    """In a wide table, an ignored column may be a missing beacon's under another spelling."""
    if "id" in table.places or not table.ignored:
        return
    missing = [
        name
        for index, name in enumerate(site.beacons.ids)
        if not table.places.keys() & {f"range {index}", f"bearing {index}"}
    ]
    if missing:
        yield (
            f"there is no column for {listed(missing)}; "
            f"if it is among {listed(table.ignored)}, spell it as in the beacon file"
        )


def start_misfit(site: Site, readings: Timeline, indices: Sequence[int | None]) -> str:
    """Why `sim.start` cannot be where these readings begin; empty if it can."""
    start, sensor = site.settings.sim.start, site.settings.sensor
    if not (start and sensor.has_range):
        return ""
    x, y, yaw = start
    point = complex(x, y) + sensor.lever * np.exp(1j * yaw)
    early = takewhile(lambda row: row[0] <= readings.start + _FIRST_MOMENTS, readings)
    misses = []
    for _time, _line, code, reading, _bearing in islice(early, 1000):
        if (index := indices[int(code)]) is not None and 0 < reading < math.inf:
            beacon = site.beacons.beacons[index]
            distance = math.hypot(abs(beacon.position - point), beacon.rise)
            bias = sensor.range_bias + site.beacons.range_biases[index]
            misses.append((reading - bias) / sensor.range_scale - distance)
    miss = _size(np.array(misses), 0.6)
    if not miss > _ROUGH + 3 * sensor.range_std:
        return ""
    return (
        f"sim.start {list(start)} misses the first ranges by {miss:,.1f} m, "
        "so it is not where this recording starts"
    )


def _size(values: Array, quantile: float) -> float:
    """NaN without a finite value."""
    sizes = abs(values[np.isfinite(values)])
    return float(np.quantile(sizes, quantile)) if len(sizes) else math.nan
