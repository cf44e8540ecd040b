"""Each fault is named, nothing sound is blamed, and no estimate is confidently wrong."""

import cmath
import math
import re

import numpy as np
import pytest
from courses import FIVE, ROOM, Course, laps, longer, parked
from helpers import make_site, oracle_margin

from icbf_ros.events import Wheels
from icbf_ros.plane import Twist
from icbf_ros.sensing.beacons.model import Reading

CAMERA = {"sensor__measures": "range_bearing"}
BLAMES = ("odometry", "frozen", "unit", "swap", "beacon ", "bias", "sensor.yaw")


def expect(course, moments, *words, allowed=()):
    said = course.findings()
    assert all(word in said for word in words), said
    assert not [b for b in BLAMES if b in said and b not in " ".join((*words, *allowed))], said
    wrong = [m for m in moments if m.estimate.state.sure and m.error > 0.5 and m.sigmas > 4]
    assert len(wrong) <= 25


def value(course, name):
    return float(re.search(rf"{name}:? (-?[\d.]+)", course.findings())[1])


def edited(**changes):
    return lambda rs: [r._replace(**{k: f(getattr(r, k)) for k, f in changes.items()}) for r in rs]


def twisted(edit):
    return lambda twist: Wheels(Twist(*edit(*twist)))


@pytest.mark.parametrize("values", [{}, CAMERA, {"estimator__method": "epoch"}])
def test_a_sound_robot_has_no_finding(values):
    course = Course(FIVE, **values)
    course.drive(25, laps)
    assert course.said == set()


@pytest.mark.parametrize(("factor", "name"), [(1000, "millimetres"), (100, "centimetres")])
def test_ranges_in_another_unit(factor, name):
    course = Course()
    moments = course.run(8, radio=edited(range=lambda r: r * factor))
    expect(course, moments, f"ranges' unit is {name}", f"scale: {1 / factor:g}")
    assert course.guard.step(course.time, 1, 0, 0).state == "stop"


@pytest.mark.parametrize(
    ("move", "words"),
    [
        (lambda x, y, z: (1000 * x, 1000 * y, 1000 * z), "survey's unit is millimetres"),
        (lambda x, y, z: (x / 0.3048, y / 0.3048, z / 0.3048), "survey's unit is feet"),
        (lambda x, y, z: (11 + x / 74_490, 48 + y / 111_320, z), "degrees"),
        (lambda x, y, z: (48 + y / 111_320, 11 + x / 74_490, z), "degrees"),
        (lambda x, y, z: (x, y, z + 112), "heights are off by 11"),
    ],
)
def test_a_survey_in_other_terms(move, words):
    course = Course([(name, *move(*place)) for name, *place in FIVE], world=make_site(FIVE))
    expect(course, course.run(10), words)


@pytest.mark.parametrize("bias", [-0.2, 0.35, 1.5])
def test_a_common_bias_is_not_blamed_on_the_beacons(bias):
    course = Course(FIVE)
    expect(course, course.run(16, radio=longer(*[bias] * 5)), "bias")
    assert value(course, "sensor.range_bias") == pytest.approx(bias, abs=0.07)


def test_a_slight_misfit_midway_between_two_beacons_is_no_swap():
    course = Course(sensor__range_std=0.1)
    course.position = 6.2 + 2j
    course.run(6, parked, radio=longer(-0.4, 0.4, 0, 0))
    assert not [text for text in course.said if "swap" in text]


def test_a_wrong_marker_size():
    course = Course(FIVE, **CAMERA)
    expect(course, course.run(10, radio=edited(range=lambda r: r * 1.25)), "marker size")
    assert value(course, "sensor.range_scale") == pytest.approx(1.25, abs=0.02)


@pytest.mark.parametrize(
    ("edit", "words"), [(lambda b: -b, "left-handed"), (lambda b: math.degrees(b) / 1, "degrees")]
)
def test_bearings_in_other_terms(edit, words):
    ahead = [("1", 9, -1, 0), ("2", 12, 2, 0), ("3", 10, 6, 0), ("4", 14, 7, 0)]
    course = Course(ahead, **CAMERA)
    expect(course, course.run(7, parked, radio=edited(bearing=edit)), words, allowed=["unit"])


@pytest.mark.parametrize("angle", [math.pi, -math.pi / 2, 0.5])
def test_a_sensor_turned_on_its_mount(angle):
    course = Course(FIVE, **CAMERA)
    expect(course, course.run(12, radio=edited(bearing=lambda b: b - angle)), "sensor.yaw")
    assert abs(math.remainder(value(course, "sensor.yaw") - angle, math.tau)) < 0.1


@pytest.mark.parametrize(
    ("rows", "pairs"), [(FIVE, ["1 and 3"]), (ROOM, ["1 and 3", "2 and 4"])], ids=["one", "two"]
)
def test_swapped_ids_are_named_as_far_as_they_can_be(rows, pairs):
    swapped = [({"1": "3", "3": "1"}.get(name, name), *place) for name, *place in rows]
    course = Course(sorted(swapped), world=make_site(rows))
    course.run(5)  # near the start, the rectangle's ranges happen to fit a wrong place
    expect(course, course.run(10), "swap")
    assert re.findall(r"\d and \d", course.findings()) == pairs


def test_obstructed_anchors_are_no_bias_however_long_it_lasts():
    course = Course()
    course.run(6)
    moments = course.run(70, radio=longer(0, 0.7, 0.7, 0))
    expect(course, moments, "beacon 2", "beacon 3", "obstructed", allowed=["bias"])
    assert not [said for said in course.said if "all ranges" in said]
    assert len(course.guard.findings()) == 2


def test_a_moved_anchor():
    course = Course(FIVE, world=make_site([*ROOM, ("5", 5, 7.5, 1.5)]))
    expect(course, course.run(14), "beacon 5", "moved", "short", allowed=["bias"])


def test_an_anchor_that_sends_only_an_error_code_and_one_that_is_silent():
    course = Course([*FIVE, ("6", 6, 0, 2)])
    moments = course.run(17, radio=lambda rs: [rs[0]._replace(range=-1.0), *rs[1:5]])
    expect(course, moments, "beacon 1: it sends only invalid", "beacon 6: it is silent")


def test_three_anchors_nearly_in_a_row_one_biased():
    course = Course([("1", 0, -2, 2), ("2", 6, -1.75, 2), ("3", 12, -2, 2)])
    moments = course.run(8, radio=longer(0, 0.3, 0))
    expect(course, moments, "ambiguous", allowed=["beacon "])
    assert moments[-1].estimate.state == "ambiguous"


@pytest.mark.parametrize("wheels", [Wheels, lambda _: None], ids=["odometry", "none"])
def test_frozen_ranges(wheels):
    course, last = Course(), []

    def remember(readings):
        last[:] = readings
        return readings

    course.run(20, wheels=wheels, radio=remember)
    expect(course, course.run(5, wheels=wheels, radio=lambda _: last), "frozen")
    assert course.run(4, wheels=wheels)[-1].estimate.state == "tracking"


@pytest.mark.parametrize("wheels", [Wheels, lambda _: None], ids=["odometry", "none"])
def test_a_parked_robot_whose_driver_rounds_is_not_frozen(wheels):
    course, rounded = Course(), edited(range=lambda r: round(r, 2))
    course.run(6, wheels=wheels, radio=rounded)
    course.world = make_site(ROOM, sensor__range_std=1e-6)
    moments = course.run(15, parked, wheels=wheels, radio=rounded)
    assert (course.said, moments[-1].estimate.state) == (set(), "tracking")


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda v, w: (0j, 0.0), "twist is not filled in"),
        (lambda v, w: (v, -w), "yaw rate has the wrong sign"),
        (lambda v, w: (v, 0.0), "yaw rate is not filled in"),
        (lambda v, w: (v, math.degrees(w)), "degrees a second"),
    ],
)
def test_miswired_odometry_in_a_recording(edit, words):
    course = Course(FIVE)
    expect(course, course.run(21, wheels=twisted(edit)), "odometry", words)


@pytest.mark.parametrize(
    ("scales", "words", "expected"),
    [
        ((1, 2), "yaw rate is about", 2.0),
        ((2, 1), "wheel radius by", 0.5),
        ((0.75, 1), "wheel radius by", 1.33),
        ((1.3, 1.3), "wheel radius by", 0.77),
    ],
)
def test_a_wrong_scale_is_named_and_taken_up_without_a_stop(scales, words, expected):
    """It takes two bends to tell the wheel separation from a skid."""
    course = Course(FIVE, told=True)
    moments = course.run(30, wheels=twisted(lambda v, w: (v * scales[0], w * scales[1])))
    expect(course, moments, "odometry", words)
    assert value(course, words) == pytest.approx(expected, rel=0.06)
    assert not [moment for moment in moments if moment.estimate.fault]
    assert max(moment.error for moment in moments[300:]) < 0.3


def test_a_twist_in_the_world_frame():
    course = Course(FIVE)
    moments = course.run(21, wheels=twisted(lambda v, w: (v * cmath.rect(1, course.yaw), w)))
    expect(course, moments, "odometry", "world frame")


def test_a_speed_that_is_never_negative_in_a_recording():
    course = Course(FIVE)
    moments = course.run(
        10, lambda t: (0.7 * math.sin(t / 2), 0.0), wheels=twisted(lambda v, w: (abs(v) + 0j, w))
    )
    expect(course, moments, "odometry", "never negative")


def test_a_mirrored_survey():
    course = Course([(name, y, x, z) for name, x, y, z in FIVE], world=make_site(FIVE))
    course.run(21)
    assert "mirrored" in course.findings()


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda v, w, yaw: (0j, 0.0), "not filled in"),
        (lambda v, w, yaw: (-v, w), "wrong sign"),
        (lambda v, w, yaw: (v * cmath.rect(1, yaw), w), "world frame"),
    ],
)
def test_a_twist_that_disagrees_with_its_pose_is_named_but_stops_nothing(edit, words):
    course = Course(told=True)

    def wheels(twist):
        return Wheels(Twist(*edit(*twist, course.yaw)), (course.position, course.yaw))

    moments = course.run(21, wheels=wheels)
    expect(course, moments, "odometry's twist disagrees with its pose", words)
    assert moments[-1].estimate.state == "tracking"


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize(
    ("edit", "nominal", "words"),
    [
        (lambda v, w: (-v, w), lambda t: (0.8, 0), "speed has the opposite sign"),
        (lambda v, w: (v, -w), lambda t: (0.3, 0.8), "yaw rate has the opposite sign"),
        (lambda v, w: (abs(v) + 0j, w), lambda t: (0.6 if t < 4 else -0.6, 0), "never negative"),
        (lambda v, w: (0j, 0.0), lambda t: (0.8, 0), "not filled in"),
    ],
)
def test_a_miswired_robot_is_stopped_inside_the_set_and_stays_so(told, edit, nominal, words):
    course = Course(told=told, barrier__max_position_std=0.2)
    outs = course.drive(25, lambda t: nominal(t) if t > 1 else (0, 0), wheels=twisted(edit))
    assert {(out.state, out.vx) for out in outs[-200:]} == {("stop", 0)}
    assert words in outs[-1].reason
    assert "odometry" in course.findings()
    assert oracle_margin(course.site, course.position) > 1


def test_a_pose_from_the_operator_lets_a_mended_robot_drive():
    course = Course(told=True)
    course.drive(6, lambda t: (0.5 * (t > 1), 0), wheels=twisted(lambda v, w: (-v, w)))
    course.guard.set_pose(course.time, course.position.real, course.position.imag, 0)
    assert course.drive(3, lambda t: (0.5, 0))[-1].state == "pass"


@pytest.mark.parametrize(
    ("nominal", "moves", "reported"),
    [
        (0.0, lambda t, v: 0.5, None),
        (0.0, lambda t, v: 0.5, lambda v: 0.0),
        (0.5, lambda t, v: 0.0, None),
        (0.5, lambda t, v: 0.0, lambda v: 0.5),
        (0.4, lambda t, v: -0.3, None),
        (0.4, lambda t, v: -min(t - 6, 0.4), None),
        (0.4, lambda t, v: 0.5 * np.sin(2 * t), None),
    ],
    ids=["rolled", "dragged", "blocked", "spinning", "driven", "opposed", "steered"],
)
def test_pushed_blocked_or_driven_by_another_source_is_not_miswired(nominal, moves, reported):
    course = Course(FIVE, told=True)
    course.drive(4, lambda t: (0.5 * (t < 3), 0))
    course.drive(2, parked)
    wheels = twisted(lambda v, w: (complex(reported(v)), w)) if reported else Wheels
    course.drive(10, lambda t: (nominal, 0), lambda v, w: (moves(course.time, v), 0), wheels)
    assert not [said for said in course.said if "odometry" in said or "frozen" in said]


MARKERS = [("1", 9, 1.7, 0), ("2", 9, 2.3, 0), ("3", 3.3, -1, 0), ("4", 2.7, -1, 0)]


def in_view(readings):
    return [r for r in readings if abs(math.remainder(r.bearing, math.tau)) < 0.5]


def facing_the_last_pair(rows, seed, **values):
    """It has looked at markers 1 and 2, and turned on the spot until it sees none."""
    camera = CAMERA | {"sensor__field_of_view": 1.0, "sensor__bearing_std": 0.01} | values
    course = Course(rows, world=make_site(MARKERS, **camera), told=True, seed=seed, **camera)
    course.run(3, parked, radio=in_view)
    course.run(1.0, lambda t: (0.0, -0.8), radio=in_view)
    return course


@pytest.mark.parametrize("yaw_noise", [0.03, 0.15])
@pytest.mark.parametrize("seed", range(3))
def test_two_swapped_markers_that_are_only_seen_together_are_no_carried_robot(seed, yaw_noise):
    swapped = [*MARKERS[:2], ("3", *MARKERS[3][1:]), ("4", *MARKERS[2][1:])]
    course = facing_the_last_pair(swapped, seed, odometry__yaw_noise=yaw_noise)
    moments = course.run(1.0, lambda t: (0.0, -0.8), radio=in_view)
    moments += course.run(6, parked, radio=in_view)
    assert max(moment.error for moment in moments) < 0.7
    assert "3 and 4 are swapped" in course.findings()
    assert not [said for said in course.said if "carried" in said]
    assert course.guard.step(course.time, 0.5, 0, 0).vx == 0


def test_a_robot_that_is_really_carried_before_two_markers_finds_itself():
    course = facing_the_last_pair(MARKERS, seed=0)
    course.position, course.yaw = 4 + 0.5j, -2.1
    last = course.run(6, parked, radio=in_view)[-1]
    assert (last.estimate.state, last.error < 0.3) == ("tracking", True)
    assert not [said for said in course.said if "swap" in said]


def test_a_second_print_of_a_marker_is_named_and_stops_nothing():
    course = facing_the_last_pair(MARKERS, seed=0)
    twin = Reading("2", 2.0, 0.1)
    moments = course.run(4, parked, radio=lambda rs: [*in_view(rs), twin])
    assert all(moment.estimate.state.sure and moment.error < 0.3 for moment in moments)
    expect(course, moments, "beacon 2", "no other marker has its id")


def test_the_true_marker_is_not_blamed_for_a_second_print_seen_long_before():
    course = facing_the_last_pair(MARKERS, seed=0)
    course.run(4, parked, radio=lambda rs: [Reading("2", 2.0, 0.1)])
    course.run(1, lambda t: (0.0, 0.8), radio=lambda rs: [])
    course.run(12, parked, radio=lambda rs: [r for r in rs if r.id == "1"])
    moments = course.run(2, parked, radio=lambda rs: in_view(rs) if course.steps % 8 == 0 else [])
    assert max(moment.estimate.covariance.largest for moment in moments) < 0.25**2


def test_a_tag_that_ranges_only_to_the_nearest_four_misses_none():
    aisle = [(str(k), 6 * (k // 2), 8 * (k % 2), 2) for k in range(10)]
    course = Course(aisle, told=True)
    course.run(30, lambda t: (0.6, 0.0), radio=lambda rs: sorted(rs, key=lambda r: r.range)[:4])
    assert course.said == set()


def test_a_base_that_ignores_slow_commands_is_named():
    course = Course(told=True)
    course.drive(6, lambda t: (0.2, 0), base=lambda v, w: (v if v > 0.3 else 0.0, w))
    assert "does not move when told 0.20 m/s" in course.findings()
    course.drive(2, lambda t: (0.5, 0))
    assert course.findings() == ""


@pytest.mark.parametrize(
    "turn", [lambda t: math.sin(0.83 * t), lambda t: 1.2 * (t % 7.1 > 5.6)], ids=["sway", "bursts"]
)
def test_a_base_that_turns_a_little_late_is_not_called_blocked(turn):
    course, sent = Course(told=True), [0.0] * 10

    def late(v, w):
        sent.append(w)
        return v, sent[-10]

    course.drive(40, lambda t: (0.0, turn(t)), base=late)
    assert course.said == set()


@pytest.mark.parametrize("stuck", [0.0, 0.5])
def test_odometry_that_stops_following_is_named_and_stops_the_robot(stuck):
    course = Course(FIVE, told=True)
    course.drive(3, lambda t: (0.5, 0))
    outs = course.drive(14, lambda t: (0.6, 0.6), wheels=lambda _: Wheels(Twist(complex(stuck))))
    assert (outs[-1].state, "stopped following" in outs[-1].reason) == ("stop", True)


def test_odometry_that_falls_silent_is_named():
    course = Course(told=True)
    course.run(2)
    course.run(6, wheels=lambda _: None)
    assert "fallen silent" in course.findings()


def test_a_wrong_height_looks_like_a_bias_and_both_are_given():
    course = Course(FIVE, world=make_site([(name, x, y, z + 0.7) for name, x, y, z in FIVE]))
    course.run(14)
    assert re.search("either .*bias", course.findings())
    assert "heights are off by 0." in course.findings()


def test_readings_that_nothing_explains_get_no_guess():
    course, rng = Course(FIVE), np.random.default_rng(0)
    course.run(12, radio=lambda rs: [r._replace(range=rng.uniform(3, 11)) for r in rs])
    assert [said for said in course.said if "I cannot tell" in said]
    assert not [said for said in course.said if re.search("unit|swap|scale|bias|height", said)]


def test_a_wet_patch_is_no_wheel_radius_once_the_rest_of_the_drive_refutes_it():
    course = Course(FIVE, told=True)
    course.run(10, wheels=twisted(lambda v, w: (2 * v, w)))
    moments = course.run(18)
    assert "wheel" not in course.findings()
    assert not [moment for moment in moments if moment.estimate.fault]
