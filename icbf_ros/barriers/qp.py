"""The nearest point to a target within linear bounds, by OSQP, checked outside the solver."""

import math
import signal
import sys
from collections.abc import Sequence
from operator import le
from typing import Any

import numpy as np

from icbf_ros.errors import IcbfError

_TOLERANCE = 1e-5  # on a unit row, relative to the size of the answer
_NO_BOUND = 1e30
_NULL_ROW = 1e-100
Row = tuple[Sequence[float], float]  # coefficients . x >= bound


class Projection:
    """min |x - target|^2 subject to `fixed` rows between bounds and up to `spare` rows above one.

    The solver is set up once, on a dense pattern, and updated for each problem.
    """

    def __init__(self, fixed: Sequence[Sequence[float]], spare: int) -> None:
        try:
            import osqp  # here, so that a process with no filter does not pay for the import
        except ImportError as error:
            raise IcbfError(
                f"the safety filter needs osqp ({error}), and {sys.executable} lacks it: "
                "pip install osqp, or build with the Python that has it; see docs/robot.md"
            ) from None
        from scipy import sparse

        self._osqp, self._sparse = osqp, sparse
        self._legacy = osqp.__version__.startswith("0.")
        self._size, self._spare = len(fixed[0]), spare
        self._matrix = np.asfortranarray([*fixed, *[[0.0] * self._size] * spare], float)
        self._set_up()

    def solve(
        self, target: Sequence[float], rows: Sequence[Row], lower: list[float], upper: list[float]
    ) -> list[float] | None:
        """None if the problem is not finite, is infeasible or was not solved."""
        # One NaN ruins the solver for good, and after l > u it would solve the previous problem.
        if not math.isfinite(sum(target)) or not all(map(le, lower, upper)):
            return None
        matrix, lower = self._matrix, lower[:]
        matrix[len(lower) :] = 0.0
        for coefficients, bound in rows:
            # OSQP's tolerances are absolute, so a short row could be violated and called solved.
            length = math.hypot(*coefficients)
            if not math.isfinite(length + bound) or bound > _NO_BOUND * length:
                return None
            if length > _NULL_ROW:
                matrix[len(lower)] = [value / length for value in coefficients]
                lower.append(bound / length)
        lower += [-1.0] * (len(matrix) - len(lower))
        upper = upper + [_NO_BOUND] * self._spare
        bounds = np.array((lower, upper))
        if math.isinf(sum(upper) - sum(lower)):  # OSQP's infinity is finite
            bounds = bounds.clip(-_NO_BOUND, _NO_BOUND)
        answer = self._run(np.array([-value for value in target]), bounds[0], bounds[1])
        if answer is not None:
            slack = _TOLERANCE * (1.0 + math.hypot(*answer))
            for least, value, most in zip(lower, matrix.dot(answer).tolist(), upper, strict=True):
                if not least - slack <= value <= most + slack:
                    break
            else:
                return answer
        self._set_up()  # a failed solve leaves iterates that are no warm start
        return None

    def _run(self, linear: Any, lower: Any, upper: Any) -> list[float] | None:
        native, entries = self._native, self._matrix.ravel("F")
        if native:
            native.update_data_vec(linear, lower, upper)
            native.update_data_mat(None, None, entries, None)
            native.solve()
            status, answer = native.info.status, native.solution.x
        else:
            self._solver.update(q=linear, l=lower, u=upper, Ax=entries)
            result = self._solver.solve() if self._legacy else self._solver.solve(raise_error=False)
            status, answer = result.info.status, result.x
        if status == "interrupted":  # OSQP took the process's Ctrl-C: hand it back
            signal.raise_signal(signal.SIGINT)
        return answer.tolist() if status == "solved" else None

    def _set_up(self) -> None:
        count, solver = len(self._matrix), self._osqp.OSQP()
        solver.setup(
            self._sparse.identity(self._size, format="csc"),
            np.zeros(self._size),
            self._sparse.csc_matrix(np.ones((count, self._size))),
            -np.ones(count),
            np.ones(count),
            verbose=False,
            eps_abs=1e-6,
            eps_rel=1e-6,
            scaling=0,
            rho=1.0,
            check_termination=5,
            adaptive_rho_interval=25,  # the default depends on timing, and so would the answer
            max_iter=4000,
        )
        # The wrapper of OSQP 1.0 and 1.1 takes twice as long as the solve, so go past it there.
        known = self._osqp.__version__.startswith(("1.0.", "1.1."))
        self._solver, self._native = solver, solver._solver if known else None
