"""Your Nav2 with the filter in its command chain, the live mask in its costmap, and the estimator.

Further arguments of Nav2's bringup, such as `use_composition`, are passed on.
"""

import math
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import yaml
from ament_index_python.packages import get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.logging import get_logger
from launch_ros.actions import PushRosNamespace, SetRemap

from icbf_ros.errors import IcbfError
from icbf_ros.nodes.launching import Launch, require, robot_arguments
from icbf_ros.nodes.transport import scratch_file
from icbf_ros.site.nav2 import JAZZY, Wiring, add_mask, amcl_settings, odometry_topic, wire
from icbf_ros.site.nav2_file import Nav2File
from launch import LaunchDescription

CANCEL_AFTER = 10.0  # s


def start(context: Any) -> list[Any]:
    require("nav2_bringup", "nav2-bringup")
    share, launch = Path(get_package_share_directory("nav2_bringup")), Launch(context)
    release = ElementTree.parse(share / "package.xml").findtext("version", "").split(".")
    version, given, slam = tuple(map(int, release[:2])), launch.given, launch.flag("slam")
    if slam and "estimator.use_map" not in given:  # SLAM's map shows nothing that lies ahead
        launch.amend({"estimator.use_map": False})
    settings = launch.site.settings
    path = Path(given["params_file"] or share / "params/nav2_params.yaml").expanduser()
    file = Nav2File.read(path, launch.namespace)
    try:
        wiring = wire(version, file, launch.namespace)
        if settings.has_mask and not (slam and settings.needs_map):
            add_mask(file, launch.namespace)
    except IcbfError as error:
        raise IcbfError(f"{path}: {error}") from None

    # Without it, the user serves the map and localizes.
    localizes = given.get("use_localization", "true").lower() != "false"
    named = given["map"] and str(Path(given["map"]).expanduser())
    map_file = named or settings.map_file or settings.walls_file
    if localizes and not (map_file or slam):
        raise IcbfError("Nav2 needs a map: give map:=MAP.yaml, or put map.yaml into the site")
    ours = localizes and given["localizer"] == "icbf" and not slam and settings.has_mask
    changes = amcl_settings(file, launch.site.stated) if given["params_file"] else {}
    if not ours:
        changes.pop("estimator.initial_pose", None)
    launch.amend(changes | own_settings(launch, wiring, ours=ours))
    topics = {
        "nominal_topic": wiring.nominal_topic,
        "cmd_vel_topic": wiring.cmd_vel_topic,
        "base_topic": wiring.base_topic or wiring.cmd_vel_topic,
        "odom_topic": given["odom_topic"] or odometry_topic(file),
        "tf_topic": "tf",
    }
    get_logger("icbf_ros").info(wiring.chain)
    parameters = scratch_file("nav2_params.yaml", yaml.safe_dump(file.content))
    theirs = map_file if localizes and not ours else None
    return [
        *launch.robot_nodes({**given, **topics}),
        *(map_server(launch, map_file) if ours else ()),
        bringup(launch, share, version, wiring, parameters, theirs),
    ]


def own_settings(launch: Launch, wiring: Wiring, *, ours: bool) -> dict[str, Any]:
    """If it is `ours`, our estimator takes AMCL's place."""
    settings = launch.site.settings
    changes: dict[str, Any] = {
        "enable_stamped_cmd_vel": wiring.stamped,
        "estimator.publish_tf": ours,
        "nav2.as_amcl": ours,
        "nav2.follow_map": True,
    }
    if "autostart" in launch.given:  # it is meant for Nav2, whose managers do not know our nodes
        changes["autostart"] = True
    if launch.flag("slam"):
        changes["map_file"] = ""
    if settings.needs_map and not ours:
        changes["barrier.pose_topic"] = settings.barrier.pose_topic or "/tf"
    if "nav2.cancel_after" not in launch.given and settings.nav2.cancel_after == math.inf:
        changes["nav2.cancel_after"] = CANCEL_AFTER
    return changes


def map_server(launch: Launch, map_file: str) -> list[Any]:
    """Nav2's bringup starts one only together with AMCL."""
    clock = {"use_sim_time": launch.flag("use_sim_time")}
    served = {"yaml_filename": map_file, "frame_id": launch.site.settings.frames.map}
    return [
        launch.node("nav2_map_server", "map_server", name="map_server", parameters=[clock, served]),
        launch.node(
            "nav2_lifecycle_manager",
            "lifecycle_manager",
            name="lifecycle_manager_localization",
            parameters=[clock, {"autostart": autostart(launch), "node_names": ["map_server"]}],
        ),
    ]


def autostart(launch: Launch) -> bool:
    return launch.flag("autostart") or "autostart" not in launch.given


def container(launch: Launch, parameters: Path) -> Any:
    """As Humble's bringup starts it. The costmaps take their parameters from it."""
    from nav2_common.launch import RewrittenYaml

    clock = {"use_sim_time": str(launch.flag("use_sim_time"))}
    rewritten = RewrittenYaml(str(parameters), clock, launch.namespace, convert_types=True)
    return launch.node(
        "rclcpp_components",
        "component_container_isolated",
        name="nav2_container",
        parameters=[rewritten, {"autostart": autostart(launch)}],
        remappings=[("/tf", "tf"), ("/tf_static", "tf_static")],
    )


def bringup(
    launch: Launch,
    share: Path,
    version: tuple[int, ...],
    wiring: Wiring,
    parameters: Path,
    map_file: str | None,
) -> Any:
    """With Nav2's own localization on that map, or without any."""
    arguments = {
        "namespace": launch.namespace,
        "use_namespace": str(bool(launch.namespace)),
        "map": map_file or "",
        "params_file": str(parameters),
        "use_localization": str(map_file is not None),
        # From Kilted on, these are on even without a mask.
        "use_keepout_zones": str("keepout_mask" in launch.given),
        "use_speed_zones": str("speed_mask" in launch.given),
    }
    actions = [SetRemap(*rule) for rule in wiring.rules]
    name = "bringup_launch.py"
    if version < JAZZY and map_file is None:  # whose bringup always localizes
        name, composed = "navigation_launch.py", launch.flag("use_composition")
        arguments["use_composition"] = str(composed)
        actions += [container(launch, parameters)] if composed else []
        actions += [PushRosNamespace(launch.namespace)] if launch.namespace else []
    source = PythonLaunchDescriptionSource(str(share / "launch" / name))
    return GroupAction(
        [*actions, IncludeLaunchDescription(source, launch_arguments=arguments.items())]
    )


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *robot_arguments("lock_topic", "range_topic", "scan_topic"),
            DeclareLaunchArgument(
                "odom_topic",
                default_value="",
                description="nav_msgs/Odometry; empty for the one that params_file names, or odom.",
            ),
            DeclareLaunchArgument(
                "params_file",
                default_value="",
                description="Your Nav2 parameters, as they are; empty for Nav2's defaults.",
            ),
            DeclareLaunchArgument(
                "localizer",
                default_value="icbf",
                choices=["icbf", "amcl"],
                description="Who publishes map -> odom. With a lidar, amcl is checked against it.",
            ),
            OpaqueFunction(function=start),
        ]
    )
