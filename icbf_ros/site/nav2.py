"""How each release of Nav2 is wired to the filter, and what must change in its parameter file."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

from icbf_ros.errors import IcbfError

JAZZY, KILTED = (1, 3), (1, 4)  # Nav2's own versions
_FILTER = "icbf_keepout"


class Wiring(NamedTuple):
    nominal_topic: str  # the filter's input
    cmd_vel_topic: str  # its output
    rules: list[tuple[str, str]]  # for Nav2's nodes
    stamped: bool
    parameters: dict[str, Any]  # Nav2's


def wire(version: tuple[int, ...], given: Any, info_topic: str) -> Wiring:
    """The filter goes after the velocity smoother, and before the collision monitor.

    `given` is the content of the user's parameter file, and `info_topic` that of the mask's info,
    or empty if there is no mask.
    """
    if not isinstance(given, Mapping):
        raise IcbfError("it is not a file of ROS parameters")
    parameters = copy.deepcopy(dict(given))
    if info_topic:
        # Only the planner's: in the controller's, a robot at the mask's edge would be in collision.
        costmap = _block(parameters, "global_costmap", "global_costmap")
        filters = [name for name in costmap.get("filters") or [] if name != _FILTER]
        costmap["filters"] = [*filters, _FILTER]
        costmap[_FILTER] = {
            "plugin": "nav2_costmap_2d::KeepoutFilter",
            "filter_info_topic": info_topic,
        }
    if version < JAZZY:  # whose bringup has no monitor
        nominal, output, stamped = "cmd_vel_nominal", "cmd_vel", False
        sources = ["velocity_smoother:cmd_vel_smoothed", "behavior_server:cmd_vel"]
    else:
        nominal, output = "cmd_vel_smoothed", "cmd_vel_localizable"
        sources = ["docking_server:cmd_vel", "following_server:cmd_vel"]
        _block(parameters, "collision_monitor")["cmd_vel_in_topic"] = output
        said = _block(copy.deepcopy(parameters), "/**") | _block(parameters, "collision_monitor")
        stamped = bool(said.get("enable_stamped_cmd_vel", version >= KILTED))
    return Wiring(nominal, output, [(source, nominal) for source in sources], stamped, parameters)


def _block(tree: dict[str, Any], *names: str) -> dict[str, Any]:
    """A node's parameters. They are added if the file has none."""
    for name in (*names, "ros__parameters"):
        tree = tree.setdefault(name, {})
        if not isinstance(tree, dict):
            raise IcbfError(f"its `{name}` must hold parameters by name")
    return tree
