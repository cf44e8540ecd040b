"""Does the odometry draw the same path as an independent source does?

The path is cut into stretches, short enough for sound odometry not to drift. Each way of wiring the
odometry wrongly redraws them, and must suit all of them: a robot that is pushed or blocked for a
while has stretches that speak against every one.
"""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from icbf_ros.plane import Array, unit, wrap

_STRETCH = 32  # legs
_DRIFT = 0.04  # of the distance from the middle of a stretch
_FITS, _FAILS = 1.5, 5.0  # mean squared sigmas
_SOUND_SCALE = 1.08
_ODD_SCALE, _GRAVE_SCALE, _STALLED = 1.18, 1.5, 6.0
_TURNED = 0.2  # rad
_SIGMAS = 1.5  # of a leg's variance, which is generous
_INDEPENDENT = 8  # legs of a stretch, for errors last
_TURN_SCALES = (0.5, 0.7, 1.4, 2.0)


class Leg(NamedTuple):
    """What odometry reported since the leg before, and where the other source then was."""

    straight: complex  # the integral of the body-frame velocity
    turn: float
    position: complex  # NaN if unknown
    variance: float
    yaw: float  # NaN if unknown


class _Fit(NamedTuple):
    misfit: float
    scale: float  # of the other source's path over odometry's
    span: float  # m
    mount: float  # the other source's yaw, less that of the path; NaN if unknown
    weight: float  # 1 over the variance of the scale, and of the mount


def _doubt(fits: Sequence[_Fit]) -> float:
    """By how much noise alone may put the scale or the mount off, in those stretches together."""
    return _SIGMAS / math.sqrt(sum(fit.weight for fit in fits) + 1e-12)


_Drawing = Callable[
    [Array, Array], tuple[Array, Array]
]  # to each leg's shift, and the yaw after it


def _turning(factor: float) -> _Drawing:
    def draw(straight: Array, turn: Array) -> tuple[Array, Array]:
        yaw = np.cumsum(turn * factor)
        return straight * np.exp(1j * (yaw - turn * factor / 2)), yaw

    return draw


def _mirrored(straight: Array, turn: Array) -> tuple[Array, Array]:
    shift, yaw = _turning(1.0)(straight, turn)
    return shift.conj(), -yaw


def _in_the_world(straight: Array, turn: Array) -> tuple[Array, Array]:
    return straight, np.cumsum(turn)


class Comparison:
    """Odometry's legs against the beacons, or its twist against its own pose."""

    def __init__(self, legs: Sequence[Leg], lever: complex) -> None:
        table = np.array(legs, complex).reshape(-1, 5)
        ends = range(len(table), 5, -_STRETCH)
        stretches = [table[max(end - _STRETCH, 0) : end] for end in ends]
        self._stretches = [s for s in stretches if np.isfinite(s[:, 2]).sum() >= 5]
        self._lever = lever

    def causes(self, *, against_survey: bool) -> tuple[list[str], bool]:
        """What would explain a disagreement, and whether that is grave."""
        plain = self._fits(_turning(1.0))
        if not plain:
            return [], False
        scale = self._scale(plain)
        if scale:
            text = (
                f"the odometry's speed is {1 / scale:.2f} times the true one: "
                f"multiply the wheel radius by {scale:.2f}"
            )
            return [text], abs(math.log(scale)) > math.log(_GRAVE_SCALE)
        if max(fit.misfit for fit in plain[:2]) < _FAILS:
            return [], False
        scored = [
            (max(fit.misfit for fit in self._fits(draw)), text)
            for draw, text in self._wirings(against_survey)
        ]
        least = min(score for score, _ in scored)
        texts = [text for score, text in scored if score <= min(_FITS, 2 * least + 0.2)]
        if not texts and self._never_turning():
            texts = ["the odometry's yaw rate is not filled in"]
        if not texts and self._never_negative():
            texts = ["the odometry's speed is never negative: give it the sign of the motion"]
        return list(dict.fromkeys(texts)), bool(texts)

    def mount(self) -> float:
        """The angle by which the other source's yaw is always off its path, or 0."""
        fits = [fit for fit in self._fits(_turning(1.0)) if fit.span > 1.0]
        if not fits or any(fit.misfit > _FITS or math.isnan(fit.mount) for fit in fits):
            return 0.0
        mean = cmath.phase(sum(cmath.rect(fit.span, fit.mount) for fit in fits))
        steady = all(abs(wrap(fit.mount - mean)) < _TURNED for fit in fits)
        least = _TURNED + max(0.2 / fits[0].span, _doubt(fits))
        return mean if steady and abs(mean) > least else 0.0

    def _wirings(self, against_survey: bool) -> Iterator[tuple[_Drawing, str]]:
        sign = "the odometry's yaw rate has the wrong sign: exchange its left and right wheels"
        yield _turning(-1.0), sign
        if against_survey:
            yield (
                _mirrored,
                "the survey is mirrored, or left-handed: exchange x and y in beacons.csv",
            )
        yield (
            _in_the_world,
            "the odometry's twist is in the world frame, and must be in the robot's",
        )
        if max(abs(stretch[:, 1]).max() for stretch in self._stretches) > 1.0:
            yield _turning(math.pi / 180), "the odometry's yaw rate is in degrees a second"
        for factor in _TURN_SCALES:
            yield (
                _turning(factor),
                f"the odometry's yaw rate is about {1 / factor:.1f} times the true one: "
                "check the wheel separation",
            )

    def _scale(self, plain: Sequence[_Fit]) -> float:
        """The scale, if it is clearly off and the same in every stretch; else 0."""
        long = [fit for fit in plain if fit.span > 1.5]
        if not long or sum(fit.span for fit in long) < 2.5:
            return 0.0
        scale = float(np.median([fit.scale for fit in long]))
        least = max(math.log(_ODD_SCALE), math.log(_SOUND_SCALE) + _doubt(long))
        off = scale > 0 and least < abs(math.log(scale)) < math.log(_STALLED)
        fits = off and all(fit.misfit < _FITS / 2 for fit in self._fits(_turning(1.0), scale))
        return scale if fits else 0.0

    def _never_turning(self) -> bool:
        """Whether it has reported no turn on a path that bends, and is right about short pieces."""
        table = np.concatenate(self._stretches[::-1])
        pieces = [table[start : start + 6] for start in range(0, len(table) - 5, 3)]
        pieces = [piece for piece in pieces if np.isfinite(piece[:, 2]).sum() >= 3]
        seen = table[np.isfinite(table[:, 2])]
        arms = seen[:, 2] - seen[:, 2].mean()
        width = (np.mean(abs(arms) ** 2) - abs(np.mean(arms**2))) / 2
        bends = bool(width > 2 * seen[:, 3].real.mean())
        return (
            bends
            and float(abs(table[:, 1]).max()) < 0.01
            and all(self._fit(piece, _turning(1.0), 1.0).misfit < 2 * _FITS for piece in pieces)
        )

    def _never_negative(self) -> bool:
        """Whether each stretch fits if the robot reversed at one of its halts."""

        def reversing(halt: int) -> _Drawing:
            def draw(straight: Array, turn: Array) -> tuple[Array, Array]:
                return _turning(1.0)(straight * np.where(np.arange(len(turn)) < halt, 1, -1), turn)

            return draw

        def fits(stretch: Array) -> bool:
            speeds = stretch[:, 0].real
            halts = np.flatnonzero(speeds < 0.3 * speeds.max()).tolist()
            return speeds.min() > -0.01 and any(
                self._fit(stretch, reversing(halt), 1.0).misfit < _FITS for halt in (0, *halts)
            )

        return all(map(fits, self._stretches))

    def _fits(self, draw: _Drawing, scale: float = 1.0) -> list[_Fit]:
        return [self._fit(stretch, draw, scale) for stretch in self._stretches]

    def _fit(self, stretch: Array, draw: _Drawing, scale: float) -> _Fit:
        """Lay the drawn path on the other, with any shift and turn."""
        shift, yaw = draw(stretch[:, 0] * scale, stretch[:, 1].real)
        known = np.isfinite(stretch[:, 2])
        drawn = (np.cumsum(shift) + self._lever * np.exp(1j * yaw))[known]
        seen, variance, seen_yaw = stretch[known, 2], stretch[known, 3].real, stretch[known, 4].real
        weight = 1 / variance / (1 / variance).sum()
        drawn, seen = drawn - weight @ drawn, seen - weight @ seen
        ratio = complex(weight @ (seen * drawn.conj()) / (weight @ abs(drawn) ** 2 + 1e-12))
        laid = unit(ratio) * min(max(abs(ratio), 1 / _SOUND_SCALE), _SOUND_SCALE) * drawn
        misfit = np.mean(abs(seen - laid) ** 2 / (variance + (_DRIFT * abs(seen)) ** 2))
        mount = complex(np.mean(np.exp(1j * (seen_yaw - yaw[known] - cmath.phase(ratio)))))
        span = 2 * float(min(abs(seen).max(), abs(drawn).max() * _STALLED))
        angle = cmath.phase(mount) if abs(mount) > 0.9 else math.nan
        known_by = np.mean(abs(drawn) ** 2 / variance) * min(len(seen), _INDEPENDENT)
        return _Fit(float(misfit), abs(ratio), span, angle, float(known_by))


def moved_without_wheels(legs: Sequence[Leg]) -> bool:
    """Whether the other source shows a drive, step by step, of which the odometry shows nothing."""
    seen = [leg for leg in legs if cmath.isfinite(leg.position)]
    if len(seen) < 4:
        return False
    away = [abs(leg.position - seen[0].position) for leg in seen]
    far = min(away[-2:])
    between = any(far / 4 < each < 3 * far / 4 for each in away)
    noise = math.sqrt(seen[0].variance + seen[-1].variance)
    reported = sum(abs(leg.straight) + abs(leg.turn) for leg in legs)
    return between and far > max(0.5, 3 * noise) and reported < far / 20
