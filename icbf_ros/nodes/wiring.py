"""What the ROS graph shows to be wrong with the filter's place in the robot."""

import os
from collections import Counter
from collections.abc import Iterator
from typing import Any

from icbf_ros.errors import IcbfError
from icbf_ros.nodes.base import SiteNode
from icbf_ros.nodes.discovery import remedy_for_blindness

PATIENCE = 3  # checks, a second apart; discovery takes about as long
# Nodes that listen but drive nothing. The names of the `ros2` command's start with an underscore.
_ONLOOKERS = ("_ros2cli", "visualizer_node", "rosbag2_recorder", "rviz")
_INPUT = "cmd_vel_nominal"
_BASE = "icbf/base"  # remapped to the output of a collision monitor that follows the filter


class Wiring:
    def __init__(self, node: SiteNode, command_type: Any, outputs: list[str]) -> None:
        """`outputs` are the topics that can drive the base, `cmd_vel` first."""
        self._node, self._type = node, f"geometry_msgs/msg/{command_type.__name__}"
        self._input = node.resolve_topic_name(_INPUT)
        self._outputs = {name: node.resolve_topic_name(name) for name in outputs}
        self._seen = Counter[str]()
        self._remedy = remedy_for_blindness(os.environ)
        if self._input in self._outputs.values():
            raise IcbfError(
                f"the filter's input and output are both {self._input}, so it would guard nothing; "
                "see docs/robot.md"
            )

    def problems(self) -> list[str]:
        """Call once a second."""
        self._seen = Counter({text: self._seen[text] + 1 for text in self._look()})
        lasting = [text for text, count in self._seen.items() if count >= PATIENCE]
        if self._remedy:
            lasting.append(
                "commands that bypass the filter cannot be seen, as it is a plain client of a "
                f"discovery server; {self._remedy}"
            )
        return lasting

    def _look(self) -> Iterator[str]:
        node = self._node
        sources, outputs = node.publishers_on(_INPUT), list(self._outputs.values())
        listeners = [node.listeners_on(output) for output in self._outputs]
        for output, topic in self._outputs.items():
            for name in self._rivals(output):
                yield f"{name} also publishes on {topic}, and its commands bypass the filter"
        base = node.resolve_topic_name(_BASE)
        for peer in node.publishers_on(_BASE) if base not in outputs else ():
            if peer.node_name != "collision_monitor":
                yield f"{_name(peer)} also publishes on {base}, and its commands bypass the filter"
        if not sources:
            yield f"nothing publishes on {self._input}, the filter's input"
        if all(peer.node_name.startswith(_ONLOOKERS) for peers in listeners for peer in peers):
            yield f"nothing hears {' or '.join(outputs)}, the filter's output"
        wanted = str(not node.settings.enable_stamped_cmd_vel).lower()
        for topic, peers in ((self._input, sources), (outputs[0], listeners[0])):
            for peer in peers:
                if peer.topic_type != self._type:
                    yield (
                        f"{topic} is {peer.topic_type} at {_name(peer)} but {self._type} here; "
                        f"set enable_stamped_cmd_vel to {wanted}"
                    )

    def _rivals(self, output: str) -> list[str]:
        """The other publishers, of which one may be a second filter with our name."""
        names = Counter(map(_name, self._node.publishers_on(output)))
        return sorted(names - Counter([self._node.get_fully_qualified_name()]))


def _name(peer: Any) -> str:
    return f"{peer.node_namespace.rstrip('/')}/{peer.node_name}"
