"""What the nodes offer to Nav2, on its topics and services."""

import importlib.util

import numpy as np
import pytest
from helpers import needs_ros, oracle_margin

pytestmark = needs_ros
if importlib.util.find_spec("rclpy"):
    from action_msgs.msg import GoalInfo
    from action_msgs.srv import CancelGoal
    from driving import OUTSIDE_POSE, diagnostics, forward, repeat
    from geometry_msgs.msg import PoseStamped
    from nav_msgs.msg import OccupancyGrid
    from rcl_interfaces.msg import Log
    from room import LATCHED

    from icbf_ros.nodes import messages


def test_the_mask_takes_the_maps_grid_and_each_refusal_is_explained_and_kept(start):
    rig = start("safety_filter", "visualizer", nav2__cancel_after=2.5, **OUTSIDE_POSE)
    said, masks = diagnostics(rig), rig.collect(OccupancyGrid, "icbf/keepout", LATCHED)
    requests, stamps = [], []

    def cancel(request, response):
        requests.append(request)
        stamps.append(request.goal_info.stamp)
        if request == CancelGoal.Request():
            driver.cancel()
        response.goals_canceling = [GoalInfo()]
        return response

    def outside():
        message = PoseStamped(header=messages.header(rig.now(), "map"))
        messages.fill_pose(message.pose, 11 + 0j, 0.0)
        return message

    rig.node.create_service(CancelGoal, "navigate_to_pose/_action/cancel_goal", cancel)
    repeat(rig, PoseStamped, "pose", outside)
    driver, cells = forward(rig), np.zeros((100, 300))
    cells[50, 100] = -1
    floor = messages.grid(messages.header(0.0, "map"), -10 - 5j, 0.1, cells)
    rig.node.create_publisher(OccupancyGrid, "map", LATCHED).publish(floor)

    def costs():
        return np.reshape(masks[-1].data, cells.shape)

    rig.until(lambda: masks and len(masks[-1].data) == cells.size and costs()[50, 210] < 100)
    assert masks[-1].info.origin == floor.info.origin
    assert costs()[50, 100] == -1
    assert 0 < costs()[50, 170:210].max() < 100  # its way back
    assert (costs()[50, 230], costs()[80, 210]) == (100, 100)
    free = np.argwhere(costs() == 0)[::20]
    assert min(oracle_margin(rig.site, complex(x / 10 - 10, y / 10 - 5)) for y, x in free) > 0

    planner = f"{rig.namespace[1:]}.planner_server"
    text = 'GridBased plugin failed to plan from (11.00, 0.00) to (15.00, -1.50): "no path"'
    asked = rig.now()
    repeat(rig, Log, "/rosout", lambda: Log(name=planner, msg=text), period=0.2)
    reason = "no path: the goal at (15.0, -1.5) lies outside the safe set"
    rig.until(lambda: "keepout" in said() and said()["keepout"].message.startswith(reason))
    rig.until(lambda: f"cancelled the navigation goal: {reason}" in rig.log("visualizer"))

    rig.until(lambda: "blocked" in said() and "the goal was cancelled" in said()["blocked"].message)
    assert "s at (11.0, 0.0): outside the safe set" in said()["blocked"].message
    assert "cancelled the navigation goal: blocked for" in rig.log("safety_filter")
    assert requests.count(CancelGoal.Request()) == 1
    # The planner's refusals cancel no goal that was given after the first of them.
    given_by = min(filter(None, (stamp.sec + stamp.nanosec / 1e9 for stamp in stamps)))
    assert asked < given_by < rig.now() - 2.5


def test_the_filter_info_is_latched_and_names_the_mask_in_full(start):
    kind = pytest.importorskip("nav2_msgs.msg").CostmapFilterInfo
    rig = start("visualizer")
    rig.until(lambda: "active" in rig.log("visualizer"))
    heard = rig.collect(kind, "icbf/keepout_info", LATCHED)
    rig.until(lambda: heard)
    assert heard[0].filter_mask_topic == f"{rig.namespace}/icbf/keepout"
    assert (heard[0].type, heard[0].base, heard[0].multiplier) == (0, 0.0, 1.0)
