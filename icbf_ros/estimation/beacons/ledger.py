"""What one track holds of each beacon, and which beacons have their errors in its state."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from icbf_ros.estimation.beacons.gate import ANY_OBSTRUCTION, Verdict
from icbf_ros.estimation.beacons.lasting import LOCAL_TIME, LastingError
from icbf_ros.estimation.kalman import Kalman
from icbf_ros.sensing.beacons.model import Observation

_MOST_CARRIED = 16  # so that a step costs little however many beacons there are
_GIVEN_UP = 1.0  # s of silence after which a beacon may lose its place to another


@dataclass(eq=False)
class Account:
    stamp: float
    in_sight: float  # when it last was not read through a wall
    distance: float = 0.0  # its last range, if it gives any
    errors: tuple[LastingError, ...] = ()  # of its range and its bearing, if they are carried
    used: float = -math.inf  # matters only if they are not
    obstructed: float = 0.0  # the chance
    misaimed: bool = False  # its last bearing did not fit, so its range fits only by chance
    peak: float = 0.0  # about the longest of its last few ranges
    range_gain: float = 0.0  # the deviation of its lasting range error
    verdict: Verdict | None = None  # on its last reading
    count: int = 0
    clear_cost: float = 0.0  # the recent mean, in nats, if it is not obstructed
    least_cost: float = 0.0  # and if it may be

    def usable(self, time: float) -> bool:
        """A beacon that is not carried is used only once its last error has had time to fade."""
        return bool(self.errors) or time - self.used > LOCAL_TIME

    def book(self, time: float, verdict: Verdict, clear_cost: float, least_cost: float) -> None:
        self.verdict = verdict
        if verdict.weight:
            self.in_sight = time
        self.count += 1
        # A misfit from before a long silence says nothing of the track as it is now.
        share = min(max(0.2, 1 / self.count, (time - self.stamp) / LOCAL_TIME), 1.0)
        self.clear_cost += share * (clear_cost - self.clear_cost)
        self.least_cost += share * (least_cost - self.least_cost)
        self.stamp = time
        if time - self.used > LOCAL_TIME:
            self.used = time


class Ledger:
    def __init__(self, state: Kalman, values: int) -> None:
        """`values` is how many a reading holds: one, or a range and a bearing."""
        self._state, self._values = state, values
        self.accounts: dict[int, Account] = {}
        self._carried: list[Account] = []

    def account(self, observation: Observation, time: float) -> Account:
        account = self.accounts.get(observation.index)
        if account is None:
            account = self.accounts[observation.index] = Account(stamp=time, in_sight=time)
        account.distance = observation.range
        due = time - account.stamp > _GIVEN_UP or account.count % 8 == 0
        if due and not account.errors and account.in_sight == account.stamp:
            self._carry(account, time)
        return account

    def cost(self, beacons: Iterable[int]) -> float:
        accounts = [self.accounts[index] for index in beacons if index in self.accounts]
        obstructed = ANY_OBSTRUCTION + sum(account.least_cost for account in accounts)
        return min(sum(account.clear_cost for account in accounts), obstructed)

    def unexplained(self, beacons: Iterable[int]) -> float:
        """The largest cost of a beacon that no obstruction would lessen."""
        accounts = [self.accounts[index] for index in beacons if index in self.accounts]
        return max(
            (a.least_cost for a in accounts if a.least_cost >= 0.9 * a.clear_cost), default=0
        )

    def _carry(self, account: Account, time: float) -> None:
        """Give the beacon a place in the state: that of an idle or far one, or a new one."""
        idlest = min(self._carried, key=lambda other: other.in_sight, default=None)
        full = len(self._carried) == _MOST_CARRIED
        if idlest and time - idlest.in_sight <= (_GIVEN_UP if full else 3 * LOCAL_TIME):
            farthest = max(self._carried, key=lambda other: other.distance)
            idlest = farthest if full and farthest.distance > 1.5 * account.distance else None
        if idlest:
            account.errors, idlest.errors = idlest.errors, ()
            self._carried.remove(idlest)
            for error in account.errors:
                error.forget(self._state)
        elif not full:
            account.errors = tuple(
                [LastingError.added_to(self._state) for _ in range(self._values)]
            )
        if account.errors:
            self._carried.append(account)
