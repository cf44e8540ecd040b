"""Why do the readings not fit the survey? Each explanation is a change that would make them fit.

A fault of the set-up is there from the start, so the change must suit old rounds as well as new.
It must also beat the ordinary nuisances: one bad beacon, and errors of no pattern at all.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial
from itertools import combinations, pairwise
from operator import mul
from typing import NamedTuple

from scipy.optimize import minimize_scalar

from icbf_ros.diagnosis.beacons.rounds import Round
from icbf_ros.diagnosis.evidence import PROOF, Explanation, best, either
from icbf_ros.diagnosis.finding import Finding
from icbf_ros.estimation.beacons.exchange import exchanged
from icbf_ros.estimation.beacons.lasting import COMMON_STD, LOCAL_DISTANCE, LOCAL_TIME
from icbf_ros.sensing.beacons.model import BeaconMap, Observation
from icbf_ros.settings import Sensor

_UNITS = {"millimetres": 0.001, "centimetres": 0.01, "inches": 0.0254, "feet": 0.3048}
_DEGREE = 111_320.0  # m of latitude
_FREE_VALUE = 2.5  # nats: the price of a value that is fitted, or left unexplained
_WITNESSES, _SEVERAL = 16, 4  # rounds that fitted, from places along the way
_UNEXPLAINED = "I cannot tell why; check the survey against the site, and look for obstructions"

Change = Callable[[Observation], Observation]


class Fault(NamedTuple):
    key: str
    text: str
    change: Change
    price: float = 0.0


class Sample:
    """A few rounds, each weighted by how much of its error is new."""

    def __init__(self, rounds: Sequence[Round], bias_std: float = COMMON_STD) -> None:
        self.rounds, self._bias_std = rounds, bias_std
        self._weights = [1.0] + [
            min((b.time - a.time) / LOCAL_TIME + abs(b.driven - a.driven) / LOCAL_DISTANCE, 1.0)
            for a, b in pairwise(rounds)
        ]

    def cost(self, change: Change | None = None) -> float:
        if change is None:
            return self._sum(lambda each: each.solution.cost())
        return self._sum(lambda r: r.solve([*map(change, r.observations)], self._bias_std).cost())

    def cost_without(self, beacon: int) -> float:
        def cost(each: Round) -> float:
            rest = each.solve([o for o in each.observations if o.index != beacon])
            return rest.cost() + _FREE_VALUE * (each.solution.spare - rest.spare)

        return self._sum(lambda each: min(cost(each), each.solution.cost()))

    def cost_of_noise(self) -> float:
        """If errors may have any size."""
        return self._sum(lambda each: each.solution.cost(tails=1.0))

    def _sum(self, cost: Callable[[Round], float]) -> float:
        pairs = zip(self._weights, self.rounds, strict=True)
        return sum(weight * min(cost(each), 1e3) for weight, each in pairs)


class Setup:
    def __init__(self, beacons: BeaconMap, sensor: Sensor) -> None:
        self._beacons, self._sensor = beacons, sensor
        self._proven: dict[Explanation, Fault] = {}
        self._witnesses: deque[Round] = deque(maxlen=_WITNESSES)
        self._explained: tuple[float, Finding | None] = 0.0, None  # the last bias
        self.suspected = -math.inf  # when a fault was last the likeliest cause, proven or not

    def explain(
        self, old: Sequence[Round], new: Sequence[Round], *, coping: bool
    ) -> Generator[None, None, Finding | None]:
        """The finding, if the rounds do not fit as they are. It pauses between explanations.

        A proof stands until the new rounds refute it: they may fit either way by chance, as where
        two swapped beacons are equally far. But once the survey has fitted at several places, it is
        enough that it fits again. Nothing is proven against an estimate that is `coping`.
        """
        sample, latest, found = Sample([*old, *new]), Sample(new), []
        moved = not self._witnesses or new[-1].driven - self._witnesses[-1].driven > LOCAL_DISTANCE
        if coping and moved and new[-1].solution.fits:
            self._witnesses.append(new[-1])
        most = latest.cost_of_noise() + PROOF / 2
        self._proven = {e: f for e, f in self._proven.items() if latest.cost(f.change) < most}
        fitting = all(each.solution.fits for each in new)
        if fitting and len(self._witnesses) >= _SEVERAL:
            self._proven = {}
        if sample.cost() > PROOF / 2 and not fitting:
            faults = {}
            for fault in self._faults(sample):
                cost = sample.cost(fault.change) + fault.price + _FREE_VALUE
                faults[Explanation(fault.key, fault.text, cost)] = fault
                yield
            explanations = [*faults, *self._nuisances(sample)]
            if all(explanation.gross for explanation in best(math.inf, explanations)):
                self.suspected = new[-1].time
            found = best(sample.cost(), explanations)
            found = [e for e in found if not (e.gross and self._refuted(faults[e]))]
            if found and not coping and all(explanation.gross for explanation in found):
                self._proven = {explanation: faults[explanation] for explanation in found}
        found = [*self._proven] or [each for each in found if each.text != _UNEXPLAINED] or found
        if not found:
            return None
        proven, text = bool(self._proven), f"the readings do not fit the survey: {either(found)}"
        key = " ".join(sorted({each.key for each in found})) if proven else "misfit"
        return Finding(key, text, grave=proven, symptom=not proven, of_the_setup=True)

    def explain_bias(
        self, rounds: Sequence[Round], bias: float
    ) -> Generator[None, None, Finding | None]:
        """For a bias that the estimator copes with: it may be a scale or a height in disguise."""
        if abs(bias - self._explained[0]) > abs(bias) / 10:
            sample, found = Sample(rounds, bias_std=0.01), []
            for key, text, change, price in self._fitted(sample):
                own = self._bias(bias).text if key == "bias" else text
                found.append(Explanation(key, own, sample.cost(change) + price))
                yield
            if found := best(sample.cost_of_noise() + 2 * PROOF, found):  # it fits, more or less
                self._explained = bias, Finding("bias", either(found), of_the_setup=True)
        return self._explained[1]

    def _refuted(self, fault: Fault) -> bool:
        """Whether it would spoil what fitted elsewhere. Obstructions can mimic it at one place."""
        if not self._witnesses:
            return False
        earlier = Sample(list(self._witnesses))
        return earlier.cost(fault.change) > earlier.cost() + 2 * PROOF

    def _nuisances(self, sample: Sample) -> Iterator[Explanation]:
        for index in {o.index for o in sample.rounds[-1].observations}:
            text = f"beacon {self._beacons.ids[index]} is obstructed or has moved"
            yield Explanation("beacon", text, sample.cost_without(index), gross=False)
        yield Explanation("noise", _UNEXPLAINED, sample.cost_of_noise(), gross=False)

    def _faults(self, sample: Sample) -> Iterator[Fault]:
        sensor = self._sensor
        if sensor.has_range:
            yield from self._units()
            yield from self._fitted(sample)
        if sensor.has_bearing:
            yield Fault(
                "mirror",
                "the bearings run clockwise (set the input's bearing_scale: -1), or the survey is "
                "left-handed (exchange its x and y)",
                lambda o: o._replace(bearing=2 * sensor.yaw - o.bearing),
            )
        if any(abs(o.bearing) > 2 * math.tau for o in sample.rounds[-1].observations):
            yield Fault(
                "bearing unit",
                "the bearings' unit is degrees: set the input's bearing_scale: 0.0174533",
                lambda o: o._replace(bearing=math.radians(o.bearing - sensor.yaw) + sensor.yaw),
            )
        for pair in combinations(sorted({o.index for o in sample.rounds[-1].observations}), 2):
            change = partial(exchanged, pair=pair, beacons=self._beacons)
            yield Fault("swap", swap_text(self._beacons, pair), change)

    def _units(self) -> Iterator[Fault]:
        height, beacons = self._sensor.offset[2], self._beacons.beacons
        extent = max(abs(beacon.position - beacons[0].position) for beacon in beacons[:50])

        def surveyed(move: Callable[[complex], complex], up: float = 1.0) -> Change:
            return lambda o: o._replace(
                beacon=o.beacon._replace(
                    position=move(o.beacon.position), rise=(o.beacon.rise + height) * up - height
                )
            )

        def in_degrees(turn: complex, latitude: float) -> Change:
            east, first = math.cos(math.radians(latitude)), beacons[0].position

            def move(place: complex) -> complex:
                place = (place - first) * turn * _DEGREE
                return complex(place.real * east, place.imag) / turn

            return surveyed(move)

        for name, factor in _UNITS.items():
            if extent > 1.0:
                text = f"the ranges' unit is {name}: set the input's scale: {factor:g}"
                yield Fault("unit", text, _scaled(factor))
            text = f"the survey's unit is {name}: convert beacons.csv to metres"
            for up in (factor, 1.0) if extent * factor > 1.0 else ():
                yield Fault("unit", text, surveyed(partial(mul, factor), up))
        if extent < 0.1:
            text = "the survey is in degrees: name its columns latitude and longitude"
            yield Fault("degrees", text, in_degrees(1, beacons[0].position.imag))
            yield Fault("degrees", text, in_degrees(1j, beacons[0].position.real))

    def _fitted(self, sample: Sample) -> Iterator[Fault]:
        rises = [o.beacon.rise for o in sample.rounds[-1].observations]
        level = sum(rises) / len(rises)  # above the beacons is the same as below them
        yield _fit(self._bias, -3.0, 3.0, sample)
        yield _fit(self._scale, -1.2, 1.2, sample)
        yield _fit(self._height, level - 10.0, level, sample)

    def _bias(self, bias: float) -> Fault:
        value = self._sensor.range_bias + bias * self._sensor.range_scale
        text = f"all ranges have a bias of {bias:+.2f} m: set sensor.range_bias: {value:.2f}"
        return Fault("bias", text, lambda o: o._replace(range=o.range - bias), _FREE_VALUE)

    def _scale(self, logarithm: float) -> Fault:
        scale, sensor = math.exp(logarithm), self._sensor
        # It is a camera's usual fault, and a radio's rare one.
        cause = ", as a wrong marker size makes it" if sensor.has_bearing else ""
        text = (
            f"the ranges' scale is {scale:.3g} times the true one{cause}: "
            f"set sensor.range_scale: {sensor.range_scale * scale:.3f}"
        )
        return Fault("scale", text, _scaled(1 / scale), _FREE_VALUE * (1 if cause else 2))

    def _height(self, up: float) -> Fault:
        def change(o: Observation) -> Observation:
            return o._replace(beacon=o.beacon._replace(rise=o.beacon.rise - up))

        text = (
            f"the heights are off by {abs(up):.1f} m: check z in beacons.csv, or set the last "
            f"value of sensor.offset to {self._sensor.offset[2] + up:.2f}"
        )
        return Fault("height", text, change, _FREE_VALUE)


def swap_text(beacons: BeaconMap, pair: tuple[int, int]) -> str:
    first, second = (beacons.ids[index] for index in pair)
    return f"the ids {first} and {second} are swapped: exchange them in beacons.csv"


def _scaled(factor: float) -> Change:
    return lambda observation: observation._replace(range=observation.range * factor)


def _fit(make: Callable[[float], Fault], low: float, high: float, sample: Sample) -> Fault:
    found = minimize_scalar(
        lambda value: sample.cost(make(value).change),
        bounds=(low, high),
        method="bounded",
        options={"xatol": (high - low) / 1000, "maxiter": 20},
    )
    return make(found.x)
