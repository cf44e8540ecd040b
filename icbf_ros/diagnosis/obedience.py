"""Does the robot, by its odometry, do the opposite of what it is told, or nothing at all?

Ranges cannot show the first: a robot that drives backwards looks like one that faces the other way.
But another source may be driving. So the robot is first stopped, and is miswired only if it obeys
the stop as well.
"""

import math
from collections.abc import Callable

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
        self.suspected: dict[str, float] = {}  # since when
        self._obeyed: set[tuple[str, bool]] = set()  # channels, each way
        self._spins = False  # it has turned on the spot, as a car cannot
        self.stalls: list[Finding] = []

    def check(self, commands: OdometryTrack, odometry: OdometryTrack) -> None:
        now = min(commands.latest, odometry.latest)
        told, done = (track.between(now - 3 * _BIN, now) for track in (commands, odometry))
        if told is None or done is None:
            self.suspected, self.stalls = {}, []
            return
        self._spins = self._spins or done.turning > max(10 * done.distance, 3 * _BIN * _LEAST)
        self.stalls = self._stalls(commands, odometry, now)
        for name, (value, _) in _CHANNELS.items():
            asked, got = value(told) / (3 * _BIN), value(done) / (3 * _BIN)
            if name in self.suspected:
                self._follow_up(name, now, commands, got)
            elif min(abs(asked), abs(got)) < _LEAST:
                continue
            elif asked * got > 0 and name not in self.findings:
                self._obeyed.add((name, asked > 0))
            else:
                gain = _gain(*(_rates(track, value, now) for track in (commands, odometry)))
                if gain < 0 and name not in self.findings:
                    self.suspected[name] = now
                elif gain > 0 and (name, asked > 0) not in self._obeyed:
                    self.findings.pop(name, None)

    def _stalls(
        self, commands: OdometryTrack, odometry: OdometryTrack, now: float
    ) -> list[Finding]:
        due = _INSISTED - _LET_GO  # s of commands that the base has had time to follow
        told = commands.between(now - _INSISTED, now - _LET_GO)
        done = odometry.between(now - _INSISTED, now)
        # Turns to and fro cancel over the whole time, and a gyro's noise within a second.
        seconds = [odometry.between(now - k - 1, now - k) for k in range(int(_INSISTED))]
        turned = sum(abs(second.turn) for second in seconds if second)
        if told and done and abs(told.straight) > max(10 * done.distance, _LEAST):
            ignored = f"{abs(told.straight) / due:.2f} m/s"
        elif told and done and self._spins and abs(told.turn) > 10 * turned + _LEAST:
            ignored = f"{abs(told.turn) / due:.2f} rad/s"
        else:
            return []
        text = f"the base does not move when told {ignored}: it is blocked or switched off"
        return [
            Finding("stalled", f"{text}, or ignores slow commands: raise barrier.recover_speed")
        ]

    def _follow_up(self, name: str, now: float, commands: OdometryTrack, got: float) -> None:
        value = _CHANNELS[name][0]
        last = _rates(commands, value, now)[-round(_LET_GO / _BIN) :]
        stopped, driving = np.abs(last).max() < _LEAST / 2, np.abs(last).min() > _LEAST
        if stopped or (driving and now - self.suspected[name] > _INSISTED):
            del self.suspected[name]
            if abs(got) < _LEAST if stopped else got * last[-1] < 0:
                self.findings[name] = self._finding(name)

    def _finding(self, name: str) -> Finding:
        field = _CHANNELS[name][1]
        if (name, True) in self._obeyed:
            cause = f"is never negative: give its {field} the sign of the motion"
        else:
            cause = f"has the opposite sign to the command: negate its {field}, or else the motors"
        return Finding(f"odometry {name}", f"the odometry's {name} {cause}", grave=True)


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
