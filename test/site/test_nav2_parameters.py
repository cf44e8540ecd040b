"""What nav2.launch.py makes of a user's Nav2 parameters, judged by what rcl gives each node."""

import pytest
import yaml
from helpers import needs_ros

from icbf_ros.cli.main import main
from icbf_ros.errors import IcbfError
from icbf_ros.site.nav2 import DISTROS, JAZZY, add_mask, amcl_settings, odometry_topic, wire
from icbf_ros.site.nav2_file import Nav2File

COSTMAP = {"filters": ["zones"], "zones": {"plugin": "theirs"}, "resolution": 0.05}
AMCL = """
amcl:
  ros__parameters:
    base_frame_id: base_footprint
    scan_topic: <robot_namespace>/front/scan
    set_initial_pose: true
    initial_pose: {x: 3.0, y: -1.0, yaw: 1.57}
/**/bt_navigator:
  ros__parameters: {odom_topic: odometry/filtered}
"""


def block(keys, **values):
    tree = {"ros__parameters": values}
    for key in reversed(keys.split()):
        tree = {key: tree}
    return tree


@pytest.fixture
def given_by_rcl(tmp_path):
    """As after Nav2's bringup, which sorts the file and puts it under the namespace."""
    import rclpy

    context = rclpy.Context()
    context.init()

    def given(file, namespace, node):
        path = tmp_path / "params.yaml"
        path.write_text(yaml.dump({namespace: file.content} if namespace else file.content))
        space, _, name = f"/{namespace}/{node}".replace("//", "/").rpartition("/")
        made = rclpy.create_node(
            name,
            namespace=space or "/",
            context=context,
            cli_args=["--ros-args", "--params-file", str(path)],
            automatically_declare_parameters_from_overrides=True,
            start_parameter_services=False,
            enable_rosout=False,
        )
        values = {key: each.value for key, each in made.get_parameters_by_prefix("").items()}
        made.destroy_node()
        return values

    yield given
    context.shutdown()


@pytest.mark.parametrize(
    ("keys", "namespace"),
    [
        ("global_costmap global_costmap", ""),
        ("global_costmap global_costmap", "r1"),
        ("/global_costmap/global_costmap", ""),
        ("/**/global_costmap", ""),
        ("/**/global_costmap", "fleet/r1"),
        ("/** global_costmap global_costmap", "r1"),
        ("/*/global_costmap", ""),
        ("/*/global_costmap/global_costmap", "r1"),
        ("/r1/global_costmap/global_costmap", "r1"),
        ("r1 global_costmap global_costmap", "r1"),
    ],
)
@needs_ros
def test_the_users_filters_stay_however_the_node_is_named(given_by_rcl, keys, namespace):
    others = block("/r2/global_costmap/global_costmap", resolution=9.0)
    content = block(keys, **COSTMAP) | others | block("/**/local_costmap", filters=["near"])
    content |= block("**", everywhere=[1]) | block("/**/velocity_smoother", feedback="OPEN_LOOP")
    file = Nav2File(content, namespace)
    wire(JAZZY, file, namespace)
    add_mask(file, namespace)
    costmap = given_by_rcl(file, namespace, "global_costmap/global_costmap")
    assert costmap["filters"] == ["zones", "icbf_keepout"]
    assert (costmap["zones.plugin"], costmap["resolution"]) == ("theirs", 0.05)
    topic = f"/{namespace}/icbf/keepout_info".replace("//", "/")
    assert costmap["icbf_keepout.filter_info_topic"] == topic
    assert given_by_rcl(file, namespace, "local_costmap/local_costmap")["filters"] == ["near"]
    assert given_by_rcl(file, namespace, "velocity_smoother")["feedback"] == "OPEN_LOOP"
    assert list(given_by_rcl(file, namespace, "of_their_own")["everywhere"]) == [1]


@pytest.mark.parametrize("keys", ["/**", "/*", "/**/collision_monitor", "/collision_monitor"])
@pytest.mark.parametrize("namespace", ["", "r1"])
@needs_ros
def test_the_monitor_hears_the_filter_in_the_type_that_the_file_chooses(
    given_by_rcl, keys, namespace
):
    own = {"enable_stamped_cmd_vel": True, "cmd_vel_in_topic": "cmd_vel_smoothed"}
    file = Nav2File(block(keys, **own), namespace)
    wiring, monitor = wire(JAZZY, file), given_by_rcl(file, namespace, "collision_monitor")
    assert wiring.stamped is monitor["enable_stamped_cmd_vel"] is True
    assert monitor["cmd_vel_in_topic"] == wiring.cmd_vel_topic == "cmd_vel_localizable"


@pytest.mark.parametrize("distro", DISTROS)
def test_every_source_leads_into_the_filter_and_wiring_twice_changes_nothing(distro):
    file = Nav2File(block("collision_monitor", cmd_vel_out_topic="base"))
    wiring = wire(DISTROS[distro], file)
    add_mask(file)
    assert {target for _, target in wiring.rules} == {wiring.nominal_topic}
    assert wiring.stamped == (distro in ("kilted", "lyrical"))
    assert wiring.base_topic == ("" if distro == "humble" else "base")
    again = Nav2File(file.content)
    add_mask(again)
    assert (wire(DISTROS[distro], again), again.changes) == (wiring, [])


def test_a_mux_before_the_monitor_stays_in_the_chain_of_every_source():
    wiring = wire(JAZZY, Nav2File(block("collision_monitor", cmd_vel_in_topic="/muxed")))
    assert (wiring.nominal_topic, wiring.has_mux) == ("muxed", True)
    assert {target for _, target in wiring.rules} == {"cmd_vel_smoothed"}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "not a file of ROS parameters"),
        ({"global_costmap": 3}, "not under a node's"),
        (block("/**", filters="zones"), "must be a list"),
        (block("collision_monitor", cmd_vel_out_topic="cmd_vel_nav"), "come round"),
        (block("collision_monitor", cmd_vel_in_topic="cmd_vel"), "come round"),
        (block("velocity_smoother", enable_stamped_cmd_vel=True), "differ in"),
    ],
)
def test_what_cannot_be_wired_safely_is_refused(content, words):
    def use():
        file = Nav2File(content)
        wire(JAZZY, file)
        add_mask(file)

    with pytest.raises(IcbfError, match=words):
        use()


def test_what_amcl_is_told_holds_for_us_unless_the_site_says_otherwise(tmp_path):
    (tmp_path / "nav2.yaml").write_text(AMCL)
    file = Nav2File.read(tmp_path / "nav2.yaml", "r1")
    assert odometry_topic(file) == "odometry/filtered"
    assert amcl_settings(file, {"frames.base"}) == {
        "lidar.topic": "/r1/front/scan",
        "estimator.initial_pose": [3.0, -1.0, 1.57],
    }


def test_check_shows_the_chain_and_all_that_is_taken_or_changed(tmp_path, capsys):
    path = tmp_path / "nav2.yaml"
    path.write_text(AMCL + yaml.dump(block("collision_monitor", cmd_vel_in_topic="muxed")))
    assert main(["check", "corridors", "--nav2", str(path), "-pframes.base:=base_link"]) == 0
    said = capsys.readouterr().out
    for words in (
        "muxed -> the filter -> cmd_vel_localizable -> collision_monitor -> cmd_vel",
        "taken from amcl: lidar.topic = /front/scan",
        "the site sets it: frames.base",
        "odometry/filtered",
        "filters = ['icbf_keepout']",
        "lock_topic",
    ):
        assert words in said
    assert main(["check", "corridors", "--nav2", str(path), "--distro", "humble"]) == 0
    assert "cmd_vel_nominal -> the filter -> cmd_vel\n" in capsys.readouterr().out
    path.write_text("amcl: [")
    assert main(["check", "corridors", "--nav2", str(path)]) == 2
    assert "nav2.yaml" in capsys.readouterr().err
