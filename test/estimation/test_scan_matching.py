"""A lidar's estimate against the truth: from every kind of driver, and from no pose at all."""

import cmath
import math

import numpy as np
import pytest
from building import ANGLES, DT, HOME, LONG, SHORT, Robot, box, mapped, outline, plain

from icbf_ros import IcbfError
from icbf_ros.estimation.odometry import OdometryTrack
from icbf_ros.events import Event, StartPose
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.plane import Twist
from icbf_ros.states import State

STEP, RAY = math.tau / 360, 2 * DT / 360
DRIVERS = {
    "no return is 0": lambda r, t: plain(np.where(r == math.inf, 0.0, r), t),
    "no return is NaN": lambda r, t: plain(np.where(r == math.inf, math.nan, r).tolist(), t),
    "clockwise": lambda r, t: (t + 359 * RAY, r[::-1], ANGLES[-1], -STEP, -RAY),
    "the last ray first": lambda r, t: (t, r[::-1], ANGLES[-1], -STEP, RAY),
    "stamped after the sweep": lambda r, t: plain(r, t + 2 * DT),
    "a clock that is ahead": lambda r, t: plain(r, t + 2 * DT + 0.26),
    "a count that varies": lambda r, t: plain(r[: 360 - round(t / DT) % 7], t),
    "its own posts": lambda r, t: plain(np.where(abs(abs(ANGLES) - 2) < 0.1, 0.12, r), t),
}


@pytest.mark.parametrize("name", DRIVERS)
def test_every_driver_is_tracked_through_fast_turns(name):
    robot = Robot()
    moments = robot.drive(5, 0.5, 1.2, DRIVERS[name])[-15:]
    assert {moment.estimate.state for moment in moments} == {State.TRACKING}
    assert max(moment.error for moment in moments) < 0.06
    assert max(abs(math.remainder(m.estimate.yaw - m.yaw, math.tau)) for m in moments) < 0.04
    assert ["ahead of" in text for text in robot.guard.findings()] == [True] * ("ahead" in name)


def test_things_that_are_not_on_the_map_and_glass_do_not_move_the_estimate():
    seen = (*SHORT[:3], *SHORT[4:-4], *box(-3.5 - 1j), *box(-1.5 + 1.4j, 0.2 + 0.2j))
    moments = Robot(seen=seen).drive(6, 0.4, 0.8)[5:]
    assert max(moment.error for moment in moments) < 0.08
    assert max(moment.sigmas for moment in moments) < 2.5


def test_standing_still_does_not_average_the_maps_error_away():
    moments = Robot().drive(8)
    assert moments[-1].estimate.covariance.smallest > 0.9 * moments[15].estimate.covariance.smallest


def test_the_ellipse_is_long_in_a_corridor_and_a_masked_sector_is_no_door():
    def masked(ranges, stamp):
        return plain(np.where(abs(ANGLES) > 2.2, math.nan, ranges), stamp)

    last = Robot(LONG, barrier__max_error=2.0).drive(12, 1.0, driver=masked)[-1]
    covariance = last.estimate.covariance
    assert last.position.real > 8
    assert covariance.along(1) > 5 * covariance.along(1j)
    assert last.sigmas < 3


def test_it_finds_itself_from_nothing_and_when_carried():
    robot = Robot(told=False)
    assert robot.drive(1.5)[-1].error < 0.05
    robot.carry(9 + 0.5j, 2.0)
    moments = robot.drive(3)
    assert not [m for m in moments[8:] if m.estimate.state.sure and m.error > 0.2]
    assert moments[-1].estimate.state is State.TRACKING


def test_a_click_may_be_half_a_metre_off():
    robot = Robot(told=False)
    robot.guard.set_pose(0.0, HOME.real + 0.4, 0.3, 0.3)
    assert robot.drive(2.5)[-1].error < 0.05


def test_a_bare_room_is_ambiguous_until_a_pose_is_given():
    robot = Robot(outline(-5 - 2j, -2j, 2j, -5 + 2j, -5 - 2j), start=-3 + 0.5j, told=False)
    assert robot.drive(2, 0.3)[-1].estimate.state is State.AMBIGUOUS
    assert robot.position == -3 + 0.5j
    robot.guard.set_pose(2.0, -3, 0.5, 0.0)
    assert robot.drive(1, 0.3)[-1].error < 0.05
    assert robot.outputs[-1].vx == pytest.approx(0.3)


def test_a_new_map_is_taken_while_running():
    robot = Robot()
    robot.drive(1)
    robot.guard.take(Event(1.0, 1.0, mapped(SHORT, shift=3 + 2j)))
    last = robot.drive(3, 0.2)[-1]
    assert abs(last.estimate.position - last.position - (3 + 2j)) < 0.06
    assert robot.outputs[-1].state == "pass"


def test_stamps_in_bursts_give_no_absurd_velocity():
    track = OdometryTrack(2.0)
    for burst in range(20):  # three samples of 6 cm, stamped a millisecond apart
        for time, elapsed in ((0.0, 0.598), (0.001, 0.001), (0.002, 0.001)):
            track.add(0.6 * burst + time, Twist(0.06 / elapsed + 0j), whole=True)
    assert track.between(6.002, 9.002).shift == pytest.approx(0.9)
    assert abs(track.between(track.latest, track.latest + 0.5).shift) < 0.3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("many", 0.0, 0.01), "sequence of numbers"),
        (([[1.0, 2.0]], 0.0, 0.01), "sequence of numbers"),
        (([], 0.0, 0.01), "0 ranges"),
        ((np.ones(10**5), 0.0, 1e-5), "100,000 ranges"),
        (([1.0] * 360, 0.0, 1.0), "radians"),
        (([1.0] * 360, math.nan, 0.01), "radians"),
    ],
)
def test_an_absurd_scan_is_refused(arguments, cause):
    with pytest.raises(IcbfError, match=cause):
        Robot().guard.add_scan(0.0, *arguments)


@pytest.mark.parametrize("value", [math.nan, -1.0, 1e300, -math.inf, 0.06, 2.0])
def test_any_ranges_leave_the_estimate_where_it_was(value):
    robot = Robot()
    robot.drive(1)
    assert robot.drive(1, driver=lambda ranges, t: plain([value] * 360, t))[-1].error < 0.1


def test_a_pose_given_while_driving_is_not_taken_for_a_latency():
    robot = Robot()
    robot.drive(2, 0.4, 0.4)
    sure = StartPose(robot.position - cmath.rect(0.2, robot.yaw), robot.yaw - 0.15, (0.05, 0.02))
    robot.guard.take(Event(2.0, 2.0, sure))
    last = robot.drive(1.5, 0.4, 0.4)[-1]
    assert last.error < 0.05
    assert last.estimate.covariance.largest < 0.06**2


def test_a_floor_plan_that_is_cropped_to_its_walls_fits_from_both_sides():
    occupied = np.ones((400, 550), bool)
    occupied[1:-1, 1:-1] = False
    robot = Robot(outline(-5 - 2j, 0.5 - 2j, 0.5 + 2j, -5 + 2j, -5 - 2j))
    robot.guard.take(Event(0.0, 0.0, Occupancy(occupied, ~occupied, -5 - 2j, 0.01)))
    assert robot.drive(2)[-1].estimate.map_fit > 0.95
