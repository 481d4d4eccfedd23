"""One list from several vehicles' targets."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from findfix.geo.geometry import Point
from findfix.magnetics.results import Target
from findfix.magnetics.site_list import SiteList
from tests.synthetic import dipole


def target(number, east_m, north_m, moment_am2=20, **changes):
    fit = dipole(east_m, north_m, moment_am2)
    return replace(
        Target(number, "confirmed", fit, np.eye(3) / 50, 3.5, 3, 500, 0.01, 0, None), **changes
    )


def listing(**targets):
    listed = SiteList()
    for vehicle, own in targets.items():
        listed.hear_all(vehicle, own)
    return listed


def holders(listed):
    return {name: sorted(row.holders) for name, row in listed.rows.items()}


def test_ids_that_clash_get_names_of_their_own_and_duplicates_get_one():
    listed = listing(a=[target(1, 0, 0), target(2, 50, 0)], b=[target(1, 90, 0), target(2, 51, 0)])
    assert holders(listed) == {1: [("a", 1)], 2: [("a", 2), ("b", 2)], 3: [("b", 1)]}


@pytest.mark.parametrize(("drift_m", "count"), [(0.0, 2), (4.0, 1)])
def test_how_far_apart_duplicates_may_be_goes_by_their_errors(drift_m, count):
    listed = listing(a=[target(1, 0, 0)], b=[target(1, 9, 0, drift_m=drift_m)])
    assert len(listed.rows) == count
    assert listed.rows[1].target.point == (0, 0)


def test_a_candidates_mirror_may_be_the_duplicate():
    lone = target(1, 16, 0, status="candidate", passes=1, mirror=Point(0.5, 0))
    listed = listing(a=[lone], b=[target(7, 0, 0)])
    assert [(row.target.id, row.target.point) for row in listed.rows.values()] == [(1, (0, 0))]


def test_neighbours_are_paired_by_size_when_their_places_cannot_tell():
    ours = [target(1, 0, 0, 5), target(2, 5, 0, 50)]
    theirs = [target(1, 4, 0, 5, drift_m=4.0), target(2, 9, 0, 50, drift_m=4.0)]
    assert holders(listing(a=ours, b=theirs)) == {n: [("a", n), ("b", n)] for n in (1, 2)}


def test_names_last_through_a_fix_that_moves_merges_and_parts_targets():
    listed = listing(a=[target(1, 0, 0)], b=[target(1, 25, 0, drift_m=3.0)])
    assert list(listed.rows) == [1, 2]
    listed.hear("b", target(1, 1, 0))
    assert holders(listed) == {1: [("a", 1), ("b", 1)]}
    listed.hear("b", target(1, 12, 0))
    assert holders(listed) == {1: [("a", 1)], 2: [("b", 1)]}
    listed.hear("b", target(1, 1, 0))
    assert list(listed.rows) == [1]
    listed.hear("a", target(1, 0, 0, status="rejected"))
    assert holders(listed) == {1: [("b", 1)]}


def test_a_name_is_not_used_again_when_a_vehicle_starts_afresh():
    listed = listing(a=[target(1, 0, 0)])
    assert list(listed.rows) == [1]
    listed.hear_all("a", [target(1, 300, 0)])
    assert list(listed.rows) == [2]


def test_a_verdict_stands_on_shore_until_each_vehicle_has_it():
    listed = listing(a=[target(1, 0, 0)], b=[target(4, 1, 0)])
    listed.decide(1, "rejected")
    listed.hear("a", target(1, 0, 0, status="rejected", verdict="rejected"))
    listed.hear("b", target(4, 1, 0))
    assert listed.rows[1].target.verdict == "rejected"
    assert [listed.undelivered(one) for one in (("a", 1), ("b", 4))] == [None, "rejected"]
    listed.decide(1, "")
    assert listed.rows[1].target.verdict == ""


def test_three_drifting_vehicles_list_each_of_many_targets_once():
    rng = np.random.default_rng(0)
    places_m = 30 * np.array(list(itertools.product(range(10), repeat=2)))
    moments_am2 = rng.lognormal(3, 1, len(places_m))
    fits = {
        vehicle: [
            target(n, *(place_m + rng.normal(0, 3 / math.sqrt(2), 2)), moment_am2, drift_m=3.0)
            for n, (place_m, moment_am2) in enumerate(zip(places_m, moments_am2, strict=True), 1)
        ]
        for vehicle in "abc"
    }
    rows = listing(**fits).rows.values()
    assert len(rows) == len(places_m)
    assert all(len({number for _, number in row.holders}) == 1 for row in rows)
