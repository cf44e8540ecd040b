"""A drone among UWB anchors, sent to a goal where their ranges no longer fix its position."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from icbf_ros import Dynamics, InformationFilter, MeasurementModel

ANCHORS = np.array([[0, 0, 0.2], [8, 0, 4.0], [8, 8, 0.2], [0, 8, 4.0], [4, 4, 0.0], [4, 0, 2.0]])
GOAL = np.array([22.0, 14.0, 9.0])
LAMBDA_S = 2 / 0.3**2  # at most 0.3 m of standard deviation in any direction
RESERVE = 1.05  # the barrier's guarantee is in continuous time
DT = 0.02


def ranges(position: NDArray[Any]) -> Any:
    return np.linalg.norm(position - ANCHORS, axis=1)


def least_margin(filtered: bool) -> float:
    model = MeasurementModel(ranges, std=0.1)
    safety = InformationFilter(
        model, Dynamics.double_integrator(3), lambda_s=RESERVE * LAMBDA_S, u_min=-4, u_max=4
    )
    position, velocity, margins = np.array([4.0, 4.0, 2.0]), np.zeros(3), []
    for _ in range(round(16 / DT)):
        nominal = 2 * (np.clip(GOAL - position, -1.5, 1.5) - velocity)
        result = safety.step([*position, *velocity], nominal)
        velocity += DT * (result.u if filtered else nominal)
        position += DT * velocity
        margins.append(result.lambda_min / LAMBDA_S - 1)
    return min(margins)


if __name__ == "__main__":
    print(f"least margin: {least_margin(True):.3f} filtered, {least_margin(False):.3f} unfiltered")
