"""The braking check: after this move, could the robot still stop inside the safe set?

The path is the move held for the reaction time, then a straight stop. Every point of it is widened
by three sigmas of the position, of the yaw over the distance and of the velocity over the time.
Under an error budget the set is the reserve's, and only the keep-out discs are checked that way.
"""

import cmath
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from icbf_ros.barriers.design import Design
from icbf_ros.plane import Array, nearest_fraction
from icbf_ros.safety.budget.prediction import SIGMAS
from icbf_ros.safety.robot import Move, RobotModel
from icbf_ros.safety.signed_distance import SignedDistance
from icbf_ros.safety.situation import Situation
from icbf_ros.settings import Settings

SLACK = 0.02  # m
HARMLESS_CORE = 0.7  # of a harmless spot's radius; the QP keeps the estimate out of all of it
_BRAKING_SHARE = 0.85  # of the acceleration limit; the rest is left for steering
_SPACING = 0.2  # m between the points checked
_MOST_POINTS = 60
_RING = 9  # a point of the path, and its octagon
_AMPLE = 0.3  # the margin that the other sources must give for a singular spot to be harmless


class Spot(NamedTuple):
    """The keep-out disc around a singular spot."""

    centre: complex
    radius: float
    harmless: bool  # the set would hold without its source, so doubt need not widen the disc


@cache
def _pattern(count: int) -> Array:
    """The points to check, as weights of the start, travel, two terms of the ellipse, and drift.

    Each of `count` points along the path comes with an octagon that encloses its ellipse.
    """
    ring = [0j] + [cmath.rect(1 / math.cos(math.pi / 8), side * math.pi / 4) for side in range(8)]
    return np.array(
        [(1, f, r, r.conjugate(), f * r) for f in np.linspace(0, 1, count) for r in ring]
    )


class StoppingCheck:
    def __init__(self, settings: Settings, design: Design, robot: RobotModel) -> None:
        self._lever, self._design = settings.sensor.lever, design
        self.reaction = max(settings.robot.reaction_time + robot.period, 0.05)
        self.deceleration = _BRAKING_SHARE * robot.max_accel

    def spots(self, now: Situation, distance: float) -> list[Spot]:
        """The keep-out discs within that distance of the sensor."""
        design, needless = self._design, now.reserve is not None  # under a budget, no set must hold
        return [
            Spot(centre, radius, needless or (design.sign > 0 and design.margin(without) > _AMPLE))
            for centre, radius, without in now.information.spots(now.position, distance)
        ]

    def lead_time(self, speed: float) -> float:
        """The stopping distance divided by the speed."""
        return self.reaction + speed / (2 * self.deceleration)

    def stop(self, now: Situation) -> complex:
        """Where the sensor would come to rest."""
        return now.position + now.velocity * now.heading * self.lead_time(abs(now.velocity))

    def drift(self, now: Situation, speed: float) -> float:
        """How far the end of the stop may lie from where it is planned."""
        duration = self.reaction + speed / self.deceleration
        swing = now.yaw_std * speed * self.lead_time(speed) if now.heading else 0.0
        return SIGMAS * math.hypot(swing, now.velocity_std * duration)

    def passes(self, now: Situation, move: Move) -> bool:
        velocity = now.velocity + move.accel * now.span
        speed, turn = abs(velocity), move.yaw_rate * self.reaction
        spin = cmath.rect(1, turn)
        travel = spin * velocity * self.lead_time(speed) + (spin - 1) * self._lever
        drift = self.drift(now, speed) + speed * self.reaction * abs(turn) / 2
        if not now.heading:  # it may go any way
            drift += abs(travel)
        travel *= now.heading
        if now.reserve and not now.reserve.allows(now.position + travel, velocity * now.heading):
            return False
        return self.clear(now, travel, drift)

    def clear(self, now: Situation, travel: complex, drift: float) -> bool:
        """Whether the widened segment from the sensor lies in the set and outside every disc."""
        covariance = now.covariance
        wide = SIGMAS * math.sqrt(covariance.largest) + SLACK
        for centre, radius, harmless in self.spots(now, wide + drift + abs(travel)):
            fraction = nearest_fraction(now.position, travel, centre)
            reach = radius * HARMLESS_CORE if harmless else radius + wide + fraction * drift
            if not now.heading:
                reach += drift
            if abs(now.position + fraction * travel - centre) < reach:
                return False
        if now.reserve:
            return True
        narrow = SIGMAS * math.sqrt(max(covariance.smallest, 0.0)) + SLACK
        axis = cmath.rect(1, cmath.phase(covariance.skew) / 2)
        count = min(2 + int((abs(travel) + drift) / _SPACING), _MOST_POINTS)
        ellipse = axis * (wide + narrow) / 2, axis * (wide - narrow) / 2
        if now.region:
            ends = (
                now.region.distance(now.position)[0],
                now.region.distance(now.position + travel)[0],
            )
            if ends[0] > abs(travel) + drift + 1.1 * wide and ends[1] > 0:
                return True
        points = _pattern(count).dot((now.position, travel, *ellipse, axis * drift))
        if now.region:
            return _within(now.region, points.reshape(-1, _RING), narrow - SLACK)
        values = now.information.smallest(points).tolist()
        return self._design.margin(min(values) if self._design.sign > 0 else max(values)) >= 0


def _within(region: SignedDistance, rings: Array, least: float) -> bool:
    """Whether each row's first point, and the ring around it, lie in the set.

    A thin shadow could pass between the points, so the middles must be `least` inside. A point of a
    ring that is outside does not count if the edge is further off than it is: it is behind a wall.
    """
    distances = region.distances(rings.ravel()).reshape(rings.shape)
    middles = distances[:, :1]
    inside = (distances >= 0) | (middles > abs(rings - rings[:, :1]))
    return bool(inside.all() and middles.min() >= least)
