"""Sight against exact line segments, and maps as Nav2's map server reads them."""

import cmath
import math

import numpy as np
import pytest
import yaml
from helpers import make_site
from PIL import Image

from benchmarks.floors import crosses, rasterize
from icbf_ros import IcbfError
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.site.walls import read_walls

BOX = [(0, 10), (10, 10 + 6j), (10 + 6j, 6j), (6j, 0)]


def sight_of(places, segments=None, facings=None, detectors=False, **values):
    rows = [(str(index), p.real, p.imag, 1.0) for index, p in enumerate(places)]
    walls = rasterize(segments) if segments else None
    sensor = make_site(**values).settings.sensor
    return BeaconMap(rows, sensor, facings, walls=walls, detectors=detectors).sight


def scatter(rng, count, low=-2 - 2j, high=12 + 8j):
    return rng.uniform(low.real, high.real, count) + 1j * rng.uniform(low.imag, high.imag, count)


@pytest.mark.parametrize("seed", range(6))
def test_thin_walls_at_any_angle_do_not_leak_and_hide_little_more(seed):
    rng = np.random.default_rng(seed)
    segments = [*zip(scatter(rng, 3), scatter(rng, 3), strict=True), (1 + 1j, 4 + 4j)]
    walls, places = rasterize(segments), scatter(rng, 12)
    places = [p for p in places if abs(walls.outline - p).min() > 0.3]
    points = scatter(rng, 4000)
    seen = sight_of(places, segments).view(range(len(places)))(points)
    truth = ~crosses(segments, np.array(places), points)
    assert not (seen & ~truth).any()
    assert (truth & ~seen).mean() < 0.03


def test_detectors_see_at_least_what_the_cells_let_through():
    segments, rng = [(3 + 1j, 5 + 4j), (7 + 3j, 7 + 6j)], np.random.default_rng(0)
    points, walls = scatter(rng, 1500), rasterize(segments)
    seen = sight_of([1 + 3j], segments, detectors=True).view([0])(points)[0]
    clear = ~walls.solid(np.linspace(1 + 3j, points, 6000)).any(axis=0)
    for aside in (0.003j, -0.003j):  # or the samples could step over a cell's corner
        clear &= ~walls.solid(np.linspace(1 + 3j, points + aside, 2000)).any(axis=0)
    assert not (clear & ~seen).any()
    assert (seen & ~clear).mean() < 0.02


@pytest.mark.parametrize("turn", [0.0, 0.5])
@pytest.mark.parametrize("place", [5, 5 + 0.04j, 5 - 0.04j, 10 + 3j, 0, 10 + 6j])
def test_a_beacon_on_a_wall_sees_the_room_and_not_the_outside(place, turn):
    spin, rng = cmath.rect(1, turn), np.random.default_rng(0)
    sight = sight_of([place * spin, (5 + 3j) * spin], [(a * spin, b * spin) for a, b in BOX])
    inside, outside = (
        scatter(rng, 500, 0.3 + 0.3j, 9.7 + 5.7j),
        5 + 3j + 7 * np.exp(1j * np.arange(99)),
    )
    assert sight.view([0])(inside * spin).all()
    assert not sight.view([0])(outside * spin).any()


def test_facing_chooses_the_side_of_a_wall():
    sight = sight_of([5, 5, 5 + 3j], BOX, [math.pi / 2, -math.pi / 2, None])
    assert sight.view([0, 1])(np.array([5 + 1j, 5 - 1j])).tolist() == [[True, False], [False, True]]


def test_reach_and_incidence():
    sight = sight_of([2 + 1j], None, [3.0], sensor__max_range=4, sensor__max_incidence=0.7)
    points = scatter(np.random.default_rng(0), 5000, -4 - 4j, 6 + 6j)
    arms = points - (2 + 1j)
    truth = (np.hypot(abs(arms), 1) <= 4) & (abs(np.angle(arms * np.exp(-3j))) <= 0.7)
    seen = sight.view([0])(points)[0]
    assert not (seen & ~truth).any()
    assert (truth & ~seen).sum() <= 3
    assert [sight.sees(0, point) for point in points[:300]] == seen[:300].tolist()
    assert not sight.hidden(0, 50)


def write_map(folder, pixels, name="m.pgm", **fields):
    Image.fromarray(pixels).save(folder / name)
    described = {"image": name, "resolution": 0.5, "origin": [10, 20, 0], "negate": 0}
    described |= {"occupied_thresh": 0.65, "free_thresh": 0.25} | fields
    (folder / "walls.yaml").write_text(
        yaml.safe_dump({k: v for k, v in described.items() if v != ""})
    )
    return folder / "walls.yaml"


GREYS = np.array([[0, 80, 100], [205, 254, 254]], np.uint8)


@pytest.mark.parametrize(
    ("pixels", "name", "fields"),
    [
        (GREYS, "m.pgm", {}),
        (GREYS, "m.png", {}),
        (255 - GREYS, "m.png", {"negate": 1}),
        (255 - GREYS, "m.pgm", {"negate": True, "mode": "scale"}),
        (np.dstack([GREYS] * 3), "m.png", {}),
        (GREYS.astype(np.uint16) * 257, "m.png", {}),
        (GREYS // 2, "m.pgm", {"occupied_thresh": 0.82}),
        (np.array([[100, 70, 0], [255, 10, 0]], np.uint8), "m.pgm", {"mode": "raw"}),
        (np.dstack([0 * GREYS] * 3 + [np.uint8(255) * (GREYS < 90)]), "m.png", {"mode": "scale"}),
    ],
)
def test_the_same_map(pixels, name, fields, tmp_path):
    """The first row is the top, the origin is the lower left corner, and unknown is no wall."""
    walls = read_walls(write_map(tmp_path, pixels, name, **fields))
    assert sorted(walls.outline.tolist(), key=abs) == [10.25 + 20.75j, 10.75 + 20.75j]


def test_a_turned_origin(tmp_path):
    walls = read_walls(write_map(tmp_path, GREYS, origin=[10, 20, math.pi / 2]))
    assert walls.solid(np.array([9.25 + 20.25j, 10.25 + 20.75j])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"resolution": 0}, "resolution must be"),
        ({"resolution": ""}, "resolution is missing"),
        ({"origin": [1, 2]}, "origin is"),
        ({"occupied_thresh": 65}, "occupied_thresh must be"),
        ({"mode": "binary"}, "mode must be"),
        ({"image": "other.pgm"}, "No such file"),
        ({"image": "walls.yaml"}, "not a readable"),
    ],
)
def test_a_bad_map_is_named(fields, cause, tmp_path):
    with pytest.raises(IcbfError, match=cause):
        read_walls(write_map(tmp_path, GREYS, **fields))


@pytest.mark.parametrize("size", [6000, 60000])
def test_a_map_over_the_limit_is_refused_unread(size, tmp_path):
    path = write_map(tmp_path, GREYS)
    (tmp_path / "m.pgm").write_bytes(f"P5\n{size} {size}\n255\n".encode())
    with pytest.raises(IcbfError, match="limit of 25,000,000"):
        read_walls(path)
