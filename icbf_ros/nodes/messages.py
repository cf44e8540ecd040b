"""Standard messages from the core's values."""

import array
import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped, TwistStamped
from geometry_msgs.msg import Twist as TwistMessage
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from sensor_msgs.msg import LaserScan, PointCloud2, PointField
from std_msgs.msg import Float64MultiArray, Header, MultiArrayDimension

from icbf_ros.drivers.geometry import set_yaw
from icbf_ros.plane import Array, Symmetric, Twist
from icbf_ros.sensing.beacons.model import Reading, canonical_id
from icbf_ros.sensing.lidar.scan import Scan

UNKNOWN = 1e6  # the variance of what is not measured


def stamp(time: float) -> Any:
    seconds, nanoseconds = divmod(round(max(time, 0.0) * 1e9), 10**9)
    return Time(sec=seconds, nanosec=nanoseconds)


def header(time: float, frame: str) -> Any:
    return Header(stamp=stamp(time), frame_id=frame)


def fill_twist(message: Any, twist: Twist) -> None:
    """Of a Twist, or of an Accel, which has the same fields."""
    message.linear.x, message.linear.y = float(twist.linear.real), float(twist.linear.imag)
    message.angular.z = float(twist.angular)


def fill_pose(message: Any, position: complex, yaw: float) -> None:
    message.position.x, message.position.y = position.real, position.imag
    set_yaw(message.orientation, 0.0 if math.isnan(yaw) else yaw)


def command_type(stamped: bool) -> Any:
    return TwistStamped if stamped else TwistMessage


def command(twist: Twist, stamped: bool, time: float, frame: str) -> Any:
    message = TwistStamped(header=header(time, frame)) if stamped else TwistMessage()
    fill_twist(message.twist if stamped else message, twist)
    return message


def pose(head: Any, position: complex, yaw: float, covariance: Symmetric, yaw_std: float) -> Any:
    message = PoseWithCovarianceStamped(header=head)
    fill_pose(message.pose.pose, position, yaw)
    xx, xy, yy = covariance.entries
    variances = UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN if math.isnan(yaw) else yaw_std**2
    message.pose.covariance[[0, 1, 6, 7, 14, 21, 28, 35]] = xx, xy, xy, yy, *variances
    return message


def odometry(head: Any, child: str, position: complex, yaw: float, twist: Twist) -> Any:
    message = Odometry(header=head, child_frame_id=child)
    fill_pose(message.pose.pose, position, yaw)
    fill_twist(message.twist.twist, twist)
    return message


def path(head: Any, points: Iterable[complex]) -> Any:
    message = Path(header=head)
    for point in points:
        message.poses.append(stamped := PoseStamped(header=head))
        stamped.pose.position.x, stamped.pose.position.y = point.real, point.imag
    return message


def transform(head: Any, child: str, position: complex, yaw: float) -> Any:
    message = TransformStamped(header=head, child_frame_id=child)
    message.transform.translation.x, message.transform.translation.y = position.real, position.imag
    set_yaw(message.transform.rotation, yaw)
    return message


def sent(time: float, twist: Twist) -> Any:
    """One row of `icbf/sent`. A second listener on `cmd_vel` could not tell who had sent what."""
    return Float64MultiArray(data=[time, twist.linear.real, twist.linear.imag, twist.angular])


def sent_rows(message: Any) -> list[tuple[float, Twist]]:
    """Each command with its time. What is not finite is left out."""
    rows = zip(*[iter(message.data)] * 4, strict=False)
    return [(t, Twist(complex(x, y), w)) for t, x, y, w in rows if abs(t + x + y + w) < 1e12]


def matrix(symmetric: Symmetric) -> Any:
    xx, xy, yy = symmetric.entries
    message = Float64MultiArray(data=[xx, xy, xy, yy])
    message.layout.dim = [
        MultiArrayDimension(label="row", size=2, stride=4),
        MultiArrayDimension(label="column", size=2, stride=2),
    ]
    return message


def status(level: bytes, name: str, text: str, values: Mapping[str, Any]) -> Any:
    pairs = [
        KeyValue(key=key, value=f"{value:.6g}" if isinstance(value, float) else str(value))
        for key, value in values.items()
    ]
    return DiagnosticStatus(
        level=level, name=name, message=text, hardware_id="icbf_ros", values=pairs
    )


def cloud(head: Any, fields: Sequence[Any], points: Sequence[bytes], step: int) -> Any:
    data = b"".join(points)
    return PointCloud2(
        header=head,
        height=1,
        width=len(points),
        fields=fields,
        point_step=step,
        row_step=len(data),
        data=data,
    )


def grid(head: Any, origin: complex, resolution: float, cells: Array) -> Any:
    message = OccupancyGrid(header=head)
    message.info.resolution, (message.info.height, message.info.width) = resolution, cells.shape
    fill_pose(message.info.origin, origin, 0.0)
    message.data = array.array("b", cells.astype(np.int8).tobytes())
    return message


def laser_scan(head: Any, swept: Scan) -> Any:
    message = LaserScan(
        header=head,
        angle_min=swept.angle_min,
        angle_max=swept.angle_min + swept.angle_increment * (len(swept.ranges) - 1),
        angle_increment=swept.angle_increment,
        time_increment=swept.time_increment,
        range_min=swept.range_min,
        range_max=swept.range_max,
    )
    message.ranges = array.array("f", swept.ranges.astype(np.float32).tobytes())
    return message


def scan(head: Any, readings: Sequence[Reading]) -> Any:
    """Ids go as numbers if all are, else as text."""
    ids = [canonical_id(reading.id) for reading in readings]
    labels: list[Any]
    if all(name.isascii() and name.isdigit() and len(name) < 10 for name in ids):
        labels, kind, count, code = [int(name) for name in ids], PointField.UINT32, 1, "I"
    else:
        labels = [reading.id.encode() for reading in readings]
        kind, count = PointField.UINT8, max(map(len, labels)) + 1
        code = f"{count}s"
    layout = struct.Struct(f"<dd{code}")
    fields = [
        PointField(name="range", offset=0, datatype=PointField.FLOAT64, count=1),
        PointField(name="bearing", offset=8, datatype=PointField.FLOAT64, count=1),
        PointField(name="id", offset=16, datatype=kind, count=count),
    ]
    points = [
        layout.pack(*reading[1:], label) for reading, label in zip(readings, labels, strict=True)
    ]
    return cloud(head, fields, points, layout.size)
