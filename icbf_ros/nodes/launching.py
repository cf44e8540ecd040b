"""What the launch files share."""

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
from icbf_ros.site.bare_map import load_bare_map, names_a_map
from icbf_ros.site.beacon_file import no_survey
from icbf_ros.site.folder import Site, config_folder, load_site
from icbf_ros.site.parameters import SPECS, build, flatten, names_a_lidar, parse_overrides

_GROUPS = ("inputs.", "lidars.", *{name.partition(".")[0] + "." for name in SPECS if "." in name})
FLAG = ["true", "false", "True", "False"]
TOPICS = {
    "nominal_topic": ("cmd_vel_nominal", "The command to filter; see docs/robot.md."),
    "cmd_vel_topic": ("cmd_vel", "Where the filtered command goes."),
    "base_topic": ("icbf/base", "The output of a collision monitor that follows the filter."),
    "lock_topic": ("icbf/lock", "std_msgs/Bool; true brakes the robot at once, and holds it."),
    "odom_topic": ("odom", "nav_msgs/Odometry."),
    "range_topic": ("beacons/range", "sensor_msgs/Range, with the beacon's id as the frame."),
    "scan_topic": (
        "beacons/scan",
        "sensor_msgs/PointCloud2 with the fields id, range, bearing. A lidar's is lidar.topic.",
    ),
    "tf_topic": ("/tf", "tf, without the slash, beside a Nav2 that has a namespace."),
}


def arguments(site: str) -> list[Any]:
    """Those of every launch file."""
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


def robot_arguments(*topics: str) -> list[Any]:
    """Those for a real robot, with some of TOPICS."""
    return [
        *arguments(""),
        DeclareLaunchArgument(
            "map",
            default_value="",
            description="A Nav2 map, in place of the site's. With lidar.max_range:=M it needs no "
            "site; with neither, the map topic is used.",
        ),
        DeclareLaunchArgument(
            "use_sim_time", default_value="false", choices=FLAG, description="Follow /clock."
        ),
        *(
            DeclareLaunchArgument(name, default_value=TOPICS[name][0], description=TOPICS[name][1])
            for name in topics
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
        self.site = self._load({**(overrides or {}), **parse_overrides(chosen)})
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

    def _load(self, values: dict[str, Any]) -> Site:
        site, map_file = self.given["site"], self.given.get("map", "")
        if site and not names_a_map(site):
            named = {"map_file": str(Path(map_file).expanduser())} if map_file else {}
            return load_site(site, values | named, namespace=self.namespace)
        if not names_a_lidar(values):
            raise IcbfError("give site:=FOLDER, or for a lidar map:=MAP.yaml lidar.max_range:=M")
        if site or map_file:
            return load_bare_map(Path(map_file or site).expanduser(), values)
        settings = build(values)
        return Site(Path(), settings, no_survey(settings).beacons, stated=frozenset(values))

    def amend(self, values: Mapping[str, Any]) -> None:
        self.site = self.site._replace(settings=build({**flatten(self.site.settings), **values}))

    def robot_nodes(self, topics: Mapping[str, str]) -> list[Any]:
        """`topics` has a name for each of TOPICS."""
        remappings = [(topic, topics[name]) for name, (topic, _) in TOPICS.items()]
        remappings.append(("/tf_static", f"{topics['tf_topic']}_static"))
        sim_time = self.flag("use_sim_time")
        return self.nodes("estimator", "safety_filter", sim_time=sim_time, remappings=remappings)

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
            rules = [rule for rule in remappings if rule[0].startswith("/tf")]
            rules += [("scan", lidar.topic) for lidar in self.site.settings.all_lidars.values()][:1]
            actions.append(
                self.node("rviz2", "rviz2", arguments=view, parameters=[clock], remappings=rules)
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
