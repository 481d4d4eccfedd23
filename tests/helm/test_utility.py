import numpy as np
import pytest

from findfix.embedded.solver import solve
from findfix.helm.utility import Curve, Surface, peak, to_pieces
from findfix.messages.helm import BehaviorOutput
from findfix.messages.pieces import Axis

DOMAIN = (Axis.parse("course:0:359:360"), Axis.parse("speed:0:2.5:delta=0.1"))
COURSES, SPEEDS = np.arange(360.0), np.linspace(0, 2.5, 26)


def random_utility(rng):
    """Curves, and the same utility worked out on the whole grid."""
    course = np.column_stack([rng.uniform(-180, 540, 5), rng.uniform(0, 100, 5)])
    speed = np.column_stack([np.sort(rng.uniform(-1, 3, 3)), rng.uniform(0, 100, 3)])
    grid = np.interp(COURSES, *course.T, period=360)[:, None] + np.interp(SPEEDS, *speed.T)
    return (Curve("speed", speed.tolist()), Curve("course", course.tolist())), grid / 2


def test_pieces_cover_the_domain_once_and_equal_the_curves_after_the_wire():
    rng = np.random.default_rng(1)
    for _ in range(30):
        curves, expected = random_utility(rng)
        pieces = BehaviorOutput.decode(BehaviorOutput(0, to_pieces(curves, DOMAIN)).encode()).pieces
        total = np.zeros_like(expected)
        for *bounds, per_speed, per_course, constant in pieces.rows:
            slow, fast, left, right = map(int, bounds)
            course, speed = np.ogrid[left : right + 1, slow : fast + 1]
            total[course, speed] += per_course * course + per_speed * speed + constant
        np.testing.assert_allclose(total, expected, atol=0.02)


def test_the_solver_finds_what_a_search_of_the_whole_grid_finds():
    rng = np.random.default_rng(2)
    for _ in range(30):
        weights, utilities = rng.uniform(1, 200, 3), [random_utility(rng) for _ in range(3)]
        pairs = list(zip(weights, utilities, strict=True))
        best = solve(tuple((w, to_pieces(curves, DOMAIN)) for w, (curves, _) in pairs), DOMAIN)
        total = sum(weight * grid for weight, (_, grid) in pairs)
        assert total[round(best["course"]), round(best["speed"] * 10)] == pytest.approx(total.max())


def test_a_peak_wraps_round_north_and_depth_is_dropped_for_a_boat():
    pieces = to_pieces((peak("course", -0.3), peak("depth", 5)), DOMAIN)
    assert solve(((1.0, pieces),), DOMAIN) == {"course": 0}


def test_a_surface_covers_the_domain_once_and_is_exact_at_its_knots():
    table = np.random.default_rng(3).uniform(0, 100, (24, 3))
    pieces, seen = (
        to_pieces((Surface.of(np.array([0, 1, 2.0]), table),), DOMAIN),
        np.zeros((2, 360, 26)),
    )
    for *bounds, per_course, per_speed, constant in pieces.rows:
        left, right, slow, fast = map(int, bounds)
        course, speed = np.ogrid[left : right + 1, slow : fast + 1]
        seen[0, course, speed] += 1
        seen[1, course, speed] = per_course * course + per_speed * speed + constant
    assert (seen[0] == 1).all()
    np.testing.assert_allclose(seen[1, ::15][:, [0, 10, 20, 25]], table[:, [0, 1, 2, 2]], atol=1e-9)


def test_nan_is_refused_where_it_is_made():
    with pytest.raises(ValueError, match="finite"):
        peak("course", float("nan"))
