"""A robot with a lidar and no map, judged by its true error."""

import pickle

import pytest
from building import HOME, LONG, SHORT, Robot, box, outline


def unmapped(lines, **values):
    robot = Robot((), seen=lines, told=False, estimator__use_map=False, **values)
    robot.guard.set_pose(0.0, HOME.real, HOME.imag, 0.0)
    robot.drive(0.4)
    return robot


def test_with_no_pose_given_it_counts_from_where_the_robot_starts():
    robot = Robot((), seen=SHORT, told=False, estimator__use_map=False)
    last = robot.drive(5, 0.4, 0.5)[-1]
    assert abs(last.estimate.position - (last.position - HOME)) < 0.05
    assert last.estimate.yaw == pytest.approx(last.yaw, abs=0.05)
    assert last.estimate.hessian.smallest > robot.guard.site.settings.barrier.threshold
    assert not robot.guard.findings()


def test_a_map_is_ignored():
    robot = Robot(outline(-9 - 9j, 9 - 9j, 9j, -9 - 9j), seen=SHORT, estimator__use_map=False)
    robot.drive(3, 0.4)
    assert robot.outputs[-1].state == "pass"
    assert not robot.guard.findings()


def test_a_short_corridor_is_crossed():
    robot = unmapped(SHORT)
    moments = robot.drive(12, 1.0)
    assert robot.position.real > 8.5
    assert max(moment.error for moment in moments) < 0.3


@pytest.mark.parametrize("lines", [LONG, (*SHORT[1:6], *SHORT[12:])], ids=["tunnel", "hall"])
def test_where_the_lidar_is_blind_it_is_held_and_the_way_back_passes(lines):
    robot = unmapped(lines, odometry__position_noise=0.05)
    moments = robot.drive(18, 1.0)
    assert 3 < robot.position.real < 12
    assert robot.outputs[-1].vx < 0.1
    assert "reserve" in robot.outputs[-1].reason
    while robot.position.real > -1 and len(moments) < 400:
        moments += robot.drive(0.2, -1.0)
    assert robot.position.real < -1
    assert robot.outputs[-1].state == "pass"
    assert max(moment.error for moment in moments) < 0.5


def test_without_odometry_it_stops_and_says_so():
    robot = unmapped(SHORT)
    robot.drive(1, 0.3)
    robot.wheels = False
    robot.drive(2, 0.3)
    assert robot.outputs[-1].vx == 0
    assert "odometry" in robot.outputs[-1].reason


def test_what_is_remembered_does_not_grow_with_the_way():
    posts = [line for x in range(-6, 46, 2) for y in (-1.5j, 0.7 + 1.6j) for line in box(x + y)]
    robot, sizes = unmapped(posts), []
    for _ in range(2):
        robot.drive(20, 1.0)
        sizes.append(len(pickle.dumps(robot.guard.estimator.lidar.odometry.chain)))
    assert robot.position.real > 35
    assert sizes[1] < 1.15 * sizes[0]
