"""What the three launch files share."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch.actions import DeclareLaunchArgument
from launch.logging import get_logger
from launch_ros.actions import Node

from icbf_ros.errors import IcbfError
from icbf_ros.nodes.transport import scratch_file, udp_only
from icbf_ros.simulation.network import localhost_only, overruled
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
            description="Of the nodes and topics; prefixes the frames, if /tf is shared.",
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
            self.given["site"],
            {**(overrides or {}), **parse_overrides(chosen)},
            namespace=self.namespace,
        )
        log = get_logger("icbf_ros")
        for note in self.site.notes:
            (log.warning if note.wrong else log.info)(note.text)
        self.environment = dict(os.environ)  # the whole of it, for each process
        if self.flag("localhost_only"):
            if ignored := overruled(os.environ):
                log.warning(
                    f"localhost_only: the simulation ignores {', '.join(ignored)}; "
                    "unset the same in any terminal that is to hear it"
                )
            self.environment = localhost_only(os.environ)
            self.environment |= udp_only(self.environment, loopback=True)

    def flag(self, name: str) -> bool:
        return self.given.get(name, "").lower() == "true"

    def nodes(
        self, *names: str, sim_time: bool = False, remappings: Sequence[tuple[str, str]] = ()
    ) -> list[Any]:
        """These nodes, the visualizer, and RViz if it was asked for."""
        # Robots that share /tf need frames of their own; those with a TF topic each do not.
        shared = dict(remappings).get("/tf", "/tf") == "/tf"
        values = {"frames.prefix": f"{self.namespace}/"} if self.namespace and shared else {}
        values |= flatten(self.site.settings)
        parameters, clock = str(_parameter_file(values)), {"use_sim_time": sim_time}
        actions = [
            self.node(
                "icbf_ros",
                f"{name}_node",
                parameters=[parameters, clock],
                remappings=list(remappings),
            )
            for name in (*names, "visualizer")
        ]
        if self.flag("rviz"):
            require("rviz2", "rviz2")
            view = ["-d", str(config_folder() / "icbf.rviz"), "-f", self.site.settings.frames.map]
            tf = [rule for rule in remappings if rule[0].startswith("/tf")]
            actions.append(
                self.node("rviz2", "rviz2", arguments=view, parameters=[clock], remappings=tf)
            )
        return actions

    def node(self, package: str, executable: str, **options: Any) -> Any:
        """Our nodes keep off shared memory by themselves; those of other packages are told to."""
        transport = {} if package == "icbf_ros" else udp_only(self.environment)
        return Node(
            package=package,
            executable=executable,
            namespace=self.namespace or None,
            output="screen",
            env=self.environment | transport,
            **options,
        )


def _parameter_file(values: Mapping[str, Any]) -> Path:
    """With all text in quotes. Launch would write `12E4` bare, which is a number to ROS."""

    class Quoting(yaml.SafeDumper):
        def represent_str(self, data: str) -> Any:
            return self.represent_scalar("tag:yaml.org,2002:str", data, style='"')

    Quoting.add_representer(str, Quoting.represent_str)
    tree = {"/**": {"ros__parameters": dict(values)}}
    return scratch_file("params.yaml", yaml.dump(tree, Dumper=Quoting, allow_unicode=True))
