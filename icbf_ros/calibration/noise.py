"""The errors of the readings: jitter, two parts that last, and the fading of all three."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from icbf_ros.calibration.solver import Entry, Rows
from icbf_ros.plane import Array

# The seconds and metres over which each lasting part does last. With a size fitted to each, the two
# stand for whatever lies between.
SPANS = {"brief": (3.0, 1.5), "slow": (60.0, 10.0)}
SHARES = {"jitter": 0.5, "brief": 0.3, "slow": 0.2}  # of the variance, until the drive shows better
_SPACING = 0.5  # of a span, between the nodes of a lasting error
NODE_SHARE = 1 - (1 - math.exp(-_SPACING)) / 3  # of a node's variance, on average between two
_FORGOTTEN = 0.02
_MAD = 1.4826  # standard deviations in the median size of a normal error
_RUN = 9  # readings
_TAILS = 4.0  # degrees of freedom of the Student distribution that the fading is judged by
_STUDENT = 1.8  # its squared scale over its median square
_ALIKE = 4.0  # readings that count as one, since their errors last
_BEYOND = 1.0  # m that a drive must go past a fade_range to show it
_CLEARLY, _RATHER = 10.0, 1.0  # nats by which a fade must beat even noise, and steady growth


class Lasting:
    """An error of each beacon that wanders as a Gauss-Markov process, in nodes joined by lines."""

    def __init__(self, beacon: Array, age: Array, first: int) -> None:
        """`age` is each reading's time in spans, and `first` the index of the first node."""
        steps = (age - age.min()) / _SPACING
        cells, stride = steps.astype(np.int64), int(steps.max()) + 2
        keys = beacon * stride + cells
        nodes = np.unique(np.concatenate((keys, keys + 1)))
        self._before, self._share = first + np.searchsorted(nodes, keys), steps - cells
        self._nodes, self.end = first + np.arange(len(nodes)), first + len(nodes)
        same = np.diff(nodes // stride, prepend=-1) == 0
        self._kept = np.exp(-_SPACING * np.diff(nodes, prepend=0)) * same
        self._kept[self._kept < _FORGOTTEN] = 0.0  # which keeps the factors sparse
        self.variance = 1 - self._kept**2  # of each node given the last, if its own is 1

    def at_readings(self, local: Array) -> Array:
        before, after = local[self._before], local[self._before + 1]
        return np.asarray(before + (after - before) * self._share)

    def slopes(self, gain: Array) -> list[Entry]:
        return [(self._before, gain * (1 - self._share)), (self._before + 1, gain * self._share)]

    def rows(self, local: Array) -> Rows:
        nodes = self._nodes
        misfit = local[nodes] - self._kept * local[nodes - 1]
        return Rows(misfit, [(nodes, 1.0), (nodes - 1, -self._kept)])


class Fading(NamedTuple):
    """Where the noise is seen to fade, if it is."""

    range: float = math.inf
    std: float = math.inf
    reach: float = 0.0  # the distance out to which the drive has enough readings to tell


def spread(errors: Array) -> float:
    """A standard deviation that outliers do not move."""
    return _MAD * float(np.median(abs(errors))) if len(errors) else 0.0


def running_median(errors: Array, beacon: Array) -> Array:
    """Over a few readings of each beacon: what its error keeps being, without the jitter."""
    order, smooth = np.argsort(beacon, kind="stable"), np.zeros(len(errors))
    for rows in np.split(order, np.flatnonzero(np.diff(beacon[order])) + 1):
        smooth[rows] = median_filter(errors[rows], _RUN, mode="mirror")
    return smooth


def growth(distance: Array, fade_range: Array | float) -> Array:
    """The factor on a standard deviation."""
    return np.asarray(np.sqrt(1 + np.exp(np.minimum(distance - fade_range, 60.0))))


def fit_fading(distance: Array, sigmas: Array) -> Fading:
    """The most likely fade_range for errors of one unknown size, if they clearly fade.

    Errors that only grow in step with the distance do not: a fade would cut the site short.
    """
    some = np.argsort(distance)[:: len(distance) // 4000 + 1]
    near, reach = np.quantile(distance, (0.1, 0.98)).tolist()
    distance, squares = distance[some], sigmas[some] ** 2 + 1e-12
    coarse = np.linspace(near, reach + 2, 25)
    best = coarse[np.argmin(_costs(squares, growth(distance, coarse[:, None])))]
    fine = best + np.linspace(-1, 1, 41) * max(coarse[1] - coarse[0], 1.0)
    costs = _costs(squares, growth(distance, fine[:, None]))
    steady = _costs(squares, distance ** np.linspace(0, 1, 5)[:, None]) - costs.min()
    found = float(fine[np.argmin(costs)])
    if steady[0] < _CLEARLY or steady.min() < _RATHER or not near < found < reach - _BEYOND:
        return Fading(reach=reach)
    width = float(np.ptp(fine[costs < costs.min() + 2]) + fine[1] - fine[0])
    return Fading(found, width / 4, reach)


def _costs(squares: Array, shapes: Array) -> Array:
    """The negative log-likelihood of each row of deviations, scaled to fit."""
    variances = shapes**2 * _STUDENT * np.median(squares / shapes**2, axis=1, keepdims=True)
    costs = np.log(variances) + (_TAILS + 1) * np.log1p(squares / variances / _TAILS)
    return np.asarray(costs.sum(axis=1) / (2 * _ALIKE))
