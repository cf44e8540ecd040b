"""The simulated lidar, against the geometry of a room."""

import cmath
import math

import numpy as np
import pytest
from helpers import make_site

from icbf_ros.errors import IcbfError
from icbf_ros.floor.occupancy import Occupancy
from icbf_ros.plane import Twist
from icbf_ros.sensing.lidar.scan import Scan
from icbf_ros.simulation.lidar import cast
from icbf_ros.simulation.plant import TrueState, start_state
from icbf_ros.simulation.sensors import Sensors


def room():
    """The middles of its walls are at x = -3 and 5, and y = -2 and 2."""
    free = np.pad(np.ones((199, 399), bool), 1)
    return Occupancy(~free, free, -3.01 - 2.01j, 0.02)


@pytest.mark.parametrize("flipped", [False, True])
def test_each_ray_ends_on_a_wall_from_where_the_robot_then_was(flipped):
    def pose(t):
        return 1.5 * t + 0.3j, 3.0 + 2 * t

    mount = {"lidar__offset": [0.3, -0.1], "lidar__yaw": 1.0, "lidar__flipped": flipped}
    site = make_site([], lidar__max_range=9, lidar__latency=0.04, sim__noise=False, **mount)
    sensors, scans = Sensors(site.beacons, site.settings, room()), []
    for t in np.arange(30) * 0.02:
        position, yaw = pose(t)
        events = sensors.sense(t, TrueState(position, math.remainder(yaw, math.tau), Twist()))
        scans += [event for event in events if isinstance(event.content, Scan)]
    assert [event.stamp for event in scans] == pytest.approx(0.04 + np.arange(5) / 10)
    for arrival, stamp, scan in scans:
        rays = np.arange(360)
        position, yaw = pose(stamp - 0.04 + rays * scan.time_increment)
        angles = 1.0 + (scan.angle_min + rays * scan.angle_increment) * (-1) ** flipped
        ends = position + np.exp(1j * yaw) * (0.3 - 0.1j + scan.ranges * np.exp(1j * angles))
        assert abs(np.maximum(abs(ends.real - 1) - 4, abs(ends.imag) - 2)).max() < 0.015
        assert arrival == pytest.approx(stamp + 0.1)


def test_a_thin_diagonal_wall_does_not_leak_and_nothing_is_seen_beyond_reach():
    wall = np.eye(200, dtype=bool)
    grid, start = Occupancy(wall, ~wall, 0j, 0.05), np.full(999, 6.0 + 4j)
    angles = np.linspace(-1, 1, 999)
    rays = cmath.rect(1, 0.75 * math.pi) * np.exp(1j * angles)
    assert cast(grid, start, rays, 5.0) == pytest.approx(math.sqrt(2) / np.cos(angles), abs=0.08)
    assert np.isinf(cast(grid, start, rays, 1.3)).all()
    assert np.isinf(cast(grid, start, -rays, 50.0)).all()


def test_without_beacons_it_needs_a_map_and_starts_in_its_middle():
    site = make_site([], lidar__max_range=9)
    assert start_state(site.settings, site.beacons, room()).position == pytest.approx(1, abs=0.03)
    with pytest.raises(IcbfError, match=r"map\.yaml"):
        Sensors(site.beacons, site.settings)
