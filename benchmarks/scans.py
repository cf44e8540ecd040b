"""One scan of 360 rays, with all that `Guard` does for it, beside two bare scan matchers."""

import cmath
import math
from collections.abc import Callable

import numpy as np
import small_gicp
from scipy.ndimage import distance_transform_edt, map_coordinates
from scipy.optimize import least_squares

from benchmarks.timing import print_header, print_ratio, race
from icbf_ros import Guard
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.plane import Array, Pose
from icbf_ros.simulation.lidar import PERIOD, cast

CALLS, REACH = 500, 8.0
CENTRE, RADIUS, RATE = 3.0 + 0j, 0.8, 0.5  # of the robot's circle, in the first room of `corridors`
STEP = math.tau / 360
RAYS = np.exp(1j * STEP * np.arange(360))
OFF = 0.03 + 0.02j, 0.01  # the peers start this far from the truth, as odometry would leave them

Matcher = Callable[[Array, Pose], complex]  # from the points and a guess, to the position


def pose_at(index: int) -> Pose:
    yaw = RATE * PERIOD * index
    return CENTRE - 1j * cmath.rect(RADIUS, yaw), yaw


def with_scipy(grid: Occupancy) -> Matcher:
    field = distance_transform_edt(~grid.occupied) * grid.resolution

    def residuals(pose: Array, points: Array) -> Array:
        world = complex(pose[0], pose[1]) + points * cmath.rect(1, pose[2])
        cells = (world - grid.origin) / grid.resolution - (0.5 + 0.5j)
        return np.asarray(map_coordinates(field, (cells.imag, cells.real), order=1, mode="nearest"))

    def solve(points: Array, guess: Pose) -> complex:
        start = guess[0].real, guess[0].imag, guess[1]
        found = least_squares(
            residuals, start, args=(points,), loss="cauchy", f_scale=0.1, xtol=1e-3, ftol=1e-3
        )
        return complex(*found.x[:2])

    return solve


def with_small_gicp(grid: Occupancy) -> Matcher:
    """It works in space, so the map's walls are given three heights."""

    def cloud(points: Array, heights: tuple[float, ...]) -> Array:
        return np.vstack([np.c_[points.real, points.imag, 0 * points.real + z] for z in heights])

    target = small_gicp.PointCloud(cloud(grid.walls.outline, (-0.05, 0.0, 0.05)))
    tree = small_gicp.KdTree(target)
    small_gicp.estimate_normals(target, tree, num_neighbors=20)

    def solve(points: Array, guess: Pose) -> complex:
        (position, yaw), start = guess, np.eye(4)
        start[:2, :2] = (math.cos(yaw), -math.sin(yaw)), (math.sin(yaw), math.cos(yaw))
        start[:2, 3] = position.real, position.imag
        source = small_gicp.PointCloud(cloud(points, (0.0,)))
        found = small_gicp.align(target, source, tree, start, "PLANE_ICP", num_threads=1)
        return complex(*found.T_target_source[:2, 3])

    return solve


def main() -> None:
    guard = Guard("corridors", {"lidar.max_range": REACH, "lidar.offset": [0.0, 0.0]})
    grid, rng, errors = guard.site.map, np.random.default_rng(0), dict[str, list[float]]()
    assert grid
    poses = [pose_at(index) for index in range(CALLS + 50)]
    scans = [cast(grid, np.full(360, p), RAYS * cmath.rect(1, yaw), REACH) for p, yaw in poses]
    scans = [ranges + rng.normal(0, 0.015, 360) for ranges in scans]
    guard.set_pose(0.0, poses[0][0].real, poses[0][0].imag, 0.0)

    def ours(index: int) -> None:
        time = PERIOD * index
        guard.add_odometry(time, RADIUS * RATE, 0.0, RATE)
        guard.add_scan(time, scans[index], 0.0, STEP)
        found = guard.estimate(time).position
        errors.setdefault("ours", []).append(abs(found - poses[index][0]))

    def peer(name: str, solve: Matcher) -> Callable[[int], None]:
        def call(index: int) -> None:
            (position, yaw), seen = poses[index], np.isfinite(scans[index])
            found = solve(scans[index][seen] * RAYS[seen], (position + OFF[0], yaw + OFF[1]))
            errors.setdefault(name, []).append(abs(found - position))

        return call

    peers = {"SciPy": with_scipy(grid), "small_gicp": with_small_gicp(grid)}
    times = race({"ours": ours, **{name: peer(name, each) for name, each in peers.items()}}, CALLS)
    print_header()
    for name in peers:
        print_ratio(f"a scan of 360 rays : {name}", times["ours"], times[name], "1")
    for name, own in errors.items():
        print(f"{name}: {np.sqrt(np.mean(np.square(own))):.3f} m RMS from the truth")


if __name__ == "__main__":
    main()
