"""Tests of whether an anomaly stands out from its surroundings, and what else it may be."""

import math
from collections.abc import Mapping

import numpy as np

from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.detection.anderson import MIN_SAMPLES, solve_each
from findfix.magnetics.detection.templates import anderson_filters
from findfix.magnetics.dipole import anderson_functions
from findfix.magnetics.fitting.snapshot import Snapshot, Stretch
from findfix.magnetics.fitting.surroundings import FELT_LINE_RANGES, Surroundings, beside_line
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Reason
from findfix.numerics.arrays import Floats, median, windows

# Values with no source are set by judgement, and checked in tests/magnetics/test_verdicts.py.
# The ground that an anomaly is compared with lies between so many slant ranges from it.
_GUARD_RANGES, _RING_RANGES = 2.5, (8.0, 16.0)
_MEDIAN_OF_CHI_SQUARE_3 = 2.366
_LEAST_CELLS, _MOST_PASSES, _DWARFS = 5, 14, 10.0
# Geology is named if a target would score this many times more without it.
_GEOLOGY_MASKING = 1.4


def pass_score(
    pass_id: int, readings: Readings, near_m: Floats, range_m: float, known: Surroundings
) -> float:
    """The best score of any dipole at about this range, on one pass alone, less other targets."""
    index, spacing_m = readings.nearest(near_m)[0], known.noise.spacing_m
    reach = min(max(round(3 * range_m / spacing_m), MIN_SAMPLES), 300)
    stretch = readings.around(index, reach)
    snapshot = Snapshot([Stretch(pass_id, stretch)], known._replace(difference_noise=None))
    along_m = (np.arange(len(stretch)) - min(index, reach)) * spacing_m
    shapes = snapshot.whiten(
        anderson_functions(np.resize(along_m, len(snapshot.field_nt)), range_m).T
    ).T
    return math.sqrt(max(solve_each(shapes[None], snapshot.whiten(snapshot.field_nt))[1][0], 0))


def roughness(
    passes: Mapping[int, Readings],
    point_m: Floats,
    range_m: float,
    score: float,
    known: Surroundings,
) -> float:
    """How many times the survey's noise the ground around a place has, at this range; at least 1.

    Geology comes in patches. This is a radar's ordered-statistic test, on rings of cells. It takes
    their median, which a long wreck does not reach. A failed fit may be such a patch itself, so it
    is taken out only if it is far stronger than the `score` under test.
    """
    trusted = [one for one in known.others if one.is_explained or one.score > _DWARFS * score]
    known = known._replace(others=trusted)
    filters = anderson_filters(range_m, known.noise)
    taps, hop = filters.shape[1], max(round(range_m / known.noise.spacing_m / 2), 1)
    spans = [
        (number, *one.within(point_m, _RING_RANGES[-1] * range_m)) for number, one in passes.items()
    ]
    spans = [(number, first, last) for number, first, last in spans if last - first >= taps]
    pieces_nt: list[Floats] = [np.empty((0, taps))]
    places_m: list[Floats] = [np.empty((0, 2))]
    for number, first, last in spans[:: len(spans) // _MOST_PASSES + 1]:
        readings = passes[number][first:last]
        pieces_nt.append(windows(known.background_nt(number, readings), taps, hop))
        places_m.append(readings.horizontal_m[taps // 2 :: hop][: len(pieces_nt[-1])])
    field_nt, middles_m = np.concatenate(pieces_nt), np.concatenate(places_m)
    gains = np.square(filters @ (field_nt - field_nt[:, :1]).T).sum(axis=0)
    # A line is not subtracted, and fits near it allow for it themselves.
    is_clear = np.isfinite(gains)
    for line in known.lines:
        is_clear &= np.abs(beside_line(line, middles_m)) > FELT_LINE_RANGES
    apart = np.hypot(middles_m[:, 0] - point_m[0], middles_m[:, 1] - point_m[1]) / range_m
    apart, gains, ratio = apart[is_clear], gains[is_clear], 1.0
    for reach in _RING_RANGES:
        ring = gains[(apart > _GUARD_RANGES) & (apart < reach)]
        # About one cell in three is independent, and a median of n is good to 1.2 / sqrt(n).
        if (count := len(ring) / 3) >= _LEAST_CELLS:
            usual = _MEDIAN_OF_CHI_SQUARE_3 * (1 + 1.2 / math.sqrt(count))
            ratio = max(ratio, median(ring) / usual)
    return math.sqrt(ratio)


def likeliest_noise(noise: NoiseModel, range_m: float) -> Reason:
    """What an anomaly at this range that does not stand out is put down to."""
    along_m = np.linspace(-3, 3, 1 + 2 * min(max(round(3 * range_m / noise.spacing_m), 3), 300))
    bump = anderson_functions(along_m, 1.0)[:, 0]
    masked, bare = (np.linalg.norm(one.whiten(bump)) for one in (noise, noise._replace(geology=())))
    return "geology" if bare > _GEOLOGY_MASKING * masked else "noise"
