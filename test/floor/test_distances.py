"""Distances over the floor, against exact geometry."""

import numpy as np
import pytest

from icbf_ros.floor.distances import shrunk, signed_distances

ROWS, COLUMNS = np.indices((60, 60))
FLOOR = ~((COLUMNS == 30) & (ROWS < 40))  # a wall that ends at row 40


def test_the_distance_to_an_edge_behind_a_wall_goes_round_its_end():
    distances = signed_distances(COLUMNS <= 30, FLOOR, 100)
    exact = np.hypot(40 - ROWS, 30 - COLUMNS)[:40, :30]  # to the first cell past the wall's end
    assert (distances[:40, :30] <= exact + 0.5).all()
    assert (distances[:40, :30] >= 0.92 * exact - 1).all()
    assert distances[50, :30] == pytest.approx(30 - np.arange(30))
    assert distances[5, 31] < -30


def test_a_set_shrinks_from_its_edge_and_not_from_a_wall():
    left = shrunk(COLUMNS <= 30, FLOOR, 3)
    assert (left[5, :30].all(), left[50, :28].all(), left[50, 28:].any()) == (True, True, False)
