import math

import numpy as np
import pytest

from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.detection.detector import Detector, DetectorSettings
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.seabed.model import Seabed
from findfix.magnetics.seabed.settings import FitSettings
from findfix.messages.magnetics import decode_target, encode_target
from tests.synthetic import EARTH, dipole, straight_pass


def classify(rng, dipoles, lanes_east_m, earth=EARTH, nav_sigma_m=0.0):
    settings = DetectorSettings(false_alarms_per_km=1e-3)
    detector = Detector(settings, earth, np.random.default_rng(0), NoiseModel(0.4, 3e-4, 6e-4))
    seabed = Seabed(FitSettings(), earth)
    for number, east_m in enumerate(lanes_east_m):
        start = (east_m, 40, 180) if number % 2 else (east_m, -40, 0)
        rows = straight_pass(rng, start, 80, dipoles, earth=earth).rows
        rows[:, 1:3] += nav_sigma_m * rng.standard_normal(2)
        part = PassPart(number, Readings(rows), True)
        seabed.add_pass(part)
        for detection in detector.push(part):
            seabed.add_detection(detection)
        seabed.update()
    return seabed


def test_one_pass_reports_both_sides():
    (target,) = classify(np.random.default_rng(1), [dipole(7, 0, 18)], [0]).targets
    assert (target.status, target.passes) == ("candidate", 1)
    assert sorted([target.point.east, target.mirror.east]) == pytest.approx([-7, 7], abs=0.7)
    assert target.position_sigma_m > 7
    heard = decode_target(encode_target(target, EARTH))
    assert heard.mirror == pytest.approx(target.mirror, abs=0.01)


def test_flying_the_same_line_again_does_not_settle_the_side():
    (target,) = classify(np.random.default_rng(2), [dipole(7, 0, 18)], [0, 0]).targets
    assert (target.status, target.passes) == ("candidate", 2)
    assert target.mirror.east == pytest.approx(-target.point.east, abs=0.5)


@pytest.mark.parametrize("earth", [EARTH, EarthField(40_354, -23, 4), EarthField(33_000, 0, 0)])
@pytest.mark.parametrize("side", [-1, 1])
def test_more_passes_give_the_side_the_depth_and_the_moment_vector(earth, side):
    rng = np.random.default_rng(3 + side)
    truth = dipole(7 * side, 1, 27, rng.standard_normal(3), depth_m=3.9)
    (target,) = classify(rng, [truth], [0, -7, 7, 5 * side, 9 * side], earth).targets
    assert (target.id, target.status, target.mirror) == (1, "confirmed", None)
    np.testing.assert_allclose(target.dipole.position_m, truth.position_m, atol=0.05)
    np.testing.assert_allclose(target.dipole.moment_am2, truth.moment_am2, atol=1)
    assert target.below_sensor_m == pytest.approx(3.9, abs=0.05)


@pytest.mark.long
def test_the_ellipse_holds_the_truth_with_navigation_error_and_nothing_is_listed_twice():
    rng, squares = np.random.default_rng(5), []
    for _ in range(20):
        truth = dipole(6, 0, 34, rng.standard_normal(3))
        (target,) = classify(rng, [truth], [0, 6, 4, 8], nav_sigma_m=0.1).targets
        error_m = (target.dipole.position_m - truth.position_m)[:2]
        squares.append(error_m @ np.linalg.solve(target.covariance_m2[:2, :2], error_m))
    assert np.mean(np.array(squares) < 5.991) >= 0.9
    assert np.mean(squares) > 0.2


def test_a_small_target_near_a_wreck_is_its_own_target():
    truth = [dipole(3, -6, 34), dipole(-2, 8, 5, (1, -1, 0))]
    targets = classify(np.random.default_rng(6), truth, [0, 4, -4, 1]).targets
    assert len(targets) == 2
    for target, true in zip(targets, truth, strict=True):
        assert math.dist(target.point, true.position_m[:2]) < 0.2
        assert target.dipole.strength_am2 == pytest.approx(true.strength_am2, rel=0.1)


def test_a_rejected_candidate_stays_out_and_a_confirmed_target_cannot_be_rejected():
    rng = np.random.default_rng(7)
    seabed = classify(rng, [dipole(4, 0, 1)], [0])
    # With the sensor out, nothing shows that it was looked for.
    assert [target.status for target in seabed.reject(1)] == ["candidate"]
    for number, east_m in ((7, 4), (8, -4)):
        seabed.add_pass(PassPart(number, straight_pass(rng, (east_m, -40, 0), 80, []), True))
    assert [target.status for target in seabed.reject(1)] == ["rejected"]
    seabed.add_pass(PassPart(9, straight_pass(rng, (-4, -40, 0), 80, []), True))
    assert seabed.update() == seabed.targets == []
    assert classify(rng, [dipole(4, 0, 9)], [0, 5]).reject(1) == []
