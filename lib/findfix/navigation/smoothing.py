"""The best track given a whole run: the filter's own model, solved by Gauss-Newton.

Each round is a Kalman filter about the last round's track, and then the backward pass of Bryson,
Frazier and Bierman, which inverts no matrix. That pass also gives each range's miss against all
the others, by which outliers are told.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from findfix.cython_ext import smoother as kernel
from findfix.geo.geometry import Point
from findfix.navigation import error_model as model
from findfix.navigation.logged import Range, Replay
from findfix.navigation.odometry import Reckoned
from findfix.navigation.position import Fix
from findfix.navigation.smoothing_tables import Round, find_nodes, sighting_counts, tabulate
from findfix.numerics.arrays import Floats, interpolate_rows

# These are set by judgement, and checked by `tests.ranging_studies navigate`.
_MAX_ROUNDS = 12
_SETTLED_SIGMAS = 0.2
# A track that starts far off needs long steps, so the first are whole and none is under half.
_WHOLE_ROUNDS = 6
_LEAST_SHARE = 0.5
_HYPOTHESES = 24
# A long run gets fewer hypotheses, so that a round works out at most about this many covariances.
_MAX_KEPT = 3e7


class Smoothed(NamedTuple):
    fixes: list[Fix]
    errors: dict[str, float]
    """As `PositionFilter.errors`."""
    beacon_covariances_m2: dict[str, Floats]
    refused: int
    has_settled: bool


def smooth(replay: Replay, filtered: Sequence[Fix], rng: np.random.Generator) -> Smoothed:
    """`filtered` is all that `replay.run` gave."""
    smoother, has_settled = _Smoother(replay, [fix.time_s for fix in filtered], rng), False
    for _ in range(_MAX_ROUNDS):
        if has_settled := smoother.improve() < _SETTLED_SIGMAS:
            break
    last = smoother.last
    mean, covariance = last.bank.moments(last.weights)
    surveyed = {
        name: covariance[row : row + 2, row : row + 2]
        for name in replay.filter.heard_by_beacon
        if (row := last.place_row(name, None))
    }
    errors = replay.filter.errors | model.learnt(last.rows, mean)
    refused = int(
        np.sum(smoother.trust[smoother.is_range].mean(axis=1) < 0.5 / model.TAIL_VARIANCE)
    )
    return Smoothed(smoother.fixes(filtered), errors, surveyed, refused, has_settled)


class _Smoother:
    def __init__(self, replay: Replay, times_s: list[float], rng: np.random.Generator) -> None:
        found, nodes = replay.filter.hypotheses, find_nodes(replay, times_s)
        self._odometer, self._nodes = nodes.odometer, nodes.reckoned
        kept = len(found.rows) * (len(replay.heard) + 3 * len(self._nodes))
        count = int(np.clip(_MAX_KEPT / kept, 1, _HYPOTHESES))
        self.last = found.restarted(drawn := found.draw(count, rng))
        self._tables, bank = tabulate(replay, nodes, self.last), self.last.bank
        # The likeliest track is not the likeliest size of site: shrinking everything shrinks each
        # of the odometry's errors too. So the ranges' scale is drawn from the filter's posterior.
        row, scores = model.RANGE_SCALE, ndtri((rng.permutation(count) + 0.5) / count)
        sigmas = np.sqrt(found.bank.covariance(row, row)[drawn].clip(0))
        bank.scale(row, 0.0)
        bank.means[row] = found.bank.means[row, drawn] + sigmas * scores
        self._start = bank.means.copy(), bank.cells.copy()
        counts, outcomes = sighting_counts(replay), replay.filter.outcomes
        self.is_range = np.repeat([isinstance(one, Range) for one in replay.heard], counts)
        self._wild_m = np.array([[model.wild_m(one.range_m)] for one, _ in replay.taken])
        self.trust = np.outer(np.repeat([one.is_used for one in outcomes], counts), np.ones(count))
        fixed_m = np.repeat([one.sigma_m for one in replay.heard if not isinstance(one, Range)], 2)
        self.trust[~self.is_range] *= (
            self.last.levels["range_sigma_m"] / fixed_m[:, None]
        ) ** 2 / 2
        about = np.zeros_like(bank.means)
        about[: len(found.rows)] = replay.filter.mean_and_covariance()[0][:, None]
        poses, own_m2 = np.zeros((2, 3, len(self._nodes), count))
        # The first round starts from the filter's track, which knows of every jump.
        latest = (np.array(nodes.heard[1:]) - 1).clip(0)
        poses[:] = np.array([one.pose for one in outcomes])[latest].T[..., None]
        left_out = np.zeros((2, *self.trust.shape))
        self._round = Round(about, bank.means, bank.cells, self.trust, poses, own_m2, left_out)
        self._move_m: Floats | None = None
        self._shares: Floats = np.ones(count)
        self._rounds = 0

    def improve(self) -> float:
        """One round. Gives how far its whole step moves the track, in standard errors, RMS."""
        state, levels = self._round, self.last.levels
        about, poses = state.about.copy(), state.poses.copy()
        state.means[:], state.cells[:] = self._start
        kernel.sweep(self._tables, state, True)
        alone_m, others_m2 = state.left_out[:, self.is_range]
        (usual, tail, wild), _ = model.noise_mixture(
            levels, alone_m, np.maximum(others_m2, 0), levels["range_sigma_m"] ** 2, self._wild_m
        )
        self.trust[self.is_range] = (usual + tail / model.TAIL_VARIANCE) / (usual + tail + wild)
        move_m, before_m = (state.poses - poses)[:2], self._move_m
        self._rounds += 1
        if before_m is not None and self._rounds > _WHOLE_ROUNDS:
            self._shares = _relaxed(self._shares, before_m, move_m)
        state.poses[:] = poses + self._shares * (state.poses - poses)
        state.means[:] = about + self._shares * (state.means - about)
        state.about[:], self._move_m = state.means, move_m
        if before_m is None:
            return math.inf
        moved_m2, cells_m2 = np.sum(move_m.mean(axis=2) ** 2, axis=0), self._cells_m2()
        return math.sqrt(np.mean(moved_m2 / (cells_m2[0] + cells_m2[3] + 1e-12)))

    def fixes(self, filtered: Sequence[Fix]) -> list[Fix]:
        """Between nodes, dead reckoning is bent to meet both."""
        times_s, node_s = [fix.time_s for fix in filtered], [one.time_s for one in self._nodes]
        cells_m2 = interpolate_rows(np.array(times_s), np.vstack([node_s, self._cells_m2()]).T)
        ats, poses = np.searchsorted(node_s, times_s).clip(1), self._round.poses.mean(axis=2)
        then, end = (_columns([self._nodes[at] for at in some.tolist()]) for some in (ats - 1, ats))
        now = _columns(list(map(self._odometer.at, times_s)))
        states = np.tile(self._round.about[: len(model.CORE)].mean(axis=1)[:, None], len(ats))
        states[: len(poses)], places_m = poses[:, ats - 1], poses[0] + 1j * poses[1]
        so_far_m, whole_m = (
            places_m[ats - 1] + model.moved(states, then, one).step_m for one in (now, end)
        )
        spans_s, shares = end.time_s - then.time_s, np.ones(len(ats))
        np.divide(now.time_s - then.time_s, spans_s, out=shares, where=spans_s != 0)
        bent_m = (so_far_m + shares * (places_m[ats] - whole_m)).tolist()
        return [
            Fix(time_s, Point(place_m.real, place_m.imag), own_m2)
            for time_s, place_m, own_m2 in zip(
                times_s, bent_m, cells_m2.reshape(-1, 2, 2), strict=True
            )
        ]

    def _cells_m2(self) -> Floats:
        """The four cells of the position's covariance at each node, over all the hypotheses."""
        poses = self._round.poses[:2]
        east_m, north_m = poses - poses.mean(axis=2, keepdims=True)
        apart_m2 = np.array([east_m * east_m, east_m * north_m, north_m * north_m])
        return np.asarray(np.mean(self._round.own_m2 + apart_m2, axis=2)[[0, 1, 1, 2]])


def _relaxed(shares: Floats, before_m: Floats, move_m: Floats) -> Floats:
    """How much of its step each hypothesis takes, by Aitken's rule from its last two steps.

    Where the ranges hardly hold the track, as in a turn of the whole site, whole steps overshoot
    further each round.
    """
    change_m = move_m - before_m
    undone_m2 = -np.sum(before_m * change_m, axis=(0, 1))
    change_m2 = np.sum(change_m**2, axis=(0, 1))
    best = np.divide(shares * undone_m2, change_m2, out=np.ones_like(shares), where=undone_m2 > 0)
    return np.asarray(best.clip(_LEAST_SHARE, 1))


def _columns(track: list[Reckoned]) -> Reckoned:
    """With an array for each field, which the error model takes as well."""
    times_s, places_m, *variances = np.array(track, complex).reshape(-1, 4).T
    return Reckoned(times_s.real, places_m, *(one.real for one in variances))
