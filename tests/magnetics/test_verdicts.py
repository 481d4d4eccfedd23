import math
from dataclasses import replace

import numpy as np
import pytest

from findfix.geo.geometry import Pose
from findfix.magnetics.detection.detector import Detector, DetectorSettings
from findfix.magnetics.dipole import joint_nt
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.seabed.model import Seabed
from findfix.magnetics.seabed.settings import FitSettings
from findfix.messages.magnetics import decode_target, encode_target
from tests.line_studies import LANES_8, cable, dipoles, fly
from tests.seas import SEAS, marks, search, survey
from tests.synthetic import EARTH, dipole, geology, power_law_noise, straight_pass


def classified(rng, passes, settings=None):
    detecting = DetectorSettings(false_alarms_per_km=0.01)
    noise = detecting.estimate_noise([power_law_noise(rng, 5000, 1, 0.04)])
    detector = Detector(detecting, EARTH, rng, noise)
    seabed = Seabed(settings or FitSettings(), EARTH)
    for number, readings in enumerate(passes):
        seabed.add_pass(part := PassPart(number, readings, True))
        for detection in detector.push(part):
            seabed.add_detection(detection)
        seabed.update()
    return seabed


@pytest.mark.long
@pytest.mark.parametrize(("sea", "most_m"), [("geology", 0.12), ("swell", 0.12), ("all", 0.4)])
def test_targets_are_found_and_placed_honestly_in_a_rough_sea(sea, most_m):
    result = marks(range(2), **SEAS[sea])
    assert result.found >= 0.95
    assert max(result.false_rows) <= 1
    assert result.sized >= 0.9
    assert result.median_error_m <= most_m
    assert result.within_two_sigma >= 0.9
    assert result.median_sigma_m < 3 * result.median_error_m


@pytest.mark.long
def test_a_patch_of_strong_geology_is_rejected_as_such_and_a_target_elsewhere_stands():
    rng = np.random.default_rng(1)
    record, _ = survey(rng, [dipole(45, 60, 20)], length_m=400)
    places_m = np.column_stack([record.east_m, record.north_m])
    record.field_nt += geology(rng, 25, 5)(places_m) * np.exp(-(((record.north_m - 310) / 45) ** 4))
    found = search(record)
    (target,) = (one for one in found.targets if one.status == "confirmed")
    assert math.dist(target.point, (45, 60)) < 0.1
    assert len(found.targets) <= 3
    assert all(one.point.north > 150 for one in found.rejections)
    assert sum(one.reason == "geology" for one in found.rejections) > 3 * len(found.targets)


def test_what_a_closer_pass_does_not_see_is_put_down_to_the_platform():
    rng = np.random.default_rng(2)
    lanes = [(0, [dipole(2, 0, 20)]), (2.5, []), (-2.5, [])]
    passes = [straight_pass(rng, (east_m, -60, 0), 120, seen) for east_m, seen in lanes]
    assert len(classified(rng, passes[:1]).targets) == 1
    seabed = classified(rng, passes)
    assert seabed.targets == []
    (rejection,) = seabed.rejections
    assert rejection.reason == "platform"
    assert math.hypot(*rejection.point) < 1


def test_a_wreck_that_no_dipole_fits_stays_a_target_with_no_mass():
    rng = np.random.default_rng(3)
    plates = [
        dipole(*Pose(3, 0, 20).moved(at_m).point, 150, rng.standard_normal(3), 2.5)
        for at_m in range(-12, 13, 2)
    ]
    passes = [straight_pass(rng, (east_m, -70, 0), 140, plates) for east_m in (-4, 8)]
    (wreck,) = classified(rng, passes).targets
    assert (wreck.status, wreck.is_explained, wreck.passes) == ("candidate", False, 2)
    assert math.dist(wreck.point, (3, 0)) < min(15, 2 * wreck.position_sigma_m)
    assert "mass=" not in encode_target(wreck, EARTH)
    assert not decode_target(encode_target(wreck, EARTH)).is_explained


def test_a_target_that_a_break_in_the_pass_cuts_in_two_is_found():
    rng = np.random.default_rng(4)
    whole = straight_pass(rng, (0, -60, 0), 120, [dipole(1, 0, 8)])
    (target,) = classified(rng, [whole[:149], whole[151:]]).targets
    assert math.dist(target.point, (1, 0)) < 2 * target.position_sigma_m < 8


def test_an_even_cable_along_the_lanes_is_listed_though_nothing_is_detected():
    rng = np.random.default_rng(7)
    source = cable(rng, (4, 0, 0), strength_am=6, length_m=2000)
    (line,) = classified(rng, fly(rng, [source], LANES_8).values()).targets
    assert line.kind == "line"
    assert abs(line.point.east - 4) < 2 * line.position_sigma_m < 6


def test_a_target_in_the_skirt_of_a_cable_is_its_own():
    rng = np.random.default_rng(8)
    sources = [cable(rng, (0, 0, 90), strength_am=6), dipoles(rng, [(3, 14)], 20, 20)]
    targets = classified(rng, fly(rng, sources, LANES_8, is_rough=False).values()).targets
    assert sorted(one.kind for one in targets) == ["dipole", "line"]
    assert min(math.dist(one.point, (3, 14)) for one in targets) < 0.5


def paired(rng, start, dipoles, half_m=0.1):
    """A pass with heads athwart, the first to the east."""
    readings = straight_pass(rng, start, 200, dipoles)
    offset_m = np.tile([half_m, 0, 0], (len(readings), 1))
    first, second = (
        joint_nt(dipoles, readings.position_m + m, EARTH) for m in (offset_m, -offset_m)
    )
    difference_nt = first - second + 6 + rng.normal(0, 0.01, len(readings))
    return Readings(np.column_stack([readings.rows, difference_nt, 2 * offset_m]))


@pytest.mark.parametrize("side", [-1, 1])
def test_heads_that_are_apart_tell_the_side_from_one_pass(side):
    rng = np.random.default_rng(5)
    truth = dipole(5 * side, 0, 25, rng.standard_normal(3))
    readings = paired(rng, (0, -100, 0), [truth])
    (target,) = classified(rng, [readings]).targets
    assert target.mirror is None
    assert math.dist(target.point, truth.position_m[:2]) < 2 * target.position_sigma_m < 1.5
    assert classified(rng, [Readings(readings.rows[:, :6])]).targets[0].mirror


def test_dead_reckoning_s_drift_widens_the_ellipse_as_the_hours_go():
    rng = np.random.default_rng(6)
    passes = [straight_pass(rng, (m, -40, 0), 80, [dipole(52, 0, 20)]) for m in (0, 50, 55)]
    for hours, readings in zip((0, 0.5, 0.5), passes, strict=True):
        readings.rows[:, 0] += 3600 * hours
    (target,) = classified(rng, passes, replace(FitSettings(), nav_drift_m_per_h=10)).targets
    heard = decode_target(encode_target(target, EARTH))
    assert heard.position_sigma_m == pytest.approx(5, abs=0.15)
    assert heard.local_sigma_m < 0.3
