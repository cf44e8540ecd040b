"""Each of the kernel's rules, against planning that does its worst."""

import math

import pytest
from courses import Course
from helpers import fading_site, make_site, oracle_margin

from benchmarks import kernel as rogue
from benchmarks.floors import rasterize
from icbf_ros.estimation.drift import Drift
from icbf_ros.estimation.estimate import Estimate
from icbf_ros.events import Wheels
from icbf_ros.floor.routes import length_of
from icbf_ros.plane import Symmetric, Twist
from icbf_ros.runtime.filtering import Filtering
from icbf_ros.safety.planning.proposal import Proposal
from icbf_ros.safety.robot import Move
from icbf_ros.sensing.beacons.hessian import hessian_at
from icbf_ros.states import Action, Cause, Reason, State

DT, EDGE = 0.02, 9.0  # the safe set ends near that x
AHEAD, BACK, LEFT = Twist(1 + 0j), Twist(-1 + 0j), Twist(0j, 1.0)
ON = Move(1 + 0j, 0.0)
DRIFT = Drift(
    (1e-4, 0, 0, 0, 0, 1e-4, 0, 0, 0, 0, 1e-4, 0, 0, 0, 0, 1e-4), 0.01, 1e-3, 1e-3, 0.03, 0.03
)


class Scripted:
    def __init__(self, move):
        self.move = move

    def drive(self, now, target):
        yield Proposal(self.move, Action.PASS)

    def creep(self, rules):
        yield self.move


class Desk:
    """A kernel that is given estimates by hand. The robot faces along x."""

    def __init__(self, site=None, **values):
        self.site = site or fading_site(**{"robot__model": "omni"} | values)
        self.filtering = Filtering(self.site.beacons, self.site.settings, DT)
        self.kernel, self.now = self.filtering.kernel, 100.0

    def step(self, x, nominal, move=None, velocity=None, std=0.02, age=0.0, **fields):
        self.now += DT
        beacons, sensor = self.site.beacons.beacons, self.site.settings.sensor
        estimate = Estimate.outside(self.now - age, complex(x), 0.0, (std, 0.01), sensor.lever)
        hessian = hessian_at(estimate.sensor_position, beacons, sensor)
        usual = {"heard": tuple(beacons), "hessian": hessian, "reckoning": True}
        self.filtering.set_estimate(estimate._replace(**usual | fields), self.now)
        if move:
            self.kernel.planner = Scripted(move)
        if velocity is not None:
            self.kernel.motion.twist = Twist(complex(velocity))
            self.kernel.motion._offset = complex(velocity)
        self.kernel.set_nominal(nominal, self.now)
        return self.kernel.step(self.now)


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("planner", ["random", "full speed"])
def test_wrong_planning_leaves_neither_the_set_nor_the_budget(planner, seed):
    assert 0 <= rogue.least_margin(planner, seed) < 1.5
    assert 0 < rogue.largest_error(planner, seed) <= 1


def test_planning_that_raises_moves_nothing(failures):
    assert rogue.largest_error("raises", 1) == 0
    assert failures() == [IndexError]


def test_any_proposal_is_cut_down_to_the_limits():
    command = Desk(robot__model="diff_drive").step(0, AHEAD, Move(50 + 50j, 9.0), velocity=1.49)
    assert (command.twist, command.state) == (Twist(1.5 + 0j, 1.5), "limit")
    assert Desk().step(0, AHEAD, Move(50j, 0.0)).twist.linear == pytest.approx(DT * 1j)


@pytest.mark.parametrize("move", [Move(complex(math.nan), 0.0), Move(0j, math.nan)])
def test_a_proposal_that_is_not_finite_is_a_failure(move, failures):
    command = Desk().step(0, AHEAD, move, velocity=0.5)
    assert (command.state, command.twist) == ("stop", Twist(0.48 + 0j))
    assert failures() == [ArithmeticError]


def test_a_zero_command_only_brakes():
    assert Desk().step(0, Twist(), ON, velocity=0.5).twist == Twist(0.48 + 0j)


def test_a_halt_outranks_the_bypass():
    desk = Desk()
    desk.kernel.bypass, desk.kernel.halt = True, Reason(Cause.LOCKED)
    assert desk.step(0, AHEAD).reason.cause is Cause.LOCKED


def test_the_whole_stop_must_lie_in_the_set():
    assert (
        oracle_margin(fading_site(), EDGE - 1 + 0j)
        > 0
        > oracle_margin(fading_site(), EDGE + 0.3 + 0j)
    )
    assert Desk().step(EDGE - 1, AHEAD, ON, velocity=0.5).accel == 1
    refused = Desk().step(EDGE - 1, AHEAD, ON, velocity=1.4)
    assert (refused.state, refused.accel) == ("brake", -1)


def test_the_stop_is_widened_by_the_covariance():
    assert Desk().step(EDGE - 1, AHEAD, ON, velocity=0.9, std=0.02).accel == 1
    assert Desk().step(EDGE - 1, AHEAD, ON, velocity=0.9, std=0.2).accel == -1


def test_with_the_yaw_unknown_the_stop_must_be_safe_in_every_direction():
    unknown = {"yaw": math.nan, "yaw_std": math.inf}
    assert Desk().step(EDGE - 1, BACK, Move(-1 + 0j, 0.0), velocity=-1.4).accel == -1
    assert Desk().step(EDGE - 1, BACK, Move(-1 + 0j, 0.0), velocity=-1.4, **unknown).accel == 1


def test_a_camera_drives_blind_only_until_one_sigma_reaches_the_threshold():
    camera = {"sensor__measures": "range_bearing", "sensor__field_of_view": 1.2}
    site = make_site(**camera, barrier__max_position_std=0.2)
    causes = [Desk(site).step(0, AHEAD, ON, 0, std).reason.cause for std in (0.19, 0.21)]
    assert causes == [Cause.LIMITS, Cause.TOO_VAGUE]


def test_an_old_estimate_is_carried_forward_to_now():
    def accel(age):
        desk = Desk()
        for _ in range(20):
            desk.step(0, AHEAD, Move(0j, 0.0), velocity=1.0)
        return desk.step(EDGE - 1, AHEAD, ON, age=age).accel

    assert (accel(0.0), accel(0.29)) == (1, -1)


def test_the_stop_must_miss_a_keep_out_disc():
    rows = [("1", -3, -2.5, 2), ("2", 3, -3, 2), ("3", 2.5, 3, 2), ("4", 1, 0, 0)]
    site = fading_site(rows, robot__model="omni")
    assert Desk(site).step(0, AHEAD, ON, velocity=0.5).accel == 1
    assert Desk(site).step(0, AHEAD, ON, velocity=1.3).accel == -1


def test_the_reserve_must_stay_positive_unless_the_robot_heads_for_the_fix():
    def command(x, nominal):
        move, desk = Move(nominal.linear, 0.0), Desk(barrier__max_error=0.8)
        for _ in range(150):  # until the way to the fix has been worked out
            desk.step(x, Twist(), drift=DRIFT)
        return desk.step(x, nominal, move, velocity=0.3 * nominal.linear, drift=DRIFT)

    assert command(10, AHEAD).accel == 1
    refused = command(24, AHEAD)
    assert (refused.reserve < 0, refused.reason.cause) == (True, Cause.RESERVE)
    assert refused.accel == pytest.approx(-1)
    assert command(24, BACK).accel == -1


def test_a_spent_budget_holds_until_the_estimate_is_clearly_better():
    desk = Desk(barrier__max_error=0.6)
    causes = [
        desk.step(0, AHEAD, ON, 0, std, drift=DRIFT).reason.cause
        for std in (0.195, 0.21, 0.195, 0.18)
    ]
    assert causes == [Cause.LIMITS, Cause.OVER_BUDGET, Cause.OVER_BUDGET, Cause.LIMITS]


def test_a_budget_that_would_be_spent_before_the_robot_stands_stops_it():
    desk, vague = Desk(barrier__max_error=0.4), DRIFT._replace(position_noise=0.3)
    for _ in range(150):
        command = desk.step(12, BACK, Move(-1 + 0j, 0.0), velocity=-1.0, drift=vague)
    assert (command.reason.cause, command.accel) == (Cause.OVER_BUDGET, 1)


@pytest.mark.parametrize(
    ("nominal", "move", "velocity", "allowed"),
    [
        (BACK, Move(-1 + 0j, 0.5), -0.2, True),
        (BACK, Move(-1 + 0j, 0.0), -0.25, False),  # too fast
        (BACK, Move(-1 + 0j, 0.7), -0.2, False),  # it turns too fast
        (BACK, Move(1 + 0j, 0.0), 0.0, False),  # it leads out
        (AHEAD, Move(-1 + 0j, 0.0), 0.0, False),  # it was not asked for
    ],
)
def test_a_recovery_is_slow_leads_in_and_is_commanded(nominal, move, velocity, allowed):
    command = Desk().step(EDGE + 0.6, nominal, move, velocity)
    assert (command.state, command.accel == move.accel) == (
        ("recover", True) if allowed else ("brake", False)
    )


def test_a_double_integrator_that_coasts_outwards_is_braked_before_it_recovers():
    values = {"robot__model": "double_integrator", "robot__max_accel": 5.0}
    assert Desk(**values).step(EDGE + 0.6, BACK, velocity=0.05).state == "recover"
    assert Desk(**values).step(EDGE + 0.6, BACK, velocity=0.5).state == "brake"


def led_out(desk, **fields):
    """Its moves lead in, but the estimate goes outwards."""
    return [desk.step(EDGE + 0.5 + 0.01 * k, BACK, **fields) for k in range(40)][-1]


def test_a_recovery_that_leads_out_holds_until_an_initial_pose_is_given():
    desk = Desk()
    assert led_out(desk).reason.cause is Cause.RECOVERY_FAILED
    desk.filtering.model.set_barrier(desk.site.settings.barrier)  # as for a new map
    assert {desk.step(EDGE + 0.89, BACK).state for _ in range(100)} == {"stop"}
    assert desk.step(EDGE + 0.89, BACK, restarts=1).state == "recover"


def test_an_initial_pose_at_the_same_place_reaches_the_filter():
    course = Course(told=True)
    before = course.run(0.2)[-1].estimate.restarts
    course.guard.set_pose(course.time, course.position.real, course.position.imag, course.yaw)
    assert course.run(0.2)[-1].estimate.restarts == before + 1


def without_a_fix(nominal, move, velocity, **values):
    """It has come 2 m along x, and then the beacons fall silent."""
    desk = Desk(**{"barrier__retreat_distance": 3.0} | values)
    for step in range(40):
        desk.step(step / 20, AHEAD, velocity=0.0)
    return desk.step(2, nominal, move, velocity, heard=(), hessian=Symmetric(0.0, 0j))


@pytest.mark.parametrize(
    ("nominal", "move", "velocity", "allowed"),
    [
        (BACK, Move(-1 + 0j, 0.5), -0.2, True),
        (BACK, Move(-1 + 0j, 0.0), -0.25, False),  # too fast
        (BACK, Move(-1 + 0j, 0.7), -0.2, False),  # it turns too fast
        (BACK, Move(1j, 0.0), 0.0, False),  # off the path
        (AHEAD, Move(-1 + 0j, 0.0), 0.0, False),  # it was not asked for
    ],
)
def test_a_retreat_is_slow_follows_the_path_and_is_commanded(nominal, move, velocity, allowed):
    assert without_a_fix(nominal, move, velocity).state == ("recover" if allowed else "stop")


@pytest.mark.parametrize(
    ("nominal", "move", "velocity", "allowed"),
    [
        (LEFT, Move(-1 + 0j, 0.6), 0.2, True),
        (LEFT, Move(0j, 0.6), 0.2, False),  # it does not brake
        (LEFT, Move(-1 + 0j, 0.6), 0.5, False),  # it would bend a stop
        (LEFT, Move(0j, 0.7), 0.0, False),  # too fast
        (LEFT, Move(0j, -0.3), 0.0, False),  # the other way
        (Twist(0j, 0.2), Move(0j, 0.3), 0.0, False),  # more than it is told
    ],
)
def test_a_turn_brakes_and_is_commanded(nominal, move, velocity, allowed):
    assert without_a_fix(nominal, move, velocity).twist.angular == move.yaw_rate * allowed


def test_beside_the_boundary_a_turn_must_not_swing_the_sensor_out():
    values = {"robot__model": "diff_drive", "sensor__offset": [0, 0.3, 0]}
    turns = [Desk(**values).step(EDGE + 0.6, Twist(0j, w)).twist.angular for w in (1.0, -1.0)]
    assert turns == [0.6, 0.0]


@pytest.mark.parametrize(("values", "turn"), [({}, 0.0), ({"sensor__field_of_view": 1.2}, 1.0)])
def test_with_no_estimate_only_a_camera_may_turn(values, turn):
    camera = {"sensor__measures": "range_bearing", "barrier__max_error": 0.5}
    desk = Desk(make_site(**camera | values))
    desk.kernel.set_nominal(LEFT, 99.9)
    assert desk.kernel.step(99.9).twist == Twist()  # not even the estimator is heard
    assert desk.step(0, LEFT, state=State.WAITING).twist == Twist(0j, turn)


@pytest.mark.parametrize("fields", [{"fault": "miswired"}, {"age": 0.4}])
def test_no_other_fault_lets_it_turn(fields):
    assert Desk(barrier__max_error=0.5).step(0, LEFT, **fields).twist == Twist()


@pytest.mark.parametrize(("rolling", "fed"), [(0.0, True), (0.0, False), (0.4, True)])
def test_after_a_time_without_steps_it_starts_from_the_measured_speed(rolling, fed):
    course = Course(told=True)
    assert course.drive(2, lambda _: (0.67, 0))[-1].vx == 0.67
    for _ in range(120 if fed else 0):
        course.sense(rolling, 0.0, Wheels, list, 0.0)
    course.steps += 120 * (not fed)
    assert course.guard.step(course.time, 0.67, 0, 0).vx == pytest.approx(
        rolling + 0.15 * fed, abs=0.05
    )


def test_after_a_silence_it_takes_over_at_the_speed_that_another_source_drives():
    desk = Desk()
    assert [desk.step(0, Twist(complex(math.nan))) for _ in range(120)][-1].silent
    driven = {"velocity_std": 0.01}
    desk.now += DT
    estimate = Estimate.outside(desk.now, 0j, 0.0, (0.02, 0.01), 0j)
    heard = tuple(desk.site.beacons.beacons)
    desk.filtering.set_estimate(
        estimate._replace(heard=heard, velocity=0.8 + 0j, **driven), desk.now
    )
    desk.kernel.set_nominal(AHEAD, desk.now)
    assert desk.kernel.step(desk.now).twist.linear == pytest.approx(0.82)


def test_a_new_map_changes_the_floor_that_the_backup_path_leads_over():
    """A wall now stands between the robot and the nearest fix."""
    wall = rasterize([(10.5 - 3j, 10.5 + 3j)])
    desk, lengths = Desk(barrier__max_error=1.0), []
    for walls in (None, wall):
        desk.filtering.model.forecast.walls = walls
        for _ in range(150):
            desk.step(12, Twist(), drift=DRIFT)
        lengths.append(length_of(desk.kernel.reserve.path))
    assert lengths[0] < 4 < 5 < lengths[1]
