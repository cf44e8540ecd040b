"""Each fault: the robot brakes within its limits, the status names it, and it resumes by itself."""

import cmath
import math

import pytest
from helpers import ROBOTS, fading_site, loop_of

from icbf_ros.barriers.qp import Projection
from icbf_ros.plane import Symmetric, Twist
from icbf_ros.runtime.filtering import Filtering
from icbf_ros.safety.planning.braking import BrakingLift
from icbf_ros.simulation.plant import advance
from icbf_ros.states import State

DT, EPOCH = 0.02, 1000.0
CRUISE = Twist(0.8 + 0j)
NAN = math.nan


class Bench:
    """A filter on a moving robot, whose inputs and clock a test can spoil."""

    def __init__(self, robot, x=-4):
        self.site = fading_site(robot__model=robot, sim__start=[x, 0, 0], sim__noise=False)
        self.loop = loop_of(self.site)
        self.filter = Filtering(self.site.beacons, self.site.settings, DT)
        self.kernel = self.filter.kernel
        self.now = self.steady = EPOCH
        self.velocity, self.steps = 0j, 0

    def sense(self):
        """The estimator keeps a clock of its own, which no test spoils."""
        time, guard = self.steps * DT, self.loop.guard
        self.steps += 1
        for event in self.loop.sensors.sense(time, self.loop.truth):
            guard.take(event)
        return guard.estimator.estimate(time)

    def run(self, seconds, estimate=lambda e: e, nominal=CRUISE, stamp=lambda now: None, tick=DT):
        commands = []
        for _ in range(round(seconds / DT)):
            truth = self.loop.truth
            sensed = estimate(self.sense()._replace(time=self.now))
            if sensed:
                self.filter.set_estimate(sensed, self.now)
            if nominal:
                self.kernel.set_nominal(nominal, self.now, stamp(self.now))
            self.filter.set_odometry(self.now, truth.twist)
            command = self.kernel.step(self.now, self.steady)
            assert cmath.isfinite(sum(command.twist) + command.accel)
            assert abs(command.accel) <= 1 + 1e-9
            if self.site.settings.robot.model != "double_integrator":
                assert abs(command.twist.linear - self.velocity) <= DT + 1e-9
            self.velocity = command.twist.linear
            self.loop.truth = advance(truth, command.twist, command.accel, DT, self.site.settings)
            self.now, self.steady = self.now + tick, self.steady + DT
            commands.append(command)
        return commands

    def expect(self, cause, within, **fault):
        self.run(2)
        commands = self.run(1.6, **fault)
        first = next(index for index, command in enumerate(commands) if command.state == "stop")
        assert first * DT <= within + DT
        assert commands[first].accel.real < -0.9
        assert all(
            command.state == "stop" and cause in str(command.reason) for command in commands[first:]
        )
        assert abs(self.loop.truth.twist.linear) < 0.02
        assert self.run(2)[-1].state == "pass"
        assert self.loop.truth.twist.linear.real > 0.7


@pytest.fixture(params=ROBOTS)
def bench(request):
    return Bench(request.param)


def test_no_estimate_yet(bench):
    assert {(c.state, str(c.reason), c.twist) for c in bench.run(1, estimate=lambda _: None)} == {
        ("stop", "no estimate yet", Twist())
    }
    assert bench.run(2)[-1].state == "pass"


def test_stale_estimate(bench):
    bench.expect("estimate is stale", 0.3, estimate=lambda _: None)


def test_stale_command(bench):
    bench.expect("command is stale", 0.5, nominal=None)


@pytest.mark.parametrize("state", ["ambiguous", "lost"])
def test_ambiguous_or_lost_pose(bench, state):
    bench.expect(state, 0, estimate=lambda e: e._replace(state=State(state)))


def test_no_beacon_heard(bench):
    bench.expect("no beacon", 0, estimate=lambda e: e._replace(heard=(), audible=0))


def test_beacons_heard_but_rejected(bench):
    bench.expect("are heard, but", 0, estimate=lambda e: e._replace(heard=()))


def test_a_grave_finding(bench):
    bench.expect("cannot be trusted: why", 0, estimate=lambda e: e._replace(fault="why"))


@pytest.mark.parametrize(
    "nominal",
    [Twist(complex(NAN)), Twist(complex(0, math.inf)), Twist(0j, -math.inf), Twist(1e308 + 1e308j)],
)
def test_command_not_finite(bench, nominal):
    bench.expect("not finite", 0, nominal=nominal)


@pytest.mark.parametrize(
    "change",
    [
        {"sensor_position": complex(NAN)},
        {"sensor_covariance": Symmetric(math.inf, 0j)},
        {"sensor_covariance": Symmetric(-1.0, 0j)},
        {"yaw": NAN},
        {"yaw_std": NAN},
        {"velocity": complex(math.inf)},
        {"hessian": Symmetric(NAN, 0j)},
    ],
)
def test_estimate_not_finite(change):
    Bench("double_integrator").expect("not finite", 0, estimate=lambda e: e._replace(**change))


def test_odometry_not_finite_is_ignored(bench):
    bench.run(2)
    bench.filter.set_odometry(bench.now, Twist(complex(NAN), math.inf))
    bench.loop.guard.estimator.add_odometry(2.0, Twist(complex(NAN), math.inf))
    assert {command.state for command in bench.run(1)} == {"pass"}


STAMPS = pytest.mark.parametrize(
    ("cause", "stamp"),
    [
        ("zero", lambda now: 0.0),
        ("future", lambda now: now + 5),
        ("another clock", lambda now: now + 1.7e9),
    ],
)


@STAMPS
def test_bad_stamp_on_the_command(bench, cause, stamp):
    bench.expect(cause, 0, stamp=stamp)


@STAMPS
def test_bad_stamp_on_the_estimate(bench, cause, stamp):
    bench.expect(cause, 0, estimate=lambda e: e._replace(time=stamp(e.time)))


@pytest.mark.parametrize("robot", ROBOTS[1:])
def test_simulated_time_paused(robot):
    bench = Bench(robot)
    bench.run(2)
    commands = bench.run(1.5, tick=0)
    assert {(c.state, str(c.reason)) for c in commands[14:]} == {("stop", "the clock is paused")}
    assert commands[-1].twist == Twist()
    assert bench.run(2)[-1].state == "pass"


def test_simulated_time_jumping_back(bench):
    bench.run(2)
    bench.now -= 500
    commands = bench.run(1.5, estimate=lambda _: None)
    assert all(
        command.state == "stop" and "jumped back" in str(command.reason) for command in commands
    )
    assert abs(bench.loop.truth.twist.linear) < 0.02
    assert bench.run(2)[-1].state == "pass"


@pytest.mark.parametrize("robot", ROBOTS)
def test_failed_qp(robot, monkeypatch):
    bench = Bench(robot, x=6)
    with monkeypatch.context() as patch:
        patch.setattr(Projection, "solve", lambda *_: None)
        failed = [
            command
            for command in bench.run(5, nominal=Twist(1.5 + 0j))
            if "QP" in str(command.reason)
        ]
    assert failed
    assert all(command.state == "brake" and command.accel.real <= 0 for command in failed)
    assert bench.run(1)[-1].state == "limit"


def test_infeasible_qp():
    """The paper's lift asks for more than the limit allows."""
    site = fading_site(
        robot__model="omni",
        barrier__lift="sigmoid",
        sim__waypoints=[20, 0],
        sim__duration=9,
        sim__noise=False,
    )
    braked = [
        s.command for s in loop_of(site) if "no command within the limits" in str(s.command.reason)
    ]
    assert braked
    assert all(command.state == "brake" and command.accel.real < 0 for command in braked)


@pytest.mark.parametrize("error", [ZeroDivisionError, IndexError, KeyError, RuntimeError])
def test_any_exception_in_planning(bench, error, monkeypatch, failures):
    def fail(*_):
        raise error("no")

    bench.run(2)
    with monkeypatch.context() as patch:
        patch.setattr(BrakingLift, "propose", fail)
        commands = bench.run(1.5)
    assert all(c.state == "stop" and error.__name__ in str(c.reason) for c in commands)
    assert abs(bench.loop.truth.twist.linear) < 0.02
    assert failures() == [error]
    assert bench.run(2)[-1].state == "pass"


def test_zeros_are_sent_for_a_time_and_then_cease(bench):
    bench.run(2)
    commands = bench.run(5, nominal=None)
    resting = [command for command in commands if command.at_rest and not command.silent]
    assert len(resting) * DT == pytest.approx(2.0, abs=0.15)
    assert (resting[-1].twist, resting[-1].accel, commands[-1].silent) == (Twist(), 0, True)
    assert not bench.run(0.1)[0].silent


def test_zeros_go_on_while_it_is_only_the_beacons_that_forbid_a_live_command(bench):
    assert not any(c.silent for c in bench.run(4, estimate=lambda e: e._replace(state=State.LOST)))
    last = bench.run(4, estimate=lambda _: None)[-1]
    assert (str(last.reason), last.silent) == ("the estimate is stale", True)
