"""A simulated lidar: a turning beam, cast at the cells of the site's map."""

import math
from collections import deque

import numpy as np

from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.plane import Array
from icbf_ros.sensing.lidar.scan import Mount, Scan
from icbf_ros.settings import Settings
from icbf_ros.simulation.plant import TrueState

PERIOD = 0.1  # s for one turn
_STEP = math.tau / 360  # between rays
_RANGE_STD, _RELATIVE_STD = 0.01, 0.003
_MISSED = 0.02  # of the rays
_NEAREST = 0.05  # m
_STRETCH = 48  # grid lines that are tried at once, for the rays that have met nothing yet


class SimulatedLidar:
    """It sits where the parameters say. Each ray leaves from where the robot is at its time."""

    def __init__(self, occupancy: Occupancy, settings: Settings, name: str = "") -> None:
        lidar, self._name = settings.all_lidars[name], name
        seed = settings.sim.seed + list(settings.all_lidars).index(name)
        self.mount = Mount().overridden_by(lidar)
        self._map, self._reach = occupancy, lidar.max_range or 0.0
        view = min(lidar.field_of_view or math.tau, math.tau)
        count = min(max(round(view / _STEP) + 1, 2), round(math.tau / _STEP))
        self._angles = -view / 2 + _STEP * np.arange(count)
        self._random = np.random.default_rng(seed) if settings.sim.noise else None
        self._path = deque[tuple[float, complex, float]]()
        self._due = math.inf  # the end of the turn that is under way

    def sense(self, time: float, state: TrueState) -> tuple[float, Scan] | None:
        """Note the state. If a turn has ended by `time`: its first ray's time, and its scan."""
        if not self._path or time < self._path[-1][0]:
            self._path.clear()
            self._due = time + PERIOD
        self._path.append((time, state.position, state.yaw))
        if time < self._due - 1e-9:
            return None
        start = self._due - PERIOD + PERIOD * math.floor(max(time - self._due, 0.0) / PERIOD)
        scan, self._due = self._scan(start), start + 2 * PERIOD
        while len(self._path) > 1 and self._path[1][0] <= start + PERIOD:
            self._path.popleft()
        return start, scan

    def _scan(self, start: float) -> Scan:
        mount, ray_time = self.mount, PERIOD * _STEP / math.tau
        times, positions, yaws = map(np.array, zip(*self._path, strict=True))
        fired = start + ray_time * np.arange(len(self._angles))
        headings = np.exp(1j * np.interp(fired, times, np.unwrap(yaws)))
        origins = np.interp(fired, times, positions) + mount.offset * headings
        angles = mount.yaw + (-self._angles if mount.flipped else self._angles)
        ranges = cast(self._map, origins, headings * np.exp(1j * angles), self._reach)
        if self._random:
            stds = _RANGE_STD + _RELATIVE_STD * ranges.clip(max=self._reach)
            ranges += self._random.normal(0.0, stds)
            ranges[self._random.random(len(ranges)) < _MISSED] = math.inf
        ranges[ranges > self._reach] = math.inf
        return Scan(
            ranges=ranges.astype(np.float32),
            angle_min=float(self._angles[0]),
            angle_increment=_STEP,
            time_increment=ray_time,
            range_min=_NEAREST,
            range_max=self._reach,
            mount=mount,
            lidar=self._name,
        )


def cast(occupancy: Occupancy, origins: Array, directions: Array, reach: float) -> Array:
    """Along each ray, to abreast of the centre of the first occupied cell that it enters.

    Infinite if there is none within reach. Unknown cells let it pass.
    """
    starts, cells = (origins - occupancy.origin) / occupancy.resolution, occupancy.occupied
    limit = np.full(len(starts), reach / occupancy.resolution)
    entry, centre = _first_column(cells, starts, directions, limit)
    # The same across the rows, with x and y changing places.
    sooner, mirrored = _first_column(
        cells.T, 1j * starts.conj(), 1j * directions.conj(), np.minimum(entry, limit)
    )
    centre = np.where(sooner < entry, 1j * mirrored.conj(), centre)
    along = ((centre - starts) * directions.conj()).real * occupancy.resolution
    return np.where(np.minimum(entry, sooner) < math.inf, along, math.inf)


def _first_column(
    cells: Array, starts: Array, directions: Array, limit: Array
) -> tuple[Array, Array]:
    """How far each ray goes until it crosses into an occupied cell from the left or the right,
    and that cell's centre. All lengths are in cells."""
    entry, centre = np.full(len(starts), math.inf), np.zeros(len(starts), complex)
    rays, crossed = np.flatnonzero(abs(directions.real) > 1e-9), 0
    while len(rays):
        start, direction = starts[rays, None], directions[rays, None]
        sign = np.sign(direction.real)
        columns = np.floor(start.real) + sign * (crossed + 1 + np.arange(_STRETCH))
        distances = (columns + (sign < 0) - start.real) / direction.real
        rows = np.floor(start.imag + distances * direction.imag)
        within = distances < limit[rays, None]
        on_map = (rows >= 0) & (rows < cells.shape[0]) & (columns >= 0) & (columns < cells.shape[1])
        hits = cells[(rows * on_map).astype(int), (columns * on_map).astype(int)] & on_map & within
        met = hits.any(axis=1)
        first = np.flatnonzero(met), hits[met].argmax(axis=1)
        entry[rays[met]] = distances[first]
        centre[rays[met]] = columns[first] + 0.5 + 1j * (rows[first] + 0.5)
        rays, crossed = rays[~met & within[:, -1]], crossed + _STRETCH
    return entry, centre
