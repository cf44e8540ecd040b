"""An L-shaped room, as a map and as a lidar sees it. The scans are cast at its true lines."""

import array
import math

import numpy as np
from driving import repeat
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import LaserScan, PointCloud2, PointField

from icbf_ros.nodes import messages
from icbf_ros.plane import Twist

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
CORNERS = np.array([0, 7, 7 + 3j, 4 + 3j, 4 + 5j, 5j])
CELL = 0.05


def map_message(rig, shift=0j):
    x, y = np.meshgrid(np.arange(-10, 151) * CELL, np.arange(-10, 111) * CELL)

    def within(pad):
        return (np.minimum(x, y) > -pad) & (
            ((x < 7 + pad) & (y < 3 + pad)) | ((x < 4 + pad) & (y < 5 + pad))
        )

    cells = np.where(within(-CELL / 2), 0, np.where(within(CELL / 2), 100, -1))
    origin = shift - 10.5 * CELL * (1 + 1j)
    return messages.grid(messages.header(rig.now(), "map"), origin, CELL, cells)


def serve_map(rig):
    out = rig.node.create_publisher(OccupancyGrid, "map", LATCHED)
    out.publish(map_message(rig))
    return out


def stand(rig, position, yaw, *, frame="", turn=1, cloud=""):
    """A lidar at that pose, as ydlidar sends it: best effort, and 0 for no return.

    `turn` is -1 for one that hangs upside down. The odometry stands at its own origin.
    With the topic of a `cloud`, that is sent instead.
    """
    rng, angles = np.random.default_rng(0), np.arange(360) * math.tau / 360 - math.pi
    rays, sides = np.exp(1j * (yaw + turn * angles))[:, None], np.roll(CORNERS, -1) - CORNERS
    arms, crossing = CORNERS - position, (rays.conj() * sides).imag + 1e-12
    along, share = (arms.conj() * sides).imag / crossing, (arms.conj() * rays).imag / crossing
    true = np.where((along > 0) & (share >= 0) & (share <= 1), along, np.inf).min(axis=1)

    def scan():
        ranges = (true + rng.normal(0, 0.01, 360)) * (rng.random(360) > 0.1)
        message = LaserScan(header=messages.header(rig.now(), frame), range_max=12.0)
        message.angle_min, message.angle_increment = -math.pi, math.tau / 360
        message.ranges = array.array("f", ranges)
        return message

    def odometry():
        return messages.odometry(messages.header(rig.now(), "odom"), "base_link", 0j, 0.0, Twist())

    def points():
        flat = (true + rng.normal(0, 0.01, 360)) * np.exp(1j * angles)
        rows = np.c_[flat.real, flat.imag, np.ones(360)].astype("<f4")
        fields = [
            PointField(name=n, offset=4 * i, datatype=7, count=1) for i, n in enumerate("xyz")
        ]
        return messages.cloud(messages.header(rig.now(), ""), fields, list(map(bytes, rows)), 12)

    sent = (PointCloud2, cloud, points) if cloud else (LaserScan, "scan", scan)
    repeat(rig, *sent, period=0.1, qos=qos_profile_sensor_data)
    repeat(rig, Odometry, "odom", odometry)
