"""sim.launch.py in a shell that is set up for a robot's discovery server."""

import contextlib

import pytest
from launched import missing
from outsiders import discovery_server, running

from icbf_ros.site.folder import load_site

ABSENT = missing("ros2launch")
pytestmark = pytest.mark.skipif(bool(ABSENT), reason=ABSENT)


def test_commands_reach_the_servers_client_only_when_that_is_asked_for(tmp_path):
    from geometry_msgs.msg import Twist

    from benchmarks.rig import Rig

    launch = ["ros2", "launch", "icbf_ros", "sim.launch.py", "control_period:=0.05"]
    with contextlib.ExitStack() as stack:
        address, heard = stack.enter_context(discovery_server(tmp_path))
        for name, confined in (("confined", "true"), ("open", "false")):
            command = [*launch, f"namespace:={name}", f"localhost_only:={confined}"]
            log = tmp_path / f"{name}.log"
            stack.enter_context(running(command, log, {"ROS_DISCOVERY_SERVER": address}))
        rig = stack.enter_context(contextlib.closing(Rig(load_site("demo"), "/confined")))
        commands = rig.collect(Twist, "cmd_vel")
        rig.until(lambda: "heard /open/cmd_vel" in heard(), 60)
        rig.until(lambda: "heard /confined" in heard() or any(m.linear.x for m in commands), 60)
        assert "/confined" not in heard()
    assert "ignores ROS_DISCOVERY_SERVER" in (tmp_path / "confined.log").read_text()
