"""The estimator and the filter on a double integrator in Gazebo (Harmonic, Ionic or Fortress)."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnShutdown

from icbf_ros.errors import IcbfError
from icbf_ros.nodes.launching import FLAG, Launch, arguments, localhost_argument, require
from icbf_ros.simulation.gazebo import write_world
from icbf_ros.site.folder import config_folder
from launch import LaunchDescription


def gazebo_command() -> list[str]:
    """On Humble `gz` may be Gazebo Classic, so Fortress's `ign` goes first there."""
    commands = [["gz", "sim"], ["ign", "gazebo"]]
    for command in commands[:: -1 if os.environ.get("ROS_DISTRO") == "humble" else 1]:
        if shutil.which(command[0]):
            return command
    raise IcbfError("Gazebo is not installed: sudo apt install ros-$ROS_DISTRO-ros-gz")


def start(context: Any) -> list[Any]:
    require("ros_gz_bridge", "ros-gz")
    command = gazebo_command()
    launch = Launch(context, {"robot.model": "double_integrator"})
    folder = tempfile.TemporaryDirectory(prefix="icbf_")
    world = Path(folder.name) / "world.sdf"
    write_world(launch.site, world)
    # Run directly: ros_gz_sim's launch file goes through a shell, which leaves the server running
    # when a launch shuts itself down.
    server = ExecuteProcess(
        cmd=[*command, "-r", *["-s"] * launch.flag("headless"), str(world)],
        name="gazebo",
        output="screen",
        env=launch.environment,
        on_exit=Shutdown(),
    )
    bridge = {"config_file": str(config_folder() / "gazebo/bridge.yaml")}
    return [
        server,
        launch.node("ros_gz_bridge", "parameter_bridge", parameters=[bridge]),
        *launch.nodes("gazebo", "estimator", "safety_filter", "goal", sim_time=True),
        RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: folder.cleanup())),
    ]


def generate_launch_description() -> LaunchDescription:
    headless = DeclareLaunchArgument(
        "headless", default_value="false", choices=FLAG, description="Run without Gazebo's window."
    )
    return LaunchDescription(
        [*arguments("demo"), localhost_argument(), headless, OpaqueFunction(function=start)]
    )
