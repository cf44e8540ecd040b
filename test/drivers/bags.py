"""Bags with the drivers' messages, written by the rosbags library."""

import csv
import math
import sqlite3
from contextlib import closing
from functools import cache

import numpy as np
import pytest
from helpers import readings_at

from icbf_ros.cli.main import main

WHERE, YAW, START = -1 + 0.5j, 0.2, 1_700_000_000
FLAT = [("1", 4, -2, 0), ("2", 6, 1, 0), ("3", 3, 3, 0), ("4", 2, -1, 0)]
HEADER = "std_msgs/Header header;"
LINKTRACK = "uint8 role;uint8 id;uint32 local_time;uint32 system_time;float32 voltage;"
MRPT = (
    f"{HEADER}geometry_msgs/Pose sensor_pose_on_robot;float64 min_sensor_distance;"
    "float64 max_sensor_distance;float64 sensor_std_range;"
)
# The fields as the drivers' repositories define them.
DEFINITIONS = {
    **{
        f"{package}/msg/{name}": text
        for package, head in (("nlink_parser", ""), ("nlink_fork", HEADER))
        for name, text in {
            "LinktrackNode2": "uint8 role;uint8 id;float32 dis;float32 fp_rssi;float32 rx_rssi",
            "LinktrackNodeframe2": f"{head}{LINKTRACK}float32[3] pos_3d;float32[3] eop_3d;"
            "float32[3] vel_3d;float32[3] angle_3d;float32[4] quaternion;float32[3] imu_gyro_3d;"
            "float32[3] imu_acc_3d;LinktrackNode2[] nodes",
            "LinktrackNodeframe3": f"{head}{LINKTRACK}LinktrackNode2[] nodes",
        }.items()
    },
    "marvelmind_ros2_msgs/msg/BeaconDistance": "uint8 address_hedge;uint8 address_beacon;"
    "float64 distance_m",
    "gtec_msgs/msg/Ranging": "int16 anchor_id;int16 tag_id;int32 range;int32 seq;float64 rss;"
    "float64 error_estimation",
    "mrpt_msgs/msg/SingleRangeBeaconObservation": "float64 range;int32 id",
    "mrpt_msgs/msg/SingleRangeBearingObservation": "float64 range;float64 yaw;float64 pitch;"
    "int32 id",
    "mrpt_msgs/msg/ObservationRangeBeacon": f"{MRPT}SingleRangeBeaconObservation[] sensed_data",
    "mrpt_msgs/msg/ObservationRangeBearing": f"{MRPT}float64 sensor_std_yaw;"
    "float64 sensor_std_pitch;SingleRangeBearingObservation[] sensed_data",
    "aruco_opencv_msgs/msg/MarkerPose": "uint16 marker_id;geometry_msgs/Pose pose",
    "aruco_opencv_msgs/msg/BoardPose": "string board_name;geometry_msgs/Pose pose",
    "aruco_opencv_msgs/msg/ArucoDetection": f"{HEADER}MarkerPose[] markers;BoardPose[] boards",
    "ros2_aruco_interfaces/msg/ArucoMarkers": f"{HEADER}int64[] marker_ids;"
    "geometry_msgs/Pose[] poses",
    "own_msgs/msg/Anchor": "string name;bool ok;float32 metres",
    "own_msgs/msg/Anchors": f"{HEADER}Anchor[] anchors",
}


def typestore(name="ROS2_HUMBLE", definitions=DEFINITIONS):
    typesys = pytest.importorskip("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores[name])
    for kind, text in definitions.items():
        store.register(typesys.get_types_from_msg(text.replace(";", "\n"), kind))
    return store


_drivers = cache(typestore)


def build(store, kind, values):
    """A message from nested dictionaries. What they leave out is zero."""

    def field(node, detail, value):
        if node.name == "NAME":
            return build(store, detail, value or {})
        if node.name == "BASE":
            return value or ("" if detail[0] == "string" else 0)
        (inner, what), length = detail
        if inner.name == "NAME":
            return [build(store, what, each) for each in value or ()]
        return np.array([0] * length if value is None else value, what[0])

    fields = store.fielddefs[kind][1]
    return store.types[kind](*(field(*shape, values.get(name)) for name, shape in fields))


def header(time, frame=""):
    stamp = {"sec": START + int(time), "nanosec": round(time % 1 * 1e9)}
    return {"stamp": stamp, "frame_id": frame}


def optical(distance, bearing):
    return {"x": -distance * math.sin(bearing), "z": distance * math.cos(bearing)}


def driver_fields(preset, time, readings, tag=7):
    """The fields of each message that a driver sends for one round of readings."""
    head, rows = header(time, "camera_optical"), [(int(i), r, b) for i, r, b in readings]
    nooploop = [{"id": tag, "nodes": [{"id": i, "dis": r} for i, r, _ in rows]}]
    mrpt = [{"sensed_data": [{"id": i, "range": r, "yaw": b} for i, r, b in [*rows, (-1, 1, 0)]]}]
    poses = {i: {"position": optical(r, b)} for i, r, b in rows}
    data = np.array([(b, i, r) for i, r, b in rows], ">f4").view(np.uint8).ravel()
    columns = [
        {"name": name, "offset": 4 * index, "datatype": 7, "count": 1}
        for index, name in enumerate(("bearing", "id", "range"))
    ]
    cloud = {"height": 1, "width": len(rows), "is_bigendian": True, "point_step": 12}
    tags = [
        {
            "header": head,
            "child_frame_id": f"tag36h11:{i}",
            "transform": {"translation": pose["position"]},
        }
        for i, pose in poses.items()
    ]
    messages = {
        "range": [{"header": header(time, str(i)), "range": r} for i, r, _ in rows],
        "scan": [{**cloud, "fields": columns, "data": data}],
        "float64": [{"data": r} for _, r, _ in rows],
        "nooploop2": nooploop,
        "nooploop3": nooploop,
        "marvelmind": [
            {"address_hedge": tag, "address_beacon": i, "distance_m": r} for i, r, _ in rows
        ],
        "pozyx": [{"tag_id": tag, "anchor_id": i, "range": round(1e3 * r)} for i, r, _ in rows],
        "mrpt_range": mrpt,
        "mrpt_range_bearing": mrpt,
        "aruco": [{"markers": [{"marker_id": i, "pose": pose} for i, pose in poses.items()]}],
        "ros2_aruco": [{"marker_ids": list(poses), "poses": list(poses.values())}],
        "apriltag": [
            {"transforms": tags},
            {"transforms": [{"header": header(time, "base_link"), "child_frame_id": "wheel"}]},
        ],
    }
    return [{"header": head} | fields for fields in messages[preset]]


def rounds(site, where=WHERE):
    rng = np.random.default_rng(0)
    return [(time, readings_at(site, where, YAW, rng)) for time in np.arange(20) / 10]


def write_bag(path, rows, storage="MCAP", order=lambda row: row[0]):
    """A row is a time, a topic, a type and fields. HUMBLE is SQLite with no definitions."""
    store, connections = _drivers(), {}
    rosbag2 = pytest.importorskip("rosbags.rosbag2")
    plugin = rosbag2.StoragePlugin["SQLITE3" if storage == "HUMBLE" else storage]
    with rosbag2.Writer(path, version=9, storage_plugin=plugin) as bag:
        for time, topic, kind, fields in sorted(rows, key=order):
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, kind, typestore=store)
            data = store.serialize_cdr(build(store, kind, fields), kind)
            bag.write(connections[topic], START * 10**9 + round((time + 0.02) * 1e9), data)
    if storage == "HUMBLE":
        with closing(sqlite3.connect(next(path.glob("*.db3")))) as database, database:
            database.execute("DROP TABLE message_definitions")
            database.execute("UPDATE schema SET schema_version = 3")


def replay(site, *arguments, bag="bag"):
    """The exit code of `icbf replay` on a bag in the site's folder."""
    command = ["replay", str(site), "--bag", str(site / bag), "--out", str(site / "out")]
    return main([*command, *arguments])


def last_pose(site):
    *_, last = csv.DictReader((site / "out/estimate.csv").read_text().splitlines())
    return complex(float(last["x"]), float(last["y"])), float(last["yaw"] or "nan")
