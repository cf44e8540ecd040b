"""How to decode the messages of a bag that, like Humble's, does not hold their definitions."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from icbf_ros.drivers.inputs import PRESETS
from icbf_ros.errors import IcbfError

_HEADER = "std_msgs/Header header"
_NOOPLOOP = "uint8 role, uint8 id, uint32 local_time, uint32 system_time, float32 voltage"
_MRPT = (
    f"{_HEADER}, geometry_msgs/Pose sensor_pose_on_robot, float64 min_sensor_distance, "
    "float64 max_sensor_distance, float64 sensor_std_range"
)
# The fields of the presets' messages, in order. Forks rename the packages, so none is named.
_LAYOUTS = {
    "LinktrackNode2": "uint8 role, uint8 id, float32 dis, float32 fp_rssi, float32 rx_rssi",
    "LinktrackNodeframe2": f"{_NOOPLOOP}, float32[3] pos_3d, float32[3] eop_3d, "
    "float32[3] vel_3d, float32[3] angle_3d, float32[4] quaternion, float32[3] imu_gyro_3d, "
    "float32[3] imu_acc_3d, LinktrackNode2[] nodes",
    "LinktrackNodeframe3": f"{_NOOPLOOP}, LinktrackNode2[] nodes",
    "BeaconDistance": "uint8 address_hedge, uint8 address_beacon, float64 distance_m",
    "Ranging": "int16 anchor_id, int16 tag_id, int32 range, int32 seq, float64 rss, "
    "float64 error_estimation",
    "SingleRangeBeaconObservation": "float64 range, int32 id",
    "ObservationRangeBeacon": f"{_MRPT}, SingleRangeBeaconObservation[] sensed_data",
    "SingleRangeBearingObservation": "float64 range, float64 yaw, float64 pitch, int32 id",
    "ObservationRangeBearing": f"{_MRPT}, float64 sensor_std_yaw, float64 sensor_std_pitch, "
    "SingleRangeBearingObservation[] sensed_data",
    "MarkerPose": "uint16 marker_id, geometry_msgs/Pose pose",
    "BoardPose": "string board_name, geometry_msgs/Pose pose",
    "ArucoDetection": f"{_HEADER}, MarkerPose[] markers, BoardPose[] boards",
    "ArucoMarkers": f"{_HEADER}, int64[] marker_ids, geometry_msgs/Pose[] poses",
}
_PADDING = 3  # bytes that a middleware may add to a message
_MESSAGE = re.compile(r"\w+/msg/\w+")


def find_typestore(kind: str, samples: list[bytes], preset: str = "") -> Any:
    """The first known definition of the type that accounts for every byte of the samples."""
    found = False
    for store in _candidates(kind, preset):
        found = True
        if all(_fits(store, kind, sample) for sample in samples):
            return store
    raise IcbfError(
        f"the bag holds no definition of {kind}, and "
        + ("the one found does not fit its messages" if found else "none is known")
        + "; source the workspace that recorded it, so that AMENT_PREFIX_PATH has its .msg file"
    )


def _candidates(kind: str, preset: str) -> Iterator[Any]:
    """Humble's own, those installed, and the preset's, to which some forks add a header."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    if kind in store.types:
        yield store
    if text := _installed(kind):
        yield _store(kind, text, _installed)
    if preset and (text := _known(PRESETS[preset]["type"])):
        yield _store(kind, text, _known)
        if _HEADER not in text:
            yield _store(kind, f"{_HEADER}\n{text}", _known)


def _store(kind: str, text: str, source: Any) -> Any:
    """Humble's types, with this one and those that it holds, which `source` supplies."""
    store, pending = get_typestore(Stores.ROS2_HUMBLE), {kind: text}
    store.fielddefs.pop(kind, None)
    types: dict[str, Any] = {}
    while pending:
        name, text = pending.popitem()
        types |= get_types_from_msg(text, name)
        for inner in set(_MESSAGE.findall(str(types[name]))) - {*types, *store.types}:
            pending[inner] = source(inner)
            if not pending[inner]:
                raise IcbfError(f"{name} holds {inner}, which is not under AMENT_PREFIX_PATH")
    store.register(types)
    return store


def _installed(kind: str) -> str:
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        path = Path(prefix, "share", f"{kind}.msg")
        if _MESSAGE.fullmatch(kind) and path.is_file():
            return path.read_text(encoding="utf-8", errors="replace")
    return ""


def _known(kind: str) -> str:
    return _LAYOUTS.get(kind.rpartition("/")[2], "").replace(", ", "\n")


def _fits(store: Any, kind: str, sample: bytes) -> bool:
    try:
        size = len(store.serialize_cdr(store.deserialize_cdr(sample, kind), kind))
    except Exception:  # rosbags has no one error for bytes of another layout
        return False
    return 0 <= len(sample) - size <= _PADDING
