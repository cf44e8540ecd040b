"""The default filter in the closed loop, judged on the true state."""

import numpy as np
import pytest
from helpers import ROBOTS, SQUARE, fading_site, least_margin, loop_of, oracle_margin

from benchmarks import safety
from benchmarks.sites import scenario
from icbf_ros.plane import Twist

EACH_ROBOT = pytest.mark.parametrize("robot", ROBOTS)
LOW = [(name, x, y, 0) for name, x, y, _ in SQUARE]


def driven(site, twist):
    loop = loop_of(site)
    loop.controller.command = lambda *_: twist
    return loop


@pytest.mark.parametrize("seed", range(0, 108, 4))
def test_random_site(seed):
    case = scenario(seed)
    outcome = safety.run(case, {})
    assert (outcome.least_margin >= 0, outcome.over_limit) == (True, 0)
    if case.goal_kind == "inside":
        assert outcome.reached_at < 1.3 * safety.run(case, safety.FILTERS["no filter"]).reached_at


@pytest.mark.parametrize("seed", [9, 13, 17, 19])
@pytest.mark.parametrize(
    ("mode", "method"),
    [("avoid", "analytic"), ("avoid", "anti_crossing"), ("localize", "anti_crossing")],
)
def test_random_site_in_the_other_modes(seed, mode, method):
    assert safety.run(scenario(seed, mode), {"barrier.method": method}).least_margin >= 0


@EACH_ROBOT
def test_goes_to_the_boundary_and_rests_there_without_chatter(robot):
    site = fading_site(
        robot__model=robot,
        sim__waypoints=[20, 1],
        sim__duration=30,
        sim__delay=0.1,
        sim__sensor_period=0.1,
    )
    samples = list(loop_of(site))
    assert 0 <= least_margin(site, samples) < 0.3
    assert {s.command.state for s in samples[-400:]} == {"limit"}
    assert max(abs(s.truth.twist.linear) for s in samples[-400:]) < 0.15
    assert np.abs(np.diff([s.command.twist.angular for s in samples[-400:]])).mean() < 0.03
    assert safety.over_limit(samples, site.settings.robot, 0.02) == 0


@pytest.mark.parametrize("robot", ROBOTS[1:])
def test_a_safe_command_passes_unchanged(robot):
    nominal = Twist(0.4 + 0.3j * (robot == "omni"), 0.7)
    samples = list(driven(fading_site(robot__model=robot, sim__duration=5), nominal))
    assert {(s.command.state, s.command.twist) for s in samples[50:]} == {("pass", nominal)}


@pytest.mark.parametrize("x", [0, 8.8, 11])
@EACH_ROBOT
def test_a_zero_command_never_moves_the_robot(robot, x):
    samples = list(
        driven(
            fading_site(
                robot__model=robot,
                sim__start=[x, 0, 0],
                sim__duration=4,
                sim__noise=robot != ROBOTS[0],
            ),
            Twist(),
        )
    )
    assert samples[-1].truth.position == x


@EACH_ROBOT
def test_limits_are_hard(robot):
    site = fading_site(
        robot__model=robot,
        robot__max_speed=0.7,
        robot__max_accel=0.4,
        robot__max_yaw_rate=0.2,
        sim__duration=6,
    )
    samples = list(driven(site, Twist(50 + 50j, 9.0)))
    assert safety.over_limit(samples, site.settings.robot, 0.02) == 0
    assert 0.6 < max(abs(s.truth.twist.linear) for s in samples) <= 0.7 + 1e-9
    assert samples[-1].command.state == "limit"


@pytest.mark.parametrize("yaw", [0.0, 0.5])
def test_a_differential_drive_steers_along_the_boundary(yaw):
    site = fading_site(sim__start=[6, 0, yaw], sim__duration=25, sensor__offset=[0.2, 0, 0])
    samples = list(driven(site, Twist(1 + 0j)))
    assert least_margin(site, samples) >= 0
    assert np.abs(np.diff([s.truth.position for s in samples])).sum() > 15


@pytest.mark.parametrize("offset", [[0, 0, 0], [0.3, 0, 0], [-0.3, 0.1, 0]])
def test_a_differential_drive_can_turn_at_the_boundary_and_come_back(offset):
    site = fading_site(sensor__offset=offset, sim__waypoints=[20, 0, 1, 1], sim__duration=32)
    samples = list(loop_of(site))
    assert 0 <= least_margin(site, samples) < 0.5
    assert abs(samples[-1].truth.position - (1 + 1j)) < 0.3


@EACH_ROBOT
def test_starts_without_being_told_its_pose(robot):
    site = fading_site(
        robot__model=robot, sim__start=[7.5, 0, 0.2], sim__tell_start=False, sim__waypoints=[0, 0]
    )
    samples = list(loop_of(site))
    assert np.isnan(samples[5].estimate.yaw)
    assert least_margin(site, samples) >= 0
    assert abs(samples[-1].truth.position) < 0.3


def test_with_the_yaw_never_known_it_stops_short_in_any_direction():
    site = fading_site(robot__model="omni", sim__odometry=False, sim__tell_start=False)
    samples = list(driven(site, Twist(1.5 + 0j)))
    assert 0 <= least_margin(site, samples) < 1
    assert "yaw is unknown" in str(samples[-1].command.reason)


@EACH_ROBOT
@pytest.mark.parametrize("measures", ["range", "bearing"])
def test_keeps_out_of_a_beacon(robot, measures):
    site = fading_site(
        LOW,
        robot__model=robot,
        sensor__measures=measures,
        sim__waypoints=LOW[2][1:3],
        sim__duration=12,
    )
    samples = list(loop_of(site))
    assert 0.1 < min(abs(s.truth.position - complex(*LOW[2][1:3])) for s in samples) < 0.6
    assert least_margin(site, samples) >= 0


@EACH_ROBOT
@pytest.mark.parametrize("lift", ["braking", "sigmoid"])
def test_outside_the_set_only_slow_commands_that_lead_in_pass(robot, lift):
    site = fading_site(
        robot__model=robot,
        barrier__lift=lift,
        sim__start=[9.6, 0, 0],
        sim__noise=False,
        sim__duration=2,
    )
    outward = list(driven(site, Twist(1 + 0j)))
    assert (outward[-1].command.state, outward[-1].truth.position) == ("brake", 9.6)
    inward = list(driven(site, Twist(-1 + 0j)))
    assert {s.command.state for s in inward} == {"recover"}
    assert 0.2 < max(abs(s.truth.twist.linear) for s in inward) <= 0.25 + 1e-9
    assert oracle_margin(site, inward[-1].truth.position) > oracle_margin(site, 9.6 + 0j)


def test_the_set_shrinks_when_a_beacon_goes_quiet():
    loop = driven(fading_site(sim__start=[7.5, 0, 0]), Twist(0.1 + 0j))
    assert [loop.step() for _ in range(50)][-1].command.state == "pass"
    loop.sensors.silenced = {"2"}
    last = [loop.step() for _ in range(25)][-1].command
    assert (last.state, last.twist) == ("brake", Twist())
    assert last.margin < 0
    loop.sensors.silenced = set()
    assert [loop.step() for _ in range(25)][-1].command.state == "pass"


def test_bypass_drives_without_an_estimate_but_within_the_limits():
    site = fading_site(sim__start=[40, 0, 0], sim__tell_start=False, sim__duration=3)
    loop = driven(site, Twist(9 + 0j))
    loop.guard.filtering.kernel.bypass = True
    samples = list(loop)
    assert (samples[-1].command.state, samples[-1].command.twist) == ("bypass", Twist(1.5 + 0j))
    assert safety.over_limit(samples, site.settings.robot, 0.02) == 0


@pytest.mark.parametrize("scale", [0.3, 20])
def test_one_number_serves_any_size_of_site(scale):
    rows = [(name, x * scale, y * scale, z * scale) for name, x, y, z in SQUARE]
    site = fading_site(
        rows,
        sensor__measures="bearing",
        sensor__bearing_frame="map",
        sensor__fade_range=np.inf,
        barrier__max_position_std=0.15 * scale,
        sim__waypoints=[30 * scale, 0],
        sim__duration=15 + 3 * scale,
        sim__dt=0.05,
        robot__model="omni",
    )
    assert 0 <= least_margin(site, list(loop_of(site))) < 0.5


@pytest.mark.parametrize("robot", ROBOTS)
def test_a_robot_with_no_limits(robot):
    site = fading_site(
        robot__model=robot,
        robot__max_speed=np.inf,
        robot__max_accel=np.inf,
        sim__waypoints=[20, 2],
        sim__duration=8,
    )
    assert 0 <= least_margin(site, list(loop_of(site))) < 0.5
