"""The motion model: odometry where there is any, constant velocity where there is none.

The state is three complex numbers, or six reals: the sensor's position p, its velocity v, and the
heading q = exp(i yaw), which is *not* held to unit length. That makes odometry linear,
p' = p + q * shift, so that an unknown yaw is just a wide Gaussian about q = 0 and needs no guess.
The length of q takes up the odometry's scale error.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from icbf_ros.estimation.odometry import OdometryTrack
from icbf_ros.plane import Array
from icbf_ros.settings import Odometry, Settings

UNKNOWN_HEADING = 0.5  # the variance of cos(yaw) and of sin(yaw) when all yaws are as likely
_FORGET_HEADING = 1.5  # a variance past which a Gaussian about the old heading misleads
_CREEP = 2e-5  # m^2/s of drift even when odometry says that the robot stands
_YAW_CREEP = 1e-5  # rad^2/s
_YAW_PER_METRE = 0.1
_SCALE_DRIFT = 1e-6  # 1/s
_FREE_YAW = 0.5  # rad^2/s, for a robot that can turn and has no odometry
_ALONG = 3.0  # ground robots start and stop more sharply than they swerve
SLIP_TIME = 0.3  # s; how long an error in the odometry's velocity lasts


class Step(NamedTuple):
    """p' = p + coast v + shift q, and q' = exp(i turn) q, with their noise variances."""

    elapsed: float
    coast: float
    shift: complex
    turn: float
    velocity: complex | None  # of the sensor in the body frame, if odometry gives it
    position_noise: float
    velocity_noise: float
    yaw_noise: float


def slip_variance(noise: Odometry, speed: float) -> float:
    """Of the error in odometry's velocity that, lasting SLIP_TIME, adds up to its drift."""
    return (noise.position_noise**2 * speed + _CREEP) / (2 * SLIP_TIME)


def yaw_drift(noise: Odometry, distance: float, turning: float, span: float) -> float:
    """The variance that odometry's yaw gains."""
    return noise.yaw_noise**2 * (turning + _YAW_PER_METRE * distance) + _YAW_CREEP * span


class MotionModel:
    def __init__(self, settings: Settings) -> None:
        self.odometry = OdometryTrack(settings.odometry.timeout)
        self._lever = settings.sensor.lever
        self._noise = settings.odometry
        self._accel_noise = settings.estimator.accel_noise
        self._max_accel = min(settings.robot.max_accel, 2.0)
        turns = settings.robot.model != "double_integrator" or settings.sensor.sees_yaw
        self._free_yaw = _FREE_YAW if turns else _YAW_CREEP

    def step(self, start: float, end: float) -> Step:
        elapsed, span = end - start, abs(end - start)
        travel = self.odometry.between(start, end)
        if travel is None:
            noise = self._accel_noise * span
            return Step(
                elapsed, elapsed, 0j, 0.0, None, noise * span**2 / 3, noise, self._free_yaw * span
            )
        linear, angular = travel.twist
        per_metre = self._noise.position_noise**2
        unseen = max(end - self.odometry.latest, 0.0)  # the last twist was held this long
        return Step(
            elapsed,
            0.0,
            travel.shift + (cmath.rect(1, travel.turn) - 1) * self._lever,
            travel.turn,
            linear + 1j * angular * self._lever,
            per_metre * travel.distance
            + _CREEP * span
            + (self._max_accel * unseen * min(unseen, span) / 4) ** 2,
            slip_variance(self._noise, abs(linear)),
            yaw_drift(self._noise, travel.distance, travel.turning, span)
            + (unseen * min(unseen, span)) ** 2,
        )


def transition(step: Step, state: Array, heading_variance: float) -> tuple[Array, Array]:
    """F and Q of x' = F x + noise, given the estimate and the trace of its heading's covariance."""
    _, velocity, heading = state.tolist()
    spin = cmath.rect(1, step.turn)
    xx, xy, yy = 1.0, 0.0, 1.0  # the shape of the noise in position and velocity
    if step.velocity is None:
        keep, drive, link = 1.0, 0j, step.velocity_noise * step.elapsed / 2
        extra = (_ALONG - 1) / (abs(velocity) ** 2 + 0.1)
        xx, yy = 1 + extra * velocity.real**2, 1 + extra * velocity.imag**2
        xy = extra * velocity.real * velocity.imag
        if abs(heading) > 0.5:
            spin /= abs(heading)  # nothing measures the length of q now, so it must not wander
    else:
        keep, drive, link = 0.0, spin * step.velocity, 0.0
    across = 1j * spin * heading * math.sqrt(step.yaw_noise)
    even = _SCALE_DRIFT * abs(step.elapsed)
    if heading_variance > _FORGET_HEADING:
        spin, across, even = 0j, 0j, UNKNOWN_HEADING
    shift, p, v = step.shift, step.position_noise, step.velocity_noise
    qxx, qxy, qyy = across.real**2 + even, across.real * across.imag, across.imag**2 + even
    # fmt: off
    both = np.array((
        1.0, 0.0, step.coast, 0.0, shift.real, -shift.imag,
        0.0, 1.0, 0.0, step.coast, shift.imag, shift.real,
        0.0, 0.0, keep, 0.0, drive.real, -drive.imag,
        0.0, 0.0, 0.0, keep, drive.imag, drive.real,
        0.0, 0.0, 0.0, 0.0, spin.real, -spin.imag,
        0.0, 0.0, 0.0, 0.0, spin.imag, spin.real,

        p * xx, p * xy, link * xx, link * xy, 0.0, 0.0,
        p * xy, p * yy, link * xy, link * yy, 0.0, 0.0,
        link * xx, link * xy, v * xx, v * xy, 0.0, 0.0,
        link * xy, link * yy, v * xy, v * yy, 0.0, 0.0,
        0.0, 0.0, 0.0, 0.0, qxx, qxy,
        0.0, 0.0, 0.0, 0.0, qxy, qyy,
    )).reshape(2, 6, 6)
    # fmt: on
    return both[0], both[1]
