"""Against values from 60-digit arithmetic."""

import json

import numpy as np
import pytest
from helpers import ROOT, as_matrix, make_site

from icbf_ros import BeaconModel, Dynamics, Gains, InformationFilter
from icbf_ros.barriers.design import Design
from icbf_ros.barriers.lifts import sigmoid_lift
from icbf_ros.barriers.planar import planar_barriers, rates
from icbf_ros.barriers.spectral import barriers
from icbf_ros.plane import Symmetric, Twist
from icbf_ros.safety.planning.sigmoid import SigmoidLift
from icbf_ros.safety.robot import TRACKING_GAIN, RobotModel
from icbf_ros.safety.situation import Situation
from icbf_ros.sensing.beacons.hessian import EigenvalueField, hessian_at, hessian_jets
from icbf_ros.sensing.beacons.information import BeaconInformation

CASES = json.loads((ROOT / "test/barriers/reference.json").read_text())
pytestmark = pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])


def close(actual, expected):
    np.testing.assert_allclose(np.ravel(actual), np.ravel(expected), rtol=1e-8, atol=1e-12)


def site_of(case):
    values = {f"sensor.{name}": value for name, value in case["sensor"].items()}
    values |= {f"barrier.{name}": case[name] for name in ("mode", "lambda_s", "delta")}
    values |= {f"barrier.analytic.{name}": case[name] for name in ("kappa", "alpha", "c")}
    values |= {"robot.model": "double_integrator", "robot.max_accel": np.inf}
    site = make_site([(str(i), *row) for i, row in enumerate(case["beacons"])], **values)
    return site.beacons.beacons, site.settings, Design.of(site.settings.barrier)


def test_hessian_and_eigenvalues(case):
    beacons, settings, _ = site_of(case)
    point = complex(*case["position"])
    hessian = hessian_at(point, beacons, settings.sensor)
    close(as_matrix(hessian), case["hessian"])
    close([hessian.smallest, hessian.largest], case["eigenvalues"])
    close(EigenvalueField(beacons, settings.sensor)(np.array([point])), case["eigenvalues"][0])


def test_barrier_and_lift(case):
    beacons, settings, design = site_of(case)
    jets = hessian_jets(complex(*case["position"]), beacons, settings.sensor)
    (jet,) = planar_barriers(*jets, design)[1]
    close([*jet[:5], *jet[4:]], [case["h"], *case["grad_h"], *case["hess_h"]])
    lifted = sigmoid_lift(jet[0], *rates(jet, complex(*case["velocity"])), design.delta)
    close(lifted[:2], [case["h_r"], case["lf_h_r"]])
    close(lifted.gain * np.array(jet[1:3]), case["lg_h_r"])


def test_general_barrier(case):
    beacons, settings, design = site_of(case)
    jets = hessian_jets(complex(*case["position"]), beacons, settings.sensor)
    h, x, y, xx, xy, yy = (as_matrix(Symmetric(*pair)) for pair in zip(*jets, strict=True))
    (found,) = barriers(h, np.array([x, y]), np.array([[xx, xy], [xy, yy]]), design)[1]
    for actual, name in zip(found, ("h", "grad_h", "hess_h"), strict=True):
        close(actual, case[name])


def test_command(case):
    """Where L_g h_r = 0 the formula has no value, and the nominal command, being safe, passes."""
    beacons, settings, design = site_of(case)
    expected, velocity = case["u"] or case["u_nominal"], complex(*case["velocity"])
    lift = SigmoidLift(settings, design, RobotModel(settings.robot, 0.001))
    information = BeaconInformation(beacons, settings)
    now = Situation(
        complex(*case["position"]), Symmetric(0, 0j), 1 + 0j, 0, velocity, 0, 0.001, information
    )
    (proposal,) = lift.propose(now, Twist(velocity + complex(*case["u_nominal"]) / TRACKING_GAIN))
    accel = proposal.move.accel
    close([accel.real, accel.imag], expected)

    general = InformationFilter(
        BeaconModel(case["beacons"], **case["sensor"]),
        Dynamics.double_integrator(2),
        lambda_s=case["lambda_s"],
        mode=case["mode"],
        lift="sigmoid",
        gains=Gains(**{name: case[name] for name in ("kappa", "alpha", "c", "delta")}),
    )
    result = general.step(case["position"] + case["velocity"], case["u_nominal"])
    np.testing.assert_allclose(result.u, expected, atol=1e-5)  # through OSQP
