"""What was understood of a site, in the few lines that `icbf check` and the nodes open with."""

import math
from collections.abc import Iterable, Iterator

from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.sensing.beacons.sight import is_camera
from icbf_ros.settings import Lidar, Settings


def summary(
    settings: Settings, beacons: BeaconMap, occupancy: Occupancy | None = None
) -> list[str]:
    """It works out no field, so it is quick on a site of any size. `occupancy` is a lidar's map."""
    parts: dict[str, Iterator[str]] = {}
    if settings.has_lidar:
        parts |= {f"lidar {name}".strip(): _lidar(own) for name, own in settings.all_lidars.items()}
        parts["map"] = _map(settings, occupancy)
    if beacons.rows or not settings.has_lidar:
        parts |= {
            "beacons": _beacons(beacons),
            "walls": _walls(settings, beacons),
            "sensor": _sensor(settings),
            "reach": _reach(settings),
        }
    parts |= {"barrier": _barrier(settings), "gaps": _gaps(settings), "robot": _robot(settings)}
    return [f"{name}: {', '.join(texts)}" for name, texts in parts.items()]


def _span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    low, high = (f"{round(value, 2) + 0.0:.10g}" for value in (ordered[0], ordered[-1]))
    return low if low == high else f"{low} to {high}"


def _beacons(beacons: BeaconMap) -> Iterator[str]:
    yield str(len(beacons.rows))
    if beacons.rows:
        _, x, y, z = zip(*beacons.rows, strict=True)
        yield f"at x {_span(x)} m, y {_span(y)} m, height {_span(z)} m"
    if faced := sum(facing is not None for facing in beacons.facings):
        yield f"{faced} with a facing"
    if biased := sum(map(bool, beacons.range_biases)):
        yield f"{biased} with a range_bias"


def _lidar(lidar: Lidar) -> Iterator[str]:
    yield f"on {lidar.topic}"
    if lidar.type == "PointCloud2":
        yield f"clouds from {lidar.heights[0]:g} to {lidar.heights[1]:g} m up"
    yield f"trusted to {lidar.max_range:g} m"
    if lidar.field_of_view:
        yield f"a field of view of {math.degrees(lidar.field_of_view):.0f} degrees"
    if lidar.offset is not None:
        yield f"mounted at [{', '.join(f'{value:.3g}' for value in lidar.offset)}] m"
    if lidar.yaw is not None:
        yield f"turned by {lidar.yaw:.3g} rad"
    if lidar.flipped is not None:
        yield "upside down" if lidar.flipped else "upright"
    stated = [value is not None for value in (lidar.offset, lidar.yaw, lidar.flipped)]
    if not all(stated):
        yield "the rest of its mount from TF" if any(stated) else "its mount from TF"
    if lidar.latency:
        yield f"{lidar.latency:.3g} s late"


def _map(settings: Settings, occupancy: Occupancy | None) -> Iterator[str]:
    if not settings.needs_map:
        yield "none is used, so the pose is relative to the start"
        return
    if occupancy is None:
        yield settings.map_file or "there is no map.yaml, so it is taken from the map topic"
        return
    (rows, columns), cell = occupancy.free.shape, occupancy.resolution
    yield f"{columns * cell:.4g} x {rows * cell:.4g} m in cells of {cell:g} m"
    free, occupied = occupancy.free.mean(), occupancy.occupied.mean()
    yield f"{free:.1%} free, {occupied:.1%} occupied and {max(1 - free - occupied, 0):.1%} unknown"


def _walls(settings: Settings, beacons: BeaconMap) -> Iterator[str]:
    walls = beacons.sight.walls
    if walls is None:
        yield "none are mapped, so nothing is taken to hide a beacon"
        return
    left, right, bottom, top = walls.extent
    yield f"a map of {right - left:.4g} x {top - bottom:.4g} m in cells of {walls.resolution:g} m"
    yield f"{walls.occupied.mean():.1%} of them occupied"
    if settings.walls.furniture:
        yield f"beacons see over furniture of up to {settings.walls.furniture:g} m"


def _sensor(settings: Settings) -> Iterator[str]:
    sensor = settings.sensor
    if sensor.has_range:
        yield f"ranges good to {sensor.range_std:.3g} m"
        if sensor.range_scale != 1:
            yield f"scale {sensor.range_scale:.4g}"
        if sensor.range_bias:
            yield f"bias {sensor.range_bias:+.3g} m"
    if sensor.has_bearing:
        yield f"bearings good to {sensor.bearing_std:.3g} rad in the {sensor.bearing_frame} frame"
    yield f"mounted at [{', '.join(f'{value:.3g}' for value in sensor.offset)}] m"
    if sensor.yaw:
        yield f"turned by {sensor.yaw:.3g} rad"
    if sensor.latency:
        yield f"{sensor.latency:.3g} s late"


def _reach(settings: Settings) -> Iterator[str]:
    sensor = settings.sensor
    if sensor.fade_range < math.inf:
        yield f"fades from {sensor.fade_range:.3g} m"
    if sensor.max_range < math.inf:
        yield f"ends at {sensor.max_range:.3g} m"
    if min(sensor.fade_range, sensor.max_range) == math.inf:
        yield "unlimited, as neither sensor.fade_range nor sensor.max_range is set"
    if sensor.field_of_view and is_camera(sensor):
        yield f"a field of view of {math.degrees(sensor.field_of_view):.0f} degrees"
    if sensor.max_incidence:
        yield f"up to {math.degrees(sensor.max_incidence):.0f} degrees from a beacon's facing"


def _barrier(settings: Settings) -> Iterator[str]:
    barrier = settings.barrier
    if barrier.method == "none":
        yield "OFF (barrier.method is none); only the limits and timeouts apply"
        return
    side = "below" if barrier.mode == "localize" else "above"
    std = barrier.threshold_std
    yield f"keeps the position's std {side} {std:.3g} m (lambda_s {barrier.threshold:.4g})"
    yield f"{barrier.method} with the {barrier.lift} lift"
    if barrier.pose_topic:
        use = "checks the localizer on" if settings.follows else "pose from"
        yield f"{use} {barrier.pose_topic}"


def _gaps(settings: Settings) -> Iterator[str]:
    coast, back = settings.barrier.coast_time, settings.barrier.retreat_distance
    if settings.has_budget:
        yield f"drives blind while three sigmas stay within {settings.barrier.max_error:g} m"
        if not (coast or back):
            return
    yield f"coasts for {coast:g} s" if coast else "no coasting (barrier.coast_time)"
    yield f"retreats up to {back:g} m" if back else "no retreat (barrier.retreat_distance)"


def _robot(settings: Settings) -> Iterator[str]:
    robot = settings.robot
    yield robot.model
    for name, limit, unit in (
        ("speed", robot.max_speed, "m/s"),
        ("acceleration", robot.max_accel, "m/s^2"),
        ("yaw rate", robot.max_yaw_rate, "rad/s"),
    ):
        yield f"{limit:g} {unit}" if limit < math.inf else f"any {name}"
    yield f"reacts in {robot.reaction_time:g} s"
