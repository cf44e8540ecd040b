import math

import numpy as np
import pytest
from scipy.optimize import minimize

from icbf_ros.barriers.qp import Projection

BOX = [-1.0, -1.0], [1.0, 1.0]


@pytest.fixture
def program():
    return Projection([(1.0, 0.0), (0.0, 1.0)], spare=2)


@pytest.mark.parametrize("public_interface", [False, True])
def test_agrees_with_scipy_however_the_rows_are_scaled(program, public_interface):
    rng = np.random.default_rng(0)
    if public_interface:
        program._native = None
    for _ in range(40):
        rows, target, inner = (
            rng.normal(size=(2, 2)),
            rng.uniform(-2, 2, 2),
            rng.uniform(-0.8, 0.8, 2),
        )
        rows[0, 0] *= rng.integers(2)  # zeros must keep their place in the pattern
        bounds = rows @ inner - 0.1
        condition = {"type": "ineq", "fun": lambda x, a=rows, b=bounds: a @ x - b}
        expected = minimize(
            lambda x, t=target: (x - t) @ (x - t),
            inner,
            bounds=[(-1, 1)] * 2,
            constraints=condition,
            tol=1e-12,
        )
        scale = 10 ** rng.uniform(-8, 4)
        answer = program.solve(target, list(zip(rows * scale, bounds * scale, strict=True)), *BOX)
        np.testing.assert_allclose(answer, expected.x, atol=1e-4)


def test_rows_without_bounds(program):
    assert program.solve((0, 3), [((1, 0), 40)], [-math.inf] * 2, [math.inf] * 2) == pytest.approx(
        [40, 3], abs=1e-4
    )


@pytest.mark.parametrize(
    "problem",
    [
        ((0, 0), [((1, 0), 2)], *BOX),
        ((0, 0), [((0, 0), 1)], *BOX),
        ((math.nan, 0), [], *BOX),
        ((0, 0), [((math.nan, 0), 0)], *BOX),
        ((0, 0), [((1, 0), math.inf)], *BOX),
        ((0, 0), [], *BOX[::-1]),
    ],
)
def test_a_bad_problem_has_no_answer_and_does_not_spoil_the_next(program, problem):
    assert program.solve(*problem) is None
    assert program.solve((0, 2), [((1, 0), 0.5)], *BOX) == pytest.approx([0.5, 1], abs=1e-5)


def test_a_wrong_answer_from_the_solver_is_refused(program, monkeypatch):
    monkeypatch.setattr(program, "_run", lambda *_: [0.0, 0.0])
    assert program.solve((0, 0), [((1e-6, 0), 5e-7)], *BOX) is None
