"""What the kernel sends, and the advice that goes with its reason."""

import math
from typing import NamedTuple

from icbf_ros.estimation.estimate import Estimate
from icbf_ros.plane import Twist
from icbf_ros.safety.budget.reserve import Reserve
from icbf_ros.safety.model import SafetyModel
from icbf_ros.states import Action, Cause, Reason

_LOOKING_HELPS = (Cause.RESERVE, Cause.OVER_BUDGET, Cause.NO_WAY)


class Command(NamedTuple):
    twist: Twist
    accel: complex  # body frame
    state: Action
    reason: Reason
    margin: float
    lambda_min: float
    at_rest: bool
    silent: bool  # stopped for long enough: send nothing, so that other sources can drive
    reserve: float = math.nan  # m; NaN while no error budget is in force


def explained(
    reason: Reason, model: SafetyModel, estimate: Estimate | None, reserve: Reserve | None
) -> Reason:
    """With what the operator can do about it."""
    if not reason or reason.cause is Cause.LIMITS:
        return reason
    cause, words = reason.cause, model.forecast.words
    spent = cause in (Cause.OVER_BUDGET, Cause.NO_WAY)
    advice = ""
    if cause is Cause.RECOVERY_FAILED:
        advice = "; check the odometry's sign, and give an initial pose"
    elif spent and estimate and not (estimate.audible or estimate.sector or model.turns_to_look):
        advice = f"; {words.unheard}"
    elif model.turns_to_look and (cause in _LOOKING_HELPS or cause.lacks_a_fix):
        advice = f"; {words.unheard}" if spent and model.forecast.silent else words.look
    elif cause is Cause.RESERVE and reserve and reserve.metres < 0:
        advice = "; even the best way to a fix may exceed it"
    return reason.plus(advice)
