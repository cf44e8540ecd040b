"""The nearest point to a target within linear bounds, by OSQP, checked outside the solver."""

import math
import signal
from collections.abc import Sequence
from typing import Any

import numpy as np

_TOLERANCE = 1e-5  # on a unit row, relative to the size of the answer
_NO_BOUND = 1e30
_NULL_ROW = 1e-100
Row = tuple[Sequence[float], float]  # coefficients . x >= bound


class Projection:
    """min |x - target|^2 subject to `fixed` rows between bounds and up to `spare` rows above one.

    The solver is set up once, on a dense pattern, and updated for each problem.
    """

    def __init__(self, fixed: Sequence[Sequence[float]], spare: int) -> None:
        import osqp  # here, so that a process with no filter does not pay for the import
        from scipy import sparse

        self._osqp, self._sparse = osqp, sparse
        self._legacy = osqp.__version__.startswith("0.")
        self._size, self._spare = len(fixed[0]), spare
        self._fixed = [list(row) for row in fixed]
        self._solver = self._new_solver()

    def solve(
        self, target: Sequence[float], rows: Sequence[Row], lower: list[float], upper: list[float]
    ) -> list[float] | None:
        """None if the problem is not finite, is infeasible or was not solved."""
        matrix, lower, upper = [*self._fixed], [*lower], upper + [_NO_BOUND] * self._spare
        for coefficients, bound in rows:
            # OSQP's tolerances are absolute, so a short row could be violated and called solved.
            length = math.hypot(*coefficients)
            if not math.isfinite(length + bound) or (length < _NULL_ROW and bound > 0):
                return None
            if length >= _NULL_ROW:
                matrix.append([value / length for value in coefficients])
                lower.append(max(bound / length, -_NO_BOUND))
        unused = len(upper) - len(lower)
        matrix += [[0.0] * self._size] * unused
        lower += [-1.0] * unused
        # One NaN ruins the solver for good, and after l > u it would solve the previous problem.
        if not math.isfinite(sum(target)) or not all(map(float.__le__, lower, upper)):
            return None
        dense = np.array(matrix, order="F")
        vectors = np.array([-value for value in target] + lower + upper)
        size, count = self._size, len(lower)
        answer = self._run(vectors[:size], vectors[size:-count], vectors[-count:], dense.ravel("F"))
        if answer is not None:
            slack = _TOLERANCE * max(1.0, *map(abs, answer.tolist()))
            reached = dense.dot(answer).tolist()
            if all(
                a - slack <= x <= b + slack for a, x, b in zip(lower, reached, upper, strict=True)
            ):
                return list(answer.tolist())
        self._solver = self._new_solver()  # a failed solve leaves iterates that are no warm start
        return None

    def _run(self, linear: Any, lower: Any, upper: Any, entries: Any) -> Any:
        self._solver.update(q=linear, l=lower, u=upper, Ax=entries)
        result = self._solver.solve() if self._legacy else self._solver.solve(raise_error=False)
        if result.info.status == "interrupted":  # OSQP took the process's Ctrl-C: hand it back
            signal.raise_signal(signal.SIGINT)
        return result.x if result.info.status == "solved" else None

    def _new_solver(self) -> Any:
        count, solver = len(self._fixed) + self._spare, self._osqp.OSQP()
        solver.setup(
            self._sparse.identity(self._size, format="csc"),
            np.zeros(self._size),
            self._sparse.csc_matrix(np.ones((count, self._size))),
            -np.ones(count),
            np.ones(count),
            verbose=False,
            eps_abs=1e-7,
            eps_rel=1e-7,
            scaling=0,
            rho=1.0,
            check_termination=5,
            adaptive_rho_interval=25,  # the default depends on timing, and so would the answer
            max_iter=4000,
        )
        return solver
