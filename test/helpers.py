"""Small sites, and an oracle for the margin that shares no code with the product."""

import cmath
import importlib.util
import math
import os
from pathlib import Path

import numpy as np
import pytest

from icbf_ros.sensing.beacons.model import BeaconMap, Reading
from icbf_ros.simulation.loop import ClosedLoop
from icbf_ros.site.folder import Site
from icbf_ros.site.parameters import build

ROOT = Path(__file__).parents[1]
RECORDINGS = Path(os.environ.get("ICBF_RECORDINGS") or ROOT / "recordings")
needs_recordings = pytest.mark.skipif(
    not RECORDINGS.is_dir(), reason="ICBF_RECORDINGS names no folder of real recordings"
)
SQUARE = [("1", -3, -2.5, 2), ("2", 3, -3, 2), ("3", 2.5, 3, 2), ("4", -3.5, 2.5, 2)]
WALL = [("1", -4, 0, 0), ("2", 0, 0, 0), ("3", 3, 0, 0), ("4", 6, 0, 0)]
ROBOTS = ["double_integrator", "omni", "diff_drive"]
needs_ros = pytest.mark.skipif(
    not importlib.util.find_spec("rclpy"), reason="rclpy is not installed"
)


def make_site(rows=SQUARE, **values):
    """A double underscore in a keyword stands for a dot."""
    settings = build({name.replace("__", "."): value for name, value in values.items()})
    return Site(Path(), settings, BeaconMap(rows, settings.sensor))


def fading_site(rows=SQUARE, **values):
    """The safe set ends near x = 9 on the x axis."""
    defaults = {"sensor__fade_range": 7, "barrier__max_position_std": 0.25, "sim__start": [0, 0, 0]}
    return make_site(rows, **defaults | values)


def loop_of(site):
    return ClosedLoop(site.beacons, site.settings)


def readings_at(site, position, yaw=0.0, rng=None):
    sensor = site.settings.sensor
    point = position + sensor.lever * cmath.rect(1, yaw)
    readings = []
    for name, x, y, z in site.beacons.rows:
        noise = rng.normal(size=2) if rng else (0, 0)
        distance = math.dist((x, y, z), (point.real, point.imag, sensor.offset[2]))
        distance += noise[0] * sensor.range_std
        bearing = math.atan2(y - point.imag, x - point.real) + noise[1] * sensor.bearing_std
        bearing -= yaw if sensor.bearing_frame == "body" else 0
        readings.append(Reading(name, distance * sensor.range_scale + sensor.range_bias, bearing))
    return readings


def oracle_hessian(site, point):
    """2 J^T W J over x, y and yaw, reduced onto the position."""
    sensor, rows = site.settings.sensor, []
    for _, x, y, z in site.beacons.rows:
        dx, dy = point.real - x, point.imag - y
        distance = math.hypot(dx, dy, z - sensor.offset[2])
        spread = math.sqrt(1 + math.exp(min(distance - sensor.fade_range, 600)))
        if "range" in sensor.measures:
            rows.append(np.array([dx, dy, 0]) / distance / sensor.range_std / spread)
        if "bearing" in sensor.measures:
            flat, body = dx * dx + dy * dy, sensor.bearing_frame == "body"
            rows.append(np.array([-dy / flat, dx / flat, -body]) / sensor.bearing_std / spread)
    full = 2 * np.array(rows).T @ np.array(rows)
    return full[:2, :2] - (np.outer(full[:2, 2], full[:2, 2]) / full[2, 2] if full[2, 2] else 0)


def oracle_margin(site, position, yaw=0.0):
    barrier = site.settings.barrier
    point = position + site.settings.sensor.lever * cmath.rect(1, yaw)
    ratio = np.linalg.eigvalsh(oracle_hessian(site, point))[0] / barrier.threshold
    return ratio - 1 if barrier.mode == "localize" else 1 - ratio


def least_margin(site, samples):
    return min(oracle_margin(site, s.truth.position, s.truth.yaw) for s in samples[::3])


def as_matrix(symmetric):
    xx, xy, yy = symmetric.entries
    return np.array([[xx, xy], [xy, yy]])


def slopes(function, point, step=1e-5):
    """Central differences in each coordinate, along a new first axis."""
    moves = step * np.eye(len(point))
    return np.array([(function(point + m) - function(point - m)) / (2 * step) for m in moves])
