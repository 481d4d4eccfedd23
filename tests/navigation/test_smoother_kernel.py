from itertools import product

import numpy as np
import pytest

from findfix.cython_ext import smoother as kernel
from findfix.navigation import smoothing, smoothing_twin
from findfix.navigation.hypotheses import Jump
from findfix.navigation.logged import UNKNOWN_INSTRUMENTS, Replay
from findfix.navigation.smoothing_tables import Round
from tests.ranging import random_run


def replayed(seed):
    """With ranges that are heard late, and a jump of each kind."""
    run = random_run(seed, 40)
    replay = Replay(run.start, 0.0, UNKNOWN_INSTRUMENTS, np.random.default_rng(1))
    fixes = list(replay.run(run.steps, [one._replace(age_s=0.7) for one in run.ranges]))
    step, hypotheses = f"{run.ranges[0].beacon} step", replay.filter.hypotheses
    for number, state, variance in ((3, step, 4.0), (5, "east", 9.0), (9, step, 0.0)):
        hypotheses.jump(Jump(number, 0.0, state, variance), np.arange(len(hypotheses.weights)))
    replay.filter.belief.note_change()
    return replay, fixes


@pytest.mark.parametrize(("seed", "count"), list(product([1, 2], [1, 7, 24])))
def test_each_round_is_the_twins_on_the_filters_own_model(monkeypatch, seed, count):
    rounds = []

    def both(tables, state, has_poses, sweep=kernel.sweep):
        for own, is_posed in ((Round(*(one.copy() for one in state)), False), (state, has_poses)):
            twin = Round(*(one.copy() for one in own))
            smoothing_twin.sweep(tables, twin, is_posed)
            sweep(tables, own, is_posed)
            for ours, expected in zip(own, twin, strict=True):
                np.testing.assert_allclose(ours, expected, rtol=1e-6, atol=1e-6)
            rounds.append(is_posed)

    monkeypatch.setattr(kernel, "sweep", both)
    monkeypatch.setattr(smoothing, "_HYPOTHESES", count)
    smoothing.smooth(*replayed(seed), np.random.default_rng(1))
    assert rounds[:2] == [False, True]


def test_the_kernel_refuses_tables_that_do_not_match(monkeypatch):
    given, sweep = [], kernel.sweep
    monkeypatch.setattr(kernel, "sweep", lambda *all: given.append(all) or sweep(*all))
    smoothing.smooth(*replayed(1), np.random.default_rng(1))
    tables, state, _ = given[0]
    for bad in (
        {"rows": tables.rows + len(state.means)},
        {"heard": tables.heard + 1},
        {"jumps": -tables.jumps - 1},
        {"steps": tables.steps[1:]},
    ):
        with pytest.raises(ValueError, match="needs"):
            sweep(tables._replace(**bad), state, True)
