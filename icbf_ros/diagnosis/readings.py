"""Why do the readings not fit the survey? Each explanation is a change that would make them fit.

A fault of the set-up is there from the start, so the change must suit old rounds as well as new.
That is what tells it from an obstruction.
"""

import cmath
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial
from itertools import combinations
from operator import mul
from typing import NamedTuple

from scipy.optimize import minimize_scalar

from icbf_ros.diagnosis.finding import Finding, either
from icbf_ros.diagnosis.rounds import Round
from icbf_ros.estimation.beacons.exchange import exchanged
from icbf_ros.estimation.beacons.least_squares import residuals
from icbf_ros.sensing.beacons.model import BeaconMap, Observation
from icbf_ros.settings import Sensor

_UNITS = {"millimetres": 0.001, "centimetres": 0.01, "inches": 0.0254, "feet": 0.3048}
_DEGREE = 111_320.0  # m of latitude
_USUAL_BIAS = 0.3  # m; a fault may come on top of it
_AS_GOOD = 0.25  # in mean misfit
_FREEDOM = 0.15  # the misfit that a fitted value must earn

Change = Callable[[Observation], Observation]


class Explanation(NamedTuple):
    key: str
    text: str
    change: Change
    fitted: bool = False  # it has a free value


class Setup:
    def __init__(self, beacons: BeaconMap, sensor: Sensor) -> None:
        self._beacons, self._sensor = beacons, sensor
        self._found: list[Explanation] = []

    def explain(
        self, old: Sequence[Round], new: Sequence[Round], *, guess: bool, vouched: bool
    ) -> Generator[None, None, Finding | None]:
        """The finding, if the rounds do not fit as they are. It pauses between explanations.

        Unless it may `guess`, it tries only other units. `vouched` says that the readings have
        fitted a pose that the operator gave.
        """
        rounds = [*old, *new]
        never = not any(each.fits for each in new)
        if never or sum(not each.fits for each in rounds) >= 3:
            scored = []
            for explanation in self._explanations(rounds, fitted=never) if guess else self._units():
                score = _score(rounds, explanation.change) + _FREEDOM * explanation.fitted
                scored.append((score, explanation))
                yield
            least = min((score for score, _ in scored), default=math.inf)
            self._found = [e for score, e in scored if score <= least + _AS_GOOD < math.inf]
        else:  # where two swapped beacons are equally far, the readings fit both ways
            self._found = [
                e for e in self._found if not e.fitted and _score(new, e.change) < math.inf
            ]
        if not self._found:
            return None
        texts, long = [each.text for each in self._found[:4]], self._obstructed(rounds)
        if long and (vouched or all(each.fitted for each in self._found)):  # the likelier cause
            return None
        if long:
            texts.append(f"beacon {long} is obstructed: then give an initial pose")
        key = " ".join(sorted({each.key for each in self._found}))
        return Finding(key, f"the readings do not fit the survey: {either(texts)}", grave=True)

    def explain_bias(self, rounds: Sequence[Round], bias: float) -> Generator[None, None, Finding]:
        """For a bias that the estimator copes with: it may be a scale or a height in disguise."""
        best = self._bias(bias)
        least = _score(rounds, self._fit(self._bias, -2.0, 2.0, rounds).change) - _AS_GOOD / 2
        for explanation in list(self._fitted(rounds))[1:]:
            yield
            score = _score(rounds, explanation.change)
            if score < min(least, 0.3):
                best, least = explanation, score
        return Finding(best.key, best.text)

    def _explanations(self, rounds: Sequence[Round], *, fitted: bool) -> Iterator[Explanation]:
        sensor = self._sensor
        yield from self._units()
        if sensor.has_range and fitted:
            yield from self._fitted(rounds)
        if sensor.has_bearing:
            yield Explanation(
                "mirror",
                "the bearings run clockwise (set the input's bearing_scale: -1), or the survey is "
                "left-handed (exchange its x and y)",
                lambda o: o._replace(bearing=2 * sensor.yaw - o.bearing),
            )
            yield Explanation(
                "bearing unit",
                "the bearings' unit is degrees: set the input's bearing_scale: 0.0174533",
                lambda o: o._replace(bearing=math.radians(o.bearing - sensor.yaw) + sensor.yaw),
            )
        # Between two beacons that are about equally far, a swap would mend any slight misfit.
        if any(each.fails for each in rounds):
            for a, b in combinations(sorted({o.index for o in rounds[-1].observations}), 2):
                yield self._swap(a, b)

    def _units(self) -> Iterator[Explanation]:
        if not self._sensor.has_range:
            return
        height, beacons = self._sensor.offset[2], self._beacons.beacons
        extent = max(abs(beacon.position - beacons[0].position) for beacon in beacons[:50])

        def surveyed(move: Callable[[complex], complex], up: float = 1.0) -> Change:
            return lambda o: o._replace(
                beacon=o.beacon._replace(
                    position=move(o.beacon.position), rise=(o.beacon.rise + height) * up - height
                )
            )

        def ranged(factor: float) -> Change:
            return lambda o: o._replace(range=o.range * factor)

        def in_degrees(turn: complex, latitude: float) -> Change:
            east, first = math.cos(math.radians(latitude)), beacons[0].position

            def move(place: complex) -> complex:
                place = (place - first) * turn * _DEGREE
                return complex(place.real * east, place.imag) / turn

            return surveyed(move)

        for name, factor in _UNITS.items():
            if extent > 1.0:
                text = f"the ranges' unit is {name}: set the input's scale: {factor:g}"
                yield Explanation("unit", text, ranged(factor))
            text = f"the survey's unit is {name}: convert beacons.csv to metres"
            for up in (factor, 1.0) if extent * factor > 1.0 else ():
                yield Explanation("unit", text, surveyed(partial(mul, factor), up))
        if extent < 0.1:
            text = "the survey is in degrees: name its columns latitude and longitude"
            yield Explanation("degrees", text, in_degrees(1, beacons[0].position.imag))
            yield Explanation("degrees", text, in_degrees(1j, beacons[0].position.real))

    def _fitted(self, rounds: Sequence[Round]) -> Iterator[Explanation]:
        rises = [o.beacon.rise for o in rounds[-1].observations]
        level = sum(rises) / len(rises)  # above the beacons is the same as below them
        yield self._fit(self._bias, -3.0, 3.0, rounds)
        yield self._fit(self._scale, -1.2, 1.2, rounds)
        yield self._fit(self._height, level - 10.0, level, rounds)

    def _bias(self, bias: float) -> Explanation:
        value = self._sensor.range_bias + bias * self._sensor.range_scale
        text = f"all ranges have a bias of {bias:+.2f} m: set sensor.range_bias: {value:.2f}"
        return Explanation("bias", text, lambda o: o._replace(range=o.range - bias), True)

    def _scale(self, logarithm: float) -> Explanation:
        scale = math.exp(logarithm)
        text = (
            f"the ranges' scale is {scale:.3g} times the true one, as a wrong marker size "
            f"makes it: set sensor.range_scale: {self._sensor.range_scale * scale:.3f}"
        )
        return Explanation("scale", text, lambda o: o._replace(range=o.range / scale), True)

    def _height(self, up: float) -> Explanation:
        text = (
            f"the heights are off by {abs(up):.1f} m: check z in beacons.csv, or set the last "
            f"value of sensor.offset to {self._sensor.offset[2] + up:.2f}"
        )
        return Explanation(
            "height",
            text,
            lambda o: o._replace(beacon=o.beacon._replace(rise=o.beacon.rise - up)),
            True,
        )

    def _swap(self, a: int, b: int) -> Explanation:
        change = partial(exchanged, pair=(a, b), beacons=self._beacons)
        return Explanation("swap", swap_text(self._beacons, (a, b)), change)

    @staticmethod
    def _fit(
        make: Callable[[float], Explanation], low: float, high: float, rounds: Sequence[Round]
    ) -> Explanation:
        def cost(value: float) -> float:
            change = make(value).change
            return sum(math.sqrt(min(_misfit(each, change), 1e4) + 0.1) for each in rounds)

        options = {"xatol": (high - low) / 1000, "maxiter": 20}
        return make(minimize_scalar(cost, bounds=(low, high), method="bounded", options=options).x)

    def _obstructed(self, rounds: Sequence[Round]) -> str:
        """The id of a beacon that reads long, if the rounds fit without it."""
        for suspect in rounds[-1].observations:
            solved = [
                each.solve([o for o in each.observations if o.index != suspect.index])
                for each in rounds
            ]
            fix = solved[-1][0]
            fits = fix is not None and all(misfit <= 1 for _, misfit in solved)
            if fix and fits and residuals(suspect, fix.position, fix.yaw)[0] > 0:
                return self._beacons.ids[suspect.index]
        return ""


def swap_text(beacons: BeaconMap, pair: tuple[int, int]) -> str:
    first, second = (beacons.ids[index] for index in pair)
    return f"the ids {first} and {second} are swapped: exchange them in beacons.csv"


def _misfit(each: Round, change: Change, bias: float = 0.0) -> float:
    changed = map(change, each.observations)
    misfit = each.solve([o._replace(range=o.range - bias) for o in changed])[1]
    return misfit if cmath.isfinite(misfit) else math.inf


def _score(rounds: Sequence[Round], change: Change) -> float:
    """The mean misfit, or infinity unless the change suits the rounds.

    One in six may be obstructed, but none that fitted before may be spoilt.
    """
    for bias in (0.0, _USUAL_BIAS) if rounds[-1].sensor.has_range else (0.0,):
        good, allowed = [], len(rounds) // 6
        for each in reversed(rounds):
            misfit = _misfit(each, change, bias)
            good.append(min(misfit, 1.0))
            allowed -= misfit > 1
            if allowed < 0 or (misfit > 1 and each.fits):
                break
        else:
            return sum(good) / len(good) + 2 * _AS_GOOD * bool(bias)
    return math.inf
