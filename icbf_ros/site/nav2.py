"""How Nav2 is wired to the filter: what is taken from its parameters, and what must change."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from icbf_ros.errors import IcbfError
from icbf_ros.site.nav2_file import Nav2File

DISTROS = {"humble": (1, 1), "jazzy": (1, 3), "kilted": (1, 4), "lyrical": (1, 5)}  # Nav2's version
JAZZY, KILTED = DISTROS["jazzy"], DISTROS["kilted"]
INFO_TOPIC = "icbf/keepout_info"
_FILTER, _COSTMAP, _MONITOR = "icbf_keepout", "global_costmap/global_costmap", "collision_monitor"
_CONTROLLED, _SMOOTHED, _FILTERED = "cmd_vel_nav", "cmd_vel_smoothed", "cmd_vel_localizable"
_STAMPED = "enable_stamped_cmd_vel"
_OF_AMCL = {
    "scan_topic": "lidar.topic",
    "base_frame_id": "frames.base",
    "odom_frame_id": "frames.odom",
    "global_frame_id": "frames.map",
}


class Wiring(NamedTuple):
    nominal_topic: str  # the filter's input
    cmd_vel_topic: str  # its output
    base_topic: str  # the collision monitor's; empty if Nav2 starts none
    rules: list[tuple[str, str]]  # remappings for Nav2's nodes
    stamped: bool

    @property
    def has_mux(self) -> bool:
        """Whether a node of the user's stands between Nav2's smoother and its monitor."""
        return bool(self.base_topic) and self.nominal_topic not in (_CONTROLLED, _SMOOTHED)

    @property
    def chain(self) -> str:
        steps = ["Nav2", self.rules[0][1], *["your mux", self.nominal_topic] * self.has_mux]
        steps += ["the filter", self.cmd_vel_topic]
        return " -> ".join(steps + ["collision_monitor", self.base_topic] * bool(self.base_topic))


def wire(version: tuple[int, ...], file: Nav2File, namespace: str = "") -> Wiring:
    """The filter goes right before the collision monitor, whose input is changed in the file."""
    if version < JAZZY:  # whose bringup has no monitor
        sources = [f"velocity_smoother:{_SMOOTHED}", "behavior_server:cmd_vel"]
        rules = [(source, "cmd_vel_nominal") for source in sources]
        return Wiring("cmd_vel_nominal", "cmd_vel", "", rules, stamped=False)
    monitor, inside = file.of(_MONITOR), f"/{namespace}/".replace("//", "/")
    nominal, base = (
        str(monitor.get(f"cmd_vel_{end}_topic", usual)).removeprefix(inside)
        for end, usual in (("in", _SMOOTHED), ("out", "cmd_vel"))
    )
    nominal = _SMOOTHED if nominal == _FILTERED else nominal
    if base in (nominal, _CONTROLLED, _SMOOTHED, _FILTERED):
        raise IcbfError(
            f"{_MONITOR} sends on {base}, so its commands would come round to the filter again; "
            "make it the last node before the base"
        )
    stamped, smoother = (
        file.of(node).get(_STAMPED, version >= KILTED) for node in (_MONITOR, "velocity_smoother")
    )
    if nominal == _SMOOTHED and stamped != smoother and _STAMPED in file.of("velocity_smoother"):
        raise IcbfError(f"{_MONITOR} and velocity_smoother differ in {_STAMPED}")
    file.change(_MONITOR, "cmd_vel_in_topic", _FILTERED)
    # Those that Nav2 sends straight to the base join its other commands, before any mux.
    joined = _CONTROLLED if nominal == _CONTROLLED else _SMOOTHED
    rules = [(f"{server}:cmd_vel", joined) for server in ("docking_server", "following_server")]
    return Wiring(nominal, _FILTERED, base, rules, bool(stamped))


def add_mask(file: Nav2File, namespace: str = "") -> None:
    """Only to the planner's costmap: in the controller's, a robot at its edge would collide."""
    filters = file.of(_COSTMAP).get("filters", [])
    if not isinstance(filters, list):
        raise IcbfError("the global costmap's `filters` must be a list")
    file.change(_COSTMAP, "filters", [*(name for name in filters if name != _FILTER), _FILTER])
    file.change(_COSTMAP, f"{_FILTER}.plugin", "nav2_costmap_2d::KeepoutFilter")
    topic = "/".join(["", *filter(None, (namespace, INFO_TOPIC))])
    file.change(_COSTMAP, f"{_FILTER}.filter_info_topic", topic)


def odometry_topic(file: Nav2File) -> str:
    nodes = "bt_navigator", "controller_server", "velocity_smoother"
    return str(next(filter(None, (file.of(node).get("odom_topic") for node in nodes)), "odom"))


def amcl_settings(file: Nav2File, stated: Collection[str]) -> dict[str, Any]:
    """Our parameters for what the file tells AMCL, except those that the site has `stated`."""

    def found(amcl: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        yield from ((ours, amcl[theirs]) for theirs, ours in _OF_AMCL.items() if theirs in amcl)
        if amcl.get("set_initial_pose") is True:
            pose = [amcl.get(f"initial_pose.{axis}", 0.0) for axis in ("x", "y", "yaw")]
            yield "estimator.initial_pose", pose

    return {name: value for name, value in found(file.of("amcl")) if name not in stated}
