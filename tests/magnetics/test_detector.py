import numpy as np
import pytest

from findfix.geo.geometry import Pose
from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.detection.bank import FilterBank
from findfix.magnetics.detection.detector import Detector, DetectorSettings
from findfix.magnetics.detection.templates import anderson_templates, induced_templates
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from tests.synthetic import EARTH, dipole, power_law_noise, straight_pass


def detect(readings, cuts=(), **settings):
    detector = Detector(DetectorSettings(**settings), EARTH, np.random.default_rng(0))
    parts = [PassPart(1, Readings(rows), False) for rows in np.split(readings.rows, cuts)]
    return [
        one
        for part in (*parts, PassPart(1, Readings.joined(), True))
        for one in detector.push(part)
    ]


@pytest.mark.parametrize("course_deg", [0, 50, 90, 180, 290])
def test_any_moment_on_any_course_is_detected_once_with_its_range(course_deg):
    rng = np.random.default_rng(course_deg)
    start = Pose(0, 0, course_deg)
    target = dipole(*start.moved(150, 6).point, 60, rng.standard_normal(3))
    (found,) = detect(straight_pass(rng, start, 300, [target]), false_alarms_per_km=1e-3)
    assert start.offset_to(found.abeam.point)[0] == pytest.approx(150, abs=1)
    assert found.range_m == pytest.approx(np.hypot(6, 3.5), rel=0.1)
    assert found.abeam.heading_deg == pytest.approx(course_deg, abs=1e-6)


def test_a_small_target_beside_a_wreck_and_one_at_the_very_end_are_seen():
    targets = [dipole(0, 150, 34), dipole(4, 175, 5), dipole(-3, 296, 5)]
    readings = straight_pass(np.random.default_rng(1), (0, 0, 0), 300, targets)
    found = detect(readings, false_alarms_per_km=1e-3)
    assert sorted(one.abeam.north_m for one in found) == pytest.approx([150, 175, 296], abs=1)


@pytest.mark.long
def test_detections_do_not_depend_on_how_the_readings_are_cut():
    rng = np.random.default_rng(2)
    readings = straight_pass(rng, (0, 0, 0), 900, [dipole(5, y, 14) for y in (100, 480, 800)])
    whole = [(one.abeam, one.score) for one in detect(readings)]
    cuts = np.sort(rng.integers(0, len(readings), 200))
    assert len(whole) >= 3
    assert [(one.abeam, one.score) for one in detect(readings, cuts)] == whole


@pytest.mark.long
@pytest.mark.parametrize(("slope", "level_nt"), [(0, 0.02), (1, 0.04), (2, 3.0)])
@pytest.mark.parametrize("bank", ["anderson", "induced"])
def test_false_alarms_come_at_about_the_rate_asked_whatever_the_noise(slope, level_nt, bank):
    count = 50_000
    rows = np.zeros((count, 6))
    rows[:, 2], rows[:, 4] = 0.4 * np.arange(count), 3
    rows[:, 5] = power_law_noise(np.random.default_rng(3), count, slope, level_nt)
    settings = DetectorSettings(bank=bank, false_alarms_per_km=2)
    detector = Detector(
        settings, EARTH, np.random.default_rng(0), settings.estimate_noise([rows[:, 5]])
    )
    per_km = len(detector.push(PassPart(1, Readings(rows), True))) / 20
    assert 2 / 4 <= per_km <= 2 * 2.5


def test_the_default_bank_outscores_the_baseline_for_any_moment():
    noise = NoiseModel(0.4, 3e-4, 6e-4)

    def score(templates, axis):
        readings = straight_pass(
            np.random.default_rng(4), (0, -60, 0), 120, [dipole(9, 0, 500, axis)]
        )
        return FilterBank(templates.filters).scan(readings.field_nt - EARTH.total_nt).best.max()

    ours, baseline = anderson_templates(2.5, 15, noise), induced_templates(2.5, 15, noise, EARTH, 0)
    assert score(baseline, EARTH.direction) > 0.7 * score(ours, EARTH.direction)
    for axis in (EARTH.direction, -EARTH.direction, (1, 0, 0), (0, 1, 0)):
        assert score(ours, axis) > score(baseline, axis)
