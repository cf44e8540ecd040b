"""A robot whose building, wheels or clocks are not as they should be, judged by its true error."""

import math

import numpy as np
import pytest
from building import DT, HOME, LONG, SHORT, Robot, box, outline, plain, rooms

from icbf_ros.estimation.lidar.stall import StallDetector

WALLS = SHORT[:12]  # a floor plan
CIRCLE = 0.4, 0.5  # a speed and a turn rate that stay in the west room


def worst(moments):
    return max(moment.error for moment in moments)


def never_held(robot, since=0):
    return all(out.state in ("pass", "limit") for out in robot.outputs[since:])


def test_moved_furniture_costs_nothing_and_shows_in_the_share_that_fits():
    moved = (*WALLS, *box(-4.2 - 1.2j, 0.5 + 0.5j), *box(-0.8 + 1.9j, 0.5 + 0.3j))
    same, changed = Robot(), Robot(seen=moved)
    fits = [robot.drive(1)[-1].estimate.map_fit for robot in (same, changed)]
    assert fits[0] > 0.95
    assert 0.5 < fits[1] < 0.85
    assert worst(changed.drive(8, *CIRCLE)) < 0.1
    assert never_held(changed, since=10)


def test_a_room_that_stops_fitting_altogether_is_driven_through_on_lidar_odometry():
    robot = Robot(start=6 + 0j, odometry__position_noise=0.1)
    robot.lines = (*SHORT, *outline(7.4 + 1j, 7.6 + 2j, 10 + 2.3j, 10.3 - 2j, 7.7 - 2.2j, 7.4 - 1j))
    robot.guard.set_pose(0.0, 6.0, 0.0, 0.0)
    moments = robot.drive(6, 0.5) + robot.drive(8, 0.2, 0.8)
    assert robot.position.real > 8
    assert min(moment.estimate.map_fit for moment in moments[20:]) < 0.3
    assert worst(moments[20:]) < 0.25
    assert robot.guard.estimator.relocalizations == 0
    assert robot.says("map it again")
    assert robot.outputs[-1].state == "pass"


def test_a_right_pose_is_accepted_where_half_of_the_scan_lies_on_the_map():
    crates = (*box(-3.6 - 0.9j, 0.3 + 0.7j), *box(-1.7 + 1.4j, 0.9 + 0.2j), *box(-2 - 1.5j))
    robot = Robot(WALLS, seen=(*WALLS, *crates))
    last = robot.drive(4, 0.3)[-1]
    assert robot.drive(0.2)[-1].estimate.map_fit < 0.75
    assert last.error < 0.1
    assert abs(robot.position - HOME) > 0.6


def test_a_wrong_pose_is_corrected_before_the_robot_drives():
    robot = Robot(told=False)
    robot.guard.set_pose(0.0, 9.0, 1.0, 1.0)
    moments = robot.drive(5, 0.3)
    assert all(m.error < 0.15 for m in moments if abs(m.position - HOME) > 0.1)
    assert abs(robot.position - HOME) > 0.3


def test_a_lidar_that_looks_backwards_in_a_nearly_symmetrical_room_is_named_before_it_drives():
    crates = [line for at in (-4 + 1.2j, -4 - 1j, -2.4 + 1.3j) for line in box(at, 0.6 + 0.5j)]
    robot = Robot((*outline(-5 - 2j, -2j, 2j, -5 + 2j, -5 - 2j), *crates))
    robot.drive(3, driver=lambda ranges, stamp: plain(np.roll(ranges, 180), stamp))
    assert robot.says("only when turned by")


def test_a_cold_start_among_aisles_that_look_alike_is_ambiguous():
    hall = outline(-9 - 9j, 4 - 9j, 4 + 9j, -9 + 9j, -9 - 9j)
    racks = [line for y in (-7, -5, -3, -1, 1, 3, 5, 7) for line in box(HOME + y * 1j, 2 + 0.3j)]
    robot = Robot((*hall, *racks), told=False)
    states = {moment.estimate.state for moment in robot.drive(8, 0.3)}
    assert robot.position == HOME
    assert states == {"waiting", "ambiguous"}


@pytest.mark.parametrize(("place", "yaw"), [(-1.5 + 0.8j, 2.0), (-3.5 - 0.5j, -0.9)])
def test_a_robot_that_is_carried_stands_still_when_its_estimate_jumps(place, yaw):
    robot = Robot()
    robot.drive(2, 0.5)
    robot.carry(place, yaw)
    moments = robot.drive(4, 0.3)
    found = next(index for index, moment in enumerate(moments) if index > 2 and moment.error < 0.1)
    assert robot.outputs[20 + found - 1].vx < 0.06
    assert moments[-1].error < 0.1
    assert robot.outputs[-1].state == "pass"


def test_wheels_that_spin_in_a_doorway_do_not_move_the_estimate():
    robot = Robot()
    robot.drive(5, 0.6)
    robot.stuck = True
    moments = robot.drive(5, 0.6)
    assert robot.says("the wheels spin")
    robot.stuck = False
    assert worst(moments + robot.drive(3, 0.6)) < 0.3
    assert robot.outputs[-1].state == "pass"


def test_rays_that_drop_out_in_a_bare_corridor_are_no_stall():
    rng, detector = np.random.default_rng(0), StallDetector(4.0)
    walls = 1 / np.maximum(abs(np.sin(np.radians(np.arange(360)))), 1e-3)
    for _ in range(1500):
        ranges = np.where(rng.random(360) < 0.04, math.inf, walls + rng.normal(0, 0.015, 360))
        detector.add(ranges, 0.0, math.tau / 360, 0.08 + 0j)
        assert not detector.stalled


def test_after_an_outage_of_scans_and_odometry_it_tracks_again_and_names_it():
    robot = Robot()
    robot.drive(3, *CIRCLE)
    robot.wheels = False
    robot.drive(3, *CIRCLE, lambda ranges, stamp: None)
    assert robot.outputs[-1].vx == 0
    robot.wheels = True
    assert robot.drive(3, *CIRCLE)[-1].error < 0.1
    assert robot.outputs[-1].state == "pass"
    assert robot.says("the lidar had an outage of 3")
    assert robot.says("the odometry had an outage of 3")


def test_the_scans_carry_the_estimate_through_ten_seconds_without_odometry():
    robot = Robot()
    robot.drive(2, *CIRCLE)
    robot.wheels, robot.pushed = False, CIRCLE
    moments = robot.drive(10)
    robot.wheels = True
    assert worst(moments + robot.drive(2)) < 0.25
    assert robot.says("the odometry had an outage of 10")


def test_an_hour_of_parking_in_a_corridor_costs_no_budget():
    robot = Robot(rooms(10.0))
    robot.drive(8, 1.0)
    before = robot.drive(3)[-1].estimate
    assert before.hessian.smallest < robot.guard.site.settings.barrier.threshold
    guard, kept = robot.guard, robot.drive(10)[-1].estimate
    for step in range(robot.steps + 2, robot.steps + 36_000, 2):
        guard.add_odometry(step * DT, 0.0, 0.0, 0.0)
        if step % 10 < 2:  # a scan a second, to save time
            guard.add_scan(*plain(robot.sweep(), (step - 2) * DT), arrival=step * DT)
            guard.estimate(step * DT)
    robot.steps = step
    reserve, after = robot.outputs[-1].reserve, robot.drive(1)[-1].estimate
    assert robot.outputs[-1].reserve > reserve - 0.005
    assert kept.covariance.largest < 1.03 * before.covariance.largest
    assert after.covariance.largest < 1.01 * kept.covariance.largest
    assert worst(robot.drive(7, 1.0)) < 0.3
    assert robot.position.real > 11


def stuck(since):
    return lambda ranges, stamp: plain(ranges, min(stamp, since))


@pytest.mark.parametrize(
    ("driver", "words"),
    [
        (lambda ranges, stamp: plain(ranges, stamp - 0.6), "s behind the odometry's"),
        (lambda ranges, stamp: plain(ranges, stamp - 5.0), "s behind the odometry's"),
        (stuck(1.0), "stamps stand still"),
        (lambda ranges, stamp: plain(ranges, math.floor(stamp)), "too coarse"),
        (lambda ranges, stamp: (*plain(ranges, stamp)[:4], 555_555.0), "time_increment"),
    ],
)
def test_a_bad_clock_is_allowed_for_and_named(driver, words):
    robot, moments = Robot(), []
    for speed, turn in ((0.0, 0.0), (0.5, 0.0), (0.0, 0.9), (0.5, 0.6), (0.1, -0.8), CIRCLE):
        moments += robot.drive(2, speed, turn, driver)
    assert robot.says(words)
    assert worst(moments) < 0.45
    assert moments[-1].error < 0.1
    assert robot.outputs[-1].state == "pass"


def test_the_way_back_out_of_a_long_corridor_is_open_after_a_wait():
    robot = Robot(LONG, odometry__position_noise=0.05)
    robot.drive(45, 1.0)
    assert worst(robot.drive(12, -1.0)) < 0.5
    assert robot.position.real < 0
