"""Walls, cameras and dropouts in the closed loop, judged on the true state."""

import csv
import math

import numpy as np
import pytest
from courses import FIVE, Course, longer, parked
from helpers import ROBOTS, fading_site, loop_of, oracle_margin

from benchmarks import safety
from benchmarks.floors import crosses, rasterize
from benchmarks.sites import scenario
from icbf_ros import Guard
from icbf_ros.cli.main import main
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.site.folder import load_site
from icbf_ros.states import Cause

HALL = [("1", 0.5, 0.5, 2), ("2", 7.5, 0.5, 2), ("3", 7.5, 5.5, 2), ("4", 0.5, 5.5, 2)]
BEYOND = [("5", 8.5, 0.5, 2), ("6", 13, 0.5, 2), ("7", 13, 5.5, 2), ("8", 8.5, 5.5, 2)]
DIVIDE = [(8 - 3j, 8 + 2.5j), (8 + 3.5j, 8 + 9j)]  # with a door a metre wide
PATIENT = {"barrier__coast_time": 2.0, "barrier__retreat_distance": 5.0}
TAGS = [(str(k), 0, y, 0) for k, y in enumerate((-1, 0.5, 2, 3.5, 5))]
CAMERA = {"sensor__measures": "range_bearing", "sensor__field_of_view": 1.2}


def walled(rows, segments=DIVIDE, **values):
    usual = {"sim__start": [4, 3, 0], "sim__sensor_period": 0.1, "sim__dt": 0.04}
    site = fading_site(rows, sensor__fade_range=14, robot__max_speed=1.0, **usual | values)
    avoid = site.settings.barrier.mode == "avoid"
    walls = rasterize(segments)
    return site._replace(
        beacons=BeaconMap(rows, site.settings.sensor, walls=walls, detectors=avoid)
    )


def least(site, samples, segments=DIVIDE):
    """With the beacons in sight by exact geometry."""
    places, margins = np.array([complex(*row[1:3]) for row in site.beacons.rows]), []
    for sample in samples[::3]:
        hidden = crosses(segments, places, np.array([sample.truth.position]))[:, 0]
        rows = [row for row, gone in zip(site.beacons.rows, hidden, strict=True) if not gone]
        seen = site._replace(beacons=BeaconMap(rows, site.settings.sensor))
        margins.append(oracle_margin(seen, sample.truth.position) if rows else None)
    blind = -1 if site.settings.barrier.mode == "localize" else 1
    return min(blind if margin is None else margin for margin in margins)


@pytest.mark.parametrize("robot", ROBOTS)
def test_it_stops_at_a_door_into_the_dark_and_comes_home(robot):
    site = walled(HALL, robot__model=robot, sim__waypoints=[12, 3.3, 5, 3], sim__duration=18)
    samples = list(loop_of(site))
    assert least(site, samples) >= 0
    assert 7.3 < max(sample.truth.position.real for sample in samples) < 9.5
    assert abs(samples[-1].truth.position - (5 + 3j)) < 0.3


@pytest.mark.parametrize("robot", ROBOTS)
def test_it_passes_a_well_covered_door_without_a_halt(robot):
    site = walled(HALL + BEYOND, robot__model=robot, sim__waypoints=[11, 3], sim__duration=12)
    samples = list(loop_of(site))
    assert abs(samples[-1].truth.position - (11 + 3j)) < 0.3
    assert not [s.command for s in samples[10:] if s.command.state.holds]


@pytest.mark.parametrize("robot", ROBOTS)
def test_a_room_whose_anchors_are_dead_is_found_out_in_its_door(robot):
    route = {"sim__waypoints": [12, 3.3, 5, 3], "sim__duration": 24}
    site = walled(HALL + BEYOND, robot__model=robot, **route)
    loop = loop_of(site)
    loop.sensors.silenced = {row[0] for row in BEYOND}
    samples = list(loop)
    assert least(walled(HALL), samples) >= 0
    assert max(sample.truth.position.real for sample in samples) < 9.2
    assert abs(samples[-1].truth.position - (5 + 3j)) < 0.3
    assert any("not heard yet" in str(sample.command.reason) for sample in samples)


def test_a_dead_anchor_that_the_room_can_do_without_slows_nothing():
    site, ends = walled(HALL + BEYOND, sim__waypoints=[11, 3], sim__duration=8), []
    for dead in (set(), {"7"}):
        loop = loop_of(site)
        loop.sensors.silenced = dead
        samples = list(loop)
        assert not any("not heard yet" in str(sample.command.reason) for sample in samples)
        ends.append(samples[-1].truth.position)
    assert min(end.real for end in ends) > 10
    assert abs(ends[0] - ends[1]) < 0.2


def test_it_slides_along_a_shadow():
    route = {"sim__start": [8.5, 2, 0], "sim__waypoints": [10, 8], "sim__duration": 12}
    wall = [(8 + 3.5j, 8 + 9j)]
    site = walled(HALL, wall, robot__model="omni", sensor__range_std=0.03, **route)
    samples = list(loop_of(site))
    assert least(site, samples, wall) >= 0
    assert {str(sample.command.state) for sample in samples[10:]} == {"pass", "limit"}
    assert samples[-1].truth.position.real > 10.5  # where the shadow's edge is nearest the goal


@pytest.mark.parametrize("robot", ROBOTS)
def test_a_wall_is_no_edge_so_a_narrow_door_is_open(robot):
    door = [(8 - 3j, 8 + 2.6j), (8 + 3.4j, 8 + 9j)]
    site = walled(HALL + BEYOND, door, robot__model=robot, sim__waypoints=[11, 3], sim__duration=9)
    samples = list(loop_of(site))
    assert abs(samples[-1].truth.position - (11 + 3j)) < 0.4
    assert not [s.command for s in samples[10:] if s.command.reason.cause is Cause.BOUNDARY]


def test_it_drives_close_along_a_wall_with_the_dark_behind_it_but_never_through():
    wall = [(8 - 3j, 8 + 9j)]
    route = {"sim__start": [7.7, 1, math.pi / 2], "sim__waypoints": [7.7, 5], "sim__duration": 6}
    samples = list(loop_of(walled(HALL, wall, **route)))
    assert {str(sample.command.state) for sample in samples[10:]} == {"pass"}
    guard, x = loop_of(walled(HALL, wall, barrier__pose_topic="mine")).guard, 5.0
    for step in range(200):  # nothing but the filter stops this one
        guard.set_pose(step * 0.04, x, 3, 0)
        x += 0.04 * guard.step(step * 0.04, 1, 0, 0).vx
    assert 7.8 < x < 8.05


def test_the_sigmoid_lift_heeds_a_shadow():
    values = {"barrier__lift": "sigmoid", "sim__noise": False, "robot__max_accel": math.inf}
    site = walled(HALL, robot__model="omni", sim__waypoints=[12, 1], sim__duration=8, **values)
    assert least(site, list(loop_of(site))) >= 0


def test_in_avoid_mode_a_wall_hides_the_robot():
    wall, values = [(8 - 3j, 8 + 4j)], {"barrier__mode": "avoid", "barrier__pose_topic": "truth"}
    route = {"sim__start": [9.5, -1, 1.5], "sim__waypoints": [9, 9], "sim__duration": 10}
    site = walled(HALL, wall, robot__model="omni", **values | route)
    samples = list(loop_of(site))
    assert least(site, samples, wall) >= 0
    assert samples[-1].truth.position.imag > 2


def test_a_range_through_a_mapped_wall_is_distrusted_from_the_first():
    course = Course(FIVE)
    beacons = BeaconMap(FIVE, course.site.settings.sensor, walls=rasterize([(1 + 8.5j, 9 + 8.5j)]))
    course.guard = Guard(course.site._replace(beacons=beacons))
    course.guard.set_pose(0.0, 3, 2, 0)
    moments = course.run(8, radio=lambda rs: [*rs[:4], rs[4]._replace(range=rs[4].range + 0.35)])
    assert max(moment.error for moment in moments[20:]) < 0.1
    assert course.said == set()


@pytest.mark.parametrize("seed", range(0, 36, 4))
@pytest.mark.parametrize("mode", ["localize", "avoid"])
def test_random_site_with_walls(seed, mode):
    outcome = safety.run(scenario(seed, mode, walls=True), {})
    assert (outcome.least_margin >= 0, outcome.over_limit) == (True, 0)


def forward(_):
    return 0.5, 0.0


def silent(_):
    return []


def test_a_dropout_stops_the_robot_unless_it_may_coast():
    course = Course(told=True)
    course.drive(2, forward)
    last = course.drive(1, forward, radio=silent)[-1]
    assert (last.state, last.reason.startswith("no beacon is heard")) == ("stop", True)
    assert "barrier.coast_time" in last.reason
    course = Course(told=True, barrier__coast_time=2.0)
    course.drive(2, forward)
    states = [out.state for out in course.drive(3, forward, radio=silent)]
    assert (set(states[:36]), set(states[42:])) == ({"pass"}, {"stop"})


def test_it_does_not_coast_without_odometry():
    course = Course(told=True, barrier__coast_time=2.0)
    course.drive(2, forward)
    assert course.drive(0.8, forward, wheels=lambda _: None, radio=silent)[-1].state == "stop"


def test_readings_that_come_in_batches_are_no_silence():
    course, held, states = Course(told=True), [], []
    for step in range(160):
        course.sense(0.0, 0.0, lambda _: None, lambda rs: held.append((course.time, rs)) or [], 0.0)
        while step % 12 == 0 and held:
            course.guard.add_readings(*held.pop(0), arrival=course.time)
        states.append(course.guard.step(course.time, 0, 0, 0.3).state)
    assert set(states[30:]) == {"pass"}


def stranded(**values):
    """It has driven round a corner, and then every beacon fell silent."""
    course = Course(told=True, **values)
    course.drive(5, lambda t: (0.6, 0))
    course.drive(2, lambda t: (0.4, 0.8))
    course.drive(2.5, lambda t: (0.6, 0))
    course.drive(3, lambda t: (0, 0), radio=silent)
    return course


def test_without_a_fix_it_may_go_back_along_its_path_and_no_further():
    course = stranded(barrier__retreat_distance=3.0)
    end = course.position
    assert {(o.state, o.vx) for o in course.drive(1, forward, radio=silent)} == {("stop", 0)}
    assert {o.wz for o in course.drive(1, lambda t: (0, 0), radio=silent)} == {0}
    outs = course.drive(20, lambda t: (-1.0, 0), radio=silent)
    assert (outs[20].state, outs[20].vx) == ("recover", pytest.approx(-0.25, abs=0.01))
    assert max(abs(out.vx) for out in outs) <= 0.25
    assert (outs[-1].vx, "no more path" in outs[-1].reason) == (0, True)
    assert (abs(course.position.imag - 2) < 0.2, 2 < abs(course.position - end) < 3) == (True, True)


def test_without_a_fix_it_may_turn_but_only_if_the_site_asks():
    for values, turn in ((PATIENT, 0.6), ({}, 0.0)):
        assert stranded(**values).drive(1, lambda t: (0, 1.0), radio=silent)[-1].wz == turn


def test_no_retreat_unless_asked_for_or_on_poor_dead_reckoning():
    last = stranded().drive(1, lambda t: (-1.0, 0), radio=silent)[-1]
    assert (last.state, last.vx, "barrier.retreat_distance" in last.reason) == ("stop", 0, True)
    course = stranded(odometry__position_noise=1.0, **PATIENT)
    last = course.drive(10, lambda t: (-1.0, 0), radio=silent)[-1]
    assert (last.vx, "dead reckoning is too poor" in last.reason) == (0, True)


def looking(course):
    def radio(readings):
        return [r for r in readings if abs(math.remainder(r.bearing, math.tau)) < 0.6]

    return radio


def test_a_camera_may_turn_for_a_first_fix_but_not_drive():
    course = Course(TAGS, **CAMERA)
    outs = course.drive(1, lambda t: (0.5, 1.0), radio=looking(course))
    assert {(out.vx, out.wz) for out in outs} == {(0, 1.0)}
    outs = course.drive(3, lambda t: (0, 1.0), radio=looking(course))
    assert (outs[-1].state, abs(complex(outs[-1].x, outs[-1].y) - (3 + 2j)) < 0.2) == ("pass", True)


def test_a_camera_drives_blind_until_its_estimate_passes_the_threshold():
    values = {"barrier__max_position_std": 0.3, "odometry__position_noise": 0.2}
    course = Course(TAGS, told=True, sensor__bearing_std=0.003, **CAMERA | values)
    outs = course.drive(8, forward, radio=looking(course))
    assert outs[40].state == "pass"
    assert (outs[-1].state, outs[-1].vx, "turn until markers" in outs[-1].reason) == (
        "brake",
        0,
        True,
    )
    assert math.sqrt(np.linalg.eigvalsh(outs[-1].covariance)[1]) == pytest.approx(0.3, abs=0.02)
    course.drive(3, lambda t: (0, 1.0), radio=looking(course))
    assert course.drive(1, forward, radio=looking(course))[-1].state == "pass"


def test_a_recovery_that_leads_out_stops_and_says_so():
    """The outside pose has its yaw turned round, so that driving in is really driving out."""
    site = fading_site(barrier__pose_topic="mine")
    guard, x, speed = Guard(site), 9.5, 0.0
    for step in range(300):
        x += speed * 0.02
        guard.set_pose(step * 0.02, x, 0, math.pi)
        out = guard.step(step * 0.02, 1, 0, 0)
        speed = out.vx
    assert (out.state, "the margin fell" in out.reason, speed) == ("stop", True, 0)
    assert 9.55 < x < 9.7
    guard.set_pose(6.0, x, 0, 0)
    assert guard.step(6.0, -1, 0, 0).state == "recover"


@pytest.fixture(scope="module", params=["warehouse", "camera_room"])
def unfiltered(request, tmp_path_factory):
    """A bundled site's name, and the recording of its drive with no filter."""
    name, out = request.param, str(tmp_path_factory.mktemp("unfiltered"))
    changes = ["-p", "sim.dt:=0.05", "-p", "barrier.method:=none"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("icbf_ros.cli.simulate.can_draw", lambda: False)
        assert main(["simulate", name, "--out", out, *changes]) == 0
    return name, out


@pytest.mark.parametrize("budget", [False, True])
def test_a_bundled_site_comes_home_and_its_shadow_run_agrees(
    unfiltered, budget, tmp_path, monkeypatch
):
    (name, wild), quick = unfiltered, ["-p", "sim.dt:=0.05"]
    if not budget:
        quick += ["-p", "barrier.max_error:=", "-p", "barrier.retreat_distance:=5"]
        quick += ["-p", "barrier.coast_time:=2"]
        monkeypatch.setattr("icbf_ros.cli.simulate.can_draw", lambda: False)
    assert main(["simulate", name, "--out", str(tmp_path / "run"), *quick]) == 0
    site, truth = load_site(name), np.loadtxt(tmp_path / "run/truth.csv", delimiter=",", skiprows=1)
    assert abs(complex(*truth[-1, 1:3]) - complex(*site.settings.sim.start[:2])) < 0.3
    assert 9 < truth[:, 1].max() < site.settings.sim.waypoints[2] - (1 if budget else 3)
    shadow = ["--out", str(tmp_path / "shadow"), "-p", "barrier.method:=analytic", *quick]
    assert main(["replay", wild, *shadow]) == 0
    rows = list(csv.DictReader((tmp_path / "shadow/estimate.csv").read_text().splitlines()))
    edge = truth[:, 1].max()
    beyond = [row["held"] for row in rows if float(row["x"]) > edge + (0.5 if budget else 2)]
    assert beyond[0] == "1"
    assert budget or set(beyond) == {"1"}  # on a budget, it is let drive back from there
    assert np.mean([row["held"] == "1" for row in rows if float(row["x"]) < edge - 2]) < 0.05


def test_it_finds_its_yaw_slowly_so_that_an_obstruction_does_not_pass_for_a_move():
    course = Course(FIVE, robot__max_accel=1.0)
    course.drive(1, parked)
    outs = course.drive(1.5, lambda _: (0.8, 0.0), radio=longer(0.5, 0, 0, 0, 0))
    outs += course.drive(4, lambda _: (0.8, 0.0))
    assert max(out.vx for out in outs if "yaw is unknown" in out.reason) == pytest.approx(0.3)
    assert outs[-1].vx == pytest.approx(0.8)
    assert abs(complex(outs[-1].x, outs[-1].y) - course.position) < 0.3


@pytest.mark.parametrize("seed", [5423, 5439])
def test_a_lit_sliver_at_the_tip_of_a_wall_is_avoided(seed):
    outcome = safety.Row("avoid", "walls", "default", 1).job(seed, "default")
    assert outcome.least_margin >= 0


def backward(_):
    return -0.5, 0.0


def in_the_hall(readings):
    return readings[: len(HALL)]


AISLE = [("5", 15, 1, 2), ("6", 15, 5, 2), ("7", 19, 3, 2)]


@pytest.mark.parametrize("walls", [None, rasterize([(-1 - 1j, -1 + 7j)])], ids=["open", "walls"])
def test_the_way_back_does_not_lead_into_an_area_whose_anchors_have_died(walls):
    values = {"sensor__fade_range": 6, "barrier__max_position_std": 0.25} | PATIENT
    course = Course(HALL + AISLE, **values)
    beacons = BeaconMap(HALL + AISLE, course.site.settings.sensor, walls=walls)
    course.guard, course.position, course.yaw = (
        Guard(course.site._replace(beacons=beacons)),
        15 + 3j,
        math.pi,
    )
    course.guard.set_pose(0.0, 15, 3, math.pi)
    alive = course.site._replace(beacons=BeaconMap(HALL, course.site.settings.sensor))
    while oracle_margin(alive, course.position) < 0.3:
        course.drive(0.1, forward)
    course.drive(3, parked, radio=in_the_hall)
    outs = course.drive(5, backward, radio=in_the_hall)
    while oracle_margin(alive, course.position) > 0.15:  # it rolls on, whatever it is told
        course.drive(0.05, backward, base=lambda v, w: (-0.2, 0), radio=in_the_hall)
    outs += course.drive(5, backward, radio=in_the_hall)
    assert oracle_margin(alive, course.position) >= 0
    assert not [out for out in outs if "going back" in out.reason]
