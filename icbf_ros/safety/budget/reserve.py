"""What is left of the budget, and what that lets the robot do."""

import math
from typing import NamedTuple

from icbf_ros.plane import Array, dot

# Shares of the budget. The steering keeps the first in hand, and the backup check the second.
STANDOFF, _LAST = 0.15, 0.04
ROUGHLY = math.cos(math.radians(75))  # a move this near the path's direction leads to the fix


class Reserve(NamedTuple):
    """The budget, less the largest three sigmas met in braking to `stop` and driving the `path`."""

    metres: float
    budget: float
    stop: complex
    path: Array  # from the stop to the fix; empty if none is known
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

    def affords(self, stop: complex, velocity: complex) -> bool:
        """Whether a velocity in the map that ends at that stop leaves a reserve, or regains it."""
        return not self.slope or self.at(stop) >= _LAST * self.budget or self.leads_in(velocity)

    def leads_in(self, velocity: complex) -> bool:
        return dot(self.inward, velocity) > ROUGHLY * abs(velocity)
