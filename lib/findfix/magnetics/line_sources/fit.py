"""Fits an even line to the levels of parallel lanes, by generalised least squares.

A long line adds Re(c / (u + i r)^2) at a distance u aside and r above it, whatever its
magnetisation. Geology is taken to vary across the lanes as it does along them, where such a line
adds nothing.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from findfix.cython_ext import lines as kernel
from findfix.magnetics.background.whitening import Root
from findfix.magnetics.line_sources.cells import Cells
from findfix.magnetics.line_sources.trace import Trace
from findfix.numerics.arrays import Complexes, Floats, robust_sigma
from findfix.numerics.solving import nonnegative_fit

# These are set by judgement, and checked by `tests.line_studies`.
_LAYER_ALTITUDES = np.array([1.5, 4.0, 12.0])
# The last range stands for a ridge of rock, and the one before it for deep burial.
_RANGE_ALTITUDES, _RANGE_ODDS = np.array([1.1, 1.45, 2.0, 3.0]), np.array([8, 4, 2, 1])
# What levels are expected to do: from pass to pass, with distance flown, and at worst.
_PASS_NT, _WANDER_NT2_PER_M, _FREE_NT = 0.4, 1.5e-3, 100.0
_ROUGH_NT = np.geomspace(0.01, 1000, 26)
# In standard deviations; `tests.line_studies` counts the false lines that these let through.
_WORTH_BENDING, _THRESHOLD, _BEATS_STEP, _BEATS_ROUGH = 4.0, 6.0, 3.6, 4.4
# A line counts as shown by one pass only, unless it beats any one and rough levels by this much.
_SHOWN, _SURE = 4.0, 5.5
_NUDGES = np.array([(*nudge, 0) for nudge in itertools.product((0, -1, 1), repeat=3)])
_MOST_NUDGES = 12
# Crossed at a slant, a fainter line looks like the flanks of dipoles between the lanes.
_LEAST_CROSSED_NT = 5.0


class Background:
    """The covariance of everything but lines."""

    def __init__(self, cells: Cells) -> None:
        depths_m, lags = _LAYER_ALTITUDES * cells.altitude_m, np.array([1, 2, 4, 8])
        bends_nt = [cells.second_differences(cells.level_nt, lag) for lag in lags]
        sigmas_nt = [robust_sigma(b[np.isfinite(b)]) for b in bends_nt if np.isfinite(b).any()]
        variances = np.square(sigmas_nt or [0.0]) + 1e-4
        squares_m2 = (lags[: len(variances), None] * cells.length_m) ** 2
        near, far = (_layer(n * squares_m2, depths_m) for n in (1, 4))
        shapes = (6 - 8 * near + 2 * far) / variances[:, None]
        self._layers = np.column_stack([depths_m, nonnegative_fit(shapes, np.ones(len(variances)))])
        self.bend_nt = math.sqrt(variances[0])

    def root(self, cells: Cells, known: Sequence[Trace] = ()) -> Root:
        along_m, across_m = cells.along_m, cells.across_m
        wander_nt2 = _WANDER_NT2_PER_M * cells.flown_m + _FREE_NT**2 * cells.pauses
        wander_nt2 += _FREE_NT**2 - wander_nt2.min()
        # Heading stripes, the regional gradient and diurnal drift are free.
        trends = [(one - one.mean()) / 1000 for one in (along_m, across_m, cells.flown_m / 10)]
        places_m = cells.places_m(along_m, across_m)
        # So is the far field of lines that are known.
        tails = [10 / (1 + (one.apart_m(places_m, 100) / one.range_m) ** 2) for one in known]
        free_nt = _FREE_NT * np.array([cells.way, *trends, *tails])
        # A cell with a compact source in it counts for little.
        rows = [along_m, across_m, cells.pass_id, wander_nt2, cells.bend_nt**2 + 0.01, *free_nt]
        covariance = np.zeros((len(cells), len(cells)))
        kernel.covariance(np.array(rows), self._layers, _PASS_NT**2, covariance)
        return Root(covariance, overwrite=True)


def _layer(squares_m2: Floats, depth_m: Floats | float) -> Floats:
    """The correlation of the field of a fractal layer, whose power falls as exp(-2 k depth) / k."""
    return np.asarray(1 / np.sqrt(1 + squares_m2 / (4 * depth_m**2)))


def line_shape(aside_m: Floats, range_m: Floats | float) -> Complexes:
    """A line's anomaly. The kernel's is this, averaged over a cell."""
    return np.asarray(range_m**2 / (aside_m + 1j * range_m) ** 2)


class Tile:
    """The cells beside one stretch of a line.

    A course is a row of metres: the mean place across, the tilt and the bow at the ends (Legendre
    weights), and the range.
    """

    def __init__(self, cells: Cells, background: Background, known: Sequence[Trace]) -> None:
        self._cells, self._background = cells, background
        self._root = background.root(cells, known)
        self._data = self._root.whiten_in_place(cells.level_nt - cells.level_nt.mean())
        self._ends_m = np.array([cells.section.min(), cells.section.max() + 1]) * cells.length_m
        self._ids = np.array(list(dict.fromkeys(cells.pass_id.tolist())))
        self._is_on = cells.pass_id[:, None] == self._ids
        start, end = (self._legendre(cells.along_m + half * cells.length_m) for half in (-0.5, 0.5))
        self._middles, self._smears = (end + start).T / 2, (end - start).T / 2

    @cached_property
    def _whiten(self) -> Floats:
        """As a matrix. Most guesses fail before it is needed."""
        return self._root.whiten_in_place(np.eye(len(self._cells))).T

    def trace(self, ends_m: Floats, reach_m: float) -> Trace | None:
        """The line near a guess at where its ends lie across, if there is one."""
        cells, guess = self._cells, np.array([ends_m.mean(), np.diff(ends_m)[0] / 2, 0, 0])
        # Lanes on the nulls of a line's anomaly leave only its side lobes to guess from.
        starts = [guess + np.array([side * 2 * reach_m, 0, 0, 0]) for side in (-1, 0, 1)]
        gains, _ = self._fit(courses := np.vstack([self._beside(one, reach_m) for one in starts]))
        if gains.max() < _WORTH_BENDING**2:
            return None
        course = self._bent(courses[gains.argmax()])
        gains, model_nt = self._fit(courses := self._beside(course, reach_m))
        gain = gains.max()

        # The lanes' levels may be rougher than expected. About five of them went into the fit.
        lanes, residual = self._whiten @ self._is_on, self._data - self._whiten @ model_nt
        scatter = _gains(lanes, residual).sum() / max(len(self._ids) - 5, 1)
        excess = max(1.0, scatter, np.mean(residual**2))
        odds = np.exp((gains - gain) / (2 * excess)) * np.resize(_RANGE_ODDS, len(gains))
        course = np.average(courses, axis=0, weights=odds)
        # A level that steps, and stays, is the sensor's doing.
        steps = np.cumsum(self._whiten[:, ::-1], axis=1)
        step_gain = _gains(steps, self._data).max()
        if (
            gain < _THRESHOLD**2 * excess
            or gain - step_gain < _BEATS_STEP**2 * excess
            or course[3] > _RANGE_ALTITUDES[-2:].mean() * cells.altitude_m
            or not cells.across_m.min() < course[0] < cells.across_m.max()
            or (abs(course[1]) > reach_m / 2 and np.abs(model_nt).max() < _LEAST_CROSSED_NT)
            or not self._persists(model_nt)
        ):
            return None
        if (margin := gain - self._rough_gain(lanes, steps, residual)) < _BEATS_ROUGH**2:
            return None

        peaks_nt = np.max(np.abs(model_nt)[:, None] * self._is_on, axis=0)
        is_shared = gain - _gains(lanes, self._data).max() > _SHOWN**2 * excess
        is_sure = margin > _SURE**2
        shown = max(int(np.sum(peaks_nt > peaks_nt.max() / 4)), 2) if is_shared and is_sure else 1
        spread_m2 = np.average((courses[:, 0] - course[0]) ** 2, weights=odds)
        along_m = np.linspace(self._ends_m[0], self._ends_m[1], int(np.ptp(cells.section)) // 4 + 2)
        return Trace(
            tuple(cells.places_m(along_m, self._legendre(along_m) @ course[:3]).tolist()),
            float(course[3]),
            math.sqrt(spread_m2 + (reach_m / 10) ** 2 + (cells.altitude_m / 4) ** 2),
            math.sqrt(gain / excess),
            frozenset(self._ids[np.argsort(-peaks_nt)[:shown]].tolist()),
            cells.course_deg,
        )

    def _beside(self, course: Floats, reach_m: float) -> Floats:
        """Courses of the same shape, at every place across and every range."""
        courses = np.tile(course, (21, len(_RANGE_ALTITUDES), 1))
        courses[..., 0] += np.linspace(-reach_m, reach_m, len(courses))[:, None]
        courses[..., 3] = _RANGE_ALTITUDES * self._cells.altitude_m
        return courses.reshape(-1, 4)

    def _bent(self, course: Floats) -> Floats:
        """Tilt and bow it for as long as each nudge gains more than noise would."""
        for _ in range(_MOST_NUDGES):
            gains, _ = self._fit(courses := course + _NUDGES * self._cells.altitude_m / 3)
            if gains.max() < gains[0] + 2:
                break
            course = courses[gains.argmax()]
        return course

    def _legendre(self, along_m: Floats) -> Floats:
        shares = np.polynomial.polyutils.mapdomain(along_m, self._ends_m, (-1, 1))
        return np.asarray(np.polynomial.legendre.legvander(shares, 2))

    def _fit(self, courses: Floats) -> tuple[Floats, Floats]:
        """How much of chi-square each course takes away, and the best one's anomaly."""
        cells, pairs = self._cells, np.empty((len(courses), 2, len(self._cells)))
        middles_m, smears_m = courses[:, :3] @ self._middles, courses[:, :3] @ self._smears
        kernel.shapes(cells.across_m - middles_m, smears_m, courses[:, 3], cells.length_m, pairs)
        white = self._root.whiten_in_place(pairs.copy())
        matches = (white @ self._data)[..., None]
        sizes_nt = np.linalg.solve(white @ white.transpose(0, 2, 1) + 1e-9 * np.eye(2), matches)
        gains = np.sum(sizes_nt * matches, axis=(1, 2))
        return gains, sizes_nt[gains.argmax(), :, 0] @ pairs[gains.argmax()]

    def _rough_gain(self, lanes: Floats, steps: Floats, residual: Floats) -> float:
        """How much more the likelihood gains from rougher levels without the line than with it.

        They may be rough from pass to pass, or wander in time, or follow ridges along the lanes.
        """
        across_m = self._cells.across_m @ self._is_on / self._is_on.sum(axis=0)
        ridges = _layer((across_m[:, None] - across_m) ** 2, 2.5 * self._cells.altitude_m)
        ridges = self._is_on @ np.linalg.cholesky(ridges + 1e-3 * np.eye(len(ridges)))
        swings = self._legendre(self._cells.along_m) * (1, 0.5, 0.25)
        ridges = (ridges[:, None] * swings[..., None]).reshape(len(ridges), -1)
        gains = []
        for columns in (lanes, steps[:, ::4], self._whiten @ ridges):
            units, sizes, _ = np.linalg.svd(columns, full_matrices=False)
            ratios = (_ROUGH_NT[:, None] * sizes) ** 2
            powers = (np.array([self._data, residual]) @ units)[:, None] ** 2
            gains.append(np.sum(powers * ratios / (1 + ratios) - np.log1p(ratios), axis=2))
        without, beside = np.max(gains, axis=(0, 2))
        return float(without - beside)

    def _persists(self, model_nt: Floats) -> bool:
        """Whether each quarter shows the line, and not as one anomaly or a row of lumps."""
        cells, sizes_nt = self._cells, np.abs(model_nt)
        quarters = 4 * (cells.section - cells.section.min()) // (np.ptp(cells.section) + 1)
        parts = self._whiten @ (model_nt[:, None] * (quarters[:, None] == np.arange(4)))
        shares = np.linalg.lstsq(parts, self._data, rcond=None)[0]
        crest = np.array([at[sizes_nt[at].argmax()] for at in cells.sections()])
        bends_nt = cells.second_differences(cells.level_nt - model_nt, 1)[crest]
        lumps_nt = np.quantile(np.nan_to_num(np.abs(bends_nt)), 0.75)
        loud = cells.section[crest[sizes_nt[crest] > sizes_nt.max() / 4]]
        return bool(
            shares.min() > 0.3
            and np.ptp(loud) > np.ptp(cells.section) / 2
            and lumps_nt < sizes_nt.max() + 2 * self._background.bend_nt
        )


def _gains(columns: Floats, data: Floats) -> Floats:
    """How much of chi-square each whitened column would take away by itself."""
    return np.asarray((data @ columns) ** 2 / np.sum(columns**2, axis=0))
