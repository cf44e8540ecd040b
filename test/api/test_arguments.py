"""Every bad argument is an IcbfError."""

import math

import numpy as np
import pytest

from icbf_ros import (
    BeaconModel,
    Dynamics,
    Gains,
    HessianModel,
    IcbfError,
    InformationFilter,
    MeasurementModel,
)

BEACONS = np.array([[0.0, 0.0], [8.0, 0.0], [4.0, 6.0]])
MODEL, STATE = BeaconModel(BEACONS), [4.0, 2.0, 0.1, 0.0]
NEVER_RIGHT = ["x", object(), 1j, {"a": 1}, [[1], [2, 3]], [None, None], [], np.ones((2, 3, 5))]


def step(model=MODEL, dynamics=None, state=STATE, u_nominal=(0, 0)):
    safety = InformationFilter(model, dynamics or Dynamics.double_integrator(2), lambda_s=20)
    return safety.step(state, u_nominal)


def chain(degree, length):
    """Two chains of integrators, declared to be of this degree."""
    shift, push = np.eye(2 * length, k=2), np.eye(2 * length, 2, 2 - 2 * length)
    return {"f": shift.dot, "g": lambda _: push, "coordinates": (0, 1), "relative_degree": degree}


def ranges(point):
    return np.linalg.norm(point - BEACONS, axis=1)


def filtered(**options):
    return InformationFilter(**options).step(STATE, [0, 0])


GOOD = {"model": MODEL, "dynamics": Dynamics.double_integrator(2), "lambda_s": 20}
CALLS = {
    "step": (step, {}, "state u_nominal"),
    "filter": (filtered, GOOD, "model dynamics lambda_s mode method lift gains u_min u_max"),
    "gains": (
        lambda **k: filtered(**GOOD, gains=Gains(**k)),
        {},
        "pole kappa alpha c delta gap alpha_gap",
    ),
    "dynamics": (
        lambda **k: step(dynamics=Dynamics(**k)),
        chain(2, 2),
        "f g coordinates relative_degree jacobian",
    ),
    "integrator": (
        lambda **k: step(dynamics=Dynamics.double_integrator(**k)),
        {"dimensions": 2},
        "dimensions",
    ),
    "hessian": (
        lambda **k: step(HessianModel(**k)),
        {"hessian": MODEL.hessian},
        "hessian gradient curvature step",
    ),
    "measurement": (
        lambda **k: step(MeasurementModel(**k)),
        {"measure": ranges, "std": 0.1},
        "measure std jacobian step",
    ),
    "beacons": (
        lambda **k: step(BeaconModel(**k)),
        {"beacons": BEACONS},
        "beacons measures range_std offset",
    ),
    "point": (MODEL.hessian, {"point": [1, 2]}, "point"),
}


@pytest.mark.parametrize(
    ("call", "name"), [(call, name) for call, row in CALLS.items() for name in row[2].split()]
)
def test_each_argument_and_each_functions_result(call, name):
    function, good, _ = CALLS[call]
    function(**good)
    for value in NEVER_RIGHT:
        nothing_in_view = name == "measure" and isinstance(value, list) and not value
        for bad in [value] if nothing_in_view else [value, lambda _, value=value: value]:
            with pytest.raises(IcbfError, match=r"\A.+\Z"):
                function(**good | {name: bad})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: step(state=[1, 2]), "must have 4"),
        (lambda: step(state=None), "the state is None"),
        (lambda: step(dynamics=Dynamics(**chain(2, 2)), state=[1, 2]), "f failed"),
        (lambda: step(dynamics=Dynamics(**chain(1, 2))), "higher than 1"),
        (lambda: step(dynamics=Dynamics(**chain(2, 3)), state=[*STATE, 0, 0]), "higher than 2"),
        (lambda: Dynamics(**chain(2, 2) | {"coordinates": (0, 0)}), "different indices"),
        (lambda: MeasurementModel(ranges, math.nan), "std"),
        (lambda: HessianModel(MODEL.hessian, step=math.inf), "step"),
        (lambda: filtered(**GOOD, u_min=[0, 0], u_max=[1, 1, 1]), "u_min"),
        (lambda: filtered(**GOOD, u_min=math.inf), "u_min"),
    ],
)
def test_the_message_names_the_cause(make, message):
    with pytest.raises(IcbfError, match=message):
        make()


def test_an_input_that_has_no_hold_at_one_state_is_no_wrong_degree():
    steered = Dynamics(
        lambda x: [x[3] * math.cos(x[2]), x[3] * math.sin(x[2]), 0, 0],
        lambda _: [[0], [0], [1], [0]],
        coordinates=(0, 1),
        relative_degree=2,
    )
    assert step(dynamics=steered, state=[4, 2, 0, 0], u_nominal=[0.3]).state == "pass"
