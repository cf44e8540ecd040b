"""The mask of a running robot, against the filter itself."""

import numpy as np
import pytest
from helpers import SQUARE, fading_site, loop_of
from scipy.ndimage import binary_erosion

from icbf_ros.coverage.live_mask import LiveMask
from icbf_ros.coverage.outages import Outages
from icbf_ros.coverage.refusals import Refusals
from icbf_ros.coverage.safe_set import Grid
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.floor.walls import Walls
from icbf_ros.plane import Symmetric
from icbf_ros.sensing.beacons.model import BeaconMap

GRID = Grid(-15 - 15j, 0.1, (300, 600))
FAR = [(f"far {name}", x + 26, y, z) for name, x, y, z in SQUARE]


def cost_at(costs, point):
    return costs[int((point.imag + 15) * 10), int((point.real + 15) * 10)]


def line(start, end):
    return np.linspace(start + 0j, end, round(abs(end - start) * 10) + 1).tolist()


@pytest.mark.parametrize("model", ["omni", "diff_drive"])
def test_the_filter_lets_the_robot_reach_the_last_free_cells(model):
    values = {"robot__model": model, "sensor__offset": [0.2, 0, 0], "sim__dt": 0.05}
    site = fading_site(**values)
    free = LiveMask(site.beacons, site.settings).costs([], GRID) < 100
    for goal in np.random.default_rng(5).choice(GRID.centres[free & ~binary_erosion(free)], 2):
        start = [0.8 * goal.real, 0.8 * goal.imag, float(np.angle(goal))]
        drive = {"sim__start": start, "sim__waypoints": [goal.real, goal.imag], "sim__duration": 6}
        run = loop_of(fading_site(**values, **drive))
        assert min(abs(sample.truth.position - goal) for sample in run) < 0.15


def test_the_way_back_is_open_between_islands_and_out_of_the_forbidden_zone_but_no_loop_is():
    site = fading_site(SQUARE + FAR)
    mask = LiveMask(site.beacons, site.settings)
    assert cost_at(mask.costs([], GRID), 13 + 0j) == 100
    for trail in (line(0, 26), line(0, 13), [12.5 + 0j]):
        costs = mask.costs(trail, GRID)
        assert 0 < max(cost_at(costs, point) for point in line(0, 12.5)) < 100
        assert cost_at(costs, 13 + 3j) == 100
    assert (mask.costs(line(0, 13) + line(13, 0), GRID) == mask.costs([], GRID)).all()
    assert mask.objection(0j, 26 + 0j).startswith("every way to the goal at (26.0, 0.0) leads")
    assert mask.objection(0j, 2 + 0j) == ""


def test_the_cost_rises_toward_the_edge_so_that_a_plan_keeps_off_it():
    site = fading_site()
    costs = LiveMask(site.beacons, site.settings).costs([], GRID)
    outward = [cost_at(costs, point) for point in line(0, 13)]
    edge = outward.index(100)
    assert outward == sorted(outward)
    assert outward[edge - 8] == 0 < outward[edge - 4] < 50 < outward[edge - 1]


def test_refusals_add_up_only_for_one_goal_and_a_robot_that_gets_nowhere():
    refusals = Refusals()
    assert [refusals.note(time, 0.1j * time, 20 + 0j) for time in (1, 2, 8)] == [0, 1, 7]
    assert refusals.since == 1
    assert [refusals.note(time, 0j, 21 + 0j) for time in (9, 12, 30)] == [0, 3, 0]
    assert [refusals.note(time, 2j, 21 + 0j) for time in (31, 32)] == [0, 1]
    refusals.end()
    assert refusals.note(33, 2j, 21 + 0j) == 0


def test_dead_beacons_shrink_the_mask_and_are_named_but_a_wall_is_not_our_doing():
    site, occupied = fading_site(), np.pad(np.zeros((10, 10), bool), 1, constant_values=True)
    beacons = BeaconMap(SQUARE, site.settings.sensor, walls=Walls(occupied, -10 - 1j, 0.2))
    whole, less = (LiveMask(beacons, site.settings, dead=dead) for dead in ((), (1, 2)))
    assert [cost_at(mask.costs([], GRID), 7 + 0j) for mask in (whole, less)] == [0, 100]
    assert less.objection(0j, 7 + 0j).endswith("outside the safe set; silent beacons: '2', '3'")
    assert whole.objection(0j, -9 + 0j) == ""


def test_an_outage_outlasts_a_dropout_and_is_remembered_out_of_earshot():
    site = fading_site()
    outages, everyone, clock = Outages(site.beacons, site.settings), site.beacons.beacons, [0.0]

    def drive(points, heard):
        for point in points:
            clock[0] += 0.1
            estimate = Estimate.outside(clock[0], point, 0.0, (0.05, 0.01), 0j)
            outages.update(estimate._replace(heard=heard, hessian=Symmetric(100.0, 0j)))
        return outages.dead

    assert drive([0j] * 5, everyone) == drive([0j] * 15, everyone[1:]) == set()
    assert drive([0j] * 5, everyone) == set()
    assert drive([0j] * 45, everyone[1:]) == {0}
    assert drive(line(0, 9), everyone[1:]) == drive([9 + 0j] * 300, everyone[1:]) == {0}
    assert drive([9 + 0j] * 3, everyone) == drive(line(9, 0), everyone[1:]) == {0}
    assert drive([0j] * 35, everyone) == set()
