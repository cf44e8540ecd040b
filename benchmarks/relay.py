"""The least that an rclpy node can do with a command: the yardstick of benchmarks.latency."""

import rclpy
from geometry_msgs.msg import Twist

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("relay")
    node.create_subscription(
        Twist, "relay_in", node.create_publisher(Twist, "relay_out", 10).publish, 10
    )
    rclpy.spin(node)
