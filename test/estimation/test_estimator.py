import cmath
import math

import numpy as np
import pytest
from helpers import SQUARE, WALL, as_matrix, make_site, oracle_hessian, readings_at, slopes
from scipy.optimize import least_squares

from benchmarks import accuracy
from icbf_ros.estimation.beacons.least_squares import solve_epoch
from icbf_ros.estimation.estimator import Estimator
from icbf_ros.plane import Twist
from icbf_ros.sensing.beacons.model import Observation, Reading

SENSORS = pytest.mark.parametrize(
    ("measures", "frame"),
    [
        ("range", "body"),
        ("bearing", "body"),
        ("bearing", "map"),
        ("range_bearing", "body"),
        ("range_bearing", "map"),
    ],
)
SIX = [*SQUARE, ("5", 0, 6, 1), ("6", 7, 1, 0)]


class Drive:
    """Feeds an estimator at 10 Hz from a true path."""

    def __init__(self, site, world=None, seed=0):
        self.site, self.world, self.rng = site, world or site, np.random.default_rng(seed)
        self.estimator, self.time = Estimator(site.beacons, site.settings), 0.0

    def run(self, seconds, path, twist=None, edit=list):
        estimates = []
        for _ in range(round(seconds * 10)):
            self.time += 0.1
            if twist:
                self.estimator.add_odometry(self.time, twist)
            self.estimator.add(
                self.time, edit(readings_at(self.world, *path(self.time), rng=self.rng))
            )
            estimates.append(self.estimator.estimate(self.time))
        return estimates


def at(position, yaw=0.0):
    return lambda _: (position, yaw)


def circle(time):
    return cmath.rect(2, time / 2), time / 2 + math.pi / 2


CIRCLING = Twist(1 + 0j, 0.5)


def weighted_residuals(site, readings, state):
    sensor, model = site.settings.sensor, readings_at(site, complex(*state[:2]), state[2])
    found = []
    for seen, predicted in zip(readings, model, strict=True):
        found += [(seen.range - predicted.range) / sensor.range_std] * sensor.has_range
        found += [
            math.remainder(seen.bearing - predicted.bearing, math.tau) / sensor.bearing_std
        ] * sensor.has_bearing
    return np.array(found)


@SENSORS
def test_single_epoch_agrees_with_scipy(measures, frame):
    site, rng = (
        make_site(sensor__measures=measures, sensor__bearing_frame=frame),
        np.random.default_rng(0),
    )
    for x, y, yaw in rng.uniform(-2, 2, (10, 3)):
        readings = readings_at(site, complex(x, y), yaw, rng)
        expected = least_squares(
            lambda s, r=readings: weighted_residuals(site, r, s),
            [x, y, yaw],
            xtol=1e-14,
            ftol=1e-14,
        )
        seen = [
            Observation(i, b, *r[1:])
            for i, (b, r) in enumerate(zip(site.beacons.beacons, readings, strict=True))
        ]
        fix = solve_epoch(seen, site.settings.sensor, complex(x + 0.5, y - 0.3))
        assert abs(fix.position - complex(*expected.x[:2])) < 1e-5
        assert fix.cost == pytest.approx(2 * expected.cost)
        np.testing.assert_allclose(
            as_matrix(fix.hessian), oracle_hessian(site, fix.position), rtol=1e-6
        )


@SENSORS
def test_full_hessian_is_the_curvature_of_the_real_cost(measures, frame):
    site = make_site(
        sensor__measures=measures, sensor__bearing_frame=frame, estimator__method="epoch"
    )
    readings = readings_at(site, 1 + 0.5j, 0.3, np.random.default_rng(3))
    estimator = Estimator(site.beacons, site.settings)
    estimator.add(1.0, readings)
    estimate = estimator.estimate(1.0)
    state = np.array([estimate.position.real, estimate.position.imag, np.nan_to_num(estimate.yaw)])
    full = slopes(
        lambda s: slopes(lambda t: np.sum(weighted_residuals(site, readings, t) ** 2), s, 1e-4),
        state,
        1e-4,
    )
    reduced = full[:2, :2] - (
        np.outer(full[2, :2], full[2, :2]) / full[2, 2] if site.settings.sensor.sees_yaw else 0
    )
    np.testing.assert_allclose(as_matrix(estimator.full_hessian(estimate)), reduced, atol=0.01)
    assert abs(as_matrix(estimate.hessian) - reduced).max() > 0.1


@SENSORS
@pytest.mark.parametrize("origin", [0j, 5e5 + 5.4e6j])
def test_cold_start_with_offset_heights_scale_and_bias(measures, frame, origin):
    rows = [(name, x + origin.real, y + origin.imag, z) for name, x, y, z in SQUARE]
    values = {
        "sensor__offset": [0.3, -0.2, 0.5],
        "sensor__range_scale": 1.07,
        "sensor__range_bias": 0.2,
    }
    drive = Drive(make_site(rows, sensor__measures=measures, sensor__bearing_frame=frame, **values))
    last = drive.run(8, lambda t: (origin + circle(t)[0], circle(t)[1]), CIRCLING)[-1]
    position, yaw = circle(last.time)
    assert last.state == "tracking"
    assert abs(last.position - origin - position) < 0.1
    assert abs(math.remainder(last.yaw - yaw, math.tau)) < 0.08
    assert abs(last.velocity - cmath.rect(1, yaw) * (1 + 0.5j * (0.3 - 0.2j))) < 0.1


def test_yaw_is_unknown_until_the_robot_has_moved_with_odometry():
    assert math.isnan(Drive(make_site()).run(5, at(1j), Twist())[-1].yaw)
    coasting = Drive(make_site()).run(5, circle)[-1]
    assert math.isnan(coasting.yaw)
    assert abs(coasting.velocity - cmath.rect(1, circle(5)[1])) < 3 * coasting.velocity_std


def test_body_bearings_follow_a_turning_robot_without_odometry_and_after_a_gap():
    drive = Drive(make_site(sensor__measures="range_bearing"))
    for edit in (list, lambda _: [], list):
        last = drive.run(10, circle, edit=edit)[-1]
    assert abs(math.remainder(last.yaw - circle(last.time)[1], math.tau)) < 0.1


def test_order_of_arrival_hardly_matters():
    site, rng = make_site(), np.random.default_rng(0)
    events = [(k / 40, [readings_at(site, *circle(k / 40), rng=rng)[k % 4]]) for k in range(1, 200)]
    found = []
    for order in (events, sorted(events, key=lambda event: event[0] + rng.uniform(0, 0.4))):
        estimator = Estimator(site.beacons, site.settings)
        estimator.set_pose(0.0, *circle(0))
        for event in order:
            estimator.add(*event)
        found.append(estimator.estimate(5.0).position)
        assert not estimator.dropped
    assert abs(found[0] - found[1]) < 0.05
    assert abs(found[1] - circle(5)[0]) < 0.3
    estimator.add(*events[0])
    assert estimator.dropped == {"late": 1}


def test_odometry_carries_the_estimate_through_a_long_gap():
    drive = Drive(make_site())
    before = drive.run(20, circle, CIRCLING)[-1]
    last = drive.run(40, circle, CIRCLING, edit=lambda _: [])[-1]
    assert (last.state, last.hessian.largest) == ("coasting", 0)
    assert abs(last.position - circle(last.time)[0]) < 0.2
    assert last.covariance.largest > 10 * before.covariance.largest


@SENSORS
@pytest.mark.parametrize("twist", [None, Twist()])
def test_a_carried_off_robot_is_noticed_and_found(measures, frame, twist):
    drive = Drive(make_site(SIX, sensor__measures=measures, sensor__bearing_frame=frame))
    drive.run(8, at(-2 - 1j), twist)
    after = drive.run(5, at(3 + 1j, 2.0), twist)
    assert "lost" in [estimate.state for estimate in after[:5]]
    assert after[-1].state == "tracking"
    assert abs(after[-1].position - (3 + 1j)) < 0.3


@pytest.mark.parametrize("method", ["window", "epoch"])
def test_a_wrong_initial_pose_is_left(method):
    drive = Drive(make_site(estimator__method=method))
    drive.estimator.set_pose(0.0, 14 + 9j, 0.0)
    assert abs(drive.run(5, at(1j), Twist())[-1].position - 1j) < 0.3


@pytest.mark.parametrize("method", ["window", "epoch"])
@pytest.mark.parametrize("side", [1j, -1j])
def test_beacons_on_one_wall_are_ambiguous_until_the_side_is_given(method, side):
    drive = Drive(make_site(WALL, estimator__method=method))
    assert {estimate.state for estimate in drive.run(20, at(1 + 4 * side))} == {"ambiguous"}
    drive.estimator.set_pose(drive.time, 2.5 + 2.5 * side, 0.0)  # only roughly
    last = drive.run(10, at(1 + 4 * side))[-1]
    assert last.state == "tracking"
    assert abs(last.position - (1 + 4 * side)) < 0.4


def test_the_track_keeps_its_side_when_the_beacon_off_the_wall_falls_silent():
    drive = Drive(make_site([*WALL, ("5", 0, 9, 0)]))
    drive.run(3, at(1 - 4j))
    estimates = drive.run(10, at(1 - 4j), edit=lambda readings: readings[:4])
    assert {estimate.state for estimate in estimates} == {"tracking"}
    assert abs(estimates[-1].position - (1 - 4j)) < 0.3


def test_the_side_is_lost_after_standing_on_the_line():
    drive = Drive(make_site(WALL))
    drive.estimator.set_pose(0.0, 1.5 + 3j, 0.0)
    assert (
        drive.run(14, lambda t: (1.5 + 1j * max(abs(t - 7) - 3, 0) * 0.75, 0.0))[-1].state
        == "ambiguous"
    )


def test_a_moved_anchor_gives_the_barrier_nothing():
    drive = Drive(make_site(SIX), world=make_site([*SIX[:5], ("6", 8.5, 1, 0)]))
    last = drive.run(10, circle, CIRCLING)[-1]
    assert abs(last.position - circle(last.time)[0]) < 0.15
    np.testing.assert_allclose(
        as_matrix(last.hessian), oracle_hessian(make_site(SIX[:5]), last.position), rtol=1e-6
    )


def test_unknown_ids_and_invalid_readings_are_counted():
    drive = Drive(make_site())
    extra = [
        Reading("x", 1.0),
        *(Reading("1", bad) for bad in (-1, 0, 167772.16, math.nan, math.inf)),
    ]
    assert drive.run(1, at(0j), edit=lambda readings: extra + readings)[-1].state == "tracking"
    assert (drive.estimator.intake.unknown_ids, drive.estimator.dropped) == (
        {"x": 10},
        {"invalid": 50},
    )


def test_covariance_is_honest_and_outliers_do_little():
    runs = [accuracy.simulated(seed, [accuracy.spoil]) for seed in range(9, 18)]
    (errors, inside), (worse, _) = (np.concatenate(own, axis=1) for own in zip(*runs, strict=True))
    # Errors last, so a run is little more than one sample of the ellipse.
    more = [accuracy.simulated(seed, [])[0][1] for seed in range(18, 27)]
    assert 0.90 <= np.concatenate([inside, *more]).mean() <= 0.99
    assert accuracy.rms(worse) < 1.2 * accuracy.rms(errors)


def test_an_obstructed_anchor_is_gated_when_the_readings_scatter_little():
    drive = Drive(make_site(sensor__range_std=0.15), world=make_site(sensor__range_std=0.02))
    drive.run(10, at(6 + 0j))
    blocked = drive.run(
        2, at(6 + 0j), edit=lambda r: [*r[:2], r[2]._replace(range=r[2].range + 0.5), r[3]]
    )
    assert max(abs(estimate.position - 6) for estimate in blocked) < 0.1


@pytest.mark.parametrize(("twist", "state"), [(None, "ambiguous"), (Twist(), "tracking")])
def test_after_a_long_silence_only_odometry_keeps_the_side(twist, state):
    drive = Drive(make_site(WALL))
    drive.estimator.set_pose(0.0, 1 + 2j, 0.0)
    for edit in (list, lambda _: [], list):
        estimates = drive.run(10, at(1 + 2j), twist, edit)
    assert {estimate.state for estimate in estimates} == {state}


def test_a_range_bias_does_not_pick_a_side_of_a_slightly_crooked_wall():
    crooked = [(name, x, 0.04 * (-1) ** index, z) for index, (name, x, _, z) in enumerate(WALL)]

    def biased(readings):
        return [r._replace(range=r.range + 0.08 * (-1) ** i) for i, r in enumerate(readings)]

    states = [e.state for e in Drive(make_site(crooked)).run(20, at(1 + 4j), edit=biased)]
    assert states[-1] == "ambiguous"


@SENSORS
def test_how_often_it_is_asked_does_not_change_the_estimate(measures, frame):
    site, rng = (
        make_site(sensor__measures=measures, sensor__bearing_frame=frame),
        np.random.default_rng(0),
    )
    eager, lazy = (Estimator(site.beacons, site.settings) for _ in range(2))
    for time in np.arange(98) / 50:
        readings = readings_at(site, *circle(time), rng=rng)
        for estimator in (eager, lazy):
            if not time:
                estimator.set_pose(0.0, *circle(0))
            estimator.add_odometry(time, CIRCLING)
            estimator.add(time, readings)
        last = eager.estimate(time)
    assert abs(lazy.estimate(time).position - last.position) < 0.002
    assert lazy.estimate(time).covariance.mean == pytest.approx(last.covariance.mean, rel=0.05)


def test_one_beacon_that_leaves_an_ellipse_of_many_metres_is_not_tracking():
    drive = Drive(make_site(sensor__measures="range"))
    drive.run(2, at(1 + 1j))
    alone = drive.run(8, at(1 + 1j), edit=lambda readings: list(readings)[:1])
    assert alone[-1].heard
    assert alone[-1].covariance.largest > 5**2
    assert {str(e.state) for e in alone if e.covariance.largest > 3**2} == {"coasting"}
    assert str(alone[5].state) == "tracking"
    assert str(drive.run(3, at(1 + 1j))[-1].state) == "tracking"
