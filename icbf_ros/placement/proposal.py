"""How many beacons an area needs, and where."""

import math
import re
import time
from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from icbf_ros.errors import IcbfError
from icbf_ros.placement.area import Floor
from icbf_ros.placement.candidates import Candidates
from icbf_ros.placement.local_search import LocalSearch
from icbf_ros.placement.score import Score, eigenvalues
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons.model import BeaconMap, canonical_id, fewest_beacons
from icbf_ros.sensing.lidar.map import LidarMap
from icbf_ros.settings import Sensor, Settings

AIM = 0.99  # of the floor
MOST_NEW = 400
_SURE = 0.992  # what is accepted, so that the aim is met however the share is measured
_SOUGHT, _WITH_EDGES = 0.994, 0.991  # of the search's points, in which the edges weigh more
_FEWEST_POINTS, _MOST_POINTS = 3000, 12_000
_WORK = 6e8  # terms, which is about half a minute
DEADLINE = 70.0  # s, for a slow machine
_VIEW = 40_000  # terms that take as long as one candidate's view
_THINNING = 0.8  # of the work; the rest is for polishing
_PATIENCE = 400  # moves without a gain, and more with more beacons, before a search is given up
_FEW, _RESTARTS = 8, 2  # so few beacons are soon stuck, and quick to start again
_USUAL_HEIGHT = 2.0  # m; above people's heads


class Proposal(NamedTuple):
    beacons: BeaconMap  # the existing ones, and then the new ones
    mounted: list[bool]  # for each new one: on a wall or, without walls, on the area's edge
    hurried: bool  # the limit on work or on time ended the search


def covered(
    floor: Floor,
    beacons: BeaconMap,
    settings: Settings,
    lidar_map: LidarMap | None = None,
    *,
    spare: bool = False,
) -> Array:
    """Whether each of the floor's cells is safe; with `spare`, after any one failure."""
    values = eigenvalues(floor.points, beacons, settings.sensor, lidar_map, spare=spare)
    return np.asarray(values >= settings.barrier.threshold)


def usual_height(beacons: BeaconMap, sensor: Sensor) -> float:
    """That of the others. Failing that, markers are level with the sensor, and radios high up."""
    if beacons.rows:
        return float(np.median([z for _, _, _, z in beacons.rows]))
    level, reach = sensor.offset[2], min(sensor.fade_range, sensor.max_range)
    rise = 0.0 if sensor.has_bearing else min(max(_USUAL_HEIGHT - level, 0.0), reach / 4)
    return round(level + rise, 2)


def propose(
    floor: Floor,
    beacons: BeaconMap,
    settings: Settings,
    height: float,
    *,
    add: int | None = None,
    spare: bool = False,
    lidar_map: LidarMap | None = None,
    seconds: float = DEADLINE,
    progress: Callable[[float, str], None] = lambda share, note: None,
) -> Proposal:
    """`add` new beacons that cover as much as they can, or else as few as cover the floor.

    The search ends after a fixed amount of work, or after those `seconds` if that is sooner.
    """
    planner = _Planner(
        floor,
        beacons,
        settings,
        height,
        spare=spare,
        lidar_map=lidar_map,
        seconds=seconds,
        progress=progress,
    )
    if add is None:
        planner.find_fewest()
    else:
        planner.add(add)
    hurried = not planner.within(_THINNING)
    planner.polish()
    return Proposal(planner.beacons(), planner.mounted(), hurried)


class _Planner:
    """Decides how many beacons there are, and leaves their places to a `LocalSearch`."""

    def __init__(
        self,
        floor: Floor,
        beacons: BeaconMap,
        settings: Settings,
        height: float,
        *,
        spare: bool,
        lidar_map: LidarMap | None,
        seconds: float,
        progress: Callable[[float, str], None],
    ) -> None:
        self._floor, self._existing, self._settings = floor, beacons, settings
        self._height, self._spare, self._progress = height, spare, progress
        self._started, self._seconds = time.monotonic(), seconds
        self._lidar_map, sensor = lidar_map, settings.sensor
        span = min(sensor.fade_range + 2, sensor.max_range, abs(floor.area.size))
        points = _sample(floor, span)
        self._candidates = Candidates(floor, sensor, height, points)
        if not (len(points) and len(self._candidates.positions)):
            raise IcbfError("there is too little open floor for a beacon")
        self._score = Score(
            points, beacons, self._candidates, settings, spare=spare, lidar_map=lidar_map
        )
        taken = np.array([beacon.position for beacon in beacons.beacons], complex)
        near = taken[floor.area.depth(taken) > -1]
        self._search = LocalSearch(self._score, self._candidates, near, span)
        # Two ranges fit the mirror image of a place just as well, so it takes three to start.
        fewest = fewest_beacons(sensor) + (0 if sensor.has_bearing else 1)
        self._fewest = 0 if lidar_map else max(fewest - len(set(taken.tolist())), 0)
        self._aim = _SOUGHT  # on the points; raised where they flatter the floor

    def add(self, number: int) -> None:
        while len(self._score.chosen) < number:
            self.within(1.0)
            if not any(self._search.grow() for _ in range(10)):
                raise IcbfError(f"--area has no room for {number} more beacons")
        self._search.improve(1.0, 2 * self._patience, lambda: self.within(_THINNING))

    def find_fewest(self) -> None:
        """Add beacons until the floor is covered, and then drop them while it still can be."""
        score, search = self._score, self._search
        if not self._fill():
            return
        enough = list(score.chosen)
        while len(enough) > self._fewest and self.within(_THINNING):
            search.shrink()
            if not (self._settle() or any(self._settle() for _ in self._fresh_starts())):
                break
            enough = list(score.chosen)
        score.set(enough)

    def polish(self) -> None:
        """With the number settled: close the last gaps, use the walls, and widen the margin."""
        score, search = self._score, self._search
        if not (score.chosen and self.within(1.0)):
            return
        self._try(lambda: search.improve(1.0, self._patience // 2, lambda: self.within(0.9)))
        search.keep_mounted = True
        if self._candidates.mounted.any() and not self._try(lambda: self._mount(score.chosen)):
            for candidate in list(score.chosen):
                if candidate in score.chosen and self.within(0.97):
                    self._try(lambda: self._mount([candidate]))  # noqa: B023  # called at once
        for _ in range(12):
            if score.levels.min() < 1 or not (self.within(1.0) and self._try(self._widen)):
                break

    def mounted(self) -> list[bool]:
        return [bool(self._candidates.mounted[index]) for index in self._in_order()]

    def _fill(self) -> bool:
        """False if it gave up: at the limits, or when more beacons had stopped helping."""
        score, search = self._score, self._search
        best, chosen = search.share, list(score.chosen)
        while len(score.chosen) < self._fewest or not self._met():
            futile = len(score.chosen) > 2 * len(chosen) + 30
            if futile or len(score.chosen) == MOST_NEW or not self.within(1.0):
                score.set(chosen if len(chosen) >= self._fewest else score.chosen[: self._fewest])
                return False
            if not any(search.grow() for _ in range(10)):
                return False
            if search.share > best:
                best, chosen = search.share, list(score.chosen)
        return True

    def _fresh_starts(self) -> Iterator[None]:
        """Other layouts of as many beacons, since moving one at a time does not lead to all."""
        score, search, number = self._score, self._search, len(self._score.chosen)
        plain = not self._floor.walls and self._settings.sensor.max_incidence is None
        regular = [number, number - 1] if plain else []  # a prime number makes a poor grid
        from_nothing = [0] * _RESTARTS if number <= _FEW else []
        for in_rows in regular + from_nothing:
            if not (number and self.within(_THINNING)):
                return
            if in_rows:
                search.lay_out(self._floor.area.grids(in_rows))
            else:
                score.set([])
            if all(search.grow() for _ in range(number - len(score.chosen))):
                yield

    def _settle(self) -> bool:
        """Whether the beacons that are chosen can be moved so that they cover the floor."""
        search = self._search
        while search.improve(self._aim, self._patience, lambda: self.within(_THINNING)):
            if self._met():
                return True
            if search.share == 1:
                break
        return search.share >= _WITH_EDGES and self._true_share() >= _SURE

    def _met(self) -> bool:
        share = self._search.share
        if share < self._aim:
            return False
        lacking = _SURE - self._true_share()
        if lacking > 0:
            self._aim = min(share + lacking, 1.0)
        return lacking <= 0

    def _mount(self, chosen: list[int]) -> None:
        search, share = self._search, self._search.share
        loose = [candidate for candidate in chosen if not self._candidates.mounted[candidate]]
        for candidate in loose:
            search.mount(candidate)
        search.improve(share, min(40 * len(loose), 400), lambda: self.within(0.97))

    def _widen(self) -> bool:
        search = self._search
        search.level = 1.15 * float(self._score.levels.min())
        wider = search.improve(1.0, self._patience // 4, lambda: self.within(1.0))
        search.level = 1.0
        return wider

    def _try(self, change: Callable[[], object]) -> bool:
        """Make a change, and take it back if it fails or costs some of the floor."""
        score, search = self._score, self._search
        chosen, share = list(score.chosen), search.share
        kept = change() is not False or search.share > share
        new = list(score.chosen)
        if kept and search.share >= share and {*new} != {*chosen}:
            kept = self._true_share(new) >= min(self._true_share(chosen), 0.999)
        if not kept or search.share < share:
            score.set(chosen)
            return False
        return True

    @property
    def _patience(self) -> int:
        return _PATIENCE + 30 * len(self._score.chosen)

    def within(self, share: float) -> bool:
        """Whether less than that share of the allowed effort is spent. It shows the progress."""
        work = self._score.work + _VIEW * self._candidates.views
        spent = max(work / _WORK, (time.monotonic() - self._started) / self._seconds)
        self._progress(spent, f"of the time allowed; trying {len(self._score.chosen)} beacons")
        return spent < share

    def _true_share(self, chosen: list[int] | None = None) -> float:
        """On the floor's cells, which are finer than the points, and by the site's own model."""
        beacons = self.beacons(chosen)
        self._score.work += len(self._floor.points) * min(len(beacons.rows), 30)
        safe = covered(self._floor, beacons, self._settings, self._lidar_map, spare=self._spare)
        return float(safe.mean())

    def _in_order(self, chosen: list[int] | None = None) -> list[int]:
        positions = self._candidates.positions
        chosen = self._score.chosen if chosen is None else chosen
        return sorted(chosen, key=lambda index: (positions[index].real, positions[index].imag))

    def beacons(self, chosen: list[int] | None = None) -> BeaconMap:
        old, chosen = self._existing, self._in_order(chosen)
        names, places = islice(unused_ids(old), len(chosen)), self._candidates.positions[chosen]
        rows = [
            (n, p.real + 0, p.imag + 0, self._height) for n, p in zip(names, places, strict=True)
        ]
        return BeaconMap(
            [*old.rows, *rows],
            self._settings.sensor,
            facings=old.facings + [self._candidates.facings[index] for index in chosen],
            range_biases=old.range_biases + [0.0] * len(chosen),
            walls=old.sight.walls,
        )


def unused_ids(beacons: BeaconMap) -> Iterator[str]:
    """They go on from the others, where those are numbers after one prefix."""
    parts = [re.fullmatch(r"(\D*)(\d{1,9})", canonical_id(name)) for name in beacons.ids]
    numbered = [part for part in parts if part]
    prefix, last = "", 0
    if len(numbered) == len(parts) and len({part[1] for part in numbered}) == 1:
        prefix, last = beacons.ids[0][: len(numbered[0][1])], max(int(p[2]) for p in numbered)
    names = (f"{prefix}{number}" for number in count(last + 1))
    return (name for name in names if beacons.find(name) is None)


def _sample(floor: Floor, span: float) -> Array:
    """The points that the search judges by. They include the edges, where cover ends first."""
    area = floor.area
    wanted = floor.square_metres / (0.25 if floor.walls else span / 12) ** 2
    spacing = math.sqrt(floor.square_metres / min(max(wanted, _FEWEST_POINTS), _MOST_POINTS))
    longest = (area.size.real + area.size.imag) / _MOST_POINTS
    # Candidates are in whole centimetres, and a bearing is undefined exactly at its beacon.
    points = area.lattice(max(spacing, longest, floor.grid.resolution)) + complex(0.003, 0.004)
    return np.asarray(points[floor.holds(points)])
