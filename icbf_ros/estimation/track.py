"""One explanation of the readings: an extended Kalman filter that carries the errors that last."""

import cmath
import math
from collections.abc import Iterable, Sequence
from copy import deepcopy
from typing import NamedTuple

from icbf_ros.estimation.beacons import gate
from icbf_ros.estimation.beacons.gate import Verdict
from icbf_ros.estimation.beacons.lasting import COMMON_STD, Shares
from icbf_ros.estimation.beacons.ledger import Account, Ledger
from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.estimate import KNOWN_YAW
from icbf_ros.estimation.kalman import COMMON, Kalman
from icbf_ros.estimation.motion import MotionModel, Step
from icbf_ros.plane import Array, Symmetric, wrap
from icbf_ros.sensing.beacons.model import FAINT, NEAREST_SQUARED, Observation, distance_to, fade
from icbf_ros.sensing.beacons.sight import Sight
from icbf_ros.settings import Settings

_SHORTEST_STEP = 0.03  # s; a reading this soon after the state is tied to it, as a late one is
_LONGEST_STEP = 0.25  # s
_WITHIN_DECLARED = 2.0  # sigmas
_EXCUSED = 6.25  # squared sigmas, of the reading and the state together
_TAIL = 3.0  # squared sigmas at which a reading's noise counts double, as under a Cauchy loss
_NOW_AND_THEN = 3  # readings between looks at a lasting error, which changes slowly
_THROUGH_WALL = 0.5  # nats
_ADRIFT = 0.7  # rad; a bearing cannot be linearised about a yaw as vague as this

_Judged = tuple[Verdict, float, float]  # with the costs of `gate.range_cost`


class _Innovation(NamedTuple):
    """One measured value against the state."""

    value: float
    doubt: float  # the variance that comes from the state
    noise: float  # and the rest
    cross: Array
    error: int  # the index of its lasting error
    gain: float  # that error's deviation; 0 if it is not carried

    @property
    def square(self) -> float:
        return self.value * self.value / (self.doubt + self.noise)


class _Gap(NamedTuple):
    """The track as it was when odometry fell silent, and what it has been given since."""

    saved: tuple[Kalman, Ledger]
    bridges: int
    readings: list[tuple[float, Sequence[Observation]]]


class Track:
    def __init__(
        self,
        start: Belief,
        bias: tuple[float, float],
        motion: MotionModel,
        sight: Sight,
        settings: Settings,
    ) -> None:
        """`bias` is the mean and the variance of the common range bias."""
        self._motion, self._sensor, self._gate = motion, settings.sensor, settings.estimator.gate**2
        self._sight = sight
        self._lateness = settings.estimator.window + settings.sensor.latency
        self._state = Kalman(start, *bias)
        self._ledger = Ledger(self._state, self._sensor.has_range + self._sensor.has_bearing)
        self.range_shares, self._bearings = Shares(), Shares(ranges=False)
        self._gap: _Gap | None = None

    @property
    def broken(self) -> bool:
        return not math.isfinite(self._state.mean.item(0) + self._state.widest)

    @property
    def bias(self) -> tuple[float, float]:
        return self._state.mean.item(COMMON), self._state.covariance.item(COMMON, COMMON)

    def own_bias(self, beacon: int) -> float:
        """The lasting error of a beacon's ranges, beyond the common bias."""
        account = self._ledger.accounts.get(beacon)
        if account is None or not account.indices:
            return 0.0
        return account.range_gain * self._state.error(account.indices[0])

    def verdict(self, beacon: int) -> Verdict | None:
        account = self._ledger.accounts.get(beacon)
        return account.verdict if account else None

    def misfit(self, beacons: Iterable[int]) -> float:
        """What it costs, in nats, to explain those beacons. Errors last, so it does not add up."""
        return self._ledger.cost(beacons) + min((self.bias[0] / COMMON_STD) ** 2 / 2, 4.0)

    def refuted(self, beacons: Iterable[int]) -> bool:
        """Whether a range stays short, or a bearing wrong, by over three sigmas."""
        return self._ledger.unexplained(beacons) > 4.5

    def take_heading(self, other: "Track") -> None:
        """Take over another's yaw, if it is known, with more doubt."""
        theirs = other.belief(self._state.time)
        if theirs.yaw_std < KNOWN_YAW and not self._sensor.sees_yaw:
            self._face(cmath.phase(theirs.mean.item(2)), max(theirs.yaw_std, 0.12))

    def takes(self, time: float) -> bool:
        return time >= self._state.time - self._lateness

    def belief(self, time: float) -> Belief:
        self._mind_gap(time)
        if time > self._state.time + self._lateness + _LONGEST_STEP:
            self._advance(time - self._lateness)
        belief = self._state.belief
        return belief.moved(self._motion.step(belief.time, time))

    def add(self, time: float, observations: Sequence[Observation]) -> list[Verdict]:
        """Judge the observations of one instant, and use those that are clear."""
        self._mind_gap(time)
        if self._gap:
            self._gap.readings.append((time, observations))
        return self._add(time, observations)

    def _mind_gap(self, time: float) -> None:
        """Through a gap in odometry the motion is a guess. Once it is over, go through it again."""
        gap, odometry = self._gap, self._motion.odometry
        if gap is None:
            if odometry.overdue(time - self._motion.lag):
                self._gap = _Gap(deepcopy((self._state, self._ledger)), odometry.bridges, [])
        elif odometry.bridges > gap.bridges:
            (self._state, self._ledger), self._gap = gap.saved, None
            for readings in gap.readings:
                self._add(*readings)
        elif not odometry.overdue(max(time, self._state.time)):
            self._gap = None

    def _add(self, time: float, observations: Sequence[Observation]) -> list[Verdict]:
        if time >= self._state.time + _SHORTEST_STEP:
            self._advance(time)
        step = self._motion.step(self._state.time, time)
        verdicts = {id(o): self._take(o, time, step) for o in self._best_first(observations, step)}
        return [verdicts[id(observation)] for observation in observations]

    def _advance(self, time: float) -> None:
        start = self._state.time
        count = min(math.ceil((time - start) / _LONGEST_STEP), 100)
        for piece in range(1, count + 1):
            end = start + (time - start) * piece / count
            self._state.predict(self._motion.step(self._state.time, end))
        self._state.time = time

    def _place(self, step: Step) -> tuple[complex, complex]:
        """Where the sensor is a step from the state, and the state's heading."""
        x, y, vx, vy, cos, sin = self._state.mean[:6].tolist()
        heading = complex(cos, sin)
        return complex(x + step.coast * vx, y + step.coast * vy) + step.shift * heading, heading

    def _best_first(self, observations: Sequence[Observation], step: Step) -> Sequence[Observation]:
        """So that a vague track is pinned by the sound readings before it meets an outlier."""
        sharp = self._state.widest < 4 * self._sensor.range_std**2
        if sharp or len(observations) < 3 or not self._sensor.has_range:
            return observations
        position, bias = self._place(step)[0], self.bias[0]
        return sorted(
            observations, key=lambda o: abs(o.range - bias - distance_to(o.beacon, position))
        )

    def _take(self, observation: Observation, time: float, step: Step) -> Verdict:
        account, beacon = self._ledger.account(observation.index, time), observation.beacon
        take = self._take_range if beacon.ranged else self._take_bearing
        verdict, clear_cost, least_cost = take(observation, account, time, step)
        if beacon.ranged and beacon.sighted:
            other, cost, _ = self._take_bearing(observation, account, time, step)
            verdict = verdict.beside(other)
            clear_cost, least_cost = clear_cost + cost, least_cost + cost
        account.book(time, clear_cost, least_cost)
        account.verdict = verdict
        return verdict

    def _take_range(
        self, observation: Observation, account: Account, time: float, step: Step
    ) -> _Judged:
        state, beacon, position = self._state, observation.beacon, self._place(step)[0]
        delta, hidden = position - beacon.position, self._sight.hidden(observation.index, position)
        predicted = math.sqrt(abs(delta) ** 2 + beacon.rise**2 + NEAREST_SQUARED)
        residual = observation.range - predicted - state.mean.item(COMMON)
        # It fades as from where it is heard, or a track far from everything would fit anything.
        account.peak = max(observation.range, (3 * account.peak + observation.range) / 4)
        factor = fade(min(predicted, account.peak), self._sensor.fade_range)
        std, widest = self._sensor.range_std * math.sqrt(factor), state.widest
        # Near a beacon the model bends within the uncertainty; that counts as noise.
        noise = step.position_noise + step.along_noise + min(widest / predicted**2, 1) * widest / 2
        row = _row(step, delta / predicted, 0j, 1.0)
        new = self._innovation(residual, row, std, noise, account.indices[:1], self.range_shares)
        prior = gate.obstruction_prior(account.obstructed, time - account.stamp, hidden=hidden)
        account.obstructed = gate.obstruction_chance(prior, new.value, new.doubt + new.noise, std)
        account.range_gain = new.gain
        clear = new.square <= self._gate and account.obstructed < 0.5
        if clear and account.usable(time):
            self._use(new, 1 - account.obstructed, self.range_shares, account, time)
        if hidden and not clear and residual > 0:  # as expected, so it has no vote
            return Verdict(False, residual, residual / std, 0.0, 0.0), _THROUGH_WALL, _THROUGH_WALL
        accepted = clear or self._excused(new, residual, std)
        against = 0.0 if accepted else gate.contradiction(residual, std)
        costs = gate.range_cost(residual, math.sqrt(std * std + new.doubt * clear))
        return Verdict(accepted, residual, residual / std, against, 1 / factor), *costs

    def _take_bearing(
        self, observation: Observation, account: Account, time: float, step: Step
    ) -> _Judged:
        sensor, beacon, widest = self._sensor, observation.beacon, self._state.widest
        position, heading = self._place(step)
        delta, distance = position - beacon.position, distance_to(beacon, position)
        flat = abs(delta) ** 2 + NEAREST_SQUARED
        # Without a range, a bearing that is heard is taken to be faint at worst.
        heard_from = account.peak if beacon.ranged else sensor.fade_range + FAINT
        factor = fade(min(distance, heard_from), sensor.fade_range)
        std = sensor.bearing_std * math.sqrt(factor)
        noise = (step.position_noise + step.along_noise) / flat + min(widest / flat, 1e3) ** 2
        residual, on_heading = observation.bearing - cmath.phase(-delta), 0j
        if sensor.sees_yaw:
            if abs(heading) < 0.5 or self._state.belief.yaw_std > _ADRIFT:
                doubt = 3 * math.sqrt(std * std + widest / flat)
                heading = self._face(-residual - step.turn, min(doubt, 0.6))
            residual += cmath.phase(heading) + step.turn
            on_heading, noise = -1j / heading.conjugate(), noise + step.yaw_noise
        residual, row = wrap(residual), _row(step, 1j * delta / flat, on_heading, 0.0)
        new = self._innovation(residual, row, std, noise, account.indices[-1:], self._bearings)
        clear = new.square <= self._gate
        if clear and account.usable(time) and (beacon.ranged or distance < heard_from):
            self._use(new, 1.0, self._bearings, account, time)
        accepted = clear or self._excused(new, residual, std)
        cost = min(residual**2 / (std * std + new.doubt * clear) / 2, gate.UNEXPLAINED)
        against = (
            0.0
            if accepted
            else gate.contradiction(-abs(residual), math.sqrt(std * std + new.doubt))
        )
        return Verdict(accepted, residual, residual / std, against, 1 / factor), cost, cost

    def _innovation(
        self,
        residual: float,
        row: tuple[float, ...],
        std: float,
        noise: float,
        carried: tuple[int, ...],
        shares: Shares,
    ) -> _Innovation:
        if not carried:
            cross, doubt = self._state.project(row, 0, 0.0)
            return _Innovation(residual, doubt, noise + std * std, cross, 0, 0.0)
        index, gain = carried[0], std * math.sqrt(shares.lasting)
        cross, doubt = self._state.project(row, index, gain)
        value = residual - gain * self._state.error(index)
        return _Innovation(value, doubt, noise + std * std * shares.jitter, cross, index, gain)

    def _use(
        self, new: _Innovation, trust: float, shares: Shares, account: Account, time: float
    ) -> None:
        value, doubt, noise, cross, index, gain = new
        state, square = self._state, value * value / (doubt + noise)
        state.correct(cross, (doubt + noise * (1 + square / _TAIL)) / trust, value)
        if gain:
            shares.learn_jitter(square)
        if gain and account.count % _NOW_AND_THEN == 0:
            elapsed = _NOW_AND_THEN * (time - account.stamp)
            shares.learn_lasting(state.error(index), state.error_variance(index), elapsed)

    def _excused(self, new: _Innovation, residual: float, std: float) -> bool:
        """A reading within its declared error is not held against its beacon, though not used."""
        if new.gain and abs(residual) <= _WITHIN_DECLARED * std:  # a new local error
            self._state.loosen(new.error)
        return residual**2 <= min(_EXCUSED * (std * std + new.doubt), self._gate * std * std)

    def _face(self, yaw: float, yaw_std: float) -> complex:
        """Start the heading afresh."""
        fresh = Belief.at(0.0, 0j, Symmetric(1.0, 0j), yaw, yaw_std)
        self._state.replace(4, fresh.mean[2:].view(float), fresh.covariance[4:, 4:])
        return cmath.rect(1, yaw)


def _row(step: Step, gradient: complex, on_heading: complex, on_bias: float) -> tuple[float, ...]:
    """A value's derivatives in the state, from its gradient at p + coast v + shift q."""
    x, y, q = gradient.real, gradient.imag, gradient * step.shift.conjugate() + on_heading
    return x, y, step.coast * x, step.coast * y, q.real, q.imag, on_bias
