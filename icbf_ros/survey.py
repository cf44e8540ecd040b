"""What the scans of a whole drive show: the surfaces seen, and where they differ from the map.

This is occupancy mapping by counting: a cell holds something if more sweeps have ended in it than
have passed through. So people who walk by leave no mark.
"""

import cmath
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, label

from icbf_ros.estimation.estimate import Estimate
from icbf_ros.estimation.estimator import Estimator
from icbf_ros.estimation.lidar.sweep import Sweep
from icbf_ros.floor.surfaces import Surfaces
from icbf_ros.plane import Array, Pose, compose, relative

CELL = 0.2  # m
_APART = 0.25  # m or rad between the sweeps that count
_CLEAR = 0.4  # m before a ray's end, in which it says nothing
_OFTEN = 3  # sweeps
_LEAST = 5  # cells; a smaller change is not worth a word
_DRAWN = 0.05, 200_000  # m between the points that are kept to be drawn, and the most of them


class Change(NamedTuple):
    centre: complex
    new: Array  # the centres of its cells that hold what the map lacks
    gone: Array  # and of those where the map has what is not there


class ScanSurvey:
    """Give it estimates a few times a second. Its size grows with the area, and not with time."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._last = estimator, (complex(np.inf), 0.0)
        self._points, self._spacing = set[complex](), _DRAWN[0]
        self._surfaces: Surfaces | None = None

    @property
    def points(self) -> Array:
        """Of the scans along the path, where there is no map."""
        return np.asarray(np.array(list(self._points), complex) * self._spacing)

    @property
    def seen(self) -> int:
        """The number of cells that hold something, new or not."""
        return int((self._counts[0] + self._counts[1] >= _OFTEN).sum()) if self._surfaces else 0

    def add(self, estimate: Estimate) -> None:
        lidar, lidar_map = self._estimator.lidar, self._estimator.lidar_map
        if not (lidar and lidar.sweep and estimate.state.sure and estimate.sector):
            return
        sweep, found = lidar.sweep, lidar.map_match
        back = self._estimator.motion.step(estimate.time, sweep.time)
        pose = compose((estimate.sensor_position, estimate.yaw), (back.shift, back.turn))
        pose = found.pose if found else pose
        shift, turn = relative(pose, self._last)
        if not cmath.isfinite(pose[0] + pose[1]) or (abs(shift) < _APART and abs(turn) < _APART):
            return
        self._last = pose
        if not lidar_map:
            self._keep(pose[0] + sweep.points[: sweep.ends.start] * cmath.rect(1, pose[1]))
        elif found and lidar.tracking:
            self._count(lidar_map.surfaces, sweep, pose, found.match.inliers)

    def changes(self) -> list[Change]:
        """The largest first."""
        if not self._surfaces:
            return []
        mapped, unmapped, passed, pierced = self._counts
        new = (unmapped >= _OFTEN) & (unmapped > np.maximum(passed, mapped))
        gone = (pierced >= _OFTEN) & (pierced > _OFTEN * (mapped + unmapped))
        groups, found = label(binary_dilation(new | gone, iterations=2))[0], []
        rows, columns = np.nonzero(new | gone)
        centres = self._surfaces.grid.origin + CELL * (columns + 0.5 + 1j * (rows + 0.5))
        for group in np.unique(groups[rows, columns]):
            own, is_new = groups[rows, columns] == group, new[rows, columns]
            if own.sum() >= _LEAST:
                found.append(
                    Change(centres[own].mean(), centres[own & is_new], centres[own & ~is_new])
                )
        return sorted(found, key=lambda change: -len(change.new) - len(change.gone))

    def _keep(self, points: Array) -> None:
        self._points.update(np.round(points / self._spacing).tolist())
        if len(self._points) > _DRAWN[1]:
            self._points = set(np.round(self.points / (2 * self._spacing)).tolist())
            self._spacing *= 2

    def _count(self, surfaces: Surfaces, sweep: Sweep, pose: Pose, inliers: Array) -> None:
        """Each cell at most once: ends on the map and off it, passes, and passes through a wall."""
        grid, spin, returns = surfaces.grid, cmath.rect(1, pose[1]), slice(sweep.ends.start)
        if surfaces is not self._surfaces:
            shape = (np.array(grid.free.shape) * grid.resolution / CELL + 1).astype(int)
            self._surfaces, self._counts = surfaces, np.zeros((4, *shape), int)
        start, ends = (pose[0] + part[returns] * spin for part in (sweep.origins, sweep.points))
        ranges, steps = abs(ends - start), np.arange(0, abs(ends - start).max(initial=0), CELL / 4)
        way = start[:, None] + ((ends - start) / ranges)[:, None] * steps
        way = way[steps < ranges[:, None] - _CLEAR]
        fits, walls = inliers[returns] > 0.5, way[surfaces.clearance(way) < surfaces.cell]
        for counts, points in zip(self._counts, (ends[fits], ends[~fits], way, walls), strict=True):
            cells = np.floor(((points - grid.origin) / CELL).view(float)).astype(int).reshape(-1, 2)
            x, y = cells[((cells >= 0) & (cells < counts.shape[::-1])).all(axis=1)].T
            counts[y, x] += 1
