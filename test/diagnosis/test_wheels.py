"""Odometry's path against fixes that are as poor as two far markers give."""

import cmath

import numpy as np
import pytest

from icbf_ros.diagnosis.wheels import Comparison, Leg


def comparison(seed, std, count, mount=0.0, scale=1.0):
    rng = np.random.default_rng(seed)
    errors = std * (rng.normal(size=count) + 1j * rng.normal(size=count))
    way = cmath.rect(0.2 * scale, 1.0)
    legs = [Leg(0.2, 0.0, k * way + e, 4 * std**2, 1.0 + mount) for k, e in enumerate(errors)]
    return Comparison(legs, 0j)


@pytest.mark.parametrize("count", [7, 10, 14, 20])
def test_poor_fixes_on_a_short_path_blame_nothing(count):
    for seed in range(100):
        sound = comparison(seed, 0.35, count)
        assert sound.mount() == 0
        assert sound.causes(against_survey=False) == ([], False)


def test_poor_fixes_on_a_long_path_still_show_a_fault():
    assert comparison(0, 0.3, 96, mount=0.5).mount() == pytest.approx(0.5, abs=0.1)
    causes, grave = comparison(0, 0.3, 96, scale=2.0).causes(against_survey=False)
    assert grave
    assert "wheel radius" in causes[0]
