"""The places of the whole map at which the last few sweeps fit.

The newest sweep is laid over a coarse grid at every place and yaw. The best of those are matched,
and then followed back through the older sweeps: it takes driving to tell look-alike places apart.
Everything here is a generator that pauses after each few milliseconds of work.
"""

import cmath
import math
from collections.abc import Generator, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter

from icbf_ros.estimation.lidar.keyframes import Keyframe
from icbf_ros.estimation.lidar.matching import Match, evidence, match, most_evidence
from icbf_ros.estimation.lidar.sweep import Sweep
from icbf_ros.floor.surfaces import Surfaces
from icbf_ros.plane import Array, Pose, wrap

_CELL = 0.2  # m
_ENDS, _MIDDLES, _LEVELS = 56, 28, 3  # points of rays, each scoring up to that; it all fits a byte
_FARTHEST = 25.0  # m; points beyond are left to the match
_QUARTERS = 4  # yaws kept for each place, for a room looks much the same when turned
_TRIED, _FOLLOWED = 40, 10  # places
_ADDITIONS = 2e7  # in a slice of work
_COARSE = np.diag((0.2, 0.2, 0.06)) ** 2
_SAME = 0.4, 0.25  # m and rad
_REPEATED = 0.5  # of an older sweep's evidence counts: it saw many of the same walls
_GIVEN_UP = 10.0  # nats


class Place(NamedTuple):
    match: Match  # of the newest sweep
    fit: float  # that sweep's evidence
    evidence: float  # all of it


class CoarseMap:
    """How well a ray's end, and its middle, suit each cell."""

    def __init__(self, surfaces: Surfaces) -> None:
        grid = surfaces.grid
        rows, columns = (np.flatnonzero(grid.free.any(axis=axis)) for axis in (1, 0))
        low, high = (complex(columns[end], rows[end]) if len(rows) else 0j for end in (0, -1))
        self.corner = grid.origin + low * grid.resolution - 2 * _CELL * (1 + 1j)
        size = (high - low) * grid.resolution / _CELL + (5 + 5j)
        centres = self.corner + _CELL * (np.arange(size.real) + 1j * np.arange(size.imag)[:, None])
        clearance = surfaces.clearance(centres)
        self.floor = grid.is_free(centres) & (clearance > _CELL / 2)
        self.ends = np.ceil(_LEVELS - (clearance - _CELL) / 0.12).clip(0, _LEVELS).astype(np.uint8)
        self.ends[clearance >= clearance.max()] = 0
        self.middles = (self.floor * _LEVELS).astype(np.uint8)


class Search:
    def __init__(self, surfaces: Surfaces) -> None:
        self.surfaces, self.depth = surfaces, 0.0

    @cached_property
    def _coarse(self) -> CoarseMap:
        return CoarseMap(self.surfaces)

    def places(
        self, keyframes: Sequence[Keyframe], hints: Sequence[Pose]
    ) -> Generator[None, None, list[Place]]:
        """The best few, each once. `hints` are tried too. The newest keyframe comes first."""
        newest, places = keyframes[0].sweep, list[Place]()
        for guess in [*hints, *(yield from _likely_poses(self._coarse, newest))]:
            new = self._place(newest, guess, _COARSE)
            if not any(is_same(new.match.pose, place.match.pose) for place in places):
                places.append(new)
            yield
        places.sort(key=lambda place: -place.evidence)
        followed = []
        for rank, place in enumerate(places):
            if rank < _FOLLOWED or any(is_same(place.match.pose, hint, 2.0) for hint in hints):
                followed.append((yield from self._followed_back(place, keyframes)))
        return followed

    def follow(self, pose: Pose, keyframes: Sequence[Keyframe]) -> Iterator[Place]:
        """From the first keyframe's pose, by odometry and a match, to each of the others."""
        for known, other in pairwise(keyframes):
            stds = np.array((0.05, 0.05, 0.03)) + 0.15 * other.apart_from(known)
            place = self._place(other.sweep, known.carry(pose, other), np.diag(stds**2))
            pose = place.match.pose
            yield place

    def _place(self, sweep: Sweep, guess: Pose, doubt: Array) -> Place:
        found = match(self.surfaces, sweep, guess, doubt, self.depth)
        fit = evidence(self.surfaces, sweep, found)
        return Place(found, fit, fit)

    def _followed_back(
        self, place: Place, keyframes: Sequence[Keyframe]
    ) -> Generator[None, None, Place]:
        """Older sweeps can only add to its evidence, for the robot may have been carried since."""
        total = most = place.evidence
        for older in self.follow(place.match.pose, keyframes):
            if total < max(most, 0.0) - _GIVEN_UP:
                break
            total += _REPEATED * older.fit
            most = max(most, total)
            yield
        return place._replace(evidence=most)


def most_evidence_of(keyframes: Sequence[Keyframe]) -> float:
    """That a place could have."""
    newest, *older = (most_evidence(sweep) for sweep, _ in keyframes)
    return newest + _REPEATED * sum(older)


def is_same(first: Pose, second: Pose, leeway: float = 1.0) -> bool:
    shift, turn = abs(first[0] - second[0]), abs(wrap(first[1] - second[1]))
    return shift < leeway * _SAME[0] and turn < leeway * _SAME[1]


def _likely_poses(coarse: CoarseMap, sweep: Sweep) -> Generator[None, None, list[Pose]]:
    near = abs(sweep.points) < _FARTHEST
    points, along = sweep.points[near], sweep.weights[near].cumsum()
    if not len(points):
        return []
    ends = points[np.searchsorted(along, (np.arange(_ENDS) + 0.5) / _ENDS * along[-1])]
    middles = ends[:: _ENDS // _MIDDLES] * np.resize((0.4, 0.7), _MIDDLES)
    reach = float(np.percentile(abs(ends), 75))
    turns = _QUARTERS * min(max(math.ceil(math.tau * reach / (2 * _CELL) / _QUARTERS), 15), 64)
    pad, (height, width) = math.ceil(abs(ends).max() / _CELL) + 1, coarse.floor.shape
    grids = [np.pad(coarse.ends, pad)] * _ENDS + [np.pad(coarse.middles, pad)] * _MIDDLES
    best, work = np.zeros((_QUARTERS, height, width), np.uint16), 0.0  # score, then turn
    for turn in range(turns):
        cells = np.append(ends, middles) * cmath.rect(1 / _CELL, math.tau * turn / turns)
        corners = (np.rint(cells.view(float)).astype(int) + pad).reshape(-1, 2).tolist()
        score = np.zeros((height, width), np.uint8)
        for grid, (x, y) in zip(grids, corners, strict=True):
            score += grid[y : y + height, x : x + width]
        layer = best[turn * _QUARTERS // turns]
        np.maximum(layer, score.astype(np.uint16) << 8 | turn, out=layer)
        work += len(grids) * (score.size + 20_000)
        if work > _ADDITIONS:
            work = 0.0
            yield
    best *= coarse.floor
    peaks: list[tuple[int, complex]] = []
    for layer in best:
        rows, columns = np.nonzero((layer == maximum_filter(layer, 5)) & (layer > 0))
        top = np.argsort(layer[rows, columns])[-_TRIED:]
        peaks += zip(
            layer[rows[top], columns[top]].tolist(), columns[top] + 1j * rows[top], strict=True
        )
        yield
    return [
        (coarse.corner + _CELL * complex(cell), math.tau * (value & 255) / turns)
        for value, cell in sorted(peaks, key=lambda peak: -peak[0])[:_TRIED]
    ]
