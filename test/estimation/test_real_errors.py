"""Biases, latency, obstructions and gaps, judged against the true path."""

import math
from collections import deque

import numpy as np
import pytest
from courses import FIVE, ROOM, Course, laps, longer, parked
from helpers import make_site, readings_at

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.kalman import Kalman, Persistence
from icbf_ros.estimation.motion import Step
from icbf_ros.events import Event, Wheels
from icbf_ros.plane import Symmetric, Twist
from icbf_ros.sensing.beacons.model import BeaconMap

QUIET = make_site(ROOM, sensor__range_std=0.03)


def rms(moments):
    return math.sqrt(np.mean([moment.error**2 for moment in moments]))


def test_updates_one_by_one_equal_dense_least_squares():
    rng = np.random.default_rng(0)
    state = Kalman(Belief.at(0.0, 1 + 2j, Symmetric(0.5, 0.1j), 0.3, 0.1))
    errors = [state.add_error(Persistence(), 0.1, 0.04), state.add_error(Persistence(time=1.0))]
    information = np.linalg.inv(state.covariance)
    pull = information @ state.mean
    for x, y, cos, sin, *gains, value in rng.normal(size=(6, 7)):
        row = np.zeros(len(state.mean))
        row[[0, 1, 4, 5, *errors]] = x, y, cos, sin, *gains
        on_errors = zip(errors, gains, strict=True)
        cross, doubt = state.project(Step(0.0), complex(x, y), complex(cos, sin), on_errors)
        state.correct(cross, doubt + 0.25, value - row @ state.mean)
        information, pull = information + np.outer(row, row) / 0.25, pull + row * value / 0.25
    np.testing.assert_allclose(state.mean, np.linalg.solve(information, pull), atol=1e-9)
    np.testing.assert_allclose(state.covariance, np.linalg.inv(information), atol=1e-9)


def test_a_turn_by_an_unknown_angle_has_the_moments_of_sampled_turns():
    start = Belief.at(0.0, 0j, Symmetric(1.0, 0j), 0.7, 0.2)
    moved = start.moved(Step(1.0, 0.0, 0j, 0.4, 0j, 0.0, 0.0, 0.5))
    rng, mean = np.random.default_rng(0), start.mean[2:].view(float)
    drawn = rng.multivariate_normal(mean, start.covariance[4:, 4:], 200_000) @ [1, 1j]
    drawn *= np.exp(1j * rng.normal(0.4, math.sqrt(0.5), len(drawn)))
    assert abs(moved.mean[2] - drawn.mean()) < 0.005
    np.testing.assert_allclose(moved.covariance[4:, 4:], np.cov(drawn.real, drawn.imag), atol=0.005)


@pytest.mark.parametrize("bias", [-0.2, 0.4])
def test_a_common_bias_is_estimated(bias):
    course = Course()
    moments = course.run(15, radio=longer(*[bias] * 4))
    assert rms(moments[60:]) < 0.06
    assert course.guard.estimator.locator.bias[0] == pytest.approx(bias, abs=0.04)


def test_errors_that_last_stay_inside_the_ellipse_of_a_parked_robot():
    sigmas = []
    for seed in range(12):
        errors = np.random.default_rng(seed).normal(0, 0.085, 4)
        moments = Course(world=QUIET, seed=seed).run(10, parked, radio=longer(*errors))
        sigmas.append(moments[-1].sigmas)
    assert np.mean(np.array(sigmas) < 2.45) > 0.9
    assert np.median(sigmas) > 0.5


def test_a_bias_that_the_geometry_hides_is_in_the_covariance():
    cluster = [("1", 14, 1, 0), ("2", 14, 3, 0), ("3", 15, 2, 0), ("4", 16, 1, 0)]
    course = Course(cluster, told=False, sensor__range_std=0.03, sensor__fade_range=math.inf)
    last = course.run(10, parked, radio=longer(*[0.25] * 4))[-1]
    assert last.error > 0.15
    assert last.sigmas < 2.45


def test_latency_is_allowed_for_if_it_is_given_and_learnt_if_it_is_not():
    def error(latency):
        queue = deque([[]] * 3)

        def late(readings):
            queue.append(readings)
            return queue.popleft()

        return rms(Course(world=QUIET, told=True, sensor__latency=latency).run(12, radio=late)[80:])

    assert error(0.3) < 0.04
    assert error(0.0) < 0.08  # it would be 0.18 behind


def test_odometry_latency_is_allowed_for_if_it_is_given_and_learnt_if_it_is_not():
    def error(latency):
        queue = deque([Twist()] * 6)

        def late(twist):
            queue.append(twist)
            return Wheels(queue.popleft())

        moments = Course(world=QUIET, told=True, odometry__latency=latency).run(11, wheels=late)
        return abs(moments[-1].estimate.yaw - moments[-1].yaw)

    assert max(error(0.3), error(0.0)) < 0.05  # it would be 0.18 behind


def test_a_turned_sensor_and_a_beacons_own_bias_are_allowed_for():
    course = Course(sensor__measures="range_bearing", sensor__yaw=1.0)
    site = course.site._replace(
        beacons=BeaconMap(ROOM, course.site.settings.sensor, None, [1, 0, 0, 0])
    )
    course.guard = type(course.guard)(site)
    last = course.run(
        5, radio=lambda rs: [r._replace(bearing=r.bearing - 1) for r in longer(1, 0, 0, 0)(rs)]
    )[-1]
    assert (len(last.estimate.heard), last.error < 0.1) == (4, True)
    assert last.estimate.yaw == pytest.approx(last.yaw, abs=0.05)


@pytest.mark.parametrize(
    "excesses", [(0.5, 0, 0, 0), (0, 1.5, 1.2, 0), (0.8, 0.7, 0, 1.0), (0.5, 2.0, 0.9, 1.4)]
)
@pytest.mark.parametrize("motion", [laps, parked])
def test_odometry_is_believed_over_obstructed_ranges(excesses, motion):
    course = Course(told=True)
    course.run(6, motion)
    moments = course.run(6, motion, radio=longer(*excesses)) + course.run(3, motion)
    assert max(moment.error for moment in moments) < 0.25
    assert moments[-1].estimate.state == "tracking"
    assert course.guard.estimator.locator.relocalizations == 0


def test_a_rival_that_obstructions_could_explain_widens_the_ellipse():
    """Two ranges grow as if the robot had been carried across the line of the other two."""
    course = Course(ROOM, told=True)
    course.position = 3 + 0.6j
    course.guard.set_pose(0.0, 3, 0.6, 0)
    before = course.run(5, parked)[-1].estimate
    course.position = 3 - 0.6j
    last = course.run(5, parked)[-1]
    assert abs(last.estimate.position - before.position) < 0.2
    assert last.sigmas < 2.45


@pytest.mark.parametrize("place", [4 + 3j, 9 + 6j, 6 - 4j, 15 + 4j])
def test_a_robot_that_is_carried_off_relocalizes_within_five_seconds(place):
    course = Course(FIVE, told=True)
    course.run(4, parked)
    course.position = place
    moments = course.run(5, parked)
    assert (moments[-1].estimate.state, moments[-1].error < 0.3) == ("tracking", True)
    assert sum(m.estimate.state.sure and m.sigmas > 4 for m in moments) * 0.05 < 1
    assert "relocalizations so far: 1" in course.findings()


@pytest.mark.parametrize("gap", [0.5, 1.0, 1.5])
@pytest.mark.parametrize("start", [5.0, 8.5, 13.5])
def test_a_gap_in_odometry_is_ridden_through(gap, start):
    course = Course()
    course.run(start)
    moments = course.run(gap, wheels=lambda _: None) + course.run(3)
    assert max(moment.error for moment in moments) < 0.3
    assert {moment.estimate.state for moment in moments} == {"tracking"}
    assert abs(math.remainder(moments[-1].estimate.yaw - moments[-1].yaw, math.tau)) < 0.2


def test_odometry_whose_stamps_lag_is_named():
    course = Course()
    assert rms(course.run(12, lag=2.0)[40:]) < 0.2
    assert "odometry is 2.0 s late" in course.findings()


def test_odometrys_pose_is_preferred_and_its_reset_is_no_motion():
    course = Course(told=True)
    origin = 0j

    def wheels(twist):
        return Wheels(Twist(twist.linear / 2, 0.0), (course.position - origin, course.yaw))

    moments = course.run(6, wheels=wheels)
    origin = course.position
    moments += course.run(8, wheels=wheels)
    assert max(moment.error for moment in moments[20:]) < 0.15


@pytest.mark.parametrize("position", [False, True])
def test_a_pose_that_is_not_filled_in_is_ignored(position):
    course = Course(told=True)
    moments = course.run(14, wheels=lambda twist: Wheels(twist, (course.position * position, 0.0)))
    assert max(moment.error for moment in moments[20:]) < 0.15


@pytest.mark.parametrize("pose", [[40, 3, 0], [5e5, 5.4e6, 0], [21, 3, 0]])
def test_a_reading_that_is_heard_is_evidence_however_far_the_estimate(pose):
    moments = Course(estimator__initial_pose=pose).run(2, parked)[2:]
    assert not [m for m in moments if m.estimate.state.sure and m.error > 1]
    assert (moments[-1].estimate.state, moments[-1].error < 0.3) == ("tracking", True)


def test_the_state_does_not_grow_with_the_beacons_heard():
    ring = [(str(k), 6 + 9 * math.cos(k), 4 + 9 * math.sin(k), 2) for k in range(60)]
    course = Course(ring, sensor__fade_range=math.inf)
    last = course.run(2)[-1]
    assert (len(last.estimate.heard), last.error < 0.08) == (60, True)
    fewer = Course(ring[:16], sensor__fade_range=math.inf)
    fewer.run(2)
    assert len(course.guard.estimator.locator.state.mean) == len(
        fewer.guard.estimator.locator.state.mean
    )


@pytest.mark.parametrize("seed", [1, 2])
def test_a_backlog_of_odometry_costs_no_yaw_once_it_is_worked_off(seed):
    """An overloaded computer: it stalls, and takes one message at a time from queues that spill."""
    course, rng = Course(told=True), np.random.default_rng(seed)

    def wheels(twist):
        return Wheels(twist, (course.position, course.yaw))

    course.run(3, lambda t: (0.5, 0.2), wheels=wheels)
    course.run(2, parked, wheels=wheels)
    now, sent, queues = course.time, round(course.time * 50), (deque(maxlen=50), deque(maxlen=50))
    while now < 15:
        now += rng.uniform(0.02, 0.06) + 1.0 * (rng.random() < 0.02) if now < 12 else 0.01
        while (sent + 1) / 50 <= now:
            sent += 1
            queues[0].append((sent / 50, wheels(Twist())))
            if sent % 5 == 0:
                queues[1].append((sent / 50, readings_at(course.world, course.position, 0, rng)))
        estimate = course.guard.estimate(now)
        for queue in filter(None, queues):
            course.guard.take(Event(now, *queue.popleft()))
    assert estimate.yaw_std < 0.1
    assert abs(estimate.yaw - course.yaw) < 0.1
