"""A local search for the beacons' places, which moves one beacon at a time.

Each move takes a beacon out and puts it back where it best serves the points that are then
uncovered. Points that stay uncovered weigh more and more, which pushes the search out of a local
optimum, and passes a gap on from beacon to beacon until it meets one with some slack.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from icbf_ros.placement.candidates import Candidates
from icbf_ros.placement.score import Score
from icbf_ros.plane import Array

_OPTIONS, _JUDGES = 32, 200  # candidates and points that are looked at in a move
_MEMORY = 12  # moves of each beacon, over which a weight fades
_APART = 0.3  # m; beacons any nearer share their errors and their failures


class LocalSearch:
    def __init__(
        self, score: Score, candidates: Candidates, taken: Array, span: float, seed: int = 0
    ) -> None:
        """`taken` are the existing beacons' positions, and `span` is how far a beacon serves."""
        self.score, self._candidates, self._taken, self._span = score, candidates, taken, span
        self._rng, self._weights = np.random.default_rng(seed), np.ones(len(score.points))
        self.level = 1.0  # at which a point counts as covered
        self.keep_mounted = False  # whether a mounted beacon may move only to another mount

    @property
    def share(self) -> float:
        return float((self.score.levels >= self.level).mean())

    def grow(self) -> bool:
        """Add a beacon where it helps most. False if there is no room for one."""
        short, levels = self._short(), self.score.levels
        level = self.level if len(short) else 1.5 * float(np.quantile(levels, 0.2))
        short = np.flatnonzero(levels < level)
        around = self.score.points[self._rng.choice(short, 6 * _OPTIONS)]
        options = self._free(self._candidates.near(self._scatter(around, 0.1), self._rng))
        if len(options):
            self.score.add(self._best(options, short, level))
        return bool(len(options))

    def shrink(self) -> None:
        """Take out the beacon that is missed least."""
        score, losses = self.score, {}
        for candidate in self._rng.permutation(score.chosen)[:30].tolist():
            score.remove(score.chosen.index(candidate))
            losses[candidate] = np.maximum(self.level - score.levels, 0).sum()
            score.add(candidate)
        score.remove(score.chosen.index(min(losses, key=losses.__getitem__)))

    def lay_out(self, layouts: Iterable[Array]) -> None:
        """Start again from the best of these sets of positions."""
        score, rng = self.score, self._rng
        where = rng.permutation(len(score.points))[: 2 * _JUDGES]
        score.set([])
        options = [self._free(self._candidates.near(layout, rng)) for layout in layouts]
        score.set(min(options, key=lambda each: score.shortfall_alone(each, where)).tolist())

    def improve(self, aim: float, moves: int, go_on: Callable[[], bool]) -> bool:
        """Search until that share is covered, or so many moves in a row have not helped.

        It ends with the best arrangement that it met, and says whether that meets the aim.
        """
        score, idle = self.score, 0
        best, chosen = self.share, list(score.chosen)
        self._weights[:] = 1
        while best < aim and chosen and idle < moves and go_on():
            self._move()
            idle += 1
            if (share := self.share) > best:
                idle = 0 if share - best > 0.05 * (aim - best) else idle
                best, chosen = share, list(score.chosen)
        score.set(chosen)
        return best >= aim

    def mount(self, candidate: int) -> None:
        """Move a beacon to the mount that serves best."""
        score, candidates = self.score, self._candidates
        score.remove(score.chosen.index(candidate))
        around = self._scatter(np.full(3 * _OPTIONS, candidates.positions[candidate]), 0.05)
        options = self._free(candidates.near(around, self._rng, mounted=True))
        score.add(self._best(options, self._short(), self.level) if len(options) else candidate)

    def _move(self) -> None:
        score, candidates, rng = self.score, self._candidates, self._rng
        gap, count = score.points[rng.choice(self._short())], len(score.chosen)
        # Mostly one of the beacons beside the gap is moved, but any other may have more slack.
        nearest = abs(candidates.positions[score.chosen] - gap).argsort()
        old = score.remove(
            int(nearest[rng.integers(min(4, count) if rng.random() < 0.7 else count)])
        )
        around = np.where(np.arange(_OPTIONS) % 4, candidates.positions[old], gap)
        mounted = self.keep_mounted and bool(candidates.mounted[old])
        options = self._free(candidates.near(self._scatter(around, 0.01), rng, mounted=mounted))
        score.add(self._best(np.append(old, options), self._short(), self.level))
        self._weights += (1 - self._weights) / (_MEMORY * max(count, 8))
        self._weights[self._short()] += 4 / max(count, 8)

    def _best(self, options: Array, short: Array, level: float) -> int:
        weights: Array = self._weights[short]
        if len(short) > _JUDGES:  # drawn in proportion to their weights, at even steps
            steps = (np.arange(_JUDGES) + self._rng.random()) / _JUDGES * weights.sum()
            drawn, weights = np.unique(np.searchsorted(weights.cumsum(), steps), return_counts=True)
            short = short[drawn.clip(max=len(short) - 1)]
        return int(options[(self.score.shortfalls(options, short, level) @ weights).argmin()])

    def _short(self) -> Array:
        return np.flatnonzero(self.score.levels < self.level)

    def _scatter(self, points: Array, least: float) -> Array:
        """Each moved by a distance of any order from `least` of the span to all of it."""
        powers, turns = self._rng.random((2, len(points)))
        return np.asarray(points + self._span * least**powers * np.exp(1j * math.tau * turns))

    def _free(self, options: Array) -> Array:
        positions, options = self._candidates.positions, np.unique(options)
        taken = np.append(self._taken, positions[self.score.chosen])
        apart = abs(positions[options, None] - taken).min(axis=1, initial=math.inf)
        return np.asarray(options[apart >= min(_APART, self._span / 10)])
