"""The estimator and the filter on a real robot."""

from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from icbf_ros.nodes.launching import FLAG, Launch, arguments
from launch import LaunchDescription

TOPICS = {
    "nominal_topic": ("cmd_vel_nominal", "The command to filter; see docs/wiring.md."),
    "cmd_vel_topic": ("cmd_vel", "Where the filtered command goes."),
    "lock_topic": ("icbf/lock", "std_msgs/Bool; true brakes the robot at once, and holds it."),
    "odom_topic": ("odom", "nav_msgs/Odometry."),
    "range_topic": ("beacons/range", "sensor_msgs/Range, with the beacon's id as the frame."),
    "scan_topic": ("beacons/scan", "sensor_msgs/PointCloud2 with the fields id, range, bearing."),
    "tf_topic": ("/tf", "tf, without the slash, beside a Nav2 that has a namespace."),
}


def start(context: Any) -> list[Any]:
    stamped = context.launch_configurations["stamped"]
    launch = Launch(context, {"enable_stamped_cmd_vel": stamped} if stamped else {})
    remappings = [(topic, launch.given[name]) for name, (topic, _) in TOPICS.items()]
    remappings.append(("/tf_static", f"{launch.given['tf_topic']}_static"))
    sim_time = launch.flag("use_sim_time")
    return launch.nodes("estimator", "safety_filter", sim_time=sim_time, remappings=remappings)


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *arguments(None),
            *(
                DeclareLaunchArgument(name, default_value=topic, description=description)
                for name, (topic, description) in TOPICS.items()
            ),
            DeclareLaunchArgument(
                "stamped",
                default_value="",
                description="true for TwistStamped, false for Twist; empty for the site's choice.",
            ),
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", choices=FLAG, description="Follow /clock."
            ),
            OpaqueFunction(function=start),
        ]
    )
