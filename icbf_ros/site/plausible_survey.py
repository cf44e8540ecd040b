"""Signs that a survey, though it can be read, does not mean what it says."""

import math
import re
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from icbf_ros.errors import listed
from icbf_ros.plane import Array
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.settings import Sensor, Settings
from icbf_ros.tables.notes import Note

FULL_TURN = 2 * math.pi + 0.1  # rad, and some noise; a larger angle is in degrees
FAR = 100.0  # m; few sensors read further
_SMALLEST_SITE = 0.05  # m across; so many degrees are 5 km
_HIGH = 30.0  # m; above a hall's roof
_LARGEST_BIAS = 10.0  # m


class Spread:
    """How large a survey is, in figures that one mistyped beacon does not move."""

    def __init__(self, beacons: BeaconMap, sensor: Sensor) -> None:
        self.points = np.array([(x, y) for _, x, y, _ in beacons.rows])
        self._places = KDTree(np.unique(self.points, axis=0))
        self.spacing = float(np.median(self.neighbour(self._places.data, skipped=1)))  # or inf
        from_middle = np.hypot(*(self.points - np.median(self.points, axis=0)).T)
        self.size = 2 * float(np.median(from_middle))
        self.reach = min(sensor.fade_range, sensor.max_range)

    def neighbour(self, points: Array, skipped: int = 0) -> Array:
        """The distance from each point to the nearest beacon, after skipping so many."""
        return np.asarray(self._places.query(points, [skipped + 1])[0][:, 0])

    def is_far(self, distance: float) -> bool:
        """Whether a robot so far from the nearest beacon cannot be on this site."""
        return distance > max(FAR, 3 * self.reach if self.reach < math.inf else 20 * self.size)


def survey_notes(name: str, beacons: BeaconMap, settings: Settings) -> list[Note]:
    spread = Spread(beacons, settings.sensor)
    rises = np.array([beacon.rise for beacon in beacons.beacons])
    if settings.has_lidar:  # a few anchors far apart are what it needs; its map shows a stray one
        texts = [*_heights(beacons, spread, rises), *_extras(beacons)]
        return [Note(f"{name}: {text}", wrong=True) for text in texts]
    unit = _unit(spread, rises, settings.sensor)
    # In the wrong unit, everything else would look wrong too.
    found = [unit] if unit else [*_strays(beacons, spread), *_heights(beacons, spread, rises)]
    texts = [f"{name}: {text}" for text in (*found, *_extras(beacons))]
    if not unit:
        texts += _starts(spread, settings)
    return [Note(text, wrong=True) for text in texts]


def _unit(spread: Spread, rises: Array, sensor: Sensor) -> str:
    spacing = spread.spacing
    if spacing == math.inf:
        return ""
    if max(spread.size, spacing) < _SMALLEST_SITE:
        return (
            f"the beacons span only {max(spread.size, spacing) * 1000:.2g} mm, so x and y look "
            "like degrees; name the columns lon and lat, or give their unit, as x_km"
        )
    if spread.reach < math.inf:
        widest = max(FAR, 5 * spread.reach)
    else:  # nothing says how far the sensor reads, but a coarse one may read far
        widest = FAR * max(1.0, 10 * sensor.range_std) * (1 if np.median(abs(rises)) > FAR else 10)
    if spacing < widest:
        return ""
    word, short = ("millimetres", "mm") if spacing > 15 * FAR else ("centimetres", "cm")
    return (
        f"neighbouring beacons are {spacing:.0f} m apart, which looks like {word}; "
        f"give the unit in the header, as x_{short},y_{short},z_{short}"
    )


def _strays(beacons: BeaconMap, spread: Spread) -> Iterator[str]:
    """Among enough beacons, two with the same slip of the pen do not vouch for each other."""
    enough = len(np.unique(spread.points, axis=0)) > 5
    distances = spread.neighbour(spread.points, skipped=2 if enough else 1)
    far = np.flatnonzero(distances > max(20 * spread.spacing, min(2 * FAR, 5 * spread.reach)))
    if len(far):
        distance = distances[far].min()
        shown = f"{distance / 1000:,.1f} km" if distance > 1000 else f"{distance:.0f} m"
        yield (
            f"{_subject(beacons, far)} {shown} from the rest; "
            "look for a mistyped digit, or x and y swapped"
        )


def _heights(beacons: BeaconMap, spread: Spread, rises: Array) -> Iterator[str]:
    usual, limit = float(np.median(rises)), max(_HIGH, min(spread.size / 2, spread.reach, FAR))
    odd = np.flatnonzero(abs(rises - usual) > limit)
    if abs(usual) > limit:
        yield (
            f"the beacons are {abs(usual):.1f} m {'above' if usual > 0 else 'below'} the sensor, "
            "which looks like heights above sea level or in another unit; measure z and the z of "
            "sensor.offset from the same level, or give the unit, as z_mm"
        )
    elif len(odd):
        yield (
            f"{_subject(beacons, odd)} {abs(rises - usual)[odd].min():.0f} m higher or lower than "
            "the rest; look for a mistyped z"
        )


def _extras(beacons: BeaconMap) -> Iterator[str]:
    if hidden := [name for name in beacons.ids if re.search(r"[\x00-\x1f\u200b]", name)]:
        yield f"there are invisible characters in the id {listed(hidden)}; retype it"
    facing = max(abs(each or 0.0) for each in beacons.facings)
    if facing > FULL_TURN:
        yield f"a facing of {facing:g} rad looks like degrees; name the column facing_deg"
    bias = max(map(abs, beacons.range_biases))
    if bias > _LARGEST_BIAS:
        yield f"a range_bias of {bias:g} m looks like another unit; give it, as range_bias_mm"


def _starts(spread: Spread, settings: Settings) -> Iterator[str]:
    poses = {
        "sim.start": settings.sim.start,
        "estimator.initial_pose": settings.estimator.initial_pose,
    }
    for name, pose in poses.items():
        if pose and spread.is_far(distance := spread.neighbour(np.array([pose[:2]]))[0]):
            yield (
                f"params.yaml: {name} {list(pose)} is {distance:,.0f} m from the nearest beacon, "
                "as if left over from another site; set it in the survey's frame, or remove it"
            )


def _subject(beacons: BeaconMap, indices: Array) -> str:
    names = listed(beacons.ids[index] for index in indices)
    return f"beacon {names} is" if len(indices) == 1 else f"beacons {names} are"
