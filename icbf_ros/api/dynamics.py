"""A control-affine system."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icbf_ros.api.differences import Function, first_differences
from icbf_ros.errors import IcbfError
from icbf_ros.plane import Array

_STEP = 1e-5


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
        if relative_degree not in (1, 2):
            raise IcbfError(f"relative_degree is {relative_degree}, but it must be 1 or 2")
        self._f, self._g, self._jacobian = f, g, jacobian
        self.relative_degree, self._least_size = relative_degree, max(coordinates) + 1
        leading = list(coordinates) == list(range(self._least_size))  # a slice is much quicker
        self._coordinates = slice(self._least_size) if leading else list(coordinates)

    @classmethod
    def double_integrator(cls, dimensions: int) -> "Dynamics":
        """The state is the position, then the velocity; the input is the acceleration."""
        shift, push = (
            np.eye(2 * dimensions, k=dimensions),
            np.eye(2 * dimensions, dimensions, -dimensions),
        )
        return cls(
            shift.dot,
            lambda _: push,
            coordinates=range(dimensions),
            relative_degree=2,
            jacobian=lambda _: shift,
        )

    def _motion(self, state: Array, inputs: int) -> Motion:
        if state.ndim != 1 or len(state) < self._least_size:
            raise IcbfError(f"the state has the shape {state.shape}, too short for the coordinates")
        f, g, own = (
            np.asarray(self._f(state), float),
            np.asarray(self._g(state), float),
            self._coordinates,
        )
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
        rows = np.asarray(slopes, float)[own]
        return Motion(state[own], velocity, rows.dot(f), rows.dot(g))
