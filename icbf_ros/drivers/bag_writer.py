"""A simulated run as a rosbag2, under the topics that the nodes read."""

import cmath
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from icbf_ros.drivers.cloud import FLOAT64, UINT8
from icbf_ros.drivers.scans import laser_frame
from icbf_ros.events import Event, OutsidePose, StartPose, Wheels
from icbf_ros.sensing.beacons.model import Reading
from icbf_ros.sensing.lidar.scan import Mount, Scan
from icbf_ros.settings import Settings

_NEVER = QosTime(0, 0)
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_NEVER,
    lifespan=_NEVER,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_NEVER,
    avoid_ros_namespace_conventions=False,
)


def write_bag(folder: Path, events: Iterable[Event], settings: Settings) -> None:
    """It makes the folder, with `metadata.yaml` and an MCAP file of the folder's name."""
    with Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        recorder = _Recorder(writer, settings)
        for event in events:
            recorder.add(event)


class _Recorder:
    def __init__(self, writer: Any, settings: Settings) -> None:
        self._writer, self._settings = writer, settings
        self._store: Any = get_typestore(Stores.ROS2_HUMBLE)
        self._types = {kind.rpartition("/")[2]: made for kind, made in self._store.types.items()}
        self._connections: dict[str, Any] = {}
        frames = settings.frames
        self._odom, self._base = frames.prefix + frames.odom, frames.prefix + frames.base
        self._lasers = set[str]()  # the frames whose mounts are written
        self._reckoned = math.inf, 0j, 0.0  # odometry's time, position and yaw

    def add(self, event: Event) -> None:
        arrival, stamp, content = event
        if isinstance(content, Wheels):
            self._write("odom", arrival, self._odometry(stamp, content))
        elif isinstance(content, Scan):
            frame = laser_frame(self._settings, content.lidar)
            if frame not in self._lasers:
                self._lasers.add(frame)
                self._write(
                    "tf_static", arrival, self._link(stamp, self._base, frame, content.mount)
                )
            topic = self._settings.all_lidars[content.lidar].topic
            self._write(topic, arrival, self._scan(stamp, content))
        elif isinstance(content, list):
            self._write("beacons/scan", arrival, self._readings(stamp, content))
        elif isinstance(content, StartPose):
            self._write("initialpose", arrival, self._stamped_pose(stamp, *content))
        elif isinstance(content, OutsidePose) and self._settings.barrier.pose_topic == "/tf":
            frames = self._settings.frames.map, self._base
            self._write("tf", arrival, self._link(stamp, *frames, Mount(*content)))
        elif isinstance(content, OutsidePose):
            message = self._stamped_pose(stamp, *content, stds=(0.0, 0.0))
            self._write(self._settings.barrier.pose_topic, arrival, message)

    def _write(self, topic: str, arrival: float, message: Any) -> None:
        topic, kind = f"/{topic.lstrip('/')}", message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic,
                kind,
                typestore=self._store,
                offered_qos_profiles=[_LATCHED] if topic == "/tf_static" else [],
            )
        data = self._store.serialize_cdr(message, kind)
        self._writer.write(self._connections[topic], round(arrival * 1e9), data)

    def _new(self, kind: str, *values: Any, **fields: Any) -> Any:
        return self._types[kind](*values, **fields)

    def _header(self, stamp: float, frame: str) -> Any:
        return self._new("Header", self._new("Time", *divmod(round(stamp * 1e9), 10**9)), frame)

    def _vector(self, kind: str, point: complex, z: float = 0.0) -> Any:
        return self._new(kind, point.real, point.imag, z)

    def _rotation(self, yaw: float, *, flipped: bool = False) -> Any:
        cos, sin = math.cos(yaw / 2), math.sin(yaw / 2)
        return self._new("Quaternion", *((cos, sin, 0.0, 0.0) if flipped else (0.0, 0.0, sin, cos)))

    def _pose(self, position: complex, yaw: float, stds: tuple[float, float]) -> Any:
        pose = self._new("Pose", self._vector("Point", position), self._rotation(yaw))
        covariance = np.diag(np.square([stds[0], stds[0], 0, 0, 0, stds[1]])).ravel()
        return self._new("PoseWithCovariance", pose, covariance)

    def _stamped_pose(
        self, stamp: float, position: complex, yaw: float, stds: tuple[float, float]
    ) -> Any:
        header = self._header(stamp, self._settings.frames.map)
        return self._new("PoseWithCovarianceStamped", header, self._pose(position, yaw, stds))

    def _odometry(self, stamp: float, wheels: Wheels) -> Any:
        (before, position, yaw), (linear, angular) = self._reckoned, wheels.twist
        elapsed = max(stamp - before, 0.0)
        position += linear * cmath.rect(elapsed, yaw + angular * elapsed / 2)
        yaw += angular * elapsed
        self._reckoned = stamp, position, yaw
        speeds = self._vector("Vector3", linear), self._vector("Vector3", 0j, z=angular)
        return self._new(
            "Odometry",
            header=self._header(stamp, self._odom),
            child_frame_id=self._base,
            pose=self._pose(position, yaw, stds=(0.0, 0.0)),
            twist=self._new("TwistWithCovariance", self._new("Twist", *speeds), np.zeros(36)),
        )

    def _link(self, stamp: float, parent: str, child: str, mount: Mount) -> Any:
        rotation = self._rotation(mount.yaw, flipped=mount.flipped)
        transform = self._new("Transform", self._vector("Vector3", mount.offset), rotation)
        link = self._new("TransformStamped", self._header(stamp, parent), child, transform)
        return self._new("TFMessage", [link])

    def _scan(self, stamp: float, scan: Scan) -> Any:
        return self._new(
            "LaserScan",
            header=self._header(stamp, laser_frame(self._settings, scan.lidar)),
            angle_min=scan.angle_min,
            angle_max=scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1),
            angle_increment=scan.angle_increment,
            time_increment=scan.time_increment,
            scan_time=abs(scan.time_increment / scan.angle_increment) * math.tau,
            range_min=scan.range_min,
            range_max=scan.range_max,
            ranges=np.asarray(scan.ranges, np.float32),
            intensities=np.zeros(0, np.float32),
        )

    def _readings(self, stamp: float, readings: list[Reading]) -> Any:
        rows = [(each.range, each.bearing, each.id.encode()) for each in readings]
        length = max((len(name) for _, _, name in rows), default=1) + 1
        points = np.array(rows, f"<f8,<f8,S{length}")
        layout = ("range", 0, FLOAT64, 1), ("bearing", 8, FLOAT64, 1), ("id", 16, UINT8, length)
        return self._new(
            "PointCloud2",
            header=self._header(stamp, self._base),
            height=1,
            width=len(points),
            fields=[self._new("PointField", *field) for field in layout],
            is_bigendian=False,
            point_step=points.itemsize,
            row_step=points.nbytes,
            data=points.view(np.uint8),
            is_dense=False,
        )
