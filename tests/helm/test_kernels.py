"""The helm's kernels, against twins in NumPy."""

import numpy as np
import pytest

from findfix.cython_ext import pieces as kernel
from findfix.cython_ext import zones
from findfix.embedded.solver import solve
from findfix.geo.geometry import Point, Polygon
from findfix.helm.envelope import Envelope, Zone, corners_m
from findfix.helm.utility import Curve, Surface, to_pieces
from findfix.messages.pieces import Axis, Pieces

DOMAIN = tuple(map(Axis.parse, ["course:0:359:360", "speed:0:2.5:26", "depth:0:50:501"]))


def random_terms(rng):
    """Over some of the variables, in any order, with level stretches that make ties."""
    terms = [
        Curve(name, np.column_stack([rng.uniform(low, high, 4), rng.integers(0, 3, 4) * 50.0]))
        for name, low, high, _ in DOMAIN
    ]
    if rng.random() < 0.3:
        terms[:2] = [Surface.of(np.arange(3.0), rng.uniform(0, 100, (12, 3)))]
    return tuple(terms[at] for at in rng.permutation(len(terms))[: rng.integers(1, 4)])


def twin_mean(terms):
    parts = [
        term.pieces([axis for name in term.variables for axis in DOMAIN if axis.name == name])
        for term in terms
    ]
    picks = np.indices([len(part.rows) for part in parts]).reshape(len(parts), -1)
    chosen = [Pieces(one.variables, one.rows[pick]) for one, pick in zip(parts, picks, strict=True)]
    constants = sum(part.rows[:, -1:] for part in chosen)
    means = np.hstack([*(part.slopes for part in chosen), constants]) / len(terms)
    return np.hstack([*(part.bounds for part in chosen), means])


def twin_corners(functions):
    """The best corner of every intersection of pieces, and its utility."""
    names = [axis.name for axis in DOMAIN]
    low, high = np.zeros((1, 3)), np.array([[axis.points - 1.0 for axis in DOMAIN]])
    slopes, constants = np.zeros_like(low), np.zeros(1)
    for weight, pieces in functions:
        slots, (first, last) = [names.index(name) for name in pieces.variables], pieces.ends
        overlap = (low[:, None, slots] <= last) & (high[:, None, slots] >= first)
        old, new = np.nonzero(overlap.all(axis=2))
        low, high, slopes = low[old], high[old], slopes[old]
        low[:, slots] = np.maximum(low[:, slots], first[new])
        high[:, slots] = np.minimum(high[:, slots], last[new])
        slopes[:, slots] += weight * pieces.slopes[new]
        constants = constants[old] + weight * pieces.rows[new, -1]
    corners = np.where(slopes > 0, high, low)
    return corners, np.sum(slopes * corners, axis=1) + constants


def test_the_mean_of_terms_and_its_greatest_best_index_are_the_twins():
    rng = np.random.default_rng(1)
    for _ in range(100):
        pieces = to_pieces(terms := random_terms(rng), DOMAIN)
        np.testing.assert_array_equal(pieces.rows, twin_mean(terms))
        corners = np.where(pieces.slopes >= 0, *pieces.ends[::-1])
        utilities = np.sum(pieces.slopes * corners, axis=1) + pieces.rows[:, -1]
        for slot, indices in enumerate(corners[utilities > utilities.max() - 1e-6].T):
            assert kernel.greatest_best(pieces.rows, slot, 1e-6) == indices.max()


def test_the_solver_takes_one_of_the_twins_best_corners():
    rng = np.random.default_rng(2)
    for _ in range(100):
        weights = rng.uniform(1, 300, rng.integers(1, 4))
        functions = tuple((weight, to_pieces(random_terms(rng), DOMAIN)) for weight in weights)
        decision, (corners, utilities) = solve(functions, DOMAIN), twin_corners(functions)
        indices = [round(decision.get(axis.name, 0) / axis.step) for axis in DOMAIN]
        assert indices in corners[utilities > utilities.max() - 1e-6].tolist()


def test_of_equal_decisions_the_solver_takes_the_first():
    level = Pieces(("speed",), np.array([[10, 25, 0, 50.0], [0, 9, 0, 50.0]]))
    assert solve(((1.0, level),), DOMAIN) == {"speed": 1.0}


def test_the_room_in_each_zone_is_the_twins():
    rng = np.random.default_rng(3)
    polygons = [
        Polygon(tuple(Point(*corner) for corner in rng.integers(-50, 50, (count, 2)).tolist()))
        for count in (3, 5, 12)
    ]
    polygons.append(Polygon.parse("0,0:40,0:40,0:40,30:0,30"))
    envelope = Envelope(tuple(Zone(one, at % 2 == 1, at - 1.0) for at, one in enumerate(polygons)))
    east_m, north_m = np.meshgrid(np.arange(-60.0, 60, 2), np.arange(-60.0, 60, 3))
    places_m = (east_m + 1j * north_m).T
    rooms_m = envelope.zone_room_m(places_m)
    for at, zone in enumerate(envelope.zones):
        ring_m = corners_m(zone.polygon)
        steps_m = np.roll(ring_m, -1) - ring_m
        shares = (places_m[..., None] - ring_m) / steps_m
        apart_m = np.abs((shares - shares.real.clip(0, 1)) * steps_m).min(axis=-1)
        signs = np.where(zone.polygon.holds(east_m.T, north_m.T) == zone.is_keep_out, -1, 1)
        expected_m = signs * apart_m - zone.berth_m - envelope.margin_m
        np.testing.assert_allclose(rooms_m[..., at], expected_m, atol=1e-10)
    assert np.isnan(envelope.room_m(complex("nan")))
    assert envelope.zone_room_m(np.empty(0, complex)).shape == (0, 4)


def test_the_kernels_refuse_arrays_that_do_not_match():
    rows = np.array([[0, 9, 1, 0.0]])
    for call in (
        lambda: kernel.best_corner([(1.0, [1], rows)], [10]),
        lambda: kernel.best_corner([(1.0, [0, 1], rows)], [10, 10]),
        lambda: kernel.greatest_best(rows, 1, 0.0),
        lambda: kernel.greatest_best(rows[:0], 0, 0.0),
        lambda: kernel.mean([rows, rows], np.empty((1, 4))),
        lambda: zones.room(np.zeros(2), np.zeros(6), np.array([[4, 1, 0.0]]), np.zeros(1)),
        lambda: zones.room(np.zeros(4), np.zeros(6), np.array([[3, 1, 0.0]]), np.zeros(1)),
    ):
        with pytest.raises(ValueError, match="needs"):
            call()
