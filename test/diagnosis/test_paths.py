"""Odometry's path against a witness's: the likelihood, and the evidence that it adds up to."""

import cmath
import math

import numpy as np
import pytest
from helpers import make_site

from icbf_ros.diagnosis.paths import Leg
from icbf_ros.diagnosis.wheels import Comparison


def comparison(seed, std, count, mount=0.0, scale=1.0, turn=0.0, sign=1, sound=0):
    """Half of each fix's variance lasts for about 2 m. The first `sound` legs have no `sign`."""
    rng, settings = np.random.default_rng(seed), make_site().settings
    found = Comparison(0j, settings, may_be_mirrored=True)
    position, yaw, lasting = 0j, 1.0, complex(*rng.normal(size=2))
    for leg in range(count):
        bend = turn * rng.normal()
        position += cmath.rect(0.3 * scale, yaw + bend / 2)
        yaw += bend
        lasting = 0.86 * lasting + 0.51 * complex(*rng.normal(size=2))
        seen = position + std * math.sqrt(0.5) * (lasting + complex(*rng.normal(size=2)))
        told = bend if leg < sound else sign * bend
        found.add(Leg(0.5, 0.3 + 0j, told, math.nan, math.nan, seen, std**2, yaw + mount))
    return found


@pytest.mark.parametrize("turn", [0.0, 0.4])
@pytest.mark.parametrize("std", [0.05, 0.35])
def test_a_sound_robot_is_not_blamed_however_poor_its_fixes(std, turn):
    for seed in range(15):
        sound = comparison(seed, std, 20, turn=turn)
        assert (sound.mount(), sound.causes) == (0, [])


def test_poor_fixes_on_a_long_path_still_show_a_fault():
    assert comparison(0, 0.3, 96, mount=0.5).mount() == pytest.approx(0.5, abs=0.1)
    (cause,) = comparison(0, 0.3, 96, scale=2.0).causes
    assert ("wheel radius" in cause.text, cause.gross) == (True, False)
    causes = comparison(0, 0.3, 96, turn=0.4, sign=-1).causes
    assert {(cause.key, cause.gross) for cause in causes} == {("sign", True), ("mirror", True)}


def test_after_a_sound_drive_a_few_mirrored_legs_are_no_proof_but_many_are():
    for seed in range(6):
        assert comparison(seed, 0.15, 70, turn=0.4, sign=-1, sound=60).causes == []
        assert comparison(seed, 0.15, 165, turn=0.4, sign=-1, sound=60).causes
