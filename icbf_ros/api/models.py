"""Where the Hessian comes from: your own H, your own measurement model, or the built-in beacons."""

import numpy as np
from numpy.typing import ArrayLike

from icbf_ros.api.differences import Function, first_differences, second_differences
from icbf_ros.barriers.design import Design
from icbf_ros.barriers.planar import planar_barriers, rates
from icbf_ros.barriers.spectral import barriers
from icbf_ros.errors import IcbfError
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons import BeaconMap
from icbf_ros.sensing.hessian import Jet, hessian_at, hessian_jets
from icbf_ros.site.parameters import build

# h, its gradient, and its second time derivative at a constant velocity.
Term = tuple[float, list[float], float]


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
        if not step > 0:
            raise IcbfError(f"step is {step}, but it must be positive")
        self._hessian, self._gradient, self._curvature, self._step = (
            hessian,
            gradient,
            curvature,
            step,
        )

    def hessian(self, point: ArrayLike) -> Array:
        matrix = np.asarray(self._hessian(np.asarray(point, float)), float)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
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
        first, second = np.asarray(first, float), np.asarray(second, float)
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
        def hessian(point: Array) -> Array:
            rows = jacobian(point) if jacobian else first_differences(measure, point, step).T
            stds = np.reshape(std(point) if callable(std) else std, (-1, 1))
            scaled = np.atleast_2d(np.asarray(rows, float))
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
        rows = np.asarray(beacons, float)
        if rows.ndim != 2 or rows.shape[1] not in (2, 3) or not np.isfinite(rows).all():
            raise IcbfError("beacons must be finite rows of x, y or of x, y, z")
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


def _planar(point: Array) -> complex:
    if len(point) != 2:
        raise IcbfError(f"BeaconModel takes the two coordinates x and y, not {len(point)}")
    return complex(*point.tolist())


def _planar_terms(
    mean: Jet, skew: Jet, velocity: Array, design: Design
) -> tuple[float, list[Term]]:
    smallest, jets = planar_barriers(mean, skew, design)
    motion = _planar(velocity)
    return smallest, [(jet[0], [jet[1], jet[2]], rates(jet, motion)[1]) for jet in jets]
