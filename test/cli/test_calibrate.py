"""`icbf calibrate`, as a user runs it."""

import dataclasses
import re

import numpy as np
import pytest
from drives import DT, World

from icbf_ros.cli.main import main
from icbf_ros.site.folder import load_site

PARAMS = "    robot.max_speed: 0.7\n    inputs.uwb: {preset: range, topic: uwb, fixed_id: b0}\n"
WALLS = (
    "image: plan.pgm\nresolution: 0.25\norigin: [-8, -6, 0]\n"
    "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.25\n"
)


def walled_site(folder):
    """A wall along y = -3.5, east of x = 3, lengthens the ranges of the beacon behind it."""
    world = World(0, 80, bias=0.3, latency=0.15)
    x, y, _ = world.poses[(world.readings[:, 0] / DT).astype(int)].T
    crossing = 6 + (x - 6) * 0.5 / (y + 4)
    world.readings[(world.readings[:, 1] == 2) & (crossing > 3) & (crossing < 5), 2] += 0.25
    world.write(folder, params=PARAMS)
    image = np.full((48, 64), 255, np.uint8)
    image[37, 43:53] = 0
    (folder / "plan.pgm").write_bytes(b"P5 64 48 255\n" + image.tobytes())
    (folder / "walls.yaml").write_text(WALLS)
    header, *rows = (folder / "beacons.csv").read_text().splitlines()
    lines = [f"{header},facing", *(f"{row},1.5" for row in rows), "spare,20,20,2,"]
    (folder / "beacons.csv").write_text("\n".join(lines))
    return folder


def test_the_new_site_keeps_all_that_was_not_fitted(tmp_path, capsys):
    site, out = walled_site(tmp_path / "site"), tmp_path / "out"
    assert main(["calibrate", str(site), "--out", str(out)]) == 0
    text = capsys.readouterr().out
    assert re.search(r"sensor.range_bias +0.000 +0.[23]\d\d +0.[23]\d\d +0.0\d\d +changed", text)
    assert re.search(r"\d{3} more left out behind walls", text)
    assert "too rarely to be calibrated: 'spare'" in text
    old, new = load_site(site), load_site(out)
    assert new.settings.sensor.latency == pytest.approx(0.15, abs=0.04)
    sensor = dataclasses.replace(new.settings.sensor, latency=0.0, range_bias=0.0)
    files = {"beacons_file": old.settings.beacons_file, "walls_file": old.settings.walls_file}
    assert dataclasses.replace(new.settings, sensor=sensor, **files) == old.settings
    assert (new.beacons.rows, new.beacons.facings) == (old.beacons.rows, old.beacons.facings)
    assert (new.beacons.sight.walls.occupied == old.beacons.sight.walls.occupied).all()
    assert (out / "calibration.png").read_bytes().startswith(b"\x89PNG")
    assert (out / "measurements.csv").read_bytes() == (site / "measurements.csv").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--survey-std", "0"], "--survey-std must be"),
        (["--survey-std", "nan"], "--survey-std must be"),
        (["--out", "SITE"], "would overwrite the site"),
        (["-p", "sensor.measures:=bearing"], "no surveyed beacon has a usable reading"),
        (["-p", "sensor.range_scale:=1000"], "nothing to fit"),
    ],
)
def test_bad_input_gets_one_line_and_nothing_is_written(tmp_path, capsys, arguments, words):
    site, out = World(0, 3).write(tmp_path / "site"), tmp_path / "out"
    before = {path: path.read_bytes() for path in site.iterdir()}
    given = [str(site) if each == "SITE" else each for each in arguments]
    assert main(["calibrate", str(site), "--out", str(out), *given]) == 2
    assert words in capsys.readouterr().err.splitlines()[-1]
    assert not out.exists()
    assert {path: path.read_bytes() for path in site.iterdir()} == before
