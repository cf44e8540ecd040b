"""What the three launch files share."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch.actions import DeclareLaunchArgument
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from icbf_ros.errors import IcbfError
from icbf_ros.simulation.network import localhost_only
from icbf_ros.site.folder import Site, config_folder, load_site
from icbf_ros.site.parameters import SPECS, flatten, parse_overrides

_GROUPS = ("inputs.", *{name.partition(".")[0] + "." for name in SPECS if "." in name})
FLAG = ["true", "false", "True", "False"]


def arguments(site: str | None) -> list[Any]:
    """Those of every launch file. Without a default site, one must be given."""
    return [
        DeclareLaunchArgument(
            "site",
            default_value=site,
            description="A site folder, or a bundled site's name. Any of its parameters can be "
            "overridden as one more argument, such as barrier.method:=none.",
        ),
        DeclareLaunchArgument(
            "namespace",
            default_value="",
            description="Of the nodes and topics; prefixes the frames.",
        ),
        DeclareLaunchArgument(
            "rviz", default_value="false", choices=FLAG, description="Start RViz."
        ),
    ]


def localhost_argument() -> Any:
    return DeclareLaunchArgument(
        "localhost_only",
        default_value="true",
        choices=FLAG,
        description="Keep simulated commands off the network, where a real robot may hear them.",
    )


def require(package: str, advice: str) -> None:
    try:
        get_package_prefix(package)
    except PackageNotFoundError:
        distro = os.environ.get("ROS_DISTRO", "$ROS_DISTRO")
        raise IcbfError(
            f"{package} is not installed: sudo apt install ros-{distro}-{advice}"
        ) from None


class Launch:
    """A site, read once and checked before any process starts, and the nodes that run on it."""

    def __init__(self, context: Any, overrides: Mapping[str, Any] | None = None) -> None:
        self.given: Mapping[str, str] = context.launch_configurations
        self.namespace = self.given["namespace"].strip("/")
        chosen = [f"{k}:={v}" for k, v in self.given.items() if k in SPECS or k.startswith(_GROUPS)]
        self.site: Site = load_site(
            self.given["site"], {**(overrides or {}), **parse_overrides(chosen)}
        )
        self.environment = localhost_only() if self.flag("localhost_only") else {}

    def flag(self, name: str) -> bool:
        return self.given.get(name, "").lower() == "true"

    def nodes(
        self, *names: str, sim_time: bool = False, remappings: Sequence[tuple[str, str]] = ()
    ) -> list[Any]:
        """These nodes, the visualizer, and RViz if it was asked for."""
        values = {"frames.prefix": f"{self.namespace}/"} if self.namespace else {}
        values |= flatten(self.site.settings)
        # Without its type, launch would read text such as `7` or `on` as YAML.
        typed = {
            k: ParameterValue(v, value_type=str) if isinstance(v, str) else v
            for k, v in values.items()
        }
        clock = {"use_sim_time": sim_time}
        actions = [
            self.node(
                "icbf_ros", f"{name}_node", parameters=[typed, clock], remappings=list(remappings)
            )
            for name in (*names, "visualizer")
        ]
        if self.flag("rviz"):
            require("rviz2", "rviz2")
            view = ["-d", str(config_folder() / "icbf.rviz"), "-f", self.site.settings.frames.map]
            actions.append(self.node("rviz2", "rviz2", arguments=view, parameters=[clock]))
        return actions

    def node(self, package: str, executable: str, **options: Any) -> Any:
        return Node(
            package=package,
            executable=executable,
            namespace=self.namespace or None,
            output="screen",
            additional_env=self.environment,
            **options,
        )
