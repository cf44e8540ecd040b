"""What is left of the budget, and what that lets the robot do."""

import cmath
import math
from typing import NamedTuple

from icbf_ros.plane import Array, Twist, clip, dot

# Shares of the budget. The steering keeps the first in hand, and the braking check the second.
STANDOFF, _LAST = 0.15, 0.04
_ROUGHLY = math.cos(math.radians(75))  # a move this near the way's direction leads to the fix
# A command is bent to within this of the way's direction: with the stand-off in hand, and without.
_FUNNELS = math.radians(30), math.radians(10)
_ACROSS = math.cos(math.radians(70))  # with a smaller cosine either way, it stands across the way
_STEERING = 3.0  # 1/s
_FULL_STEERING = 0.2  # m/s of nominal speed


class Reserve(NamedTuple):
    """The budget, less the largest three sigmas met in braking to `stop` and driving the `way`."""

    metres: float
    budget: float
    stop: complex
    way: Array  # from the stop to the fix; empty if none is known
    inward: complex = 0j  # its direction; 0 if no drive leads to a fix, but only a turn
    slope: float = 0.0  # the reserve that a metre further out costs; 0 at a fix
    overdrawn: bool = False  # three sigmas would pass the budget before the robot stood

    @property
    def affordable(self) -> bool:
        return self.metres >= _LAST * self.budget

    def at(self, stop: complex) -> float:
        """For a stop nearby. A step out is driven twice, one across once, and one in was due."""
        step = stop - self.stop
        return self.metres - self.slope * (abs(step) - dot(self.inward, step)) / 2

    def room(self, stop: complex) -> float:
        """How much further out the stop may be steered, in metres."""
        return (self.at(stop) - STANDOFF * self.budget) / self.slope if self.slope else math.inf

    def allows(self, stop: complex, velocity: complex) -> bool:
        """The braking check, for a velocity in the map that would end at that stop."""
        if not velocity:
            return True
        affordable = not self.slope or self.at(stop) >= _LAST * self.budget
        return not self.overdrawn and (affordable or self.leads_in(velocity))

    def leads_in(self, velocity: complex) -> bool:
        return dot(self.inward, velocity) > _ROUGHLY * abs(velocity)

    def guide(self, target: Twist, heading: complex, approach: float, *, steered: bool) -> Twist:
        """The very `target`, or one bent towards the way.

        Every metre that does not lead to the fix uses up reserve, so there is no sliding along the
        edge. The velocities left are a funnel about the way, whose tip points out at `approach`.
        """
        inward = self.inward * heading.conjugate()
        if not inward:
            scale = min(approach / abs(target.linear), 1.0) if target.linear else 1.0
            return target if scale == 1 else Twist(target.linear * scale, target.angular)
        speed = target.linear.real
        bearing = inward * math.copysign(1.0, speed) if steered else inward  # from straight ahead
        spins = not self.affordable and abs(bearing.real) < _ACROSS
        if spins and target.angular * bearing.imag < 0:  # it would spend the yaw for nothing
            target = Twist(target.linear, 0.0)
        in_hand = max(0.0, min(self.metres / (STANDOFF * self.budget), 1.0))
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
        if bearing.real < _ROUGHLY:
            share = min(share, approach / abs(speed) / (_ROUGHLY - bearing.real))
        return Twist(
            complex(share * speed), target.angular + (turn if turn * bearing.imag > 0 else 0.0)
        )


def _into_funnel(vector: complex, angle: float) -> complex | None:
    """The nearest vector within that angle of the real axis; None if it is within it."""
    if abs(cmath.phase(vector)) <= angle or not vector:
        return None
    side = cmath.rect(1, math.copysign(angle, vector.imag))
    return max(dot(side, vector), 0.0) * side
