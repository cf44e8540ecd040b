"""`estimator.pose_file`: the last good pose, kept so that a power cut cannot spoil it."""

import json
import math
import os
import zlib
from pathlib import Path

import numpy as np

from icbf_ros.errors import IcbfError
from icbf_ros.events import RememberedPose
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.sensing.beacons.model import BeaconMap

_VERSION, _LARGEST = 1, 4096  # bytes
_NUMBERS = ("x", "y", "yaw", "position_std", "yaw_std", "map_fit")


def fingerprint(beacons: BeaconMap, occupancy: Occupancy | None) -> str:
    """Of what gives a pose its meaning."""
    found = zlib.crc32(repr([row[:3] for row in beacons.rows]).encode())
    if occupancy:
        grid = round(occupancy.origin.real, 4), round(occupancy.origin.imag, 4)
        found = zlib.crc32(repr((*grid, occupancy.resolution)).encode(), found)
        found = zlib.crc32(np.packbits(occupancy.occupied).tobytes(), found)
    return f"{found:08x}"


def save_pose(path: Path, pose: RememberedPose, site: str) -> None:
    """A new file reaches the disk, and then takes the old one's name. Raises OSError."""
    numbers = pose.position.real, pose.position.imag, pose.yaw, *pose.stds, pose.map_fit
    content = {"version": _VERSION, "site": site, **dict(zip(_NUMBERS, numbers, strict=True))}
    path.parent.mkdir(parents=True, exist_ok=True)
    new = path.with_name(f"{path.name}.new")
    with new.open("w", encoding="utf-8") as file:
        json.dump(content, file)
        file.flush()
        os.fsync(file.fileno())
    new.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def load_pose(path: Path, site: str) -> RememberedPose:
    """Raises IcbfError with the reason, if there is none for that fingerprint."""
    if not path.is_file():
        raise IcbfError(f"{path} does not exist yet")
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(_LARGEST))
        x, y, yaw, std, yaw_std, fit = numbers = [float(content[name]) for name in _NUMBERS]
        sound = content["version"] == _VERSION and all(abs(each) < 1e9 for each in numbers)
        changed = content["site"] != site
    except OSError as error:
        raise IcbfError(f"{path} cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        sound = False
    if not (sound and min(std, yaw_std, fit) >= 0):
        raise IcbfError(f"{path} is damaged")
    if changed:
        raise IcbfError(f"{path} was saved with another map or other beacons")
    return RememberedPose(complex(x, y), math.remainder(yaw, math.tau), (std, yaw_std), fit)
