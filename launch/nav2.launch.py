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
from launch_ros.actions import PushRosNamespace, SetRemap

from icbf_ros.errors import IcbfError
from icbf_ros.nodes.keepout import INFO_TOPIC
from icbf_ros.nodes.launching import Launch, require, robot_arguments
from icbf_ros.nodes.transport import scratch_file
from icbf_ros.site.nav2 import JAZZY, Wiring, wire
from launch import LaunchDescription

CANCEL_AFTER = 10.0  # s


def start(context: Any) -> list[Any]:
    require("nav2_bringup", "nav2-bringup")
    share, launch = Path(get_package_share_directory("nav2_bringup")), Launch(context)
    release = ElementTree.parse(share / "package.xml").findtext("version", "").split(".")
    version = tuple(map(int, release[:2]))
    slam, has_beacons = launch.flag("slam"), bool(launch.site.beacons.rows)
    if slam and "estimator.use_map" not in launch.given:  # SLAM's map shows nothing that lies ahead
        launch.amend({"estimator.use_map": False})
    settings = launch.site.settings
    masked = (settings.needs_map and not slam) or (has_beacons and not settings.needs_map)
    wiring = wiring_of(launch, share, version, masked=masked)
    named = launch.given["map"] and str(Path(launch.given["map"]).expanduser())
    map_file = named or settings.map_file or settings.walls_file
    if not map_file and not slam:
        raise IcbfError("Nav2 needs a map: give map:=MAP.yaml, or put map.yaml into the site")
    ours = launch.given["localizer"] == "icbf" and not slam and (settings.needs_map or has_beacons)
    # With no file of their own, our nodes follow the map server when it loads another map.
    changes: dict[str, Any] = {"enable_stamped_cmd_vel": wiring.stamped, "map_file": ""}
    changes["estimator.publish_tf"] = ours
    if settings.needs_map and not ours:
        changes["barrier.pose_topic"] = settings.barrier.pose_topic or "/tf"
    if settings.nav2.cancel_after == math.inf and "nav2.cancel_after" not in launch.given:
        changes["nav2.cancel_after"] = CANCEL_AFTER
    launch.amend(changes)
    topics = {"nominal_topic": wiring.nominal_topic, "cmd_vel_topic": wiring.cmd_vel_topic}
    return [
        *launch.robot_nodes({**launch.given, **topics, "tf_topic": "tf"}),
        *(map_server(launch, map_file) if ours else ()),
        bringup(launch, share, version, wiring, None if ours else map_file),
    ]


def wiring_of(launch: Launch, share: Path, version: tuple[int, ...], *, masked: bool) -> Wiring:
    path = Path(launch.given["params_file"] or share / "params/nav2_params.yaml").expanduser()
    info_topic = "/".join(["", *filter(None, (launch.namespace, INFO_TOPIC))]) if masked else ""
    try:
        return wire(version, yaml.safe_load(path.read_text(encoding="utf-8")), info_topic)
    except (IcbfError, OSError, UnicodeError, yaml.YAMLError) as error:
        raise IcbfError(f"params_file {path}: {getattr(error, 'strerror', error)}") from None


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
            parameters=[clock, {"autostart": True, "node_names": ["map_server"]}],
        ),
    ]


def bringup(
    launch: Launch, share: Path, version: tuple[int, ...], wiring: Wiring, map_file: str | None
) -> Any:
    """With Nav2's own localization on that map, or without any."""
    parameters = scratch_file("nav2_params.yaml", yaml.safe_dump(wiring.parameters))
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
        name, arguments["use_composition"] = "navigation_launch.py", "False"
        actions += [PushRosNamespace(launch.namespace)] if launch.namespace else []
    source = PythonLaunchDescriptionSource(str(share / "launch" / name))
    return GroupAction(
        [*actions, IncludeLaunchDescription(source, launch_arguments=arguments.items())]
    )


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *robot_arguments("lock_topic", "odom_topic", "range_topic", "scan_topic"),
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
