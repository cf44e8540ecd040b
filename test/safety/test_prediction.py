"""The covariance along a way, against robots that really drive it."""

import numpy as np
import pytest
from helpers import SQUARE, make_site

from icbf_ros.estimation.drift import Drift
from icbf_ros.safety.budget.prediction import legs_along, predict
from icbf_ros.sensing.beacons.forecast import BeaconForecast

STDS = np.array([0.05, 0.08, 0.03, 0.01])
DRIFT = Drift(tuple(np.diag(STDS**2).ravel()), 0.02, 0.001, 0.004, 0.03, 0.03)


def blind(legs):
    return np.zeros((len(legs), 3, 3))


@pytest.mark.parametrize("corners", [(0, 8), (0, -4), (0, 3, 3 + 3j, 3j), (0, 3, 0.5j)])
def test_it_bounds_the_spread_of_robots_that_drive_blind_and_is_not_far_over(corners):
    rng, count = np.random.default_rng(0), 4000
    legs = legs_along(np.array(corners, complex), 1, turns=True)
    x, y, yaw, scale = STDS[:, None] * rng.normal(size=(4, count))
    turn_scale, bias, veer = np.array(DRIFT[1:4])[:, None] * rng.normal(size=(3, count))
    miss = x + 1j * y
    for turn, start, end in legs:
        yaw = yaw + turn * turn_scale + abs(turn) / 0.25 * bias
        yaw += 0.03 * np.sqrt(abs(turn)) * rng.normal(size=count)
        for step in [(end - start) / 10] * 10:
            slip = 0.03 * np.sqrt(abs(step)) * rng.normal(size=(count, 2)).view(complex)[:, 0]
            miss += step * ((1 + scale) * np.exp(1j * yaw) - 1) + slip
            yaw += abs(step) * (veer + bias / 0.25)
            yaw += 0.03 * np.sqrt(0.1 * abs(step)) * rng.normal(size=count)
    spread = 3 * np.sqrt(np.linalg.eigvalsh(np.cov(miss.real, miss.imag))[1])
    assert 0.97 < predict(DRIFT, legs, blind(legs)).errors[-1] / spread < 1.35


def test_a_corridors_walls_hold_all_but_its_length_even_round_a_turn():
    legs = legs_along(np.array([0, -12 + 0j]), 1, turns=True)
    walls = np.diag([0, 2 / 0.03**2, 2 / 0.01**2]) + blind(legs)
    lengthways = 3 * np.sqrt(0.05**2 + 0.12**2 + 1.3 * 12 * 0.03**2)
    assert predict(DRIFT, legs, walls).errors[-1] == pytest.approx(lengthways, rel=0.01)
    assert predict(DRIFT, legs, blind(legs)).errors[-1] > 5 * lengthways


def test_readings_are_never_trusted_beyond_one_round_of_them():
    legs = legs_along(np.array([0, 5 + 0j]), 1, turns=True)
    vague = np.diag([2 / 0.2**2, 2 / 0.2**2, 0]) + blind(legs)
    wide = DRIFT._replace(entries=tuple(np.diag([1, 1, 0, 0.0]).ravel()))
    assert 0.6 < min(predict(wide, legs, vague).errors) < 0.62


@pytest.mark.parametrize("measures", ["range", "bearing", "range_bearing"])
def test_what_beacons_tell_on_the_way_is_their_hessian_with_the_yaw(measures):
    site, point = make_site(sensor__measures=measures), 1 + 0.5j

    def readings(x, y, yaw):
        arms = np.array([complex(a, b) for _, a, b, _ in SQUARE]) - complex(x, y)
        ranges, bearings = np.hypot(abs(arms), 2) / 0.1, (np.angle(arms) - yaw) / 0.03
        return np.r_[ranges * ("range" in measures), bearings * ("bearing" in measures)]

    pose = np.array([point.real, point.imag, 0])
    rows = np.array([readings(*pose + h) - readings(*pose - h) for h in 1e-5 * np.eye(3)]) / 2e-5
    (found,) = BeaconForecast(site.beacons, site.settings).on_the_way(np.array([point]), np.ones(1))
    np.testing.assert_allclose(found, 2 * rows @ rows.T, atol=1e-4)
