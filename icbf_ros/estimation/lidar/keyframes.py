"""The lidar odometry's local map: the surfaces that the last few keyframes saw.

Each piece of surface is kept once, as the running mean of its sightings. If every keyframe kept its
own copy, a match would find a neighbour wherever it began, and would slide.
"""

import cmath

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import cKDTree

from icbf_ros.estimation.lidar.matching import GRAZING, WIDEST, Correspondences
from icbf_ros.estimation.lidar.sweep import Sweep
from icbf_ros.plane import Array, Pose

_KEPT = 20  # keyframes for which a surface is remembered without being seen
_WINDOW = 5  # points to which a line is fitted
_STRAIGHT = 0.02, 0.002  # m, and m for each metre of range: their largest RMS distance from it
_ROUGH = 0.3  # the weight of a point on no line, which gives only its range
_UNPROVEN = 0.5  # and of one that may yet move along with the robot, as on a passer-by
BASELINE = 0.15  # m that the robot must move to show that
_SAME = 0.07  # m between two sightings of one piece of surface
_ALONG = 0.1  # m of a line that each of its points stands for, to either side
_ALIGNED = 0.8  # the least cosine between two sightings of one wall's end
_SHARPER = 5.0  # so that an end between rays that are 8 cm apart counts half
_ELSEWHERE = 1e4  # m by which walls' ends are set apart in the tree, so that only ends match them

_SURFACE = np.dtype(
    [
        ("point", complex),
        ("normal", complex),  # the sum over its sightings; zero where no line fitted
        ("weight", float),  # likewise
        ("viewpoint", complex),  # of the first
        ("static", bool),  # it has stayed in its place while the robot moved
        ("by_a_fix", bool),  # whether a keyframe with a fix has seen it
        ("age", int),  # in keyframes of that kind
    ]
)


class Keyframes:
    """A target of scan matching, in the lidar odometry's frame.

    What was seen with a fix does not age without one. So a robot that comes back from a blind
    stretch still finds the last surfaces that it knew.
    """

    patch_std = 0.012  # m; the drift that it gives, for the errors of overlapping sweeps cancel
    scale = 0.045
    ragged = 0.004
    weakest = 0.35

    def __init__(self) -> None:
        self.views: list[tuple[Sweep, Pose]] = []  # the newest first
        self._surfaces = np.zeros(0, _SURFACE)

    def add(self, sweep: Sweep, pose: Pose, *, has_fix: bool) -> None:
        new, old, returns = np.zeros(len(sweep.points), _SURFACE), self._surfaces, sweep.ends.start
        normals = line_normals(sweep.points[:returns], sweep.rays[:returns])
        new["point"] = _placed(sweep, pose)
        new["normal"] = np.append(normals, sweep.tangents) * cmath.rect(1, pose[1])
        usable = (normals != 0) | sweep.frontal[:returns]
        new["weight"] = np.append(usable + 1e-6, _end_weights(sweep))
        new["viewpoint"], new["by_a_fix"] = pose[0], has_fix
        old["age"] += has_fix | ~old["by_a_fix"]
        if self.views:
            new = self._merge(new, returns)
        self.views = [(sweep, pose), *self.views][:_KEPT]
        kept = self._surfaces = np.append(old[old["age"] < _KEPT], new)
        lengths = abs(kept["normal"])
        weights = np.minimum(kept["weight"], 1.0) * np.where(lengths > 0, 1.0, _ROUGH)
        is_end = kept["point"].real > pose[0].real + _ELSEWHERE / 2
        weights *= np.where(kept["static"], 1.0, _UNPROVEN * ~is_end)
        # The last entry stands for no neighbour.
        self.points = np.append(kept["point"], pose[0] - _ELSEWHERE)
        self._normals = np.append(kept["normal"] / (lengths + 1e-12), 0j)
        self._weights = np.append(weights, 0.0)
        self._tree = cKDTree(_xy(self.points[:-1]), balanced_tree=False, compact_nodes=False)
        # Where the wall goes on, an end was only a reflection or a dark spot.
        (ends,) = np.nonzero(is_end)
        beyond = self.points[ends] - _ELSEWHERE + 2 * _ALONG * self._normals[ends]
        self._weights[ends[abs(self.points[self._nearest(beyond)] - beyond) < _ALONG]] = 0.0

    def correspondences(self, sweep: Sweep, pose: Pose) -> Correspondences:
        spin, ends, points = cmath.rect(1, pose[1]), sweep.ends, _placed(sweep, pose)
        nearest, rays = self._nearest(points), sweep.rays * spin
        lines = self._normals.take(nearest)
        on_a_line = lines != 0
        normals = np.where(on_a_line, lines, rays)
        facing = (normals * rays.conj()).real
        unseen = facing < -GRAZING
        unseen[ends] = (lines[ends] * (sweep.tangents * spin).conj()).real < _ALIGNED
        theirs = self._weights.take(nearest)
        # The points on a grazed wall move along with the robot, so their ranges would mislead.
        weights = sweep.weights * theirs * (sweep.frontal | (facing < _ALIGNED))
        weights[ends] = np.minimum(_end_weights(sweep), theirs[ends]) * ~unseen[ends]
        apart = (points - self.points.take(nearest)) * normals.conj()
        aside = np.maximum(abs(apart.imag) - _ALONG * on_a_line, 0.0)
        squares = apart.real * apart.real + aside * aside + unseen * WIDEST**2
        return Correspondences(sweep.points * spin, normals, apart.real, squares, weights)

    def _nearest(self, points: Array) -> Array:
        return np.asarray(self._tree.query(_xy(points), distance_upper_bound=WIDEST)[1])

    def _merge(self, new: Array, returns: int) -> Array:
        """Average those that are known into the old surfaces, and return the others."""
        old, nearest = self._surfaces, self._nearest(np.array(new["point"]))
        apart, lines = new["point"] - self.points[nearest], self._normals[nearest]
        agrees = (lines * new["normal"].conj()).real >= _ALIGNED * abs(lines * new["normal"])
        near = abs(apart) < _SAME
        near[returns:] = abs(apart[returns:]) < WIDEST / 2  # from afar an end is only bracketed
        (known,) = np.nonzero(agrees & near)
        seen, index, lines = new[known], nearest[known], lines[known]
        across = np.where(lines == 0, apart[known], lines * (apart[known] * lines.conj()).real)
        old["weight"][index] += seen["weight"]
        old["point"][index] += across * seen["weight"] / old["weight"][index]
        old["normal"][index] += seen["normal"]
        baseline = abs(seen["viewpoint"] - old["viewpoint"][index])
        old["static"][index] |= baseline > np.maximum(4 * abs(across), BASELINE)
        old["by_a_fix"][index] |= seen["by_a_fix"]
        old["age"][index] = 0
        return np.delete(new, known)


def line_normals(points: Array, rays: Array) -> Array:
    """By principal components, of the straightest run of neighbours that each point is part of.

    The run that is centred on the point is preferred. Zero where none is straight.
    """
    if len(points) < _WINDOW:
        return np.zeros(len(points), complex)
    runs = sliding_window_view(points, _WINDOW)
    centres = runs.mean(axis=1)
    offsets = runs - centres[:, None]
    skew, trace = (offsets * offsets).mean(axis=1), (abs(offsets) ** 2).mean(axis=1)
    roughness = (trace - abs(skew)) / 2 / (_STRAIGHT[0] + _STRAIGHT[1] * abs(centres)) ** 2
    firsts = np.arange(len(points)) - np.array([[_WINDOW // 2], [0], [_WINDOW - 1]])
    firsts = firsts.clip(0, len(runs) - 1)
    choices = roughness[firsts]
    choices[0] *= choices[0] > 1
    best = np.take_along_axis(firsts, choices.argmin(axis=0)[None], axis=0)[0]
    normals = 1j * np.exp(0.5j * np.angle(skew[best]))
    return np.asarray(normals * np.sign((normals * rays.conj()).real) * (roughness[best] <= 1))


def _placed(sweep: Sweep, pose: Pose) -> Array:
    points = pose[0] + sweep.points * cmath.rect(1, pose[1])
    points[sweep.ends] += _ELSEWHERE
    return points


def _end_weights(sweep: Sweep) -> Array:
    """Keyframes are sharper than a map, and from afar a wall seems to end early."""
    return np.asarray(1 / (1 + (_SHARPER * (1 / sweep.end_weights - 1)) ** 2))


def _xy(points: Array) -> Array:
    return points.view(float).reshape(-1, 2)
