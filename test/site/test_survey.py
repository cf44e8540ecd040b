"""Surveys as surveyors deliver them, and the walls beside them."""

import math
import re
import sys

import pytest
import yaml
from hall import ROWS, SURVEY, hall

from icbf_ros import IcbfError
from icbf_ros.site.folder import load_site, site_files, write_site

NOTED = "id,x,y,z,note\nA,0,0,2.4,{}\nB,12,0,2.4,{}\nC,12,8,2.4,{}\nD,0,8,2.4,{}\n"
GLOBE = "name,lat,lon\nA,47.37,8.54\nB,47.37,8.541\nC,47.371,8.54\n"


def moved(change):
    return "id,x,y,z\n" + "".join(f"{n},{','.join(map(str, change(*p)))}\n" for n, *p in ROWS)


@pytest.mark.parametrize(
    "text",
    [
        *(
            SURVEY.replace("id,x,y,z", header)
            for header in (
                "name,x,y,elevation",
                "Pt,E,N,H",
                "Anchor,Easting (m),Northing (m),Alt",
                "address,pos_x,pos_y,altitude_m",
                'Point,E,N,"Height\n(m)"',
            )
        ),
        "Name,Easting,Northing\n" + SURVEY,
        SURVEY.replace(",", "   ").replace("x", "x (m)"),
        "| id | x | y | z |\n|---|---|---|---|\n"
        + "".join("| {} | {} | {} | {} |\n".format(*r) for r in ROWS),
        SURVEY.replace("2.4", "2400 mm"),
        SURVEY + "\x1a",
        NOTED.format("wall", '"', '"', "pole"),
        NOTED.format('"high', "", "", ""),
        NOTED.format('"high', "", "", '6" pole'),
        NOTED.format("", '"two\nlines, 1, 2"', "", ""),
        'note,id,x,y,z\n"two\nlines",A,0,0,2.4\n",B,12,0,2.4\n",C,12,8,2.4\n,D,0,8,2.4\n',
        SURVEY.replace("C,", '# the "old, C\n#E,1,1,1\n# F,2,2,2\nC,'),
    ],
)
def test_no_row_or_column_is_lost(tmp_path, text):
    site = hall(tmp_path, text)
    assert (site.beacons.rows, site.looks_wrong) == (ROWS, False)


def test_ids_may_all_start_with_a_hash(tmp_path):
    assert hall(tmp_path, "id,x,y\n# hall\n#1,0,0\n#2,5,0\n").beacons.ids == ["#1", "#2"]


def test_a_guessed_code_page_is_mentioned_where_it_matters(tmp_path):
    assert hall(tmp_path, f"Süd\n{SURVEY}".encode("cp1252")).notes == ()
    (note,) = hall(tmp_path, SURVEY.replace("B", "Юг").encode("cp1251")).notes
    assert "save as UTF-8" in note.text


def test_what_is_ignored_is_reported_and_the_plain_name_wins(tmp_path):
    site = hall(
        tmp_path, "name,id,x,y,,z,elevation\nn,A,0,0,?,2,400\nm,B,5,0,,2,400\n#o,C,1,1,,2,400"
    )
    assert site.beacons.rows == [("A", 0, 0, 2), ("B", 5, 0, 2)]
    assert list(map(str, site.notes)) == [
        "note: beacons.csv: ignored the columns 'name', 'column 5', 'elevation'",
        "note: beacons.csv: line 4: a row after #, read as a comment",
    ]


@pytest.mark.parametrize(
    ("text", "params", "message"),
    [
        (moved(lambda *p: [v * 1000 for v in p]), "", "millimetres; give the unit"),
        (moved(lambda *p: [v * 100 for v in p]), "", "centimetres"),
        (moved(lambda x, y, z: (x * 1000, y * 1000, z)), "", "x_mm"),
        (moved(lambda x, y, z: (8.54 + x / 75e3, 47.37 + y / 111e3, z)), "", "like degrees"),
        (moved(lambda x, y, z: (x, y, 114.7)), "", "114.7 m above the sensor.*sea level"),
        (SURVEY.replace("0,8,2.4", "0,8,240"), "", "'D' is 238 m higher"),
        (SURVEY.replace("D,0,8", "D,0,8000"), "", "'D' is 8.0 km from the rest"),
        (moved(lambda x, y, z: (x + 5e5, y, z)), "sim.start: [3, 3, 0]", "sim.start .* left over"),
        (SURVEY.replace("B", "B\u200b"), "", "invisible"),
        (SURVEY.replace(",z", ",h"), "", "no z.*'h'"),
        (SURVEY.replace(",z", ",Höhe"), "", "no z.*'Höhe'"),
        (NOTED.replace("note", "facing").format(0, 90, 180, ""), "", "facing_deg"),
        (NOTED.replace("note", "facing").format(0, "north", 1, ""), "", "line 3 'north'"),
        (NOTED.replace("note", "range_bias").format(0, 120, 80, ""), "", "range_bias_mm"),
    ],
)
def test_an_implausible_survey_gets_one_warning(tmp_path, text, params, message):
    (warning,) = [note.text for note in hall(tmp_path, text, params).notes if note.wrong]
    assert re.search(message, warning)


@pytest.mark.parametrize(
    ("text", "params"),
    [
        (moved(lambda x, y, z: (x + 465e3, y + 5247e3, z)), ""),
        (moved(lambda x, y, z: (x, y, 114.7)), "sensor.offset: [0, 0, 112.5]"),
        (moved(lambda x, y, z: (x * 40, y * 40, 12)), ""),
        (moved(lambda x, y, z: (x * 200, y * 200, 0)), "sensor.range_std: 1.0"),
        (moved(lambda x, y, z: (x / 40, y / 40, 0)), "sim.start: [30, 0, 0]"),
        (SURVEY + "E,300,0,2\nF,310,0,2\nG,305,8,2\n", "sensor.fade_range: 14"),
        ("id,x,y\nA,0,0\n", "sensor: {measures: range_bearing, bearing_frame: map}"),
    ],
)
def test_an_unusual_but_sound_survey_gets_none(tmp_path, text, params):
    assert hall(tmp_path, text, params).notes == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SURVEY.partition("\n")[2], "line 1: found the values 'A', '0', '0', '2.4' .* id,x,y,z"),
        (SURVEY.replace("y,z", "why,z"), "no column named y among 'id', 'x', 'why', 'z'"),
        ("name,address,x,y\na,1,0,0\nb,2,5,0\n", "two columns for id, 'name', 'address'"),
        (SURVEY.replace("B", "#N/A"), "line 3, column id: '#N/A'"),
        (SURVEY.replace("x,y", "x,northing"), "no column named y"),
        (SURVEY.replace(",z", ",z_mm").replace("2.4", "2.4 m"), "not in the header's unit"),
        (GLOBE.replace("47.371", "147.371"), "line 4: .* swapped"),
        (GLOBE.replace("47.371", "47.371 E"), "line 4, column lat"),
    ],
)
def test_what_is_ambiguous_shows_what_was_found(tmp_path, text, message):
    with pytest.raises(IcbfError, match=message):
        hall(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        GLOBE,
        GLOBE.replace("47.371", "4.7371E+01"),
        GLOBE.replace("47.37,", "47°22'12\"N,").replace("8.541", "8 32.46 E"),
    ],
)
def test_latitude_and_longitude_against_the_ellipsoids_radii(tmp_path, text):
    squared, latitude = 0.00669437999014, math.radians(47.37)
    across = 6378137 / math.sqrt(1 - squared * math.sin(latitude) ** 2)
    along = across * (1 - squared) / (1 - squared * math.sin(latitude) ** 2)
    site, step = hall(tmp_path, text, ""), math.radians(0.001)
    assert [complex(*row[1:3]) for row in site.beacons.rows] == pytest.approx(
        [0, across * math.cos(latitude) * step, 1j * along * step], abs=1e-3
    )
    (note,) = site.notes
    assert not note.wrong
    assert "'A', at latitude 47.37000000 and longitude 8.54000000" in note.text


def workbook(folder, *sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["A cover page"])
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(folder / "beacons.xlsx")
    return hall(folder, None)


def test_a_workbook(tmp_path):
    rows = [("Hall 2",), (), ("Name", "X", "Y", "Z"), *ROWS]
    assert workbook(tmp_path, rows).beacons.rows == ROWS
    assert "beacons.xlsx: not read" in hall(tmp_path).notes[0].text
    (tmp_path / "beacons.csv").unlink()
    with pytest.raises(IcbfError, match="sheets 'Sheet1', 'Sheet2'"):
        workbook(tmp_path, rows, rows)
    with pytest.raises(IcbfError, match=r"line 4, column z: '=1\+1'"):
        workbook(tmp_path, [*rows[:3], *((*row[:3], "=1+1") for row in ROWS)])


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    workbook(tmp_path, [("id", "x", "y", "z"), *ROWS])
    for module, text in (("openpyxl", None), ("geographiclib.geodesic", GLOBE)):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(IcbfError, match=f"pip install {module.partition('.')[0]}"):
            hall(tmp_path, text)


def written(site, folder):
    folder.mkdir()
    write_site(folder, site)
    return load_site(folder)


def test_ids_stay_text_in_a_spreadsheet_and_read_back(tmp_path):
    ids = ["=1+1", "@a", "+A1", "-x", "#7", "'=q", "-1", "'plain", "l1\nl2", 'a"b,c']
    site = hall(tmp_path)
    site.beacons.__init__([(n, k, k % 2, 0) for k, n in enumerate(ids)], site.settings.sensor)
    assert written(site, tmp_path / "out").beacons.ids == ids
    lines = (tmp_path / "out/beacons.csv").read_text().splitlines()
    assert [line for line in lines if line[0] in "=+-@#"] == ["-1,6.0,0.0,0.0"]


def test_facing_and_range_bias_are_written_only_where_given(tmp_path):
    text = "id,x,y,facing (deg),range_bias_cm\nA,0,0,90,\nB,5,0,,-12\nC,0,5,0,N/A\n"
    beacons = written(hall(tmp_path, text), tmp_path / "with").beacons
    assert (beacons.facings, beacons.range_biases) == ([math.pi / 2, None, 0], [0, -0.12, 0])
    written(hall(tmp_path), tmp_path / "without")
    assert (tmp_path / "without/beacons.csv").read_text().startswith("id,x,y,z\n")


@pytest.mark.parametrize(
    ("description", "image", "params", "copy"),
    [
        ("walls.yaml", "floor.pgm", "", "floor.pgm"),
        ("walls.yaml", "maps/map.png", "", "walls.png"),
        ("maps/hall.yaml", "floor.pgm", "walls_file: maps/hall.yaml", "floor.pgm"),
    ],
)
def test_the_walls_go_with_the_site(tmp_path, monkeypatch, description, image, params, copy):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "maps").mkdir()
    fields = {"resolution": 0.05, "origin": [0, 0, 0], "occupied_thresh": 0.65}
    pixels = b"P5 1 1 255 x"
    (tmp_path / description).write_text(yaml.safe_dump({"image": image} | fields))
    ((tmp_path / description).parent / image).write_bytes(pixels)
    site = load_site(hall(tmp_path, params=params).folder.relative_to(tmp_path))
    assert site.settings.walls_file == str(tmp_path / description)
    out = tmp_path / "out"
    assert written(site, out).settings.walls_file == str(out / "walls.yaml")
    assert yaml.safe_load((out / "walls.yaml").read_text()) == {"image": copy} | fields
    assert (out / copy).read_bytes() == pixels
    assert not re.search(r"walls_file|\.yaml", (out / "params.yaml").read_text())
    assert {path.name for path in out.iterdir()} <= set(site_files(site))
