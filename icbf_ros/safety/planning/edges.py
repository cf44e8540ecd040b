"""The boundary of the safe set and of the keep-out discs, as seen from the stopping path."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from icbf_ros.barriers.design import Design
from icbf_ros.barriers.planar import gradient, planar_barriers
from icbf_ros.plane import nearest_fraction
from icbf_ros.safety.budget.prediction import SIGMAS
from icbf_ros.safety.checks.backup import SLACK, BackupCheck
from icbf_ros.safety.situation import Situation
from icbf_ros.sensing.information import Information, Jet
from icbf_ros.settings import Settings
from icbf_ros.states import Cause

STANDOFF = 0.04  # m, and the estimate's jitter, beyond the check's widening
FAR = 10.0  # m
_EASING_TIME = 1.0  # s in which an unmeasured velocity is noticed as a drift and undone
_CLOSE = 1.5  # m
_RIPPLE = 0.2  # a margin


@dataclass(slots=True)
class Edge:
    """The nearest piece of boundary, seen from one point of the stop."""

    room: float  # m left before the standoff
    inward: complex  # a unit vector, in the body frame
    fraction: float  # of the stop
    lever: complex  # from the robot's centre to the point that is kept clear
    cause: Cause

    @property
    def approach(self) -> float:
        """The class-K function: how fast the point may close in, in m/s."""
        room = max(self.room, 0.0)
        return 1.5 * room + 8 * room * room


class Disc(NamedTuple):
    """A keep-out disc with all its widening, in the body frame, from the point kept clear of it."""

    centre: complex
    radius: float


class EdgeFinder:
    """A differential drive keeps its sensor's whole circle in the set, so it can always turn."""

    def __init__(self, settings: Settings, design: Design, check: BackupCheck) -> None:
        self._lever, self._design, self._check = settings.sensor.lever, design, check
        self._steered = settings.robot.model == "diff_drive"
        self._jitter = math.sqrt(2 / design.threshold) / 4  # m; the rest of an error lasts
        # With this much room, an edge's `approach` is more than any command can ask for.
        robot = settings.robot
        self._harmless_room = math.sqrt((robot.max_speed + robot.max_yaw_rate / 2) / 8)

    def find(self, now: Situation) -> tuple[list[Edge], list[Disc]]:
        check, speed, back = self._check, abs(now.velocity), now.heading.conjugate()
        start, lever, circle = now.position, self._lever, 0.0
        if self._steered and now.heading:
            start, lever, circle = start - lever * now.heading, 0j, abs(lever)
        travel = now.velocity * now.heading * check.lead_time(speed)
        drift = check.drift(now, speed)

        def widening(std: float, fraction: float) -> float:
            jitter = 0.0 if now.steady else min(std, self._jitter)
            error = SIGMAS * std + jitter + drift * (fraction if speed > 0.2 else 1.0)
            return error + min(SIGMAS * now.velocity_std * _EASING_TIME, 0.1) + SLACK + STANDOFF

        edges = []
        fractions = (1.0, 0.5) if abs(travel) > 0.3 else (1.0,)
        std = math.sqrt(now.covariance.largest)
        reach = abs(travel) + widening(std, 1.0) + 2 * circle + self._harmless_room
        plain = not now.region and self._design.analytic
        far_off = now.reserve or (plain and check.is_deep_inside(now, reach))
        for fraction in () if far_off else fractions:
            distance, inward, gap = self._boundary(start + fraction * travel, now)
            if distance < FAR:
                across = math.sqrt(max(now.covariance.along(inward), 0.0))
                room = distance - widening(across, fraction) - circle
                edges.append(Edge(room, inward * back, fraction, lever, Cause.BOUNDARY))
            if gap and fraction == 1.0 and 0 < gap[0] < abs(gradient(gap)) * FAR:
                slope = abs(gradient(gap))
                room, inward = gap[0] / slope + 0.1, gradient(gap) / slope
                edges.append(Edge(room, inward * back, 1.0, lever, Cause.CROSSING))

        rims, discs = [], []
        for centre, radius, harmless in check.spots(now, 1.5 * abs(travel) + 5 * std + 1.0):
            fraction = nearest_fraction(now.position, travel, centre) if speed > 0.2 else 1.0
            radius += std + SLACK if harmless else widening(std, fraction)
            away = now.position + fraction * travel - centre + 1e-9j
            inward = away / abs(away) * back
            rims.append(Edge(abs(away) - radius, inward, fraction, self._lever, Cause.SPOT_AHEAD))
            discs.append(Disc((centre - now.position) * back, radius))
        return edges + sorted(rims, key=lambda rim: rim.room)[:2], discs

    def _boundary(self, point: complex, now: Situation) -> tuple[float, complex, Jet | None]:
        """The distance to the boundary, the way in, and the gap's barrier where it matters."""
        information = now.information
        if now.region:
            distance, inward = now.region.distance(point)
            gap = None if self._design.analytic else self._linearised(point, information)[2]
            return distance if inward else math.copysign(FAR, distance), inward, gap
        distance, inward, gap = self._linearised(point, information)
        if 0 < distance < _CLOSE and information.ripples(point, 2 * _CLOSE):
            # lambda_min may dip without coming down, so look where it should have.
            there = information.hessian(point - distance * inward).smallest
            distance *= 1 + 2 * min(max(self._design.margin(there) - _RIPPLE, 0.0), 2.0)
        return distance, inward, gap

    def _linearised(
        self, point: complex, information: Information
    ) -> tuple[float, complex, Jet | None]:
        """The distance is that of a linear sqrt(lambda).

        That is exact across a valley of lambda, such as the line through a row of sources, and
        close where lambda fades.
        """
        threshold = self._design.threshold
        mean, skew = information.jets(point)
        lambda_min, (barrier, *gaps) = planar_barriers(mean, skew, self._design)
        # Two eigenvalues that vanish together, far from all sources, are not a crossing.
        gap = gaps[0] if gaps and 2 * mean[0] - lambda_min > threshold / 2 else None
        slope = abs(gradient(barrier))
        root = math.sqrt(max(threshold + self._design.sign * barrier[0], 0.0))
        if slope < 1e-100 or root < 1e-4 * math.sqrt(threshold):
            return math.copysign(FAR, barrier[0]), 0j, gap
        distance = 2 * root / (root + math.sqrt(threshold)) * barrier[0] / slope
        return distance, gradient(barrier) / slope, gap
