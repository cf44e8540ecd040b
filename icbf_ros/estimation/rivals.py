"""Rival explanations of the readings, each a track of its own.

A healthy Hessian is only local. Wherever another place may fit too (a mirror image, a robot that
was carried off), that place gets a track, and the readings that follow decide.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.track import Source, Track

RULED_OUT = 6.0  # nats: the lead that decides between places of which nothing else is known
_CARRIED_OFF = 16.0  # nats: the lead that outweighs an unbroken track; obstructions give less
_TRIAL = 2.5  # s for which a challenger must keep that lead
_SHORT_TRIAL = 0.5  # s, against a track that most readings contradict
_OBSTRUCTION = 4.0  # s; few last longer, if they hide every source and mimic one other place
_FAR = 2.0  # m; a doubt that is no longer told by widening the ellipse
NEAR = 0.8  # m; a track this little off has swallowed an obstruction, and was not carried
_MENDED = 8.0  # s; if it is off again within this time, its yaw is to blame
_SLIPPED_YAW, _SHOVED_YAW = 0.12, 0.25  # rad: the least deviations of a yaw that is handed over
_MOST = 5


@dataclass(eq=False)
class _Challenger:
    track: Track
    since: float
    decisive_since: float = math.inf


class Rivals:
    """The first of the equals is the estimate. A challenger says that it has jumped."""

    def __init__(self) -> None:
        self._equals: list[Track] = []
        self._challengers: list[_Challenger] = []
        self.ambiguous = False
        self.rival: Track | None = None  # fits better than the estimate, but has not won
        self.jumps = 0  # how often a challenger has won from afar
        self._mended = self._challenged = -math.inf

    def __bool__(self) -> bool:
        return bool(self._equals)

    @property
    def first(self) -> Track:
        return self._equals[0]

    @property
    def contested(self) -> bool:
        return len(self._equals) > 1 or bool(self._challengers)

    @property
    def challenged(self) -> bool:
        return bool(self._challengers)

    @property
    def challenger(self) -> Track:
        """The one that fitted best when they were entered."""
        return self._challengers[0].track

    def restart(self, tracks: Sequence[Track]) -> None:
        self._equals, self._challengers = list(tracks[:_MOST]), []
        self.ambiguous, self.rival = len(tracks) > 1, None

    def enter(self, track: Track) -> None:
        if len(self._equals) < _MOST:
            self._equals.append(track)
            self.ambiguous = True

    def challenge(self, tracks: Sequence[Track], now: float) -> None:
        if not self._challengers:
            self._challenged = now
        self._challengers = [_Challenger(track, now) for track in tracks[:_MOST]]

    def add(self, time: float, source: Source[Any], readings: Any) -> Any:
        """Give every track the readings, and return the estimate's judgement of them."""
        for track in self._equals[1:]:
            track.add(time, source, readings)
        for challenger in self._challengers:
            challenger.track.add(time, source, readings)
        return self.first.add(time, source, readings)

    def decide(self, now: float, *, lost: bool, proven: bool, believed: float = 1.0) -> bool:
        """Drop the tracks that are ruled out or have merged. True if a challenger has won.

        `believed` is the share of the sources that the estimate need not take for obstructed.
        """
        self._equals = _plausible([t for t in self._equals if not t.broken], now)
        won = bool(self._equals) and self._try_challengers(now, lost, proven, believed)
        self.ambiguous = len(self._equals) > 1 or self._doubted(now)
        return won

    def _try_challengers(self, now: float, lost: bool, proven: bool, believed: float) -> bool:
        own = min(track.misfit(now) for track in self._equals)
        better = [
            c
            for c in self._challengers
            if not c.track.broken and c.track.misfit(now) <= own - RULED_OUT
        ]
        left = _plausible([c.track for c in better], now)
        self._challengers, self.rival = [c for c in better if c.track in left], None
        patience = _OBSTRUCTION * (1 + 3 * believed)
        for challenger in self._challengers:
            apart = challenger.track.belief(now).position - self.first.belief(now).position
            slipped = proven and abs(apart) < NEAR and self.first.refuted(now)
            lead = own - challenger.track.misfit(now)
            decisive = lead >= (_CARRIED_OFF if proven and not slipped else RULED_OUT)
            challenger.decisive_since = (
                min(challenger.decisive_since, now) if decisive else math.inf
            )
            trial = _TRIAL if proven and not (lost or slipped) else _SHORT_TRIAL
            steady = now - challenger.since >= _SHORT_TRIAL
            outlasted = steady and believed <= 0.5 and now - self._challenged >= patience
            if now - challenger.decisive_since >= trial or outlasted:
                self._yield_to(sorted(left, key=lambda track: track.misfit(now)), now, slipped)
                return True
            if steady:
                self.rival = self.rival or challenger.track
        return False

    def _yield_to(self, winners: list[Track], now: float, slipped: bool) -> None:
        """A robot that has slipped, or was shoved while parked, keeps its yaw; but not twice."""
        winner, again = winners[0], now - self._mended <= _MENDED
        near = abs(winner.belief(now).position - self.first.belief(now).position) < _FAR
        shoved = near and self.first.state.parked > now - self._challenged
        if (slipped or shoved) and not again:
            self._mended = now
            winner.take_heading(self.first, least_std=_SLIPPED_YAW if slipped else _SHOVED_YAW)
        self.jumps += again or not slipped
        self.restart(winners)

    def _doubted(self, now: float) -> bool:
        if self.rival is None:
            return False
        (challenger,) = [c for c in self._challengers if c.track is self.rival]
        far = abs(self.rival.belief(now).position - self.first.belief(now).position) > _FAR
        lasted = far and now - challenger.since > _TRIAL
        return lasted or now - challenger.decisive_since > _SHORT_TRIAL


def _plausible(tracks: list[Track], now: float) -> list[Track]:
    """Those not ruled out by the best of them, each place once."""
    if len(tracks) < 2:
        return tracks
    costs = [track.misfit(now) for track in tracks]
    kept: list[tuple[Track, Belief]] = []
    for track, cost in zip(tracks, costs, strict=True):
        belief = track.belief(now)
        if cost <= min(costs) + RULED_OUT and not any(_merged(belief, b) for _, b in kept):
            kept.append((track, belief))
    return [track for track, _ in kept]


def _merged(a: Belief, b: Belief) -> bool:
    """Within a sigma of each other: any looser, and two vague mirror images would merge."""
    apart = a.position - b.position
    return abs(apart) < math.sqrt(max(min(a.spread.smallest, b.spread.smallest), 0.0))
