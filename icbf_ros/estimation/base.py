"""How a real base departs from its odometry, as states of the Kalman filter.

    true turn  = (1 + turn scale + scrub) turn - gyro bias * time + (veer + swerve) * distance
    true shift = (1 + speed scale + slip + i crab) shift + i slide * turn

The turn scale is the wheel separation's error, the veer that of unequal wheels, and the slide that
of the point about which the base turns. Scrub, slip, crab and swerve are the ground's, and pass.
"""

import cmath
from collections.abc import Sequence

from icbf_ros.estimation.departures import Departure
from icbf_ros.estimation.motion import Step

DEPARTURES = (
    Departure(usual=0.002, most=0.05, seconds=1000.0),  # gyro bias, rad/s
    Departure(usual=0.015, most=0.5, radians=1000.0, last_resort=True),  # turn scale
    Departure(usual=0.002, most=0.1, metres=1000.0, last_resort=True),  # veer, rad/m
    Departure(usual=0.005, most=0.5, metres=1000.0, last_resort=True),  # speed scale, beyond |q|
    Departure(usual=0.005, most=0.3, radians=1000.0, last_resort=True),  # slide, m/rad
    Departure(usual=0.005, most=0.5, metres=3.0, radians=1.5, passing=True),  # scrub
    Departure(usual=0.005, most=0.7, metres=1.5, passing=True),  # slip
    Departure(usual=0.005, most=0.1, metres=1.5, passing=True),  # crab
    Departure(usual=0.002, most=0.7, metres=1.0, passing=True),  # swerve, rad/m: one wheel slips
)
GYRO_BIAS, TURN_SCALE, VEER, SPEED_SCALE, SLIDE, SCRUB, SLIP, CRAB, SWERVE = range(len(DEPARTURES))
SCALES = (SPEED_SCALE, SLIP), (TURN_SCALE, SCRUB)  # each pair adds up


def corrected(step: Step, departures: Sequence[float], noise_levels: tuple[float, float]) -> Step:
    """The step that the base really makes, if odometry gives this one.

    The levels are factors on the declared variances of the position and the yaw.
    """
    if step.velocity is None:
        return step
    bias, turn_scale, veer, speed_scale, slide, scrub, slip, crab, swerve = departures
    stretch = complex(1 + speed_scale + slip, crab)
    extra = (turn_scale + scrub) * step.turn + (veer + swerve) * step.rolled.real
    extra -= bias * step.elapsed
    turn, rolled = step.turn + extra, stretch * step.rolled + 1j * slide * step.turn
    rate = step.rate * (1 + turn_scale + scrub) - bias
    velocity = stretch * (step.velocity - 1j * step.rate * step.lever)
    return Step(
        step.elapsed,
        shift=rolled * cmath.rect(1, extra / 2) + (cmath.rect(1, turn) - 1) * step.lever,
        turn=turn,
        velocity=velocity + 1j * (rate * step.lever + slide * step.rate),
        position_noise=step.position_noise + (noise_levels[0] - 1) * step.declared[0],
        velocity_noise=step.velocity_noise,
        yaw_noise=step.yaw_noise + (noise_levels[1] - 1) * step.declared[1],
        along_noise=step.along_noise,
        rolled=step.rolled,
        rate=rate,
        lever=step.lever,
    )


def sensitivities(step: Step, heading: complex) -> list[tuple[complex, complex, complex]]:
    """Of the position, the velocity and the heading after odometry's step, to each departure."""
    rolled, turn = heading * step.rolled, step.turn
    turned = heading * cmath.rect(1, turn)
    moving = turned * (step.velocity or 0j)
    swing, spin = 1j * (rolled / 2 + turned * step.lever), 1j * turned
    # On a straight, all that odometry reports of a turn is its noise, which would pass for a scale.
    real = turn**3 / (turn * turn + 9 * step.declared[1] + 1e-18)
    scaled_turn, scaled_shift = (swing * real, 0j, spin * real), (rolled, moving, 0j)
    curved = swing * step.rolled.real, 0j, spin * step.rolled.real
    return [
        (-swing * step.elapsed, 0j, -spin * step.elapsed),
        scaled_turn,
        curved,
        scaled_shift,
        (1j * heading * turn, 0j, 0j),
        scaled_turn,
        scaled_shift,
        (1j * rolled, 1j * moving, 0j),
        curved,
    ]
