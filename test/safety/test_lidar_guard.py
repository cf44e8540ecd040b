"""A robot with a lidar under the error budget, judged by its true error."""

import math

import numpy as np
import pytest
from building import DT, HOME, LONG, SHORT, Robot, box, outline, plain


def test_a_short_corridor_is_crossed_at_full_speed():
    robot = Robot()
    moments = robot.drive(12, 1.0)
    assert robot.position.real > 8.5
    assert max(moment.error for moment in moments) < 0.25
    assert not robot.guard.findings()


def test_in_a_long_one_it_is_stopped_while_it_can_come_back():
    robot = Robot(LONG, odometry__position_noise=0.05)
    moments = robot.drive(16, 1.0)
    assert 3 < robot.position.real < 10
    assert robot.outputs[-1].vx < 0.1
    assert "reserve" in robot.outputs[-1].reason
    moments += robot.drive(10, -1.0)
    assert robot.position.real < 0
    assert max(moment.error for moment in moments) < 0.5


@pytest.mark.parametrize(
    ("driver", "finding"),
    [
        (lambda ranges, stamp: None, "no scan comes in"),
        (lambda ranges, stamp: plain(np.full(360, 0.08), stamp), "covered"),
    ],
)
def test_a_blind_lidar_spends_the_reserve_and_the_robot_resumes_with_it(driver, finding):
    robot = Robot(odometry__position_noise=0.08)
    robot.drive(1, 0.6, 0.8)
    robot.drive(1, 0.6, 0.8, driver)
    assert robot.outputs[-1].vx > 0.3
    moments = robot.drive(14, 0.6, 0.8, driver)
    assert abs(robot.outputs[-1].vx) < 0.1
    assert max(moment.error for moment in moments) < 0.5
    assert robot.says(finding)
    robot.drive(2, 0.6, 0.8)
    assert robot.outputs[-1].state == "pass"


def frozen():
    kept = []

    def driver(ranges, stamp):
        kept.append(ranges)
        return plain(kept[0], stamp)

    return driver


@pytest.mark.parametrize(
    ("driver", "words"),
    [
        (lambda ranges, stamp: plain(np.roll(ranges[::-1], 1), stamp), "lidar.flipped: true"),
        (lambda ranges, stamp: plain(np.roll(ranges, 180), stamp), "set lidar.yaw: "),
        (frozen(), "frozen"),
    ],
)
def test_a_miswired_lidar_is_named_before_the_robot_is_lost(driver, words):
    robot = Robot(odometry__position_noise=0.1)
    robot.drive(2, driver=driver)
    moments = robot.drive(5, 0.4, driver=driver)
    assert any(words in finding for finding in robot.guard.findings())
    astray = [out.vx for out, m in zip(robot.outputs[20:], moments, strict=True) if m.error > 0.5]
    assert sum(astray) * 0.1 < 0.6


def test_a_lidar_that_is_said_to_hang_upside_down_is_tracked():
    robot = Robot(lidar__flipped=True, lidar__yaw=math.pi / 2)
    moments = robot.drive(2, 0.3, 0.0, lambda r, t: plain(np.roll(r[::-1], 91), t))
    assert moments[-1].error < 0.06
    assert not robot.guard.findings()


def test_the_map_of_another_building_is_named_and_nothing_moves():
    other = (*outline(-6, -2 - 3.5j, 1.5 + 0.5j, -3 + 3j, -6), *box(-2.5 - 1.8j))
    robot = Robot(other, seen=SHORT)
    robot.drive(1)
    robot.drive(2, 0.5)
    assert robot.position == HOME
    assert "do not fit the map" in " ".join(robot.guard.findings())


def test_a_pose_at_which_little_fits_is_driven_on_only_if_it_is_given_again():
    booth = outline(-0.9 + 0.6j, -1.3 + 1.5j, -3.3 + 1.2j, -3.6 - 1.1j, -1.2 - 1j)
    robot = Robot(seen=(*SHORT, *booth))
    robot.drive(4, 0.3)
    assert robot.position == HOME
    assert robot.says("do not fit the map anywhere")
    robot.guard.set_pose(robot.steps * DT, HOME.real, HOME.imag, robot.yaw)
    assert robot.drive(4, 0.3)[-1].error < 0.1
    assert abs(robot.position - HOME) > 0.3


def test_a_given_pose_is_not_overruled_by_a_room_that_is_only_of_the_same_size():
    room = outline(-5 - 2j, 0.5 - 2j, 0.5 + 2j, -5 + 2j, -5 - 2j)
    turned = tuple((HOME + 1j * (a - HOME), HOME + 1j * (b - HOME)) for a, b in room)
    furniture = (*box(-4.2 + 1.2j, 0.45 + 0.38j), *box(-0.6 - 1.2j, 0.45 + 0.38j))
    robot = Robot(turned, seen=(*room, *furniture))
    robot.drive(4, 0.3)
    assert robot.position == HOME
    assert robot.says("do not fit the map anywhere")


def test_mirrored_scans_that_fit_a_symmetrical_room_are_named_at_the_first_turn():
    room = (*outline(-5 - 2j, 0.5 - 2j, 0.5 + 2j, -5 + 2j, -5 - 2j), *box(-4.2))
    robot, mirrored = Robot(room), lambda r, t: plain(np.roll(r[::-1], 1), t)
    robot.drive(1, driver=mirrored)
    robot.drive(1.5, 0.0, 0.6, mirrored)
    robot.drive(2, 0.5, 0.0, mirrored)
    assert robot.position == HOME
    assert robot.says("turn opposite ways")
    assert robot.says("lidar.flipped: true")


def test_the_users_localizer_is_stopped_for_as_long_as_it_is_wrong():
    robot = Robot(told=False, barrier__pose_topic="amcl_pose")
    robot.drive(1.5, 0.3)
    assert robot.position == HOME
    assert "no pose on amcl_pose" in robot.outputs[-1].reason
    for error, state in ((0.2j, "pass"), (0.9j, "stop"), (0.1j, "pass")):
        robot.localizer = error
        assert robot.drive(1, 0.3)[-1].error < 0.06
        assert robot.outputs[-1].state == state
        assert ("localizer is 0.9" in robot.outputs[-1].reason) == (state == "stop")


def test_a_lidar_has_time_to_start_though_findings_are_asked_for_before_the_first_step():
    guard = Robot(told=False).guard
    guard.findings()
    said = []
    for time in (1000.0, 1001.0, 1003.0):
        guard.step(time, 0.0, 0.0, 0.0)
        said.append("no scan comes in" in " ".join(guard.findings()))
    assert said == [False, False, True]
