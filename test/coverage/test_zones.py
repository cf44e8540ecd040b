"""The three zones, and the mask as Nav2's map server reads it."""

import numpy as np
import pytest
import yaml
from PIL import Image

from icbf_ros.cli.main import main


def mask_of(folder, *words):
    """The occupancy, from 0 to 100, at a point."""
    assert main(["map", "warehouse", "--out", str(folder), "--resolution", "0.1", *words]) == 0
    fields = yaml.safe_load((folder / "keepout.yaml").read_text())
    shade = 1 - np.asarray(Image.open(folder / fields["image"]))[::-1] / 255
    low, high = fields["free_thresh"], fields["occupied_thresh"]
    between = np.rint(100 * (shade - low) / (high - low)) if fields["mode"] == "scale" else -1
    cells = np.where(shade > high, 100, np.where(shade < low, 0, between))
    left, bottom, _ = fields["origin"]
    return lambda x, y: cells[int((y - bottom) / 0.1), int((x - left) / 0.1)]


@pytest.fixture(autouse=True)
def no_picture(monkeypatch):
    monkeypatch.setattr("icbf_ros.cli.map.can_draw", lambda: False)


def test_the_mask_forbids_only_what_cannot_be_crossed_and_makes_the_rest_cost(tmp_path, capsys):
    cost = mask_of(tmp_path)
    assert [cost(*point) for point in ((7, 5), (17, 5), (21, 5), (4, 2.6))] == [0, 50, 100, 100]
    assert (cost(9.5, 5.7), cost(16.5, 9.5), cost(7, -0.6)) == (
        50,
        100,
        100,
    )  # a hole; behind walls
    assert "more can be crossed" in capsys.readouterr().out


def test_without_a_budget_there_are_two_zones(tmp_path):
    cost = mask_of(tmp_path, "-p", "barrier.max_error:=")
    assert (cost(7, 5), cost(17, 5), cost(9.5, 5.7)) == (0, 100, 100)


def test_the_default_mask_keeps_a_planner_as_far_from_a_hole_as_the_filter_keeps_the_robot(
    tmp_path,
):
    bare = mask_of(tmp_path / "bare", "-p", "barrier.max_error:=", "--clearance", "0")
    cost = mask_of(tmp_path / "default", "-p", "barrier.max_error:=")
    assert (bare(9.5, 5.25), cost(9.5, 5.25), cost(9.5, 4.5)) == (0, 100, 0)


def test_a_clearance_widens_the_forbidden_zone_but_no_wall(tmp_path):
    cost = mask_of(tmp_path, "-p", "barrier.max_error:=", "--clearance", "0.6")
    assert (cost(15.8, 5), cost(15.8, 8), cost(7, 9.7)) == (100, 0, 0)


def test_check_names_a_budget_that_has_no_effect_or_leaves_no_reserve(capsys):
    for change, words in (("lift:=sigmoid", "has no effect"), ("max_error:=0.1", "no reserve")):
        assert main(["check", "warehouse", "-p", f"barrier.{change}"]) == 1
        assert words in capsys.readouterr().out
