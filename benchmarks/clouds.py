"""What a cloud of 100,000 points costs more than a scan: from its bytes in CDR to a `Scan`."""

import array
import math
import time

import numpy as np
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import PointCloud2, PointField

from icbf_ros.drivers.frames import FrameTree
from icbf_ros.drivers.scans import ScanReader
from icbf_ros.site.parameters import build

RINGS, COLUMNS, RATE = 64, 1563, 10  # and clouds a second


def main() -> None:
    angles, rises = (
        np.arange(COLUMNS) * math.tau / COLUMNS,
        np.linspace(-0.05, 0.25, RINGS)[:, None],
    )
    ranges = 4 / np.maximum(abs(np.cos(angles)), abs(np.sin(angles))) + 0 * rises
    rows = np.zeros((RINGS, COLUMNS, 8), np.float32)  # 32 bytes a point, as Velodyne's driver sends
    rows[..., :3] = np.dstack((ranges * np.cos(angles), ranges * np.sin(angles), ranges * rises))
    cloud = PointCloud2(height=RINGS, width=COLUMNS, point_step=32, row_step=32 * COLUMNS)
    cloud.fields = [
        PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
        for index, name in enumerate("xyz")
    ]
    cloud.data = array.array("B", rows.tobytes())
    settings = build({"lidar.max_range": 8, "lidar.type": "PointCloud2"})
    reader, data, times = ScanReader("", settings, FrameTree("map")), serialize_message(cloud), []
    for _ in range(100):
        start = time.process_time()
        reader.read(deserialize_message(data, PointCloud2), 0.0)
        times.append(time.process_time() - start)
    median = float(np.median(times))
    print(f"{1e3 * median:.1f} ms a cloud: {RATE * median:.1%} of a core at {RATE} Hz")


if __name__ == "__main__":
    main()
