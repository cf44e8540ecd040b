"""A differential drive on a fixed course, read by radios and wheels that a test can spoil.

It shares no code with the product's simulator.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
from helpers import make_site, readings_at

from icbf_ros import Guard
from icbf_ros.events import Event, Wheels
from icbf_ros.plane import Twist

DT = 0.05
ROOM = [("1", 0, 0, 2), ("2", 12, 0, 2), ("3", 12, 8, 2), ("4", 0, 8, 2)]
FIVE = [*ROOM, ("5", 5, 9, 1.5)]


def laps(time):
    """From (3, 2) along x, and round a track with two straights."""
    return 0.6 * min(time, 1), 0.6 * (time % 14 > 8.76)


def parked(_):
    return 0.0, 0.0


class Moment(NamedTuple):
    time: float
    position: complex
    yaw: float
    estimate: object

    @property
    def error(self):
        return abs(self.estimate.position - self.position)

    @property
    def sigmas(self):
        inverse = self.estimate.covariance.inverse(1e-12)
        return math.sqrt(inverse.along(self.estimate.position - self.position))


class Course:
    def __init__(self, rows=ROOM, world=None, told=False, seed=0, **values):
        """`world` is the site as it really is, if not as the robot is told."""
        self.site = make_site(rows, **{"sensor__fade_range": 14, "control_period": DT} | values)
        self.world, self.rng = world or self.site, np.random.default_rng(seed)
        self.guard = Guard(self.site)
        self.steps, self.position, self.yaw = 0, 3 + 2j, 0.0
        self.said = set()
        if told:
            self.guard.set_pose(0.0, 3, 2, 0)

    @property
    def time(self):
        return self.steps * DT

    def findings(self):
        return " ".join(self.guard.findings())

    def run(self, seconds, motion=laps, wheels=Wheels, radio=list, lag=0.0):
        """`wheels` turns the true twist into odometry or None; `radio` edits the readings."""
        moments = []
        for _ in range(round(seconds / DT)):
            self.sense(*motion(self.time), wheels, radio, lag)
            estimate = self.guard.estimate(self.time)
            moments.append(Moment(self.time, self.position, self.yaw, estimate))
        return moments

    def drive(self, seconds, nominal, base=lambda v, w: (v, w), wheels=Wheels, radio=list):
        """Under the filter. `base` gives the true motion for the command sent."""
        outs, sent = [], (0.0, 0.0)
        for _ in range(round(seconds / DT)):
            self.sense(*base(*sent), wheels, radio, 0.0)
            v, w = nominal(self.time)
            outs.append(self.guard.step(self.time, v, 0.0, w))
            sent = outs[-1].vx, outs[-1].wz
        return outs

    def sense(self, v, w, wheels, radio, lag):
        self.steps += 1
        self.position += cmath.rect(v * DT, self.yaw + w * DT / 2)
        self.yaw += w * DT
        slip = self.rng.normal(0, 0.01, 2) * bool(v or w)
        odometry = wheels(Twist(complex(v + slip[0]), w + slip[1]))
        if odometry:
            self.guard.take(Event(self.time, self.time - lag, odometry))
        if self.steps % 2 == 0:
            readings = radio(readings_at(self.world, self.position, self.yaw, self.rng))
            self.guard.add_readings(self.time, readings)
        if self.steps % 10 == 0:
            self.said.update(self.guard.findings())


def longer(*excesses):
    return lambda rs: [r._replace(range=r.range + e) for r, e in zip(rs, excesses, strict=True)]
