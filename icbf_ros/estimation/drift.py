"""How dead reckoning from an estimate would go wrong: what the error budget predicts from."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation import base
from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.kalman import Kalman
from icbf_ros.estimation.motion import OFFSET
from icbf_ros.plane import Array
from icbf_ros.settings import Odometry

_SLOW = 0.5  # m/s, at which a drift in time is turned into one in distance
_STRETCH = 4.0  # m, over which a passing swerve is counted as a lasting veer


class Drift(NamedTuple):
    # Row by row, 4 x 4: the sensor's x and y, the yaw, and the relative error of the speed's scale.
    entries: tuple[float, ...]
    turn_scale_std: float  # of the yaw rate's scale, relative
    turn_bias_std: float  # rad/s
    veer_std: float  # rad/m
    position_noise: float  # m/sqrt(m), as the parameter of that name, but the one in force
    yaw_noise: float  # rad/sqrt(rad), likewise

    @classmethod
    def of(cls, belief: Belief, state: Kalman | None, noise: Odometry) -> "Drift":
        """The belief must know its yaw. `state` is what is learnt of the base, if anything is."""
        inverse = 1 / complex(belief.mean.item(2))  # dq / q = d(scale) + i d(yaw)
        jacobian = np.zeros((4, 6))
        jacobian[0, 0] = jacobian[1, 1] = 1.0
        jacobian[2:, 4:] = (inverse.imag, inverse.real), (inverse.real, -inverse.imag)
        covariance = jacobian.dot(belief.covariance).dot(jacobian.T)
        state = state or Kalman(belief)
        links = jacobian.dot(state.links(base.SPEED_SCALE)[:6])
        covariance[3] += links
        covariance[:, 3] += links
        covariance[3, 3] += state.of_base(base.SPEED_SCALE)[1]

        def passing(which: int, length: float) -> float:
            """Over more than that length, such a departure adds up as noise of this density."""
            mean, variance = state.of_base(which)
            return 2 * length * (mean * mean + variance)

        slip = max(
            passing(which, base.DEPARTURES[which].metres) for which in (base.SLIP, base.CRAB)
        )
        scrub = passing(base.SCRUB, base.DEPARTURES[base.SCRUB].radians)
        veer = state.of_base(base.VEER)[1] + passing(base.SWERVE, 1.0) / _STRETCH
        along, around = state.noises
        return cls(
            entries=tuple(covariance.ravel().tolist()),
            turn_scale_std=math.sqrt(state.of_base(base.TURN_SCALE)[1]),
            turn_bias_std=math.sqrt(state.of_base(base.GYRO_BIAS)[1]),
            veer_std=math.sqrt(veer),
            position_noise=math.sqrt(along.level * noise.position_noise**2 + slip + OFFSET / _SLOW),
            yaw_noise=math.sqrt(around.level * noise.yaw_noise**2 + scrub),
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
