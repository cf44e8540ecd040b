"""Ranges to beacons on one line cannot tell its two sides apart."""

import cmath
import math
from collections.abc import Sequence

from icbf_ros.estimation.belief import Belief
from icbf_ros.estimation.estimate import KNOWN_YAW
from icbf_ros.plane import Symmetric, dot
from icbf_ros.sensing.beacons.model import Beacon
from icbf_ros.settings import Sensor


class MirrorWatch:
    """Notices when the track lingers on such a line, so that it may have left on either side."""

    def __init__(self, sensor: Sensor) -> None:
        self._sensor = sensor
        self._straddled = False

    def rival(self, belief: Belief, heard: Sequence[Beacon]) -> Belief | None:
        """The mirror image of a track that has just come off the line, or None."""
        if len(heard) < 2:
            return None
        centre = sum(beacon.position for beacon in heard) / len(heard)
        axis = cmath.rect(1, cmath.phase(sum((b.position - centre) ** 2 for b in heard)) / 2)
        normal = 1j * axis
        width = max(abs(dot(beacon.position - centre, normal)) for beacon in heard)
        if width > self._sensor.range_std or any(beacon.sighted for beacon in heard):
            self._straddled = False
            return None
        position, velocity, _ = belief.mean.tolist()
        spread = belief.spread
        if abs(dot(position - centre, normal)) < 2 * math.sqrt(spread.along(normal)):
            # A known heading, or a clear velocity across the line, carries the side through.
            doubt = belief.velocity_spread.along(normal)
            carried = belief.yaw_std < KNOWN_YAW and doubt < 0.01
            self._straddled |= not carried and dot(velocity, normal) ** 2 < 9 * doubt
            return None
        if not self._straddled:
            return None
        self._straddled = False
        image = centre + axis**2 * (position - centre).conjugate()
        mirrored = Symmetric(spread.mean, axis**4 * spread.skew.conjugate())
        return Belief.at(belief.time, image, mirrored, 0.0, math.inf)
