"""Takes out of a survey's passes the errors of level that would show on a map as steps or stripes.

A reading is the ground's field, plus a level that wanders in time and may jump between sessions,
plus an error that depends on the heading. All three are fitted at once, by least squares, to the
places where passes overlap. Each is taken out only if the overlaps clearly show it.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.optimize import least_squares
from scipy.sparse.linalg import splu

from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Flags, Floats, robust_sigma
from findfix.survey.lines import Origin
from findfix.survey.overlaps import Overlap, Overlaps

# After a pause this long, the level is not taken to carry on.
_PAUSE_S = 1800.0
# The daily change is nearly straight over this long.
_KNOT_S = 120.0
# Priors: far more than any jump or heading error, and far less than any that matters.
_WIDE_NT, _NARROW_NT = 3e3, 3e-3
# How far the level may wander during one pass, from none to a magnetic storm's.
_DRIFTS_NT = (0.0, *np.geomspace(0.03, 100, 8))
# A jump or a heading error must be this many standard errors, and drift must be as unlikely.
_SURE_SIGMAS = 3.0
# Misfits are Student's t with so many degrees of freedom, so that a wild one counts little.
_FREEDOMS, _REWEIGHTINGS = 4.0, 5
# With fewer bends than this, stripes that are not levelled may still be heading error.
_FEW_BENDS = 6
_NOTABLE_NT = 1.0
_MOST_LEFT_OUT = 300


class Crossover(NamedTuple):
    passes: tuple[int, ...]
    point_m: Floats
    before_nt: float
    """The earlier pass less the later."""
    after_nt: float
    sigma_nt: float
    """What errors of position could make of the slope there."""


class Levelling(NamedTuple):
    errors_nt: Floats
    """For each reading of the passes. Their mean is zero."""
    crossovers: list[Crossover]
    notes: list[str]


def level(passes: Sequence[Readings], origins: Sequence[Origin]) -> Levelling:
    """`passes` are in the order flown."""
    timeline, overlaps = _Timeline(passes, origins), Overlaps(passes)
    crossings, bends = overlaps.crossings(), list(overlaps.bends())
    is_seam = [np.ptp(timeline.sessions[list(bend.passes)]) > 0 for bend in bends]
    seams = list(itertools.compress(bends, is_seam))
    inner = [bend for bend, across in zip(bends, is_seam, strict=True) if not across]
    stripes = _stripes(inner, timeline)
    ties = [*crossings, *overlaps.meetings(timeline.sessions)]
    ties += [_widened(seam, stripes.rough_nt[list(seam.passes)].max()) for seam in seams]
    # Within a session, a lane that stands above its neighbours may be over a pipe or a dyke. So
    # bends there tell of heading error, and never of drift.
    inner = [_widened(bend, stripes.doubt_nt) for bend in inner if stripes.doubt_nt < math.inf]
    fit = _Fit(timeline, ties, inner, may_drift=bool(crossings))
    errors_nt = timeline.errors_nt(fit.values_nt)
    crossovers = [
        Crossover(one.passes, one.point_m, one.misfit_nt, float(after_nt), one.sigma_nt)
        for one, after_nt in zip(crossings, fit.residuals_nt, strict=False)
    ]
    notes = [*_about_fit(fit, timeline), *_about_crossovers(crossovers, fit)]
    if not fit.values_nt[:2].any() and stripes.size_nt > _NOTABLE_NT and len(bends) < _FEW_BENDS:
        notes.append(
            f"The lanes' directions differ by {stripes.size_nt:.1f} nT, which may show as "
            "stripes. There are too few lanes to tell heading error from geology."
        )
    return Levelling(errors_nt - errors_nt.mean(), crossovers, notes)


class _Timeline:
    """The unknowns: two terms of heading error, and then the level at knots along each pass."""

    def __init__(self, passes: Sequence[Readings], origins: Sequence[Origin]) -> None:
        self._lengths = [len(one) for one in passes]
        self.ways = np.array([one.forward[:2] for one in passes])
        starts_s, ends_s = np.array([one.time_s[[0, -1]] for one in passes]).T
        is_timed = np.array([origin.is_timed for origin in origins])
        spans_s = np.maximum(np.abs(ends_s - starts_s), 1e-3)
        pauses_s = starts_s[1:] - ends_s[:-1]
        # Files are joined if one carries on from another, so between the rest anything may happen.
        files = np.array([origin.record for origin in origins])
        is_lone = np.bincount(files)[files] == 1
        is_break = (np.diff(files) != 0) & ~(is_lone[1:] & is_lone[:-1])
        is_break |= is_timed[1:] & is_timed[:-1] & (pauses_s > _PAUSE_S)
        self.sessions = np.cumsum([0, *is_break])
        self.counts = 1 + np.ceil(spans_s * is_timed / _KNOT_S).clip(1, 50).astype(int)
        self.firsts = 2 + np.cumsum(self.counts) - self.counts
        usual_s = float(np.median(spans_s))
        # From each knot to the next, in the time of a usual pass.
        self.intervals = np.repeat(spans_s / (self.counts - 1), self.counts)[:-1] / usual_s
        joins = self.firsts[1:] - 3
        self.intervals[joins] = np.where((pauses_s > 0) & ~is_break, pauses_s / usual_s, 1.0)
        self.jumps = joins[is_break]
        """The intervals that lie between sessions."""
        self.size = 2 + int(self.counts.sum())

    def design(self, overlaps: Sequence[Overlap], has_levels: bool = True) -> sparse.csr_matrix:
        cells: list[tuple[float, int, int]] = []
        for row, overlap in enumerate(overlaps):
            for number, share, weight in zip(*overlap[:3], strict=True):
                cells += [(weight * self.ways[number, axis], row, axis) for axis in (0, 1)]
                if has_levels:
                    at = share * (self.counts[number] - 1)
                    knot = min(int(at), self.counts[number] - 2)
                    column, part = self.firsts[number] + knot, at - knot
                    cells += [(weight * (1 - part), row, column), (weight * part, row, column + 1)]
        values, rows, columns = np.reshape(cells, (-1, 3)).T
        at = rows.astype(int), columns.astype(int)
        return sparse.csr_matrix((values, at), (len(overlaps), self.size))

    def errors_nt(self, values_nt: Floats) -> Floats:
        parts = zip(self._lengths, np.split(values_nt, self.firsts)[1:], self.ways, strict=True)
        return np.concatenate(
            [
                np.interp(np.linspace(0, len(knots_nt) - 1, length), range(len(knots_nt)), knots_nt)
                + way @ values_nt[:2]
                for length, knots_nt, way in parts
            ]
        )


class _Fit:
    """Its terms are the heading error's two, the first level, and each change from knot to knot."""

    def __init__(
        self, timeline: _Timeline, ties: list[Overlap], inner: list[Overlap], may_drift: bool
    ) -> None:
        self._timeline, size = timeline, timeline.size
        self._design = sparse.vstack([timeline.design(ties), timeline.design(inner, False)]).tocsr()
        self._misfits_nt = np.array([one.misfit_nt for one in ties + inner])
        sigmas_nt = np.array([one.sigma_nt for one in ties + inner])
        self._weights = sigmas_nt**-2
        terms = sparse.diags([np.ones(size), -1.0 * (np.arange(size - 1) > 1)], [0, -1]).tolil()
        # Along the lanes and across them, since parallel lanes show only the first.
        terms[:2, :2] = np.linalg.eigh(timeline.ways.T @ timeline.ways)[1].T
        self._terms = terms.tocsr()
        self._switches = np.array([0, 1, *(timeline.jumps + 3)])
        self.is_on: Flags = np.ones(len(self._switches), bool)
        """Whether each term of heading error, and each jump, is taken out."""
        self.drift_nt = 0.0
        self._solve()
        for _ in range(_REWEIGHTINGS):
            if may_drift:
                self._choose_drift()
            squares = (self.residuals_nt / sigmas_nt) ** 2
            self._weights = np.minimum((_FREEDOMS + 1) / (_FREEDOMS + squares), 1) / sigmas_nt**2
            self._solve()
        self.blocks = 1
        """How many groups of sessions there are, with no overlap between one and another."""
        self.left_nt = 0.0
        """How large a jump may be that was seen too dimly to take out."""
        self._switch_off()
        self._solve()
        if not self.is_on[:2].any():
            self.values_nt[:2] = 0

    def unseen_nt(self, count: int) -> Floats:
        """For some of the first `count` overlaps, the misfit had each been left out of the fit."""
        rows = np.linspace(0, count - 1, min(count, _MOST_LEFT_OUT)).astype(int)
        design = self._design[rows].toarray().T
        leverages = np.sum(design * self._factor.solve(design), axis=0) * self._weights[rows]
        return np.asarray(self.residuals_nt[rows] / np.maximum(1 - leverages, 1e-9))

    def _solve(self) -> float:
        """Gives twice the negative log of the evidence, but for a constant."""
        variances = np.full(self._timeline.size, _NARROW_NT**2)
        variances[3:] += self.drift_nt**2 * self._timeline.intervals
        variances[self._switches[self.is_on]] = _WIDE_NT**2
        weighted = self._design.T @ sparse.diags(self._weights)
        normal = weighted @ self._design + self._terms.T @ sparse.diags(1 / variances) @ self._terms
        self._factor = splu(normal.tocsc())
        self.values_nt: Floats = self._factor.solve(weighted @ self._misfits_nt)
        self.residuals_nt: Floats = self._misfits_nt - self._design @ self.values_nt
        cost = self._weights @ self.residuals_nt**2
        cost += np.sum((self._terms @ self.values_nt) ** 2 / variances + np.log(variances))
        return float(cost + np.log(np.abs(self._factor.U.diagonal())).sum())

    def _choose_drift(self) -> None:
        costs = {}
        for drift_nt in _DRIFTS_NT:
            self.drift_nt = drift_nt
            costs[drift_nt] = self._solve() + _SURE_SIGMAS**2 * bool(drift_nt)
        self.drift_nt = min(costs, key=costs.__getitem__)
        self._solve()

    def _switch_off(self) -> None:
        """The least sure first, since two terms that are each in doubt may not both be."""
        terms = self._terms[self._switches]
        values_nt, covariance = (
            terms @ self.values_nt,
            terms @ self._factor.solve(terms.T.toarray()),
        )
        while self.is_on.any():
            scores = np.abs(values_nt) / np.sqrt(covariance.diagonal().clip(1e-12))
            at = int(np.where(self.is_on, scores, np.inf).argmin())
            if scores[at] > _SURE_SIGMAS:
                break
            if at > 1 and covariance[at, at] > (_WIDE_NT / 10) ** 2:
                self.blocks += 1
            elif at > 1:
                self.left_nt = max(
                    self.left_nt, math.hypot(values_nt[at], covariance[at, at] ** 0.5)
                )
            gains = covariance[at] / covariance[at, at]
            values_nt = values_nt - gains * values_nt[at]
            covariance = covariance - np.outer(gains, covariance[at])
            self.is_on[at] = False


class _Stripes(NamedTuple):
    """What the bends within sessions show."""

    size_nt: float
    """The heading error that they suggest, from peak to peak."""
    doubt_nt: float
    """Their scatter about it, widened if it is learnt from few."""
    rough_nt: Floats
    """For each pass, how far the ground near it bends."""


def _stripes(bends: list[Overlap], timeline: _Timeline) -> _Stripes:
    rough_nt = np.zeros(len(timeline.ways))
    if not bends:
        return _Stripes(0.0, math.inf, rough_nt)
    turns = timeline.design(bends, False)[:, :2].toarray()
    bends_nt = np.array([bend.misfit_nt for bend in bends])
    # Parallel lanes say nothing of the error across them, so that is held near zero.
    fit = least_squares(lambda c: np.append(turns @ c - bends_nt, c / 100), [0, 0], loss="soft_l1")
    stripes_nt, freedoms = float(np.ptp(timeline.ways @ fit.x)), len(bends) - 1
    if not freedoms:
        return _Stripes(stripes_nt, math.inf, rough_nt + abs(bends_nt[0]))
    left_nt = np.abs(turns @ fit.x - bends_nt)
    scatter_nt = robust_sigma(left_nt) * math.sqrt(len(bends) / freedoms)
    np.maximum.at(rough_nt, np.array([bend.passes for bend in bends]), left_nt[:, None])
    doubt_nt = scatter_nt * stats.t.isf(0.005, freedoms) / stats.norm.isf(0.005)
    return _Stripes(stripes_nt, doubt_nt, rough_nt.clip(scatter_nt))


def _widened(overlap: Overlap, by_nt: float) -> Overlap:
    return overlap._replace(sigma_nt=math.hypot(overlap.sigma_nt, by_nt))


def _about_fit(fit: _Fit, timeline: _Timeline) -> Iterator[str]:
    levels_nt = fit.values_nt[2:]
    sessions_nt = np.split(levels_nt, timeline.jumps + 1)
    if fit.is_on[2:].any():
        between_nt = np.ptp([one.mean() for one in sessions_nt])
        yield f"Levelled {between_nt:.1f} nT between {len(sessions_nt)} days or files."
    if fit.drift_nt:
        yield f"Levelled up to {max(map(np.ptp, sessions_nt)):.1f} nT of drift, by the tie lines."
    if fit.is_on[:2].any():
        stripes_nt = np.ptp(timeline.ways @ fit.values_nt[:2])
        yield f"Levelled {stripes_nt:.1f} nT between the lanes' directions."
    if fit.left_nt > _NOTABLE_NT:
        yield (
            f"The map may have a step of about {fit.left_nt:.0f} nT between days or files, which "
            "could not be told from the ground's own field."
        )
    if fit.blocks > 1:
        yield (
            f"The days or files make {fit.blocks} groups that neither cross nor lie side by side, "
            "so the map may have steps between them. Fly a tie line, or give --base."
        )


def _about_crossovers(crossovers: list[Crossover], fit: _Fit) -> Iterator[str]:
    if not crossovers:
        yield "No lines cross, so drift within a day cannot be levelled or checked."
        return
    sizes_nt = np.abs([(one.before_nt, one.after_nt) for one in crossovers])
    before, after = (
        f"RMS {np.sqrt(np.mean(own**2)):.2f} nT, median {np.median(own):.2f}, worst {own.max():.2f}"
        for own in sizes_nt.T
    )
    yield (
        f"Misfit at {len(crossovers)} crossovers (crossovers.csv), before levelling: {before}. "
        f"After: {after}."
    )
    # Drift can be bent to fit any crossover, so what is left at them flatters it.
    if fit.drift_nt:
        unseen_nt = np.median(np.abs(fit.unseen_nt(len(crossovers))))
        yield f"A crossover that is left out of the fit misfits by a median {unseen_nt:.2f} nT."
