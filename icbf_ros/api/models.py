"""Where the Hessian comes from: your own H, your own measurement model, or the built-in beacons."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from icbf_ros.api.arguments import function, numbers, optional_function, positive
from icbf_ros.api.differences import Function, first_differences, second_differences
from icbf_ros.barriers.design import Design
from icbf_ros.barriers.planar import planar_barriers, rates
from icbf_ros.barriers.spectral import barriers
from icbf_ros.errors import IcbfError, refusal
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons.hessian import hessian_at, hessian_jets
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.sensing.information import Jet
from icbf_ros.site.parameters import build

# h, its gradient, and its second time derivative at a constant velocity.
Term = tuple[float, list[float], float]
_STEPS = (1e-100, 1e100)  # a step is squared, which must not overflow or vanish


class HessianModel:
    """A symmetric n x n matrix H(p) of k coordinates p.

    `gradient(p)` has the shape (k, n, n) and `curvature(p)` (k, k, n, n). Those not given are taken
    by central differences of size `step`, in the units of p.
    """

    def __init__(
        self,
        hessian: Function,
        gradient: Function | None = None,
        curvature: Function | None = None,
        *,
        step: float = 1e-3,
    ) -> None:
        self._hessian, self._step = function("hessian", hessian), positive("step", step)
        self._gradient = optional_function("gradient", gradient)
        self._curvature = optional_function("curvature", curvature)
        if not _STEPS[0] <= self._step <= _STEPS[1]:
            raise refusal("step", step, f"from {_STEPS[0]:g} to {_STEPS[1]:g}")

    def hessian(self, point: ArrayLike) -> Array:
        matrix = self._hessian(numbers("the point", point))
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise IcbfError(f"the Hessian has the shape {matrix.shape}, but it must be square")
        return np.asarray((matrix + matrix.T) / 2)

    def _terms(self, point: Array, velocity: Array, design: Design) -> tuple[float, list[Term]]:
        matrix, step = self.hessian(point), self._step
        first = (
            self._gradient(point)
            if self._gradient
            else first_differences(self.hessian, point, step)
        )
        second = (
            self._curvature(point)
            if self._curvature
            else second_differences(self.hessian, point, step)
        )
        if first.shape != (len(point), *matrix.shape) or second.shape != (len(point), *first.shape):
            raise IcbfError(
                "the gradient must have the shape (k, n, n), the curvature (k, k, n, n)"
            )
        if not all(np.isfinite(part).all() for part in (matrix, first, second)):
            return np.nan, []
        if first.shape == (2, 2, 2):
            jet = np.array((matrix, *first, second[0, 0], second[0, 1], second[1, 1]))
            xx, xy, yy = jet[:, 0, 0], jet[:, 0, 1], jet[:, 1, 1]
            mean, skew = (xx + yy) / 2, (xx - yy) / 2 + 1j * xy
            return _planar_terms(tuple(mean.tolist()), tuple(skew.tolist()), velocity, design)
        smallest, found = barriers(matrix, first, second, design)
        return float(smallest), [
            (h, slope.tolist(), float(velocity @ bend @ velocity)) for h, slope, bend in found
        ]


class MeasurementModel(HessianModel):
    """Independent measurements m(p), which give H = 2 J^T diag(std)^-2 J.

    `std` is a number, an array, or a function of p. `jacobian(p)` has a row for each measurement.
    Give it for an angle that can wrap, because differences would cross the jump.
    """

    def __init__(
        self,
        measure: Function,
        std: ArrayLike | Function,
        jacobian: Function | None = None,
        *,
        step: float = 1e-3,
    ) -> None:
        slopes = optional_function("jacobian", jacobian)
        if measure is not None or not slopes:  # with a jacobian it is never called
            measure = function("measure", measure)
        spread = function("std", std) if callable(std) else _constant_std(std)

        def hessian(point: Array) -> Array:
            rows = slopes(point) if slopes else first_differences(measure, point, step).T
            stds, scaled = spread(point).reshape(-1, 1), np.atleast_2d(rows)
            if scaled.ndim != 2:
                raise IcbfError("measure must give a vector, and jacobian a row for each entry")
            if len(stds) not in (1, len(scaled)) or (stds <= 0).any():
                raise IcbfError(f"std must be positive: one number, or {len(scaled)} of them")
            scaled = scaled / stds
            return np.asarray(2 * scaled.T @ scaled)

        super().__init__(hessian, step=step)


class BeaconModel(HessianModel):
    """The nodes' own planar model, with analytic derivatives.

    `beacons` has rows of x, y and optionally the height above the sensor. The keywords are the
    `sensor.*` parameters: measures, range_std, bearing_std, bearing_frame and fade_range.
    """

    def __init__(self, beacons: ArrayLike, **sensor: float | str) -> None:
        rows = numbers("beacons", beacons)
        shaped = rows.ndim == 2 and len(rows) and rows.shape[1] in (2, 3)
        if not (shaped and (abs(rows) < 1e12).all()):
            raise IcbfError("beacons must be one or more finite rows of x, y or of x, y, z")
        self._sensor = build(
            {f"sensor.{key}": value for key, value in sensor.items()}, "BeaconModel"
        ).sensor
        named = [("", x, y, sum(z)) for x, y, *z in rows.tolist()]
        self._beacons = BeaconMap(named, self._sensor).beacons
        super().__init__(self._matrix)

    def _matrix(self, point: Array) -> Array:
        xx, xy, yy = hessian_at(_planar(point), self._beacons, self._sensor).entries
        return np.array(((xx, xy), (xy, yy)))

    def _terms(self, point: Array, velocity: Array, design: Design) -> tuple[float, list[Term]]:
        return _planar_terms(
            *hessian_jets(_planar(point), self._beacons, self._sensor), velocity, design
        )


def _constant_std(std: ArrayLike) -> Callable[[Array], Array]:
    values = numbers("std", std)
    if not (values.size and (values > 0).all()):
        raise refusal("std", std, "positive")
    return lambda _: values


def _planar(point: Array) -> complex:
    if point.shape != (2,):
        raise IcbfError(f"BeaconModel takes the two coordinates x and y, not {point.shape}")
    return complex(*point.tolist())


def _planar_terms(
    mean: Jet, skew: Jet, velocity: Array, design: Design
) -> tuple[float, list[Term]]:
    smallest, jets = planar_barriers(mean, skew, design)
    motion = _planar(velocity)
    return smallest, [(jet[0], [jet[1], jet[2]], rates(jet, motion)[1]) for jet in jets]
