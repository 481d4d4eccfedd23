"""A change to a survey that means nothing changes its list little."""

import datetime
import math
from dataclasses import replace

import numpy as np
import pytest

from findfix.geo.geodesy import LocalFrame
from findfix.magnetics.dipole import EarthField, joint_nt
from findfix.survey.placing import Georeference
from findfix.survey.search import guess_field
from tests.seabed_studies import CHANGES, g858, listed, shares_kept
from tests.seas import SEAS, scattered, survey
from tests.synthetic import dipole

pytestmark = pytest.mark.long


@pytest.mark.parametrize("seed", range(2))
def test_in_a_rough_sea(seed):
    rng = np.random.default_rng(seed)
    record, _ = survey(rng, scattered(rng, 12, 96, 160), **SEAS["all"])
    before = listed([record])
    assert len(before) >= 12
    afters = {name: listed(change(record, rng)) for name, change in CHANGES.items()}
    afters["a year on"] = listed([record], earth=EarthField(46_360, 57.9, 10.9))
    for name, after in afters.items():
        confirmed, rest = shares_kept(before, after)
        assert (confirmed, rest >= 0.9) == (1, True), name


def test_the_field_is_the_same_from_day_to_day():
    days = (datetime.date(2024, 6, day) for day in range(1, 8))
    place = Georeference(LocalFrame(43.5, 10.2))
    assert len({guess_field(place, 47_000, day)[0] for day in days}) == 1


@pytest.fixture(scope="module")
def real(field_data):
    record, listing = g858(field_data)
    return record, listing, listing([record])


@pytest.mark.parametrize("name", ["noisier", "ten rows dropped", "moved"])
def test_on_the_real_g858_survey(real, name):
    record, listing, before = real
    after = listing(CHANGES[name](record, np.random.default_rng(0)))
    confirmed, rest = shares_kept(before, after)
    assert confirmed == 1
    # Faint candidates, and those in rubble, come and go: docs/magnetic_accuracy.md gives the limit.
    assert rest >= (1 if name == "moved" else 0.6)
    assert "line" not in {one.kind for one in before + after}


def test_dipoles_planted_in_the_g858_survey_come_back(real):
    record, listing, _ = real
    rng, earth = np.random.default_rng(0), listing.keywords["earth"]
    points_m = [(13, 12), (38, 16), (48, 5), (58, 24), (67, 18), (73, 25)]
    planted = [dipole(*at, rng.uniform(0.1, 1), rng.standard_normal(3), 1.1) for at in points_m]
    sensor_m = np.column_stack([record.east_m, record.north_m, 0 * record.east_m])
    field_nt = record.field_nt + joint_nt(planted, sensor_m, earth)
    targets = listing([replace(record, field_nt=field_nt)])
    for true in planted:
        found = min(targets, key=lambda one: math.dist(one.point, true.position_m[:2]))
        assert math.dist(found.point, true.position_m[:2]) < 0.3
        assert found.dipole.strength_am2 == pytest.approx(true.strength_am2, rel=0.3)
