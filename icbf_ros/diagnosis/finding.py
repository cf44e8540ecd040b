"""What a diagnosis says."""

from typing import NamedTuple


class Finding(NamedTuple):
    key: str  # stays the same while the figures in the text change
    text: str  # the cause in plain words, and what to change
    grave: bool = False  # gross miswiring: no estimate can be trusted, so the robot stops
    symptom: bool = False  # a grave finding would explain it
    of_the_setup: bool = False  # if true it is always true, so the rest of a drive can refute it
