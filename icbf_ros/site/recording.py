"""A recording: the events that an estimator is fed, and the CSV files that hold them."""

import heapq
import math
from collections.abc import Iterable
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from icbf_ros.errors import IcbfError
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.events import LONGEST_GAP, Event, Recording, Wheels
from icbf_ros.plane import Array, Twist
from icbf_ros.sensing.beacons import Reading
from icbf_ros.site.folder import Site, find_file
from icbf_ros.site.table import Column, read_table, write_table

MOST_ROWS, MOST_MEGABYTES = 10_000_000, 500
ESTIMATE_HEADER = (
    "t,x,y,yaw,lambda_min,lambda_min_full,vx,vy,cov_xx,cov_xy,cov_yy,yaw_std,beacons,state"
)
_TIME = Column("time")
_VELOCITY = Column("speed", gaps=True)
_ODOMETRY = {
    "t": _TIME,
    "vx": _VELOCITY,
    "vy": Column("speed", False, True),
    "wz": Column("turn", gaps=True),
}
_TRUTH = {
    "t": _TIME,
    "x": Column("length", gaps=True),
    "y": Column("length", gaps=True),
    "yaw": Column("angle", False, True),
}


def read_recording(site: Site) -> Recording:
    """The files hold no times of arrival, so rows are taken in the order of their stamps."""
    sensor = site.settings.sensor
    columns = {
        "t": _TIME,
        "id": Column("text"),
        "range": Column("length", sensor.has_range, gaps=True),
        "bearing": Column("angle", sensor.has_bearing, gaps=True),
    }
    path = find_file(site.folder, "measurements.csv")
    measurements = _by_time(path, columns)
    if not measurements:
        raise IcbfError(f"{path}: there are no measurements below the header")
    odometry_path = find_file(site.folder, "odometry.csv")
    odometry = _by_time(odometry_path, _ODOMETRY) if odometry_path.exists() else []
    start, end = measurements[0][0], measurements[-1][0]
    if odometry and (odometry[0][0] > end or odometry[-1][0] < start):
        raise IcbfError(f"{odometry_path}: its times do not overlap those of {path.name}")
    twists = (
        Event(t, t, Wheels(Twist(complex(vx, 0.0 if math.isnan(vy) else vy), wz)))
        for t, vx, vy, wz in odometry
    )
    scans = (
        Event(t, t, [Reading(*row[1:]) for row in rows])
        for t, rows in groupby(measurements, key=lambda row: row[0])
    )
    events = heapq.merge(twists, scans, key=lambda event: event.arrival)
    return Recording(start, max(end, odometry[-1][0]) if odometry else end, iter(events))


def read_truth(folder: Path) -> Array | None:
    """Rows of t, x, y, yaw, if the site has them."""
    path = find_file(folder, "truth.csv")
    rows = _by_time(path, _TRUTH) if path.exists() else []
    rows = [row for row in rows if math.isfinite(row[1] + row[2])]
    return np.array(rows) if rows else None


def write_events(folder: Path, events: Iterable[Event]) -> None:
    measurements: list[tuple[Any, ...]] = []
    odometry = []
    for _, stamp, content in events:
        if isinstance(content, Wheels):
            linear, angular = content.twist
            odometry.append((stamp, linear.real, linear.imag, angular))
        elif isinstance(content, list):
            measurements += [(stamp, *reading) for reading in content]
    write_table(folder / "measurements.csv", "t,id,range,bearing", measurements)
    if odometry:
        write_table(folder / "odometry.csv", ",".join(_ODOMETRY), odometry)
    else:
        (folder / "odometry.csv").unlink(missing_ok=True)  # an earlier run's would be replayed


def estimate_row(estimate: Estimate, lambda_min_full: float) -> tuple[Any, ...]:
    """A row under ESTIMATE_HEADER."""
    position, velocity = estimate.position, estimate.velocity
    pose = round(estimate.time, 6), position.real, position.imag, estimate.yaw
    eigenvalues = estimate.hessian.smallest, lambda_min_full
    doubt = *estimate.covariance.entries, estimate.yaw_std
    heard = len(estimate.heard), estimate.state
    return (*pose, *eigenvalues, velocity.real, velocity.imag, *doubt, *heard)


def _by_time(path: Path, columns: dict[str, Column]) -> list[list[Any]]:
    rows = sorted(read_table(path, columns, MOST_ROWS, MOST_MEGABYTES), key=lambda row: row[1][0])
    for (before, first), (line, second) in pairwise(rows):
        if second[0] - first[0] > LONGEST_GAP:
            raise IcbfError(
                f"{path}: line {line}, column t: over {LONGEST_GAP / 3600:g} hours after line "
                f"{before}, the time before it; "
                "times are in seconds unless the header says t_ms or t_ns"
            )
    return [values for _, values in rows]
