"""Proposed beacons, judged by an oracle and by rays cast without the product's code."""

import dataclasses

import numpy as np
import pytest
from helpers import make_site, oracle_margin

from benchmarks.placement import best_grid, cells, share
from icbf_ros.coverage.safe_set import lambda_min
from icbf_ros.floor.walls import Walls
from icbf_ros.placement.area import Area, Floor
from icbf_ros.placement.candidates import Candidates
from icbf_ros.placement.proposal import propose, unused_ids, usual_height
from icbf_ros.placement.score import Score
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.site.folder import load_site


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    """A shorter search, held to the same aims. benchmarks/placement.py runs the whole one."""
    monkeypatch.setattr("icbf_ros.placement.proposal._Planner._patience", 150)


def positions(beacons):
    return np.array([beacon.position for beacon in beacons.beacons])


def outlines(*boxes):
    """Walls of 0.1 m around each (left, bottom, right, top), on a map from (-1, -1) to (29, 14)."""
    occupied = np.zeros((150, 300), bool)
    for box in boxes:
        left, bottom, right, top = (round(10 * (value + 1)) for value in box)
        occupied[[bottom, top], left : right + 1] = occupied[bottom:top, [left, right]] = True
    return Walls(occupied, -1 - 1j, 0.1)


def share_in_sight(site, beacons, points):
    """A beacon counts where no wall is on the line to it, and it faces that way near enough."""
    sensor, walls, safe = site.settings.sensor, beacons.sight.walls, 0
    for point in points:
        rows = []
        for row, facing in zip(beacons.rows, beacons.facings, strict=True):
            arm = point - complex(*row[1:3])
            line = point - arm * np.linspace(0, max(1 - 0.06 / abs(arm), 0), 500)
            turned = facing is not None and (
                abs(np.angle(arm * np.exp(-1j * facing))) > sensor.max_incidence
            )
            far = np.hypot(abs(arm), row[3] - sensor.offset[2]) > sensor.max_range
            if not (turned or far or (walls and walls.solid(line).any())):
                rows.append(row)
        seen = site._replace(beacons=BeaconMap(rows, sensor))
        safe += bool(rows) and oracle_margin(seen, point) >= 0
    return safe / len(points)


@pytest.mark.parametrize(
    ("measures", "size", "spare"),
    [("range", 30 + 14j, False), ("bearing", 16 + 9j, False), ("range_bearing", 18 + 7j, True)],
)
def test_it_covers_an_area_with_no_more_beacons_than_any_grid(measures, size, spare):
    site = make_site([], sensor__measures=measures, sensor__fade_range=8)
    found = propose(Floor(Area(0j, size), None), site.beacons, site.settings, 1.5, spare=spare)
    placed = positions(found.beacons)
    assert share(cells(size, 5000), placed, 1.5, site.settings, spare) >= 0.99
    assert best_grid(size, 1.5, site.settings, spare, len(placed) - 1) is None
    assert Area(0j, size).depth(placed).min() >= 0
    assert not found.hurried


def test_it_covers_the_warehouses_dark_room_from_its_walls():
    site = load_site("warehouse")
    walls, old = site.beacons.sight.walls, len(site.beacons.rows)
    found = propose(Floor(Area(16.2, 22 + 10j), walls), site.beacons, site.settings, 2.2)
    new, points = positions(found.beacons)[old:], 16.2 + cells(5.8 + 10j, 200)
    assert share_in_sight(site, site.beacons, points[::9]) < 0.1
    assert share_in_sight(site, found.beacons, points) >= 0.99
    assert found.beacons.rows[:old] == site.beacons.rows
    assert len(new) <= 3
    assert not walls.solid(new).any()
    assert abs(new[:, None] - walls.outline).min(axis=1).max() < 0.15


def test_markers_get_a_facing():
    site = make_site(
        [], sensor__measures="range_bearing", sensor__max_range=6, sensor__max_incidence=1.2
    )
    found = propose(Floor(Area(0j, 4 + 3j), None), site.beacons, site.settings, 0.0)
    assert None not in found.beacons.facings
    assert share_in_sight(site, found.beacons, cells(4 + 3j, 400)) >= 0.985


@pytest.mark.parametrize("measures", ["range", "bearing", "range_bearing"])
@pytest.mark.parametrize("spare", [False, True])
def test_the_running_sums_agree_with_the_map_after_any_changes(measures, spare):
    site, walls = make_site(sensor__measures=measures), outlines((2, 2, 6, 3))
    sensor, floor = site.settings.sensor, Floor(Area(0j, 9 + 6j), walls)
    grid = floor.grid._replace(resolution=0.313, shape=(19, 28))
    points, rng = grid.centres.ravel(), np.random.default_rng(0)
    candidates = Candidates(floor, sensor, 1.0, points)
    existing = BeaconMap(site.beacons.rows[:1], sensor, walls=walls)
    cover = Score(points, existing, candidates, site.settings, spare=spare)
    for count in (9, 2, 6):
        cover.set(rng.choice(len(candidates.positions), count, replace=False).tolist())
    rows = [
        (f"n{i}", p.real, p.imag, 1.0) for i, p in enumerate(candidates.positions[cover.chosen])
    ]
    whole = BeaconMap([*existing.rows, *rows], sensor, walls=walls)
    expected = lambda_min(grid, whole, site.settings, less_one=spare).ravel()
    np.testing.assert_allclose(
        cover.levels * site.settings.barrier.threshold, expected, rtol=1e-6, atol=1e-3
    )


def test_the_floor_is_without_walls_shelves_and_the_outside_but_with_a_closed_room():
    walls = outlines((0, 0, 20, 12), (2, 2, 10, 4), (14, 5, 20, 12))
    floor = Floor(Area(-1 - 1j, 21 + 13j), walls)
    aisle, room, shelf, wall, outside = 5 + 8j, 17 + 8j, 5 + 3j, 5 + 2.05j, -0.5 + 5j
    assert floor.holds(np.array([aisle, room])).all()
    assert not floor.holds(np.array([shelf, wall, outside, 500j])).any()
    assert Floor(floor.area, walls, (shelf,)).holds(np.array([shelf])).all()


def test_nothing_is_added_to_what_is_covered_and_never_fewer_than_three_ranges():
    site, floor = make_site(sensor__range_std=0.01), Floor(Area(-1 - 1j, 1 + 1j), None)
    assert propose(floor, site.beacons, site.settings, 2.0).beacons.rows == site.beacons.rows
    nothing = BeaconMap([], site.settings.sensor)
    assert len(propose(floor, nothing, site.settings, 2.0).mounted) == 3


@pytest.mark.parametrize(
    ("ids", "first"),
    [([], "1"), (["7", "03"], "8"), (["A1", "A4"], "A5"), (["0x0A"], "11"), (["door", "1.0"], "2")],
)
def test_new_ids_go_on_from_the_old(ids, first):
    site = make_site([(name, index, 0, 0) for index, name in enumerate(ids)])
    assert next(unused_ids(site.beacons)) == first


def test_the_height_is_that_of_the_others_or_suits_the_sensor():
    site = make_site([("a", 0, 0, 2.5), ("b", 1, 0, 3), ("c", 2, 0, 9)], sensor__offset=[0, 0, 0.4])
    radio = site.settings.sensor
    nothing, camera = BeaconMap([], radio), dataclasses.replace(radio, measures="range_bearing")
    assert usual_height(site.beacons, radio) == 3
    assert (usual_height(nothing, radio), usual_height(nothing, camera)) == (2, 0.4)
