"""A control-affine system."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from icbf_ros.api.arguments import function, optional_function
from icbf_ros.api.differences import Function, first_differences
from icbf_ros.errors import IcbfError, refusal
from icbf_ros.plane import Array

_STEP = 1e-5
_NUDGES = (1e-3, -1e-3, 0.1, -0.1)
_MOST_DIMENSIONS = 1000


class Motion(NamedTuple):
    """The coordinates p, whose first derivative that the input reaches is drift + control @ u."""

    point: Array
    velocity: Array  # without input
    drift: Array
    control: Array


class Dynamics:
    """x' = f(x) + g(x) u, where the Hessian depends on the entries `coordinates` of x.

    The relative degree is 1 if u sets their velocity and 2 if it sets their acceleration. Degree 2
    needs df/dx, which is taken by central differences unless `jacobian` gives it.
    """

    def __init__(
        self,
        f: Function,
        g: Function,
        *,
        coordinates: Sequence[int],
        relative_degree: int,
        jacobian: Function | None = None,
    ) -> None:
        if not np.isscalar(relative_degree) or relative_degree not in (1, 2):
            raise refusal("relative_degree", relative_degree, "1 or 2")
        self._f, self._g = function("f", f), function("g", g)
        self._jacobian = optional_function("jacobian", jacobian)
        indices = _indices(coordinates)
        self.relative_degree = relative_degree
        self._least_size = max(max(indices) + 1, -min(indices))
        leading = indices == list(range(len(indices)))  # a slice is much quicker
        self._coordinates = slice(len(indices)) if leading else indices
        self._degree_seen = False

    @classmethod
    def double_integrator(cls, dimensions: int) -> "Dynamics":
        """The state is the position, then the velocity; the input is the acceleration."""
        if not (isinstance(dimensions, int | np.integer) and 0 < dimensions <= _MOST_DIMENSIONS):
            raise refusal("dimensions", dimensions, f"a whole number from 1 to {_MOST_DIMENSIONS}")
        dimensions = int(dimensions)
        shift, push = (
            np.eye(2 * dimensions, k=dimensions),
            np.eye(2 * dimensions, dimensions, -dimensions),
        )

        def drift(state: Array) -> Array:
            if len(state) != len(shift):
                raise IcbfError(
                    f"the state has {len(state)} entries, but it must have {len(shift)}: "
                    "the position, then the velocity"
                )
            return np.asarray(shift.dot(state))

        return cls(
            drift,
            lambda _: push,
            coordinates=range(dimensions),
            relative_degree=2,
            jacobian=lambda _: shift,
        )

    def _motion(self, state: Array, inputs: int) -> Motion:
        if state.ndim != 1 or len(state) < self._least_size:
            raise IcbfError(
                f"the state has the shape {state.shape}, but the coordinates need a vector of at "
                f"least {self._least_size}"
            )
        motion = self._derive(state, inputs)
        if not self._degree_seen:
            self._check_degree(state, motion.control)
        return motion

    def _check_degree(self, state: Array, control: Array) -> None:
        """The input may lose its hold at one state, as steering does at rest, but not around it."""
        directions = np.random.default_rng(0).uniform(0.5, 1.0, (len(_NUDGES), len(state)))
        nearby = (state + size * way for size, way in zip(_NUDGES, directions, strict=True))
        if not (
            control.any() or any(self._derive(x, control.shape[1]).control.any() for x in nearby)
        ):
            what = "velocity" if self.relative_degree == 1 else "acceleration"
            raise IcbfError(
                f"the input does not reach the {what} of the coordinates, so the relative degree "
                f"is higher than {self.relative_degree}"
            )
        self._degree_seen = bool(np.isfinite(control).all())

    def _derive(self, state: Array, inputs: int) -> Motion:
        f, g, own = self._f(state), self._g(state), self._coordinates
        if f.shape != state.shape or g.shape != (len(state), inputs):
            raise IcbfError(
                f"f and g have the shapes {f.shape} and {g.shape}, but this state and input need "
                f"{state.shape} and {(len(state), inputs)}"
            )
        velocity, direct = f[own], g[own]
        if self.relative_degree == 1:
            return Motion(state[own], velocity, velocity, direct)
        if np.count_nonzero(direct):
            raise IcbfError("g moves the coordinates directly, so the relative degree is 1, not 2")
        slopes = (
            self._jacobian(state) if self._jacobian else first_differences(self._f, state, _STEP).T
        )
        if slopes.shape != (len(state), len(state)):
            raise IcbfError(
                f"the jacobian has the shape {slopes.shape}, but it must be {(len(state),) * 2}"
            )
        rows = slopes[own]
        return Motion(state[own], velocity, rows.dot(f), rows.dot(g))


def _indices(coordinates: Any) -> list[int]:
    try:
        indices = list(coordinates)
    except TypeError:
        indices = []
    whole = all(isinstance(i, int | np.integer) and not isinstance(i, bool) for i in indices)
    if not (indices and whole and len(set(indices)) == len(indices)):
        raise refusal("coordinates", coordinates, "one or more different indices into the state")
    return [int(index) for index in indices]
