"""The estimator and the filter on the built-in simulator, driven to the site's waypoints."""

from typing import Any

from launch.actions import OpaqueFunction

from icbf_ros.nodes.launching import Launch, arguments, localhost_argument
from launch import LaunchDescription


def start(context: Any) -> list[Any]:
    return Launch(context).nodes("simulator", "estimator", "safety_filter", "goal")


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [*arguments("demo"), localhost_argument(), OpaqueFunction(function=start)]
    )
