"""The drift of the estimator with no map, beside KISS-ICP's and the wheels', on the same bags.

Drift is the RMS error of the displacement over each 10 m driven, as seen from its start. Each site
needs a `bag` and a `truth.csv`. KISS-ICP takes no odometry, so it is also run with the wheels' step
in place of its constant-velocity guess. Of several voxel sizes, its best is given.
"""

import argparse
import cmath
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from kiss_icp.config import KISSConfig
from kiss_icp.kiss_icp import KissICP

from icbf_ros.drivers.bag import read_bag
from icbf_ros.estimation.lidar.sweep import returns_of
from icbf_ros.events import Event, Recording, Wheels
from icbf_ros.guard import Guard
from icbf_ros.plane import Array, Pose, relative
from icbf_ros.replay import estimates
from icbf_ros.sensing.lidar.scan import Scan
from icbf_ros.site.folder import load_site

SPAN = 10.0  # m
VOXELS = 0.05, 0.1, 0.2, 0.4  # m

Timed = tuple[float, complex, float]  # a time, a position and a yaw


def drift(truth: Array, path: Sequence[Timed]) -> float:
    times, places, yaws = map(np.array, zip(*path, strict=True))
    truth = truth[(truth["t"] >= times[0]) & (truth["t"] <= times[-1])]
    true, found = truth["x"] + 1j * truth["y"], np.interp(truth["t"], times, places)
    headings = np.interp(truth["t"], times, np.exp(1j * yaws))
    to_truth = np.exp(1j * (truth["yaw"] - np.angle(headings)))
    way = np.append(0, abs(np.diff(true)).cumsum())
    firsts = np.unique(way.searchsorted(np.arange(0, way[-1] - SPAN, 0.25)))
    lasts = np.minimum(way.searchsorted(way[firsts] + SPAN), len(way) - 1)
    errors = (found[lasts] - found[firsts]) * to_truth[firsts] - (true[lasts] - true[firsts])
    return float(np.sqrt(np.mean(abs(errors) ** 2)))


def scans(events: Sequence[Event]) -> Iterator[tuple[float, Scan, Pose]]:
    """Each with the wheels' pose at its stamp."""
    wheels = [(event.stamp, event.content) for event in events]
    poses = [(time, *own.pose) for time, own in wheels if isinstance(own, Wheels) and own.pose]
    times, places, yaws = map(np.array, zip(*poses, strict=True))
    yaws = np.unwrap(yaws)
    for event in events:
        if isinstance(event.content, Scan):
            place, yaw = (np.interp(event.stamp, times, each) for each in (places, yaws))
            yield event.stamp, event.content, (complex(place), float(yaw))


def matrix(pose: Pose) -> Array:
    found, spin = np.eye(4), cmath.rect(1, pose[1])
    found[:2] = (spin.real, -spin.imag, 0, pose[0].real), (spin.imag, spin.real, 0, pose[0].imag)
    return found


def kiss_icp(events: Sequence[Event], reach: float, voxel: float, *, wheels: bool) -> list[Timed]:
    config = KISSConfig()
    config.data.max_range, config.data.deskew, config.mapping.voxel_size = reach, False, voxel
    odometry, path, before = KissICP(config), [], None
    for time, scan, pose in scans(events):
        ranges, mount = returns_of(scan, reach), scan.mount
        angles = scan.angle_min + scan.angle_increment * np.arange(len(ranges))
        rays = np.exp(1j * (mount.yaw + (-angles if mount.flipped else angles)))
        points = mount.offset + ranges[ranges < reach] * rays[ranges < reach]
        if wheels:
            odometry.last_delta, before = matrix(relative(before or pose, pose)), pose
        odometry.register_frame(np.c_[points.real, points.imag, 0 * points.real], np.zeros(0))
        (cos, _, _, x), (sin, _, _, y) = odometry.last_pose[:2]
        path.append((time, complex(x, y), math.atan2(sin, cos)))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sites", nargs="+", type=Path)
    print("| recording | ours | the wheels | KISS-ICP | KISS-ICP with the wheels |")
    for folder in parser.parse_args().sites:
        site = load_site(folder, {"estimator.use_map": False})
        bag, reach = read_bag(folder / "bag", site.settings), site.settings.lidar.max_range or 0.0
        events, truth = (
            list(bag.events),
            np.genfromtxt(folder / "truth.csv", names=True, delimiter=","),
        )
        found = estimates(Guard(site), Recording(bag.start, bag.end, iter(events)))
        ours = [(each.time, each.position, each.yaw) for each in found if each.state != "waiting"]
        drifts = [drift(truth, ours), drift(truth, [(t, *pose) for t, _, pose in scans(events)])]
        for wheels in (False, True):
            paths = (kiss_icp(events, reach, voxel, wheels=wheels) for voxel in VOXELS)
            drifts.append(min(drift(truth, path) for path in paths))
        print(f"| {folder.name} |", *(f"{each:.2f} |" for each in drifts), flush=True)


if __name__ == "__main__":
    main()
