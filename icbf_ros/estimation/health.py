"""What is known of each beacon: how often it is heard, and whether it is believed."""

import math
from dataclasses import dataclass

from icbf_ros.estimation.gate import Verdict
from icbf_ros.sensing.beacons import Beacon, Observation

_SLOWEST = 6.0  # s; no beacon counts for longer after its last reading


@dataclass
class BeaconHealth:
    observation: Observation  # the latest, believed or not
    stamp: float
    arrival: float
    period: float = 0.0
    count: int = 0
    rejected: float = 0.0  # share of about the last fifty readings
    residual: float = 0.0  # mean of about the last ten
    sigmas: float = 0.0  # mean of about the last twenty, in standard deviations
    distrust: float = 0.0  # share of about the last four
    against: float = 0.0  # the same, of what an obstruction does not explain
    weight: float = 1.0
    held_up: float = 0.0  # s; how long its driver has lately kept readings back, to send a batch
    accepted: Observation | None = None
    accepted_stamp: float = -math.inf
    accepted_arrival: float = -math.inf

    @property
    def doubting(self) -> bool:
        """Most of its last few readings were rejected, or all of them since a new track began."""
        return self.distrust >= 0.5 or (self.count > 0 and not self.accepted)

    def note(self, observation: Observation, stamp: float, arrival: float) -> None:
        interval = stamp - self.stamp
        if interval > 0:
            # One dropout must not pass for a slow beacon, so the period grows only gradually.
            usual = self.period or min(interval, _SLOWEST / 3)
            self.period = usual + 0.1 * (min(interval, 3 * usual) - usual)
        if interval >= 0:
            kept_back = min(arrival - self.arrival - interval, _SLOWEST / 3)
            self.held_up = max(kept_back, self.held_up * math.exp(-interval / 5))
            self.observation, self.stamp = observation, stamp
        self.arrival = arrival

    def judge(self, verdict: Verdict) -> None:
        accepted, residual, sigmas, against, self.weight = verdict
        self.against += (against - self.against) / min(self.count + 1, 4)
        self.count += 1
        self.rejected += ((not accepted) - self.rejected) / min(self.count, 50)
        self.distrust += ((not accepted) - self.distrust) / 4
        self.residual += (residual - self.residual) / min(self.count, 10)
        self.sigmas += (max(-5.0, min(sigmas, 5.0)) - self.sigmas) / min(self.count, 20)
        if accepted:
            self.accepted, self.accepted_stamp = self.observation, self.stamp
            self.accepted_arrival = self.arrival


class Roster:
    """The beacons that have been heard. A query costs time only for those audible of late."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self.known: dict[int, BeaconHealth] = {}
        self._recent: dict[int, BeaconHealth] = {}

    def note(self, observation: Observation, stamp: float, arrival: float) -> BeaconHealth:
        health = self.known.get(observation.index)
        if health is None:
            health = self.known[observation.index] = BeaconHealth(observation, stamp, arrival)
        health.note(observation, stamp, arrival)
        self._recent[observation.index] = health
        return health

    def patience(self, health: BeaconHealth) -> float:
        """How long a beacon may be silent."""
        return max(self._timeout, min(3 * health.period, _SLOWEST)) + health.held_up

    def audible(self, now: float) -> list[BeaconHealth]:
        self._recent = {
            index: health
            for index, health in self._recent.items()
            if now - health.arrival <= self.patience(health)
        }
        return list(self._recent.values())

    def believed(self, health: BeaconHealth, now: float) -> Beacon | None:
        """The beacon as the barrier may count it; None if it is silent or rejected."""
        fresh = now - health.accepted_arrival <= self.patience(health)
        return (
            health.accepted.beacon if health.accepted and fresh and health.distrust < 0.5 else None
        )

    def excuse(self) -> None:
        """The track was at fault, and not the beacons that it rejected."""
        for health in self._recent.values():
            health.distrust = health.against = 0.0
            health.count = health.count * bool(health.accepted)

    def forgive(self) -> None:
        """Start afresh for a new track, which has yet to confirm any beacon."""
        for health in self.known.values():
            health.distrust = health.against = 0.0
            health.accepted, health.count = None, 0


def voters(audible: list[BeaconHealth]) -> list[BeaconHealth]:
    """Those that were not read through a wall, if there are enough."""
    clear = [health for health in audible if health.weight > 0]
    return clear if len(clear) >= 3 else audible
