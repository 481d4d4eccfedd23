"""What spares a search of the whole survey finds what that search would."""

import numpy as np

from findfix.magnetics.dipole import Dipole
from findfix.magnetics.pass_index import PassIndex
from findfix.magnetics.results import Target
from findfix.magnetics.seabed.record import Sources
from tests.synthetic import EARTH, straight_pass


def targets_at_random(rng, count):
    dipoles = [
        Dipole(np.append(rng.uniform(0, 900, 2), 3), 10 ** rng.uniform(0, 3) * EARTH.direction)
        for _ in range(count)
    ]
    return [
        Target(number, "confirmed", one, np.eye(3), 3.0, 2, 1000.0 - number, 0.01, 0.0, None)
        for number, one in enumerate(dipoles)
    ]


def test_the_passes_near_a_place_on_any_course():
    rng = np.random.default_rng(0)
    passes = {3 * at: straight_pass(rng, rng.uniform(0, 360, 3), 90, []) for at in range(30)}
    index = PassIndex(passes)
    for place_m in rng.uniform(-200, 500, (60, 3)) * [1, 1, 0.01]:
        ranges_m = {number: one.nearest(place_m)[1] for number, one in passes.items()}
        assert index.closest(place_m) is passes[min(ranges_m, key=ranges_m.get)]
        assert index.has_within(place_m, 40) == (min(ranges_m.values()) < 40)
        inside = {
            number: int(np.sum(np.hypot(*(one.horizontal_m - place_m[:2]).T) < 40))
            for number, one in passes.items()
        }
        near = {number: len(one) for number, one in index.near(place_m, 40).items()}
        assert near == {number: count for number, count in inside.items() if count}
    assert not PassIndex({}).has_within(np.zeros(3), 1e9)


def test_the_sources_felt_in_a_box_are_all_that_give_so_much_field_there():
    rng = np.random.default_rng(0)
    sources = Sources(targets_at_random(rng, 100))
    for corner_m in rng.uniform(0, 900, (20, 2)):
        sensor_m = np.column_stack([corner_m + rng.uniform(0, 60, (200, 2)), np.zeros(200)])
        felt = sources.felt_in([*corner_m, *corner_m + 60], 0.02)
        assert 0 < len(felt) < 50
        for target in sources.targets:
            assert target in felt or np.abs(target.dipole.anomaly_nt(sensor_m, EARTH)).max() < 0.02
