"""The presets, and what else `--bag` does, on bags with the drivers' real layouts."""

import cmath

import pytest
from bags import (
    DEFINITIONS,
    FLAT,
    START,
    WHERE,
    YAW,
    build,
    driver_fields,
    header,
    last_pose,
    replay,
    rounds,
    typestore,
    write_bag,
)
from helpers import RECORDINGS, make_site, needs_recordings, readings_at

from icbf_ros.cli.main import main
from icbf_ros.drivers.bag import read_bag
from icbf_ros.drivers.inputs import PRESETS
from icbf_ros.events import Wheels
from icbf_ros.site.folder import load_site, write_site
from icbf_ros.site.recording import read_recording

BEARINGS = ("scan", "mrpt_range_bearing", "aruco", "ros2_aruco", "apriltag")
ODOMETRY = "nav_msgs/msg/Odometry"


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("icbf_ros.cli.replay.can_draw", lambda: False)


def site_in(folder, measures="range", **inputs):
    values = {f"inputs.a.{key}": value for key, value in inputs.items()}
    site = make_site(FLAT, sensor__measures=measures, sensor__range_std=0.02, **values)
    write_site(folder, site)
    return site


def rows_of(preset, site, topic="/driver", kind=None, where=WHERE, tag=7):
    return [
        (time, topic.format(index + 1), kind or PRESETS[preset]["type"], fields)
        for time, readings in rounds(site, where)
        for index, fields in enumerate(driver_fields(preset, time, readings, tag))
    ]


@pytest.mark.parametrize(
    ("preset", "storage"),
    [*((name, "HUMBLE") for name in PRESETS), ("pozyx", "SQLITE3"), ("aruco", "MCAP")],
)
def test_preset_from_a_bag(preset, storage, tmp_path, capsys, monkeypatch):
    monkeypatch.delenv("AMENT_PREFIX_PATH", raising=False)
    measures = "range_bearing" if preset in BEARINGS else "range"
    site, topic = make_site(FLAT, sensor__range_std=0.02), "/robot/driver"
    if preset == "float64":
        inputs = {
            f"inputs.a{i}.{key}": value
            for i in "1234"
            for key, value in (("preset", preset), ("topic", f"driver{i}"), ("fixed_id", i))
        }
        write_site(tmp_path, make_site(FLAT, sensor__range_std=0.02, **inputs))
        topic += "{}"
    else:
        site_in(tmp_path, measures, preset=preset, topic="driver")
    write_bag(tmp_path / "bag", rows_of(preset, site, topic), storage)
    assert replay(tmp_path) == 0
    position, yaw = last_pose(tmp_path)
    assert abs(position - WHERE) < 0.15
    assert preset not in BEARINGS or yaw == pytest.approx(YAW, abs=0.06)
    assert "wheel" not in capsys.readouterr().out


def test_a_fork_with_another_package_and_a_header(tmp_path, capsys):
    site = site_in(tmp_path, preset="nooploop2", topic="driver")
    kind = "nlink_fork/msg/LinktrackNodeframe2"
    write_bag(tmp_path / "bag", rows_of("nooploop2", site, kind=kind), "HUMBLE")
    assert replay(tmp_path) == 0
    assert (
        f"is {kind} in the bag, but the input's `type` is nlink_parser" in capsys.readouterr().out
    )
    assert abs(last_pose(tmp_path)[0] - WHERE) < 0.15


def test_other_definitions_come_from_the_sourced_workspace(tmp_path, capsys, monkeypatch):
    kind = "own_msgs/msg/Anchors"
    paths = {"list": "anchors", "id": "name", "range": "metres", "valid": "ok"}
    site = site_in(tmp_path, type=kind, topic="driver", **paths)
    rows = []
    for time, readings in rounds(site):
        anchors = [{"name": i, "ok": True, "metres": r} for i, r, _ in readings]
        anchors.append({"name": "unused", "ok": False, "metres": 1.0})
        rows.append((time, "/driver", kind, {"header": header(time), "anchors": anchors}))
    write_bag(tmp_path / "bag", rows, "HUMBLE")
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path}/none:{tmp_path}/install")
    (tmp_path / "install/share/own_msgs/msg").mkdir(parents=True)
    for name, text, cause in (
        (kind, DEFINITIONS[kind], "no definition of own_msgs/msg/Anchors, and none is known"),
        ("own_msgs/msg/Anchor", "int8 old", "holds own_msgs/msg/Anchor, which is not"),
        ("own_msgs/msg/Anchor", DEFINITIONS["own_msgs/msg/Anchor"], "does not fit"),
    ):
        assert replay(tmp_path) == 2
        assert cause in capsys.readouterr().err
        (tmp_path / f"install/share/{name}.msg").write_text(text.replace(";", "  # a remark\n"))
    assert replay(tmp_path) == 0
    assert abs(last_pose(tmp_path)[0] - WHERE) < 0.15
    assert "unused" not in capsys.readouterr().out


@pytest.mark.parametrize("preset", ["marvelmind", "pozyx", "nooploop3"])
def test_one_tag_of_several(preset, tmp_path, capsys):
    site = site_in(tmp_path, preset=preset, topic="driver")
    write_bag(tmp_path / "bag", rows_of(preset, site) + rows_of(preset, site, where=1j, tag=16))
    assert replay(tmp_path) == 2
    assert "carries the tags 16 and 7" in capsys.readouterr().err
    assert replay(tmp_path, "-p", "inputs.a.tag:=8") == 2
    assert "carries no tag 8, only 16 and 7" in capsys.readouterr().out
    for tag, where in (("7", WHERE), ("0x10", 1j)):
        assert replay(tmp_path, "-p", f"inputs.a.tag:={tag}") == 0
        assert abs(last_pose(tmp_path)[0] - where) < 0.15


def test_odometry_is_chosen_or_its_absence_is_told(tmp_path, capsys):
    site = site_in(tmp_path, preset="range", topic="driver")
    pose = {"position": {"x": 3.0, "y": 4.0}, "orientation": {"z": 1.0}}
    rows = rows_of("range", site)
    rows += [(0.5, "/ekf/odom", ODOMETRY, {"pose": {"pose": pose}}), (0.5, "/wheels", ODOMETRY, {})]
    write_bag(tmp_path / "bag", rows, "HUMBLE")
    choices = "choose with --odom-topic from /ekf/odom, /wheels"
    assert replay(tmp_path) == 0
    assert f"no odometry on /odom; {choices}" in capsys.readouterr().out
    assert replay(tmp_path, "--odom-topic", "/driver") == 2
    assert choices in capsys.readouterr().err
    assert replay(tmp_path, "--odom-topic", "ekf/odom") == 0
    assert "no odometry on" not in capsys.readouterr().out
    events = read_bag(tmp_path / "bag", site.settings, odom_topic="/ekf/odom").events
    (wheels,) = [event.content for event in events if isinstance(event.content, Wheels)]
    assert wheels.pose == pytest.approx((3 + 4j, cmath.pi))
    assert main(["replay", str(tmp_path), "--odom-topic", "wheels"]) == 2


def test_a_bag_that_does_not_fit_is_named(tmp_path, capsys):
    site = site_in(tmp_path, preset="range", topic="driver")
    two = rows_of("range", site, "/a/driver") + rows_of("range", site, "/b/driver")
    write_bag(tmp_path / "two", two)
    write_bag(tmp_path / "other", rows_of("range", site, "/sonar"))
    write_bag(tmp_path / "typed", rows_of("pozyx", site))
    for name, cause in (
        ("two", "--namespace"),
        ("other", "/sonar"),
        ("typed", "gtec_msgs/msg/Ranging in the bag, but the input's `type` is sensor_msgs/msg/"),
        ("none", "no such bag"),
        ("beacons.csv", "not a readable"),
    ):
        assert replay(tmp_path, bag=name) == 2
        assert cause in capsys.readouterr().err
    assert replay(tmp_path, "--namespace", "b", bag="two") == 0


def test_a_ros_1_bag(tmp_path):
    kind = "gtec_msgs/msg/Ranging"
    text = DEFINITIONS[kind].replace("_id", "Id").replace("_estimation", "Estimation")
    store = typestore("ROS1_NOETIC", {kind: text})
    site = site_in(tmp_path, preset="pozyx", topic="driver", id="anchorId")
    with pytest.importorskip("rosbags.rosbag1").Writer(tmp_path / "old.bag") as bag:
        connection = bag.add_connection("/driver", kind, typestore=store)
        for time, _, _, fields in rows_of("pozyx", site):
            message = build(store, kind, fields | {"anchorId": fields["anchor_id"]})
            bag.write(connection, round((START + time) * 1e9), store.serialize_ros1(message, kind))
    assert replay(tmp_path, bag="old.bag") == 0
    assert abs(last_pose(tmp_path)[0] - WHERE) < 0.15


@needs_recordings
@pytest.mark.parametrize(
    ("name", "odometry"), [("sesasr_tags", None), ("tiers_turtle1", "/cali/turtle01/odom")]
)
def test_a_real_bag_gives_what_was_converted_from_it(name, odometry, tmp_path, monkeypatch):
    folder = RECORDINGS / name
    (tmp_path / "share/landmark_msgs/msg").mkdir(parents=True)
    for kind, text in {
        "Landmark": "int32 id;int32 hamming;float32 goodness;float32 decision_margin;"
        "float32 range;float32 bearing",
        "LandmarkArray": "std_msgs/Header header;Landmark[] landmarks",
    }.items():
        (tmp_path / f"share/landmark_msgs/msg/{kind}.msg").write_text(text.replace(";", "\n"))
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))

    def numbers(recording):
        events = list(recording.events)
        readings = [
            (e.arrival, int(r.id), r.range)
            for e in events
            if isinstance(e.content, list)
            for r in e.content
        ]
        twists = [
            (e.arrival, e.content.twist.linear.real, e.content.twist.angular)
            for e in events
            if isinstance(e.content, Wheels)
        ]
        assert twists
        return [value for row in (*sorted(readings, key=lambda r: r[1]), *twists) for value in row]

    site = load_site(folder)
    recorded = numbers(read_bag(folder / "bag", site.settings, odom_topic=odometry))
    assert recorded == pytest.approx(numbers(read_recording(site)), abs=1e-3, rel=0)


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_bag_whose_clock_steps_back_is_read_as_it_was_written(tmp_path, storage, capsys):
    site, rows = make_site(FLAT), []
    write_site(tmp_path, site)
    for step in range(120):  # 3 m in 12 s, and the clock goes back by 4 s half way
        time, readings = 50 + step / 10 - 4 * (step >= 60), readings_at(site, WHERE + step / 40)
        for fields in driver_fields("range", time, readings):
            rows.append((time, "/beacons/range", "sensor_msgs/msg/Range", fields))
    write_bag(tmp_path / "bag", rows, storage, order=lambda _: 0)
    assert main(["check", str(tmp_path), "--bag", str(tmp_path / "bag")]) == 1
    said = capsys.readouterr().out
    assert "1 finding:\n- the recorder's clock stepped back by 3.9 s after 5.9 s" in said
    assert ("recording: 11.8 s" in said, "relocalizations" in said) == (True, False)
    assert replay(tmp_path) == 0
    assert abs(last_pose(tmp_path)[0] - (WHERE + 3)) < 0.1
