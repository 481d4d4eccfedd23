"""Weighs accounts of the navigation against the evidence, and gives the track's correction."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from findfix.magnetics.track.basis import DRIFTS, OFFSET, WALK
from findfix.magnetics.track.evidence import Evidence
from findfix.magnetics.track.facts import Correction
from findfix.numerics.arrays import Floats

# These are set by judgement, and checked by `tests.track_studies`. Prices are in chi-square.
# Dead reckoning with a DVL drifts by about 0.3% of the distance run, give or take a factor of e.
# Its random walk in an hour is about a tenth of that. A rate that the user states is surer.
_USUAL_DRIFT_M_PER_H, _WALK_SHARE, _SPREAD, _STATED_SPREAD = 16.0, 0.1, 1.0, 0.25
# With no fix, positions may well be a GPS's. They are taken to drift only on strong evidence.
# So many jumps are such evidence: the navigator is taking fixes of its own.
_DRIFT_PRICE, _AIDED_JUMPS = 20.0, 3
# Likewise, dives that have no fixes are taken to agree until the seabed shows that they do not.
_APART_PRICE, _USUAL_APART_M, _APART_SPREAD = 4.0, 2.0, 2.0
# A jump is a little more likely to have put the position right than wrong.
_WRONG_START_PRICE, _WRONG_JUMP_PRICE = 4.5, 5.0
_FREE_M, _LEAST_WRONG_M, _SQUEEZE = 1e4, 30.0, 0.05
_LEAST_SCATTER_M, _MOST_HALVINGS, _LIVELY_DOUBLINGS, _MOST_DOUBLINGS = 0.02, 2, 4, 6
# An account that is this much worse than the best adds nothing to the uncertainty.
_UNLIKELY = 6.0
_MOST_ROUNDS = 4


class Account(NamedTuple):
    """Sizes are counted in doublings from the usual, and are None where there is no such error."""

    drift: int | None = None
    walk: int = 0
    apart: int | None = None
    """Of the dives that have neither fix nor jump, from the ground."""
    scatter: int = 0
    wrong_legs: frozenset[int] = frozenset()


class _Solved(NamedTuple):
    cost: float
    """Twice the negative log of the account's probability, with the unknowns integrated out."""
    unknowns: Floats
    scales: Floats
    normal: Floats
    """The precision of the unknowns that have a scale, in units of it."""


class Estimate:
    """The likeliest account's correction, with an uncertainty that spans its rivals too."""

    def __init__(
        self,
        evidence: Evidence,
        fixed_dives: Collection[int],
        scatter_m: float,
        stated_m_per_h: float,
        start: Account,
    ) -> None:
        self._evidence, self._scatter_m = evidence, scatter_m
        self._pinned = {*fixed_dives, *(one.dive for one in evidence.claims)}
        self._tied = evidence.tied_dives
        self._is_reckoned = bool(fixed_dives or stated_m_per_h)
        self._is_reckoned |= sum(any(one.total_m) for one in evidence.claims) >= _AIDED_JUMPS
        self._usual_m_per_h = stated_m_per_h or _USUAL_DRIFT_M_PER_H
        self._spread = _STATED_SPREAD if stated_m_per_h else _SPREAD
        drift = (start.drift or 0) if self._is_reckoned else start.drift
        start = start._replace(drift=drift, wrong_legs=frozenset())
        # A lively walk can reach a wild fix, so such fixes are first sought without one.
        tries = [self._settle(start._replace(walk=min(start.walk, 0)), most_walk=0)]
        is_doubting = self._is_reckoned and bool(_likeliest(tries[0]).wrong_legs)
        if evidence.has_wild_fixes or is_doubting:
            evidence.trust_all()
            lively = start._replace(walk=_LIVELY_DOUBLINGS) if is_doubting else start
            tries.append(self._settle(lively, _MOST_DOUBLINGS))
        solved = min(tries, key=lambda own: min(one.cost for one in own.values()))
        self.account = _likeliest(solved)
        self._best = solved[self.account]
        likely = {key: one for key, one in solved.items() if one.cost < self._best.cost + _UNLIKELY}
        self._covariance = self._spanning(list(likely.values()))
        self.is_in_doubt = any(self.account.wrong_legs - one.wrong_legs for one in likely)
        """Whether a leg that is taken to be wrong may well be right."""

    @property
    def drift_m_per_h(self) -> float:
        """RMS, as learnt."""
        drift = self.account.drift
        return 0.0 if drift is None else self._usual_m_per_h * 2.0**drift

    @property
    def is_exact(self) -> bool:
        """Whether nothing says that the steady track has any error."""
        return not self._covariance[:-1, :-1].any()

    def corrections(self) -> dict[int, Correction]:
        found = {}
        for dive, shapes in self._evidence.shapes.items():
            unknowns = self._best.unknowns[self._evidence.columns[dive]].view(complex)
            moves_m = (shapes.at(shapes.times_s) @ unknowns).view(float).reshape(-1, 2)
            found[dive] = Correction(dive, shapes.times_s, moves_m)
        return found

    def variances_m2(self, dives: Floats, times_s: Floats, is_relative: bool = False) -> Floats:
        """The mean square horizontal error at each, or that about their mean."""
        slopes = self._evidence.slopes(dives, times_s)
        slopes -= slopes.mean(axis=0) if is_relative else 0.0
        return np.asarray(np.sum(slopes @ self._covariance * slopes, axis=(1, 2)).clip(0))

    def _settle(self, account: Account, most_walk: int) -> dict[Account, _Solved]:
        """Weigh the evidence by how well it fits, and then give the accounts near the best."""
        for _ in range(_MOST_ROUNDS):
            solved = self._descend(account, most_walk)
            account = _likeliest(solved)
            if not self._evidence.reweigh(solved[account].unknowns, self._scatter_of(account)):
                break
        return self._descend(account, _MOST_DOUBLINGS)

    def _descend(self, account: Account, most_walk: int) -> dict[Account, _Solved]:
        solved = {account: self._solve(account)}
        while rivals := [
            one
            for one in self._rivals(_likeliest(solved))
            if one not in solved and one.walk <= most_walk
        ]:
            solved |= {one: self._solve(one) for one in rivals}
        return solved

    def _rivals(self, account: Account) -> Iterator[Account]:
        evidence = self._evidence
        if evidence.is_empty:
            return
        for drift in _steps(account.drift):
            if drift is not None or not self._is_reckoned:
                yield account._replace(drift=drift)
        # Landmarks alone cannot tell a walk from a GPS's wander, which does not add up.
        for walk in _steps(account.walk) if self._is_reckoned else ():
            yield account._replace(walk=walk or 0)
        if self._tied - self._pinned:
            yield from (account._replace(apart=apart) for apart in _steps(account.apart))
        for scatter in range(-_MOST_HALVINGS, 1) if evidence.ties else ():
            yield account._replace(scatter=scatter)
        for leg in range(evidence.legs):
            for legs in ({leg}, {leg, max(leg - 1, 0)}):
                yield (other := account._replace(wrong_legs=account.wrong_legs ^ legs))
                # A wrong leg and a fast drift are rival causes of the same jump.
                yield other._replace(drift=0 if self._is_reckoned else None, walk=0)

    def _solve(self, account: Account) -> _Solved:
        matrix, gradient, squares = self._evidence.normal(self._scatter_of(account))
        scales = self._scales(account)
        used = np.flatnonzero(scales)
        normal = matrix[np.ix_(used, used)] * np.outer(scales[used], scales[used])
        normal += np.eye(len(used))
        unknowns = np.zeros(len(scales))
        unknowns[used] = scales[used] * np.linalg.solve(normal, scales[used] * gradient[used])
        cost = squares - gradient @ unknowns + np.linalg.slogdet(normal)[1] + self._price(account)
        return _Solved(float(cost), unknowns, scales, normal)

    def _scatter_of(self, account: Account) -> float:
        return max(self._scatter_m * 2.0**account.scatter, _LEAST_SCATTER_M)

    def _scales(self, account: Account) -> Floats:
        """The prior's standard deviation of each unknown."""
        evidence, parts = self._evidence, list[Floats]()
        apart_m = 0.0 if account.apart is None else _USUAL_APART_M * 2.0**account.apart
        for dive, shapes in evidence.shapes.items():
            parts.append(own := np.zeros(shapes.count))
            own[OFFSET] = _FREE_M if dive in self._pinned else apart_m
            if account.drift is not None:
                own[DRIFTS] = self._usual_m_per_h * 2.0**account.drift
                own[WALK] = _WALK_SHARE * self._usual_m_per_h * 2.0**account.walk
        wrong_m = max([_LEAST_WRONG_M, *(math.hypot(*one.total_m) for one in evidence.claims)])
        parts.append(wrong_m * np.isin(range(evidence.legs), list(account.wrong_legs)))
        return np.append(np.repeat(np.concatenate(parts), 2) / math.sqrt(2), _SQUEEZE)

    def _price(self, account: Account) -> float:
        doublings = (
            (account.drift or 0) / self._spread,
            account.walk / self._spread,
            account.scatter,
        )
        price = (math.log(2) * math.hypot(*doublings)) ** 2
        if account.drift is not None and not self._is_reckoned:
            price += _DRIFT_PRICE
        if account.apart is not None:
            price += _APART_PRICE + (account.apart * math.log(2) / _APART_SPREAD) ** 2
        # A navigator that jumps often is wrong no more often in a dive.
        price += 2 * math.log(max(self._evidence.legs - 1, 1)) * len(account.wrong_legs)
        starts = {one.leg for one in self._evidence.claims if not any(one.total_m)}
        price += _WRONG_START_PRICE * len(account.wrong_legs & starts)
        return price + _WRONG_JUMP_PRICE * len(account.wrong_legs - starts)

    def _spanning(self, likely: list[_Solved]) -> Floats:
        """The mean square error of the best account's unknowns, were any likely one true."""
        chances = np.exp([(self._best.cost - one.cost) / 2 for one in likely])
        covariance = np.zeros((self._evidence.size,) * 2)
        for chance, one in zip(chances / chances.sum(), likely, strict=True):
            used, miss = np.flatnonzero(one.scales), one.unknowns - self._best.unknowns
            own = np.linalg.inv(one.normal) * np.outer(one.scales[used], one.scales[used])
            covariance[np.ix_(used, used)] += chance * own
            covariance += chance * np.outer(miss, miss)
        return covariance


def _likeliest(solved: dict[Account, _Solved]) -> Account:
    return min(solved, key=lambda one: solved[one].cost)


def _steps(doublings: int | None) -> list[int | None]:
    if doublings is None:
        return [-2, 0, 2]
    return [None, max(doublings - 1, -_MOST_DOUBLINGS), min(doublings + 1, _MOST_DOUBLINGS)]
