"""What a user would assemble instead: cbfpy for the filter, SciPy or GTSAM for the estimate."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from icbf_ros.plane import Array

BEACONS = np.array([[-4.0, -2.0], [4.0, -3.0], [1.0, 4.0]])
RANGE_STD, FADE_RANGE, LAMBDA_S, KAPPA, POLE, U_MAX = 0.5, 10.0, 5.0, 1.0, 1.5, 1.0


def cbfpy_filter(tolerance: float) -> Callable[[Array, Array], Array]:
    """The soft-minimum barrier as a high-order CBF, with the settings that cbfpy recommends."""
    os.environ.update(
        JAX_ENABLE_X64="1", JAX_PLATFORMS="cpu", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false"
    )
    import jax.numpy as jnp
    from cbfpy import CBF, CBFConfig
    from jax.scipy.special import logsumexp

    class Config(CBFConfig):
        def f(self, z: Any) -> Any:
            return jnp.array([z[2], z[3], 0.0, 0.0])

        def g(self, z: Any) -> Any:
            return jnp.eye(4, 2, -2)

        def h_2(self, z: Any) -> Any:
            delta = z[:2] - BEACONS
            distance = jnp.linalg.norm(delta, axis=1)
            weight = 2 / (RANGE_STD**2 * (1 + jnp.exp(distance - FADE_RANGE)) * distance**2)
            values = jnp.linalg.eigvalsh((delta.T * weight) @ delta)
            return jnp.array([-logsumexp(-KAPPA * values) / KAPPA - LAMBDA_S])

        def alpha(self, h: Any) -> Any:
            return POLE * h

        alpha_2 = alpha

    cbf = CBF.from_config(
        Config(n=4, m=2, u_min=[-U_MAX] * 2, u_max=[U_MAX] * 2, solver_tol=tolerance)
    )
    return lambda state, nominal: np.asarray(cbf.safety_filter(state, nominal))


def _stds(start: Array) -> Array:
    return np.asarray(
        RANGE_STD * np.sqrt(1 + np.exp(np.linalg.norm(start - BEACONS, axis=1) - FADE_RANGE))
    )


def scipy_estimate(ranges: Array, start: Array) -> Array:
    stds = _stds(start)

    def residuals(point: Array) -> Any:
        return (np.linalg.norm(point - BEACONS, axis=1) - ranges) / stds

    def jacobian(point: Array) -> Any:
        return (point - BEACONS) / (np.linalg.norm(point - BEACONS, axis=1) * stds)[:, None]

    return np.asarray(least_squares(residuals, start, jacobian, method="lm").x)


def gtsam_estimator(starts: Array) -> Callable[[Array, int], Array]:
    """Gauss-Newton on a graph built afresh for each epoch. The weights are ready beforehand."""
    import gtsam

    fixed = gtsam.noiseModel.Constrained.All(2)
    stds = [_stds(start).tolist() for start in starts]

    def estimate(ranges: Array, index: int) -> Array:
        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        values.insert(0, starts[index])
        for key, (beacon, distance, std) in enumerate(
            zip(BEACONS, ranges, stds[index], strict=True), 1
        ):
            values.insert(key, beacon)
            graph.add(gtsam.PriorFactorPoint2(key, beacon, fixed))
            graph.add(
                gtsam.RangeFactor2(0, key, distance, gtsam.noiseModel.Isotropic.Sigma(1, std))
            )
        return np.asarray(gtsam.GaussNewtonOptimizer(graph, values).optimize().atPoint2(0))

    return estimate
