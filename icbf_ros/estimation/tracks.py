"""Rival explanations of the measurements, each a window of its own.

A healthy Hessian is only local. Wherever another place may fit too (a mirror image, a robot that
was carried off), that place gets a track, and the measurements that follow decide.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.gate import Verdict
from icbf_ros.estimation.motion import MotionModel
from icbf_ros.estimation.window import Window
from icbf_ros.sensing.beacons import Observation
from icbf_ros.settings import Settings

_DECISIVE = 24.0  # a lead in cost that rules a track out
_MEMORY = 4.0  # rounds of all beacons; evidence fades, or a small bias would add up to proof
_TRIAL = 3.0  # s that a challenger must last against a track that still fits most beacons
_SHORT_TRIAL = 0.5  # and against one that does not
_MOST = 5


@dataclass
class _Track:
    window: Window
    cost: float
    challenger_since: float | None = None


class Tracks:
    """The first track is the estimate. Challengers do not make it ambiguous until they win."""

    def __init__(self, motion: MotionModel, settings: Settings) -> None:
        self._motion, self._settings = motion, settings
        self._tracks: list[_Track] = []

    def __bool__(self) -> bool:
        return bool(self._tracks)

    @property
    def ambiguous(self) -> bool:
        return sum(track.challenger_since is None for track in self._tracks) > 1

    @property
    def challenged(self) -> bool:
        return any(track.challenger_since is not None for track in self._tracks)

    def takes(self, time: float) -> bool:
        return not self._tracks or self._tracks[0].window.takes(time)

    def belief(self, time: float) -> Belief:
        return self._tracks[0].window.belief(time)

    def restart(self, starts: Sequence[tuple[Belief, float]]) -> None:
        """Replace all tracks by these beliefs, each with its cost so far."""
        self._tracks = [_Track(self._window(start), cost) for start, cost in starts[:_MOST]]

    def enter(self, start: Belief, *, as_equal: bool) -> None:
        """Add a rival, level with the estimate."""
        if len(self._tracks) < _MOST:
            since = None if as_equal else start.time
            self._tracks.append(_Track(self._window(start), self._tracks[0].cost, since))

    def add(self, time: float, observations: Sequence[Observation], beacons: int) -> list[Verdict]:
        """Give every track the observations, and return the estimate's verdicts."""
        verdicts = [track.window.add(time, observations) for track in self._tracks]
        if len(verdicts) > 1:
            for track, own in zip(self._tracks, verdicts, strict=True):
                track.cost *= math.exp(-len(own) / (_MEMORY * beacons))
                track.cost += sum(verdict.cost for verdict in own)
        return verdicts[0]

    def decide(self, now: float, lost: bool) -> bool:
        """Drop the tracks that are ruled out or have merged. True if the estimate's was one."""
        first = self._tracks[0]
        tracks = [track for track in self._tracks if not track.window.broken]
        if len(tracks) > 1:
            least = min(track.cost for track in tracks)
            tracks = self._distinct([t for t in tracks if t.cost <= least + _DECISIVE], now)
            since = [t.challenger_since for t in tracks if t.challenger_since is not None]
            on_trial = bool(since) and now - min(since) < (_SHORT_TRIAL if lost else _TRIAL)
            if len(since) < len(tracks):  # an established track holds its own
                tracks = [t for t in tracks if t.challenger_since is None or on_trial]
            elif on_trial and not first.window.broken:
                tracks.insert(0, first)
            else:
                tracks.sort(key=lambda track: track.cost)
                for track in tracks:
                    track.challenger_since = None
        self._tracks = tracks
        return not tracks or tracks[0] is not first

    def _window(self, start: Belief) -> Window:
        return Window(start, self._motion, self._settings)

    @staticmethod
    def _distinct(tracks: list[_Track], now: float) -> list[_Track]:
        kept: list[tuple[_Track, Belief]] = []
        for track in tracks:
            belief = track.window.belief(now)
            if not any(_merged(belief, other) for _, other in kept):
                kept.append((track, belief))
        return [track for track, _ in kept]


def _merged(a: Belief, b: Belief) -> bool:
    """Within half a sigma of each other: any looser, and two vague mirror images would merge."""
    apart = a.position - b.position
    return abs(apart) < 0.5 * math.sqrt(max(min(a.spread.smallest, b.spread.smallest), 0.0))
