"""Levelling must take out what was added to the ground's field, and nothing else."""

import numpy as np
import pytest

from findfix.magnetics.readings import Readings
from findfix.survey.levelling import level
from findfix.survey.lines import Origin
from findfix.survey.splitting import lane_spacing_m
from tests.synthetic import dipole, geology, straight_pass

DAY_S = 86_400
DAYS_NT = np.array([0, 60, -25])
LANES = [(10 * n, 200 * (n % 2), 180 * (n % 2), 200) for n in range(12)]
BLOCKS = [n // 4 for n in range(12)]


def tie(north_m):
    return -10, north_m, 90, 130


def flown(lines, days, things=(), ground=None, error=None, seed=0, off_m=0.0):
    """Passes, their origins, and the error in each reading. The last is logged `off_m` north."""
    rng, passes, errors_nt, clock_s = np.random.default_rng(seed), [], [], 0.0
    for (*start, length_m), day in zip(lines, days, strict=True):
        rows = straight_pass(rng, start, length_m, things, 0.5, 0.05, slope=0).rows
        rows[:, 0] += clock_s + DAY_S * day
        clock_s += length_m / 1.5 + 30
        errors_nt.append(DAYS_NT[day] + (error(rows, start[2]) if error else 0 * rows[:, 0]))
        rows[:, 5] += errors_nt[-1] + (ground(rows[:, 1:3]) if ground else 0)
        passes.append(Readings(rows))
    passes[-1].rows[:, 2] += off_m
    return passes, [Origin(record=day) for day in days], np.concatenate(errors_nt)


def levelled(*arguments, **options):
    """How much error is left from peak to peak, the notes, and the crossovers."""
    passes, origins, errors_nt = flown(*arguments, **options)
    found = level(passes, origins)
    return np.ptp(errors_nt - found.errors_nt), " ".join(found.notes), found.crossovers


def slope_nt(points_m):
    return points_m @ [0.5, 0.2]


def drift_nt(rows, _course_deg):
    return 15 * np.sin(rows[:, 0] % DAY_S / 700)


@pytest.fixture(scope="module")
def rock():
    return geology(np.random.default_rng(1), 10, 4, size_m=256, cell_m=1)


def test_a_tie_line_levels_three_days_and_keeps_the_regional_slope():
    left_nt, notes, crossovers = levelled([*LANES, tie(60)], [*BLOCKS, 2], ground=slope_nt)
    assert left_nt < 0.2
    assert "Levelled 85.0 nT between 3 days or files" in notes
    assert "Misfit at 12 crossovers" in notes
    assert [one.passes for one in crossovers] == [(n, 12) for n in range(12)]
    assert [one.before_nt for one in crossovers] == pytest.approx(DAYS_NT[BLOCKS] + 25, abs=0.2)
    assert [one.after_nt for one in crossovers] == pytest.approx([0] * 12, abs=0.2)
    np.testing.assert_allclose(
        [one.point_m for one in crossovers], [(e, 60) for e, *_ in LANES], atol=1e-6
    )


@pytest.mark.parametrize(
    "order",
    [range(12), [*range(0, 12, 3), *range(1, 12, 3), *range(2, 12, 3)]],
    ids=["blocks", "infill"],
)
def test_with_no_tie_line_days_are_levelled_by_their_neighbours(order):
    left_nt, notes, _ = levelled([LANES[n] for n in order], BLOCKS, ground=slope_nt)
    assert left_nt < 0.2
    assert "No lines cross" in notes


def test_over_rock_with_no_tie_line_the_steps_fall_to_the_size_of_the_rock(rock):
    assert levelled(LANES, BLOCKS, ground=rock)[0] < 1


def test_blocks_that_only_meet_end_to_end_are_levelled():
    further = [(east_m, north_m + 201, *rest) for east_m, north_m, *rest in LANES[:4]]
    assert levelled(LANES[:4] + further, BLOCKS[:8], ground=slope_nt)[0] < 0.5


def test_blocks_far_apart_are_left_alone_and_that_is_said():
    far = [(east_m + 500, *rest) for east_m, *rest in LANES[4:8]]
    passes, origins, errors_nt = flown(LANES[:4] + far + LANES[4:8], BLOCKS)
    found = level(passes, origins)
    first, _, third = np.split(errors_nt - found.errors_nt, 3)
    assert np.ptp([first, third]) < 0.2
    assert "2 groups that neither cross nor lie side by side" in " ".join(found.notes)


@pytest.mark.parametrize("error", [None, drift_nt])
def test_a_crossing_on_a_large_anomaly_makes_no_stripe(error):
    lines, wreck = [*LANES, tie(60)], [dipole(50, 62, 500)]
    left_nt, _, crossovers = levelled(lines, [*BLOCKS, 2], wreck, error=error, off_m=1.5)
    assert abs(crossovers[5].after_nt) > 100
    assert left_nt < (4 if error else 0.3)


def test_one_crossing_alone_on_a_large_anomaly_moves_nothing():
    lines = [*LANES, (45, 60, 90, 10)]
    assert levelled(lines, [0] * 13, [dipole(50, 62, 500)], off_m=1.5)[0] < 0.05


@pytest.mark.parametrize(("ties", "most_nt"), [([100], 2), ([20, 180], 0.5)])
def test_drift_within_a_day_is_levelled_by_tie_lines(ties, most_nt):
    lines = [*LANES, *map(tie, ties)]
    left_nt, notes, _ = levelled(lines, [0] * len(lines), error=drift_nt)
    assert left_nt < most_nt
    assert "nT of drift, by the tie lines" in notes


def test_crossovers_that_are_left_out_show_what_a_perfect_fit_hides():
    def jumpy_nt(rows, _course_deg):
        return np.full(len(rows), np.random.default_rng(int(rows[0, 0])).normal(0, 5))

    _, notes, crossovers = levelled([*LANES, tie(100)], [0] * 13, error=jumpy_nt)
    assert max(abs(one.after_nt) for one in crossovers) < 0.1
    assert 2 < float(notes.partition("misfits by a median ")[2].split()[0]) < 10


def test_with_no_tie_line_drift_is_left_in():
    passes, origins, _ = flown(LANES, [0] * 12, error=drift_nt)
    assert np.ptp(level(passes, origins).errors_nt) < 0.05


@pytest.mark.parametrize("ties", [[], [tie(60)]])
@pytest.mark.parametrize(
    "records", [[0] * 13, [*BLOCKS, 2], range(13)], ids=["one file", "three", "one a lane"]
)
@pytest.mark.parametrize("pipe_m", [60, 70])
def test_rock_and_a_pipe_along_a_lane_are_not_levelled(rock, ties, records, pipe_m):
    def ground(points_m):
        return rock(points_m) + 40 / (1 + ((points_m[:, 0] - pipe_m) / 4) ** 2)

    passes, *_ = flown(LANES + ties, [0] * (12 + len(ties)), ground=ground)
    origins = [Origin(record=number) for number in records][: len(passes)]
    assert np.ptp(level(passes, origins).errors_nt) < 0.05


@pytest.mark.parametrize("ties", [[], [tie(60)]])
def test_heading_error_and_days_are_levelled_together(ties):
    def error(rows, course_deg):
        return np.full(len(rows), 6 * np.cos(np.radians(course_deg - 20)))

    left_nt, notes, _ = levelled(LANES + ties, BLOCKS + [2] * len(ties), error=error)
    assert left_nt < 0.3
    assert "Levelled 11.3 nT between the lanes' directions" in notes


def test_a_step_beside_a_pipe_that_could_have_made_it_is_left_in_and_that_is_said():
    def pipe_nt(points_m):
        return 100 / (1 + ((points_m[:, 0] - 20) / 4) ** 2)

    left_nt, notes, _ = levelled(LANES[:8], BLOCKS[:8], ground=pipe_nt)
    assert left_nt > 50
    assert "could not be told from the ground's own field" in notes


def test_stripes_on_three_lanes_are_only_noted():
    left_nt, notes, _ = levelled(LANES[:3], [0] * 3, error=lambda r, c: np.full(len(r), c / 18))
    assert left_nt == pytest.approx(10, abs=0.01)
    assert "differ by 10.0 nT" in notes


def test_one_pass_is_left_as_it_is():
    assert levelled(LANES[:1], [0])[0] == 0


def test_a_tie_line_through_their_middles_does_not_hide_the_lane_spacing():
    passes, *_ = flown([*LANES, tie(100)], [0] * 13)
    assert lane_spacing_m([one.horizontal_m for one in passes]) == pytest.approx(10, abs=0.1)
