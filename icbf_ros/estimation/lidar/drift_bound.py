"""How far the map may correct a track whose chain of sweeps is unbroken.

Beyond its covariance, the track can be off only by what went unchecked since the map last gave a
fix: SLAM bends a map a little everywhere, and draws a bare corridor too short; and where the lidar
is blind, the wheels may have spun. A pose that is further off, and fits, fits by chance.
"""

import math
from typing import NamedTuple

from icbf_ros.estimation.lidar.map_target import MapMatch
from icbf_ros.estimation.lidar.matching import INLIER
from icbf_ros.estimation.lidar.relocalization import fits_clearly
from icbf_ros.estimation.lidar.search import Window
from icbf_ros.plane import dot, nearest_fraction, unit

_BENT = 0.1  # of the way without a fix
_BRIDGED = 2.0  # m of a blind stretch that SLAM is taken to have drawn right
_MOST = 0.7  # of a blind stretch
_FORGOTTEN = 0.5  # m of driving with a fix
_STRONG = 3.0  # patches across a correction: a room, and not a few boxes that were moved together
_NOTHING = 0.3  # the share of a sweep that fits the map at any pose, by chance
_ASTRAY = 3.0  # times faster that the bound grows with no more than that, for the yaw may be off
_TURNS = 0.1, 0.35  # rad beyond three sigmas: as a rule, and where the map contradicts the track
_WIDEST = 10.0  # m


class DriftBound(NamedTuple):
    unchecked: float = 0.0  # m driven
    blind: complex = 0j  # the part of that way where the map is bare, or the lidar saw nothing

    def after(self, moved: complex, own: MapMatch, *, has_fix: bool, bare: bool) -> "DriftBound":
        """While a part of the sweep fits and a part does not, the way does not count. What was too
        far off to be drift when it came into view does not become drift by staying in view.
        """
        if has_fix:
            kept = math.exp(-abs(moved) / _FORGOTTEN)
            return DriftBound(kept * self.unchecked, kept * self.blind)
        counts = _ASTRAY if own.share < _NOTHING else fits_clearly(own)
        return DriftBound(self.unchecked + abs(moved) * counts, self.blind + moved * bare)

    def window(self, own: MapMatch, std: float, yaw_std: float) -> Window | None:
        """None if the match has looked that far already, or nothing could fit much better."""
        radius = max(sum(self._bounds(own, std, strong=strong)) for strong in (True, False))
        if radius < 2 * INLIER or fits_clearly(own):
            return None
        return Window(own.pose, min(radius, _WIDEST), 3 * yaw_std + _TURNS[own.log_ratio < 0])

    def admits(self, own: MapMatch, other: MapMatch, std: float) -> bool:
        shift, found = other.pose[0] - own.pose[0], other.match
        across = found.patches.dot(found.axes[:, :2].dot((unit(shift).real, unit(shift).imag)) ** 2)
        around, along = self._bounds(own, std, strong=across >= _STRONG)
        way = unit(self.blind) * math.copysign(along, dot(shift, self.blind))
        return abs(shift - way * nearest_fraction(0j, way, shift)) <= around

    def _bounds(self, own: MapMatch, std: float, *, strong: bool) -> tuple[float, float]:
        """In any direction, and further along the blind stretch. Weak evidence gets less room."""
        contradicted, blind = own.log_ratio < 0, abs(self.blind)
        if strong or contradicted:
            return 3 * std + _BENT * self.unchecked + 2 * INLIER * contradicted, blind * _MOST
        return 3 * std, max(min(blind, self.unchecked) - _BRIDGED, 0.0)
