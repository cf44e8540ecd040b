"""Whether the estimate and the nominal command can be acted on."""

import cmath
import math
from typing import NamedTuple

from icbf_ros.estimation.estimate import Estimate
from icbf_ros.plane import Twist
from icbf_ros.runtime.clock import is_stale, stamp_flaw
from icbf_ros.sensing.information import Forecast
from icbf_ros.settings import Settings
from icbf_ros.states import NO_REASON, Cause, Reason, State

_ABSURD = 1e12  # finite, but its powers would not be


class EstimateInput(NamedTuple):
    fault: Reason
    time: float | None = None  # None if no estimate stands behind it, so that it cannot age
    value: Estimate | None = None  # if it is sound, or its only fault is that it is ambiguous

    @classmethod
    def checked(cls, estimate: Estimate, now: float, forecast: Forecast) -> "EstimateInput":
        if estimate.fault:
            return cls(Reason(Cause.DIAGNOSED, f": {estimate.fault}"), now)
        if estimate.state is State.WAITING:
            return cls(Reason(Cause.NO_ESTIMATE), now)
        if estimate.state is State.LOST:
            return cls(Reason(forecast.words.lost), now)
        if flaw := stamp_flaw(estimate.time, now):
            return cls(Reason(Cause.ESTIMATE_STAMP, f" {flaw}"), now)
        if not (_is_finite(estimate) and forecast.can_use(estimate)):
            return cls(Reason(Cause.ESTIMATE_NOT_FINITE), now)
        ambiguous = estimate.state is State.AMBIGUOUS
        return cls(Reason(Cause.AMBIGUOUS) if ambiguous else NO_REASON, estimate.time, estimate)

    def fault_at(self, now: float, timeout: float) -> Reason:
        stale = self.time is not None and is_stale(self.time, now, timeout)
        return Reason(Cause.ESTIMATE_STALE) if stale else self.fault


class CommandInput(NamedTuple):
    fault: Reason
    time: float = -math.inf
    value: Twist = Twist()

    @classmethod
    def checked(cls, nominal: Twist, now: float, stamp: float | None) -> "CommandInput":
        if not (_is_usable(nominal.linear) and _is_usable(nominal.angular)):
            return cls(Reason(Cause.COMMAND_NOT_FINITE))
        if stamp is not None and (flaw := stamp_flaw(stamp, now)):
            return cls(Reason(Cause.COMMAND_STAMP, f" {flaw}"))
        return cls(NO_REASON, now if stamp is None else min(stamp, now), nominal)

    def fault_at(self, now: float, timeout: float) -> Reason:
        stale = is_stale(self.time, now, timeout)
        return self.fault or (Reason(Cause.COMMAND_STALE) if stale else NO_REASON)


def sensor_fault(estimate: Estimate, forecast: Forecast, settings: Settings) -> Reason:
    """Why nothing of the sensors counts, unless an error budget lets the robot do without."""
    barrier = settings.barrier
    if barrier.method == "none" or (settings.has_budget and estimate.drift):
        return NO_REASON
    if not (forecast.silent or forecast.mapped):
        return Reason(Cause.NO_WAY, ": without a map, that needs fresh odometry")
    if not forecast.silent:
        return NO_REASON
    reason = Reason(forecast.words.rejected if estimate.audible else forecast.words.unheard)
    if estimate.reckoning and not barrier.coast_time:
        return reason.plus("; barrier.coast_time would ride through short gaps")
    return reason


def _is_usable(value: complex) -> bool:
    return abs(value.real) < _ABSURD and abs(value.imag) < _ABSURD


def _is_finite(estimate: Estimate) -> bool:
    """The yaw and the velocity may be unknown, if their deviations say so."""
    covariance, yaw = estimate.sensor_covariance, estimate.yaw
    values = estimate.position, estimate.sensor_position, *covariance
    return (
        sum([abs(each.real) + abs(each.imag) for each in values]) < _ABSURD
        and covariance.smallest >= -1e-9 * covariance.mean
        and cmath.isfinite(sum(estimate.hessian))
        and estimate.yaw_std >= 0
        and (_is_usable(yaw) or (math.isnan(yaw) and estimate.yaw_std > 0.25))
        and (estimate.drift is None or _is_usable(sum(map(abs, estimate.drift.numbers))))
        and len(estimate.motion_information) in (0, 9)
        and math.isfinite(sum(estimate.motion_information))
        and estimate.velocity_std >= 0
        and (_is_usable(estimate.velocity) or estimate.velocity_std == math.inf)
    )
