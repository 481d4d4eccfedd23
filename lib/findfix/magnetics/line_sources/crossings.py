"""Finds the lines that lanes cross: like detections that follow one another from pass to pass."""

import itertools
import math
import statistics
from collections.abc import Mapping, Sequence

import numpy as np

from findfix.geo.geometry import direction
from findfix.magnetics.line_sources.cells import Indices
from findfix.magnetics.line_sources.trace import Trace
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Detection
from findfix.numerics.arrays import Complexes, Floats
from findfix.numerics.neighbours import Neighbours

# Values with no source are set by judgement, and checked by `tests.line_studies`.
# Anything shorter whose end is seen is taken for a hull.
_LEAST_LENGTH_M = 30.0
# Distances are in the detections' slant ranges.
_LEAST_STEP, _MOST_STEP, _LONG, _SHORT = 0.8, 25.0, 9.0, 3.0
_LEAST_SITES, _MOST_MISSES, _SEEDS = 4, 2, 3
_MOST_BEND = math.tan(math.radians(15))
# Sites of one line differ by less than these factors: in range, in score, and in score if even.
_RANGE_RATIO, _SCORE_RATIO, _EVEN_RATIO = 1.45, 3.5, 1.5
# Of such a chain arising anywhere in the survey among unrelated detections.
_MOST_CHANCE = 0.01
# The odds against a lane missing the line, and the most that a site may have of being a stray.
_MISS_ODDS, _MOST_ODDS = 3.0, 3.0
# How far a line's next site strays, for the detector's errors and for bends; and its range.
_SCATTER_RANGES, _USUAL_RADIUS_M, _SCATTER_LIKE = 0.25, 500.0, 0.35
# The range that the detector finds for a line of dipoles, over the true one; measured.
_APPARENT_RANGE = 1.15
# The least range of a line that is crossed at a slant, in altitudes.
_SHARPEST = 0.7
_CHORD_READINGS = 50


def crossed_traces(detections: Sequence[Detection], passes: Mapping[int, Readings]) -> list[Trace]:
    """A dipole's range grows and its score falls from pass to pass. A line's do not."""
    tracks = [one for one in passes.values() if len(one) > 1]
    if len(detections) < _LEAST_SITES or not tracks:
        return []
    sites = _prominent(detections)
    finder, traces = _Finder(sites, tracks), list[Trace]()
    for first in range(len(sites)):
        if finder.is_free[first] and (chain := finder.chain_through(first)):
            traces.append(trace_through([sites[at] for at in chain]))
            finder.is_free &= ~traces[-1].covers(finder.places_m)
    return traces


def trace_through(sites: Sequence[Detection]) -> Trace:
    places_m = np.array([complex(*site.abeam.point) for site in sites])
    ways = np.array([complex(*direction(site.abeam.heading_deg)) for site in sites])
    # Crossed at a slant, a line seems farther away.
    sines = np.abs(np.sin(np.angle(np.gradient(places_m) / ways))).clip(0.25)
    range_m = float(np.median(sines * [site.range_m for site in sites])) / _APPARENT_RANGE
    return Trace(
        tuple(places_m.tolist()),
        range_m,
        range_m / 3,
        math.hypot(*(site.score for site in sites)),
        frozenset(site.pass_id for site in sites),
        sites[0].abeam.heading_deg,
    )


def _prominent(detections: Sequence[Detection]) -> list[Detection]:
    """Best first, without those on the flank of a far stronger one."""
    ranked = sorted(detections, key=lambda one: -one.score)
    points_m = np.array([one.abeam.point for one in ranked])
    ranges_m, scores = np.array([(one.range_m, one.score) for one in ranked]).T
    sites, is_flank = Neighbours(points_m), np.zeros(len(ranked), bool)
    for at, (point_m, range_m, score) in enumerate(zip(points_m, ranges_m, scores, strict=True)):
        is_flank[at] |= scores[sites.within(point_m, 1.3 * range_m)[0]] > _SCORE_RATIO * score
        near = sites.within(point_m, 4 * range_m)
        is_flank[near] |= _SCORE_RATIO**2 * scores[near] < score
    return [one for one, hidden in zip(ranked, is_flank, strict=True) if not hidden]


class _Finder:
    def __init__(self, sites: list[Detection], tracks: list[Readings]) -> None:
        self.places_m: Complexes = np.array([complex(*site.abeam.point) for site in sites])
        self.is_free = np.ones(len(sites), bool)
        self._ways = np.array([complex(*direction(site.abeam.heading_deg)) for site in sites])
        self._ranges_m, self._scores = np.array([(site.range_m, site.score) for site in sites]).T
        # The louder a line, the less likely is a lane to miss it.
        loudness = self._scores / [site.threshold for site in sites]
        self._miss_odds = np.maximum(loudness / _SCORE_RATIO, _MISS_ODDS)
        self._sites = Neighbours([site.abeam.point for site in sites])
        self._sorted_ranges_m = np.sort(self._ranges_m)
        corners = [
            np.vstack([one.horizontal_m[:-1:_CHORD_READINGS], one.horizontal_m[-1:]]) @ [1, 1j]
            for one in tracks
        ]
        self._chords_m = np.hstack([[one[:-1], one[1:]] for one in corners])
        lengths_m, middles_m = np.abs(np.diff(self._chords_m, axis=0)), self._chords_m.mean(axis=0)
        self._track_m, self._longest_chord_m = float(lengths_m.sum()), float(lengths_m.max())
        self._middles = Neighbours(np.column_stack([middles_m.real, middles_m.imag]))
        self._altitude_m = float(np.median([one.altitude_m[0] for one in tracks]))
        self._followers: dict[int, Indices] = {}

    def chain_through(self, first: int) -> list[int]:
        """The least likely by chance of the chains that could be a line; empty if none."""
        chains = [self._grown(first, second) for second in self._followers_of([first])[:_SEEDS]]
        _, longest = min(chains, default=(0, []))
        # The strongest site is often something else that lies near the line.
        if len(longest) >= _LEAST_SITES:
            chains += [self._grown(*longest[len(longest) * n // 3 - 1 :][:2]) for n in (1, 2)]
        return next((chain for chance, chain in sorted(chains) if self._is_line(chain, chance)), [])

    def _grown(self, first: int, second: int) -> tuple[float, list[int]]:
        """The chain through two sites, after the chance of one as good among unrelated ones."""
        lanes, misses = self._lanes_and_misses(first, second)
        if misses > _MOST_MISSES:
            return math.inf, []
        like_m = self._ranges_m[first] * np.array([1 / _RANGE_RATIO, _RANGE_RATIO])
        like = int(np.diff(self._sorted_ranges_m.searchsorted(like_m))[0])
        per_m, step_m = like / self._track_m, abs(self.places_m[second] - self.places_m[first])
        pairs = like * min(2 * step_m * lanes * per_m, _SEEDS) * self._miss_odds[first] ** misses
        chain, onward = self._extended([first, second], per_m)
        chain, back = self._extended(chain[::-1], per_m)
        return pairs * onward * back, chain

    def _extended(self, chain: list[int], per_m: float) -> tuple[list[int], float]:
        """Also gives the chance that unrelated detections would lie as well in line."""
        chance, counted_m = 1.0, self.places_m[chain[-1]]
        while True:
            end_m, range_m = self.places_m[chain[-1]], self._ranges_m[chain[-1]]
            # Close sites are too unsteady to give the direction.
            behind = (at for at in chain[::-1] if abs(self.places_m[at] - end_m) > 4 * range_m)
            way = end_m - self.places_m[next(behind, chain[0])]
            followers = self._followers_of(chain)
            offsets_m = (self.places_m[followers] - end_m) * abs(way) / way
            ahead_m, aside_m = offsets_m.real, np.abs(offsets_m.imag)
            fits = (ahead_m > 0) & (aside_m < range_m / 2 + _MOST_BEND * ahead_m)
            if not fits.any():
                return chain, chance
            at = np.argmin(np.where(fits, ahead_m + 3 * aside_m, np.inf))
            site = int(followers[at])
            lanes, misses = self._lanes_and_misses(chain[-1], site)
            # The likelihood of a stray site here, over that of a line's, whose errors are Laplace.
            bend_m = ahead_m[at] * (ahead_m[at] + abs(way)) / (2 * _USUAL_RADIUS_M)
            scatter_m = _SCATTER_RANGES * range_m + bend_m
            errors = aside_m[at] / scatter_m + self._unlikeness(chain[-1], site) / _SCATTER_LIKE
            odds = lanes * per_m * 2 * scatter_m * _SCATTER_LIKE * math.exp(errors)
            if site in chain or misses > _MOST_MISSES or odds * _MISS_ODDS**misses > _MOST_ODDS:
                return chain, chance
            chain, chance = [*chain, site], chance * self._miss_odds[site] ** misses
            # Sites closer than this may be one dipole, seen from either side.
            if abs(self.places_m[site] - counted_m) > 2 * range_m:
                chance, counted_m = chance * odds, self.places_m[site]

    def _is_line(self, chain: list[int], chance: float) -> bool:
        """It is too long for a hull, or else it is even and runs out of the survey at both ends."""
        if len(chain) < _LEAST_SITES:
            return False
        places_m, range_m = self.places_m[chain], np.median(self._ranges_m[chain])
        span_m = places_m[-1] - places_m[0]
        sine = np.median(np.abs(np.sin(np.angle(span_m / self._ways[chain]))))
        altitudes = range_m * sine / _APPARENT_RANGE / self._altitude_m
        # Compact things in a slanting row are too sharp for a line on the seabed.
        if max(altitudes, sine) < _SHARPEST:
            return False
        if chance < _MOST_CHANCE and abs(span_m) > max(_LONG * range_m * sine, _LEAST_LENGTH_M):
            return True
        onward_m = span_m / abs(span_m)
        ends = ((places_m[0], -onward_m), (places_m[-1], onward_m))
        return bool(
            abs(span_m) > _SHORT * range_m
            and altitudes < _EVEN_RATIO
            and self._scores[chain].max() < _EVEN_RATIO * self._scores[chain].min()
            and not any(self._lanes_and_misses(*step)[1] for step in itertools.pairwise(chain))
            and not any(
                self._crossings_m(end + _LEAST_STEP * range_m * way, end + abs(span_m) * way).size
                for end, way in ends
            )
        )

    def _followers_of(self, chain: list[int]) -> Indices:
        """Like detections, not yet taken, that lie off the last site's lane. Nearest first."""
        if (site := chain[-1]) not in self._followers:
            range_m, place_m = self._ranges_m[site], self.places_m[site]
            near = self._sites.within((place_m.real, place_m.imag), _MOST_STEP * range_m)
            offsets_m = (self.places_m[near] - place_m) / self._ways[site]
            apart_m = np.abs(offsets_m)
            fits = (apart_m > _LEAST_STEP * range_m) & (np.abs(offsets_m.imag) > 0.3 * apart_m)
            fits &= self._unlikeness(site, near) < 1
            self._followers[site] = near[fits][np.argsort(apart_m[fits])]
        near = self._followers[site]
        ratios = self._scores[near] / statistics.median(self._scores[chain[-3:]].tolist())
        is_like = np.maximum(ratios, 1 / ratios) < _SCORE_RATIO
        return np.extract(self.is_free[near] & is_like, near)

    def _unlikeness(self, site: int, others: Indices | int) -> Floats:
        """Of the ranges: under 1 if they could be one line's."""
        ratios = self._ranges_m[others] / self._ranges_m[site]
        return np.asarray(np.abs(np.log(ratios)) / math.log(_RANGE_RATIO))

    def _lanes_and_misses(self, start: int, end: int) -> tuple[int, int]:
        """The lanes that a step meets, and those on the way that saw nothing like it."""
        start_m, step_m = self.places_m[start], self.places_m[end] - self.places_m[start]
        range_m = self._ranges_m[start]
        if abs(step_m) < 2 * range_m:
            return 1, 0
        margin_m = min(range_m, self._altitude_m) * step_m / abs(step_m)
        crossings_m = self._crossings_m(start_m + margin_m, start_m + step_m - margin_m)
        # Something louder may hide the line. Close lanes count as one.
        near = _about(self._sites, start_m, start_m + step_m, 3 * range_m)
        loud_m = self.places_m[near[self._scores[near] > max(self._scores[[start, end]])]]
        is_hidden = np.any(np.abs(crossings_m[:, None] - loud_m) < 3 * range_m, axis=1)
        room = int(abs(step_m) / (2 * self._altitude_m))
        return len(crossings_m) + 1, min(int(np.sum(~is_hidden)), room)

    def _crossings_m(self, start_m: complex, end_m: complex) -> Complexes:
        near = _about(self._middles, start_m, end_m, self._longest_chord_m)
        first, last = (self._chords_m[:, near] - start_m) / (end_m - start_m or 1e-9)
        crosses = (first.imag > 0) != (last.imag > 0)
        first, last = first[crosses], last[crosses]
        shares = first.real + (last - first).real * first.imag / (first - last).imag
        return np.asarray(start_m + (end_m - start_m) * shares[(shares > 0) & (shares < 1)])


def _about(points: Neighbours, start_m: complex, end_m: complex, margin_m: float) -> Indices:
    """They include all that are within the margin of a step."""
    middle_m = (start_m + end_m) / 2
    return points.within((middle_m.real, middle_m.imag), abs(end_m - middle_m) + margin_m)
