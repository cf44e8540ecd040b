"""`params.yaml`: the blocks that ROS would give our nodes, and a file that ROS reads as we do."""

import dataclasses
import re
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from icbf_ros.errors import IcbfError, listed, naming
from icbf_ros.settings import Settings
from icbf_ros.site.node_names import Name, matches, parts
from icbf_ros.site.parameters import ROS_OWN, SPECS, check, flatten
from icbf_ros.tables.notes import Note
from icbf_ros.tables.text import read_text

_NODES = ("estimator", "safety_filter", "simulator", "goal", "gazebo", "visualizer")
_NAV2_TOO = ("autostart", "enable_stamped_cmd_vel", "stop_pub_timeout")
_GROUP = re.compile(r"(inputs|lidars)(\.[^.]+)?")
_GROUPS = {name.rpartition(".")[0] for name in SPECS}
_NOTHING: tuple[Any, ...] = ("", "~", "null", [])
_DEEPEST, _MOST_VALUES = 12, 100_000
# Text that rcl, unlike PyYAML, would take for a number or a flag: 12E4, 0x1p3, inf, y.
_NEEDS_QUOTES = re.compile(r"[\s+\-.0-9].*|inf|infinity|nan.*|y|n", re.IGNORECASE | re.DOTALL)


class _Entry(NamedTuple):
    name: str
    line: int
    value: Any


def read_parameters(path: Path, namespace: str | None = None) -> tuple[dict[str, Any], list[Note]]:
    """The checked values for nodes in `namespace`. Of two blocks, the later wins, as in rclpy.

    Without a namespace they are the root's or, if the root has none, the only namespace's.
    """
    blocks, notes = _blocks(path), []
    meant = [key for key, entries in blocks.items() if _meant_for_us(key, entries)]
    space = parts(namespace or "")
    if namespace is None and meant and not any(_applies(key, ()) for key in meant):
        space = _only_namespace(path, meant)
        notes.append(Note(f"{path.name}: read for the namespace {_shown(space)}"))
    applied = [key for key in blocks if _applies(key, space)]
    missed = [key for key in meant if key not in applied]
    _refuse_single_nodes(path, blocks, space, meant)
    if not applied or (meant and missed == meant):
        raise IcbfError(
            f"{path}: nothing in it applies to our nodes in the namespace {_shown(space)}: it has "
            f"{listed(map(_shown, missed or blocks)) or 'no block'}; put the parameters under '/**'"
        )
    # Where the namespace was chosen, another robot's block is only to be expected.
    for key in (key for key in missed if not (space and _is_shared(key))):
        advice = "choose its namespace" if _is_shared(key) else "move them under '/**'"
        text = f"{path.name}: the parameters under '{_shown(key)}' are not applied; {advice}"
        notes.append(Note(f"{text} if they are meant for this robot", wrong=True))
    values: dict[str, Any] = {}
    for key in applied:
        values |= _checked(path, blocks[key])
    return values, notes


def write_parameters(path: Path, settings: Settings) -> None:
    """Without the paths of the site's files, which lie beside it."""
    tree: dict[str, Any] = {}
    pathless = dataclasses.replace(settings, beacons_file="", walls_file="", map_file="")
    for name, value in flatten(pathless).items():
        *groups, leaf = name.split(".")
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        branch[leaf] = value
    document = {"/**": {"ros__parameters": tree}}
    with naming(path):
        path.write_text(
            yaml.dump(document, Dumper=_Dumper, sort_keys=False, allow_unicode=True), "utf-8"
        )


def read_yaml(path: Path) -> Any:
    """The root node, or None. Scalars stay text, to be typed by what they are for, because PyYAML
    and rcl disagree on what `1e-6` and `off` are."""
    try:
        return yaml.compose(read_text(path), Loader=yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise IcbfError(f"{path}: {f'line {mark.line + 1}: ' if mark else ''}{cause}") from None
    except RecursionError:
        raise IcbfError(f"{path}: nested too deeply") from None
    except (ValueError, OverflowError):
        raise IcbfError(f"{path}: an escape such as \\U in quoted text is no character") from None


class _Dumper(yaml.SafeDumper):
    def represent_str(self, data: str) -> yaml.ScalarNode:
        style = "'" if _NEEDS_QUOTES.fullmatch(data) else None
        return self.represent_scalar("tag:yaml.org,2002:str", data, style)


_Dumper.add_representer(str, _Dumper.represent_str)


def _blocks(path: Path) -> dict[Name, list[_Entry]]:
    root = read_yaml(path)
    if root is None:
        raise IcbfError(f"{path}: the file is empty; it should start with '/**: ros__parameters:'")
    blocks: dict[Name, list[_Entry]] = {}
    for count, (key, line, value) in enumerate(_leaves(root, (), path)):
        if count > _MOST_VALUES:
            raise IcbfError(f"{path}: more than the limit of {_MOST_VALUES:,} values")
        split = key.index("ros__parameters") if "ros__parameters" in key else len(key)
        name = ".".join(key[split + 1 :])
        if value is not None and (split == len(key) or not (name or value in _NOTHING)):
            raise IcbfError(
                f"{path}: line {line}: parameters belong under '/**:' and 'ros__parameters:', "
                "each as name: value"
            )
        entries = blocks.setdefault(parts(*key[:split]), [])
        bare_group = value in _NOTHING and (name in _GROUPS or _GROUP.fullmatch(name))
        if value is not None and not bare_group:
            entries.append(_Entry(name, line, value))
    return blocks


def _leaves(node: Any, key: Name, path: Path) -> Iterator[tuple[Name, int, Any]]:
    """An empty mapping's value is None."""
    line = node.start_mark.line + 1
    if len(key) > _DEEPEST:
        raise IcbfError(f"{path}: line {line}: nested too deeply")
    if isinstance(node, yaml.SequenceNode):
        yield key, line, [_scalar(item) for item in node.value]
    elif not isinstance(node, yaml.MappingNode):
        yield key, line, node.value
    elif not node.value:
        yield key, line, None
    else:
        for name, child in node.value:
            yield from _leaves(child, (*key, _scalar(name).strip()), path)


def _scalar(node: Any) -> str:
    return str(node.value) if isinstance(node, yaml.ScalarNode) else "[...]"


def _is_shared(key: Name) -> bool:
    """Whether it is for every node of some namespace."""
    return key[-1:] in (("*",), ("**",))


def _meant_for_us(key: Name, entries: list[_Entry]) -> bool:
    names = (entry.name for entry in entries if _is_shared(key) or entry.name not in _NAV2_TOO)
    named = "inputs.*.topic", "lidars.*.*"
    return any(name in SPECS or any(fnmatchcase(name, each) for each in named) for name in names)


def _applies(key: Name, space: Name) -> bool:
    return all(matches(key, (*space, f"{node}_node")) for node in _NODES)


def _only_namespace(path: Path, meant: list[Name]) -> Name:
    spaces = sorted({tuple(p for p in key if p != "**") for key in map(_folder, meant) if key})
    if len(spaces) > 1:
        raise IcbfError(
            f"{path}: it has parameters for the namespaces {listed(map(_shown, spaces))}; "
            "choose one with --namespace"
        )
    return spaces[0] if spaces else ()


def _folder(key: Name) -> Name:
    """The namespace of a block that is for all its nodes."""
    return key[:-1] if _is_shared(key) else ()


def _refuse_single_nodes(
    path: Path, blocks: Mapping[Name, list[_Entry]], space: Name, meant: list[Name]
) -> None:
    """An estimator and a filter that disagreed on the sensor or the threshold would not be safe."""
    for key, entries in blocks.items():
        own = [entry for entry in entries if not entry.name.startswith(ROS_OWN)]
        if own and key and key[-1].removesuffix("_node") in _NODES:
            reaches = matches(key, (*space, key[-1])) and key[-1].endswith("_node")
            if reaches or key in meant:
                raise IcbfError(
                    f"{path}: line {own[0].line}: all nodes share one set of parameters; "
                    "put it under '/**'"
                )


def _checked(path: Path, entries: list[_Entry]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, line, value in entries:
        if name in values:
            raise IcbfError(f"{path}: line {line}: {name} is given twice")
        values |= check({name: value}, f"{path}: line {line}")
    return values


def _shown(key: Name) -> str:
    return "/" + "/".join(key)
