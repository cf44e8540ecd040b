"""Explanations of rounds that do not fit the survey."""

import math

import pytest
from courses import FIVE
from helpers import make_site

from icbf_ros.diagnosis.beacons.readings import Setup
from icbf_ros.diagnosis.beacons.rounds import Round
from icbf_ros.sensing.beacons.model import Observation

SITE = make_site(FIVE, sensor__fade_range=14)


def explained(setup, time, place, order, coping):
    """After eight rounds at that place, in which each beacon gives the range of the one named."""
    beacons = SITE.beacons.beacons
    ranges = [math.hypot(abs(beacon.position - place), beacon.rise) for beacon in beacons]
    seen = [Observation(k, beacons[k], ranges[other], 0.0) for k, other in enumerate(order)]
    rounds = [Round(time + 5 * k, time, seen, 0.0, SITE.settings.sensor) for k in range(8)]
    inquiry = setup.explain(rounds[:4], rounds[4:], coping=coping)
    try:
        while True:
            next(inquiry)
    except StopIteration as end:
        return end.value


@pytest.mark.parametrize("sound", [[], [1 + 1j, 6 + 2j, 2 + 5j, 7 + 5j]], ids=["new", "driven"])
def test_a_swap_is_not_proven_if_the_survey_has_fitted_elsewhere(sound):
    setup = Setup(SITE.beacons, SITE.settings.sensor)
    for index, place in enumerate(sound):
        assert explained(setup, 50 * index, place, range(5), coping=True) is None
    finding = explained(setup, 300, 2 + 1j, [1, 0, 2, 3, 4], coping=False)
    assert bool(finding and finding.grave) == (not sound)
