"""Does the path bend the way that odometry says? A gentle bend shows it only to a careful test."""

import cmath
from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from icbf_ros.diagnosis.wheels import Leg
from icbf_ros.estimation.beacons.lasting import LOCAL_DISTANCE, Shares
from icbf_ros.estimation.motion import yaw_drift
from icbf_ros.plane import Array, unit
from icbf_ros.settings import Settings


def mirror_evidence(legs: Sequence[Leg], settings: Settings, shares: Shares) -> float:
    """The log-likelihood ratio, in nats, of the odometry's mirror image over the odometry itself.

    It allows for any start pose and scale, for the odometry's drift, and for errors that last.
    """
    table = np.array(legs, complex).reshape(-1, 5)
    known = np.isfinite(table[:, 2])
    if known.sum() < 12 or abs(table[:, 0]).sum() < 2 * LOCAL_DISTANCE:
        return 0.0
    straight, turn = table[:, 0], table[:, 1].real
    yaw, driven = np.cumsum(turn), np.cumsum(abs(straight))
    path = np.cumsum(straight * np.exp(1j * (yaw - turn / 2)))
    seen, std = table[known, 2] - table[known, 2].mean(), np.sqrt(table[known, 3].real / 2)
    apart = abs(driven[known, None] - driven[known])
    lasting = max(shares.lasting, 1 - shares.jitter) * np.exp(
        -apart / LOCAL_DISTANCE
    ) + shares.jitter * np.eye(len(std))
    slip = settings.odometry.position_noise**2 * np.minimum(driven[known, None], driven[known])
    noise = np.kron(np.eye(2), np.outer(std, std) * lasting + slip + 1.0)
    drift = np.sqrt([yaw_drift(settings.odometry, abs(s), abs(t), 0.25) for s, t, *_ in legs])

    def cost(body: Array, heading: Array) -> float:
        drawn = (body + settings.sensor.lever * heading)[known]
        centred = drawn - drawn.mean()
        laid = unit(complex(seen @ centred.conj()))
        after = np.arange(len(body))[known, None] >= np.arange(len(body))
        swings = 1j * (drawn[:, None] - body) * after * drift
        ways = laid * np.column_stack((swings, 1j * centred, 0.05 * centred))
        freedom, error = (np.concatenate((z.real, z.imag)) for z in (ways, seen - laid * centred))
        root = cho_factor(noise + freedom @ freedom.T)
        return float(error @ cho_solve(root, error) / 2 + np.log(root[0].diagonal()).sum())

    evidence = cost(path, np.exp(1j * yaw)) - cost(path.conj(), np.exp(-1j * yaw))
    # How errors last is only roughly known, so the more they do, the less is made of it.
    return evidence * shares.jitter if cmath.isfinite(evidence) else 0.0
