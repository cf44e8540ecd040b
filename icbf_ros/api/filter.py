"""The information barrier as a safety filter for any `Dynamics`."""

import math
from dataclasses import dataclass
from operator import le, mul

import numpy as np
from numpy.typing import ArrayLike

from icbf_ros.api.arguments import numbers, positive
from icbf_ros.api.dynamics import Dynamics, Motion
from icbf_ros.api.models import HessianModel, Term
from icbf_ros.barriers.design import Design
from icbf_ros.barriers.lifts import high_order_offset, sigmoid_lift, softplus
from icbf_ros.barriers.qp import Projection, Row
from icbf_ros.errors import IcbfError, refusal
from icbf_ros.plane import Array
from icbf_ros.safety.robot import HARDEST
from icbf_ros.site.parameters import build

_RUNAWAY = 1e4  # a change to an unbounded input that can only come from a vanishing L_g
_STOP_TIME = 0.1  # s; the time constant of a brake


@dataclass(frozen=True, kw_only=True)
class Gains:
    """`pole` is the high-order lift's, in 1/s. The others are the `barrier.*` parameters'."""

    pole: float = 1.5
    kappa: float | None = None
    alpha: float | None = None
    c: float | None = None
    delta: float | None = None
    gap: float | None = None
    alpha_gap: float | None = None


@dataclass(slots=True)
class Result:
    u: Array  # always finite and within the bounds
    state: str  # pass, limit or brake
    reason: str
    lambda_min: float
    margin: float  # not negative exactly in the safe set


class InformationFilter:
    """Changes an input as little as it can to keep lambda_min(H) on the safe side of `lambda_s`.

    `mode` is localize or avoid, `method` analytic or anti_crossing, and `lift` high_order or the
    paper's sigmoid. `u_min` and `u_max` bound each entry of the input.
    """

    def __init__(
        self,
        model: HessianModel,
        dynamics: Dynamics,
        *,
        lambda_s: float,
        mode: str = "localize",
        method: str = "analytic",
        lift: str = "high_order",
        gains: Gains | None = None,
        u_min: ArrayLike = -math.inf,
        u_max: ArrayLike = math.inf,
    ) -> None:
        gains = Gains() if gains is None else gains
        for name, given, kind, wanted in (
            ("model", model, HessianModel, "a HessianModel, MeasurementModel or BeaconModel"),
            ("dynamics", dynamics, Dynamics, "a Dynamics"),
            ("gains", gains, Gains, "a Gains"),
        ):
            if not isinstance(given, kind):
                raise refusal(name, given, wanted)
        for name, value, choices in (
            ("lift", lift, ("high_order", "sigmoid")),
            ("method", method, ("analytic", "anti_crossing")),
        ):
            if not isinstance(value, str) or value not in choices:
                raise refusal(name, value, f"one of {', '.join(choices)}")
        groups = {"kappa": "analytic.", "c": "analytic.", "alpha": f"{method}.", "delta": ""}
        values = {"barrier.lambda_s": str(lambda_s), "barrier.mode": mode, "barrier.method": method}
        for name, gain in vars(gains).items():
            if gain is not None and name != "pole":
                values[f"barrier.{groups.get(name, 'anti_crossing.')}{name}"] = gain
        self._design = Design.of(build(values, "InformationFilter").barrier)
        self._model, self._dynamics, self._pole = model, dynamics, positive("pole", gains.pole)
        self._sigmoid, self._bounds = lift == "sigmoid", _bounds(u_min, u_max)
        self._lower: list[float] = []
        self._upper: list[float] = []
        self._program: Projection | None = None
        self._runaway = math.inf

    def step(self, state: ArrayLike, u_nominal: ArrayLike) -> Result:
        """The safe input. If there is none, or anything is not finite, the input that brakes."""
        x, wanted = numbers("the state", state), numbers("u_nominal", u_nominal).ravel().tolist()
        if not wanted:
            raise refusal("u_nominal", u_nominal, "one number or more")
        if len(self._lower) != len(wanted):
            self._size_bounds(len(wanted))
        if not abs(sum(map(abs, x.ravel().tolist()))) < 1e12:
            return self._brake(None, "the state is not finite", math.nan)
        motion = self._dynamics._motion(x, len(wanted))
        smallest, terms = self._model._terms(motion.point, motion.velocity, self._design)
        if not math.isfinite(smallest + sum(wanted)):
            return self._brake(motion, "the Hessian or the nominal input is not finite", smallest)
        if self._sigmoid and self._dynamics.relative_degree == 2 and terms[0][0] <= 0:
            return self._brake(
                motion, "outside the safe set, where the lift has no meaning", smallest
            )
        rows = [
            self._row(term, motion, index)
            for index, term in enumerate(terms)
            if not index or term[0] > 0
        ]
        if self._sigmoid and self._design.analytic:
            rows = [self._soften(rows[0], wanted)]
        safe = all(sum(map(mul, row, wanted)) >= bound for row, bound in rows)
        if safe and all(map(le, self._lower, wanted)) and all(map(le, wanted, self._upper)):
            return self._result(wanted, "pass", "", smallest)
        if self._program is None:
            self._program = Projection(np.eye(len(wanted)).tolist(), spare=len(terms))
        answer = self._program.solve(wanted, rows, self._lower, self._upper)
        if answer is None or math.dist(answer, wanted) > self._runaway:
            return self._brake(
                motion, "no input within the bounds meets the barrier's condition", smallest
            )
        return self._result(answer, "limit", "the barrier or the bounds", smallest)

    def _size_bounds(self, size: int) -> None:
        try:
            self._lower, self._upper = (
                np.broadcast_to(b, size).astype(float).tolist() for b in self._bounds
            )
        except ValueError:
            raise IcbfError(f"u_min and u_max must be single numbers or {size} of them") from None
        self._program = None
        self._runaway = _RUNAWAY if math.isinf(sum(self._upper) - sum(self._lower)) else math.inf

    def _row(self, term: Term, motion: Motion, index: int) -> Row:
        h, slope, bend = term
        alpha = self._design.alpha_gap if index else self._design.alpha
        rate, gain = sum(map(mul, slope, motion.velocity.tolist())), 1.0
        if self._dynamics.relative_degree == 1:
            offset = rate + (alpha * h * abs(h) if self._sigmoid else self._pole * h)
        else:
            bend += sum(map(mul, slope, motion.drift.tolist()))
            offset = high_order_offset(h, rate, bend, self._pole)
            if self._sigmoid:
                lifted = sigmoid_lift(h, rate, bend, self._design.delta)
                offset, gain = lifted.offset(alpha), lifted.gain
        return [
            gain * sum(map(mul, slope, column)) for column in motion.control.T.tolist()
        ], -offset

    def _soften(self, row: Row, wanted: list[float]) -> Row:
        """The row whose projection is the softplus closed form, unless L_g has all but vanished."""
        coefficients, bound = row
        reached, size = sum(map(mul, coefficients, wanted)), math.hypot(*coefficients)
        push = softplus(reached - bound, self._design.c)
        return (coefficients, reached + push) if 1e-12 * size < push < HARDEST * size else row

    def _brake(self, motion: Motion | None, reason: str, smallest: float) -> Result:
        u = np.zeros(len(self._lower))
        if (
            motion
            and np.isfinite(motion.control).all()
            and np.isfinite(motion.drift + motion.velocity).all()
        ):
            change = (
                motion.drift + (self._dynamics.relative_degree - 1) * motion.velocity / _STOP_TIME
            )
            u = -np.linalg.lstsq(motion.control, change, rcond=None)[0]
        return self._result(u.tolist(), "brake", reason, smallest)

    def _result(self, u: list[float], state: str, reason: str, smallest: float) -> Result:
        bounded = np.array(list(map(min, map(max, u, self._lower), self._upper)))
        return Result(bounded, state, reason, smallest, self._design.margin(smallest))


def _bounds(u_min: ArrayLike, u_max: ArrayLike) -> tuple[Array, Array]:
    lower, upper = numbers("u_min", u_min), numbers("u_max", u_max)
    if max(lower.ndim, upper.ndim) > 1 or len({lower.size, upper.size} - {1}) > 1:
        raise IcbfError("u_min and u_max must be single numbers, or one for each input")
    if not np.all((lower <= upper) & (lower < math.inf) & (upper > -math.inf)):
        raise IcbfError("u_min must be at most u_max, with a finite input between them")
    return lower, upper
