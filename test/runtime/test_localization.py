"""The estimator's half of the wiring: its failures, and the clocks of what it is given."""

import math

import numpy as np
import pytest
from building import DT, HOME, SHORT, Robot, box, mapped, outline, plain
from courses import Course
from helpers import fading_site, readings_at

from icbf_ros import Guard
from icbf_ros.events import Event, Sent
from icbf_ros.plane import Twist


def ahead(_):
    return 0.5, 0.0


@pytest.mark.parametrize(
    "place",
    [
        "icbf_ros.estimation.estimator.Estimator.add",
        "icbf_ros.estimation.estimator.Estimator.add_odometry",
        "icbf_ros.estimation.estimator.Estimator.estimate",
        "icbf_ros.diagnosis.inquiry.Diagnosis.review",
        "icbf_ros.safety.model.SafetyModel.update",
        "icbf_ros.safety.model.SafetyModel.situation",
        "icbf_ros.safety.checks.backup.BackupCheck.allows",
    ],
)
def test_an_exception_anywhere_brakes_is_logged_once_and_ends(place, monkeypatch, failures):
    course = Course(told=True)
    course.drive(2, ahead)
    with monkeypatch.context() as patch:
        patch.setattr(place, lambda *_, **__: [][0])
        outs = course.drive(1, ahead)[1:]  # readings come at every second step
    assert all(out.state == "stop" and "IndexError" in out.reason for out in outs)
    assert (outs[0].vx < 0.5, outs[-1].vx, failures()) == (True, 0, [IndexError])
    assert course.drive(3, ahead)[-1].state == "pass"


def test_a_failure_is_a_finding(monkeypatch, failures):
    course = Course(told=True)
    course.drive(1, ahead)
    monkeypatch.setattr("icbf_ros.diagnosis.inquiry.Diagnosis.findings", lambda _: {}["key"])
    assert course.guard.findings() == ["the estimator failed with KeyError: 'key'"]
    assert (course.drive(0.1, ahead)[-1].state, failures()) == ("stop", [KeyError])


def test_after_the_clock_steps_back_reversed_motors_are_still_found():
    course = Course(told=True)
    course.steps = 1000
    course.drive(1, lambda _: (0, 0))
    before, course.steps = course.time, 0
    course.drive(0.1, lambda _: (0, 0))
    course.guard.take(Event(course.time, before, Sent(Twist())))  # it was still on its way
    outs = course.drive(6, ahead, base=lambda v, w: (-v, w))
    assert (outs[-1].state, "opposite sign" in outs[-1].reason) == ("stop", True)


def test_after_the_clock_steps_back_scans_are_still_compared_with_odometry():
    """Only that shows mirrored scans in a symmetrical room."""
    room = (*outline(-5 - 2j, 0.5 - 2j, 0.5 + 2j, -5 + 2j, -5 - 2j), *box(-4.2))
    robot, mirrored = Robot(room, told=False), lambda r, t: plain(np.roll(r[::-1], 1), t)
    for robot.steps in (5000, 0):
        robot.drive(0.2, driver=mirrored)
        robot.guard.set_pose(robot.steps * DT, HOME.real, HOME.imag, 0.0)
        robot.drive(1, driver=mirrored)
    robot.drive(1.5, 0.0, 0.6, mirrored)
    assert robot.says("turn opposite ways")


@pytest.mark.parametrize("lead", [0.5, 3.0, 50.0])
def test_stamps_ahead_are_not_believed_though_no_arrival_is_given(lead):
    site = fading_site(control_period=0.05)
    guard, x, speed, outs = Guard(site), -4.0, 0.0, []
    guard.set_pose(0.0, x, 0, 0)
    for step in range(1, 140):
        t, x = step / 20, x + speed / 20
        guard.add_odometry(t, speed, 0, 0)
        if t <= 6:
            guard.add_readings(t + lead, readings_at(site, x))
        outs.append(guard.step(t, 0.5, 0, 0))
        speed = outs[-1].vx
        assert math.isnan(outs[-1].x) or abs(outs[-1].x - x) < 0.1
    assert (outs[119].state, outs[128].state) == ("pass", "stop")


def test_on_a_new_map_where_it_stands_elsewhere_it_is_never_confidently_wrong():
    robot = Robot()
    robot.drive(1)
    robot.guard.take(Event(1.0, 1.0, mapped(SHORT, shift=20j)))
    moments = robot.drive(4, 0.2)
    wrong = [m for m in moments[2:] if abs(m.estimate.position - m.position - 20j) > 0.5]
    assert not [m for m in wrong if m.estimate.state.sure]
    assert (robot.outputs[-1].state, robot.position != HOME) == ("pass", True)
