"""The states and causes that the package reports. Their values are the published strings."""

from enum import Enum
from typing import NamedTuple


class _Text(str, Enum):
    def __str__(self) -> str:
        return str(self.value)


class State(_Text):
    """Of the estimate. A state's place in this list is its code in `icbf/information`."""

    WAITING = "waiting"
    TRACKING = "tracking"
    COASTING = "coasting"
    AMBIGUOUS = "ambiguous"
    LOST = "lost"

    @property
    def sure(self) -> bool:
        """Whether the pose is as good as its covariance says."""
        return self in (State.TRACKING, State.COASTING)


class Action(_Text):
    """What the filter does with the nominal command."""

    PASS = "pass"
    LIMIT = "limit"
    BRAKE = "brake"
    RECOVER = "recover"
    STOP = "stop"
    BYPASS = "bypass"

    @property
    def holds(self) -> bool:
        """Whether the robot is kept from driving as it was told."""
        return self in (Action.BRAKE, Action.RECOVER, Action.STOP)


class Cause(_Text):
    NONE = ""
    # The barrier and the limits.
    LIMITS = "the robot's limits"
    BOUNDARY = "the boundary of the safe set"
    CROSSING = "an eigenvalue crossing"
    SPOT_AHEAD = "a beacon"
    YAW_UNKNOWN = "the yaw is unknown"
    AWAITED = "beacons that should be heard here are not heard yet"
    STOP_WOULD_LEAVE = "a later stop could leave the safe set"
    QP_UNSOLVED = "the QP was not solved"
    INFEASIBLE = "no command within the limits meets the barrier's condition"
    SINGULAR = "H is singular at the beacon ahead"
    NOT_COMPUTED = "the command could not be computed"
    # The error budget.
    RESERVE = "the end of the error budget's reserve"
    OVER_BUDGET = "the error budget is spent"
    NO_WAY = "no way to a fix is known"
    # Where only a recovery may move the robot.
    OUTSIDE = "outside the safe set"
    AT_SPOT = "at a beacon"
    TOO_NEAR = "too near the boundary for the estimate's uncertainty"
    TOO_VAGUE = "the estimate is less sure than the threshold: turn until markers are seen"
    RECOVERY_FAILED = "the margin fell while the robot was thought to be driving in"
    # The beacons.
    UNHEARD = "no beacon is heard"
    REJECTED = "beacons are heard, but their readings do not fit"
    DIAGNOSED = "the estimate cannot be trusted"  # the detail is the finding
    AMBIGUOUS = "the pose is ambiguous: another place fits as well; give an initial pose"
    LOST = "the estimate is lost: the beacons contradict it"
    # The lidar.
    NO_SCAN = "no usable scan comes in"
    UNFITTED = "the estimate is lost: the scans do not fit the map"
    # The estimate.
    NO_ESTIMATE = "no estimate yet"
    ESTIMATE_STALE = "the estimate is stale"
    ESTIMATE_NOT_FINITE = "the estimate is not finite"
    ESTIMATE_STAMP = "the estimate has"  # the detail says what kind of stamp
    ESTIMATE_UNUSABLE = "the estimate cannot be used"
    # The nominal command.
    NO_COMMAND = "no nominal command yet"
    COMMAND_STALE = "the nominal command is stale"
    COMMAND_NOT_FINITE = "the nominal command is not finite"
    COMMAND_STAMP = "the nominal command has"
    # The clock and the operator.
    CLOCK_PAUSED = "the clock is paused"
    CLOCK_JUMPED = "the clock jumped back"
    INACTIVE = "the filter is not active"
    SHUTTING_DOWN = "the filter is shutting down"
    LOCKED = "the lock is on"
    LOCK_UNKNOWN = "starting: listening for a latched lock"
    BYPASSED = "the barrier is switched off by the operator"

    @property
    def idle(self) -> bool:
        """Nobody is driving, which is no error."""
        return self in (Cause.NO_COMMAND, Cause.COMMAND_STALE, Cause.LOCK_UNKNOWN)

    @property
    def lacks_a_fix(self) -> bool:
        """The estimator works, but cannot place the robot. Turning or going back may help."""
        return self in _LACKS_A_FIX

    @property
    def of_the_sensors(self) -> bool:
        """Only what the sensors say keeps the robot from driving."""
        return self in _OF_THE_SENSORS


_UNPLACED = {Cause.UNHEARD, Cause.REJECTED, Cause.AMBIGUOUS, Cause.LOST}
_UNPLACED |= {Cause.NO_SCAN, Cause.UNFITTED}
_LACKS_A_FIX = {*_UNPLACED, Cause.NO_ESTIMATE}
_OF_THE_SENSORS = {
    *_UNPLACED,
    Cause.DIAGNOSED,
    Cause.RECOVERY_FAILED,
    Cause.OVER_BUDGET,
    Cause.NO_WAY,
}


class Reason(NamedTuple):
    """A cause for code to branch on, and the rest of the sentence for people."""

    cause: Cause = Cause.NONE
    detail: str = ""

    def __bool__(self) -> bool:
        return self.cause is not Cause.NONE

    def plus(self, detail: str) -> "Reason":
        return Reason(self.cause, self.detail + detail)

    def __str__(self) -> str:
        return f"{self.cause}{self.detail}"


NO_REASON = Reason()
