"""Bending the nominal command along the edges, so that the robot slides instead of stalling.

Safety does not rest on this. The QP and the backup check follow it.
"""

import cmath
import math
from collections.abc import Sequence

from icbf_ros.plane import Twist, clip, dot
from icbf_ros.safety.checks.backup import BackupCheck
from icbf_ros.safety.planning.edges import Disc, Edge
from icbf_ros.safety.robot import RobotModel
from icbf_ros.safety.situation import Situation

_DEADBAND = 0.03  # m past the standoff before the robot is eased back, so that noise moves nothing
_EASE_BACK = 0.1  # m/s at most
_ARM = 0.5  # m ahead of a differential drive: the point that slides along the boundary
_FULL_STEERING = 0.4  # m/s of nominal speed; below it the nominal turn takes over gradually
_SMOOTHING = 0.2  # s; keeps the estimate's noise out of the command
_FORESIGHT = 1.5  # stopping distances
_CLEARANCE = 0.08  # m by which a swerve aims to miss a disc
_SHARPEST = 0.6  # rad


class Guidance:
    def __init__(self, robot: RobotModel, check: BackupCheck) -> None:
        self._robot, self._check = robot, check
        self._push = 0j

    def rest(self) -> None:
        self._push = 0j

    def guide(
        self, now: Situation, target: Twist, edges: Sequence[Edge], discs: Sequence[Disc]
    ) -> Twist:
        """The very `target` if no edge is in its way."""
        steered, speed = self._robot.steered, abs(target.linear)
        if not speed:
            self.rest()
            return target
        arm = math.copysign(_ARM, target.linear.real)
        motion = target.linear + 1j * arm * target.angular if steered else target.linear
        swerve = self._swerve(now, motion, discs) if discs else 0j
        push = 0j
        for edge in edges:
            back = min(max(-edge.room - _DEADBAND, 0.0), _EASE_BACK, speed)
            excess = back - edge.approach - dot(edge.inward, motion + swerve + push)
            if excess > 0:
                # Exactly head-on, a differential drive must still pick a side.
                side = math.copysign(max(abs(edge.inward.imag), 0.05), edge.inward.imag)
                push += excess * (complex(edge.inward.real, side) if steered else edge.inward)
        if steered:
            push *= min(speed / _FULL_STEERING, 1.0)
        self._push += (push - self._push) * min(now.span / _SMOOTHING, 1.0)
        if not push and abs(self._push) < 0.05:
            self.rest()
        change = self._push + swerve
        if not change:
            return target
        if steered:
            return self._robot.allowed(
                Twist(target.linear, target.angular + change.imag / arm), speed
            )
        return Twist(clip(target.linear + change, speed), target.angular)

    def _swerve(self, now: Situation, motion: complex, discs: Sequence[Disc]) -> complex:
        """The change that aims past the discs ahead. One that the robot slows for is not ahead."""
        forward = motion / abs(motion)
        speed = min(dot(now.velocity, forward), abs(motion))
        horizon = _FORESIGHT * speed * self._check.lead_time(abs(speed))
        blocked = []
        for centre, radius in discs:
            ahead = centre / forward
            if 0 < ahead.real < horizon:
                half = math.asin(min((radius + _CLEARANCE) / abs(ahead), 1.0))
                blocked.append((cmath.phase(ahead) - half, cmath.phase(ahead) + half))
        if not any(low < 0 < high for low, high in blocked):
            return 0j
        free = [a for span in blocked for a in span if not any(b < a < c for b, c in blocked)]
        drift = cmath.phase(now.velocity / forward)  # keep to the side already chosen
        angle = min(free, key=lambda angle: abs(angle) + 2 * abs(angle - drift))
        return motion * (cmath.rect(1, max(-_SHARPEST, min(angle, _SHARPEST))) - 1)
