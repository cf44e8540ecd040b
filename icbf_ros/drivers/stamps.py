"""When a message's content was true."""

from typing import Any

from icbf_ros.settings import FUTURE, OTHER_CLOCK


def stamp_of(message: Any) -> float:
    """The header's stamp, or 0 if there is none."""
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    return float(stamp.sec + stamp.nanosec * 1e-9) if stamp is not None else 0.0


def trusted_time(stamp: float, arrival: float) -> float:
    """The stamp, unless it is missing, in the future or from another clock."""
    return min(stamp, arrival) if stamp and -FUTURE <= arrival - stamp <= OTHER_CLOCK else arrival
