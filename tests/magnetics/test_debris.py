import math
from dataclasses import replace

import numpy as np
import pytest

from findfix.geo.geometry import Pose
from findfix.magnetics.dipole import Dipole, EarthField, anomaly_slopes
from findfix.magnetics.placement import best_passes, expected_variance_m2, information
from findfix.messages.magnetics import decode_target, encode_target
from tests.studies import classify, resolves
from tests.synthetic import EARTH, dipole


@pytest.mark.long
def test_pairs_one_sensor_distance_apart_are_resolved_and_singles_left_whole():
    assert sum(resolves(seed, 2) for seed in range(10)) >= 9
    assert all(resolves(seed, 1) for seed in range(6))


@pytest.mark.parametrize("seed", range(3))
def test_a_hull_is_listed_once_as_extended(seed):
    rng = np.random.default_rng(seed)
    keel = Pose(0, 0, rng.uniform(0, 180))
    plates = [
        dipole(
            *keel.moved(ahead_m, aside_m).point,
            rng.uniform(5, 30),
            rng.normal(EARTH.direction, 0.4),
        )
        for ahead_m in range(-10, 11)
        for aside_m in (-1.5, 0, 1.5)
    ]
    (wreck,) = classify(rng, plates, range(-24, 25, 6), 120)
    assert wreck.kind == "extended"
    assert math.hypot(*wreck.point) < 3
    assert 12 < wreck.extent_m < 24
    assert decode_target(encode_target(wreck, EARTH)).extent_m == pytest.approx(
        wreck.extent_m, 0.01
    )


def test_three_separate_things_stay_three():
    things = [dipole(-4, 0, 20), dipole(1, 3, 12, (1, 0, 1)), dipole(3, -3, 27)]
    targets = classify(np.random.default_rng(1), things, np.arange(-10.5, 11, 3.5))
    assert [target.kind for target in targets] == ["dipole"] * 3


@pytest.mark.parametrize("course_deg", [90, 50])
def test_a_cable_is_listed_once_and_a_target_beside_it_too(course_deg):
    cable = [
        dipole(*Pose(0, 0, course_deg).moved(at_m).point, 0.5) for at_m in np.arange(-120, 120, 0.5)
    ]
    targets = classify(
        np.random.default_rng(1), [*cable, dipole(2, -45, 20)], range(-36, 37, 12), 160
    )
    assert sorted(target.kind for target in targets) == ["dipole", "line"]
    assert max(target.extent_m for target in targets) > 70


def test_the_slopes_are_those_of_the_exact_anomaly():
    one, sensor_m = dipole(1, 2, 5, (1, -1, 0.5)), np.array([[3.0, -1, 0], [0, 4, 0.5]])
    for index, nudge in enumerate(1e-5 * np.eye(6)):
        moved = Dipole(one.position_m + nudge[:3], one.moment_am2 + nudge[3:])
        change_nt = moved.anomaly_nt(sensor_m, EARTH) - one.anomaly_nt(sensor_m, EARTH)
        assert anomaly_slopes(one, sensor_m, EARTH)[:, index] == pytest.approx(
            change_nt / 1e-5, 0.01
        )


def test_placed_passes_beat_the_fixed_ones_and_keep_out_of_the_dead_zone():
    (target,) = classify(np.random.default_rng(1), [dipole(0, 0, 18)], [-9, 12])
    target = replace(target, course_deg=0.0)

    def variance_m2(middles):
        return expected_variance_m2(target, [information(target, EARTH, m, 12) for m in middles])

    fixed = [Pose(*target.point, 0).moved(0, side_m) for side_m in (-2, 2)]
    assert variance_m2(best_passes(target, EARTH, 12, 40)) < variance_m2(fixed)
    equator = EarthField(35_000, 2, 0)
    assert [middle.heading_deg for middle in best_passes(target, equator, 12, 40)] == [0, 0]
