"""Bending the nominal command towards the fix, where the reserve is nearly used up."""

import cmath
import math

from icbf_ros.plane import Twist, clip, dot
from icbf_ros.safety.budget.reserve import ROUGHLY, STANDOFF, Reserve

# A command is bent to within this of the path's direction: with the stand-off in hand, and without.
_FUNNELS = math.radians(30), math.radians(10)
_ACROSS = math.cos(math.radians(70))  # with a smaller cosine either way, it stands across the path
_STEERING = 3.0  # 1/s
_FULL_STEERING = 0.2  # m/s of nominal speed


def homing(
    reserve: Reserve, target: Twist, heading: complex, approach: float, *, steered: bool
) -> Twist:
    """The very `target`, or one bent towards the backup path.

    Every metre that does not lead to the fix uses up reserve, so there is no sliding along the
    edge. The velocities left are a funnel about the path, whose tip points out at `approach`.
    """
    inward = reserve.inward * heading.conjugate()
    if not inward:
        scale = min(approach / abs(target.linear), 1.0) if target.linear else 1.0
        return target if scale == 1 else Twist(target.linear * scale, target.angular)
    speed = target.linear.real
    bearing = inward * math.copysign(1.0, speed) if steered else inward  # from straight ahead
    spins = not reserve.affordable and abs(bearing.real) < _ACROSS
    if spins and target.angular * bearing.imag < 0:  # it would spend the yaw for nothing
        target = Twist(target.linear, 0.0)
    in_hand = max(0.0, min(reserve.metres / (STANDOFF * reserve.budget), 1.0))
    angle = in_hand * _FUNNELS[0] + (1 - in_hand) * _FUNNELS[1]
    funnelled = _into_funnel(target.linear / inward + approach, angle)
    if funnelled is None:
        return target
    if not steered:  # a command that is far askew still gets home at a good pace
        brisk = clip(2 * funnelled, abs(target.linear / inward + approach))
        return Twist((brisk - approach) * inward, target.angular)
    bend = (funnelled - approach) * inward / speed  # 1 would be no change
    turn = _STEERING * cmath.phase(bend) * abs(bend) * min(abs(speed) / _FULL_STEERING, 1.0)
    share = max(bend.real, 0.0)
    if bearing.real < ROUGHLY:
        share = min(share, approach / abs(speed) / (ROUGHLY - bearing.real))
    return Twist(
        complex(share * speed), target.angular + (turn if turn * bearing.imag > 0 else 0.0)
    )


def _into_funnel(vector: complex, angle: float) -> complex | None:
    """The nearest vector within that angle of the real axis; None if it is within it."""
    if abs(cmath.phase(vector)) <= angle or not vector:
        return None
    side = cmath.rect(1, math.copysign(angle, vector.imag))
    return max(dot(side, vector), 0.0) * side
