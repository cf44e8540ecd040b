"""A user's Nav2 parameter file: what each node gets from it, and a copy with changes.

Nav2's bringup sorts the file's keys, and puts it all under the robot's namespace. So here every
block is named relative to that namespace, and of two blocks the later in the alphabet wins.
"""

import copy
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from icbf_ros.errors import IcbfError, one_line
from icbf_ros.site.node_names import Name, matches, parts
from icbf_ros.tables.text import read_text

_WILD = {"*", "**"}
_COSTMAPS = {(name, name) for name in ("global_costmap", "local_costmap")}
_DEEPEST, _MOST_VALUES = 16, 100_000


class Nav2File:
    def __init__(self, content: Any, namespace: str = "") -> None:
        """`content` is the file's, as PyYAML reads it."""
        if not isinstance(content, Mapping):
            raise IcbfError("it is not a file of ROS parameters")
        self._blocks: dict[Name, dict[str, Any]] = {}
        self.changes: list[str] = []
        for count, (keys, value) in enumerate(_leaves(content, ())):
            if count > _MOST_VALUES:
                raise IcbfError(f"it has more than {_MOST_VALUES:,} values")
            if value is None:
                continue
            if "ros__parameters" not in keys[1:-1]:
                raise IcbfError(f"its `{'.'.join(keys)}` is not under a node's `ros__parameters`")
            split = keys.index("ros__parameters", 1)
            for pattern in _within(parts(*keys[:split]), parts(namespace)):
                self._blocks.setdefault(pattern, {})[".".join(keys[split + 1 :])] = value

    @classmethod
    def read(cls, path: Path, namespace: str = "") -> "Nav2File":
        text = read_text(path).replace("<robot_namespace>", f"/{namespace}" * bool(namespace))
        try:
            return cls(yaml.safe_load(text), namespace)
        except (IcbfError, yaml.YAMLError, RecursionError, ValueError) as error:
            raise IcbfError(f"{path}: {one_line(error)}") from None

    def of(self, node: str) -> dict[str, Any]:
        """That node's parameters, by their dotted names."""
        values: dict[str, Any] = {}
        for pattern in sorted(self._blocks):
            values |= self._blocks[pattern] if matches(pattern, parts(node)) else {}
        return values

    def change(self, node: str, name: str, value: Any) -> None:
        if self.of(node).get(name) != value:
            self._blocks.setdefault(parts(node), {})[name] = value
            self.changes.append(f"{node}: {name} = {value}")

    @property
    def content(self) -> dict[str, Any]:
        """Each node under nested keys, as Nav2 writes them. Below a namespace's key, rcl misreads
        all that follows a key with a slash in it, or one that is both a node and a namespace.
        """
        named = {name[-1:] if _WILD & {*name[:-1]} else name for name in self._blocks}
        nodes = {name for name in named if len(name) == 1 or name[-1] not in _WILD} | _COSTMAPS
        tree: dict[str, Any] = {}
        for name in sorted(nodes):
            values = self._blocks.get(name) if name[-1] in _WILD else self.of("/".join(name))
            if values and not any(other[: len(name)] == name != other for other in nodes):
                branch = tree
                for part in name:
                    branch = branch.setdefault(part, {})
                branch["ros__parameters"] = copy.deepcopy(values)  # rcl takes no YAML alias
        return tree


def _leaves(tree: Any, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if len(keys) > _DEEPEST:
        raise IcbfError("it is nested too deeply")
    if not isinstance(tree, Mapping):
        yield keys, tree
        return
    for key in sorted(tree, key=str):
        yield from _leaves(tree[key], (*keys, str(key)))


def _within(pattern: Name, namespace: Name) -> Iterator[Name]:
    """The pattern as it is, and without the namespace if it may begin with that."""
    yield pattern
    for length in range(1, len(pattern)):
        if namespace and pattern[length - 1] != "**" and matches(pattern[:length], namespace):
            yield pattern[length:]
