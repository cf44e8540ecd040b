"""Seeded properties of the Hessian and the barriers, against finite differences."""

import numpy as np
import pytest
from helpers import as_matrix, fading_site, make_site, oracle_hessian, slopes

from icbf_ros.barriers.design import Design
from icbf_ros.barriers.lifts import sigmoid_lift, softplus
from icbf_ros.barriers.planar import planar_barriers
from icbf_ros.barriers.spectral import barriers
from icbf_ros.plane import Symmetric
from icbf_ros.sensing.beacons.hessian import hessian_jets, least_within

MODES = pytest.mark.parametrize("mode", ["localize", "avoid"])
SIZES = pytest.mark.parametrize("n", range(2, 7))


def design(mode, method="analytic", kappa=2.0):
    site = make_site(
        barrier__mode=mode,
        barrier__method=method,
        barrier__lambda_s=1,
        barrier__analytic__kappa=kappa,
    )
    return Design.of(site.settings.barrier)


def matrix_field(rng, n, gap, k=3):
    """A quadratic H(x) whose lowest eigenvalues (three, if it has four) lie `gap` apart at 0."""
    values = np.arange(n) + 1.0
    count = 3 if n > 3 else 2
    values[:count] = 1 + gap * np.arange(count)
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    first, second = rng.normal(size=(k, n, n)), rng.normal(size=(k, k, n, n))
    first, second = first + first.swapaxes(1, 2), second + second.swapaxes(2, 3)
    second = second + second.swapaxes(0, 1)

    def at(x):
        bend = np.tensordot(x, second, 1)
        return (
            (basis * values) @ basis.T + np.tensordot(x, first + bend / 2, 1),
            first + bend,
            second,
        )

    return at


def check_derivatives(field, chosen):
    origin = np.zeros(3)
    for index, found in enumerate(barriers(*field(origin), chosen)[1]):
        for part, expected in ((0, found.gradient), (1, found.curvature)):
            numeric = slopes(
                lambda x, i=index, p=part: barriers(*field(x), chosen)[1][i][p], origin, 1e-6
            )
            np.testing.assert_allclose(expected, numeric, rtol=1e-5, atol=1e-5)


@MODES
@SIZES
@pytest.mark.parametrize("gap", [0, 1e-12, 1e-7, 1e-3, 0.7])
def test_analytic_derivatives(mode, n, gap):
    check_derivatives(matrix_field(np.random.default_rng(n), n, gap), design(mode))


@MODES
@SIZES
@pytest.mark.parametrize("gap", [0.02, 0.7])
def test_anti_crossing_derivatives(mode, n, gap):
    field, chosen = matrix_field(np.random.default_rng(n), n, gap), design(mode, "anti_crossing")
    assert len(barriers(*field(np.zeros(3)), chosen)[1]) == n
    check_derivatives(field, chosen)


@MODES
@SIZES
def test_smooth_barrier_is_never_on_the_unsafe_side(mode, n):
    rng = np.random.default_rng(n)
    for _ in range(60):
        parts = matrix_field(rng, n, rng.choice([0, 1e-9, 0.1]))(
            rng.normal(size=3) * rng.choice([0, 0.3])
        )
        chosen = design(mode, kappa=10 ** rng.uniform(-1, 3.7))
        (found,) = barriers(*parts, chosen)[1]
        assert found.h <= chosen.sign * (np.linalg.eigvalsh(parts[0])[0] - 1) + 1e-12
        assert np.isfinite(found.curvature).all()


@MODES
@pytest.mark.parametrize(
    ("method", "gap"),
    [*(("analytic", g) for g in (0, 1e-9, 0.009, 0.011, 3)), ("anti_crossing", 0.1)],
)
def test_fast_path_equals_the_general_one(mode, method, gap):
    h, first, second = matrix_field(np.random.default_rng(1), 2, gap, k=2)(np.zeros(2))
    parts = [Symmetric.of(m[0, 0], m[0, 1], m[1, 1]) for m in (h, *first, *second[0], second[1, 1])]
    fast = planar_barriers(*zip(*parts, strict=True), design(mode, method))[1]
    for jet, found in zip(fast, barriers(h, first, second, design(mode, method))[1], strict=True):
        expected = [found.h, *found.gradient, *found.curvature[0], found.curvature[1, 1]]
        np.testing.assert_allclose(jet, expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("measures", ["range", "bearing", "range_bearing"])
@pytest.mark.parametrize("frame", ["body", "map"])
@pytest.mark.parametrize("fade", [4.0, np.inf])
def test_hessian_derivatives(measures, frame, fade):
    rng = np.random.default_rng(0)
    rows = [(str(i), *rng.uniform(-5, 5, 2), i % 3) for i in range(5)]
    site = make_site(
        rows, sensor__measures=measures, sensor__bearing_frame=frame, sensor__fade_range=fade
    )

    def jet(point):
        pairs = zip(
            *hessian_jets(complex(*point), site.beacons.beacons, site.settings.sensor), strict=True
        )
        return np.array([as_matrix(Symmetric(*pair)) for pair in pairs])

    for point in rng.uniform(-6, 6, (10, 2)):
        exact, numeric = jet(point), slopes(jet, point)
        tolerance = {"rtol": 1e-5, "atol": 1e-6 * abs(exact).max()}
        np.testing.assert_allclose(exact[0], oracle_hessian(site, complex(*point)), **tolerance)
        np.testing.assert_allclose(
            exact[1:], numeric[[0, 1, 0, 0, 1], [0, 0, 1, 2, 2]], **tolerance
        )


def test_nothing_overflows():
    assert softplus(-1e3, 5000) == 1e3
    assert softplus(1e3, 5000) == 0
    assert sigmoid_lift(1.0, -1e4, 0.0, 0.0) == (1.0, -1e4, 0.0)
    site = make_site(sensor__measures="range_bearing", sensor__fade_range=10)
    for point in (1e7 + 0j, site.beacons.beacons[0].position):
        jets = hessian_jets(point, site.beacons.beacons, site.settings.sensor)
        assert np.isfinite(planar_barriers(*jets, design("localize", kappa=5000))[1]).all()


@pytest.mark.parametrize("measures", ["range", "bearing", "range_bearing"])
@pytest.mark.parametrize("frame", ["body", "map"])
def test_the_bound_on_lambda_min_over_a_disc_holds_and_is_of_use(measures, frame):
    rng, shares = np.random.default_rng(0), []
    site = fading_site(sensor__measures=measures, sensor__bearing_frame=frame)
    for _ in range(150):
        centre, radius = complex(*rng.uniform(-9, 9, 2)), rng.uniform(0, 1.5)
        points = centre + radius * np.exp(1j * rng.uniform(0, 6.3, 12))
        least = min(np.linalg.eigvalsh(oracle_hessian(site, point))[0] for point in points)
        shares.append(
            least_within(centre, radius, site.beacons.beacons, site.settings.sensor) / least
        )
    assert 0.9 < max(shares) <= 1
