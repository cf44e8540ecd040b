"""`Guard`, driven as a program without ROS would drive it."""

import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from helpers import fading_site, oracle_margin, readings_at

from icbf_ros import Guard, IcbfError
from icbf_ros.events import Event, Wheels
from icbf_ros.plane import Twist
from icbf_ros.site.folder import config_folder
from icbf_ros.states import Cause


def drive(guard, site, steps, number=float):
    x = speed = 0.0
    for step in range(1, steps):
        t = number(step / 32)
        x += speed / 32
        guard.add_odometry(t, number(speed), 0, 0)
        guard.add_readings(t, [(int(n), number(r), math.nan) for n, r, _ in readings_at(site, x)])
        out = guard.step(t, number(1.0), 0, 0)
        speed = out.vx
    return x, out


@pytest.mark.parametrize("number", [float, np.float32])
def test_it_stops_a_robot_at_the_edge(number):
    site = fading_site(
        [("1", -3, 3, 2), ("2", 3, 3, 2), ("3", 3, -3, 2), ("4", -3, -3, 2)], robot__model="omni"
    )
    guard = Guard(site)
    guard.set_pose(number(0), 0, 0, 0)
    x, out = drive(guard, site, 500, number)
    assert 0 <= oracle_margin(site, complex(x)) < 0.6
    assert (type(out.state), out.state, out.reason) == (
        str,
        "limit",
        "the boundary of the safe set",
    )
    assert (out.x, out.y, out.yaw) == pytest.approx((x, 0, 0), abs=0.05)
    assert out.covariance.shape == (2, 2)
    assert guard.findings() == []


@pytest.mark.parametrize("site", ["demo", config_folder() / "sites/demo"])
def test_before_any_reading_all_is_unknown_and_the_robot_stands(site):
    guard = Guard(site, {"robot.model": "omni", "robot.max_speed": np.float64(1)})
    assert guard.findings() == []
    out = guard.step(0, 1, 0, 0)
    assert (out.state, out.reason, out.vx) == ("stop", "no estimate yet", 0)
    assert np.isnan([out.x, out.y, out.yaw, out.margin, *out.covariance.ravel()]).all()


def test_a_command_that_is_not_finite_stops_the_robot():
    site = fading_site()
    guard = Guard(site)
    drive(guard, site, 10)
    out = guard.step(10 / 32, math.nan, 0, 0)
    assert (out.state, out.reason) == ("stop", "the nominal command is not finite")


def test_an_outside_pose_is_given_by_set_pose():
    guard = Guard("demo", {"barrier.pose_topic": "mine", "barrier.mode": "avoid"})
    guard.set_pose(1.0, 30, 0, 0)
    assert (guard.step(1.0, 1, 0, 0).state, guard.step(1.02, 1, 0, 0).x) == ("pass", 30)
    assert guard.step(2.0, 1, 0, 0).reason == "the estimate is stale"


@pytest.mark.parametrize(
    "call",
    [
        lambda _: Guard(None),
        lambda _: Guard(""),
        lambda _: Guard(Path("nowhere")),
        lambda _: Guard("demo", ["barrier.method"]),
        lambda _: Guard("demo", {1: 2}),
        lambda _: Guard("demo", {"barrier.metod": "none"}),
        lambda _: Guard("demo", {"sensor.field_of_view": 70}),
        lambda guard: guard.set_pose(0, math.nan, 0, 0),
        lambda guard: guard.add_odometry(0, "1", 0, 0),
        lambda guard: guard.add_odometry(math.inf, 0, 0, 0),
        lambda guard: guard.add_readings(0, 5),
        lambda guard: guard.add_readings(0, ("1", 2.0, 0.0)),
        lambda guard: guard.add_readings(0, [("1", 2.0)]),
        lambda guard: guard.add_readings(0, [(None, 2.0, 0.0)]),
        lambda guard: guard.add_readings(0, [], arrival=math.nan),
        lambda guard: guard.step(math.nan, 0, 0, 0),
        lambda guard: guard.step(0, [1, 2], 0, 0),
        lambda guard: guard.step(0, 10**400, 0, 0),
    ],
)
def test_a_bad_argument_raises_icbf_error(call):
    with pytest.raises(IcbfError):
        call(Guard("demo"))


@pytest.mark.parametrize("seed", range(6))
def test_whatever_it_is_fed_the_command_is_finite_and_within_the_limits(seed):
    rng = np.random.default_rng(seed)
    name = ["warehouse", "camera_room", "uwb_diff_drive"][seed % 3]
    guard = Guard(name, {"robot.model": ["diff_drive", "omni"][seed // 3 % 2], "sim.dt": 0.1})
    site, wild = guard.site, [0.0, -1.0, 1e-9, 99.0, 9e4, 1e300, math.nan, math.inf]
    t, place, spoilt = 0.0, 6 + 4j, 0.0

    def maybe(value):
        return rng.choice(wild) if rng.random() < spoilt else value

    for step in range(200):
        if step % 40 == 0:
            spoilt, scale = rng.choice([0, 0.05, 0.6]), rng.choice([1, 1, 1.4, 1000])
            place += rng.choice([0, 3j, -2])
        t += rng.choice([0.1, 0.0, 1.2, 40.0, -3.0], p=[0.94, 0.02, 0.02, 0.01, 0.01])
        place += 0.03
        readings = [
            (n, maybe(scale * r), maybe(b)) for n, r, b in readings_at(site, place, rng=rng)
        ]
        guard.add_odometry(t - rng.choice([0, 0, 0.3]), maybe(0.3), maybe(0.0), maybe(0.0))
        guard.add_readings(t - rng.choice([0, 0, 0.5]), readings[: rng.integers(8)], arrival=t)
        out = guard.step(t, maybe(0.5), maybe(0.0), maybe(0.2))
        assert math.hypot(out.vx, out.vy) <= site.settings.robot.max_speed + 1e-9
        assert abs(out.wz) <= site.settings.robot.max_yaw_rate
        assert all(isinstance(finding, str) for finding in guard.findings())


def test_a_shadow_run_does_not_blame_the_odometry_for_where_the_driver_goes():
    site = fading_site(sim__start=[11, 0, 3.14])
    guard, causes = Guard(site), Counter()
    guard.set_pose(0.0, 11, 0, 3.14)
    x = 11.0
    for step in range(1, 120):
        now, speed = step / 20, 0.3 if step < 20 else -0.5
        x -= speed / 20
        guard.take(Event(now, now, Wheels(Twist(complex(speed)))))
        guard.take(Event(now, now, readings_at(site, complex(x), 3.14)))
        guard.estimate(now)
        causes[guard.filtering.shadow(now, Twist(complex(speed))).reason.cause] += 1
    assert causes[Cause.OUTSIDE] > 100
    assert Cause.RECOVERY_FAILED not in causes


@pytest.mark.parametrize(("share", "action"), [(1.04, "pass"), (1.3, "limit")])
def test_a_shadow_run_takes_no_noise_at_top_speed_for_speeding(share, action):
    site = fading_site()
    guard = Guard(site)
    guard.set_pose(0.0, 1, 1, 0.0)
    for now in (0.05, 0.1):
        guard.take(Event(now, now, readings_at(site, 1 + 1j, 0.0)))
        guard.estimate(now)
    motion = Twist(complex(share * site.settings.robot.max_speed))
    assert guard.filtering.shadow(0.1, motion).state == action


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize("arrives", [True, False])
@pytest.mark.parametrize("offset", [751155.0, -5e4])
def test_stamps_from_another_clock_stand_for_their_arrival(offset, arrives, told):
    site = fading_site(control_period=0.05)
    guard, x, speed = Guard(site), 0.0, 0.0
    if told:
        guard.set_pose(1e5, 0, 0, 0)
    for step in range(1, 120):
        t, x = 1e5 + step / 20, x + speed / 20
        guard.add_odometry(t + offset, speed, 0, 0)
        guard.add_readings(t + offset, readings_at(site, x), arrival=t if arrives else None)
        out = guard.step(t, 0.5, 0, 0)
        speed = out.vx
    assert (out.state, out.x, out.yaw) == (
        "pass",
        pytest.approx(x, abs=0.05),
        pytest.approx(0, abs=0.1),
    )
    assert guard.findings() == []
