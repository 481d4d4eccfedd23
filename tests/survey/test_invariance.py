"""The passes do not depend on how a survey happened to be written down."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from findfix.magnetics.readings import Readings
from tests.survey.test_detect import HEADER, survey_rows
from tests.survey.test_layback import survey_of

ORIGIN_M = (500_123.4, 4e6)


def split(rows, rng):
    return np.split(rows, [rng.integers(100, len(rows) - 100)])


def noisier(rows, rng):
    return [rows + np.outer(rng.normal(0, 0.001, len(rows)), [0, 0, 0, 0, 1])]


CHANGES = {
    "reversed": lambda rows, _: [rows[::-1]],
    "split": split,
    "split and swapped": lambda rows, rng: split(rows, rng)[::-1],
    "moved": lambda rows, _: [rows + np.array([0, *ORIGIN_M, 0, 0])],
    "dated": lambda rows, _: [rows + np.array([1.7e9, 0, 0, 0, 0])],
    "noisier": noisier,
}


def rough(spacing_m, rng):
    rows = survey_rows(spacing_m)
    rows[:, 1:3] += rng.normal(0, 0.1 * spacing_m, (len(rows), 2))
    return rows


def prepared(parts, is_timed=True):
    first = 0 if is_timed else 1
    names = HEADER.split(",")[first:]
    return survey_of(*(dict(zip(names, rows.T[first:], strict=True)) for rows in parts))


def differences(first, second):
    """From each reading of the second's passes to the first's nearest, in metres and in nT."""
    assert len(first.passes) == len(second.passes)
    assert first.settings.spacing_m == second.settings.spacing_m
    one, other = (Readings.joined(survey.passes) for survey in (first, second))
    is_moved = other.horizontal_m[0, 0] > ORIGIN_M[0] / 2
    apart_m, at = KDTree(one.horizontal_m).query(
        other.horizontal_m - np.multiply(ORIGIN_M, is_moved)
    )
    return apart_m, np.abs(one.field_nt[at] - other.field_nt)


@pytest.mark.parametrize("spacing_m", [0.15, 1.0])
@pytest.mark.parametrize(
    ("change", "is_timed"),
    [*((name, True) for name in CHANGES), ("reversed", False), ("split", False)],
)
def test_the_passes_stay_as_they_were(change, is_timed, spacing_m):
    rows = rough(spacing_m, rng := np.random.default_rng(3))
    before, after = (prepared(parts, is_timed) for parts in ([rows], CHANGES[change](rows, rng)))
    apart_m, apart_nt = differences(before, after)
    assert apart_m.max() < 1e-3
    assert apart_nt.max() < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_ten_missing_rows_leave_the_other_passes_alone(seed):
    rows = rough(0.15, rng := np.random.default_rng(seed))
    fewer = np.delete(rows, rng.choice(len(rows), 10, replace=False), axis=0)
    apart_m, apart_nt = differences(prepared([rows]), prepared([fewer]))
    # A hole where a pass ends may move that end, and so where the one pass is sampled.
    assert np.quantile(apart_m, 0.8) < 0.01
    assert np.quantile(apart_nt, 0.8) < 0.01


def test_rounding_to_whole_nt_is_no_step_and_no_spike():
    rows = survey_rows()
    rows[:, 4] = rows[:, 4].round()
    survey = prepared(noisier(np.delete(rows, [500, 2000], axis=0), np.random.default_rng(0)))
    assert not any("steps and spikes" in note for note in survey.notes)
