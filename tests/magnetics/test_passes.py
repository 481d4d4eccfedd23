import numpy as np
import pytest

from findfix.magnetics.passes import PassCutter
from findfix.magnetics.readings import Readings
from findfix.messages.magnetics import decode_pass_part, decode_profile, encode_profile
from tests.synthetic import straight_pass


def plain():
    return straight_pass(np.random.default_rng(1), (0, 0, 0), 30, [], spacing_m=0.15)


def paired():
    rows = plain().rows
    pairs = np.column_stack([7 + 0.1 * rows[:, 2], np.tile([0.0, 0.0, -0.5], (len(rows), 1))])
    pairs[80:100] = 0
    return Readings(np.column_stack([rows, pairs]))


def test_readings_with_and_without_a_gradient_join():
    both = Readings.joined([plain(), paired()]).with_field(np.zeros(400))
    assert not plain().has_gradient
    assert not both[:200].has_gradient
    assert np.array_equal(both.difference_nt, np.append(np.zeros(200), paired().difference_nt))
    assert np.array_equal(both.baseline_m[:200], plain().baseline_m)


def test_resampling_never_blends_a_difference_with_its_absence():
    cutter = PassCutter(0.4)
    parts = cutter.push(paired(), np.ones(200, bool)) + cutter.end_pass()
    even = Readings.joined(part.readings for part in parts)
    has_both = even.baseline_m.any(axis=1)
    assert 7 <= np.sum(~has_both) <= 10
    assert not even.difference_nt[~has_both].any()
    np.testing.assert_allclose(even.difference_nt[has_both], 7 + 0.1 * even.rows[has_both, 2])


@pytest.mark.parametrize("block", [1, 7, 50, 200])
def test_passes_and_turns_are_cut_alike_however_the_readings_come(block):
    cutter, readings, index = PassCutter(0.4), plain(), np.arange(200)
    turning = (index >= 50) & (index < 100) | (index >= 170)
    usable = (index < 50) | (index >= 100) & (index < 150)
    parts = []
    for at in range(0, 200, block):
        parts += cutter.push(*(one[at : at + block] for one in (readings, usable, turning)))
    parts += cutter.end_pass()
    ends = [(part.pass_id, part.is_turn) for part in parts if part.ended]
    assert ends == [(1, False), (2, True), (3, False), (4, True)]
    assert {(part.pass_id, part.is_turn) for part in parts} == set(ends)
    turn = Readings.joined(part.readings for part in parts if part.pass_id == 2)
    north_m = readings.horizontal_m[:, 1]
    np.testing.assert_allclose(turn.horizontal_m[:, 1], np.arange(north_m[50], north_m[99], 0.4))


def test_a_profile_says_if_it_is_a_turn_and_an_older_one_is_not():
    turn, straight = (encode_profile(3, plain(), True, is_turn) for is_turn in (True, False))
    assert turn.replace(",turn=true", "") == straight
    assert decode_pass_part(turn).is_turn
    assert not decode_pass_part("pass=3,time=5.0,end=true,rows=0:1:2:3:4:5").is_turn
    pass_id, readings, ended = decode_profile(turn)
    assert (pass_id, len(readings), ended) == (3, 200, True)


def test_a_profile_carries_its_pairs_in_a_field_of_their_own():
    text = encode_profile(3, paired(), False)
    np.testing.assert_allclose(decode_profile(text)[1].rows, paired().rows, atol=0.006)
    assert text.split(",pairs=")[0] == encode_profile(3, plain(), False)
    with pytest.raises(ValueError, match="as many pairs as rows"):
        decode_profile(text.rsplit("|", 1)[0])
