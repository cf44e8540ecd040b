"""The estimator and the filter on a real robot."""

from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from icbf_ros.nodes.launching import TOPICS, Launch, robot_arguments
from launch import LaunchDescription


def start(context: Any) -> list[Any]:
    stamped = context.launch_configurations["stamped"]
    launch = Launch(context, {"enable_stamped_cmd_vel": stamped} if stamped else {})
    return launch.robot_nodes(launch.given)


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *robot_arguments(*TOPICS),
            DeclareLaunchArgument(
                "stamped",
                default_value="",
                description="true for TwistStamped, false for Twist; empty for the site's choice.",
            ),
            OpaqueFunction(function=start),
        ]
    )
