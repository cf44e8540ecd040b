"""What is known of each beacon: how often it is heard, and whether it is believed."""

import math
from dataclasses import dataclass

from icbf_ros.estimation.beacons.gate import Verdict
from icbf_ros.sensing.beacons.model import Beacon, Observation

_CROWD = 16  # beacons; no more than this vote
_SLOWEST = 6.0  # s; no beacon counts for longer after its last reading


@dataclass(slots=True)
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
            kept_back, self.held_up = (
                arrival - self.arrival - interval,
                self.held_up / (1 + interval / 5),
            )
            if kept_back > self.held_up:
                self.held_up = min(kept_back, _SLOWEST / 3)
            self.observation, self.stamp = observation, stamp
        self.arrival = arrival

    def judge(self, verdict: Verdict) -> None:
        self.count, self.weight = self.count + 1, verdict.weight
        share, rejected, sigmas = 1 / self.count, not verdict.accepted, verdict.sigmas
        recent = 0.25 if rejected else 0.5  # trust returns sooner than it goes
        self.against += (verdict.against - self.against) * (share if share > recent else recent)
        self.rejected += (rejected - self.rejected) * (share if share > 0.02 else 0.02)
        self.distrust += (rejected - self.distrust) * recent
        self.residual += (verdict.residual - self.residual) * (share if share > 0.1 else 0.1)
        sigmas = sigmas if -5 < sigmas < 5 else math.copysign(5.0, sigmas)
        self.sigmas += (sigmas - self.sigmas) * (share if share > 0.05 else 0.05)
        if verdict.accepted:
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
        recent, timeout = self._recent, self._timeout
        quiet = [index for index, health in recent.items() if now - health.arrival > timeout]
        for index in quiet:
            if now - recent[index].arrival > self.patience(recent[index]):
                del recent[index]
        return list(recent.values())

    def judges(self, now: float) -> list[BeaconHealth]:
        """Those on which a track's misfit is taken: all the audible, unless they are a crowd."""
        audible = self.audible(now)
        return voters(audible) if len(audible) > _CROWD else audible

    def believed(self, health: BeaconHealth, now: float) -> Beacon | None:
        """The beacon as the barrier may count it; None if it is silent or rejected."""
        age = now - health.accepted_arrival
        fresh = age <= self._timeout or age <= self.patience(health)
        return (
            health.accepted.beacon if health.accepted and fresh and health.distrust < 0.5 else None
        )

    def forgive(self) -> None:
        """Start afresh for a new track, which has yet to confirm any beacon."""
        for health in self.known.values():
            health.distrust = health.against = 0.0
            health.accepted, health.count = None, 0


def voters(audible: list[BeaconHealth]) -> list[BeaconHealth]:
    """The nearest few of those that were not read through a wall, if there are enough.

    Places are compared on these alone: over hundreds, chance would outweigh any real difference.
    """
    clear = [health for health in audible if health.weight > 0]
    chosen = clear if len(clear) >= 3 else audible
    return sorted(chosen, key=lambda health: health.observation.range)[:_CROWD]
