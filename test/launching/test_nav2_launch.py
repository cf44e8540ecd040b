"""nav2.launch.py, loaded against the installed Nav2's bringup. No process is started."""

from pathlib import Path

import pytest
import yaml
from helpers import ROOT
from launched import missing

LACK = missing("nav2_bringup")
pytestmark = pytest.mark.skipif(bool(LACK), reason=LACK)
FILE = """
amcl:
  ros__parameters: {scan_topic: front/scan, set_initial_pose: true, initial_pose: {x: 3.0}}
bt_navigator:
  ros__parameters: {odom_topic: odometry/filtered}
/**/global_costmap:
  ros__parameters: {filters: [zones]}
"""


def read(path):
    return yaml.safe_load(Path(path).read_text())


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the options of each node by its executable, our parameters, and Nav2's arguments."""
    from launch.actions import GroupAction
    from launch.launch_description_sources import get_launch_description_from_python_launch_file

    from icbf_ros.nodes.launching import Launch
    from launch import LaunchContext

    (tmp_path / "nav2.yaml").write_text(FILE)
    nodes, make = {}, Launch.node

    def noted(launch, package, executable, **options):
        nodes[executable] = options
        return make(launch, package, executable, **options)

    monkeypatch.setattr(Launch, "node", noted)

    def load(**arguments):
        context, own = LaunchContext(), {"params_file": str(tmp_path / "nav2.yaml")}
        context.launch_configurations.update({"site": "corridors"} | own | arguments)
        found = get_launch_description_from_python_launch_file(f"{ROOT}/launch/nav2.launch.py")
        actions = [made for action in found.entities for made in action.visit(context) or ()]
        (group,) = [action for action in actions if isinstance(action, GroupAction)]
        (include,) = [a for a in group.get_sub_entities() if hasattr(a, "launch_arguments")]
        ours = read(nodes["estimator_node"]["parameters"][0])["/**"]["ros__parameters"]
        return nodes, ours, dict(include.launch_arguments)

    return load


def test_the_estimator_takes_amcls_place_and_its_settings(load):
    nodes, ours, theirs = load(autostart="false")
    assert (ours["lidar.topic"], ours["estimator.initial_pose"]) == ("front/scan", [3.0, 0.0, 0.0])
    assert ours["autostart"] is ours["estimator.publish_tf"] is ours["nav2.as_amcl"] is True
    assert ("odom", "odometry/filtered") in nodes["estimator_node"]["remappings"]
    assert ("icbf/base", "cmd_vel") in nodes["safety_filter_node"]["remappings"]
    assert nodes["lifecycle_manager"]["parameters"][1]["autostart"] is False
    costmap = read(theirs["params_file"])["global_costmap"]["global_costmap"]["ros__parameters"]
    assert (costmap["filters"], theirs["use_localization"]) == (["zones", "icbf_keepout"], "False")


def test_without_nav2s_localization_the_users_own_is_checked(load):
    nodes, ours, theirs = load(use_localization="False", odom_topic="wheels")
    assert (ours["estimator.publish_tf"], ours["barrier.pose_topic"]) == (False, "/tf")
    assert ("odom", "wheels") in nodes["estimator_node"]["remappings"]
    assert (theirs["use_localization"], "map_server" in nodes) == ("False", False)


def test_with_slam_no_map_is_used_and_nothing_is_masked(load):
    _, ours, theirs = load(**{"site": "", "lidar.max_range": "8", "slam": "True"})
    assert ours["estimator.use_map"] is ours["estimator.publish_tf"] is False
    assert theirs["use_localization"] == "True"
    assert "icbf_keepout" not in str(read(theirs["params_file"]))


def test_composition_is_left_to_the_user(load):
    """Where Nav2's bringup cannot start without AMCL, as on Humble, we start its container."""
    nodes, _, theirs = load(use_composition="True")
    assert theirs.get("use_composition", "True") == "True"
    assert ("component_container_isolated" in nodes) == ("use_composition" in theirs)
