"""The Gaussian of one track: the states of motion.py and base.py, then sensors' errors."""

import cmath
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from icbf_ros.estimation import base
from icbf_ros.estimation.belief import SCALE_STD, Belief
from icbf_ros.estimation.departures import Departures
from icbf_ros.estimation.gaussian import Gaussian
from icbf_ros.estimation.motion import SHARP, Step, transition
from icbf_ros.estimation.noise import NoiseLevel
from icbf_ros.plane import Array, Symmetric, dot

_MOTION = 6  # entries of the state
_BASE = slice(_MOTION, _MOTION + len(base.DEPARTURES))
_STRAIGHT = 0.02  # rad; a smaller arc is its tangent
_VAGUE_YAW = 0.5  # rad; beyond it, the heading is no angle
_FOUND_YAW, _FREE_LENGTH = 0.2, (2 * SCALE_STD) ** 2  # rad, and a variance
_MOMENT = 0.12  # s; over so short a step, the base's departures are taken as known
_TRANSIENT = 1.0  # s for which a change of velocity is felt
_GYRO_NOISE = 1e-6  # rad^2/s
_SLOW_TURN = 0.02  # rad/s; further than this from a bias that has been measured, the robot turns
_SETTLING = 2.0  # s in which a parked robot ceases to creep

Gains = Iterable[tuple[int, float]]  # the indices of errors, each with a reading's derivative in it


class Persistence(NamedTuple):
    """How a sensor's error changes: it fades towards unit variance, or else it only drifts."""

    time: float = math.inf  # s over which it lasts
    distance: float = math.inf  # m
    drift: float = 0.0  # the variance that it gains in a second

    def over(self, elapsed: float, driven: float) -> tuple[float, float]:
        """The share of the error that is kept, and the variance that is added."""
        kept = math.exp(-elapsed / self.time - driven / self.distance)
        return kept, 1 - kept * kept + self.drift * elapsed


class _Pose(NamedTuple):
    position: complex
    spread: float  # the sum of its two variances
    heading: complex
    swing: float  # the yaw's variance


class Kalman(Gaussian):
    def __init__(self, start: Belief) -> None:
        super().__init__(start.mean.view(float), start.covariance)
        self.time = start.time
        self.departures = Departures(self)
        for departure in base.DEPARTURES:
            self.departures.add(departure)
        self.noises = NoiseLevel(), NoiseLevel()  # of the position, and of the yaw
        self._kinds: list[Persistence] = []
        self._errors = self._kind_of = np.zeros(0, int)  # each error's index, and its kind's
        self._predicted = self._pose()
        self._velocity = 0j  # of the last moments
        self.sharp = SHARP  # rad^2: a yaw is expected back from up to this variance
        self.parked = 0.0  # s for which odometry has said that the robot stands
        self.bias_measured = False  # at rest; while it drives, a veer looks the same

    @property
    def belief(self) -> Belief:
        """A view, which the next change spoils."""
        motion = slice(_MOTION)
        return Belief(self.time, self.mean[motion].view(complex), self.covariance[motion, motion])

    @property
    def widest(self) -> float:
        """A bound on the position's variance in any direction."""
        return float(self.covariance.item(0, 0) + self.covariance.item(1, 1))

    def of_base(self, which: int) -> tuple[float, float]:
        """The mean and the variance of one of base.py's departures."""
        return self.entry(_MOTION + which)

    def assume_base(self, which: int, value: float) -> None:
        """A sensor has shown that departure to have this value now."""
        self.assume(_MOTION + which, value, base.DEPARTURES[which].usual ** 2)

    def links(self, which: int) -> Array:
        """Its covariance with the motion's states, and then with the base's."""
        return np.asarray(self.covariance[_MOTION + which, : _BASE.stop])

    def add_error(self, persistence: Persistence, mean: float = 0.0, variance: float = 1.0) -> int:
        """Carry one more error of a sensor, and return its index."""
        if persistence not in self._kinds:
            self._kinds.append(persistence)
        self._kind_of = np.append(self._kind_of, self._kinds.index(persistence))
        self._errors = np.append(self._errors, len(self.mean))
        return self.grow(mean, variance)

    def inherit(self, other: "Kalman") -> None:
        """Take over what another track has learnt of the robot."""
        self.departures.inherit(other.departures)
        self.noises = NoiseLevel(other.noises[0].level), NoiseLevel(other.noises[1].level)

    def face(self, yaw: float, yaw_std: float) -> None:
        """Start the heading afresh."""
        fresh = Belief.at(0.0, 0j, Symmetric(1.0, 0j), yaw, yaw_std)
        self.replace(4, fresh.mean[2:].view(float), fresh.covariance[4:, 4:])
        self._predicted = self._pose()

    def displace(self, shift: complex, turn: float, stds: tuple[float, float]) -> None:
        """The robot has made about that move without odometry's knowing; nothing is learnt."""
        self.mean[:2] += shift.real, shift.imag
        self._turn_heading(cmath.rect(1, turn), complex(self.mean.item(4), self.mean.item(5)))
        swing = stds[1] * np.array((-self.mean.item(5), self.mean.item(4)))
        self.covariance[:2, :2] += stds[0] ** 2 * np.eye(2)
        self.covariance[4:6, 4:6] += swing * swing[:, None]
        self._predicted = self._pose()

    def corrected(self, step: Step) -> Step:
        """Odometry's step, as this track has learnt the base to make it."""
        levels = self.noises[0].level, self.noises[1].level
        return base.corrected(step, self.mean[_BASE].tolist(), levels)

    def predict(self, given: Step, rate_at_rest: float | None = None) -> None:
        """`rate_at_rest` is odometry's yaw rate, if the robot seems to stand."""
        by_odometry, elapsed = given.velocity is not None, given.elapsed
        if by_odometry:
            self._learn(given)
        if rate_at_rest is not None and self._measure_bias(rate_at_rest, elapsed):
            self.parked, by_odometry = self.parked + elapsed, False
            creep = given.position_noise * math.exp(-self.parked / _SETTLING)
            step = given = Step(elapsed, velocity=0j, position_noise=creep)
        else:
            self.parked, step = 0.0, self.corrected(given)
        belief, size = self.belief, len(self.mean)
        change = (belief.velocity - self._velocity) * min(elapsed / _TRANSIENT, 1.0)
        self._velocity += change

        jacobian, noise = both = np.zeros((2, size, size))
        both[:, :_MOTION, :_MOTION] = transition(
            step, belief.mean, belief.heading_spread, self.sharp
        )
        diagonals = both.reshape(2, -1)[:, :: size + 1]
        diagonals[:, self.departures.indices] = self.departures.fade(
            elapsed, distance=abs(given.rolled), angle=abs(given.turn), change=abs(change)
        )
        if self._kinds:
            driven = abs(step.shift) + step.coast * abs(belief.velocity)
            changes = np.array([kind.over(elapsed, driven) for kind in self._kinds])
            diagonals[:, self._errors] = changes[self._kind_of].T
        self.mean = jacobian.dot(self.mean)
        if by_odometry:  # the step holds the departures' means already
            heading = belief.mean.item(2) * cmath.rect(1, step.turn - given.turn)
            columns = np.array(base.sensitivities(given, heading), complex)
            jacobian[:_MOTION, _BASE] = columns.view(float).T
        covariance = jacobian.dot(self.covariance).dot(jacobian.T)
        self.covariance = (covariance + covariance.T) / 2 + noise
        self.time += elapsed
        self._predicted = self._pose()

    def place(self, step: Step) -> tuple[complex, complex]:
        """Where the sensor is a step from the state, and the state's heading."""
        x, y, vx, vy, cos, sin = self.mean[:_MOTION].tolist()
        heading = complex(cos, sin)
        return complex(x + step.coast * vx, y + step.coast * vy) + step.shift * heading, heading

    def project(
        self, step: Step, gradient: complex, on_heading: complex, gains: Gains
    ) -> tuple[Array, float]:
        """P h and h P h, for the `row` h."""
        row = self.row(step, gradient, on_heading, gains)
        cross = self.covariance.dot(row)
        return cross, abs(blas.ddot(cross, row))

    def row(self, step: Step, gradient: complex, on_heading: complex, gains: Gains) -> Array:
        """The derivative, in the state, of a reading that is taken a step from it.

        It is given by the reading's gradients in the position, p + coast v + shift q, and in the
        heading, and by its gains on the sensor's errors.
        """
        x, y, q = gradient.real, gradient.imag, gradient * step.shift.conjugate() + on_heading
        row = np.zeros(self.mean.size)
        row[0], row[1], row[4], row[5] = x, y, q.real, q.imag
        if step.coast:
            row[2], row[3] = step.coast * x, step.coast * y
        if abs(step.elapsed) > _MOMENT and step.velocity is not None:
            on_turned = on_heading * cmath.rect(1, step.turn)
            ways = base.sensitivities(step, complex(self.mean.item(4), self.mean.item(5)))
            row[_BASE] = [dot(gradient, shift) + dot(on_turned, turn) for shift, _, turn in ways]
        for index, gain in gains:
            row[index] = gain
        return row

    def _learn(self, step: Step) -> None:
        """From the readings since the last step: the noise, and how large the departures are."""
        now, before, driven = self._pose(), self._predicted, abs(step.rolled) + abs(step.turn)
        if driven and now.swing < _VAGUE_YAW**2:
            shifted, turned = now.position - before.position, now.heading / before.heading
            self.noises[0].note(shifted, before.spread - now.spread, 2 * step.declared[0], driven)
            self.noises[1].note(
                cmath.phase(turned), before.swing - now.swing, step.declared[1], driven
            )
        self.departures.widen()
        for lasting, passing in base.SCALES:  # wheels may spin, but never move the robot backwards
            least = -1 - self.mean.item(_MOTION + lasting)
            if self.mean.item(_MOTION + passing) < least:
                self.observe(_MOTION + passing, least, 1e-6)
        if before.swing < _VAGUE_YAW**2:
            self._bend_correction(before.heading)
        if now.swing < _FOUND_YAW**2 and self.belief.heading_spread.mean > _FREE_LENGTH:
            self._hold_length()

    def _hold_length(self) -> None:
        """Once a yaw has been found from nothing, the heading must be about a unit vector."""
        length, angle = cmath.polar(self.belief.mean.item(2))
        cross, variance = self.project(Step(0.0), 0j, cmath.rect(1, angle), ())
        if variance > _FREE_LENGTH:
            self.correct(cross, variance + SCALE_STD**2, 1 - length)

    def _bend_correction(self, before: complex) -> None:
        """One along the tangent lengthens the heading, so it is taken along the circle instead."""
        change = complex(self.mean.item(4), self.mean.item(5)) / before
        if abs(change.imag) > _STRAIGHT:
            self._turn_heading(cmath.rect(1, change.imag), before * change.real)

    def _turn_heading(self, spin: complex, heading: complex) -> None:
        """Put that heading, turned by `spin`, in its place, and turn its covariance likewise."""
        rotation = np.array(((spin.real, -spin.imag), (spin.imag, spin.real)))
        self.mean[4:6] = (heading * spin).real, (heading * spin).imag
        self.covariance[4:6] = rotation.dot(self.covariance[4:6])
        self.covariance[:, 4:6] = self.covariance[:, 4:6].dot(rotation.T)

    def _pose(self) -> _Pose:
        x, y, _, _, cos, sin = self.mean[:_MOTION].tolist()
        item, square = self.covariance.item, cos * cos + sin * sin
        across = sin * sin * item(4, 4) - 2 * sin * cos * item(4, 5) + cos * cos * item(5, 5)
        swing = across / square**2 if square > 0.01 else math.inf
        return _Pose(complex(x, y), item(0, 0) + item(1, 1), complex(cos, sin) or 1, swing)

    def _measure_bias(self, rate: float, elapsed: float) -> bool:
        """Standing still, the yaw rate is the gyro's bias. False if it is rather a slow turn."""
        bias, variance = self.of_base(base.GYRO_BIAS)
        if self.bias_measured and abs(rate - bias) > _SLOW_TURN + 3 * math.sqrt(variance):
            return False
        self.observe(_MOTION + base.GYRO_BIAS, rate, _GYRO_NOISE / elapsed)
        self.bias_measured = self.bias_measured or abs(rate - bias) < _SLOW_TURN / 2
        return True
