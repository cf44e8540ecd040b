"""A robot with a lidar among exact lines, of which it has a ragged map.

It shares no code with the product's simulator.
"""

import cmath
import math
from functools import cache
from itertools import pairwise

import numpy as np
from courses import Moment
from helpers import make_site
from scipy import ndimage

from icbf_ros import Guard
from icbf_ros.floor.occupancy import Occupancy

DT, CELL, REACH = 0.1, 0.05, 4.0  # a sweep takes two steps
ANGLES = np.arange(360) * math.tau / 360 - math.pi


def outline(*corners):
    return tuple(pairwise(map(complex, corners)))


def box(centre, half=0.3 + 0.2j):
    return outline(*(centre + c for c in (half, -half.conjugate(), -half, half.conjugate(), half)))


def rooms(length):
    """Two rooms, and a bare corridor from x = 0 to x = length."""
    west = outline(length + 1j, 1j, 2.5j, -5 + 2.5j, -5 - 2j, -2j, -1j, length - 1j)
    east = outline(*(length + corner for corner in (1j, 3j, 4 + 3j, 4 - 3j, -3j, -1j)))
    return (*west, *east, *box(-4 + 1.6j), *box(-1 - 1.4j), *box(-2.2 + 2j, 0.6 + 0.2j))


SHORT, LONG = rooms(7.0), rooms(40.0)
HOME = -2.5 + 0j


@cache
def mapped(lines, shift=0j):
    rng, points = np.random.default_rng(1), []
    for a, b in lines:
        count = int(abs(b - a) / 0.01) + 2
        wander = 0.15 * ndimage.gaussian_filter1d(rng.normal(size=count), 30, mode="wrap")
        across = (wander + rng.normal(0, 0.012, count)) * 1j * (b - a) / abs(b - a)
        points.append(np.linspace(a, b, count) + across)
    points = np.concatenate(points)
    corner = complex(points.real.min(), points.imag.min()) - (0.52 + 0.52j)
    cells = (points - corner) / CELL
    occupied = np.zeros((int(cells.imag.max()) + 10, int(cells.real.max()) + 10), bool)
    occupied[cells.imag.astype(int), cells.real.astype(int)] = True
    parts, home = ndimage.label(~ndimage.binary_dilation(occupied))[0], (HOME - corner) / CELL
    inside = parts == parts[int(home.imag), int(home.real)]
    free = ndimage.binary_dilation(inside, iterations=2, mask=~occupied)
    return Occupancy(occupied, free, corner + shift, CELL)


def cast(origins, directions, lines):
    starts, sides = np.array(lines)[:, :1] - origins, np.diff(np.array(lines))
    crossing = (directions.conj() * sides).imag + 1e-12
    along = (starts.conj() * sides).imag / crossing
    share = (starts.conj() * directions).imag / crossing
    return np.where((along > 0) & (share >= 0) & (share <= 1), along, np.inf).min(axis=0)


def plain(ranges, stamp):
    """A driver turns the ranges over ANGLES, and the first one's time, into add_scan's."""
    return stamp, ranges, -math.pi, math.tau / 360, 2 * DT / 360


class Robot:
    def __init__(self, lines=SHORT, seen=None, start=HOME, told=True, rows=(), **values):
        """`lines` are those on the map, if any, and `seen` the real ones, if they differ."""
        site = make_site(list(rows), **{"lidar__max_range": REACH, "control_period": DT} | values)
        self.guard = Guard(site._replace(map=mapped(lines) if lines else None))
        self.lines = seen or lines
        self.stuck, self.wheels = False, True  # whether they spin, and whether they are heard
        self.rng, self.steps, self.position, self.yaw = np.random.default_rng(0), 0, start, 0.0
        self._swept, self.said, self.outputs = (start, 0.0), set(), []
        self.pushed = None  # a speed and a turn rate, whatever the filter says
        self.sense = None  # gives the guard scans of its own at a time
        self.localizer = None  # its error, if the robot has one
        if told:
            self.guard.set_pose(0.0, start.real + 0.06, start.imag - 0.05, 0.04)

    def carry(self, position, yaw):
        self.position, self.yaw = self._swept = position, yaw

    def says(self, words):
        return any(words in text for text in self.said)

    def drive(self, seconds, speed=0.0, turn=0.0, driver=plain):
        """Under the filter. Its odometry reads 2% fast, and is noisy."""
        moments, guard = [], self.guard
        for _ in range(round(seconds / DT)):
            v, w = (self.outputs[-1].vx, self.outputs[-1].wz) if self.outputs else (0.0, 0.0)
            v, w = self.pushed or (v, w)
            self.position += cmath.rect(v * DT * (not self.stuck), self.yaw + w * DT / 2)
            self.yaw, self.steps = self.yaw + w * DT, self.steps + 1
            time, noise = self.steps * DT, self.rng.normal(0, 0.06, 2)
            if self.wheels:
                guard.add_odometry(time, 1.02 * v + noise[0] * abs(v), 0.0, w + noise[1] * abs(w))
            if self.steps % 2 == 0 and self.sense:
                self.sense(time)
            elif self.steps % 2 == 0 and (scan := driver(self.sweep(), time - 2 * DT)):
                guard.add_scan(*scan, arrival=time)
            if self.localizer is not None:
                given = self.position + self.localizer
                guard.set_pose(time, given.real, given.imag, self.yaw)
            self.outputs.append(guard.step(time, speed, 0.0, turn))
            self.said |= {*guard.findings(), self.outputs[-1].reason}
            moments.append(Moment(time, self.position, self.yaw, guard.estimate(time)))
        return moments

    def sweep(self):
        now, shares = (self.position, self.yaw), np.arange(360) / 360
        places, yaws = (a + (b - a) * shares for a, b in zip(self._swept, now, strict=True))
        ranges, self._swept = cast(places, np.exp(1j * (yaws + ANGLES)), self.lines), now
        return np.where(ranges < REACH, ranges + self.rng.normal(0, 0.015, 360), math.inf)
