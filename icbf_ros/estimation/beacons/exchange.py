"""Two swapped ids can make the readings fit another place perfectly, as if the robot was carried.

A robot is hardly ever put down just where its readings are those of the old place with two ids
exchanged. So an exchange that makes them fit the old place is the better explanation.
"""

import math
from collections.abc import Sequence
from itertools import combinations

from icbf_ros.estimation.beacons.least_squares import solve_epoch
from icbf_ros.estimation.beacons.search import AS_GOOD, misfit
from icbf_ros.estimation.belief import Belief
from icbf_ros.sensing.beacons.model import BeaconMap, Observation
from icbf_ros.settings import Sensor

_MOST = 6  # beacons; among more, the others outvote a swapped pair
_DRAWN = 0.5  # m by which the wrong readings may have drawn the track off already


def exchanged(observation: Observation, pair: tuple[int, int], beacons: BeaconMap) -> Observation:
    """As it would be if those two beacons had each other's places."""
    if observation.index not in pair:
        return observation
    other = beacons.beacons[sum(pair) - observation.index]
    return observation._replace(
        beacon=observation.beacon._replace(position=other.position, rise=other.rise)
    )


def find_exchange(
    observations: Sequence[Observation],
    slack: float,
    track: Belief,
    jump: float,
    beacons: BeaconMap,
    sensor: Sensor,
) -> tuple[int, int] | None:
    """The two beacons whose exchange makes the readings fit near the track, and not `jump` away.

    `slack` is a distance by which the sensor may have moved between the observations.
    """
    found = []
    for pair in combinations(sorted(o.index for o in observations[:_MOST]), 2):
        mended = [exchanged(observation, pair, beacons) for observation in observations]
        fix = solve_epoch(mended, sensor, track.position, slack=slack)
        doubt = track.spread.largest + 2 * fix.hessian.inverse(1e-9).largest
        if abs(fix.position - track.position) < min(_DRAWN + 3 * math.sqrt(doubt), jump / 2):
            found.append((misfit(mended, sensor, fix.position, slack), pair))
    cost, best = min(found, default=(math.inf, None))
    return best if cost < AS_GOOD else None
