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
from icbf_ros.plane import Array, Pose, wrap
from icbf_ros.settings import Settings

_LATENCY = Departure(usual=0.03, most=0.3, metres=3000.0)  # s, beyond `lidar.latency`
_MAP_ERROR = Persistence(distance=2.0)
_LASTING, _JITTER = math.sqrt(0.7), 0.3  # a deviation and a variance, of a match's
_MATCHABLE = 0.6  # rad; with a vaguer yaw, only a search can match a sweep
_MISHAP = 0.5  # of the motion since the last sweep: what odometry may be off by now and then
_FIRM = 2.0  # patches' worth, in a direction in which a sweep may overrule the state
_MEMORY = 0.4  # s
_SUDDEN = 10.0  # nats
_TURNS = np.linspace(-1.5, 1.5, 51)  # rad
_ADRIFT = np.diag((0.2, 0.2, 0.05)) ** 2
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
        self.evidence = 0.0  # of the last few sweeps, which mostly tell the same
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
        found = match(surfaces, sweep, guess, self._doubt(step, elapsed), depth)
        verdict = Verdict(found, evidence(surfaces, sweep, found))
        if verdict.evidence < self.evidence - _SUDDEN and self.evidence > 0:
            verdict = self._recovered(readings, guess, verdict)
        self._pose = verdict.match.pose
        found = verdict.match
        self.evidence += (verdict.evidence - self.evidence) * elapsed / (elapsed + _MEMORY / 2)
        if verdict.used:
            for index in range(len(found.rows))[::-1]:
                self._take(found, index, step)
        return verdict

    def _recovered(self, sighting: Sighting, guess: Pose, verdict: Verdict) -> Verdict:
        """Odometry may have missed a turn, or made one up. Nothing but a good fit is believed."""
        sweep, surfaces, depth = sighting
        for position in (guess[0], self._pose[0]):
            yaws = guess[1] + _TURNS
            ends = position + sweep.points[::4] * np.exp(1j * yaws)[:, None]
            scores = (1 / (1 + (surfaces.clearance(ends) / 0.2) ** 2)).dot(sweep.weights[::4])
            found = match(surfaces, sweep, (position, yaws.item(scores.argmax())), _ADRIFT, depth)
            other = Verdict(found, evidence(surfaces, sweep, found))
            if other.evidence > max(verdict.evidence + _SUDDEN, most_evidence(sweep) / 3):
                return other
        return verdict

    def _doubt(self, step: Step, elapsed: float) -> Array:
        """The pose's covariance, with room for a mishap."""
        state = self._state
        x, y = abs(step.velocity or 0.0) * elapsed, abs(step.rate) * elapsed
        shift, turn = 0.03 + _MISHAP * min(x, 0.4), 0.01 + _MISHAP * min(y + x / 5, 0.4)
        doubt = np.zeros((3, 3))
        doubt[:2, :2] = state.covariance[:2, :2]
        doubt[0, 0] += shift**2 + step.position_noise
        doubt[1, 1] += shift**2 + step.position_noise
        doubt[2, 2] = state.belief.yaw_std**2 + turn**2 + step.yaw_noise
        return doubt

    def _take(self, found: Match, index: int, step: Step) -> None:
        state, (x, y, on_yaw) = self._state, found.rows[index].tolist()
        gradient, (position, heading) = complex(x, y), state.place(step)
        shift = found.pose[0] - position
        turn = wrap(found.pose[1] - cmath.phase(heading) - step.turn)
        gains = [
            (e, _LASTING * a) for e, a in zip(self._errors, found.axes[index].tolist(), strict=True)
        ]
        value = found.values.item(index) + x * shift.real + y * shift.imag + on_yaw * turn
        value -= sum([gain * state.mean.item(error) for error, gain in gains])
        velocity = (step.velocity or 0j) * heading * cmath.rect(1, step.turn)
        rate = (gradient.conjugate() * velocity).real + on_yaw * step.rate
        gains.append((self._latency, -rate))
        noise = _JITTER + abs(gradient) ** 2 * step.position_noise + on_yaw**2 * step.yaw_noise
        noise += rate * rate * self.latency[1] / 2  # no one sweep may settle the latency
        on_heading = on_yaw * 1j / heading.conjugate()
        cross, doubt = state.project(step, gradient, on_heading, gains)
        excess = value * value / self._gate - doubt - noise
        if excess > 0:
            firm = found.rows[index].dot(found.axes[index]) ** 2 > _FIRM / 0.05**2
            predicted = x * shift.real + y * shift.imag + on_yaw * turn
            if firm and abs(predicted) > abs(value) / 2:  # odometry has had a mishap
                state.loosen(shift, turn)
                cross, doubt = state.project(step, gradient, on_heading, gains)
            else:
                noise += self._gate * excess
        state.correct(cross, doubt + noise, value)
