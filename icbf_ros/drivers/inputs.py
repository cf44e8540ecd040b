"""What `inputs.NAME` may say of a driver's topic, and the drivers that are known by name."""

import re
from collections.abc import Mapping
from typing import Any

from icbf_ros.errors import IcbfError
from icbf_ros.settings import Input, Settings

_NOOPLOOP = {"list": "nodes", "id": "id", "range": "dis", "tag_field": "id", "drop_repeats": True}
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
        "tag_field": "address_hedge",
    },
    "pozyx": {
        "type": "gtec_msgs/msg/Ranging",
        "id": "anchor_id",
        "range": "range",
        "scale": 0.001,
        "tag_field": "tag_id",
    },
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
    "ros2_aruco": {
        "type": "ros2_aruco_interfaces/msg/ArucoMarkers",
        "list": "poses",
        "id": "marker_ids[#]",
        "optical_position": "position",
    },
    "apriltag": {
        "type": "tf2_msgs/msg/TFMessage",
        "topic": "/tf",
        "list": "transforms",
        "id": "child_frame_id",
        "id_pattern": r"(?:tag)?\w*\d+h\d+:(\d+)",
        "optical_position": "transform.translation",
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
        (described.tag and not described.tag_field, "a tag_field to find its tag in"),
    ):
        if missing:
            raise IcbfError(f"{source} needs {what}")
    if described.type == PRESETS["scan"]["type"] and (
        described.tag or described.valid or described.id_pattern
    ):
        raise IcbfError(f"{source}: tag, valid and id_pattern do not apply to a point cloud")
    try:
        re.compile(described.id_pattern)
    except re.error as error:
        raise IcbfError(f"{source}.id_pattern is not a regular expression: {error}") from None
    return described


def all_inputs(settings: Settings) -> list[Input]:
    """The described inputs, and the standard ones on topics that those leave free."""
    taken = {spec.topic.lstrip("/") for spec in settings.inputs.values()}
    return [*settings.inputs.values(), *(spec for spec in _BUILT_IN if spec.topic not in taken)]
