"""The filter's inputs, and every reason not to act on them."""

import cmath
import math

from icbf_ros.estimation.estimate import Estimate
from icbf_ros.plane import Twist
from icbf_ros.settings import FUTURE, OTHER_CLOCK, Settings

_PAUSE = 0.25  # s of real time
_ABSURD = 1e12  # finite, but its powers would not be
IDLE = ("no nominal command yet", "the nominal command is stale")  # nobody is driving
_UNHEARD = "no beacon is heard"
_STATE_FAULTS = {
    "waiting": "no estimate yet",
    "ambiguous": "the pose is ambiguous: another place fits as well; give an initial pose",
    "lost": "the estimate is lost: the beacons contradict it",
}


class Watchdog:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.estimate: Estimate | None = None
        self.nominal = Twist()
        self._commanded = self._estimated = -math.inf
        self._estimate_fault = "no estimate yet"
        self._command_fault = IDLE[0]
        self._clock, self._ticked = -math.inf, -math.inf

    def take_estimate(self, estimate: Estimate, now: float) -> bool:
        """Keep an estimate, and say whether it is sound."""
        fault = _STATE_FAULTS.get(estimate.state) or _stamp_fault("estimate", estimate.time, now)
        if not fault and not _finite(estimate):
            fault = "the estimate is not finite"
        self.estimate, self._estimate_fault = None if fault else estimate, fault
        self._estimated = now if fault else estimate.time
        return not fault

    def refuse_estimate(self, reason: str) -> None:
        self.estimate, self._estimate_fault, self._estimated = None, reason, -math.inf

    def take_nominal(self, nominal: Twist, now: float, stamp: float | None) -> None:
        fault = "" if stamp is None else _stamp_fault("nominal command", stamp, now)
        if not (_usable(nominal.linear) and _usable(nominal.angular)):
            fault = "the nominal command is not finite"
        self.nominal, self._command_fault = Twist() if fault else nominal, fault
        self._commanded = now if stamp is None else min(stamp, now)

    def clock_fault(self, now: float, steady: float) -> str:
        """Call once a step. `steady` is a clock that neither pauses nor jumps."""
        before, self._clock = self._clock, now
        if now < before:
            self.refuse_estimate("the clock jumped back; no estimate since")
            self._command_fault = "the clock jumped back; no nominal command since"
        if now != before:
            self._ticked = steady
        return "the clock is paused" if steady - self._ticked > _PAUSE else ""

    def estimate_fault(self, now: float) -> str:
        estimate = self.estimate
        if self._settings.estimate_timeout < now - self._estimated < math.inf:
            return "the estimate is stale"
        if estimate is None:
            return self._estimate_fault
        barrier = self._settings.barrier
        if not estimate.heard and barrier.mode == "localize" and not barrier.pose_topic:
            return "" if barrier.method == "none" else _UNHEARD
        return ""

    def refusing(self, fault: str, now: float) -> bool:
        """Whether both inputs are alive, and it is the beacons that allow no motion."""
        beacons = fault in (_UNHEARD, _STATE_FAULTS["ambiguous"], _STATE_FAULTS["lost"])
        return beacons and not self.command_fault(now)

    def command_fault(self, now: float) -> str:
        stale = now - self._commanded > self._settings.command_timeout
        return self._command_fault or (IDLE[1] if stale else "")


def _stamp_fault(what: str, stamp: float, now: float) -> str:
    if stamp == 0 and now > FUTURE:
        return f"the {what} has a zero stamp"
    if not abs(now - stamp) <= OTHER_CLOCK:
        return f"the {what} has a stamp from another clock; check use_sim_time on every node"
    return f"the {what} has a stamp in the future" if stamp - now > FUTURE else ""


def _usable(value: complex) -> bool:
    return abs(value.real) < _ABSURD and abs(value.imag) < _ABSURD


def _finite(estimate: Estimate) -> bool:
    """The yaw and the velocity may be unknown, if their deviations say so."""
    covariance = estimate.sensor_covariance
    return (
        all(map(_usable, (estimate.position, estimate.sensor_position, *covariance)))
        and covariance.smallest >= -1e-9 * covariance.mean
        and cmath.isfinite(sum(estimate.hessian))
        and _usable(sum([beacon.position + beacon.rise for beacon in estimate.heard]) / 1e4)
        and estimate.yaw_std >= 0
        and (_usable(estimate.yaw) or (math.isnan(estimate.yaw) and estimate.yaw_std > 0.25))
        and estimate.velocity_std >= 0
        and (_usable(estimate.velocity) or estimate.velocity_std == math.inf)
    )
