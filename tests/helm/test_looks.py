from dataclasses import replace

import numpy as np
import pytest

from findfix.geo.geometry import Point
from findfix.helm.looks import LookSettings, looks
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.magnetics.results import Target

EARTH = EarthField(46_450, 58, 11)
DIPOLE = Dipole(np.array([9.0, 0, 20]), 18 * EARTH.direction)
TARGET = Target(1, "candidate", DIPOLE, np.eye(3), 3.5, 1, 30, 0.1, 0.0, Point(-9, 0))


def test_the_best_first_look_crosses_the_lane_over_both_places():
    best = max(looks(TARGET, EARTH, [], LookSettings()), key=lambda look: look.worth)
    assert best.leg.start.heading_deg % 180 == 90
    assert sorted(abs(end.east) for end in best.leg.ends) == pytest.approx([21, 27])


def test_none_has_a_level_field_in_the_dead_zone():
    found = looks(TARGET, EarthField(35_000, 2, 0), [], LookSettings())
    assert {look.leg.start.heading_deg % 180 for look in found} == {0, 30, 150}


@pytest.mark.parametrize(
    "odd",
    [
        {"covariance_m2": np.zeros((3, 3))},
        {"covariance_m2": np.array([[0.02, 0.019, 0.01], [0.019, 0.02, 0.01], [0.01, 0.01, 0]])},
        {"below_sensor_m": 0.0},
        {"dipole": Dipole(DIPOLE.position_m, np.zeros(3)), "score": 0.0},
    ],
)
def test_a_degenerate_fit_still_gets_its_looks(odd):
    target = replace(TARGET, **odd)
    first = looks(target, EARTH, [], LookSettings())[0]
    assert np.isfinite(
        [look[1:] for look in looks(target, EARTH, [first.leg], LookSettings())]
    ).all()
