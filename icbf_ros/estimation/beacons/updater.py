"""The beacons' `Updater`: each range and bearing is judged, and used if it is clear."""

import cmath
import math
from collections.abc import Sequence
from copy import copy, deepcopy
from dataclasses import dataclass

from icbf_ros.estimation.beacons import gate
from icbf_ros.estimation.beacons.gate import Verdict
from icbf_ros.estimation.beacons.health import Roster
from icbf_ros.estimation.beacons.lasting import (
    COMMON,
    COMMON_STD,
    FIXED,
    LATENCY,
    LOCAL,
    LastingError,
    Shares,
)
from icbf_ros.estimation.beacons.ledger import Account, Ledger
from icbf_ros.estimation.kalman import Kalman
from icbf_ros.estimation.motion import Step
from icbf_ros.plane import Array, wrap
from icbf_ros.sensing.beacons.model import FAINT, NEAREST_SQUARED, Observation, distance_to, fade
from icbf_ros.sensing.beacons.sight import Sight
from icbf_ros.settings import Settings

UNKNOWN_BIAS = 0.0, COMMON_STD**2  # a mean and a variance
_WITHIN_DECLARED = 2.0  # sigmas
_EXCUSED = 6.25  # squared sigmas, of the reading and the state together
_TAIL = 3.0  # squared sigmas at which a reading's noise counts double, as under a Cauchy loss
_NOW_AND_THEN = 3  # readings between looks at a lasting error, which changes slowly
_THROUGH_WALL = 0.5  # nats
_LEEWAY = 1.0  # m; a weight that followed its own reading would favour the short ones
_ADRIFT = 0.7  # rad; a bearing cannot be linearised about a yaw as vague as this

_Judged = tuple[Verdict, float, float]  # with the costs of `gate.range_cost`


# A value's derivatives: in the position, the heading, the common bias and the latency.
_Row = tuple[complex, complex, float, float]


@dataclass(slots=True)
class _Innovation:
    """One measured value against the state."""

    value: float
    doubt: float  # the variance that comes from the state
    noise: float  # and the rest
    cross: Array
    error: LastingError | None  # if it is carried
    gain: float  # that error's deviation

    @property
    def square(self) -> float:
        return self.value * self.value / (self.doubt + self.noise)


class BeaconUpdater:
    def __init__(self, state: Kalman, roster: Roster, sight: Sight, settings: Settings) -> None:
        self._state, self._roster, self._sight = state, roster, sight
        self._sensor, self._gate = settings.sensor, settings.estimator.gate**2
        self.sees_yaw = self._sensor.sees_yaw
        self._latency = state.departures.add(LATENCY)
        self._common = state.add_error(COMMON, *UNKNOWN_BIAS)
        self._ledger = Ledger(state, self._sensor.has_range + self._sensor.has_bearing)
        self.range_shares, self._bearings = Shares(), Shares(ranges=False)

    @property
    def bias(self) -> tuple[float, float]:
        """The mean and the variance of the bias common to all ranges."""
        return self._state.entry(self._common)

    @property
    def latency(self) -> tuple[float, float]:
        return self._state.entry(self._latency)

    def assume_bias(self, mean: float, variance: float) -> None:
        self._state.assume(self._common, mean, variance)

    def own_bias(self, beacon: int) -> float:
        """The lasting error of a beacon's ranges, beyond the common bias."""
        account = self._ledger.accounts.get(beacon)
        if account is None or not account.errors:
            return 0.0
        return account.range_gain * account.errors[0].mean(self._state)

    def verdict(self, beacon: int) -> Verdict | None:
        account = self._ledger.accounts.get(beacon)
        return account.verdict if account else None

    def misfit(self, now: float) -> float:
        """Errors last, so it does not add up over time."""
        cost = self._ledger.cost(self._audible(now))
        return cost + min((self.bias[0] / COMMON_STD) ** 2 / 2, 4.0)

    def refuted(self, now: float) -> bool:
        """Whether a range stays short, or a bearing wrong, by over three sigmas."""
        return self._ledger.unexplained(self._audible(now)) > 4.5

    def fork(self, state: Kalman) -> "BeaconUpdater":
        """What is learnt of the noise stays shared."""
        twin = copy(self)
        twin._state, twin._ledger = state, deepcopy(self._ledger, {id(self._state): state})
        return twin

    def update(self, time: float, step: Step, readings: Sequence[Observation]) -> list[Verdict]:
        ordered = self._best_first(readings, step)
        if ordered is readings:
            return [self._take(observation, time, step) for observation in readings]
        verdicts = {id(o): self._take(o, time, step) for o in ordered}
        return [verdicts[id(observation)] for observation in readings]

    def _audible(self, now: float) -> list[int]:
        return [health.observation.index for health in self._roster.judges(now)]

    def _best_first(self, observations: Sequence[Observation], step: Step) -> Sequence[Observation]:
        """So that a vague track is pinned by the sound readings before it meets an outlier."""
        sharp = self._state.widest < 4 * self._sensor.range_std**2
        if sharp or len(observations) < 3 or not self._sensor.has_range:
            return observations
        position, bias = self._state.place(step)[0], self.bias[0]
        return sorted(
            observations, key=lambda o: abs(o.range - bias - distance_to(o.beacon, position))
        )

    def _take(self, observation: Observation, time: float, step: Step) -> Verdict:
        account, beacon = self._ledger.account(observation, time), observation.beacon
        take = self._take_range if beacon.ranged else self._take_bearing
        verdict, clear_cost, least_cost = take(observation, account, time, step)
        if beacon.ranged and beacon.sighted:
            other, cost, _ = self._take_bearing(observation, account, time, step)
            verdict = verdict.beside(other)
            account.misaimed = not other.accepted
            clear_cost = min(clear_cost + cost, gate.UNEXPLAINED)
            least_cost = min(least_cost + cost, gate.UNEXPLAINED)
        account.book(time, verdict, clear_cost, least_cost)
        return verdict

    def _take_range(
        self, observation: Observation, account: Account, time: float, step: Step
    ) -> _Judged:
        state, beacon = self._state, observation.beacon
        position, heading = state.place(step)
        delta, hidden = position - beacon.position, self._sight.hidden(observation.index, position)
        predicted = math.sqrt(abs(delta) ** 2 + beacon.rise**2 + NEAREST_SQUARED)
        residual = observation.range - predicted - state.mean.item(self._common)
        # It fades as from where it is heard, or a track far from everything would fit anything.
        account.peak = max(observation.range, (3 * account.peak + observation.range) / 4)
        factor = fade(min(predicted, account.peak + _LEEWAY), self._sensor.fade_range)
        std, widest = self._sensor.range_std * math.sqrt(factor), state.widest
        # Near a beacon the model bends within the uncertainty; that counts as noise.
        noise = step.position_noise + step.along_noise + min(widest / predicted**2, 1) * widest / 2
        gradient = delta / predicted
        row = gradient, 0j, 1.0, -_rate(gradient, step, heading)
        error = account.errors[0] if account.errors else None
        new = self._innovation(step, residual, row, std, noise, error, self.range_shares)
        prior = gate.obstruction_prior(account.obstructed, time - account.stamp, hidden=hidden)
        account.obstructed = gate.obstruction_chance(prior, new.value, new.doubt + new.noise, std)
        account.range_gain = new.gain
        clear = new.square <= self._gate and account.obstructed < 0.5
        if clear and account.usable(time) and not account.misaimed:
            self._use(new, 1 - account.obstructed, self.range_shares, account, time)
        if hidden and not clear and residual > 0:  # as expected, so it has no vote
            return Verdict(False, residual, residual / std, 0.0, 0.0), _THROUGH_WALL, _THROUGH_WALL
        accepted = clear or self._excused(new, residual, std)
        against = 0.0 if accepted else gate.contradiction(residual, std)
        costs = gate.range_cost(residual, math.sqrt(std * std + (new.doubt if clear else 0.0)))
        return Verdict(accepted, residual, residual / std, against, 1 / factor), *costs

    def _take_bearing(
        self, observation: Observation, account: Account, time: float, step: Step
    ) -> _Judged:
        sensor, beacon, widest = self._sensor, observation.beacon, self._state.widest
        position, heading = self._state.place(step)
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
                self._state.face(-residual - step.turn, min(doubt, 0.6))
                heading = cmath.rect(1, -residual - step.turn)
            residual += cmath.phase(heading) + step.turn
            on_heading, noise = -1j / heading.conjugate(), noise + step.yaw_noise
        residual, error = wrap(residual), account.errors[-1] if account.errors else None
        gradient = 1j * delta / flat
        rate = _rate(gradient, step, heading) - (step.rate if sensor.sees_yaw else 0.0)
        row = gradient, on_heading, 0.0, -rate
        new = self._innovation(step, residual, row, std, noise, error, self._bearings)
        clear = new.square <= self._gate
        if clear and account.usable(time) and (beacon.ranged or distance < heard_from):
            self._use(new, 1.0, self._bearings, account, time)
        accepted = clear or self._excused(new, residual, std)
        cost = min(residual**2 / (std * std + (new.doubt if clear else 0.0)) / 2, gate.UNEXPLAINED)
        against = (
            0.0
            if accepted
            else gate.contradiction(-abs(residual), math.sqrt(std * std + new.doubt))
        )
        return Verdict(accepted, residual, residual / std, against, 1 / factor), cost, cost

    def _innovation(
        self,
        step: Step,
        residual: float,
        row: _Row,
        std: float,
        noise: float,
        error: LastingError | None,
        shares: Shares,
    ) -> _Innovation:
        state, gain, jitter = self._state, 0.0, 1.0
        gradient, on_heading, on_bias, on_latency = row
        gains = [(self._common, on_bias), (self._latency, on_latency)]
        if error:
            gain, jitter = std * math.sqrt(shares.lasting), shares.jitter
            gains += (error.local, gain * LOCAL), (error.fixed, gain * FIXED)
            residual -= gain * error.mean(state)
        # No one reading may settle the latency: it could be an outlier.
        noise += on_latency * on_latency * state.covariance.item(self._latency, self._latency) / 2
        cross, doubt = state.project(step, gradient, on_heading, gains)
        return _Innovation(residual, doubt, noise + std * std * jitter, cross, error, gain)

    def _use(
        self, new: _Innovation, trust: float, shares: Shares, account: Account, time: float
    ) -> None:
        state, square, error = self._state, new.square, new.error
        state.correct(new.cross, (new.doubt + new.noise * (1 + square / _TAIL)) / trust, new.value)
        if error:
            shares.learn_jitter(square)
        if error and account.count % _NOW_AND_THEN == 0:
            elapsed = _NOW_AND_THEN * (time - account.stamp)
            shares.learn_lasting(error.mean(state), error.variance(state), elapsed)

    def _excused(self, new: _Innovation, residual: float, std: float) -> bool:
        """A reading within its declared error is not held against its beacon, though not used."""
        if new.error and abs(residual) <= _WITHIN_DECLARED * std:  # a new local error
            new.error.loosen(self._state)
        return residual**2 <= min(_EXCUSED * (std * std + new.doubt), self._gate * std * std)


def _rate(gradient: complex, step: Step, heading: complex) -> float:
    """How fast odometry says that a value changes. Without odometry, a latency cannot be seen."""
    if step.velocity is None:
        return 0.0
    return (gradient.conjugate() * step.velocity * heading * cmath.rect(1, step.turn)).real
