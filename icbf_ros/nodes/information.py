"""`icbf/information`: an `Estimate` as a one-point PointCloud2. See docs/reference.md."""

import math
import struct
from functools import lru_cache
from itertools import chain
from typing import Any

from sensor_msgs.msg import PointField

from icbf_ros.drivers.cloud import read_points
from icbf_ros.drivers.geometry import stamp_of
from icbf_ros.estimation.drift import Drift
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.nodes.messages import cloud, header
from icbf_ros.plane import Symmetric
from icbf_ros.sensing.beacons.model import Beacon
from icbf_ros.sensing.information import Sector
from icbf_ros.states import State

# After float32 x, y and z, which are for RViz alone: float64 fields, with their counts.
FIELDS = {
    "state": 1,
    "pose": 3,
    "covariance": 3,
    "yaw_std": 1,
    "sensor": 2,
    "sensor_covariance": 3,
    "velocity": 2,
    "velocity_std": 1,
    "hessian": 3,
    "lambda_min": 1,
    "lambda_min_full": 1,
    "heard": 1,
}
# Float64, after the beacons. The text of the fault comes last.
_LATER = ("audible", "reckoning")
_OPTIONAL = ("drift", "sector", "restarts", "map_fit", "motion_information")
_STATES = tuple(State)
_HEAD = 16  # bytes


@lru_cache(maxsize=64)
def _fields(heard: int, letters: int, optional: tuple[int, ...] = ()) -> list[Any]:
    fields = [
        PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
        for index, name in enumerate("xyz")
    ]
    offset = _HEAD
    counts = {**FIELDS, "beacons": 4 * heard, **dict.fromkeys(_LATER, 1)}
    for name, count in (*counts.items(), *zip(_OPTIONAL, optional, strict=False)):
        if count:
            fields.append(
                PointField(name=name, offset=offset, datatype=PointField.FLOAT64, count=count)
            )
        offset += 8 * count
    if letters:
        fields.append(
            PointField(name="fault", offset=offset, datatype=PointField.UINT8, count=letters)
        )
    return fields


def encode(estimate: Estimate, lambda_min_full: float, frame: str) -> Any:
    e = estimate
    values = [
        _STATES.index(e.state),
        e.position.real,
        e.position.imag,
        e.yaw,
        *e.covariance.entries,
    ]
    values += [e.yaw_std, e.sensor_position.real, e.sensor_position.imag]
    values += [*e.sensor_covariance.entries, e.velocity.real, e.velocity.imag, e.velocity_std]
    values += [*e.hessian.entries, e.hessian.smallest, lambda_min_full, len(e.heard)]
    for where, rise, ranged, sighted in e.heard:
        values += [where.real, where.imag, rise, ranged + 2 * sighted]
    optional = (
        e.drift.numbers if e.drift else (),
        e.sector.numbers if e.sector else (),
        (e.restarts,) if e.restarts else (),
        () if math.isnan(e.map_fit) else (e.map_fit,),
        e.motion_information,
    )
    values += [e.audible, e.reckoning, *chain(*optional)]
    text = e.fault.encode()
    point = (
        struct.pack(f"<3f4x{len(values)}d", e.position.real, e.position.imag, 0.0, *values) + text
    )
    fields = _fields(len(e.heard), len(text), tuple(map(len, optional)))
    return cloud(header(e.time, frame), fields, [point], len(point))


def decode(message: Any) -> tuple[Estimate, float]:
    """The estimate and the full Hessian's lambda_min. Raises ValueError for any other cloud."""
    try:
        (point,) = read_points(message)
        flat = point.get("beacons", ())
        heard = tuple(
            Beacon(complex(x, y), rise, kinds in (1, 3), kinds in (2, 3))
            for x, y, rise, kinds in zip(flat[::4], flat[1::4], flat[2::4], flat[3::4], strict=True)
        )
        x, y, yaw = point["pose"]
        estimate = Estimate(
            stamp_of(message),
            dict(enumerate(_STATES))[point["state"][0]],
            complex(x, y),
            Symmetric.of(*point["covariance"]),
            yaw,
            point["yaw_std"][0],
            complex(*point["sensor"]),
            Symmetric.of(*point["sensor_covariance"]),
            complex(*point["velocity"]),
            point["velocity_std"][0],
            Symmetric.of(*point["hessian"]),
            heard,
            int(point.get("audible", [0])[0]),
            point.get("reckoning", [0])[0] == 1,
            bytes(point.get("fault", ())).decode(errors="replace"),
            Drift.from_numbers(point["drift"]) if "drift" in point else None,
            Sector.from_numbers(point["sector"]) if "sector" in point else None,
            int(point.get("restarts", [0])[0]),
            point.get("map_fit", [math.nan])[0],
            tuple(point.get("motion_information", ())),
        )
        return estimate, point["lambda_min_full"][0]
    except (KeyError, TypeError) as error:
        raise ValueError(f"a field is missing or not valid: {error}") from None
