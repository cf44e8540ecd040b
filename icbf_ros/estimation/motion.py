"""The motion model: odometry where there is any, constant velocity where there is none.

The state is three complex numbers, or six reals: the sensor's position p, its velocity v, and the
heading q = exp(i yaw), which is *not* held to unit length. That makes odometry linear,
p' = p + q * shift, so that an unknown yaw is just a wide Gaussian about q = 0 and needs no guess.
The length of q takes up the odometry's scale error.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from icbf_ros.estimation.odometry import OdometryTrack, Travel
from icbf_ros.plane import Array, Symmetric
from icbf_ros.settings import Odometry, Settings

UNKNOWN_HEADING = 0.5  # the variance of cos(yaw) and of sin(yaw) when all yaws are as likely
_CREEP = 2e-5  # m^2/s of drift even when odometry says that the robot stands
OFFSET = 1e-4  # m^2/s allowed besides, for a speed that reads a little off at rest
_YAW_CREEP = 2e-6  # rad^2/s
_YAW_PER_METRE = 0.1
_KNOWN_TIME = 0.06  # s; in less, the velocity hardly changes
SHARP = 0.02  # rad^2
_SCALE_DRIFT = 6e-6  # 1/m
_FREE_YAW = 0.5  # rad^2/s, for a robot that can turn and has no odometry
_SURPRISE = 2.0  # on the yaw rate's usual changes: a turn that begins in a gap is no usual one
BRIDGED = 2.0  # s; through a gap in odometry up to this long, its last twist is held
OUTAGE = 2.0  # s of silence that are worth a finding
_ALONG = 3.0  # ground robots start and stop more sharply than they swerve
_SETTLED, _STILL = 1.0, 0.005  # s for which a robot at rest has been slower than this, in m/s
_LARGEST_BIAS = 0.1  # rad/s, of a gyro
SLIP_TIME = 0.3  # s; how long an error in the odometry's velocity lasts


@dataclass(slots=True)
class Step:
    """p' = p + coast v + shift q, and q' = exp(i turn) q, with their noise variances."""

    elapsed: float
    coast: float = 0.0
    shift: complex = 0j
    turn: float = 0.0
    velocity: complex | None = None  # of the sensor in the body frame, if odometry gives it
    position_noise: float = 0.0
    velocity_noise: float = 0.0
    yaw_noise: float = 0.0
    along_noise: float = 0.0  # in position, along the heading
    # From odometry, for base.py to correct:
    rolled: complex = 0j  # the shift of the robot's centre
    rate: float = 0.0  # the yaw rate at the end
    lever: complex = 0j  # from that centre to the sensor
    declared: tuple[float, float] = (0.0, 0.0)  # the declared parts of position and yaw noise


def slip_variance(noise: Odometry, speed: float) -> float:
    """Of the error in odometry's velocity that, lasting SLIP_TIME, adds up to its drift."""
    return (noise.position_noise**2 * speed + _CREEP) / (2 * SLIP_TIME)


def yaw_drift(noise: Odometry, distance: float, turning: float, span: float) -> float:
    """The variance that odometry's yaw gains."""
    return noise.yaw_noise**2 * (turning + _YAW_PER_METRE * distance) + _YAW_CREEP * span


class MotionModel:
    def __init__(self, settings: Settings) -> None:
        self._bridged = max(settings.odometry.timeout, BRIDGED)
        self.odometry = OdometryTrack(self._bridged)
        self.commands = OdometryTrack(BRIDGED)  # what the robot was told, where that is known
        self.trusted = True  # whether odometry is used
        self.lag = 0.0  # s; how old its samples lately are when they arrive
        self._arrived = -math.inf
        self.outage = -math.inf, 0.0  # when the last one ended, and how long it was
        self._lever = settings.sensor.lever
        self._noise = settings.odometry
        self._accel_noise = settings.estimator.accel_noise
        self._steered = settings.robot.model == "diff_drive"
        turns = settings.robot.model != "double_integrator" or settings.sensor.sees_yaw
        self._free_yaw = _FREE_YAW if turns else _YAW_CREEP

    def note_arrival(self, stamp: float, arrival: float) -> None:
        """A queue that is emptied all at once, as after a pause, is no lasting lag."""
        late, waited = arrival - stamp - self.lag, arrival - self._arrived
        self.lag += late * (min(max(2 * waited, 0.0), 0.1) if late > 0 else 0.1)
        if OUTAGE < min(waited, stamp - self.odometry.latest) < math.inf:
            self.outage = arrival, waited
        self._arrived = arrival

    def in_use(self, time: float) -> bool:
        """Whether odometry moves the state. One that always lags is not held through its lag."""
        silence = time - self.odometry.latest
        return self.trusted and silence <= self._bridged and not self._lags(time)

    def awaited(self, time: float) -> bool:
        """Whether odometry's samples for that time are missing, but may yet come."""
        return self.odometry.overdue(time - self.lag) or self._lags(time)

    def _lags(self, time: float) -> bool:
        return min(self.lag, time - self.odometry.latest) > self._noise.timeout

    def travel(self, start: float, end: float) -> Travel | None:
        """By odometry, if that is to be used."""
        return self.odometry.between(start, end) if self.in_use(end) else None

    def step(self, start: float, end: float, doubt: float = 0.0) -> Step:
        """`doubt` is the deviation of the end time. The velocity is then the mean around it."""
        elapsed, span = end - start, abs(end - start)
        travel = self.travel(start, end)
        if travel is None:
            noise = self._accel_noise * span
            return Step(
                elapsed,
                coast=elapsed,
                position_noise=noise * span**2 / 3,
                velocity_noise=noise,
                yaw_noise=self._free_yaw * span,
            )
        linear, angular = travel.twist
        bend, kink = 0.0, 0.0  # what the mean velocity misses of the motion around the end
        if doubt > _KNOWN_TIME and (near := self.travel(end - 2 * doubt, end + 2 * doubt)):
            linear, angular = near.straight / (4 * doubt), near.turn / (4 * doubt)
            bend = abs(linear - travel.twist.linear) * doubt
            kink = (angular - travel.twist.angular) * doubt
        unseen = _ALONG * self._accel_noise * travel.guessed
        drift = self._noise.position_noise**2 * travel.distance
        swing = yaw_drift(self._noise, travel.distance, travel.turning, 0.0)
        overdue = max(end - self.odometry.latest - 0.1, 0.0) if unseen else 0.0
        return Step(
            elapsed,
            shift=travel.shift + (cmath.rect(1, travel.turn) - 1) * self._lever,
            turn=travel.turn,
            velocity=linear + 1j * angular * self._lever,
            position_noise=drift
            + OFFSET * span
            + bend**2
            + unseen * (0.1 if self._steered else 1.0),
            velocity_noise=slip_variance(self._noise, abs(linear)) + self._accel_noise * overdue,
            yaw_noise=swing
            + kink**2
            + _YAW_CREEP * span
            + _SURPRISE * self.odometry.agility * travel.guessed,
            along_noise=unseen if self._steered else 0.0,
            rolled=travel.shift,
            rate=angular,
            lever=self._lever,
            declared=(drift, swing),
        )

    def rate_at_rest(self, time: float) -> float | None:
        """Odometry's yaw rate, if the wheels have stood for a while and nobody asks for a turn."""
        travel = self.travel(time - _SETTLED, time)
        if travel is None or travel.guessed or abs(travel.shift) > _STILL * _SETTLED:
            return None
        told = self.commands.between(time - _SETTLED, time)
        if told and told.distance + told.turning > _STILL * _SETTLED:
            return None
        rate = travel.turn / _SETTLED
        steady = abs(travel.twist.angular - rate) < _LARGEST_BIAS / 2
        slow = max(travel.turning, 3 * travel.distance) < _LARGEST_BIAS * _SETTLED
        return rate if steady and slow else None


def transition(step: Step, state: Array, heading_spread: Symmetric, sharp: float = SHARP) -> Array:
    """F and Q of x' = F x + noise, given the estimate and the covariance of its heading.

    A turn by an unknown angle shortens the mean of q and spreads q around its circle. Those two
    moments are exact, so a heading that nothing measures decays to the unknown one. While the yaw
    is `sharp` the mean is not shortened, for no reading of the yaw would lengthen it again.
    """
    _, velocity, heading = state.tolist()
    kept = math.exp(-step.yaw_noise)
    turned = cmath.rect(1, step.turn)
    spin = turned if step.yaw_noise + heading_spread.mean < sharp else turned * math.sqrt(kept)
    square = heading_spread.mean + abs(heading) ** 2 / 2, heading_spread.skew + heading**2 / 2
    even = (1 - kept) * square[0] + _SCALE_DRIFT * abs(step.shift)
    qxx, qxy, qyy = Symmetric(even, (kept * kept - kept) * turned**2 * square[1]).entries
    xx, xy, yy = 1.0, 0.0, 1.0  # the shape of the noise in position and velocity
    if step.velocity is None:
        keep, drive, link = 1.0, 0j, step.velocity_noise * step.elapsed / 2
        extra = (_ALONG - 1) / (abs(velocity) ** 2 + 0.1)
        xx, yy = 1 + extra * velocity.real**2, 1 + extra * velocity.imag**2
        xy = extra * velocity.real * velocity.imag
        spin /= math.sqrt(2 * square[0])  # nothing measures the length of q, so it must not wander
    else:
        keep, drive, link = 0.0, turned * step.velocity, 0.0
    shift, p, v = step.shift, step.position_noise, step.velocity_noise
    axx, axy, ayy = Symmetric(step.along_noise * square[0], step.along_noise * square[1]).entries
    # fmt: off
    return np.array((
        1.0, 0.0, step.coast, 0.0, shift.real, -shift.imag,
        0.0, 1.0, 0.0, step.coast, shift.imag, shift.real,
        0.0, 0.0, keep, 0.0, drive.real, -drive.imag,
        0.0, 0.0, 0.0, keep, drive.imag, drive.real,
        0.0, 0.0, 0.0, 0.0, spin.real, -spin.imag,
        0.0, 0.0, 0.0, 0.0, spin.imag, spin.real,

        p * xx + axx, p * xy + axy, link * xx, link * xy, 0.0, 0.0,
        p * xy + axy, p * yy + ayy, link * xy, link * yy, 0.0, 0.0,
        link * xx, link * xy, v * xx, v * xy, 0.0, 0.0,
        link * xy, link * yy, v * xy, v * yy, 0.0, 0.0,
        0.0, 0.0, 0.0, 0.0, qxx, qxy,
        0.0, 0.0, 0.0, 0.0, qxy, qyy,
    )).reshape(2, 6, 6)
    # fmt: on
