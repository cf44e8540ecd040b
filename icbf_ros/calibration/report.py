"""What a calibration found."""

import math
from enum import Enum
from typing import NamedTuple

from icbf_ros.plane import Array
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.settings import Settings


class Verdict(Enum):
    CHANGED = "changed"
    AGREES = "kept: the drive shows no clear difference"
    UNSEEN = "kept: the drive cannot tell"
    UNPROVEN = "kept: no better on a part of the drive that was not fitted"
    CAUTIOUS = "kept: too little evidence to lower it"


class Value(NamedTuple):
    """A parameter, or a cell of the survey."""

    name: str  # of the parameter or the column; `sensor.offset` is followed by ` x` or ` y`
    old: float  # NaN for a beacon that was never surveyed
    new: float
    fitted: float
    within: float  # of `fitted`, with 95% confidence; infinite where the drive says nothing
    verdict: Verdict
    beacon: str | None = None

    @classmethod
    def of(
        cls,
        name: str,
        old: float,
        fitted: float,
        std: float,
        verdict: Verdict,
        beacon: str | None = None,
        new: float | None = None,
    ) -> "Value":
        """If it is changed, then to `new`, or else to what was fitted."""
        new = (
            round(float(fitted if new is None else new), 4)
            if verdict is Verdict.CHANGED
            else float(old)
        )
        return cls(name, float(old), new, float(fitted), 2 * float(std), verdict, beacon)

    @classmethod
    def unseen(cls, name: str, old: float, beacon: str | None = None) -> "Value":
        return cls(name, old, old, math.nan, math.inf, Verdict.UNSEEN, beacon)

    def unproven(self) -> "Value":
        """With its change, if it has one, taken back."""
        if self.verdict is not Verdict.CHANGED:
            return self
        return self._replace(new=self.old, verdict=Verdict.UNPROVEN)


class Residuals(NamedTuple):
    """The ranges or the bearings, less what each site predicts along the fitted path."""

    name: str
    beacon: Array  # an index into the calibration's `ids`
    position: Array  # of the sensor
    target: Array  # the beacon's place
    distance: Array
    before: Array
    after: Array


class Calibration(NamedTuple):
    settings: Settings
    beacons: BeaconMap
    values: list[Value]
    summary: str
    advice: list[str]
    ids: list[str]
    path: Array  # of the robot, as complex numbers
    residuals: list[Residuals]
