"""Seeded random sites, each with a start and a goal."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.floors import Segment, crosses, rasterize
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons.hessian import EigenvalueField
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.settings import Settings
from icbf_ros.site.folder import Site
from icbf_ros.site.parameters import build
from icbf_ros.site.recording import open_truth

ROBOTS = ("double_integrator", "omni", "diff_drive")
SENSORS = ("range", "bearing", "range_bearing")
LAYOUTS = ("scattered", "clustered", "row", "far")
GOALS = ("inside", "outside", "beacon")
UTM = 500_000 + 5_400_000j
# What real radios and wheels do. The robot is told of nothing but its lag.
ROUGH = {
    "sim.lasting_share": 0.7,
    "sim.range_bias": 0.1,
    "sim.dropout_share": 0.05,
    "sim.obstructed_share": 0.03,
    "sim.odometry_scale_error": 0.02,
    "sim.lag": 0.08,
    "robot.reaction_time": 0.15,
}


class Scenario(NamedTuple):
    label: str
    goal_kind: str
    goal: complex
    rows: list[tuple[str, float, float, float]]
    values: dict[str, Any]
    walls: Sequence[Segment] = ()

    def site(self, overrides: dict[str, Any]) -> tuple[BeaconMap, Settings]:
        settings = build(self.values | overrides)
        walls, avoid = (
            rasterize(self.walls) if self.walls else None,
            settings.barrier.mode == "avoid",
        )
        return BeaconMap(self.rows, settings.sensor, walls=walls, detectors=avoid), settings


def true_field(rows: list[Any], walls: Sequence[Segment], settings: Settings) -> EigenvalueField:
    """With the beacons in sight by exact geometry."""
    beacons = BeaconMap(rows, settings.sensor).beacons
    places = np.array([beacon.position for beacon in beacons])
    return EigenvalueField(beacons, settings.sensor, lambda points: ~crosses(walls, places, points))


def scenario(seed: int, mode: str = "localize", *, walls: bool = False) -> Scenario:
    """Each 108 seeds in a row cover every robot, sensor, kind of goal and layout once."""
    robot, sensor = ROBOTS[seed % 3], SENSORS[seed // 3 % 3]
    goal_kind, layout = GOALS[seed // 9 % 3], LAYOUTS[seed // 27 % 4]
    rng = np.random.default_rng(seed)
    yaw = rng.uniform(-math.pi, math.pi)
    while True:
        rows = _beacons(rng, layout)
        values = {"robot.model": robot, "barrier.mode": mode} | _sensor(rng, sensor)
        segments = _walls(rng, rows) if walls else []
        ends = _ends(rng, rows, segments, values, goal_kind, yaw)
        if ends:
            break
    start, goal, threshold = ends
    values |= {
        "barrier.max_position_std": math.sqrt(2 / threshold),
        "barrier.pose_topic": "truth" if mode == "avoid" else "",
        "sim.start": [start.real, start.imag, yaw],
        "sim.waypoints": [goal.real, goal.imag],
        "sim.duration": abs(goal - start) / 1.5 + 9.0,
        "sim.sensor_period": rng.choice([0.02, 0.05, 0.1, 0.1]),
        "sim.delay": 0.1,
        "sim.seed": seed,
    }
    return Scenario(
        f"{seed} {robot} {sensor} {layout} {goal_kind}", goal_kind, goal, rows, values, segments
    )


def _beacons(rng: np.random.Generator, layout: str) -> list[tuple[str, float, float, float]]:
    count = int(rng.integers(4, 8))
    points = rng.uniform(-8, 8, count) + 1j * rng.uniform(-8, 8, count)
    if layout == "clustered":
        points /= 3
    elif layout == "row":
        points = points.real * np.exp(1j * rng.uniform(0, math.pi))
    elif layout == "far":
        points += UTM
    heights = rng.uniform(0.5, 3.0, count) * rng.integers(2)
    return [
        (str(i), p.real, p.imag, z) for i, (p, z) in enumerate(zip(points, heights, strict=True))
    ]


def _walls(rng: np.random.Generator, rows: list[Any]) -> list[Segment]:
    """Two to five, 3 to 10 m long, at any angle, and none through a beacon."""
    places, count = np.array([complex(x, y) for _, x, y, _ in rows]), rng.integers(2, 6)
    segments: list[Segment] = []
    while len(segments) < count:
        middle = places.mean() + complex(*rng.uniform(-9, 9, 2))
        half = rng.uniform(1.5, 5) * np.exp(1j * rng.uniform(0, math.pi))
        if abs(np.linspace(middle - half, middle + half, 100)[:, None] - places).min() > 0.4:
            segments.append((complex(middle - half), complex(middle + half)))
    return segments


def _sensor(rng: np.random.Generator, measures: str) -> dict[str, Any]:
    fades = measures != "bearing" or rng.random() < 0.5
    offset = rng.uniform(-0.25, 0.25, 2) * (rng.random() < 0.5)
    return {
        "sensor.measures": measures,
        "sensor.range_std": rng.uniform(0.05, 0.2),
        "sensor.bearing_std": rng.uniform(0.01, 0.04),
        "sensor.bearing_frame": rng.choice(["body", "map"]),
        "sensor.fade_range": rng.uniform(7, 12) if fades else math.inf,
        "sensor.offset": [*offset, 0.0],
    }


def _ends(
    rng: np.random.Generator,
    rows: list[Any],
    walls: list[Segment],
    values: dict[str, Any],
    goal_kind: str,
    yaw: float,
) -> tuple[complex, complex, float] | None:
    """A start well inside the set, a goal of that kind and the threshold; None if there is none."""
    settings = build(values)
    beacons = BeaconMap(rows, settings.sensor).beacons
    field, threshold = true_field(rows, walls, settings), 2 / rng.uniform(0.15, 0.5) ** 2
    spots = np.array([beacon.position for beacon in beacons])
    avoid = settings.barrier.mode == "avoid"

    def ratio(points: Array) -> Array:
        """Above 1 in the set, and 2 where the margin is 1 in localize mode."""
        return threshold / np.maximum(field(points), 1e-12) if avoid else field(points) / threshold

    points = spots.mean() + rng.uniform(-20, 20, 600) + 1j * rng.uniform(-20, 20, 600)
    ratios, clear = ratio(points), np.abs(points[:, None] - spots).min(axis=1) > 0.8
    room = 0.7 * np.exp(1j * np.arange(12) * math.pi / 6) * bool(walls)  # a shadow gives no warning
    clear &= np.all([ratio(points + step) >= 1 for step in room], axis=0) if walls else True
    for first, last in walls:  # nor does a robot start against a wall
        clear &= abs(points[:, None] - np.linspace(first, last, 50)).min(axis=1) > 0.5
    starts = points[(ratios >= 2) & clear]
    swing = settings.sensor.lever * np.exp(1j * np.arange(12) * math.pi / 6)
    if len(starts) < 10 or ratio(starts[0] + swing).min() < 1.5:
        return None
    start = starts[0]
    # The path is the sensor's, on a robot that faces its goal or keeps its first heading.
    steered = settings.robot.model == "diff_drive"
    for goal in {"inside": starts, "outside": points[ratios < 0.5], "beacon": spots}[goal_kind]:
        lever = settings.sensor.lever * np.exp(1j * (np.angle(goal - start) if steered else yaw))
        path = np.linspace(start, goal, 1000) + lever
        straight = ratio(path).min() >= 2 and (
            not walls or ratio((path[::5, None] + room).ravel()).min() >= 1
        )
        if 2 < abs(goal - start) < 20 and (goal_kind != "inside" or straight):
            return complex(start), complex(goal), threshold
    return None


def read_truth(site: Site) -> Array | None:
    """Rows of t, x, y, yaw, if the site has them."""
    truth, _ = open_truth(site)
    return np.array([(t, x, y, yaw) for t, _, x, y, yaw in truth]) if truth else None
