"""Does the robot, by its odometry, do the opposite of what it is told, or nothing at all?

Ranges cannot show the first: a robot that drives backwards looks like one that faces the other way.
But another source may be driving. So the robot is first stopped, and is miswired only if it obeys
the stop as well.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from icbf_ros.diagnosis.finding import Finding
from icbf_ros.estimation.odometry import OdometryTrack, Travel
from icbf_ros.plane import Array

_BIN, _BINS = 0.1, 10  # s; the stretch compared
_LAGS = 6  # bins by which the base may be behind
_LEAST = 0.1  # m/s or rad/s
_LET_GO = 0.8  # s after the last command by which the robot must stand
_INSISTED = 4.0  # s of disobedience that settle it

_CHANNELS: dict[str, tuple[Callable[[Travel], float], str]] = {
    "speed": (lambda travel: travel.straight.real, "linear.x"),
    "sideways speed": (lambda travel: travel.straight.imag, "linear.y"),
    "yaw rate": (lambda travel: travel.turn, "angular.z"),
}


class Obedience:
    def __init__(self) -> None:
        self.findings: dict[str, Finding] = {}
        self._suspected: dict[str, float] = {}  # since when
        self._obeyed: set[tuple[str, bool]] = set()  # channels, each way
        self._spins = False  # it has turned on the spot, as a car cannot
        self._ignored = ""  # a command that moves nothing

    @property
    def suspicious(self) -> bool:
        return bool(self._suspected)

    def stalls(self) -> Iterator[Finding]:
        if self._ignored:
            yield Finding(
                "stalled",
                f"the base does not move when told {self._ignored}: it is blocked or switched "
                "off, or it ignores slow commands; then raise barrier.recover_speed",
            )

    def check(self, commands: OdometryTrack, odometry: OdometryTrack) -> None:
        now = min(commands.latest, odometry.latest)
        told, done = (track.between(now - 3 * _BIN, now) for track in (commands, odometry))
        if told is None or done is None:
            self._suspected, self._ignored = {}, ""
            return
        self._spins = self._spins or done.turning > max(10 * done.distance, 3 * _BIN * _LEAST)
        self._ignored = self._ignores(
            *(t.between(now - _INSISTED, now) for t in (commands, odometry))
        )
        for name, (value, _) in _CHANNELS.items():
            asked, got = value(told) / (3 * _BIN), value(done) / (3 * _BIN)
            if name in self._suspected:
                self._follow_up(name, now, commands, got)
            elif min(abs(asked), abs(got)) < _LEAST:
                continue
            elif asked * got > 0 and name not in self.findings:
                self._obeyed.add((name, asked > 0))
            else:
                gain = _gain(*(_rates(track, value, now) for track in (commands, odometry)))
                if gain < 0 and name not in self.findings:
                    self._suspected[name] = now
                elif gain > 0 and (name, asked > 0) not in self._obeyed:
                    self.findings.pop(name, None)

    def _ignores(self, told: Travel | None, done: Travel | None) -> str:
        if told is None or done is None:
            return ""
        if abs(told.straight) > max(10 * done.distance, _LEAST):
            return f"{abs(told.straight) / _INSISTED:.2f} m/s"
        if self._spins and abs(told.turn) > max(10 * (abs(done.turn) + done.distance), _LEAST):
            return f"{abs(told.turn) / _INSISTED:.2f} rad/s"
        return ""

    def _follow_up(self, name: str, now: float, commands: OdometryTrack, got: float) -> None:
        value = _CHANNELS[name][0]
        last = _rates(commands, value, now)[-round(_LET_GO / _BIN) :]
        stopped, driving = np.abs(last).max() < _LEAST / 2, np.abs(last).min() > _LEAST
        if stopped or (driving and now - self._suspected[name] > _INSISTED):
            del self._suspected[name]
            if abs(got) < _LEAST if stopped else got * last[-1] < 0:
                self.findings[name] = self._finding(name)

    def _finding(self, name: str) -> Finding:
        field = _CHANNELS[name][1]
        text = (
            f"the odometry's {name} has the opposite sign to the command: "
            f"negate its {field}, unless it is the motors that are reversed"
        )
        if (name, True) in self._obeyed:
            text = (
                f"the odometry's {name} is never negative: give its {field} the sign of the motion"
            )
        return Finding(f"odometry {name}", text, grave=True)


def _rates(track: OdometryTrack, value: Callable[[Travel], float], now: float) -> Array:
    ends = [now - _BIN * back for back in range(_BINS + _LAGS - 1, -1, -1)]
    travels = [track.between(end - _BIN, end) for end in ends]
    return np.array([value(travel) / _BIN if travel else 0.0 for travel in travels])


def _gain(told: Array, done: Array) -> float:
    """That with which odometry follows a changing command, some time behind; else 0."""
    done, best = done[_LAGS:], (math.inf, 0.0)
    for lag in range(_LAGS + 1):
        asked = told[_LAGS - lag : len(told) - lag]
        gain = float(asked @ done / (asked @ asked + 1e-9))
        misfit = float(np.sum((done - gain * asked) ** 2) / (done @ done + 1e-9))
        if np.ptp(asked) > _LEAST and np.ptp(done) > _LEAST and 0.5 < abs(gain) < 1.6:
            best = min(best, (misfit, gain))
    return best[1] if best[0] < 0.1 else 0.0
