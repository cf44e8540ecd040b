"""The error budget in the closed loop, judged on the true state."""

import cmath
import math

import numpy as np
import pytest
from courses import Course
from helpers import ROBOTS, loop_of, make_site, oracle_margin

from benchmarks.budget import trip
from benchmarks.floors import rasterize
from icbf_ros.plane import Twist
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.states import Cause

BUDGET = 0.8
NEAR = [("1", -3, -2, 1), ("2", 0, -2, 1), ("3", 0, 2, 1), ("4", -3, 2, 1)]  # a fix up to x = 2.9


def far(x):
    return [(f"far{name}", x - a, b, c) for name, a, b, c in NEAR]


def site_of(rows=NEAR, walls=None, **values):
    usual = {
        "sensor__max_range": 4.5,
        "barrier__max_position_std": 0.2,
        "barrier__max_error": BUDGET,
        "robot__max_speed": 1.0,
        "sim__start": [-1.5, 0, 0],
        "sim__sensor_period": 0.1,
        "sim__dt": 0.05,
    }
    site = make_site(rows, **usual | values)
    walls = rasterize(walls) if walls else None
    return site._replace(beacons=BeaconMap(rows, site.settings.sensor, walls=walls))


def drive(loop, seconds, goal):
    """To a goal by the estimate, or by a function of the true state that gives the command."""
    usual = loop.controller.command
    if callable(goal):
        loop.controller.command = lambda *_: goal(loop.truth)
    else:
        loop.controller.set_goal(goal)
    samples = [loop.step() for _ in range(round(seconds / loop.settings.sim.dt))]
    loop.controller.command = usual
    assert not [s for s in samples if abs(s.command.twist.linear) > 0.1 and worst(s) > BUDGET]
    return samples


def worst(sample):
    error = abs(sample.estimate.position - sample.truth.position)
    return max(error, 3 * math.sqrt(sample.estimate.covariance.largest))


def holds(samples):
    return [str(sample.command.reason) for sample in samples[5:] if sample.command.state.holds]


def at_its_end(**values):
    loop = loop_of(site_of(**values))
    return loop, drive(loop, 16, 30 + 0j)


@pytest.mark.parametrize("robot", ROBOTS)
def test_it_crosses_a_short_blind_stretch_without_a_halt(robot):
    loop = loop_of(site_of(NEAR + far(11), robot__model=robot))
    samples = drive(loop, 18, 12.5 + 0j)
    assert abs(loop.truth.position - 12.5) < 0.4
    assert (holds(samples), min(len(s.estimate.heard) for s in samples[5:])) == ([], 0)


def test_without_the_budget_it_does_not():
    site = site_of(NEAR + far(11))
    loop = loop_of(make_site(site.beacons.rows, sensor__max_range=4.5, sim__start=[-1.5, 0, 0]))
    loop.controller.set_goal(12.5 + 0j)
    assert math.isnan([loop.step() for _ in range(400)][-1].command.reserve)
    assert loop.truth.position.real < 4


@pytest.mark.parametrize("robot", ROBOTS)
def test_in_a_long_one_it_is_eased_to_a_stop_while_it_can_still_come_back(robot):
    loop, out = at_its_end(rows=NEAR + far(40), robot__model=robot)
    last = out[-1].command
    assert (last.state, last.reason.cause, holds(out)) == ("limit", Cause.RESERVE, [])
    assert (loop.truth.position.real > 5, abs(loop.truth.twist.linear) < 0.1) == (True, True)
    assert 0 < last.reserve < 0.2 * BUDGET
    back = drive(loop, 14, -1.5 + 0j)
    assert (abs(loop.truth.position + 1.5) < 0.4, holds(back)) == (True, [])
    assert min(sample.command.reserve for sample in out[5:] + back) > 0


@pytest.mark.parametrize("robot", ROBOTS)
@pytest.mark.parametrize("degrees", [-80, 50])
def test_at_its_end_a_command_that_leads_only_roughly_back_gets_it_to_a_fix(robot, degrees):
    loop, _ = at_its_end(robot__model=robot)

    def askew(truth):
        way = cmath.rect(1, math.radians(degrees) - truth.yaw) * -truth.position
        if robot != "diff_drive":
            return Twist(0.6 * way / abs(way))
        angle = cmath.phase(way)
        return Twist(complex(0.6 * max(1 - abs(angle), 0)), max(-1.2, min(2 * angle, 1.2)))

    for _ in range(30):
        if drive(loop, 1, askew)[-1].command.margin > 0:
            return
    pytest.fail(f"it ended at {loop.truth.position}")


def test_spinning_at_its_end_does_not_spend_the_way_back():
    loop, _ = at_its_end()
    spun = drive(loop, 30, lambda _: Twist(0j, 1.2))
    assert (spun[10].command.twist.angular, spun[-1].command.twist.angular) == (1.2, 0)
    drive(loop, 14, -1.5 + 0j)
    assert abs(loop.truth.position + 1.5) < 0.4


def test_the_way_goes_round_a_wall_and_so_does_the_reserve():
    wall, start = [(4.5 - 6j, 4.5 + 1j)], {"robot__model": "omni", "sim__start": [5, -1, 0]}
    reserves = []
    for walls in (None, wall):
        loop = loop_of(site_of(walls=walls, **start))
        reserves.append(drive(loop, 0.5, lambda _: Twist())[-1].command.reserve)
    way = loop.guard.filtering.kernel.reserve.path
    assert way.imag[abs(way.real - 4.5) < 0.15].min() > 1.15
    assert (oracle_margin(site_of(), way[-1]) > 0, reserves[0] > reserves[1]) == (True, True)


@pytest.mark.parametrize(("gap", "returns"), [(8.5, True), (11.5, False)])
def test_a_far_side_that_is_dead_leaves_a_way_back_or_a_stop_with_its_reason(gap, returns):
    loop = loop_of(site_of(NEAR + far(gap)))
    loop.sensors.silenced = {row[0] for row in far(gap)}
    drive(loop, 20, gap + 1.5 + 0j)
    last = drive(loop, 25, -1.5 + 0j)[-1].command
    assert (abs(loop.truth.position + 1.5) < 0.4) == returns
    assert returns or (last.twist.linear, "error budget" in str(last.reason)) == (0, True)


def test_it_is_not_let_back_deep_into_an_area_whose_anchors_have_died():
    loop = loop_of(site_of(NEAR + far(6), sim__start=[5, 0, math.pi]))
    drive(loop, 1, 5 + 0j)
    loop.sensors.silenced = {row[0] for row in far(6)}
    out = drive(loop, 20, 12 + 0j)
    assert max(sample.truth.position.real for sample in out) < 7.5
    drive(loop, 14, -1.5 + 0j)
    assert abs(loop.truth.position + 1.5) < 0.4


def silent(_):
    return []


def test_it_rides_through_a_dropout_and_comes_back_from_behind_a_wall_that_is_not_mapped():
    course = Course(told=True, barrier__max_error=BUDGET)
    course.drive(2, lambda t: (0.5, 0))
    outs = course.drive(20, lambda t: (0.5, 0), radio=silent)
    assert ({out.state for out in outs[:40]}, outs[-1].vx < 0.02) == ({"pass"}, True)
    assert 0 < outs[-1].reserve < outs[0].reserve
    while course.position.real > 4:
        assert course.drive(1, lambda t: (-0.5, 0), radio=silent)[-1].vx < -0.3


def test_without_odometry_there_is_no_budget():
    course = Course(told=True, barrier__max_error=BUDGET)
    assert course.drive(2, lambda t: (0.5, 0))[-1].reserve > 0
    last = course.drive(1, lambda t: (0.5, 0), wheels=lambda _: None, radio=silent)[-1]
    assert (last.state, math.isnan(last.reserve)) == ("stop", True)


def test_a_budget_that_is_tighter_than_the_threshold_holds_inside_the_set_too():
    values = {"sensor__max_range": math.inf, "sensor__fade_range": 6}
    _, out = at_its_end(barrier__max_position_std=1.0, **values)
    assert (out[-1].command.margin > 0, out[-1].command.reason.cause) == (True, Cause.RESERVE)


def test_a_drift_that_is_not_finite_stops_the_robot():
    loop = loop_of(site_of())
    last = drive(loop, 1, 2 + 0j)[-1]
    broken = last.estimate._replace(drift=last.estimate.drift._replace(veer_std=math.nan))
    loop.guard.filtering.set_estimate(broken, last.time)
    assert loop.guard.command(last.time + 0.05, Twist(1)).reason.cause is Cause.ESTIMATE_NOT_FINITE


def test_a_camera_drives_blind_to_the_end_of_its_budget_and_is_then_asked_to_turn():
    tags = [(str(k), 0, y, 0) for k, y in enumerate((-1, 0.5, 2, 3.5, 5))]
    camera = {"sensor__measures": "range_bearing", "sensor__field_of_view": 1.2}
    values = {"odometry__position_noise": 0.1, "sensor__bearing_std": 0.003}
    course = Course(tags, told=True, barrier__max_error=BUDGET, **camera | values)

    def looking(readings):
        return [r for r in readings if abs(math.remainder(r.bearing, math.tau)) < 0.6]

    last = course.drive(15, lambda t: (0.5, 0), radio=looking)[-1]
    assert (last.vx < 0.02, "turn until markers" in last.reason) == (True, True)
    assert 0.8 * BUDGET < 3 * math.sqrt(np.linalg.eigvalsh(last.covariance)[1]) < BUDGET
    course.drive(3, lambda t: (0, 1.0), radio=looking)
    assert course.drive(1, lambda t: (0.5, 0), radio=looking)[-1].state == "pass"


def test_faint_bearings_from_afar_do_not_blame_the_mount():
    far_out = trip(3254, walls=False)  # 10 m past a cluster of markers
    assert (far_out.depth > 8, far_out.error < 1, far_out.stranded) == (True, True, "")


def test_an_obstruction_that_mimics_wrong_heights_strands_no_robot():
    assert not trip(10855, walls=False).stranded
