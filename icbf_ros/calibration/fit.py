"""The batch fit: Gauss-Newton steps on all the rows, reweighted against outliers.

The rows fall into groups, each with a variance that is fitted too. A fit absorbs part of any error,
so a group's misfits are not held against their number, but against what the same fit leaves of
simulated errors. A variance that the path could have absorbed thus stays as the site declares it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from icbf_ros.calibration import model, noise
from icbf_ros.calibration.drive import Odometer, Readings
from icbf_ros.calibration.noise import SHARES, SPANS, Fading, Lasting
from icbf_ros.calibration.solver import Rows, System
from icbf_ros.calibration.unknowns import SCALE, SPEED, Path, Prior
from icbf_ros.plane import Array
from icbf_ros.settings import Settings

_ROUGH_STEPS = 5  # with a gentle loss, before the variances are touched
_FADING_STEPS = 12  # after which the fading is held, or a borderline one would come and go
_OUTLIER = 4.0  # sigmas at which a row's weight is halved
_LONG = 3.0  # the same for a run of long ranges
_DECLARED = 0.4  # of the declared deviation, the least that those sigmas are
_PROBES = 6
_DECLARED_WEIGHT = 2.0  # degrees of freedom that a declared variance counts for
_FREE_YAW = 0.5  # rad^2/s, without odometry
_SETTLED = 0.4  # sigmas of a step
_ALWAYS = -math.inf, math.inf


@dataclass
class Level:
    """The variance of a group of rows."""

    declared: float
    variance: float
    freedom: float = 0.0  # how many independent errors of the group were not absorbed

    @property
    def doubt(self) -> float:
        """The standard deviation of the variance. Most errors are seen only in part: hence 4."""
        return self.variance * math.sqrt(4 / (self.freedom + _DECLARED_WEIGHT))


class _Group(NamedTuple):
    name: str
    rows: Rows
    exposure: Array | float  # each row's variance, in units of the level's
    error: Array | None = None  # of readings: the misfit with its lasting parts, less the fading


class _Linear(NamedTuple):
    """The problem at the present estimate, and its solution for the drive and for the probes."""

    gains: list[Array]  # the fading of each channel's readings
    groups: list[_Group]
    weights: list[Array]
    covariance: Array
    local: Array
    shared: Array
    left: Array


class Channel(NamedTuple):
    """The ranges, or the bearings."""

    name: str
    readings: Readings
    lasting: dict[str, Lasting]


class Fit:
    def __init__(
        self,
        readings: Readings,
        odometer: Odometer | None,
        path: Path,
        values: Array,
        settings: Settings,
    ) -> None:
        self.path, self.values, self.sensor = path, values.copy(), settings.sensor
        self.motion = model.Motion(odometer, path.time)
        self.channels = list(self._channels(readings))
        self._local = np.zeros(self.channels[-1].lasting["slow"].end)
        self.fading, self._fade_range = Fading(), settings.sensor.fade_range
        self.levels = self._first_levels(settings)
        self.covariance = np.zeros((len(values), len(values)))
        self.trust: dict[str, Array] = {}  # the weight of each row against outliers, by group
        self.unrest = math.inf  # the last step, in sigmas
        self._steps = 0
        self._narrow()

    def settle(self, prior: Prior, most_steps: int, tick: Callable[[], None]) -> None:
        self.values = np.where(prior.doubt > 0, self.values, prior.told)
        for _ in range(most_steps):
            tick()
            self._step(prior)
            if self.unrest < _SETTLED:
                break

    def trial(self, prior: Prior, span: tuple[float, float] = _ALWAYS) -> tuple[Array, Array]:
        """The values and their covariance if one step were taken under another prior.

        Only the readings within the `span` of time count.
        """
        start, end = np.interp(span, self.path.time, self.path.driven)
        share = (end - start) / self.path.driven[-1] if span != _ALWAYS else 1.0
        linear = self._linearise(self._tilted(prior, share), span)
        return self.values + linear.shared[:, 0], linear.covariance

    def view(self, readings: Readings, values: Array | None = None) -> model.View:
        values = self.values if values is None else values
        return model.view(readings, self.path, self.motion, values, self.sensor)

    def errors(self, name: str, readings: Readings, values: Array) -> Array:
        """The ranges or the bearings, less what these values predict along the fitted path."""
        return -self._reading_rows(name, readings, self.view(readings, values), values).misfit

    def drift(self, name: str) -> tuple[Array, Array]:
        """The times of odometry's `shift` or `turn` rows, and their misfits for a unit of way."""
        group = next(group for group in self._motion_groups() if group.name == name)
        times = np.resize(self.path.time[1:][self.motion.covered], len(group.rows.misfit))
        return times, group.rows.misfit / np.sqrt(group.exposure)

    def variance(self, name: str) -> tuple[float, float]:
        """Of all the error of a range or a bearing that has not faded, and the doubt of that."""
        parts = [
            (self.levels[f"{name} {part}"], noise.NODE_SHARE if part in SPANS else 1.0)
            for part in SHARES
        ]
        total = sum(level.variance * share for level, share in parts)
        return total, math.hypot(*(level.doubt * share for level, share in parts))

    def std(self, name: str, part: str = "") -> float:
        """Of a range or a bearing, or of one part of its error; 0 if there are none."""
        if f"{name} jitter" not in self.levels:
            return 0.0
        return math.sqrt(self.levels[f"{name} {part}"].variance if part else self.variance(name)[0])

    def growth(self, readings: Readings) -> Array:
        return noise.growth(self.view(readings).distance, self._fade_range)

    def _channels(self, readings: Readings) -> Iterator[Channel]:
        path, first = self.path, 3 * len(self.path.time)
        for name, measured in (("range", readings.range), ("bearing", readings.bearing)):
            own, lasting = readings.where(~np.isnan(measured)), {}
            if len(own.time):
                distance = np.interp(own.time, path.time, path.driven)
                for part, (seconds, metres) in SPANS.items():
                    age = own.time / seconds + distance / metres
                    lasting[part] = Lasting(own.beacon, age, first)
                    first = lasting[part].end
                yield Channel(name, own, lasting)

    def _first_levels(self, settings: Settings) -> dict[str, Level]:
        declared = {
            "shift": settings.odometry.position_noise**2,
            "turn": settings.odometry.yaw_noise**2,
            "swerve": 2 * settings.estimator.accel_noise,
            "spin": _FREE_YAW,
        }
        for name, _, _ in self.channels:
            told = self.sensor.range_std if name == "range" else self.sensor.bearing_std
            declared |= {f"{name} {part}": share * told**2 for part, share in SHARES.items()}
        return {name: Level(variance, variance) for name, variance in declared.items()}

    def _reading_rows(self, name: str, readings: Readings, seen: model.View, values: Array) -> Rows:
        if name == "range":
            return model.ranges(readings, seen, self.path, values)
        return model.bearings(readings, seen, self.path, values, self.sensor)

    def _groups(self, gains: list[Array]) -> Iterator[_Group]:
        values, local = self.values, self._local
        for (name, readings, lasting), gain in zip(self.channels, gains, strict=True):
            rows = self._reading_rows(name, readings, self.view(readings), values)
            misfit = rows.misfit + gain * sum(each.at_readings(local) for each in lasting.values())
            slopes = [*rows.local, *(s for each in lasting.values() for s in each.slopes(gain))]
            yield _Group(
                f"{name} jitter", Rows(misfit, slopes, rows.shared), gain**2, rows.misfit / gain
            )
            for part, each in lasting.items():
                yield _Group(f"{name} {part}", each.rows(local), each.variance)
        yield from self._motion_groups()

    def _motion_groups(self) -> Iterator[_Group]:
        path, values, motion = self.path, self.values, self.motion
        yield _Group("shift", motion.shifts(path, values), np.tile(motion.driven, 2))
        yield _Group("turn", motion.turns(path, values), motion.turned)
        yield _Group("swerve", motion.swerves(path), path.step**3)
        yield _Group("spin", motion.spins(path), path.step)

    def _linearise(self, prior: Prior, span: tuple[float, float] = _ALWAYS) -> _Linear:
        gains = [self.growth(channel.readings) for channel in self.channels]
        groups = list(self._groups(gains))
        weights = [self._weight(group) for group in groups]
        names = [group.name for group in groups]
        for name, readings, _ in self.channels:
            within = (readings.time >= span[0]) & (readings.time < span[1])
            weights[names.index(f"{name} jitter")] *= within
        blocks, poses = [group.rows for group in groups], 3 * len(self.path.time)
        system = System(blocks, weights, len(self._local), poses, prior.doubt)
        # The first column is the drive. The others are errors drawn from the model.
        misfit, random = _weighted(groups, weights), np.random.default_rng(0)
        misfits = np.column_stack((misfit, random.choice((-1.0, 1.0), (len(misfit), _PROBES))))
        drawn = prior.doubt[:, None] * random.choice((-1.0, 1.0), (len(prior.doubt), _PROBES))
        off = np.column_stack((self.values - prior.told, drawn))
        return _Linear(gains, groups, weights, system.covariance, *system.solve(misfits, off))

    def _step(self, prior: Prior) -> None:
        prior = self._tilted(prior)
        gains, groups, weights, self.covariance, local, shared, left = self._linearise(prior)
        self._descend(local[:, 0], shared[:, 0], lambda: self._cost(gains, weights, prior))
        self._steps += 1
        if self._steps <= _ROUGH_STEPS:
            self._narrow()
            return
        moved = abs(shared[:, 0]) / np.sqrt(np.diag(self.covariance) + 1e-18)
        ends = np.cumsum([len(weight) for weight in weights])
        changes = map(self._relevel, groups, np.split(left, ends[:-1]))
        self.unrest = max(moved.max(), *changes, self._refade())

    def _tilted(self, prior: Prior, share: float = 1.0) -> Prior:
        """Longer metres of odometry or of range loosen odometry's rows, which least squares takes
        for a better fit. This is the likelihood's term against that, as a shift of the prior.
        `share` is that of the path which counts."""
        told, scales = prior.told.copy(), [SPEED, SCALE]
        if self.sensor.has_range:
            told[scales] -= share * prior.doubt[scales] ** 2 * self.levels["shift"].freedom
        return Prior(told, prior.doubt)

    def _weight(self, group: _Group) -> Array:
        """The square root of each row's weight."""
        std = np.sqrt(self.levels[group.name].variance * group.exposure)
        sigmas = abs(group.rows.misfit) / std
        if group.name.endswith(tuple(SPANS)):
            trust = np.ones(len(sigmas))
        elif group.error is None:
            trust = 1 / (1 + (sigmas / _OUTLIER) ** 2)
        else:
            trust = self._trust(group.name.split()[0], sigmas, group.error)
        self.trust[group.name] = trust
        return np.asarray(np.sqrt(trust) / std)

    def _trust(self, name: str, jitter: Array, error: Array) -> Array:
        """A reading is judged by its whole error too, or the lasting parts would take up a wall."""
        # On a short drive the path absorbs so much that a sound beacon would stand out.
        least = _DECLARED * getattr(self.sensor, f"{name}_std")
        usual = min(max(noise.spread(error), self.std(name, "jitter")), self.std(name))
        sigmas = abs(error) / max(usual, least)
        rough = self._steps < _ROUGH_STEPS
        if not rough:
            sigmas = np.maximum(sigmas, jitter)
        if name == "range":  # a wall lengthens every range for a while, if only by a little
            long = -noise.running_median(error, self.channels[0].readings.beacon)
            usual = max(noise.spread(long), self.std(name, "jitter") / 2, least)
            sigmas = np.maximum(sigmas, long / usual * _OUTLIER / _LONG)
        squares = (sigmas / _OUTLIER) ** 2
        return np.asarray(1 / (1 + squares) ** 2 if rough else 1 / (1 + squares**4))

    def _narrow(self) -> None:
        """Take the readings' variances from their usual error, but no less than is declared."""
        for name, readings, _ in self.channels:
            seen = noise.spread(self.errors(name, readings, self.values) / self.growth(readings))
            for part, share in SHARES.items():
                level = self.levels[f"{name} {part}"]
                level.variance = max(level.declared, share * seen**2)

    def _cost(self, gains: list[Array], weights: list[Array], prior: Prior) -> float:
        free = prior.doubt > 0
        off = (self.values - prior.told)[free] / prior.doubt[free]
        return float(np.sum(_weighted(list(self._groups(gains)), weights) ** 2) + off @ off)

    def _descend(self, local: Array, shared: Array, cost: Callable[[], float]) -> None:
        """Take as much of the step as lowers the cost."""
        path, values, lasting, before = self.path, self.values, self._local, cost()
        x, y, yaw = local[: 3 * len(path.time)].reshape(-1, 3).T
        for share in (1.0, 0.4, 0.1, 0.02, 0.0):
            self.path = Path(
                path.time, path.position + share * (x + 1j * y), path.yaw + share * yaw
            )
            self.values, self._local = values + share * shared, lasting + share * local
            if cost() < before + 1:
                return

    def _relevel(self, group: _Group, left: Array) -> float:
        """Refit a group's variance. Gives the change in sigmas."""
        level, trust = self.levels[group.name], self.trust[group.name]
        level.freedom = float(trust @ np.mean(left[:, 1:] ** 2, axis=1))
        seen = level.variance * float(left[:, 0] @ left[:, 0])
        old, weight = level.variance, _DECLARED_WEIGHT
        level.variance = (seen + weight * level.declared) / (level.freedom + weight)
        if group.name in ("swerve", "spin"):  # if stiff, the fit would bend values to smooth a path
            level.variance = max(level.variance, level.declared)
        return abs(level.variance - old) / max(level.doubt, 0.1 * old)

    def _refade(self) -> float:
        """Refit the fading, keeping the usual reading's noise. Gives the change in metres."""
        if self._steps > _FADING_STEPS:
            return 0.0
        distances, sigmas = [], []
        for name, readings, _ in self.channels:
            errors = self.errors(name, readings, self.values)
            usual = noise.spread(errors / self.growth(readings)) + 1e-12
            clear = (errors <= np.median(errors)) | (name != "range")  # of walls, which lengthen
            distances.append(self.view(readings).distance[clear])
            sigmas.append(errors[clear] / usual)
        self.fading = noise.fit_fading(np.concatenate(distances), np.concatenate(sigmas))
        old, found = self._fade_range, self.fading.range
        self._fade_range = min(found, max(self.sensor.fade_range, self.fading.reach))
        distance = np.concatenate(distances)
        ratio = np.median(noise.growth(distance, old) / noise.growth(distance, self._fade_range))
        for name, level in self.levels.items():
            level.variance *= float(ratio) ** 2 if name.endswith(tuple(SHARES)) else 1.0
        return 0.0 if old == self._fade_range else min(abs(old - self._fade_range), 1.0)


def _weighted(groups: list[_Group], weights: list[Array]) -> Array:
    return np.concatenate([g.rows.misfit * w for g, w in zip(groups, weights, strict=True)])
