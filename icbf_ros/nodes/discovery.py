"""Seeing the whole ROS graph under a Fast DDS discovery server.

A server tells a plain client only of the peers that it can talk to, so a publisher never learns of
another on its own topic. A super client is told of all. `ROS2_EASY_MODE` makes super clients.
"""

import contextlib
import json
import re
from collections.abc import Mapping
from pathlib import Path

from icbf_ros.nodes.transport import is_fast_dds, own_profiles

_SUPER_CLIENT = "ROS_SUPER_CLIENT"
_TRUE = ("TRUE", "true", "True", "1")
_PROTOCOL = re.compile(rb"<discoveryProtocol>\s*(\w+)")
_COMMENT = re.compile(rb"<!--.*?-->", re.DOTALL)


def super_client(environment: Mapping[str, str]) -> dict[str, str]:
    """What to add, unless the user has chosen. Without a server it has no effect."""
    return {} if environment.get(_SUPER_CLIENT) else {_SUPER_CLIENT: "true"}


def remedy_for_blindness(environment: Mapping[str, str]) -> str:
    """What to change, if a process with this environment is a plain client."""
    if not is_fast_dds(environment):
        return ""
    protocols: set[bytes] = set()
    for path in own_profiles(environment):
        with contextlib.suppress(OSError):  # Fast DDS goes on without it too
            protocols.update(_PROTOCOL.findall(_COMMENT.sub(b"", path.read_bytes())))
    if b"CLIENT" in protocols:
        return "make its DDS profile a SUPER_CLIENT"
    if protocols - {b"SIMPLE"}:  # which wins over the variables
        return ""
    values = {**environment, **_environment_file(environment)}
    client = values.get("ROS_DISCOVERY_SERVER") and not values.get("ROS2_EASY_MODE")
    return (
        f"set {_SUPER_CLIENT} to true" if client and values.get(_SUPER_CLIENT) not in _TRUE else ""
    )


def _environment_file(environment: Mapping[str, str]) -> dict[str, str]:
    """Fast DDS takes these before the real variables."""
    try:
        return dict(json.loads(Path(environment["FASTDDS_ENVIRONMENT_FILE"]).read_bytes()))
    except (KeyError, OSError, TypeError, ValueError):
        return {}
