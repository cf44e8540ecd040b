"""What counts as a future, foreign or stale stamp, and as a clock that pauses or steps back."""

import math

FUTURE = 0.1  # s that a stamp may be ahead; hosts under NTP agree far better
OTHER_CLOCK = 60.0  # s; a stamp further off is not late but from another clock
STEP_BACK = 0.05  # s; after a smaller step of the clock, what was recorded before still holds
_PAUSE = 0.25  # s of real time


def is_plausible(stamp: float, arrival: float) -> bool:
    """Whether a message that arrives then can have that stamp."""
    return -FUTURE <= arrival - stamp <= OTHER_CLOCK


def trusted_time(stamp: float, arrival: float) -> float:
    """When a sensor's message was true: at its stamp, unless that is zero or implausible."""
    return min(stamp, arrival) if stamp and is_plausible(stamp, arrival) else arrival


def lead(stamp: float, arrival: float) -> float:
    """By how much a stamp is too far in the future to be trusted; zero if it is not."""
    return stamp - arrival if stamp - arrival > FUTURE else 0.0


def stamp_flaw(stamp: float, arrival: float) -> str:
    """Why a command or an estimate with that stamp is refused; empty if it is not."""
    if stamp == 0 and arrival > FUTURE:
        return "a zero stamp"
    if is_plausible(stamp, arrival):
        return ""
    if abs(arrival - stamp) <= OTHER_CLOCK:
        return "a stamp in the future"
    return "a stamp from another clock; check use_sim_time on every node"


def is_stale(time: float, now: float, timeout: float) -> bool:
    return now - time > timeout


class Clock:
    """ROS time, which a simulator may pause or reset, and NTP may step."""

    def __init__(self) -> None:
        self.now = -math.inf
        self.stepped_back = 0.0  # s, at the last tick
        self.paused = False
        self.elapsed = math.inf  # s between the last two ticks; in real time if `now` cannot tell
        self._steady = self._advanced = -math.inf

    def tick(self, now: float, steady: float | None = None) -> None:
        """`steady` is a clock that neither pauses nor steps, if there is one."""
        steady = now if steady is None else steady
        if now != self.now:
            self._advanced = steady
        self.stepped_back, self.paused = max(self.now - now, 0.0), steady - self._advanced > _PAUSE
        unusable = self.paused or self.stepped_back
        self.elapsed = max(steady - self._steady, 0.0) if unusable else now - self.now
        self.now, self._steady = now, steady
