"""The paper's experiments, against the figures of an independent prototype."""

import cmath
import csv
import dataclasses

import numpy as np
import pytest
from helpers import least_margin, loop_of

from icbf_ros.cli.main import main
from icbf_ros.safety.robot import TRACKING_GAIN
from icbf_ros.sensing.beacons.model import BeaconMap
from icbf_ros.simulation.goal import lqr_gains
from icbf_ros.site.folder import load_site

EXPECTED = {
    "paper_range_localize": [(-0.745, -9 + 6j), (0.045, -5.96 + 4.09j), (0.002, -6.10 + 4.19j)],
    "paper_range_avoid": [(-0.563, 12 + 6j), (0.456, 12 + 6j), (0.456, 12 + 6j)],
    "paper_bearing_localize": [(-0.749, -9 + 10j), (0.625, -5.93 + 6.01j), (0.057, -6.60 + 6.84j)],
    "paper_bearing_avoid": [(-3.763, 14 + 6j), (0.294, 14 + 6j), (0.268, 14 + 6j)],
}
SETTLED = 10.0  # s, after which every run is at rest
COARSE = 0.005  # s; this step gives the same figures as the sites' own, in all runs but one
STIFF = "paper_bearing_localize", "anti_crossing"


def assert_reproduced(margin, end, expected):
    assert margin == pytest.approx(expected[0], abs=0.04)
    assert margin * expected[0] > 0
    assert abs(end - expected[1]) < 0.15


def test_all_twelve_runs(tmp_path):
    quick = ["-p", f"sim.dt:={COARSE}", "-p", f"sim.duration:={SETTLED}"]
    assert main(["paper", "--out", str(tmp_path), *quick]) == 0
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    for row, expected in zip(
        rows, [run for runs in EXPECTED.values() for run in runs], strict=True
    ):
        margin, end = float(row["least_margin"]), complex(float(row["end_x"]), float(row["end_y"]))
        if (row["site"], row["method"]) == STIFF:
            assert margin > 0
        else:
            assert_reproduced(margin, end, expected)
    assert {path.name for path in tmp_path.glob("*.png")} == {"range.png", "bearing.png"}


def test_the_stiff_run_at_its_own_step():
    name, method = STIFF
    site = load_site(name, {"barrier.method": method, "sim.duration": SETTLED})
    samples = list(loop_of(site))
    assert_reproduced(least_margin(site, samples), samples[-1].truth.position, EXPECTED[name][2])


@pytest.mark.parametrize(
    ("name", "method"),
    [("paper_range_localize", "anti_crossing"), ("paper_bearing_avoid", "analytic")],
)
def test_rotated_and_shifted(name, method):
    site = load_site(name, {"barrier.method": method, "sim.dt": COARSE})
    spin, shift = cmath.rect(1, 2.1), 5e5 + 4e6j

    def moved(x, y, by=shift):
        point = complex(x, y) * spin + by
        return point.real, point.imag

    sim = site.settings.sim
    sim = dataclasses.replace(
        sim,
        start=(*moved(*sim.start[:2]), 2.1),
        start_velocity=moved(*sim.start_velocity, 0),
        waypoints=moved(*sim.waypoints),
    )
    beacons = BeaconMap(
        [(i, *moved(x, y), z) for i, x, y, z in site.beacons.rows], site.settings.sensor
    )
    site = site._replace(settings=dataclasses.replace(site.settings, sim=sim), beacons=beacons)
    samples = list(loop_of(site))
    expected = EXPECTED[name][1 if method == "analytic" else 2]
    assert_reproduced(
        least_margin(site, samples), (samples[-1].truth.position - shift) / spin, expected
    )


def test_the_filters_tracking_gain_completes_the_lqr():
    assert lqr_gains() == pytest.approx((1, TRACKING_GAIN))


@pytest.mark.parametrize("method", ["analytic", "anti_crossing"])
@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        (
            "paper_range_localize",
            {"sim.start": [-7, 5, 0], "sim.waypoints": [0, 0]},
            "outside the safe set",
        ),
        ("paper_range_avoid", {"sim.start": [-12, 2, 0], "sim.waypoints": [12, 3]}, ""),
        (
            "paper_range_localize",
            {"barrier.analytic.kappa": 5000, "barrier.analytic.c": 5000},
            None,
        ),
    ],
    ids=["start outside", "funnel into a beacon", "sharp gains"],
)
def test_no_runaway(name, values, reason, method):
    samples = list(
        loop_of(load_site(name, values | {"barrier.method": method, "sim.duration": 5.0}))
    )
    assert np.max([abs(s.command.accel) for s in samples]) < 150
    assert np.max([abs(s.truth.position) for s in samples]) < 15
    if reason is not None:
        assert any(s.command.state == "brake" and reason in str(s.command.reason) for s in samples)


def test_leaves_the_peak_of_h_without_a_kick():
    site = load_site(
        "paper_range_localize",
        {"sim.start": [0, 0, 0], "sim.start_velocity": [0, 0], "sim.duration": 1.0},
    )
    square = BeaconMap(
        [(str(i), x, y, 0) for i, (x, y) in enumerate([(3, 3), (-3, 3), (-3, -3), (3, -3)])],
        site.settings.sensor,
    )
    samples = list(loop_of(site._replace(beacons=square)))
    assert samples[0].command.accel == pytest.approx(-9 + 6j)
    assert np.max([abs(s.command.accel) for s in samples]) < 50
