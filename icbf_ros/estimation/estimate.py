"""What the estimator tells the safety filter."""

import cmath
import math
from typing import Any, NamedTuple

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.drift import Drift
from icbf_ros.plane import Symmetric
from icbf_ros.sensing.information import Sector
from icbf_ros.states import State

KNOWN_YAW = 0.3  # rad; a yaw with a larger standard deviation is reported as unknown


class Estimate(NamedTuple):
    time: float
    state: State
    position: complex  # of the robot
    covariance: Symmetric
    yaw: float  # NaN while unknown
    yaw_std: float
    sensor_position: complex
    sensor_covariance: Symmetric
    velocity: complex  # of the sensor, in the map; NaN if nothing measures it
    velocity_std: float
    hessian: Symmetric  # predicted, from the sources in `heard`
    heard: tuple[Any, ...]  # those believed; only their sensor's `Forecast` looks inside them
    audible: int = 0  # sources, believed or not
    reckoning: bool = False  # sound odometry carries the estimate
    fault: str = ""  # the finding, if there is one, that forbids driving
    drift: Drift | None = None  # with barrier.max_error, while `reckoning` and the yaw is known
    sector: Sector | None = None  # while scans are coming in; `hessian` includes its share
    restarts: int = 0  # how often the estimator was given a pose, or reset
    map_fit: float = math.nan  # the share of the last scans that lies on the map
    # While `drift`: the inverse covariance with which the scans measure a metre's motion here.
    # Row by row, 3 x 3: x, y and the yaw, in the map.
    motion_information: tuple[float, ...] = ()

    @classmethod
    def waiting(cls, time: float) -> "Estimate":
        nowhere, vague = complex(math.nan, math.nan), Symmetric(math.inf, 0j)
        return cls(
            time=time,
            state=State.WAITING,
            position=nowhere,
            covariance=vague,
            yaw=math.nan,
            yaw_std=math.inf,
            sensor_position=nowhere,
            sensor_covariance=vague,
            velocity=nowhere,
            velocity_std=math.inf,
            hessian=Symmetric(0.0, 0j),
            heard=(),
        )

    @classmethod
    def of(
        cls,
        belief: Belief,
        state: State,
        lever: complex,
        *,
        hessian: Symmetric,
        heard: tuple[Any, ...],
        audible: int,
        reckoning: bool,
        restarts: int,
    ) -> "Estimate":
        """From a belief about the sensor, which sits at `lever` on the robot."""
        sensor, velocity, heading = belief.mean.tolist()
        spread, yaw_std, item = belief.spread, belief.yaw_std, belief.covariance.item
        yaw = cmath.phase(heading) if yaw_std <= KNOWN_YAW else math.nan
        position, covariance = sensor, spread
        if lever and math.isnan(yaw):
            position -= heading * lever
            covariance = Symmetric(spread.mean + abs(lever) ** 2 / 2, spread.skew)
        elif lever:
            # position = sensor - lever exp(i yaw), and d(yaw) = `across` . d(heading)
            arm, across = lever * cmath.rect(1, yaw), 1j / heading.conjugate()
            swing = -1j * arm
            link = across.real * complex(item(0, 4), item(1, 4))
            link += across.imag * complex(item(0, 5), item(1, 5))
            position -= arm
            covariance = Symmetric(
                spread.mean + (swing * link.conjugate()).real + abs(swing * yaw_std) ** 2 / 2,
                spread.skew + swing * link + (swing * yaw_std) ** 2 / 2,
            )
        return cls(
            time=belief.time,
            state=state,
            position=position,
            covariance=covariance,
            yaw=yaw,
            yaw_std=yaw_std,
            sensor_position=sensor,
            sensor_covariance=spread,
            velocity=velocity,
            velocity_std=math.sqrt(belief.velocity_spread.largest),
            hessian=hessian,
            heard=heard,
            audible=audible,
            reckoning=reckoning,
            restarts=restarts,
        )

    @classmethod
    def outside(
        cls, time: float, position: complex, yaw: float, stds: tuple[float, float], lever: complex
    ) -> "Estimate":
        """From a pose that something else supplies, with its position and yaw deviations."""
        sensor_std = stds[0] + abs(lever) * min(stds[1], 1.0)
        return cls.waiting(time)._replace(
            state=State.TRACKING,
            position=position,
            covariance=Symmetric(stds[0] ** 2, 0j),
            yaw=yaw,
            yaw_std=stds[1],
            sensor_position=position + lever * cmath.rect(1, yaw),
            sensor_covariance=Symmetric(sensor_std**2, 0j),
        )
