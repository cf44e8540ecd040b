"""The least that rclpy nodes can do with our traffic: the yardsticks of the DDS benchmarks."""

import contextlib
import sys

import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan, Range


def main(name: str) -> None:
    """`relay` passes commands on, and `sink` drops ranges, scans and odometry."""
    rclpy.init()
    node = rclpy.create_node(name)
    if name == "relay":
        out = node.create_publisher(Twist, "relay_out", 10)
        node.create_subscription(Twist, "relay_in", out.publish, 10)
    else:
        for kind, topic in ((Range, "beacons/range"), (LaserScan, "scan"), (Odometry, "odom")):
            node.create_subscription(kind, topic, lambda _: None, qos_profile_sensor_data)
    with contextlib.suppress(ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main(sys.argv[1])
