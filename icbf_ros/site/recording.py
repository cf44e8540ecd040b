"""A recording: the events that an estimator is fed, and the CSV files that hold them."""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from icbf_ros.drivers.bag import BagRecording
from icbf_ros.errors import IcbfError, listed
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.events import Event, Recording, Wheels
from icbf_ros.plane import Array, Twist
from icbf_ros.sensing.beacons.model import Reading
from icbf_ros.site import plausible_recording as plausible
from icbf_ros.site.columns import named, wide
from icbf_ros.site.folder import Site, find_file
from icbf_ros.site.geodesy import Origin, east_and_north
from icbf_ros.site.limits import checked_blocks, open_table
from icbf_ros.tables.header import FRACTION
from icbf_ros.tables.notes import Note
from icbf_ros.tables.table import Block, Table, share_clock, write_table
from icbf_ros.tables.timeline import Timeline
from icbf_ros.tables.values import Column

RECORDING_FILES = ("measurements.csv", "odometry.csv", "truth.csv")
ESTIMATE_HEADER = (
    "t,x,y,yaw,lambda_min,lambda_min_full,vx,vy,cov_xx,cov_xy,cov_yy,yaw_std,beacons,state"
)
_TIME, _PLACE = Column("time"), Column("length", gaps=True)
_YAW = Column("angle", required=False, gaps=True)
_ODOMETRY = {
    "t": _TIME,
    "vx": Column("speed", gaps=True),
    "vy": Column("speed", required=False, gaps=True),
    "wz": Column("turn", gaps=True),
}
_GLOBE = {"lat": Column("latitude", gaps=True), "lon": Column("longitude", gaps=True)}
_TRUTH = (named({"t": _TIME, "x": _PLACE, "y": _PLACE, "yaw": _YAW}), named({"t": _TIME} | _GLOBE))


class FileRecording(Recording):
    """A recording that was checked whole before its first event."""

    notes: tuple[Note, ...] = ()
    mismatch = ""  # what the ids are, if none of them is a beacon's
    start_fits = True  # whether `sim.start` can be where it begins


def notes_of(recording: Recording) -> tuple[Note, ...]:
    if isinstance(recording, BagRecording):
        return tuple(Note(text, wrong=True) for text in recording.flaws)
    return recording.notes if isinstance(recording, FileRecording) else ()


def read_recording(site: Site) -> FileRecording:
    """The files hold no times of arrival, so rows are taken in the order of their stamps."""
    table, path = _open_measurements(site), find_file(site.folder, "odometry.csv")
    wheels = open_table(path, [named(_ODOMETRY)], ",".join(_ODOMETRY)) if path.exists() else None
    others = [wheels] if wheels else []
    if FRACTION in table.places:
        with suppress(IcbfError):  # which is for those to say who read the truth
            others += filter(None, [truth_table(site.folder)])
    share_clock([table, *others])
    codes: dict[str, int] = {}
    blocks = (_readings(table, block, site, codes) for block in checked_blocks(table))
    readings = Timeline(table.path, blocks)
    if not readings:
        raise IcbfError(f"{table.path}: there are no measurements below the header")
    twists = checked_blocks(wheels) if wheels else ()
    odometry = Timeline(path, (_stack(block, "vx", "vy", "wz") for block in twists))
    notes = _reading_notes(site, table, readings) + _odometry_notes(site, wheels, odometry)
    if odometry and (odometry.start > readings.end or odometry.end < readings.start):
        raise IcbfError(
            f"{path}: its times, {odometry.start:.1f} to {odometry.end:.1f} s, do not overlap "
            f"those of {table.path.name}, {readings.start:.1f} to {readings.end:.1f} s"
        )
    recording = FileRecording(
        readings.start,
        max(readings.end, odometry.end) if odometry else readings.end,
        heapq.merge(_twists(odometry), _scans(readings, list(codes)), key=itemgetter(0)),
    )
    indices = [site.beacons.find(name) for name in codes]
    if all(index is None for index in indices):
        recording.mismatch = (
            f"ids not in the beacon file: {listed(codes)}; it has {listed(site.beacons.ids)}; "
            "spell them alike in both"
        )
        notes += _warnings(table.path, [f"no id matches; {recording.mismatch}"])
    if misfit := plausible.start_misfit(site, readings, indices):
        recording.start_fits = False
        if not (site.looks_wrong or any(note.wrong for note in notes)):  # or that is the cause
            notes.append(Note(f"params.yaml: {misfit}"))
    recording.notes = tuple(notes)
    return recording


def truth_table(folder: Path) -> Table | None:
    """Checked for its size but not yet read, if the site has one."""
    path = find_file(folder, "truth.csv")
    return open_table(path, _TRUTH, "t,x,y,yaw") if path.exists() else None


def open_truth(site: Site, table: Table | None = None) -> tuple[Timeline, list[Note]]:
    """Rows of t, line, x, y and yaw, none if the site has no truth, and the notes on them.

    `table` is its `truth_table`, if that is at hand.
    """
    table = table or truth_table(site.folder)
    if not table:
        return Timeline(site.folder, ()), []
    if FRACTION in table.places and not site.settings.has_lidar:
        with suppress(IcbfError):  # the recording may be a bag
            share_clock([_open_measurements(site), table])
    blocks = (_poses(table.path, block, site.origin) for block in checked_blocks(table))
    truth = Timeline(table.path, blocks)
    if not truth:
        return truth, []
    odd = () if site.settings.has_lidar else plausible.odd_truth(site, truth.sample[:, 2:4])
    return truth, table.notes + _warnings(table.path, odd)


def write_events(folder: Path, events: Iterable[Event]) -> None:
    measurements: list[tuple[Any, ...]] = []
    odometry = []
    for _, stamp, content in events:
        if isinstance(content, Wheels):
            linear, angular = content.twist
            odometry.append((stamp, linear.real, linear.imag, angular))
        elif isinstance(content, list):
            measurements += [(stamp, each.id, each.range, each.bearing) for each in content]
    write_table(folder / "measurements.csv", "t,id,range,bearing", measurements)
    if odometry:
        write_table(folder / "odometry.csv", ",".join(_ODOMETRY), odometry)


def estimate_row(estimate: Estimate, lambda_min_full: float) -> tuple[Any, ...]:
    """A row under ESTIMATE_HEADER."""
    xx, xy, yy = estimate.covariance.entries
    return (
        round(estimate.time, 6),
        estimate.position.real,
        estimate.position.imag,
        estimate.yaw,
        estimate.hessian.smallest,
        lambda_min_full,
        estimate.velocity.real,
        estimate.velocity.imag,
        xx,
        xy,
        yy,
        estimate.yaw_std,
        len(estimate.heard),
        estimate.state,
    )


def _open_measurements(site: Site) -> Table:
    sensor = site.settings.sensor
    columns = {
        "t": _TIME,
        "id": Column("text"),
        "range": Column("length", required=sensor.has_range, gaps=True),
        "bearing": Column("angle", required=sensor.has_bearing, gaps=True),
    }
    wanted = f"{','.join(columns)}, or t and a column for each of {listed(site.beacons.ids, 4)}"
    forms = named(columns), wide(site.beacons, columns)
    return open_table(find_file(site.folder, "measurements.csv"), forms, wanted)


def _stack(block: Block, *names: str) -> Array:
    return np.column_stack((block.numbers["t"], block.lines, *map(block.column, names)))


def _readings(table: Table, block: Block, site: Site, codes: dict[str, int]) -> Array:
    """Rows of t, line, the id's code, range and bearing. New ids are added to `codes`."""
    if "id" in table.places:
        for name in dict.fromkeys(block.ids):
            codes.setdefault(name, len(codes))
        block.numbers["id"] = np.fromiter(map(codes.__getitem__, block.ids), float)
        return _stack(block, "id", "range", "bearing")
    parts = []
    for index in dict.fromkeys(int(name.split()[1]) for name in block.numbers if name != "t"):
        code = codes.setdefault(site.beacons.ids[index], len(codes))
        block.numbers["id"] = np.full(len(block.lines), code)
        rows = _stack(block, "id", f"range {index}", f"bearing {index}")
        parts.append(rows[~np.isnan(rows[:, 3:]).all(axis=1)])
    return np.concatenate(parts)


def _scans(readings: Timeline, ids: Sequence[str]) -> Iterator[Event]:
    for t, rows in groupby(readings, key=itemgetter(0)):
        heard = [Reading(ids[int(code)], distance, angle) for _, _, code, distance, angle in rows]
        yield Event(arrival=t, stamp=t, content=heard)


def _twists(odometry: Timeline) -> Iterator[Event]:
    for t, _, vx, vy, wz in odometry:
        twist = Twist(complex(vx, 0.0 if math.isnan(vy) else vy), wz)
        yield Event(arrival=t, stamp=t, content=Wheels(twist))


def _poses(path: Path, block: Block, origin: Origin | None) -> Array:
    """The rows of the truth that have a position."""
    if "lat" in block.numbers:
        if not origin:
            raise IcbfError(f"{path}: it has latitude and longitude but the beacons x and y")
        points = east_and_north(path, block, origin)
        block.numbers.update(x=points.real, y=points.imag)
    placed = (abs(block.numbers["x"]) < 1e100) & (abs(block.numbers["y"]) < 1e100)
    return np.asarray(_stack(block, "x", "y", "yaw")[placed])


def _reading_notes(site: Site, table: Table, readings: Timeline) -> list[Note]:
    times, _, sources, _, _ = readings.head().T
    _, _, _, ranges, bearings = readings.sample.T
    texts = [
        *plausible.odd_times(table.path, times, sources),
        *plausible.odd_readings(site, ranges, bearings),
        *plausible.several_tags(table),
        *plausible.unmatched_columns(site, table),
    ]
    return table.notes + _warnings(table.path, texts)


def _odometry_notes(site: Site, table: Table | None, odometry: Timeline) -> list[Note]:
    if not table:
        near = (path for path in sorted(site.folder.glob("[Oo][Dd][Oo][Mm]*")) if path.is_file())
        return [Note(f"{path.name}: not read; odometry is read from odometry.csv") for path in near]
    if not odometry:
        return [Note(f"{table.path.name}: there are no rows below the header")]
    times = odometry.head()[:, 0]
    _, _, speeds, _, turns = odometry.sample.T
    texts = [
        *plausible.odd_times(table.path, times, np.zeros(len(times))),
        *plausible.odd_odometry(speeds, turns),
    ]
    return table.notes + _warnings(table.path, texts)


def _warnings(path: Path, texts: Iterable[str]) -> list[Note]:
    return [Note(f"{path.name}: {text}", wrong=True) for text in texts]
