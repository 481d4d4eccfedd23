"""The best track given a whole run: the filter's own model, solved by Gauss-Newton.

Each round is a Kalman filter about the last round's track, and then the backward pass of Bryson,
Frazier and Bierman, which inverts no matrix. That pass also gives each range's miss against all
the others, by which wild ones are told.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import Point
from findfix.navigation import error_model as model
from findfix.navigation.hypotheses import Hypotheses
from findfix.navigation.kalman_bank import KalmanBank, Slopes
from findfix.navigation.logged import Range, Replay
from findfix.navigation.odometry import Reckoned
from findfix.navigation.position import MAX_COAST_S, Fix
from findfix.numerics.arrays import Floats, interpolate_rows

_MAX_ROUNDS = 12
_SETTLED_SIGMAS = 0.2
_HYPOTHESES = 24
# A long run gets fewer hypotheses, so that a round keeps at most about this many numbers.
_MAX_KEPT = 3e7
_POSE = slice(model.BIAS + 1)


class Smoothed(NamedTuple):
    fixes: list[Fix]
    errors: dict[str, float]
    """As `PositionFilter.errors`."""
    beacon_covariances_m2: dict[str, Floats]
    refused: int
    has_settled: bool


class _Node(NamedTuple):
    """A time at which the states are solved for, and the numbers of the ranges heard by then."""

    reckoned: Reckoned
    ranges: list[int]


class _Update(NamedTuple):
    number: int
    faded: list[tuple[int, Floats | float]]
    slopes: Slopes
    cross: Floats
    innovation: Floats
    spread: Floats
    precision: Floats


class _Visit(NamedTuple):
    """What the backward pass needs of the forward pass at a node."""

    shears: list[tuple[int, int, Floats | float]]
    updates: list[_Update]
    pose: Floats
    pose_covariances: Floats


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
    refused = int(np.sum(smoother.trust.mean(axis=1) < 0.5 / model.TAIL_VARIANCE))
    return Smoothed(smoother.fixes(filtered), errors, surveyed, refused, has_settled)


class _Smoother:
    def __init__(self, replay: Replay, times_s: list[float], rng: np.random.Generator) -> None:
        self._replay, self._ranges = replay, [one for one, _ in replay.taken]
        self._nodes = _nodes(replay, times_s, self._ranges)
        self._jumps, found = replay.filter.jumps, replay.filter.hypotheses
        kept = len(found.rows) * (len(self._ranges) + 3 * len(self._nodes))
        chosen = found.draw(int(np.clip(_MAX_KEPT / kept, 1, _HYPOTHESES)), rng)
        self._chosen, self.last = chosen, found
        self._about = np.tile(replay.filter.mean_and_covariance()[0][:, None], len(chosen))
        self._poses: Floats | None = None
        self._covariances_m2 = np.zeros((len(self._nodes), 2, 2))
        self.trust = np.outer([is_used for _, is_used in replay.taken], np.ones(len(chosen)))
        """Each range's weight in each hypothesis, where a usual range has 1."""

    def improve(self) -> float:
        """One round. Gives how far the track moved, in its own standard errors, RMS."""
        before = self._poses
        self.last = self._replay.filter.hypotheses.restarted(self._chosen)
        visits = self._forward(self.last)
        self._poses, self._about = self._backward(visits), self.last.bank.means
        if before is None:
            return math.inf
        moved_m2 = np.sum((self._poses - before)[:, :2].mean(axis=2) ** 2, axis=1)
        return math.sqrt(np.mean(moved_m2 / (np.einsum("nii->n", self._covariances_m2) + 1e-12)))

    def fixes(self, filtered: Sequence[Fix]) -> list[Fix]:
        """Between nodes, dead reckoning is bent to meet both."""
        assert self._poses is not None
        times_s = np.array([fix.time_s for fix in filtered])
        node_s = np.array([node.reckoned.time_s for node in self._nodes])
        states, poses = self._about.mean(axis=1), self._poses.mean(axis=2)
        rows = interpolate_rows(
            times_s, np.column_stack([node_s, self._covariances_m2.reshape(-1, 4)])
        )
        fixes = []
        for time_s, at, cells in zip(times_s, np.searchsorted(node_s, times_s), rows, strict=True):
            at = max(at, 1)
            then, end = self._nodes[at - 1].reckoned, self._nodes[at].reckoned
            states[_POSE] = poses[at - 1]
            so_far_m, whole_m = (
                complex(*states[:2]) + complex(model.moved(states, then, now).step_m)
                for now in (self._replay.odometer.at(time_s), end)
            )
            share = (time_s - then.time_s) / span_s if (span_s := end.time_s - then.time_s) else 1
            place_m = so_far_m + share * (complex(*poses[at, :2]) - whole_m)
            fixes.append(Fix(float(time_s), Point(place_m.real, place_m.imag), cells.reshape(2, 2)))
        return fixes

    def _forward(self, hypotheses: Hypotheses) -> list[_Visit]:
        bank, about, visits = hypotheses.bank, self._about.copy(), []
        heard_s: dict[str, float] = {}
        then = self._nodes[0].reckoned
        for at, (now, numbers) in enumerate(self._nodes):
            elapsed_s, step = now.time_s - then.time_s, model.moved(about, then, now)
            shears, apart = model.shears(step, elapsed_s), bank.means - about
            for row, column, factor in shears:
                bank.shear(row, column, factor)
                apart[row] += factor * apart[column]
            bank.means = model.onward(about, step, elapsed_s) + apart
            model.add_process_noise(bank, hypotheses.levels, step, then, now)
            updates = []
            for number in numbers:
                about[_POSE] = bank.means[_POSE] if self._poses is None else self._poses[at]
                updates.append(self._hear(hypotheses, about, now, number, heard_s))
            about[_POSE] = bank.means[_POSE] if self._poses is None else self._poses[at]
            pose = bank.means[_POSE].copy()
            visits.append(_Visit(shears, updates, pose, bank.covariance(_POSE, slice(None))))
            then = now
        return visits

    def _hear(
        self,
        hypotheses: Hypotheses,
        about: Floats,
        now: Reckoned,
        number: int,
        heard_s: dict[str, float],
    ) -> _Update:
        bank, one = hypotheses.bank, self._ranges[number]
        row, time_s = hypotheses.wander_row(one.beacon), one.time_s - one.age_s
        since_s, heard_s[one.beacon] = time_s - heard_s.get(one.beacon, -math.inf), time_s
        faded: list[tuple[int, Floats | float]] = [
            (row, model.fade_wander(bank, hypotheses.levels, row, since_s))
        ]
        for jump in (jump for jump in self._jumps if jump.measurement == number):
            hypotheses.jump(jump, np.arange(len(hypotheses.weights)))
            faded.append((hypotheses.rows[jump.state], float(jump.variance > 0)))
        sighting = model.Sighting(self._replay.odometer.at(time_s), one.beacon_m, one.depth_m)
        place_row = hypotheses.place_row(one.beacon, None)
        range_m, slopes, _ = model.slant_range(about, now, sighting, place_row)
        range_m = range_m + sum(by * (bank.means[at] - about[at]) for at, by in slopes.items())
        offsets = hypotheses.offset_rows(one.beacon)
        slopes |= dict.fromkeys(offsets, 1.0)
        innovation = one.range_m - range_m - bank.means[offsets].sum(axis=0)
        cross, spread = bank.project(slopes)
        trust = self.trust[number]
        precision = trust / (trust * spread + hypotheses.levels["range_sigma_m"] ** 2)
        bank.correct(cross, innovation, precision)
        return _Update(number, faded, slopes, cross, innovation, spread, precision)

    def _backward(self, visits: list[_Visit]) -> Floats:
        """`later` is what the later ranges say of the states: a gradient and its curvature."""
        later, poses = KalmanBank(self.trust.shape[1]), []
        for _ in self.last.rows:
            later.add_state(0.0)
        for at, (shears, updates, pose, covariances) in reversed(list(enumerate(visits))):
            poses.append(pose + np.einsum("ijk,jk->ik", covariances, later.means))
            explained = np.einsum(
                "ijk,ajk->aik", later.covariance(slice(None), slice(None)), covariances[:2]
            )
            own_m2 = covariances[:2, :2] - np.einsum("aik,bik->abk", explained, covariances[:2])
            apart_m = poses[-1][:2] - poses[-1][:2].mean(axis=1, keepdims=True)
            self._covariances_m2[at] = np.mean(own_m2 + apart_m[:, None] * apart_m, axis=2)
            for update in reversed(updates):
                self._unhear(later, update)
            for row, column, factor in reversed(shears):
                later.shear(column, row, factor)
                later.means[column] += factor * later.means[row]
        return np.array(poses[::-1])

    def _unhear(self, later: KalmanBank, update: _Update) -> None:
        number, faded, slopes, cross, innovation, spread, precision = update
        pulled = np.einsum("ijk,jk->ik", later.covariance(slice(None), slice(None)), cross)
        explained = precision * np.sum(cross * pulled, axis=0)
        miss_m = innovation - np.sum(cross * later.means, axis=0)
        dense = np.zeros_like(cross)
        for row, slope in slopes.items():
            dense[row] = slope
        later.means += dense * (precision * miss_m)
        later.add_products(dense, precision * (dense * (1 + explained) / 2 - pulled))
        for row, kept in reversed(faded):
            later.scale(row, kept)
        # As if this range had been left out.
        alone_m = miss_m / (1 + explained)
        others_m2 = (spread - (1 - spread * precision) * np.sum(cross * pulled, axis=0)) / (
            1 + explained
        )
        levels, wild_m = self.last.levels, model.wild_m(self._ranges[number].range_m)
        (usual, tail, wild), _ = model.noise_mixture(
            levels, alone_m, np.maximum(others_m2, 0), levels["range_sigma_m"] ** 2, wild_m
        )
        self.trust[number] = (usual + tail / model.TAIL_VARIANCE) / (usual + tail + wild)


def _nodes(replay: Replay, times_s: list[float], ranges: list[Range]) -> list[_Node]:
    nodes, taken = [_Node(Reckoned(replay.start_s, 0j, 0.0, 0.0), [])], 0
    for at, time_s in enumerate(times_s, 1):
        first = taken
        while taken < len(ranges) and ranges[taken].time_s <= time_s:
            taken += 1
        if taken > first or at == len(times_s) or time_s - nodes[-1].reckoned.time_s > MAX_COAST_S:
            nodes.append(_Node(replay.odometer.at(time_s), list(range(first, taken))))
    return nodes
