"""The backup check: after this motion, is there still a safe way to end the drive?

This is a backup control barrier function (Gurriet et al., 2020). The backup path holds the motion
for the reaction time tau, and then brakes in a straight line at the deceleration a:

    stop = p + v (tau + |v| / 2a)

Along it the sensor must stay out of every keep-out disc, and one of two bounds must hold.

- The safe set: lambda_min >= lambda_s at every point of the path. Each point is widened by three
  sigmas of the position, of the yaw over the distance and of the velocity over the time.
- The error budget: the path goes on from the stop to a fix, and must leave a reserve. `budget/`
  predicts the covariance along it.
"""

import cmath
import math
from functools import cache
from typing import NamedTuple

import numpy as np

from icbf_ros.barriers.design import Design
from icbf_ros.plane import Array, nearest_fraction
from icbf_ros.safety.budget.prediction import SIGMAS
from icbf_ros.safety.robot import Motion, RobotModel
from icbf_ros.safety.signed_distance import SignedDistance
from icbf_ros.safety.situation import Situation
from icbf_ros.settings import Settings
from icbf_ros.states import Cause

SLACK = 0.02  # m
HARMLESS_CORE = 0.7  # of a harmless spot's radius; the QP keeps the estimate out of all of it
_BRAKING_SHARE = 0.85  # of the acceleration limit; the rest is left for steering
_SPACING = 0.2  # m between the points checked
_MOST_POINTS = 60
_OCTAGON = 1.1  # its corners, on a circle of radius 1
_RING = 9  # a point of the path, and its octagon
_AMPLE = 0.3  # the margin that the other sources must give for a singular spot to be harmless


class Spot(NamedTuple):
    """The keep-out disc around a singular spot."""

    centre: complex
    radius: float
    harmless: bool  # the set would hold without its source, so the disc need not be widened


@cache
def _pattern(count: int) -> Array:
    """The points to check, as weights of the start, travel, two terms of the ellipse, and drift.

    Each of `count` points along the path comes with an octagon that encloses its ellipse.
    """
    ring = [0j] + [cmath.rect(1 / math.cos(math.pi / 8), side * math.pi / 4) for side in range(8)]
    return np.array(
        [(1, f, r, r.conjugate(), f * r) for f in np.linspace(0, 1, count) for r in ring]
    )


class BackupCheck:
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

    def allows(self, now: Situation, motion: Motion) -> bool:
        velocity = now.velocity + motion.accel * now.span
        speed, turn = abs(velocity), motion.twist.angular * self.reaction
        spin = cmath.rect(1, turn)
        travel = spin * velocity * self.lead_time(speed) + (spin - 1) * self._lever
        drift = self.drift(now, speed) + speed * self.reaction * abs(turn) / 2
        if not now.heading:  # it may go any way
            drift += abs(travel)
        return self._holds(now, travel * now.heading, drift, velocity * now.heading)

    def cause(self, now: Situation) -> Cause:
        """Of a refusal."""
        spent = now.reserve and now.reserve.room(self.stop(now)) <= 0
        return Cause.RESERVE if spent else Cause.STOP_WOULD_LEAVE

    def allows_standing(self, now: Situation) -> bool:
        """If not, the robot is outside the set or too near its edge, and needs a recovery."""
        return self._holds(now, 0j, 0.0, 0j)

    def is_deep_inside(self, now: Situation, radius: float) -> bool:
        """Whether all within that distance of the sensor surely lies in the set."""
        if now.region:
            return now.region.distance(now.position)[0] > radius
        design = self._design
        return (
            design.sign > 0
            and now.information.least_within(now.position, radius) > design.threshold
        )

    def _holds(self, now: Situation, travel: complex, drift: float, velocity: complex) -> bool:
        """Along the segment from the sensor to its stop. All vectors are in the map."""
        wide = SIGMAS * math.sqrt(now.covariance.largest) + SLACK
        if not self._misses_the_discs(now, travel, drift, wide):
            return False
        if now.reserve:
            return not velocity or now.reserve.affords(now.position + travel, velocity)
        return self._stays_in_the_set(now, travel, drift, wide)

    def _misses_the_discs(self, now: Situation, travel: complex, drift: float, wide: float) -> bool:
        for centre, radius, harmless in self.spots(now, wide + drift + abs(travel)):
            fraction = nearest_fraction(now.position, travel, centre)
            reach = radius * HARMLESS_CORE if harmless else radius + wide + fraction * drift
            if not now.heading:
                reach += drift
            if abs(now.position + fraction * travel - centre) < reach:
                return False
        return True

    def _stays_in_the_set(self, now: Situation, travel: complex, drift: float, wide: float) -> bool:
        # The distance is over the floor, so it says nothing of a stop that lies beyond a wall.
        beyond = now.region and now.region.distance(now.position + travel)[0] <= 0
        if not beyond and self.is_deep_inside(now, abs(travel) + drift + _OCTAGON * wide):
            return True
        covariance = now.covariance
        narrow = SIGMAS * math.sqrt(max(covariance.smallest, 0.0)) + SLACK
        axis = cmath.rect(1, cmath.phase(covariance.skew) / 2)
        count = min(2 + int((abs(travel) + drift) / _SPACING), _MOST_POINTS)
        ellipse = axis * (wide + narrow) / 2, axis * (wide - narrow) / 2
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
