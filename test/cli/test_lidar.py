"""The commands on a site with a lidar and no beacons."""

import csv
import re

import numpy as np
import pytest
import yaml
from helpers import ROOT
from PIL import Image, ImageFilter, ImageOps

from icbf_ros import Guard
from icbf_ros.cli.main import main
from icbf_ros.site.folder import load_site

CORRIDORS = ROOT / "config/sites/corridors"


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    for command in ("simulate", "replay", "map", "place"):
        monkeypatch.setattr(f"icbf_ros.cli.{command}.can_draw", lambda: False)


def icbf(capsys, *words, **parameters):
    """The exit code, and all that was printed. A double underscore stands for a dot."""
    overrides = [f"-p{name.replace('__', '.')}:={value}" for name, value in parameters.items()]
    return main([*map(str, words), *overrides]), "".join(capsys.readouterr())


def column(path, name):
    return np.array([float(row[name]) for row in csv.DictReader(path.read_text().splitlines())])


def test_a_simulated_run_is_replayed_from_its_bag(tmp_path, capsys):
    run, again = tmp_path / "run", tmp_path / "again"
    mount = {"lidar__yaw": 2.0, "lidar__flipped": True, "sim__duration": 1.5}
    assert icbf(capsys, "simulate", "corridors", "--out", run, **mount)[0] == 0
    # Given only the map, it has the mount from the bag's TF.
    words = "replay", run / "map.yaml", "--out", again
    code, out = icbf(capsys, *words, lidar__max_range=3.5)
    assert code == 0
    assert float(re.search(r"([\d.]+) m at worst", out)[1]) < 0.1
    assert np.diff(column(again / "estimate.csv", "t")).max() < 0.151
    code, out = icbf(capsys, "check", run)
    assert code == 0
    assert "360 rays over 360 degrees, from [0.100, 0.000] m, turned by 2.000 rad, upside" in out
    out = icbf(capsys, "check", run, lidar__max_range=2.5)[1]
    assert 3.0 < float(re.search(r"sees as far as ([\d.]+) m", out)[1]) <= 3.5

    assert icbf(capsys, "simulate", "corridors", "--out", run, sim__duration=0.1)[0] == 0
    (run / "bag/metadata.yaml").write_text("mine")
    code, out = icbf(capsys, "simulate", "corridors", "--out", run, sim__duration=0.1)
    assert (code, "bag/metadata.yaml" in out) == (2, True)


def test_a_bare_map_gets_its_three_zones(tmp_path, capsys):
    words = "map", CORRIDORS / "map.yaml", "--out", tmp_path, "--resolution", 0.2
    code, out = icbf(capsys, *words)
    assert (code, "lidar.max_range" in out) == (2, True)
    code, out = icbf(capsys, *words, lidar__max_range=3.5)
    free = (np.array(Image.open(CORRIDORS / "map.png")) > 250).sum() * 0.05**2
    assert float(re.search(r"floor: ([\d.]+)", out)[1]) == pytest.approx(free, rel=0.01)
    left = float(re.search(r"origin: \[(.*?),", (tmp_path / "keepout.yaml").read_text())[1])
    mask = np.array(Image.open(tmp_path / "keepout.pgm"))
    room, short, long = (mask[len(mask) // 2, int((x - left) / 0.2)] for x in (3, 9.5, 42))
    assert (room, long) == (255, 0)
    assert 0 < short < 255


def test_what_a_lidar_lacks_is_named(tmp_path, capsys):
    (tmp_path / "params.yaml").write_text("/**: {ros__parameters: {lidar: {max_range: 8}}}")
    for command, words in (("map", "map.yaml"), ("simulate", "map.yaml"), ("replay", "--bag")):
        code, out = icbf(capsys, command, tmp_path, "--out", tmp_path / "out")
        assert (code, words in out) == (2, True)
    code, out = icbf(capsys, "check", tmp_path)
    assert (code, "map topic" in out) == (0, True)
    code, out = icbf(capsys, "check", "corridors", estimator__initial_pose=[9, 3, 0])
    assert (code, "not in the map's free space" in out) == (1, True)


def test_anchors_go_only_where_the_lidar_is_blind_for_too_long(tmp_path, capsys):
    words = "place", "corridors", "--out", tmp_path, "--area"
    code, out = icbf(capsys, *words, 0, -3, 19, 3)
    assert (code, "no beacon is needed" in out) == (0, True)
    code, out = icbf(capsys, *words, 0, -3, 50, 3, "--add", 2, sensor__max_range=15)
    assert (code, "covered: 100.0%" in out) == (0, True)
    site = load_site(tmp_path)
    assert all(x > 19 and abs(y) < 0.9 for _, x, y, _ in site.beacons.rows)
    assert site.beacons.sight.hidden(0, 16 + 2j)


def test_a_bag_is_enough(tmp_path, capsys, monkeypatch):
    run, out = tmp_path / "run", tmp_path / "out"
    unmapped = {"estimator__use_map": False, "sim__duration": 6}
    assert icbf(capsys, "simulate", "corridors", "--out", run, **unmapped)[0] == 0
    monkeypatch.undo()
    code, said = icbf(capsys, "replay", "--bag", run / "bag", "--out", out)
    assert (code, "no map" in said) == (0, True)
    x, y = (column(out / "estimate.csv", name) for name in "xy")
    true_x, true_y = (column(run / "truth.csv", name) for name in "xy")
    way = np.hypot(true_x[-1] - true_x[0], true_y[-1] - true_y[0])
    assert way > 1
    assert np.hypot(x[-1] - x[0], y[-1] - y[0]) == pytest.approx(way, abs=0.15)
    assert Image.open(out / "run.png").width > 500
    code, said = icbf(capsys, "check", "--bag", run / "bag")
    assert (code, "360 rays" in said) == (0, True)


def test_check_says_where_the_building_differs_from_its_map(tmp_path, capsys):
    assert icbf(capsys, "simulate", "corridors", "--out", tmp_path, sim__duration=5)[0] == 0
    assert "differs" not in icbf(capsys, "check", tmp_path)[1]
    grid, picture = load_site(tmp_path).map, tmp_path / "lidar_map.png"
    pixels, corner = np.array(Image.open(picture)), (4.4 + 0.8j - grid.origin) / grid.resolution
    pixels[::-1][int(corner.imag) :, int(corner.real) :][:3, :30] = 0  # a shelf that is not there
    Image.fromarray(pixels).save(picture)
    said = icbf(capsys, "check", tmp_path)[1]
    x, y = map(float, re.search(r"most of all around \((.*?), (.*?)\)", said).groups())
    assert "differs from the map" in said
    assert abs(complex(x, y) - (5.15 + 0.87j)) < 0.5


def test_two_lidars_and_odometry_that_is_only_in_tf_are_replayed(tmp_path, capsys):
    from rosbags.highlevel import AnyReader
    from rosbags.rosbag2 import Writer

    run, half = tmp_path / "run", {"lidar__field_of_view": 3.1, "sim__duration": 5}
    for name, yaw in (("front", 0.8), ("rear", -2.3)):
        half |= {f"lidars__{name}__topic": f"{name}/scan", f"lidars__{name}__yaw": yaw}
    assert icbf(capsys, "simulate", "corridors", "--out", run, **half)[0] == 0
    with AnyReader([run / "bag"]) as bag, Writer(tmp_path / "bag", version=8) as writer:
        store, kind = bag.typestore, "tf2_msgs/msg/TFMessage"
        made = {name.rpartition("/")[2]: each for name, each in store.types.items()}
        outs = {
            old.topic: writer.add_connection(
                *(("/tf", kind) if old.topic == "/odom" else (old.topic, old.msgtype)),
                typestore=store,
            )
            for old in bag.connections
        }
        for old, time, data in bag.messages():
            if old.topic != "/odom":
                writer.write(outs[old.topic], time, data)
                continue
            odom = bag.deserialize(data, old.msgtype)
            place, turn = odom.pose.pose.position, odom.pose.pose.orientation
            pose = made["Transform"](made["Vector3"](place.x, place.y, 0.0), turn)
            link = made["TransformStamped"](odom.header, odom.child_frame_id, pose)
            writer.write(outs["/odom"], time, store.serialize_cdr(made["TFMessage"]([link]), kind))
    code, said = icbf(capsys, "check", run, "--bag", tmp_path / "bag")
    assert (code, "taken from TF" in said) == (0, True)
    assert float(re.search(r"odometry at ([\d.]+) Hz", said)[1]) == pytest.approx(50, abs=1)
    assert "rear: 179 rays over 178 degrees" in said
    said = icbf(capsys, "replay", run, "--bag", tmp_path / "bag", "--out", tmp_path / "out")[1]
    assert float(re.search(r"held ([\d.]+)%", said)[1]) < 15
    found, true = column(tmp_path / "out/estimate.csv", "x"), column(run / "truth.csv", "x")
    assert found[-1] == pytest.approx(true[-1], abs=0.1)


def redrawn(folder, change=lambda picture: picture, **fields):
    """The map of `corridors`, as a file of its own."""
    change(Image.open(CORRIDORS / "map.png").convert("L")).save(folder / "own.png")
    described = yaml.safe_load((CORRIDORS / "map.yaml").read_text()) | {"image": "own.png"}
    (folder / "own.yaml").write_text(yaml.safe_dump(described | fields))
    return folder / "own.yaml"


@pytest.mark.parametrize(
    ("change", "fields", "words"),
    [
        (lambda picture: picture, {"resolution": 5}, "5 cm is written 0.05"),
        (lambda picture: picture, {"negate": 1}, "`negate` is probably wrong"),
        (lambda picture: Image.merge("LA", (picture, picture.point(lambda _: 254))), {}, "alpha"),
    ],
)
@pytest.mark.parametrize("command", ["map", "check"])
def test_a_map_that_no_lidar_can_use_is_refused_for_its_real_cause(
    tmp_path, capsys, monkeypatch, command, change, fields, words
):
    monkeypatch.chdir(tmp_path)
    code, said = icbf(capsys, command, redrawn(tmp_path, change, **fields), lidar__max_range=3.5)
    assert (code, words in said, "robot.radius" in said) == (2, True, False)


def test_coarse_cells_give_a_fix_and_guard_takes_a_bare_map(tmp_path):
    def coarser(picture):
        return picture.filter(ImageFilter.MinFilter(5)).resize(
            (picture.width // 5, picture.height // 5), Image.NEAREST
        )

    guard = Guard(redrawn(tmp_path, coarser, resolution=0.25), {"lidar.max_range": 3.5})
    assert guard.lidar_map.hessian(3 + 0j).smallest > guard.site.settings.barrier.threshold
    assert guard.lidar_map.hessian(42 + 0j).smallest < guard.site.settings.barrier.threshold


def test_a_negated_map_keeps_its_unknown(tmp_path):
    path = redrawn(tmp_path, ImageOps.invert, negate=1, free_thresh=0.25)
    assert Guard(path, {"lidar.max_range": 3.5}).site.map.equals(load_site("corridors").map)


@pytest.mark.parametrize("mode", ["FILE", "MESSAGE"])
def test_a_compressed_bag_with_no_metadata_is_read(tmp_path, capsys, mode):
    from rosbags.highlevel import AnyReader
    from rosbags.rosbag2 import CompressionFormat, CompressionMode, Writer

    assert icbf(capsys, "simulate", "corridors", "--out", tmp_path / "run", sim__duration=1)[0] == 0
    writer = Writer(tmp_path / "bag", version=8)
    writer.set_compression(CompressionMode[mode], CompressionFormat.ZSTD)
    with AnyReader([tmp_path / "run/bag"]) as bag, writer:
        outs = {
            old.topic: writer.add_connection(old.topic, old.msgtype, typestore=bag.typestore)
            for old in bag.connections
        }
        for old, time, data in bag.messages():
            writer.write(outs[old.topic], time, data)
    (tmp_path / "bag/metadata.yaml").unlink()
    code, said = icbf(capsys, "check", tmp_path / "run", "--bag", tmp_path / "bag")
    assert (code, "360 rays" in said, "no usable metadata.yaml" in said) == (0, True, True)
