"""What the map says that a lidar will tell, against exact geometry and finite differences."""

import math

import numpy as np
import pytest
from building import HOME, LONG, SHORT, cast, mapped, outline
from helpers import make_site

from icbf_ros.estimation.estimate import Estimate
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.floor.surfaces import NONE, Surfaces
from icbf_ros.plane import Symmetric
from icbf_ros.sensing.beacons.forecast import BeaconForecast
from icbf_ros.sensing.information import Sector, Tile
from icbf_ros.sensing.lidar import hessian
from icbf_ros.sensing.lidar.map import NEAR, LidarMap
from icbf_ros.sensing.sensors import forecast_of

SETTINGS = make_site([], lidar__max_range=4.0).settings
FIX = 2 / 0.13**2


def test_the_hessian_is_that_of_the_sum_of_squared_distances(monkeypatch):
    monkeypatch.setattr(hessian, "RAGGED", 0.0)
    rng = np.random.default_rng(0)
    normals, weights = np.exp(1j * rng.uniform(0, 6.3, 9)), rng.uniform(0.1, 1, 9)
    arms = rng.normal(0, 3, 9) + 3j * rng.normal(size=9)

    def cost(pose):
        moved = complex(*pose[:2]) + arms * np.exp(1j * pose[2]) - arms
        return weights @ (moved * normals.conj()).real ** 2 / hessian.PATCH_STD**2

    steps = 1e-4 * np.eye(3)
    wanted = (
        np.array(
            [[cost(a + b) - cost(a - b) - cost(b - a) + cost(-a - b) for a in steps] for b in steps]
        )
        / 4e-8
    )
    found = hessian.Spectrum.of(normals, arms, weights).hessians
    assert found == pytest.approx(wanted, rel=1e-4)
    marginal = np.linalg.eigvalsh(np.linalg.inv(np.linalg.inv(wanted)[:2, :2]))
    assert hessian.over_position(found).smallest == pytest.approx(marginal[0], rel=1e-4)


def test_rays_end_at_the_true_walls():
    surfaces, rays = Surfaces(mapped(SHORT)), np.exp(1j * np.arange(200) * math.tau / 200)
    ranges, hit = surfaces.cast(np.full(200, HOME), rays, 4.0)
    true = cast(np.full(200, HOME), rays, SHORT)
    assert np.mean((hit != NONE) == (true < 4.0)) > 0.95
    assert np.median(abs(ranges - true)[hit != NONE]) < 0.12


@pytest.mark.parametrize("kept", [1.0, 0.3])
def test_a_ragged_or_dotted_corridor_tells_nothing_along_it(kept):
    grid = mapped(LONG)
    dots = np.random.default_rng(0).random(grid.occupied.shape) < kept
    found = LidarMap(Occupancy(grid.occupied & dots, grid.free, grid.origin, 0.05), SETTINGS)
    along = found.hessians(np.arange(6.0, 34.0, 0.4) + 0.1j)
    assert np.mean(along.smallest > FIX) <= (0.0 if kept == 1 else 0.1)
    assert along.largest.min() > 10 * FIX
    assert found.hessian(HOME).smallest > 10 * FIX


@pytest.mark.parametrize("turn", [0.25, 0.9])
def test_a_ray_that_grazes_a_ragged_wall_finds_no_end_of_it(turn):
    spin = np.exp(1j * turn)
    lines = tuple(tuple(HOME + (end - HOME) * spin for end in line) for line in LONG)
    floor = np.arange(7.0, 33.0, 0.2) + 1j * np.arange(-1.2, 1.3, 0.2)[:, None]
    found = LidarMap(mapped(lines), SETTINGS).hessians(HOME + (floor - HOME) * spin)
    assert found.largest.max() > 10 * FIX
    assert found.smallest.max() < FIX / 5


def test_a_door_is_seen_from_a_little_way_down_the_corridor():
    assert LidarMap(mapped(LONG), SETTINGS).hessian(1.4 + 0.1j).smallest > FIX


def test_an_empty_hall_and_the_outside_tell_nothing():
    hall = LidarMap(mapped(outline(-12 - 9j, 8 - 9j, 8 + 9j, -12 + 9j, -12 - 9j)), SETTINGS)
    assert not hall.hessians(np.array([HOME, 9.5 + 0j, 1e5j])).mean.any()


def test_anchors_and_walls_together_give_the_fix_that_neither_does():
    site = make_site([("1", 14, 0, 0), ("2", 26, 0, 0)], lidar__max_range=4.0)
    lidar_map, tile = LidarMap(mapped(LONG), site.settings), Tile(1, 0, 0.2)
    both = forecast_of(site.beacons, site.settings, lidar_map)
    alone = BeaconForecast(site.beacons, site.settings), both.lidar
    where = abs(tile.points - (20 + 0.1j)).argmin()
    found = [each.smallest_in(tile, each.faults_in([tile]))[where] for each in (*alone, both)]
    assert max(found[:2]) < FIX / 10 < FIX < found[2]


def test_the_map_is_worked_out_ahead_a_little_for_each_estimate():
    site = make_site([], lidar__max_range=4.0)
    lidar_map = LidarMap(mapped(LONG), site.settings)
    forecast, tile = forecast_of(site.beacons, site.settings, lidar_map), Tile(2, 0, 0.2)
    estimate = Estimate.outside(0.0, HOME, 0.0, (0.1, 0.1), 0j)
    estimate = estimate._replace(sector=Sector(math.tau, 0.0, Symmetric(1e4, 0j)))
    forecast.update(estimate)
    assert lidar_map.missing(HOME, NEAR)
    assert not forecast.ready(tile)
    for _ in range(30):
        forecast.update(estimate)
    assert not lidar_map.missing(HOME, NEAR)
    assert forecast.ready(tile)
