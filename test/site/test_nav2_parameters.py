"""What nav2.launch.py makes of a user's Nav2 parameters."""

import pytest
import yaml

from icbf_ros.errors import IcbfError
from icbf_ros.site.nav2 import wire

GIVEN = """
global_costmap:
  global_costmap:
    ros__parameters: {filters: [zones], zones: {plugin: theirs}, resolution: 0.05}
collision_monitor:
  ros__parameters: {cmd_vel_in_topic: cmd_vel_smoothed, cmd_vel_out_topic: base}
"""


@pytest.mark.parametrize(
    ("version", "stamped"), [((1, 1), False), ((1, 3), False), ((1, 4), True), ((1, 5), True)]
)
def test_every_source_leads_into_the_filter_and_the_users_own_filters_stay(version, stamped):
    given = yaml.safe_load(GIVEN)
    wiring = wire(version, given, "/r/icbf/keepout_info")
    costmap = wiring.parameters["global_costmap"]["global_costmap"]["ros__parameters"]
    monitor = wiring.parameters["collision_monitor"]["ros__parameters"]
    assert (costmap["filters"], costmap["resolution"]) == (["zones", "icbf_keepout"], 0.05)
    assert costmap["icbf_keepout"]["filter_info_topic"] == "/r/icbf/keepout_info"
    assert {target for _, target in wiring.rules} == {wiring.nominal_topic}
    assert wiring.cmd_vel_topic == (monitor["cmd_vel_in_topic"] if version > (1, 1) else "cmd_vel")
    assert (wiring.stamped, monitor["cmd_vel_out_topic"]) == (stamped, "base")
    assert given == yaml.safe_load(GIVEN)
    assert wire(version, wiring.parameters, "/r/icbf/keepout_info") == wiring


def test_the_files_own_choice_of_stamps_holds_and_nonsense_is_refused():
    for node in ("/**", "collision_monitor"):
        assert wire(
            (1, 3), {node: {"ros__parameters": {"enable_stamped_cmd_vel": True}}}, ""
        ).stamped
    for nonsense in (None, "text", {"global_costmap": 3}):
        with pytest.raises(IcbfError):
            wire((1, 3), nonsense, "/info")


def test_with_no_mask_the_costmap_is_left_alone():
    given = yaml.safe_load(GIVEN)
    assert wire((1, 3), given, "").parameters["global_costmap"] == given["global_costmap"]
