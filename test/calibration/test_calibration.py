"""Calibration, against drives whose faults are known."""

import math

import numpy as np
import pytest
from drives import DT, World

from icbf_ros.calibration import model, selection, unknowns
from icbf_ros.calibration.calibrate import calibrate
from icbf_ros.calibration.drive import Odometer, Readings
from icbf_ros.calibration.report import Verdict
from icbf_ros.calibration.solver import Rows, System
from icbf_ros.site.folder import load_site
from icbf_ros.site.recording import read_recording

FAULTS = {"survey_error": 0.3, "bias": 0.15, "own_bias": 0.1, "latency": 0.15}
ROUGH = {"lasting": 0.5, "outliers": 0.02, "wheel_scale": 0.03}


@pytest.fixture
def fitted(tmp_path):
    def run(world, survey_std=0.0, surveyed=None, **overrides):
        values = {name.replace("__", "."): value for name, value in overrides.items()}
        site = load_site(world.write(tmp_path, surveyed), values)
        return calibrate(site.beacons, site.settings, read_recording(site), survey_std)

    return run


def changed(found):
    return {value.name for value in found.values if value.verdict is Verdict.CHANGED}


def said(found, words):
    return any(words in sentence for sentence in found.advice)


def test_a_rough_survey_and_a_latency_come_back_within_their_stated_uncertainties(fitted):
    covered = []
    for world in (World(1, **FAULTS), World(2, 120, bearings=True, **FAULTS | ROUGH)):
        found, truth = fitted(world, 0.3), world.truth()
        assert world.survey_misfit(found.beacons.rows) < 0.08
        assert found.settings.sensor.latency == pytest.approx(0.15, abs=0.03)
        centre = np.mean([row[1:3] for row in found.beacons.rows], axis=0)
        assert centre == pytest.approx(world.survey[:, :2].mean(axis=0), abs=0.005)
        stated = [v for v in found.values if v.within < 0.3 and (v.name, v.beacon) in truth]
        assert len(stated) > 20
        covered += [abs(v.fitted - truth[v.name, v.beacon]) <= v.within for v in stated]
    assert np.mean(covered) >= 0.9


def test_a_site_that_is_right_stays_as_it_is(fitted):
    assert changed(fitted(World(3, 100, lasting=0.5, outliers=0.02), 0.3)) == set()


@pytest.mark.parametrize(
    ("odd", "usual", "name"),
    [
        ({"latency": 0.3}, {}, "sensor.latency"),
        ({"range_std": 0.01}, {"range_std": 0.085}, "sensor.range_std"),
    ],
)
def test_what_only_one_half_of_the_drive_shows_is_not_taken(fitted, odd, usual, name):
    """The same route twice, of which only the first half is odd."""
    world, other = World(3, 60, **odd), World(3, 60, **usual)
    later = world.readings[:, 0] > 28
    world.readings[later] = other.readings[later]
    (value,) = [value for value in fitted(world).values if value.name == name]
    assert abs(value.fitted - value.old) > value.within
    assert (value.verdict, value.new) == (Verdict.UNPROVEN, value.old)


def test_the_mounting_the_scale_and_every_noise_are_found(fitted):
    noises = {"range_std": 0.04, "bearing_std": 0.06, "position_noise": 0.06, "yaw_noise": 0.1}
    mounting = {"offset": (0.3, -0.15), "yaw": 2.0, "latency": -0.1, "scale": 1.04}
    settings = fitted(World(4, 80, bearings=True, **noises | mounting)).settings
    sensor, odometry = settings.sensor, settings.odometry
    assert sensor.offset == pytest.approx((0.3, -0.15, 0), abs=0.03)
    assert (sensor.yaw, sensor.range_scale) == pytest.approx((2.0, 1.04), abs=0.03)
    assert (sensor.latency, odometry.latency) == pytest.approx((0, 0.1), abs=0.03)
    found = sensor.range_std, sensor.bearing_std, odometry.position_noise, odometry.yaw_noise
    assert found == pytest.approx(tuple(noises.values()), rel=0.25)
    assert sensor.range_std >= 0.04


def test_bearings_alone_are_calibrated(fitted):
    world = World(5, 100, bearings=True, yaw=0.1, **FAULTS)
    found = fitted(world, 0.3, sensor__measures="bearing")
    assert world.survey_misfit(found.beacons.rows) < 0.1
    assert found.settings.sensor.yaw == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize(("route", "words"), [("parked", "hardly moved"), ("straight", "straight")])
@pytest.mark.parametrize("odometry", [True, False])
def test_a_drive_that_shows_nothing_changes_nothing(fitted, route, words, odometry):
    found = fitted(World(6, 30, route, odometry=odometry, range_std=0.05, **FAULTS), 0.3)
    assert changed(found) == set()
    assert said(found, words)


def test_at_a_steady_speed_the_offset_is_believed_and_the_latency_found(fitted):
    found = fitted(World(7, 100, "laps", latency=0.15, range_std=0.05))
    assert found.settings.sensor.latency == pytest.approx(0.15, abs=0.03)
    assert found.settings.sensor.offset == (0, 0, 0)
    assert said(found, "turn on the spot")


def test_slow_odometry_that_is_stamped_early_is_no_latency(fitted):
    world = World(8, 100, range_std=0.05)
    world.twists = world.twists.reshape(-1, 4, 4).mean(axis=1) - (0.125, 0, 0, 0)
    found = fitted(world)
    assert found.settings.sensor.latency == 0
    assert said(found, "every 0.20 s")


def test_without_odometry_the_biases_are_found(fitted):
    world = World(9, 80, odometry=False, bias=0.3, own_bias=0.15, latency=0.15)
    found = fitted(world)
    biases = found.settings.sensor.range_bias + np.array(found.beacons.range_biases)
    assert biases == pytest.approx(world.biases, abs=0.06)
    assert changed(found) == {"sensor.range_bias", "range_bias"}


def test_noise_that_the_path_could_hide_is_never_lowered(fitted):
    world = World(10, 60, odometry=False, range_std=0.02, beacons=World(seconds=2).beacons[::2])
    found = fitted(world, sensor__fade_range=5)
    assert (found.settings.sensor.range_std, found.settings.sensor.fade_range) == (0.1, 5)


def test_without_odometry_the_noise_keeps_what_could_look_like_a_move(fitted):
    found = fitted(World(10, 30, odometry=False, range_std=0.01))
    assert 0.045 < found.settings.sensor.range_std < 0.06


def test_lasting_errors_count_in_the_noise(fitted):
    found = fitted(World(11, 120, range_std=0.2, lasting=0.8))
    assert found.settings.sensor.range_std == pytest.approx(0.2, rel=0.15)


def test_the_fading_is_found_and_never_put_beyond_the_drive(fitted):
    sensor = fitted(World(12, 80, range_std=0.05, fade_range=8)).settings.sensor
    assert (sensor.fade_range, 100 * sensor.range_std) == pytest.approx((8, 5.3), abs=0.6)
    found = fitted(World(12, 60), sensor__fade_range=5)
    assert 8 < found.settings.sensor.fade_range < found.residuals[0].distance.max()


def test_an_unsurveyed_beacon_is_placed_and_another_robot_is_not(fitted):
    world = World(13, 100, range_std=0.05)
    other = world.readings[world.readings[:, 1] == 0]
    other[:, 1], other[:, 2] = 6, 5 + 3 * np.sin(other[:, 0] / 4)
    world.readings = np.concatenate((world.readings, other))
    world.ids.append("robot")
    found = fitted(world, 0.1, surveyed=5)
    assert found.beacons.ids == world.ids[:6]
    assert math.dist(found.beacons.rows[5][1:3], world.beacons[5, :2]) < 0.15
    assert [row[1:] for row in found.beacons.rows[:5]] == list(map(tuple, world.survey[:5]))
    assert said(found, "not placed: 'robot'")


def test_a_rough_survey_is_not_passed_off_as_biases(fitted):
    found = fitted(World(14, 100, **FAULTS))
    assert changed(found) == {"sensor.latency", "sensor.range_std"}
    assert found.settings.sensor.range_std > 0.15
    assert said(found, "--survey-std")


def test_an_unmapped_wall_does_not_bend_the_survey(fitted):
    world = World(0, 150, **FAULTS)
    x, y, _ = world.poses[(world.readings[:, 0] / DT).astype(int)].T
    world.readings[(world.readings[:, 1] == 2) & (x < -1) & (y > 0), 2] += 0.7
    assert world.survey_misfit(fitted(world, 0.3).beacons.rows) < 0.08


def test_miswired_odometry_is_left_out(fitted):
    world = World(15, 40, bias=0.3)
    world.twists[:, 3] *= -1
    found = fitted(world)
    assert said(found, "Odometry disagrees")
    assert found.settings.sensor.range_bias == pytest.approx(0.3, abs=0.08)


def test_a_site_that_no_values_explain_is_left_alone(fitted):
    found = fitted(World(16, 60, survey_error=1.5, range_std=0.03), sensor__range_std=0.03)
    assert changed(found) == set()
    assert said(found, "No values make this site explain")


def test_the_derivatives_are_those_of_the_misfits():
    rng, times = np.random.default_rng(0), np.arange(0, 4, 0.2)
    sensor = load_site("demo", {"sensor.measures": "range_bearing"}).settings.sensor
    samples = np.column_stack((times, np.full((len(times), 4), (0.5, 0.0, 0.05, 0.0))))
    motion = model.Motion(Odometer(samples, 0.5), times)
    readings = Readings(rng.uniform(0.6, 3, 9), np.arange(9) % 2, np.ones(9), np.zeros(9))
    poses = np.column_stack((0.5 * times, 0.1 * times, 0.05 * times)).ravel()
    values = np.append(rng.normal(0, 0.1, 10), (3, 2, 2, 0.1, 4, -2, 1, 0))
    values[unknowns.SCALE] += 1

    def rows(point):
        x, y, yaw = point[: len(poses)].reshape(-1, 3).T
        path, shared = unknowns.Path(times, x + 1j * y, yaw), point[len(poses) :]
        seen = model.view(readings, path, motion, shared, sensor)
        yield model.ranges(readings, seen, path, shared)
        yield model.bearings(readings, seen, path, shared, sensor)
        yield from (motion.shifts(path, shared), motion.turns(path, shared))

    point = np.append(poses, values)
    step = 1e-6 * rng.normal(size=len(point))
    for here, there in zip(rows(point), rows(point + step), strict=True):
        change = sum(slope * step[column] for column, slope in here.local)
        change += sum(slope * step[len(poses) + column] for column, slope in here.shared)
        assert change == pytest.approx(there.misfit - here.misfit, abs=1e-8)


def test_the_solver_agrees_with_a_dense_one():
    rng = np.random.default_rng(0)
    columns, slopes = rng.integers(0, 8, 60), rng.normal(size=(3, 60))
    misfit, weight = rng.normal(size=60), rng.uniform(1, 3, 60)
    doubt, off = np.array([0.5, 0.0, 0.1]), np.array([0.2, 0.0, -0.3])
    rows = Rows(misfit, [(columns, slopes[0])], [(0, slopes[1]), (1, 1.0), (2, slopes[2])])
    system = System([rows], [weight], 8, 4, doubt)
    local, shared, _ = system.solve((misfit * weight)[:, None], off[:, None])
    dense = np.zeros((62, 10))
    dense[np.arange(60), columns], dense[:60, 8:] = slopes[0] * weight, (slopes[1:] * weight).T
    dense[60:, 8:] = np.diag(1 / doubt[::2])
    best = np.linalg.lstsq(dense, -np.append(misfit * weight, off[::2] / doubt[::2]), rcond=None)[0]
    assert np.append(local, shared[::2]) == pytest.approx(best, abs=1e-4)
    covariance = np.linalg.inv(dense.T @ dense)[8:, 8:]
    assert system.covariance[::2, ::2] == pytest.approx(covariance, abs=1e-6)


def test_in_a_crowd_every_beacon_has_its_turn():
    time, beacon = (each.ravel() for each in np.mgrid[:80, :40])
    readings = Readings(time, beacon, 1.0 + beacon, np.full(len(time), np.nan))
    sensor = load_site("demo", {"sensor.measures": "range"}).settings.sensor
    kept = ~selection.crowded(readings, readings.range, sensor)
    assert set(np.bincount(time[kept])) == {16}
    assert np.bincount(beacon[kept])[:8].min() == 80
    assert np.bincount(beacon[kept], minlength=40).min() >= 16
