"""Keeping off shared memory, and nothing else of the user's DDS settings changed."""

import importlib.util
import os
from pathlib import Path

import pytest
from helpers import ROOT, needs_ros

pytestmark = needs_ros
if importlib.util.find_spec("rclpy"):
    from rclpy.utilities import get_rmw_implementation_identifier

    from icbf_ros.nodes.transport import fast_dds_variables, udp_only

HUMBLE, JAZZY, KILTED = 3, 7, 9
UDP = {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
NEW, OLD = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}, {"ROS_LOCALHOST_ONLY": "1"}
PROFILE = "FASTRTPS_DEFAULT_PROFILES_FILE"


@pytest.mark.parametrize(
    ("version", "environment", "profile"),
    [
        *((version, {}, None) for version in (HUMBLE, JAZZY, KILTED)),
        (HUMBLE, OLD, "localhost_humble.xml"),
        (HUMBLE, NEW, None),  # which it does not know
        (JAZZY, OLD, "localhost.xml"),
        (JAZZY, NEW | UDP, "localhost.xml"),
        (KILTED, OLD, None),  # which it no longer knows
        (KILTED, NEW, "localhost.xml"),
        (KILTED, {"ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF"}, None),
    ],
)
def test_discovery_is_widened_only_together_with_a_profile_that_confines_it(
    version, environment, profile
):
    variables = fast_dds_variables(environment, version)
    if profile is None:
        assert variables == UDP
    else:
        name = "FASTDDS_DEFAULT_PROFILES_FILE" if version == KILTED else PROFILE
        assert Path(variables[name]) == ROOT / "config/dds" / profile


def test_static_peers_are_kept():
    variables = fast_dds_variables(NEW | {"ROS_STATIC_PEERS": "127.0.0.2;127.0.0.3"}, JAZZY)
    text = Path(variables[PROFILE]).read_text()
    assert all(f"<address>127.0.0.{host}</address>" in text for host in (1, 2, 3))


def test_the_users_own_choices_stand(tmp_path, monkeypatch):
    assert fast_dds_variables(NEW | {"FASTDDS_BUILTIN_TRANSPORTS": "LARGE_DATA"}, KILTED) == {}
    monkeypatch.chdir(tmp_path)
    for name, named in (("own.xml", {PROFILE: "own.xml"}), ("DEFAULT_FASTDDS_PROFILES.xml", {})):
        Path(name).write_text("<profiles><transport_descriptors/></profiles>")
        assert fast_dds_variables(NEW | named, KILTED) == {}
        Path(name).write_text("<profiles/>")
        assert fast_dds_variables(NEW | named, KILTED) == UDP
    assert udp_only(NEW | {PROFILE: "gone.xml"}) == {}


def shared_memory(process):
    return "/dev/shm/fast" in Path(f"/proc/{process.pid}/maps").read_text()


def udp_ports(process):
    sockets = {str(link.readlink()) for link in Path(f"/proc/{process.pid}/fd").iterdir()}
    rows = map(str.split, Path(f"/proc/{process.pid}/net/udp").read_text().splitlines()[1:])
    return {int(row[1][-4:], 16) for row in rows if f"socket:[{row[9]}]" in sockets}


def test_a_node_is_heard_without_shared_memory_or_multicast(start, tmp_path, monkeypatch):
    if "fastrtps" not in get_rmw_implementation_identifier():
        pytest.skip("the middleware is not Fast DDS")
    rig = start("safety_filter")
    (tmp_path / "own.xml").write_text("<profiles></profiles>")
    for name in (PROFILE, "FASTDDS_DEFAULT_PROFILES_FILE"):
        monkeypatch.setenv(name, str(tmp_path / "own.xml"))
    rig.start("goal")
    rig.says("no estimate yet")
    rig.until(lambda: "active" in rig.log("goal"))
    ours, theirs = rig.processes.values()
    assert (shared_memory(ours), shared_memory(theirs)) == (False, True)
    assert "shared memory" in rig.log("goal")
    assert "shared memory" not in rig.log("safety_filter")
    if os.environ.get("ROS_DISTRO") != "humble":  # where localhost means multicast on loopback
        multicast = 7400 + 250 * int(os.environ["ROS_DOMAIN_ID"])
        assert udp_ports(ours)
        assert multicast not in udp_ports(ours)
