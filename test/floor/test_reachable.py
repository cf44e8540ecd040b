"""The floor of a map, and its furniture."""

import numpy as np
import pytest
from PIL import Image, ImageDraw

from icbf_ros.floor.reachable import Reachable
from icbf_ros.floor.walls import RAYS, Walls
from icbf_ros.site.walls import read_walls

FREE, UNKNOWN, WALL = 254, 205, 0


def house(outside, door=0):
    """Rooms of 5 x 4 and 2 x 4 m, with their corner at (2, 2), on a map of 12 x 8 m."""
    cells = np.full((160, 240), outside)
    cells[39:121, 39:182] = WALL
    cells[40:120, 40:140] = cells[40:120, 141:181] = FREE
    cells[70 : 70 + door, 140] = FREE
    return cells


def walls_of(cells, **more):
    return Walls(cells == WALL, 0j, 0.05, free=cells == FREE, **more)


@pytest.mark.parametrize("outside", [UNKNOWN, FREE])
def test_the_floor_is_what_the_disc_can_get_to(outside):
    def area(door, radius, starts=()):
        floor = Reachable(walls_of(house(outside, door)), radius, starts, extensible=True)
        assert not floor.holds(np.array([1 + 1j, -5])).any()
        return round(floor.square_metres)

    assert area(door=12, radius=0.2) == 28
    assert area(door=12, radius=0.35) == area(door=0, radius=0.2) == 20
    assert area(door=0, radius=0.2, starts=[8 + 4j]) == 28


def test_specks_of_unknown_are_floor_and_a_drawn_map_goes_on_beyond_its_edge():
    cells = house(UNKNOWN)
    cells[45:115:4, 45:135:4] = UNKNOWN
    assert round(Reachable(walls_of(cells), 0.2).square_metres) == 20
    yard = Reachable(walls_of(house(FREE)), 0.2, starts=[1 + 1j], extensible=True)
    assert yard.holds(np.array([1 + 1j, -5])).all()


def test_a_beacon_sees_over_furniture_but_a_robot_does_not_drive_through_it():
    picture = Image.fromarray(house(UNKNOWN).astype(np.uint8))
    ImageDraw.Draw(picture).regular_polygon((90, 80, 15), 4, 40, UNKNOWN, WALL)  # 1.06 m a side
    cells = np.array(picture)
    cells[40:50, 60] = WALL  # short, but part of the wall
    for size, depth in ((0.0, 1.3), (0.9, 1.3), (1.3, 4.5)):
        walls = walls_of(cells, furniture=size)
        ahead = walls.depths(2.5 + 4j, 20.0, generous=False)[RAYS // 2]
        assert ahead == pytest.approx(depth, abs=0.15)
        assert walls.opaque.solid(np.array([3.02 + 2.3j]))[0]
        assert not walls.clear(np.array([3.7 + 4j]), 0.2)[0]


def test_colour_counts_by_its_luma(tmp_path):
    green, blue = (0, 255, 0), (60, 0, 255)  # by their means, it would be the other way round
    Image.fromarray(np.array([[green, blue]], np.uint8)).save(tmp_path / "map.png")
    text = "{image: map.png, resolution: 1, origin: [0, 0, 0], occupied_thresh: 0.65}"
    (tmp_path / "map.yaml").write_text(text)
    assert read_walls(tmp_path / "map.yaml").occupied.tolist() == [[False, True]]
