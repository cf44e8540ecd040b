"""A start from the pose that was saved in an earlier run."""

import pytest
from building import HOME, SHORT, Robot, box, mapped, outline
from helpers import make_site

from icbf_ros.errors import IcbfError
from icbf_ros.events import Event, RememberedPose
from icbf_ros.site.pose_file import fingerprint, load_pose, save_pose

HALL = outline(-9 - 9j, 4 - 9j, 4 + 9j, -9 + 9j, -9 - 9j)
RACKS = tuple(line for y in range(-7, 8, 2) for line in box(HOME + y * 1j, 2 + 0.3j))
SAVED = RememberedPose(HOME + 0.05, 0.02, (0.05, 0.01), 0.98)


def restarted(*lines, saved=SAVED, **options):
    robot = Robot(*lines, told=False, **options)
    robot.guard.take(Event(0.0, 0.0, saved))
    return robot


def test_among_aisles_that_look_alike_it_drives_on_with_no_click():
    robot = restarted((*HALL, *RACKS))
    assert robot.drive(0.1, 0.3)[0].estimate.state == "ambiguous"
    assert robot.drive(2.5, 0.3)[-1].error < 0.08
    assert robot.outputs[-1].state == "pass"


def test_a_pose_that_was_saved_while_driving_is_refined_or_stays_as_vague_as_it_is():
    vague = SAVED._replace(position=HOME - 0.6, stds=(0.4, 0.01))
    assert restarted(saved=vague).drive(2.5)[-1].error < 0.08
    robot = restarted((*HALL, *RACKS), saved=vague)
    assert robot.drive(2.5, 0.3)[-1].sigmas < 3
    assert robot.position == HOME


@pytest.mark.parametrize(("place", "yaw"), [(9 + 0.5j, 0.0), (-3.5 - 0.8j, 2.0), (3.5 + 0j, 0.0)])
def test_a_robot_that_was_moved_is_never_sure_of_the_saved_pose(place, yaw):
    robot = restarted()
    robot.carry(place, yaw)
    moments = robot.drive(5, 0.2)
    assert not [m for m in moments if m.estimate.state.sure and m.error > 0.2]
    assert moments[-1].estimate.state.sure == (place != 3.5) == robot.says("was carried")


def test_a_room_of_the_same_size_with_other_furniture_is_not_taken_for_the_saved_one():
    walls = outline(-5 - 2j, -2j, 2j, -5 + 2j, -5 - 2j)
    own = (*walls, *box(-4 + 1.2j, 0.6 + 0.4j), *box(-1 - 1.3j, 0.5 + 0.4j))
    other = (*walls, *box(-3.8 - 1.2j, 0.7 + 0.4j), *box(-1.2 + 1.3j, 0.6 + 0.3j))
    robot = restarted(own, seen=other)
    assert not [m for m in robot.drive(4, 0.3) if m.estimate.state.sure]


def test_the_operator_outranks_it_and_it_outranks_the_parameter():
    robot = restarted(estimator__initial_pose=[9, 0, 0])
    assert robot.drive(0.6)[-1].error < 0.08
    robot = Robot()
    robot.guard.take(Event(0.0, 0.0, SAVED._replace(position=9 + 0j)))
    assert robot.drive(0.1)[-1].error < 0.1


def test_the_file_holds_the_pose_for_the_same_site_only(tmp_path):
    path, beacons = tmp_path / "new/pose.json", make_site().beacons
    site = fingerprint(beacons, mapped(SHORT))
    save_pose(path, SAVED, site)
    assert load_pose(path, site) == SAVED
    assert list(path.parent.iterdir()) == [path]
    for other in (fingerprint(beacons, mapped(SHORT, 1 + 0j)), fingerprint(beacons, None)):
        with pytest.raises(IcbfError, match="another map"):
            load_pose(path, other)
    whole = path.read_bytes()
    for damaged in (
        b"",
        whole[:40],
        bytes(90),
        b"[1]",
        whole.replace(b"0.98", b"NaN"),
        b"\xff\xfe",
    ):
        path.write_bytes(damaged)
        with pytest.raises(IcbfError, match="damaged"):
            load_pose(path, site)
