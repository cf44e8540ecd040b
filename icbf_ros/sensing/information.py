"""All that the safety filter knows of a sensor: the Hessian H that it would give at any place.

H = 2 sum(w g g^T) is that of the least-squares cost over the position, with the yaw eliminated.
The Hessians of different sensors add.
"""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from icbf_ros.floor.walls import Walls
from icbf_ros.plane import Array, Symmetric
from icbf_ros.states import Cause

# A function of the position with its derivatives: (f, f_x, f_y, f_xx, f_xy, f_yy).
Jet = tuple[Any, ...]

TILE = 64  # cells along each side
_CENTRES = ((np.arange(TILE) + 0.5) + 1j * (np.arange(TILE)[:, None] + 0.5)).ravel()


class Tile(NamedTuple):
    """A square of grid cells. Tile (0, 0) has its lower left corner at the origin."""

    column: int
    row: int
    cell: float  # m

    @property
    def points(self) -> Array:
        """The cells' centres, row by row."""
        return np.asarray((_CENTRES + TILE * complex(self.column, self.row)) * self.cell)

    @property
    def radius(self) -> float:
        return TILE * self.cell * math.sqrt(0.5)


class SingularSpot(NamedTuple):
    """A disc in which H depends only on the side that the sensor comes from."""

    centre: complex
    radius: float
    without: float  # lambda_min at the centre, without what makes it singular


class Sector(NamedTuple):
    """What a scanning sensor covers now, and what its latest scan gave."""

    width: float  # rad
    facing: float  # its middle, on the robot
    hessian: Symmetric  # zero if the scan did not fit, or saw nothing of the map

    @property
    def numbers(self) -> tuple[float, ...]:
        return self.width, self.facing, *self.hessian.entries

    @classmethod
    def from_numbers(cls, numbers: Sequence[float]) -> "Sector":
        width, facing, xx, xy, yy = numbers
        return cls(width, facing, Symmetric.of(xx, xy, yy))


class Words(NamedTuple):
    """How the filter speaks of a sensor."""

    unheard: Cause
    rejected: Cause
    lost: Cause
    look: str  # the advice for one that is directional


class Information(Protocol):
    """H as a smooth function of the sensor's position, from a fixed set of sources."""

    def hessian(self, point: complex) -> Symmetric: ...

    def jets(self, point: complex) -> tuple[Jet, Jet]:
        """Those of H's mean and of its skew."""

    def smallest(self, points: Array) -> Array:
        """lambda_min at many points."""

    def least_within(self, point: complex, radius: float) -> float:
        """A quick lower bound on lambda_min over that disc. Zero will do."""

    def spots(self, point: complex, distance: float) -> list[SingularSpot]:
        """Those that reach to within that distance of the point."""

    def ripples(self, point: complex, distance: float) -> bool:
        """Whether a source is that near, so that lambda_min may dip without coming down."""


class Located(Protocol):
    """What a forecast needs of an estimate."""

    @property
    def time(self) -> float: ...

    @property
    def sensor_position(self) -> complex: ...

    @property
    def sensor_covariance(self) -> Symmetric: ...

    @property
    def hessian(self) -> Symmetric: ...

    @property
    def heard(self) -> tuple[Any, ...]: ...

    @property
    def reckoning(self) -> bool: ...

    @property
    def sector(self) -> Sector | None: ...

    @property
    def motion_information(self) -> tuple[float, ...]: ...


class Forecast(Protocol):
    """What a sensor will tell at other places, given what it tells now."""

    smooth: bool  # nothing casts a shadow, so `here` holds everywhere
    mapped: bool  # it can tell what other places give; if not, they count as blind
    patience: float  # s after which a source that should be heard, and is not, stops counting
    words: Words

    @property
    def walls(self) -> Walls | None:
        """Which the robot cannot drive through; another object whenever the map has changed."""

    @property
    def directional(self) -> bool:
        """Whether the robot may have to turn to get what is forecast."""

    @property
    def here(self) -> Information:
        """From the sources that count where the sensor is."""

    @property
    def silent(self) -> bool:
        """Whether the sensor should be heard, and nothing of it counts."""

    @property
    def awaiting(self) -> bool:
        """Whether it counts on sources that it has yet to hear."""

    @property
    def failing(self) -> bool:
        """Whether all that it promised here has failed, so that its other promises are in doubt."""

    @property
    def revision(self) -> object:
        """Another object whenever what counts has changed."""

    def can_use(self, estimate: Located) -> bool:
        """Whether what the estimate says of this sensor is finite."""

    def update(self, estimate: Located) -> None: ...

    def confirmed(self, point: complex) -> Symmetric:
        """H without the sources that are awaited."""

    def as_mapped(self, point: complex) -> Symmetric:
        """H if every source worked."""

    def on_the_way(self, points: Array, doubts: Array) -> Array:
        """A 3 x 3 Hessian over x, y and the yaw for each point, with or without a fix there.

        It holds only what a robot can rely on that passes within the point's doubt, facing any way.
        """

    def ready(self, tile: Tile) -> bool:
        """Whether that tile can be had at once. If not, it is worked on from now."""

    def faults_in(self, tiles: Sequence[Tile]) -> Hashable:
        """How what counts there differs from the map. Equal answers give equal tiles."""

    def smallest_in(self, tile: Tile, faults: Any) -> Array:
        """lambda_min at the tile's points, shadows included, given an answer of `faults_in`."""
