"""`icbf place`, as a user runs it."""

import numpy as np
import pytest
from hall import ROWS, SURVEY, write_hall
from PIL import Image

from icbf_ros.cli.main import main
from icbf_ros.site.folder import load_site


@pytest.fixture(autouse=True)
def _no_picture(request, monkeypatch):
    if "picture" not in request.node.name:
        monkeypatch.setattr("icbf_ros.cli.place.can_draw", lambda: False)


def place(site, area, *more):
    return main(["place", str(site), "--out", str(site / "out"), "--area", *area.split(), *more])


def test_it_writes_a_site_with_the_old_beacons_first_and_a_picture(tmp_path, capsys):
    write_hall(tmp_path)
    assert place(tmp_path, "60 8 -10 0", "--add", "1") == 0
    assert "the aim of 99% is NOT met" in capsys.readouterr().out
    *old, (name, x, y, z) = load_site(tmp_path / "out").beacons.rows
    assert (old, name, z) == (ROWS, "1", 2.4)
    assert 12 < x <= 60
    assert 0 <= y <= 8
    assert (tmp_path / "out/map.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "beacons.csv").read_text() == SURVEY


@pytest.mark.parametrize("survey", [None, "", "id,x,y,z\n", "id,x,y,z\n1,0,0,2\n"])
def test_it_comes_before_the_survey(survey, tmp_path):
    write_hall(tmp_path, survey)
    assert main(["check", str(tmp_path)]) == 2
    assert place(tmp_path, "0 0 6 5") == 0
    assert load_site(tmp_path / "out").beacons.ids == ["1", "2", "3"]


def test_a_survey_that_is_named_must_exist(tmp_path, capsys):
    write_hall(tmp_path, None, "beacons_file: survey.csv")
    assert place(tmp_path, "0 0 6 5") == 2
    assert "survey.csv" in capsys.readouterr().err


def test_an_aim_that_cannot_be_met(tmp_path, capsys):
    write_hall(tmp_path, params="barrier.max_position_std: 0.001")
    assert place(tmp_path, "0 0 12 8") == 1
    assert "NOT met: more beacons did not help" in capsys.readouterr().out
    assert load_site(tmp_path / "out").beacons.rows == ROWS


def test_an_area_that_is_too_large(tmp_path, capsys):
    assert place(write_hall(tmp_path), "0 0 5000 5000") == 1
    assert "more than the limit of 400" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["0 0 0 5"], "each side"),
        (["0 0 nan 5"], "four numbers"),
        (["0 0 5"], "expected 4"),
        (["0 0 5 5", "--add", "-1"], "--add"),
        (["0 0 5 5", "--height", "2400"], "out of reach"),
        (["0 0 5 5", "-p", "barrier.mode:=avoid"], "avoid"),
    ],
)
def test_bad_input(arguments, cause, tmp_path, capsys):
    assert place(write_hall(tmp_path), *arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "out").exists()


def test_without_an_area_it_covers_a_maps_floor_from_inside(tmp_path, capsys):
    write_hall(tmp_path, None)
    words = ["place", str(tmp_path), "--out", str(tmp_path / "out"), "--add", "3"]
    assert main(words) == 2
    assert "--area" in capsys.readouterr().err
    cells = np.full((200, 200), 205, np.uint8)  # unknown, which the saver's threshold calls free
    cells[69:131, 59:141], cells[70:130, 60:140] = 0, 254
    Image.fromarray(cells).save(tmp_path / "walls.png")
    text = "resolution: 0.1, origin: [0, 0, 0], occupied_thresh: 0.65, free_thresh: 0.25"
    (tmp_path / "walls.yaml").write_text(f"{{image: walls.png, {text}}}")
    assert main(words) == 0
    assert "8 x 6 m, of which 48.0" in capsys.readouterr().out
    assert all(6 < x < 14 and 7 < y < 13 for _, x, y, _ in load_site(tmp_path / "out").beacons.rows)


def test_it_says_when_the_cover_rests_on_sight_through_the_unknown(tmp_path, capsys):
    """An L of corridors, whose walls are too faint to load as occupied."""
    write_hall(tmp_path, None)
    cells = np.full((70, 70), 205, np.uint8)
    cells[5:65, 5:15] = cells[55:65, 5:65] = 254
    Image.fromarray(cells).save(tmp_path / "walls.png")
    text = "resolution: 0.2, origin: [0, 0, 0], occupied_thresh: 0.65, free_thresh: 0.25"
    (tmp_path / "walls.yaml").write_text(f"{{image: walls.png, {text}}}")
    assert main(["place", str(tmp_path), "--out", str(tmp_path / "out"), "--add", "3"]) == 0
    assert "covered only by sight through unknown cells" in capsys.readouterr().out
