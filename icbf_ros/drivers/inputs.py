"""Readings from any driver's message, as `inputs.NAME` describes it.

Only attributes are read, so the same code serves rclpy's messages and those of a bag.
"""

import math
from collections.abc import Mapping
from typing import Any

from icbf_ros.drivers.cloud import read_scan
from icbf_ros.errors import IcbfError
from icbf_ros.sensing.beacons import Reading
from icbf_ros.settings import FUTURE, OTHER_CLOCK, Input, Settings

_NOOPLOOP = {"list": "nodes", "id": "id", "range": "dis", "drop_repeats": True}
_MRPT = {"list": "sensed_data", "id": "id", "range": "range"}
PRESETS: dict[str, dict[str, Any]] = {
    "range": {"type": "sensor_msgs/msg/Range", "id": "header.frame_id", "range": "range"},
    "scan": {
        "type": "sensor_msgs/msg/PointCloud2",
        "id": "id",
        "range": "range",
        "bearing": "bearing",
    },
    "float64": {"type": "std_msgs/msg/Float64", "range": "data"},
    "nooploop2": {"type": "nlink_parser/msg/LinktrackNodeframe2", **_NOOPLOOP},
    "nooploop3": {"type": "nlink_parser/msg/LinktrackNodeframe3", **_NOOPLOOP},
    "marvelmind": {
        "type": "marvelmind_ros2_msgs/msg/BeaconDistance",
        "id": "address_beacon",
        "range": "distance_m",
    },
    "pozyx": {"type": "gtec_msgs/msg/Ranging", "id": "anchor_id", "range": "range", "scale": 0.001},
    "mrpt_range": {"type": "mrpt_msgs/msg/ObservationRangeBeacon", **_MRPT},
    "mrpt_range_bearing": {
        "type": "mrpt_msgs/msg/ObservationRangeBearing",
        "bearing": "yaw",
        **_MRPT,
    },
    "aruco": {
        "type": "aruco_opencv_msgs/msg/ArucoDetection",
        "list": "markers",
        "id": "marker_id",
        "optical_position": "pose.position",
    },
}
_BUILT_IN = (
    Input(topic="beacons/range", **PRESETS["range"]),
    Input(topic="beacons/scan", **PRESETS["scan"]),
)


def with_preset(given: Mapping[str, Any], source: str) -> Input:
    preset = given.get("preset", "")
    if preset and preset not in PRESETS:
        raise IcbfError(
            f"{source}.preset is '{preset}', but it must be one of {', '.join(PRESETS)}"
        )
    fields = {**PRESETS.get(preset, {}), **given}
    parts = fields.get("type", "").split("/")
    if len(parts) not in (2, 3) or not all(parts):
        raise IcbfError(f"{source} needs a preset, or a type such as std_msgs/msg/Float64")
    described = Input(**{**fields, "type": f"{parts[0]}/msg/{parts[-1]}"})
    for missing, what in (
        (not described.topic, "a topic"),
        (not (described.id or described.fixed_id), "id or fixed_id"),
        (
            not (described.range or described.bearing or described.optical_position),
            "range or bearing",
        ),
    ):
        if missing:
            raise IcbfError(f"{source} needs {what}")
    return described


def all_inputs(settings: Settings) -> list[Input]:
    """The described inputs, and the standard ones on topics that those leave free."""
    taken = {spec.topic.lstrip("/") for spec in settings.inputs.values()}
    return [*settings.inputs.values(), *(spec for spec in _BUILT_IN if spec.topic not in taken)]


def stamp_of(message: Any) -> float:
    """The header's stamp, or 0 if there is none."""
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    return float(stamp.sec + stamp.nanosec * 1e-9) if stamp is not None else 0.0


def trusted_time(stamp: float, arrival: float) -> float:
    """The stamp, unless it is missing, in the future or from another clock."""
    return min(stamp, arrival) if stamp and -FUTURE <= arrival - stamp <= OTHER_CLOCK else arrival


class InputReader:
    """Reads the messages of one input, and drops frames that its driver sends again."""

    def __init__(self, described: Input) -> None:
        self.input = described
        self.foreign_stamps = 0
        self.repeats = 0
        self._last: tuple[float, list[Reading]] = (0.0, [])

    def read(self, message: Any, arrival: float) -> tuple[float, list[Reading]]:
        """The time of the readings, and the readings."""
        try:
            readings = self._readings(message)
        except (AttributeError, IndexError, TypeError, ValueError) as error:
            raise IcbfError(
                f"the input on {self.input.topic} does not fit its messages: {error}"
            ) from None
        stamp = stamp_of(message) if self.input.use_stamp else 0.0
        time = trusted_time(stamp, arrival)
        self.foreign_stamps += bool(stamp) and abs(time - stamp) > FUTURE
        # A real frame of several noisy ranges does not repeat to the last bit; a frozen one does.
        frozen = self.input.drop_repeats and len(readings) > 2 and readings == self._last[1]
        if frozen or (stamp and (stamp, readings) == self._last):
            self.repeats += 1
            return time, []
        self._last = stamp, readings
        return time, readings

    def _readings(self, message: Any) -> list[Reading]:
        spec = self.input
        if spec.type == PRESETS["scan"]["type"]:
            rows = read_scan(message, spec.id, spec.range, spec.bearing)
        else:
            items = _follow(message, spec.list) if spec.list else [message]
            rows = [self._row(item, index) for index, item in enumerate(items)]
        return [
            Reading(
                spec.fixed_id or name,
                _real(distance * spec.scale),
                _real(bearing * spec.bearing_scale),
            )
            for name, distance, bearing in rows
        ]

    def _row(self, item: Any, index: int) -> tuple[str, float, float]:
        spec = self.input
        name = "" if spec.fixed_id else str(index if spec.id == "#" else _follow(item, spec.id))
        if spec.optical_position:  # x right, y down, z forward
            point = _follow(item, spec.optical_position)
            return name, math.hypot(point.x, point.y, point.z), math.atan2(-point.x, point.z)
        distance = float(_follow(item, spec.range)) if spec.range else math.nan
        if spec.type == PRESETS["range"]["type"] and item.min_range < item.max_range:
            distance = distance if item.min_range <= distance <= item.max_range else math.nan
        return name, distance, float(_follow(item, spec.bearing)) if spec.bearing else math.nan


def _real(value: float) -> float:
    """Every NaN as the one object, so that equal frames compare equal."""
    return math.nan if math.isnan(value) else value


def _follow(item: Any, path: str) -> Any:
    for part in filter(None, path.replace("[", ".").replace("]", "").split(".")):
        item = item[int(part)] if part.isdigit() else getattr(item, part)
    return item
