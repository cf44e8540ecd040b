"""Half-circle lidars at opposite corners, as scans and as clouds, judged by the true error."""

import cmath
import math

import numpy as np
import pytest
from building import DT, REACH, Robot, cast

from icbf_ros import IcbfError

MOUNTS = {"front": (0.3 + 0.2j, math.pi / 4), "rear": (-0.3 - 0.2j, -3 * math.pi / 4)}
HALF = np.radians(np.arange(-90, 90.1, 0.5))


def two_lidars(*, clouds=False, **options):
    values = {}
    for name, (offset, yaw) in MOUNTS.items():
        values[f"lidars__{name}__offset"] = [offset.real, offset.imag]
        values[f"lidars__{name}__yaw"] = yaw
        values[f"lidars__{name}__type"] = "PointCloud2" if clouds else "LaserScan"
    robot = Robot(**values, **options)
    robot.covered, robot.silent, robot.behind = set(), set(), {}

    def sense(time):
        for name in sorted(MOUNTS.keys() - robot.silent, reverse=True):
            offset, yaw = MOUNTS[name]
            rays, spin = np.exp(1j * (yaw + HALF)), cmath.rect(1, robot.yaw)
            ranges = cast(robot.position + offset * spin, rays * spin, robot.lines)
            ranges = np.minimum(ranges + robot.rng.normal(0, 0.015, len(HALF)), 2 * REACH)
            ranges = robot.rng.uniform(0.02, 0.04, len(HALF)) if name in robot.covered else ranges
            stamp = time - robot.behind.get(name, 0.0)
            if not clouds:
                robot.guard.add_scan(stamp, ranges, HALF[0], HALF[1] - HALF[0], 0.0, time, name)
                continue
            layers = [(ranges, 0.4), (ranges, 1.1), (ranges / 2, 0.0), (ranges / 3, 2.4)]
            flat = [(offset + rays * distances, z) for distances, z in layers]
            rows = np.vstack([np.c_[xy.real, xy.imag, 0 * xy.real + z] for xy, z in flat])
            robot.guard.add_points(stamp, [*rows, (math.nan, 0, 1)], time, lidar=name)

    robot.sense = sense
    return robot


@pytest.mark.parametrize("clouds", [False, True])
def test_each_in_turn_is_covered_and_named_and_the_robot_drives_on(clouds):
    robot = two_lidars(clouds=clouds)
    moments = robot.drive(2, 0.4, 0.5)
    assert moments[-1].estimate.sector.width > 6
    for name in MOUNTS:
        robot.covered, robot.said = {name}, set()
        moments += robot.drive(7, 0.4, 0.5)
        assert robot.says(f"lidar {name}: the lidar sees none")
        assert moments[-1].estimate.sector.width == pytest.approx(math.pi, abs=0.3)
    assert max(moment.error for moment in moments[2:]) < 0.15
    assert {out.state for out in robot.outputs[2:]} <= {"pass", "limit"}


def test_their_hessians_add():
    def hessian(*silent):
        robot = two_lidars()
        robot.silent = set(silent)
        return robot.drive(1.6)[-1].estimate.hessian.mean

    both, parts = hessian(), hessian("front") + hessian("rear")
    assert 0.95 * parts < both < 1.3 * parts  # more, for together they hold the yaw better


@pytest.mark.parametrize("name", MOUNTS)
@pytest.mark.parametrize("fault", ["no scan comes in", "behind another lidar's"])
def test_one_that_fails_is_named_and_the_other_carries_on(name, fault):
    robot = two_lidars()
    robot.drive(1, 0.4, 0.5)
    robot.silent, robot.behind = ({name}, {}) if "no scan" in fault else (set(), {name: 0.7})
    if robot.behind:  # from its start, for a clock that is set back is followed
        robot.guard.localization.reset()
        robot.guard.set_pose(robot.steps * DT, robot.position.real, robot.position.imag, robot.yaw)
    moments = robot.drive(6, 0.4, 0.5)
    assert [text for text in robot.guard.findings() if f"lidar {name}: " in text and fault in text]
    assert max(moment.error for moment in moments[8:]) < 0.15
    assert {out.state for out in robot.outputs[18:]} <= {"pass", "limit"}


def test_it_finds_itself_from_nothing():
    assert two_lidars(told=False).drive(3)[-1].error < 0.06


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda guard: guard.add_scan(0, [1, 1], 0, 0.1), "one of front, rear"),
        (lambda guard: guard.add_points(0, [[1, 2, 3]], lidar="top"), "one of front, rear"),
        (lambda guard: guard.add_points(0, [[1, 2]], lidar="rear"), "rows of x, y and z"),
        (lambda guard: guard.add_points(0, "many", lidar="rear"), "rows of x, y and z"),
    ],
)
def test_a_wrong_name_or_shape_is_refused(call, words):
    with pytest.raises(IcbfError, match=words):
        call(two_lidars().guard)
