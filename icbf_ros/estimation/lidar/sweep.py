"""A scan as points around the robot, all at one instant."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icbf_ros.plane import Array, Pose, Twist
from icbf_ros.sensing.lidar.hessian import GAP, PATCH, STEEPEST, end_weight
from icbf_ros.sensing.lidar.scan import Mount, Scan

_SPACING = 0.07  # m across the rays; closer points tell nothing more
_MOST_POINTS, _MOST_ENDS = 300, 20
_STRAIGHT, _BENT = 0.12, 0.05  # m: across the rays, a stretch that is a wall; and its most bend
_NEAREST = 0.05  # m; many drivers send 0 for no return


class Sweep(NamedTuple):
    """In the robot's frame at `time`. The last few points are ends of walls, not returns."""

    time: float
    points: Array
    rays: Array  # unit vectors
    weights: Array  # the length of surface that each stands for, in patches
    frontal: Array  # whether its surface faces the lidar, and is not merely grazed
    tangents: Array  # of those walls, pointing past their ends
    end_weights: Array  # in place of their `weights`, which are zero
    skew: Array  # by which each was moved for the robot's motion during the sweep
    origins: Array  # the lidar of each
    axes: Array  # and the direction of its angle zero
    patches: float  # the sum of the weights
    unchanged: bool = False  # it is the same as the one before, as far as can be told
    stalled: bool = False  # and that shows that the wheels spin

    @property
    def ends(self) -> slice:
        """Of the points, those that are ends of walls."""
        return slice(len(self.points) - len(self.tangents), None)

    def mirrored(self) -> "Sweep":
        """As if the lidar hung the other way up."""
        flip, measured = self.axes**2, self.points - self.skew - self.origins
        points = self.origins + flip * measured.conj() + self.skew
        rays, tangents = flip * self.rays.conj(), flip[self.ends] * self.tangents.conj()
        return self._replace(points=points, rays=rays, tangents=tangents)

    def seen_from(self, pose: Pose, time: float) -> "Sweep":
        """From a robot that has moved to that pose by then."""
        spin = cmath.rect(1, -pose[1])
        moved = {name: (getattr(self, name) - pose[0]) * spin for name in ("points", "origins")}
        turned = {name: getattr(self, name) * spin for name in ("rays", "tangents", "skew", "axes")}
        return self._replace(time=time, **moved, **turned)

    def reversed(self) -> "Sweep":
        """As if the rays had been taken in the opposite order."""
        return self._replace(points=self.points - 2 * self.skew, skew=-self.skew)


def joined(sweeps: Sequence[Sweep]) -> Sweep:
    """Of several lidars, at one time."""
    parts = [(sweep, slice(sweep.ends.start)) for sweep in sweeps]
    parts += [(sweep, sweep.ends) for sweep in sweeps]
    of_points = {
        name: np.concatenate([getattr(sweep, name)[part] for sweep, part in parts])
        for name in ("points", "rays", "weights", "frontal", "skew", "origins", "axes")
    }
    unchanged = all(sweep.unchanged for sweep in sweeps if sweep.patches > 1)
    return Sweep(
        time=sweeps[0].time,
        tangents=np.concatenate([sweep.tangents for sweep in sweeps]),
        end_weights=np.concatenate([sweep.end_weights for sweep in sweeps]),
        patches=sum(sweep.patches for sweep in sweeps),
        unchanged=unchanged,
        stalled=unchanged and any(sweep.stalled for sweep in sweeps),
        **of_points,
    )


def duration(scan: Scan) -> float:
    """From the first ray to the last; negative if they are listed last first."""
    return scan.ray_time * (len(scan.ranges) - 1)


def returns_of(scan: Scan, reach: float) -> Array:
    """Its ranges, infinite where a driver means no return, in whichever way."""
    if 0 < scan.range_max < reach + _NEAREST:  # that very value stands for none
        reach = 0.999 * scan.range_max
    returned = (scan.ranges > max(_NEAREST, scan.range_min)) & (scan.ranges < reach)
    return np.where(returned, scan.ranges, math.inf).astype(float)


def without_dropouts(ranges: Array) -> Array:
    """A lone ray with no return, in the middle of a surface, is given its neighbours' mean."""
    (before,) = np.nonzero((ranges[1:-1] == math.inf) & (ranges[:-2] + ranges[2:] < math.inf))
    before, filled = before[abs(ranges[before] - ranges[before + 2]) < GAP], ranges.copy()
    filled[before + 1] = (ranges[before] + ranges[before + 2]) / 2
    return filled


def sweep_of(
    scan: Scan,
    ranges: Array,
    time: float,
    mount: Mount,
    twist: Twist,
    *,
    reach: float,
    masked: Array | bool = False,
) -> Sweep:
    """`ranges` are its returns, `time` is the sweep's middle, and `twist` the robot's during it.

    A ray that is `masked`, as by the robot's body, shows no open space by having no return.
    """
    count, step = len(ranges), scan.angle_increment
    kept, weights = _thinned(ranges, step)
    ends = _wall_ends(np.where(masked & (ranges == math.inf), 0.0, ranges), step, reach)
    indices = np.array([*kept.tolist(), *(end.index for end in ends)], int)
    sense = -1 if mount.flipped else 1
    rays = np.exp(1j * (mount.yaw + sense * (scan.angle_min + step * indices)))
    points = mount.offset + ranges[indices] * rays
    steps = np.array([complex(end.step.real, sense * end.step.imag) for end in ends], complex)
    steps *= rays[len(kept) :]
    points[len(kept) :] += steps / 2
    lags = (indices - (count - 1) / 2) * scan.ray_time
    skew = lags * (twist.linear + 1j * twist.angular * points)
    return Sweep(
        time=time,
        points=points + skew,
        rays=rays,
        weights=np.append(weights, np.zeros(len(ends))),
        frontal=_frontal(ranges, indices, step),
        tangents=steps / abs(steps),
        end_weights=end_weight(abs(steps)),
        skew=skew,
        origins=np.full(len(points), mount.offset, complex),
        axes=np.full(len(points), cmath.rect(1, mount.yaw)),
        patches=float(weights.sum()),
    )


def _thinned(ranges: Array, step: float) -> tuple[Array, Array]:
    """The indices of evenly spread returns, and their weights."""
    (indices,) = np.nonzero(ranges < math.inf)
    across = ranges[indices] * abs(step)
    spacing = max(_SPACING, float(across.sum()) / _MOST_POINTS)
    marks = (np.minimum(across, spacing).cumsum() / spacing + 1e-6).astype(int)
    (kept,) = np.nonzero(marks[1:] != marks[:-1])
    indices, across = indices[kept], np.maximum(across[kept], spacing)
    points = ranges[indices] * np.exp(1j * step * indices)
    gaps = np.full(len(indices) + 1, math.inf)
    gaps[1:-1] = abs(points[1:] - points[:-1])
    lengths = np.minimum(gaps[1:], gaps[:-1])
    alone = lengths > 2 * across / STEEPEST
    lengths = np.where(alone, across, np.minimum(lengths, across / STEEPEST))
    return indices, np.minimum(lengths / PATCH, 1.0)


def _frontal(ranges: Array, indices: Array, step: float) -> Array:
    """Whether a neighbouring ray has about the same range, or both pass by, as beside a post."""
    own = ranges[indices]
    left, right = (ranges.take(indices + side, mode="clip") - own for side in (-1, 1))
    level = np.minimum(abs(left), abs(right)) < 2 * abs(step) * own + _BENT
    return np.asarray(level | (np.minimum(left, right) > GAP))


class _End(NamedTuple):
    index: int  # type: ignore[assignment]  # of the last ray that hits the wall
    step: complex  # from its point to where the next would have, with that ray as the real axis


def _wall_ends(ranges: Array, step: float, reach: float) -> list[_End]:
    """Where a straight stretch is followed by rays that pass it. One alone may be a dropout."""
    found, values = [], ranges.tolist()
    nearest = np.minimum(np.minimum(ranges[:-2], ranges[1:-1]), ranges[2:]) - GAP
    onward, back = (
        np.flatnonzero(nearest[1:] > ranges[:-3]),
        np.flatnonzero(nearest[:-1] > ranges[3:]),
    )
    for index, way in [*((i, 1) for i in onward.tolist()), *((i + 3, -1) for i in back.tolist())]:
        last, turn = values[index], way * step
        if not last:
            continue
        stride = math.ceil(_STRAIGHT / (2 * last * abs(step)))
        if not 0 <= index - 2 * way * stride < len(values):
            continue
        middle, first = (values[index - k * way * stride] for k in (1, 2))
        if not 0 < middle * first < math.inf:
            continue
        along = last - cmath.rect(first, -2 * stride * turn)
        bend = ((last - cmath.rect(middle, -stride * turn)) * along.conjugate()).imag / abs(along)
        # Where the next ray meets the stretch's line.
        crossing = last * along.imag / ((along * cmath.rect(1, -turn)).imag or math.inf)
        # A lidar loses a wall that it only grazes.
        seen = values[index + way] < math.inf or abs(along.imag) > STEEPEST * abs(along)
        if (
            seen
            and abs(bend) < _BENT
            and 0 < crossing < min(reach, last + GAP, values[index + way] - GAP)
        ):
            found.append(_End(index, cmath.rect(crossing, turn) - last))
    return found[:_MOST_ENDS]
