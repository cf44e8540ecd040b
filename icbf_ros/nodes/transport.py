"""Keeping Fast DDS off shared memory, through which a listener can block a publisher.

A writer takes a lock inside each reader's shared-memory port. If the reader is frozen or killed
while it holds that lock, `publish()` waits a second for it, and then up to two more while the port
is checked and made anew. Over UDP a writer never waits for a reader.

A process chooses UDP for itself, unless the user has chosen transports, by a variable or in a
profile. Localhost-only discovery forces shared memory on, so a profile takes its place.
"""

import atexit
import os
import socket
import tempfile
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

from rclpy.utilities import get_rmw_implementation_identifier

from icbf_ros.site.folder import config_folder

HUMBLE, JAZZY = 3, 7  # rclpy's major versions
_PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_PROFILE_NAMES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")
_TRANSPORTS, _RANGE = "FASTDDS_BUILTIN_TRANSPORTS", "ROS_AUTOMATIC_DISCOVERY_RANGE"


def udp_only(environment: Mapping[str, str], *, loopback: bool = False) -> dict[str, str]:
    """The variables that a process with this environment needs in addition.

    With `loopback`, a process that looks only on this host cannot be found from another either.
    """
    if not is_fast_dds(environment):
        return {}
    try:
        version = int(metadata.version("rclpy").partition(".")[0])
        return fast_dds_variables(environment, version, loopback=loopback)
    except (OSError, metadata.PackageNotFoundError):
        return {}  # the user's discovery range then stays as it is, and the node warns


def is_fast_dds(environment: Mapping[str, str]) -> bool:
    return "fastrtps" in (
        environment.get("RMW_IMPLEMENTATION") or get_rmw_implementation_identifier()
    )


def fast_dds_variables(
    environment: Mapping[str, str], version: int, *, loopback: bool = False
) -> dict[str, str]:
    """Nothing that the user has chosen is changed: transports, a profile, or who is discovered."""
    profiles = own_profiles(environment)
    if environment.get(_TRANSPORTS) not in (None, "", "UDPv4") or any(
        b"transport" in path.read_bytes().lower() for path in profiles
    ):
        return {}
    old_switch = version <= JAZZY and environment.get("ROS_LOCALHOST_ONLY") == "1"
    new_switch = version > HUMBLE and environment.get(_RANGE) == "LOCALHOST"
    if profiles or not (old_switch or new_switch):
        return {_TRANSPORTS: "UDPv4"}
    # Either switch makes ROS add shared memory, whatever else is set. So it is turned off, and a
    # profile confines discovery in its place.
    variables = {"ROS_LOCALHOST_ONLY": "0"} if old_switch else {}
    if version <= HUMBLE:
        profile = config_folder() / "dds/localhost_humble.xml"
    else:
        variables |= {_RANGE: "SYSTEM_DEFAULT", "ROS_STATIC_PEERS": ""}
        peers = "" if old_switch else environment.get("ROS_STATIC_PEERS", "")
        profile = config_folder() / "dds/loopback.xml" if loopback else _with_peers(peers)
    return variables | {_PROFILE_VARIABLES[version <= JAZZY]: str(profile.resolve(strict=True))}


def uses_shared_memory() -> bool:
    """Whether this process has mapped any of Fast DDS's ports."""
    try:
        mapped = Path("/proc/self/maps").read_bytes()
    except OSError:
        return False
    return b"/dev/shm/fastdds_port" in mapped or b"/dev/shm/fastrtps_port" in mapped


def scratch_file(name: str, text: str) -> Path:
    """A file that lasts as long as this process."""
    folder = tempfile.TemporaryDirectory(prefix="icbf_")
    atexit.register(folder.cleanup)
    path = Path(folder.name, name)
    path.write_text(text, encoding="utf-8")
    return path


def own_profiles(environment: Mapping[str, str]) -> list[Path]:
    """Those named, and those that Fast DDS finds in the working directory."""
    named = filter(None, map(environment.get, _PROFILE_VARIABLES))
    skipped = environment.get("SKIP_DEFAULT_XML_FILE", "").startswith("1")
    found = () if skipped else filter(os.path.isfile, _PROFILE_NAMES)
    return [Path(name) for name in (*named, *found)]


def _with_peers(peers: str) -> Path:
    """The profile for this host, and for the hosts of ROS_STATIC_PEERS."""
    profile, end = config_folder() / "dds/localhost.xml", "</initialPeersList>"
    locators = "".join(
        f"<locator><udpv4><address>{socket.gethostbyname(peer)}</address></udpv4></locator>"
        for peer in filter(None, map(str.strip, peers.split(";")))
    )
    if not locators:
        return profile
    return scratch_file(profile.name, profile.read_text("utf-8").replace(end, locators + end))
