"""How dead reckoning from an estimate would go wrong: what the error budget predicts from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.belief import Belief
from icbf_ros.plane import Array
from icbf_ros.settings import Odometry


class Drift(NamedTuple):
    # Row by row, 4 x 4: the sensor's x and y, the yaw, and the relative error of the speed's scale.
    entries: tuple[float, ...]
    turn_scale_std: float  # of the yaw rate's scale, relative
    turn_bias_std: float  # rad/s
    veer_std: float  # rad/m
    position_noise: float  # m/sqrt(m), as the parameter of that name, but the one in force
    yaw_noise: float  # rad/sqrt(rad), likewise

    @classmethod
    def of(cls, belief: Belief, noise: Odometry) -> "Drift":
        """The belief must know its yaw."""
        inverse = 1 / complex(belief.mean.item(2))  # dq / q = d(scale) + i d(yaw)
        jacobian = np.zeros((4, 6))
        jacobian[0, 0] = jacobian[1, 1] = 1.0
        jacobian[2:, 4:] = (inverse.imag, inverse.real), (inverse.real, -inverse.imag)
        covariance = jacobian.dot(belief.covariance).dot(jacobian.T)
        return cls(
            entries=tuple(covariance.ravel().tolist()),
            turn_scale_std=0.0,
            turn_bias_std=0.0,
            veer_std=0.0,
            position_noise=noise.position_noise,
            yaw_noise=noise.yaw_noise,
        )

    @classmethod
    def from_numbers(cls, numbers: Sequence[float]) -> "Drift":
        return cls(tuple(numbers[:16]), *numbers[16:])

    @property
    def numbers(self) -> tuple[float, ...]:
        """All of it, flat."""
        return *self.entries, *self[1:]

    @property
    def covariance(self) -> Array:
        return np.array(self.entries).reshape(4, 4)
