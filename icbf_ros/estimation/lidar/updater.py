"""The lidar's `Updater`: each sweep is matched, and what it tells goes into the shared state.

Most of a match's error is the map's, and stays the same while the robot sees the same walls. So the
state carries that error, and only the rest averages out.
"""

import cmath
import math
from copy import copy
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.departures import Departure
from icbf_ros.estimation.kalman import Kalman, Persistence
from icbf_ros.estimation.lidar.matching import Match, evidence, match, most_evidence
from icbf_ros.estimation.lidar.sweep import Sweep
from icbf_ros.estimation.motion import Step
from icbf_ros.floor.surfaces import Surfaces
from icbf_ros.plane import Array, Pose, dot, wrap
from icbf_ros.sensing.lidar.hessian import PATCH_STD
from icbf_ros.settings import Settings

_LATENCY = Departure(usual=0.03, most=0.3, metres=3000.0)  # s, beyond `lidar.latency`
_MAP_ERROR = Persistence(distance=2.0)
_LASTING, _JITTER = math.sqrt(0.7), 0.3  # a deviation and a variance, of a match's
_SHAKE = 0.02, 0.008  # m and rad by which a lidar moves against the wheels, from sweep to sweep
_MATCHABLE = 0.6  # rad; with a vaguer yaw, only a search can match a sweep
_MISHAP = 6.0  # nats: the price of a move that odometry has missed
_TIMING = (
    0.01,
    0.05,
    0.15,
)  # s: the least, the first guess and the most by which a sweep's stamp jitters
_LEARNING = 0.05  # of that, in a sweep
_FIRM = 2.0  # patches' worth, in a direction in which a sweep may overrule the state
_TAIL, _SUSPECT = 3.0, 1.5  # squared sigmas at which a reading's noise counts double
_MEMORY = 0.4  # s
_ASTRAY = 0.15, 0.1  # m and rad, over a metre or a radian in which the sweeps contradict the track
_TURNS = np.linspace(-1.5, 1.5, 51)  # rad
_ADRIFT = np.diag((0.15, 0.15, 0.05)) ** 2
CONTRADICTED = -6.0  # nats


class Sighting(NamedTuple):
    sweep: Sweep
    surfaces: Surfaces
    depth: float


class Verdict(NamedTuple):
    match: Match
    evidence: float  # for the match's pose

    @property
    def used(self) -> bool:
        return self.evidence > CONTRADICTED


class LidarUpdater:
    sees_yaw = True

    def __init__(self, state: Kalman, settings: Settings) -> None:
        self._state, self._gate = state, settings.estimator.gate**2
        self._latency = state.departures.add(_LATENCY)
        self._errors = [state.add_error(_MAP_ERROR) for _ in range(3)]
        self._jitter, self._timing = state.add_error(Persistence()), _TIMING[1]
        state.sharp = _MATCHABLE**2 / 2
        self.evidence = 0.0  # of the last few sweeps, which mostly tell the same
        self._fitted = False  # ever
        self._last, self._pose = -math.inf, (0j, 0.0)  # the last sweep's time, and its match

    @property
    def latency(self) -> tuple[float, float]:
        return self._state.entry(self._latency)

    def misfit(self, now: float) -> float:
        return max(-self.evidence, 0.0) if now - self._last < 5 * _MEMORY else 0.0

    def refuted(self, now: float) -> bool:
        return self.misfit(now) > -2 * CONTRADICTED

    def fork(self, state: Kalman) -> "LidarUpdater":
        twin = copy(self)
        twin._state = state
        return twin

    def update(self, time: float, step: Step, readings: Sighting) -> Verdict | None:
        state, (sweep, surfaces, depth) = self._state, readings
        elapsed, self._last = min(abs(time - self._last), _MEMORY), time
        if state.belief.yaw_std > _MATCHABLE:
            return None
        position, heading = state.place(step)
        guess = position, cmath.phase(heading) + step.turn
        doubt = self._doubt(step)
        found = match(surfaces, sweep, guess, doubt, depth)
        verdict = Verdict(found, evidence(surfaces, sweep, found))
        if verdict.evidence < most_evidence(sweep) - _MISHAP:
            verdict = self._after_mishap(readings, guess, verdict)
        found, self._pose = verdict.match, verdict.match.pose
        self.evidence += (verdict.evidence - self.evidence) * elapsed / (elapsed + _MEMORY / 2)
        if self.evidence < 0:  # the track may be going astray, so it must grow vaguer
            moved = (abs(step.velocity or 0.0) + abs(step.rate)) * elapsed
            share = math.sqrt(moved * min(self.evidence / CONTRADICTED, 1.0))
            state.displace(0j, 0.0, stds=(share * _ASTRAY[0], share * _ASTRAY[1]))
        if verdict.used:
            state.assume(self._jitter, 0.0, 1.0)
            self._allow_for_mishap(found, guess, doubt, step)
            for index in range(len(found.rows))[::-1]:
                self._take(found, index, step)
            self._learn_timing()
        self._fitted = self._fitted or verdict.evidence > most_evidence(sweep) / 2
        return verdict

    def _after_mishap(self, sighting: Sighting, guess: Pose, verdict: Verdict) -> Verdict:
        """The match from a wider start, if that fits far better: odometry may miss a move."""
        (sweep, surfaces, depth), starts = sighting, [guess]
        if self._fitted and verdict.evidence < max(self.evidence - _MISHAP, 0.0):
            yaws = guess[1] + _TURNS
            ends = guess[0] + sweep.points[::4] * np.exp(1j * yaws)[:, None]
            scores = (1 / (1 + (surfaces.clearance(ends) / 0.2) ** 2)).dot(sweep.weights[::4])
            starts += (guess[0], yaws.item(scores.argmax())), self._pose
        best, least = verdict, most_evidence(sweep) / 2
        for start in starts:
            found = match(surfaces, sweep, start, _ADRIFT, depth)
            other = Verdict(found, evidence(surfaces, sweep, found))
            if other.evidence > max(best.evidence, verdict.evidence + _MISHAP, least):
                best = other
        return best

    def _doubt(self, step: Step) -> Array:
        """The pose's covariance at the sweep's time."""
        state, timing = self._state, self.latency[1] + self._timing**2
        doubt = np.zeros((3, 3))
        doubt[:2, :2] = state.covariance[:2, :2]
        shift = step.position_noise + abs(step.velocity or 0.0) ** 2 * timing + PATCH_STD**2
        doubt[0, 0] += shift
        doubt[1, 1] += shift
        doubt[2, 2] = state.belief.yaw_std**2 + step.yaw_noise + step.rate**2 * timing + 1e-4
        return doubt

    def _allow_for_mishap(self, found: Match, guess: Pose, doubt: Array, step: Step) -> None:
        """Where a sweep is firm and the state far off, the state gives way.

        A track's start always does, or a rough initial pose would pass for a latency.
        """
        shift, turn = found.pose[0] - guess[0], wrap(found.pose[1] - guess[1])
        firm = found.rows[_firm(found)]
        misses = firm.dot((shift.real, shift.imag, turn))
        gate = self._gate if self._fitted else 0.0
        if (misses * misses > gate * ((firm.dot(doubt) * firm).sum(axis=1) + 1)).any():
            sideways = step.shift * cmath.rect(1, guess[1] - step.turn) * (cmath.rect(1, turn) - 1)
            self._state.displace(shift - sideways, turn, stds=(abs(shift) / 2, abs(turn) / 4))

    def _learn_timing(self) -> None:
        """A step of expectation maximization on the jitter's deviation."""
        mean, variance = self._state.entry(self._jitter)
        grown = self._timing * math.exp(_LEARNING * (min(mean * mean + variance, 9.0) - 1))
        self._timing = min(max(grown, _TIMING[0]), _TIMING[2])

    def _take(self, found: Match, index: int, step: Step) -> None:
        state, (x, y, on_yaw) = self._state, found.rows[index].tolist()
        gradient, (position, heading) = complex(x, y), state.place(step)
        turn = wrap(found.pose[1] - cmath.phase(heading) - step.turn)
        shares = (_LASTING * found.axes[index]).tolist()
        gains = list(zip(self._errors, shares, strict=True))
        value = found.values.item(index) + dot(gradient, found.pose[0] - position) + on_yaw * turn
        lasting = sum([gain * state.mean.item(error) for error, gain in gains])
        velocity = (step.velocity or 0j) * heading * cmath.rect(1, step.turn)
        rate = dot(gradient, velocity) + on_yaw * step.rate
        gains.append((self._jitter, rate * self._timing))
        value -= sum([gain * state.mean.item(error) for error, gain in gains])
        gains.append((self._latency, -rate))
        noise = _JITTER + abs(gradient) ** 2 * (step.position_noise + _SHAKE[0] ** 2)
        noise += on_yaw**2 * (step.yaw_noise + _SHAKE[1] ** 2)
        noise += rate * rate * self.latency[1] / 2  # no one sweep settles a latency
        cross, doubt = state.project(step, gradient, on_yaw * 1j / heading.conjugate(), gains)
        # As under a Cauchy loss. A weak reading may come from something that moves along with the
        # robot, so its lasting error counts against it too, and more steeply.
        square = value * value / (doubt + noise)
        weak = 0.0 if _firm(found)[index] else (max(square, lasting * lasting) / _SUSPECT) ** 3
        state.correct(cross, doubt + noise * (1 + square / _TAIL + weak), value)


def _firm(found: Match) -> Array:
    """Which of its rows are."""
    return np.asarray((found.rows * found.axes).sum(axis=1) ** 2 > _FIRM / PATCH_STD**2)
