"""Bases and radios that depart from the ideal, judged against the true path."""

import cmath
import math

import numpy as np
import pytest
from courses import FIVE, ROOM, Course, longer, parked
from helpers import make_site, slopes

from benchmarks.budget import trip
from icbf_ros.estimation import base
from icbf_ros.estimation.departures import Departure, Departures
from icbf_ros.estimation.gaussian import Gaussian
from icbf_ros.estimation.motion import Step
from icbf_ros.events import Event, Wheels
from icbf_ros.plane import Twist


def reading(edit):
    return lambda twist: Wheels(Twist(*edit(*twist)))


def yaw_error(moment):
    return abs(math.remainder(moment.estimate.yaw - moment.yaw, math.tau))


def silent(_):
    return []


def test_the_sensitivities_are_the_slopes_of_the_corrected_step():
    heading, lever, turn = cmath.rect(1, 0.7), 0.3 - 0.1j, 0.1
    step = Step(
        0.1, turn=turn, velocity=0.8 + 1j * lever, rolled=0.08 + 0.004j, rate=1, lever=lever
    )

    def moved(departures):
        true = base.corrected(step, departures, (1.0, 1.0))
        return np.array([heading * true.shift, heading * cmath.rect(1, true.turn)])

    found = np.array(base.sensitivities(step, heading))[:, [0, 2]]
    np.testing.assert_allclose(found, slopes(moved, np.zeros(len(base.DEPARTURES))), atol=1e-8)


def test_a_widened_prior_gives_the_posterior_of_that_prior():
    state = Gaussian(np.zeros(1), np.eye(1))
    departures = Departures(state)
    index = departures.add(Departure(usual=0.01, most=0.3))
    rows, values, noise = np.array([[1.0, 1.0], [1.0, 3.0]]), np.array([0.7, 1.7]), 0.01
    for row, value in zip(rows, values, strict=True):
        cross = state.covariance @ row
        state.correct(cross, row @ cross + noise, value - row @ state.mean)
    assert abs(state.mean[index]) < 0.02
    departures.widen()
    covariance = np.linalg.inv(np.diag([1, 0.3**-2]) + rows.T @ rows / noise)
    np.testing.assert_allclose(state.covariance, covariance, atol=1e-9)
    np.testing.assert_allclose(state.mean, covariance @ rows.T @ values / noise, atol=1e-9)


@pytest.mark.parametrize(("seed", "walls"), [(8704, False), (8727, True)])
def test_a_few_faint_readings_do_not_pass_for_a_slip(seed, walls):
    """On these sites, chance gives over three nats for a slip where nothing could refute it."""
    result = trip(seed, walls=walls)
    assert result.error < 1
    assert not result.stranded


@pytest.mark.parametrize("bias", [0.02, -0.05])
def test_standing_still_measures_a_gyros_bias(bias):
    course, gyro = Course(told=True), reading(lambda v, w: (v, w + bias))
    assert yaw_error(course.run(30, parked, wheels=gyro)[-1]) < 0.05
    assert f"reads {bias:+.3f} rad/s at rest" in course.findings()
    blind = course.run(8, lambda t: (0.6, 0.0), wheels=gyro, radio=silent)
    assert blind[-1].error < 0.3


def test_the_last_of_a_turn_names_no_gyro():
    course = Course()
    course.run(3, lambda t: (0.3, 0.0))
    for seconds, rate in [(2.0, 0.02), *[(0.5, 0.0)] * 8]:
        course.run(seconds, lambda t, rate=rate: (0.0, rate))
        assert "gyro" not in course.findings()


def test_a_slow_turn_on_the_spot_is_no_bias():
    course = Course(told=True)
    course.run(3, parked)
    assert yaw_error(course.run(20, lambda t: (0.0, 0.06))[-1]) < 0.1


@pytest.mark.parametrize(
    "edit",
    [
        lambda v, w, t: (v * (2.0 if 6 < t < 12 else 1.0), w),
        lambda v, w, t: (v + 0.1j * w, w * 1.35),
        lambda v, w, t: (v, w + 0.05 * v.real),
        lambda v, w, t: (v * cmath.rect(1, 0.15 * math.sin(t / 3)), w),
        lambda v, w, t: (v + 0.15, w + 0.8) if 5 < t < 6 else (v, w),
    ],
    ids=["wet patch", "skid steer", "unequal wheels", "sideways slope", "one wheel spins"],
)
def test_an_odd_base_is_followed_without_a_stop(edit):
    course = Course(FIVE, told=True)
    moments = course.run(28, wheels=reading(lambda v, w: edit(v, w, course.time)))[5:]
    assert {moment.estimate.state for moment in moments} == {"tracking"}
    assert max(moment.error for moment in moments) < 0.5
    assert max(map(yaw_error, moments[-40:])) < 0.2


def test_smoothed_ranges_are_a_latency_and_no_fault_of_the_wheels():
    course, means = Course(told=True), {}

    def smoothed(readings):
        for r in readings:
            means[r.id] = means.get(r.id, r.range) + (r.range - means.get(r.id, r.range)) / 8
        return [r._replace(range=means[r.id]) for r in readings]

    def errands(time):
        return (0.8 * min(time % 7, 1.0), 0.0) if time % 7 < 4.4 else (0.0, 1.2)

    course.run(2, parked, radio=smoothed)
    moments = course.run(21, lambda t: errands(t - 2), radio=smoothed)
    assert (
        max(moment.error for moment in moments if moment.sigmas > 5 or moment is moments[0]) < 0.5
    )
    assert "sensor.latency" in course.findings()
    assert not [said for said in course.said if "wheel" in said or "carried" in said]


def test_odometry_that_is_noisier_than_declared_is_learnt():
    quiet = {"sensor__range_std": 0.03}
    course, rng = Course(FIVE, told=True, **quiet), np.random.default_rng(0)
    noisy = reading(lambda v, w: (v + rng.normal(0, 0.35), w + rng.normal(0, 0.2)))
    moments = course.run(56, wheels=noisy)[560:]
    assert course.guard.estimator.locator.state.noises[0].level > 3
    assert np.mean([moment.sigmas < 2.45 for moment in moments]) > 0.85


def test_a_sound_base_keeps_its_declared_noise():
    course = Course(FIVE, told=True)
    course.run(28)
    assert max(noise.level for noise in course.guard.estimator.locator.state.noises) < 1.5


def test_a_parked_robot_does_not_grow_vague_for_ever():
    course = Course(told=True)
    course.run(3, parked)
    moments = course.run(120, parked, radio=silent)
    assert moments[-1].estimate.covariance.largest < moments[0].estimate.covariance.largest + 0.003


@pytest.mark.parametrize("spike", [Twist(40 + 0j), Twist(0.6 + 0j, 30.0)])
def test_one_absurd_sample_is_only_dropped(spike):
    course = Course(told=True)
    course.run(4)
    moments = course.run(0.05, wheels=lambda _: Wheels(spike)) + course.run(3)
    assert max(moment.error for moment in moments) < 0.15
    assert (course.guard.estimator.dropped["odometry"], course.said) == (1, set())


@pytest.mark.parametrize("queued", [False, True])
@pytest.mark.parametrize("pause", [1.0, 2.2, 4.0])
def test_the_yaw_outlasts_a_pause_in_a_spin(pause, queued):
    """The robot stops spinning while the estimator is paused. Its odometry is lost, or waits."""
    course, held = Course(told=True), []

    def wheels(twist):
        return Wheels(twist, (course.position, course.yaw))

    course.run(3, wheels=wheels)
    course.run(1, lambda t: (0.0, 1.5), wheels=wheels)
    for step in range(round(pause * 20)):
        rate = 1.5 if step < pause * 15 else 0.0
        course.steps, course.yaw = course.steps + 1, course.yaw + rate / 20
        held.append((course.time, wheels(Twist(0j, rate))))
    course.guard.estimate(course.time)  # its timer comes first
    for stamp, message in held if queued else ():
        course.guard.take(Event(course.time, stamp, message))
        course.guard.estimate(course.time)
    assert yaw_error(course.run(1, parked, wheels=wheels)[-1]) < 0.15


def test_a_robot_that_is_slid_away_from_all_anchors_takes_the_place_that_fits():
    course = Course(told=True)
    course.position = 16 + 4j
    course.guard.set_pose(0.0, 16, 4, 0)
    course.run(4, parked)
    for _ in range(30):
        course.position += 0.03
        course.run(0.1, parked)
    last = course.run(10, parked)[-1]
    assert (last.estimate.state, last.error < 0.3, yaw_error(last) < 0.1) == (
        "tracking",
        True,
        True,
    )
    assert not [said for said in course.said if "beacon " in said]


def test_a_crowd_of_anchors_starts_no_rival():
    crowd = [(str(k), 1.5 * (k % 12), 9.0 * (k // 12 % 2) - k // 24, 2) for k in range(96)]
    course, rng = Course(crowd, told=True), np.random.default_rng(1)
    excesses = rng.exponential(0.3, 96) * (rng.random(96) < 0.3)
    moments = course.run(6, radio=longer(*excesses))
    assert max(map(yaw_error, moments)) < 0.15
    assert course.guard.estimator.locator.relocalizations == 0


def test_fading_ranges_do_not_draw_a_parked_robot_inward():
    errors = []
    for seed in range(4):
        course = Course(world=make_site(ROOM, sensor__range_std=0.12), seed=seed)
        course.position = 19 + 4j
        course.guard.set_pose(0.0, 19, 4, 0)
        errors.append(course.run(40, parked)[-1].estimate.position.real - 19)
    assert abs(np.mean(errors)) < 0.04


@pytest.mark.parametrize("wrong_by", [math.pi, 2.0, -1.0])
def test_a_wrong_yaw_is_mended_and_not_taken_up_as_slip(wrong_by):
    course = Course(FIVE)
    course.guard.set_pose(0.0, 3, 2, wrong_by)
    course.run(2, parked)
    moments = course.run(7, lambda t: (0.6, 0.0))
    assert (moments[-1].error < 0.3, yaw_error(moments[-1]) < 0.2) == (True, True)


def test_under_a_budget_faded_readings_are_ignored_but_a_carried_robot_is_noticed():
    course, rng = Course(told=True, barrier__max_error=2.0), np.random.default_rng(0)
    course.run(3, parked)

    def fading(readings):
        stds = [0.1 * math.exp(max(r.range - 14, 0) / 2) for r in readings]
        return [
            r._replace(range=r.range + rng.normal(0, s))
            for r, s in zip(readings, stds, strict=True)
        ]

    moments = course.run(24, lambda t: (1.2, 0.0), radio=fading) + course.run(
        5, parked, radio=fading
    )
    assert all(moment.estimate.state.sure and moment.sigmas < 4 for moment in moments)
    course.position = 5 + 4j
    assert course.run(5, parked)[-1].error < 0.3
