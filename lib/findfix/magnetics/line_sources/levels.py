"""Finds an even line along the lanes, as a level that stands out across them and persists."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from findfix.magnetics.line_sources.cells import Cells
from findfix.magnetics.line_sources.fit import Background, Tile, line_shape
from findfix.magnetics.line_sources.trace import Trace, covered
from findfix.numerics.arrays import Complexes, Floats
from findfix.numerics.jobs import Spread
from findfix.numerics.smoothing import correlated, running_maximum

# These are set by judgement, and checked by `tests.line_studies`.
_LEAST_LANES, _LEAST_SECTIONS = 5, 8
# Short strips follow a curve; long ones see through geology.
_STRIP_SECTIONS = (16, 32)
_MOST_SLOPE = math.tan(math.radians(35))
# These only bound the time taken.
_WORTH_FITTING, _MOST_FAILURES, _MOST_CELLS = 2.5, 8, 400


class Guess(NamedTuple):
    score: float
    sections: range
    middle_m: float
    across_m: float
    slope: float

    def across_at(self, along_m: Floats) -> Floats:
        return self.across_m + self.slope * (along_m - self.middle_m)


def level_guesses(cells: Cells) -> list[Guess]:
    """Likeliest first."""
    if len(np.unique(cells.pass_id)) < _LEAST_LANES:
        return []
    return sorted(_guesses(cells, Background(cells)), key=lambda one: -one.score)


def level_traces(
    cells: Cells, guesses: list[Guess], known: list[Trace], spread: Spread
) -> list[Trace]:
    """Those that are not among the `known`."""
    if not guesses:
        return []
    background, traces, failures, first = Background(cells), list(known), 0, 0
    reach_m = max(0.75 * cells.lane_spacing_m(), 2 * cells.altitude_m)
    lone_sections = min(_STRIP_SECTIONS[0], int(np.ptp(cells.section))) - 2
    while True:
        # Most guesses fail, so they are tried together. A line changes the trials after it.
        near = (
            (at, _cells_near(guesses[at], cells, traces, reach_m))
            for at in range(first, len(guesses))
        )
        usable = ((at, own) for at, own in near if own is not None)
        tried = list(itertools.islice(usable, _MOST_FAILURES - failures))
        jobs = [partial(_trace, guesses[at], own, background, traces, reach_m) for at, own in tried]
        for (at, own), trace in zip(tried, spread(jobs), strict=True):
            # One short pass on a level of its own is too common a fault.
            if trace and (len(trace.passes) > 1 or np.ptp(own.section) >= lone_sections):
                traces, first = [*traces, trace], at + 1
                break
            failures += 1
        else:
            return traces[len(known) :]


def _trace(
    guess: Guess, near: Cells, background: Background, known: list[Trace], reach_m: float
) -> Trace | None:
    ends_m = np.array([near.section.min(), near.section.max() + 1]) * near.length_m
    return Tile(near, background, known).trace(guess.across_at(ends_m), reach_m)


def _cells_near(guess: Guess, cells: Cells, known: list[Trace], reach_m: float) -> Cells | None:
    """Without what other lines account for. None if too few are left."""
    aside_m = np.abs(cells.across_m - guess.across_at(cells.along_m))
    is_inside = (cells.section >= guess.sections.start) & (cells.section < guess.sections.stop)
    at = np.flatnonzero(is_inside & (aside_m < 16 * reach_m))
    along_m = cells.along_m[at]
    at = at[~covered(known, cells.places_m(along_m, guess.across_at(along_m)))]
    at = at[~covered(known, cells.places_m(cells.along_m[at], cells.across_m[at]), 2.5 * reach_m)]
    seen = np.unique(cells.section[at[aside_m[at] < reach_m]])
    at = at[np.isin(cells.section[at], seen)]
    near = cells[np.sort(at[np.argsort(aside_m[at])[:_MOST_CELLS]])]
    is_enough = len(seen) >= _LEAST_SECTIONS and len(np.unique(near.pass_id)) >= _LEAST_LANES
    return near if is_enough else None


def _guesses(cells: Cells, background: Background) -> Iterator[Guess]:
    """What stands out in each section, summed along every straight line through each strip."""
    evidence, weights = np.zeros((2, len(cells)))
    for section in cells.sections():
        for at in np.array_split(section, math.ceil(len(section) / 40)):
            if len(at) >= _LEAST_LANES:
                white = background.root(part := cells[at]).whiten_in_place(np.eye(len(at)))
                precision = white @ white.T
                evidence[at] = precision @ (part.level_nt - part.level_nt.mean())
                weights[at] = np.diag(precision)
    first, stop, along_m = cells.section.min(), cells.section.max() + 1, cells.along_m
    for size in _STRIP_SECTIONS[: 1 + (stop - first > _STRIP_SECTIONS[0])]:
        size = min(size, stop - first)
        count = math.ceil(2 * (stop - first - size) / size) + 1
        for start in np.linspace(first, stop - size, count).round().astype(int):
            at = np.flatnonzero((cells.section >= start) & (cells.section < start + size))
            at = at[np.argsort(cells.across_m[at])]
            sections, middle_m = range(start, start + size), (start + size / 2) * cells.length_m
            gaps = np.flatnonzero(np.diff(cells.across_m[at]) > 50 * cells.altitude_m)
            for block in np.split(at, gaps + 1):
                if len(block) >= _LEAST_LANES * _LEAST_SECTIONS:
                    places_m = along_m[block] - middle_m + 1j * cells.across_m[block]
                    peaks = _peaks(places_m, evidence[block], weights[block], cells.altitude_m)
                    yield from (Guess(z, sections, middle_m, *line) for z, *line in peaks)


def _peaks(places_m: Complexes, evidence: Floats, weights: Floats, altitude_m: float) -> Floats:
    """Rows of a rough score, the place across at the strip's middle, and the slope."""
    bin_m = 0.6 * altitude_m
    steps = math.ceil(_MOST_SLOPE * np.abs(places_m.real).max() / altitude_m)
    slopes = np.linspace(-_MOST_SLOPE, _MOST_SLOPE, 2 * steps + 1)
    across_m = places_m.imag - slopes[:, None] * places_m.real
    bins = ((across_m - across_m.min()) / bin_m + 0.5).astype(np.intp)
    width = bins.max() + 1
    bins = (bins + width * np.arange(len(slopes))[:, None]).ravel()
    binned = (
        np.bincount(bins, np.tile(one, len(slopes)), width * len(slopes))
        for one in (evidence, weights)
    )
    sums, masses = (np.asarray(one, float).reshape(-1, width) for one in binned)
    shape = line_shape(np.arange(-6, 7) * bin_m, 1.2 * altitude_m)
    powers = correlated(sums, shape.real) ** 2 + correlated(sums, shape.imag) ** 2
    masses = correlated(masses, np.abs(shape) ** 2)
    # A line that only clips the strip must not score as one that runs its length.
    scores = np.sqrt(powers / (masses + 0.1 * masses.max() + 1e-12))
    best = scores.max(axis=0)
    at = np.flatnonzero((best == running_maximum(best, 21)) & (best > _WORTH_FITTING))
    return np.column_stack([best[at], across_m.min() + at * bin_m, slopes[scores[:, at].argmax(0)]])
