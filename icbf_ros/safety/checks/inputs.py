"""The filter's inputs, and every reason not to act on them."""

import cmath
import math

from icbf_ros.estimation.estimate import Estimate
from icbf_ros.plane import Twist
from icbf_ros.sensing.information import Forecast
from icbf_ros.settings import FUTURE, OTHER_CLOCK, Settings
from icbf_ros.states import NO_REASON, Cause, Reason, State

_PAUSE = 0.25  # s of real time
_ABSURD = 1e12  # finite, but its powers would not be
_FROM_THE_SENSORS = (
    Cause.UNHEARD,
    Cause.REJECTED,
    Cause.DIAGNOSED,
    Cause.AMBIGUOUS,
    Cause.LOST,
    Cause.NO_SCAN,
    Cause.UNFITTED,
    Cause.RECOVERY_FAILED,
    Cause.OVER_BUDGET,
    Cause.NO_WAY,
)


class Watchdog:
    def __init__(self, settings: Settings, forecast: Forecast) -> None:
        self._settings, self._forecast = settings, forecast
        self._state_faults = {
            State.WAITING: Reason(Cause.NO_ESTIMATE),
            State.AMBIGUOUS: Reason(Cause.AMBIGUOUS),
            State.LOST: Reason(forecast.words.lost),
        }
        self.estimate: Estimate | None = None
        self.doubted: Estimate | None = None  # the last one, if it was only ambiguous
        self.nominal = Twist()
        self._commanded = self._estimated = -math.inf
        self._estimate_fault = Reason(Cause.NO_ESTIMATE)
        self._command_fault = Reason(Cause.NO_COMMAND)
        self._clock, self._ticked = -math.inf, -math.inf

    def take_estimate(self, estimate: Estimate, now: float) -> bool:
        """Keep an estimate, and say whether it is sound."""
        fault = _stamp_fault(Cause.ESTIMATE_STAMP, estimate.time, now)
        if not fault and not (_finite(estimate) and self._forecast.can_use(estimate)):
            fault = Reason(Cause.ESTIMATE_NOT_FINITE)
        ambiguous = estimate.state is State.AMBIGUOUS and not (fault or estimate.fault)
        fault = self._state_faults.get(estimate.state) or fault
        if estimate.fault:
            fault = Reason(Cause.DIAGNOSED, f": {estimate.fault}")
        self.estimate, self._estimate_fault = None if fault else estimate, fault
        self.doubted = estimate if ambiguous else None
        self._estimated = now if fault else estimate.time
        return not fault

    def refuse_estimate(self, reason: Reason) -> None:
        self.estimate, self._estimate_fault, self._estimated = None, reason, -math.inf
        self.doubted = None

    def take_nominal(self, nominal: Twist, now: float, stamp: float | None) -> None:
        fault = NO_REASON if stamp is None else _stamp_fault(Cause.COMMAND_STAMP, stamp, now)
        if not (_usable(nominal.linear) and _usable(nominal.angular)):
            fault = Reason(Cause.COMMAND_NOT_FINITE)
        self.nominal, self._command_fault = Twist() if fault else nominal, fault
        self._commanded = now if stamp is None else min(stamp, now)

    def clock_fault(self, now: float, steady: float) -> Reason:
        """Call once a step. `steady` is a clock that neither pauses nor jumps."""
        before, self._clock = self._clock, now
        if now < before:
            self.refuse_estimate(Reason(Cause.CLOCK_JUMPED, "; no estimate since"))
            self._command_fault = Reason(Cause.CLOCK_JUMPED, "; no nominal command since")
        if now != before:
            self._ticked = steady
        return Reason(Cause.CLOCK_PAUSED) if steady - self._ticked > _PAUSE else NO_REASON

    @property
    def hears_estimator(self) -> bool:
        return self._estimated > -math.inf

    def estimate_fault(self, now: float) -> Reason:
        stale = self._settings.estimate_timeout < now - self._estimated < math.inf
        return Reason(Cause.ESTIMATE_STALE) if stale else self._estimate_fault

    def refusing(self, fault: Reason, now: float) -> bool:
        """Whether someone is trying to drive, and only the sensors forbid it.

        The filter then goes on sending zeros. If it fell silent, a multiplexer after it would hand
        the robot to another source, which is not guarded.
        """
        return fault.cause in _FROM_THE_SENSORS and not self.command_fault(now)

    def command_fault(self, now: float) -> Reason:
        stale = now - self._commanded > self._settings.command_timeout
        return self._command_fault or (Reason(Cause.COMMAND_STALE) if stale else NO_REASON)


def _stamp_fault(cause: Cause, stamp: float, now: float) -> Reason:
    if stamp == 0 and now > FUTURE:
        return Reason(cause, " a zero stamp")
    if not abs(now - stamp) <= OTHER_CLOCK:
        return Reason(cause, " a stamp from another clock; check use_sim_time on every node")
    return Reason(cause, " a stamp in the future") if stamp - now > FUTURE else NO_REASON


def _usable(value: complex) -> bool:
    return abs(value.real) < _ABSURD and abs(value.imag) < _ABSURD


def _finite(estimate: Estimate) -> bool:
    """The yaw and the velocity may be unknown, if their deviations say so."""
    covariance, places = estimate.sensor_covariance, (estimate.position, estimate.sensor_position)
    return (
        sum([abs(v.real) + abs(v.imag) for v in (*places, *covariance)]) < _ABSURD
        and covariance.smallest >= -1e-9 * covariance.mean
        and cmath.isfinite(sum(estimate.hessian))
        and estimate.yaw_std >= 0
        and (_usable(estimate.yaw) or (math.isnan(estimate.yaw) and estimate.yaw_std > 0.25))
        and (estimate.drift is None or _usable(sum(map(abs, estimate.drift.numbers))))
        and estimate.velocity_std >= 0
        and (_usable(estimate.velocity) or estimate.velocity_std == math.inf)
    )
