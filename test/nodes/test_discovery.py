"""Beside a discovery server: the filter sees its rivals, and a simulation stays away."""

import json
import os
import subprocess
import sys

from helpers import ROOT, needs_ros
from outsiders import discovery_server

pytestmark = needs_ros
SERVER = {"ROS_DISCOVERY_SERVER": "127.0.0.1"}
CLIENT_PROFILE = """<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
<participant profile_name="robot" is_default_profile="true"><rtps><builtin><discovery_config>
<discoveryProtocol>{}</discoveryProtocol></discovery_config></builtin></rtps></participant></profiles>"""
ISOLATED = """
import json, os
from icbf_ros.simulation.network import isolate
isolate()
print(json.dumps(dict(os.environ)))
"""


def isolated(environment):
    """What `icbf demo` and the tests make of that environment."""
    command = [sys.executable, "-c", ISOLATED]
    return json.loads(subprocess.check_output(command, env=os.environ | environment, cwd=ROOT))


def test_the_filter_sees_a_rival_or_says_that_it_cannot(start, tmp_path):
    seeing, blind = start(), start()
    with discovery_server(tmp_path, f"{seeing.namespace}/cmd_vel") as (address, _):
        client = os.environ | {"ROS_DISCOVERY_SERVER": address}
        client.pop("ROS_SUPER_CLIENT", None)
        seeing.start("safety_filter", env=client)
        blind.start("safety_filter", env=client | {"ROS_SUPER_CLIENT": "False"})
        seeing.until(lambda: "/outsider also publishes" in seeing.log("safety_filter"), 20)
        blind.until(lambda: "set ROS_SUPER_CLIENT to true" in blind.log("safety_filter"))
    assert "cannot be seen" not in seeing.log("safety_filter")


def test_a_plain_client_is_known_however_it_was_made(tmp_path):
    from icbf_ros.nodes.discovery import remedy_for_blindness

    def remedy(**environment):
        return remedy_for_blindness({"RMW_IMPLEMENTATION": "rmw_fastrtps_cpp", **environment})

    path = tmp_path / "settings"
    assert not remedy(FASTDDS_DEFAULT_PROFILES_FILE=str(path), FASTDDS_ENVIRONMENT_FILE=str(path))
    assert not remedy(**SERVER, ROS2_EASY_MODE="127.0.0.1")
    assert not remedy(**SERVER, RMW_IMPLEMENTATION="rmw_cyclonedds_cpp")
    path.write_text(CLIENT_PROFILE.format("CLIENT"))
    assert "profile" in remedy(FASTRTPS_DEFAULT_PROFILES_FILE=str(path), ROS_SUPER_CLIENT="true")
    path.write_text(CLIENT_PROFILE.format("SUPER_CLIENT"))
    assert not remedy(**SERVER, FASTDDS_DEFAULT_PROFILES_FILE=str(path))
    path.write_text(json.dumps(SERVER | {"ROS_SUPER_CLIENT": "false"}))
    assert "ROS_SUPER" in remedy(FASTDDS_ENVIRONMENT_FILE=str(path), ROS_SUPER_CLIENT="true")


def test_an_isolated_node_does_not_join_the_server(start, tmp_path):
    apart, joined, file = start(), start(), tmp_path / "environment.json"
    with discovery_server(tmp_path) as (address, heard):
        file.write_text(json.dumps({"ROS_DISCOVERY_SERVER": address}))
        shell = {"ROS_DISCOVERY_SERVER": address, "FASTDDS_ENVIRONMENT_FILE": str(file)}
        domain = {"ROS_DOMAIN_ID": os.environ["ROS_DOMAIN_ID"]}
        apart.start("safety_filter", env=isolated(shell) | domain)
        joined.start("safety_filter", env=os.environ | shell)
        apart.until(lambda: apart.status or apart.namespace in heard())
        joined.until(lambda: joined.namespace in heard())
        assert apart.namespace not in heard()


def test_no_other_way_out_is_left(tmp_path, monkeypatch):
    from icbf_ros.nodes import transport

    ways = {
        "ROS2_EASY_MODE": "127.0.0.1",
        "ROS_STATIC_PEERS": "127.0.0.2",
        "FASTDDS_DEFAULT_PROFILES_FILE": "robot.xml",
        "CYCLONEDDS_URI": "robot.xml",
        "GZ_RELAY": "127.0.0.2",
    }
    left = isolated(ways | {"RMW_IMPLEMENTATION": "rmw_zenoh_cpp"})
    assert [name for name in ways if left.get(name)] == []
    assert left["RMW_IMPLEMENTATION"] == "rmw_fastrtps_cpp"
    monkeypatch.chdir(tmp_path)
    (tmp_path / "DEFAULT_FASTDDS_PROFILES.xml").write_text(CLIENT_PROFILE.format("CLIENT"))
    assert (left["SKIP_DEFAULT_XML_FILE"], transport.own_profiles(left)) == ("1", [])
