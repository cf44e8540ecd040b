import math
import runpy

import numpy as np
import pytest
from helpers import ROOT

from icbf_ros import (
    BeaconModel,
    Dynamics,
    HessianModel,
    IcbfError,
    InformationFilter,
    MeasurementModel,
)

BEACONS = np.array([[-4.0, -2.0], [4.0, -3.0], [1.0, 4.0]])
PLANAR = BeaconModel(BEACONS, range_std=0.5, fade_range=10)


def ranges(point):
    return np.linalg.norm(point - BEACONS, axis=1)


def planar_filter(model=PLANAR, dynamics=None, **options):
    return InformationFilter(
        model, dynamics or Dynamics.double_integrator(2), **{"lambda_s": 5} | options
    )


@pytest.mark.parametrize("name", ["drone", "corridor"])
def test_example_stays_in_the_set_only_when_filtered(name):
    least_margin = runpy.run_path(str(ROOT / f"examples/{name}.py"))["least_margin"]
    assert 0 <= least_margin(True) < 0.3
    assert least_margin(False) < -0.3


@pytest.mark.parametrize("method", ["analytic", "anti_crossing"])
@pytest.mark.parametrize("lift", ["high_order", "sigmoid"])
def test_numerical_derivatives_give_the_analytic_answer(method, lift):
    model = MeasurementModel(ranges, lambda p: 0.5 * np.sqrt(1 + np.exp(ranges(p) - 10)))
    dynamics = Dynamics(
        lambda x: [*x[2:], 0, 0], lambda x: np.eye(4, 2, -2), coordinates=(0, 1), relative_degree=2
    )
    problem = [-5.95, 4.1, -1.2, 0.8], [-1.0, 0.5]
    exact = planar_filter(method=method, lift=lift).step(*problem)
    assert exact.state == "limit"
    np.testing.assert_allclose(
        planar_filter(model, dynamics, method=method, lift=lift).step(*problem).u,
        exact.u,
        atol=2e-3,
    )


@pytest.mark.parametrize("mode", ["localize", "avoid"])
def test_nonlinear_dynamics_of_degree_two(mode):
    """A car, whose state is x, y, yaw, speed."""

    def f(x):
        return np.array([x[3] * math.cos(x[2]), x[3] * math.sin(x[2]), 0, 0])

    g = np.eye(4, 2, -2)
    safety = planar_filter(
        dynamics=Dynamics(f, lambda _: g, coordinates=(0, 1), relative_degree=2), mode=mode
    )
    state, margins = np.array([0, 0, 2.5, 0.5] if mode == "localize" else [-12, 7, -0.6, 0.5]), []
    for _ in range(1500):
        result = safety.step(state, [0.0, 1 - state[3]])
        state = state + 0.01 * (f(state) + g @ result.u)
        margins.append(result.margin)
    assert -1e-3 < min(margins) < 0.2


def test_a_safe_input_passes_unchanged():
    result = planar_filter().step([0, 0, 0.1, 0], [0.3, -0.2])
    assert (result.state, list(result.u)) == ("pass", [0.3, -0.2])


@pytest.mark.parametrize(
    ("options", "state", "nominal", "reason"),
    [
        ({}, [-5.6, 3.9, -4, 3], [0, 0], "no input"),
        ({}, [0, 0, -4, 3], [math.nan, 0], "not finite"),
        ({"lift": "sigmoid"}, [-9, 6, -4, 3], [0, 0], "outside"),
        (
            {"model": HessianModel(lambda p: np.full((3, 3), np.nan))},
            [0, 0, -4, 3],
            [0, 0],
            "not finite",
        ),
    ],
)
def test_it_brakes_within_the_bounds_and_says_why(options, state, nominal, reason):
    result = planar_filter(u_min=-1, u_max=1, **options).step(state, nominal)
    assert (result.state, list(result.u)) == ("brake", [1, -1])
    assert reason in result.reason


def test_a_state_that_is_not_finite_gives_zero():
    assert list(planar_filter().step([math.inf, 0, 0, 0], [1, 1]).u) == [0, 0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: planar_filter(mode="hide"), "localize, avoid"),
        (lambda: planar_filter(lambda_s=-1), "positive"),
        (lambda: planar_filter(u_min=1, u_max=0), "u_min"),
        (lambda: planar_filter().step([0, 0, 0, 0], [0, 0, 0]), "shapes"),
        (lambda: BeaconModel(BEACONS, range_sd=1), "range_std"),
        (lambda: HessianModel(lambda p: p).hessian([1, 2]), "square"),
        (
            lambda: planar_filter(
                dynamics=Dynamics(np.zeros_like, np.diag, coordinates=(0, 1), relative_degree=2)
            ).step([1, 1], [0, 0]),
            "degree is 1",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(IcbfError, match=message):
        make()
