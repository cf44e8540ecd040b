"""Is the odometry wired rightly? Each way of wiring it wrongly redraws the path.

Evidence adds up over stretches of a few metres, and never falls below zero (Page's test). In any
one stretch the robot may have slipped or been pushed, so only a lasting pattern is proof. Left and
right seldom change places in a run, so evidence against that is kept: one wild fix can mimic it.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from icbf_ros.diagnosis.evidence import PROOF, Explanation, best
from icbf_ros.diagnosis.paths import Drawing, Fits, Leg, fit
from icbf_ros.plane import Array
from icbf_ros.settings import Settings

_STRETCH, _SHORTEST = 15, 5  # legs
_MISHAP = 8.0  # nats: the price of a slip or a push
_FACTORS = [1.2**power for power in range(-7, 8) if power]
_NIL = 1e-3  # m/s and rad/s
_TURNED, _CRAB = 0.2, 0.05  # rad: a mount that is worth a stop, and an ordinary angle of slip
_OFFSET = 0.15  # m
_RADIUS = "the odometry's speed is {:.2f} times the true one: multiply the wheel radius by {:.2f}"
_SEPARATION = (
    "the odometry's yaw rate is about {:.1f} times the true one: check the wheel separation"
)
WRONG_SIGN = "the odometry's yaw rate has the wrong sign: exchange its left and right wheels"
_GROSS = {
    "sign": WRONG_SIGN,
    "mirror": "the survey is mirrored, or left-handed: exchange x and y in beacons.csv",
    "frame": "the odometry's twist is in the world frame, and must be in the robot's",
    "degrees": "the odometry's yaw rate is in degrees a second",
    "no turn": "the odometry's yaw rate is not filled in",
    "no reverse": "the odometry's speed is never negative: give it the sign of the motion",
    "empty": "the odometry's twist is not filled in, or has stopped following the wheels",
}


class Comparison:
    """Odometry against the beacons, or its twist against its own pose."""

    def __init__(
        self, lever: complex, settings: Settings, *, may_be_mirrored: bool, fewest: int = _SHORTEST
    ) -> None:
        """It first judges after the `fewest` legs."""
        self._fewest = fewest
        self._lever, self._noise, self._may_be_mirrored = lever, settings.odometry, may_be_mirrored
        self._steered = settings.robot.model == "diff_drive"  # so it turns, whatever it was told
        self.causes: list[Explanation] = []
        self._legs: list[Leg] = []
        self._closed = self._evidence = _Evidence()  # without the open stretch, and with it
        self._ever = {"rolled": False, "turned": False, "reversed": False}

    def add(self, leg: Leg) -> None:
        self._ever["rolled"] |= abs(leg.straight) + abs(leg.turn) > _NIL * leg.elapsed
        self._ever["turned"] |= abs(leg.turn) > _NIL * leg.elapsed
        self._ever["reversed"] |= leg.straight.real < -0.1
        self._legs.append(leg)
        if len(self._legs) == _STRETCH:
            self.interrupt()
        elif (
            len(self._legs) % self._fewest == 0 or max(self._evidence.leads.values(), default=0) > 1
        ):
            self._weigh()

    def interrupt(self) -> None:
        """End the stretch, as when the next leg is not known."""
        self._weigh()
        self._closed, self._legs = self._evidence, []

    def _weigh(self) -> None:
        if len(self._legs) >= self._fewest:
            self._fewest = _SHORTEST
            legs = Leg._make(map(np.array, zip(*self._legs, strict=True)))
            drawings = [*self._ordinary(legs), *self._gross(legs)]
            fits = fit(legs, drawings, self._lever, self._noise)
            self._evidence = self._closed.after(legs, drawings, fits)
            found = best(0.0, self._evidence.explanations())
            # Miswiring is named only if nothing ordinary fits as well.
            ordinary = {each.key: each for each in reversed(found) if not each.gross}
            self.causes = sorted(ordinary.values(), key=lambda each: each.cost) or found

    def mount(self) -> float:
        """The angle by which the witness's yaw is always off its path, or 0."""
        weight, angle = cmath.polar(self._evidence.mount)
        clear = weight * max(abs(angle) - _TURNED / 2, 0) ** 2 / 2 > PROOF
        return angle if clear and abs(angle) > _TURNED else 0.0

    @property
    def forwards(self) -> bool:
        """Whether odometry has gone mostly forwards."""
        return self._evidence.driven >= 0

    def _ordinary(self, legs: Leg) -> Iterator[Drawing]:
        straight, turn = np.array(legs.straight), np.array(legs.turn)
        yield Drawing("", straight, turn)
        yield Drawing("pushed", straight, turn, shove=0.1)
        for factor in _FACTORS:
            yield Drawing(f"speed {factor}", straight * factor, turn)
            yield Drawing(f"wheels {factor}", straight * factor, turn * factor)
            yield Drawing(f"turn {factor}", straight, turn * factor)

    def _gross(self, legs: Leg) -> Iterator[Drawing]:
        """One that the odometry's own values rule out is not drawn, and loses its evidence."""
        straight, turn, elapsed = np.array(legs.straight), np.array(legs.turn), legs.elapsed
        yield Drawing("sign", straight, -turn)
        if self._may_be_mirrored:
            yield Drawing("mirror", straight.conj(), -turn)
        sideways = abs(straight.imag).max() > abs(straight).max() / 2
        unturned = straight * np.exp(-1j * (np.cumsum(turn) - turn / 2))
        yield Drawing("frame", unturned if sideways else straight, turn)
        spins = abs(turn / elapsed).max() > math.tau
        yield Drawing("degrees", straight, np.radians(turn) if spins else turn)
        if not self._ever["turned"] and np.nan_to_num(legs.told_turn, nan=self._steered).any():
            yield Drawing("no turn", straight, turn, price=1.0)
            yield _bent_as_seen(straight, np.array(legs.position))
        if not self._ever["reversed"] and np.isnan(legs.told_turn).any():  # else see obedience.py
            speeds = abs(straight / elapsed)
            halts = np.flatnonzero(speeds[1:] < speeds.max() * 0.7) + 1
            yield Drawing("no reverse", straight, turn, price=1.0)
            for halt in halts:
                ways = np.where(np.arange(len(turn)) < halt, 1, -1)
                yield Drawing("no reverse", straight * ways, turn, price=math.log(len(halts)))
        told = np.array(legs.told_straight), np.array(legs.told_turn)
        unchanging = np.ptp(abs(straight / elapsed)[-_SHORTEST:]) < 1e-6
        if np.isfinite(told[0]).all() and unchanging:
            yield Drawing("empty", *told)
        elif not self._ever["rolled"]:  # and nothing says that it was not being driven
            yield Drawing("empty", straight, turn, price=-PROOF, shove=0.1)


def _bent_as_seen(straight: Array, seen: Array) -> Drawing:
    """Odometry's distances, with whatever turns the witness saw."""
    swerve, steps = 0.1, np.diff(seen, prepend=2 * seen[0] - seen[1])
    yaw = np.unwrap(np.angle(np.convolve(steps, (1, 2, 1), "same") * straight.conj()))
    turn = np.diff(yaw, prepend=yaw[0])
    return Drawing("no turn", straight, turn, float(turn @ turn) / swerve / 2, swerve=swerve)


def _rarity(key: str) -> float:
    """The price of a scale, in nats."""
    kind, _, factor = key.partition(" ")
    return 8 * math.log(float(factor)) ** 2 if kind in ("speed", "wheels", "turn") else 0.0


class _Evidence:
    """By how many nats each wiring leads "nothing is wrong"."""

    def __init__(self) -> None:
        self.leads: dict[str, float] = {}
        self.scales: dict[str, float] = {}  # of the speed, beyond each drawing's own
        self.mount = 0j  # the sum of its unit vectors, each over its variance
        self.driven = 0.0

    def after(self, legs: Leg, drawings: list[Drawing], fits: Fits) -> "_Evidence":
        costs = defaultdict[str, float](lambda: math.inf)
        for drawing, cost in zip(drawings, fits.costs.tolist(), strict=True):
            costs[drawing.key] = min(costs[drawing.key], cost)
        mishap = _MISHAP + min(c + _rarity(key) for key, c in costs.items() if key not in _GROSS)
        nothing_wrong, new = min(costs.pop(""), mishap), _Evidence()
        del costs["pushed"]
        for key, cost in costs.items():
            lead = self.leads.get(key, 0.0) + nothing_wrong - min(cost, mishap)
            new.leads[key] = max(lead, -PROOF if key in ("sign", "mirror") else 0.0)
        for drawing, ratio, variance in zip(drawings, *fits[1:3], strict=True):
            share = 1 / (1 + variance / _CRAB**2) / (2 if self.leads.get(drawing.key) else 1)
            before = self.scales.get(drawing.key, 1.0)
            new.scales[drawing.key] = before + share * (abs(ratio) - before)
        new.mount, new.driven = self.mount, self.driven + np.sum(legs.straight).real
        if nothing_wrong < mishap and np.isfinite(legs.yaw).all():
            offset = np.mean(np.exp(1j * (legs.yaw - fits.yaws[0] - np.angle(fits.ratios[0]))))
            # On a bend, a sensor that is not where it is said to be also moves askew.
            askew = _OFFSET * np.sum(legs.turn) / (abs(np.sum(legs.straight)) + _NIL)
            new.mount = self.mount * 0.8 + offset / (fits.ratio_variances[0] + _CRAB**2 + askew**2)
        return new

    def explanations(self) -> Iterator[Explanation]:
        """Each wiring, and each kind of scale at its best factor."""
        kinds = set()
        for key, lead in sorted(self.leads.items(), key=lambda item: -item[1]):
            (kind, _, factor), cost = key.partition(" "), _rarity(key) - lead
            if key in _GROSS:
                yield Explanation(key, _GROSS[key], cost)
            elif kind not in kinds:
                kinds.add(kind)
                scale = float(factor) * (1.0 if kind == "turn" else self.scales[key])
                text = (_SEPARATION if kind == "turn" else _RADIUS).format(1 / scale, scale)
                yield Explanation("turn" if kind == "turn" else "speed", text, cost, gross=False)
