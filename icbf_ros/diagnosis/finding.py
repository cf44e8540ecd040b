"""What a diagnosis says."""

from collections.abc import Sequence
from typing import NamedTuple


class Finding(NamedTuple):
    key: str  # stays the same while the figures in the text change
    text: str  # the cause in plain words, and what to change
    grave: bool = False  # no estimate can be trusted, so the robot stops
    symptom: bool = False  # a grave finding would explain it


def either(explanations: Sequence[str]) -> str:
    """One sentence for causes that the evidence cannot tell apart."""
    return explanations[0] if len(explanations) == 1 else "either " + "; or ".join(explanations)
