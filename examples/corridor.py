"""A lidar robot drives into a corridor whose walls say nothing of how far it has come."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from icbf_ros import Dynamics, HessianModel, InformationFilter

# Wall points as x, y and the normal: both sides of the corridor, and the back wall of the room.
SIDES = [(x, y, 0.0, 1.0) for x in np.arange(0, 30, 0.2) for y in (-1.5, 1.5)]
WALLS = np.array(SIDES + [(0.0, y, 1.0, 0.0) for y in np.arange(-1.5, 1.5, 0.2)])
LIDAR_RANGE, POINT_STD, DT = 6.0, 0.05, 0.05
LAMBDA_S = 2 / 0.05**2
RESERVE = 1.05  # the barrier's guarantee is in continuous time


def scan_matching_hessian(position: NDArray[Any]) -> Any:
    """Of point-to-line matching: each wall point in range holds the robot along its normal."""
    seen = 1 / (1 + np.exp(2 * (np.linalg.norm(WALLS[:, :2] - position, axis=1) - LIDAR_RANGE)))
    return 2 * (WALLS[:, 2:].T * seen) @ WALLS[:, 2:] / POINT_STD**2


def unicycle(state: NDArray[Any]) -> Any:
    """g for the state x, y, yaw and the input speed, yaw rate."""
    return [[np.cos(state[2]), 0.0], [np.sin(state[2]), 0.0], [0.0, 1.0]]


def least_margin(filtered: bool) -> float:
    dynamics = Dynamics(np.zeros_like, unicycle, coordinates=(0, 1), relative_degree=1)
    safety = InformationFilter(
        HessianModel(scan_matching_hessian), dynamics, lambda_s=RESERVE * LAMBDA_S
    )
    state, margins = np.array([2.0, 0.5, 0.3]), []
    for _ in range(round(15 / DT)):
        nominal = np.array([1.0, -state[1] - 2 * state[2]])  # follow the centre line
        result = safety.step(state, nominal)
        state += DT * np.dot(unicycle(state), result.u if filtered else nominal)
        margins.append(result.lambda_min / LAMBDA_S - 1)
    return min(margins)


if __name__ == "__main__":
    print(f"least margin: {least_margin(True):.3f} filtered, {least_margin(False):.3f} unfiltered")
