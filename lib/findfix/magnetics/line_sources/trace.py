"""Where a line source runs. Places are complex here: east + i north."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from findfix.numerics.arrays import Complexes, Flags, Floats

# Values with no source are set by judgement, and checked by `tests.line_studies`.
# In ranges. A line's anomaly falls to a tenth by the first; it seldom ends where last seen.
_WIDTH, _OVERRUN = 3.0, 7.0
# Two traces are of one line across a gap of this many ranges, if this share of one fits the other.
_BRIDGED, _MOSTLY, _SAME_WAY_DEG = 30.0, 0.7, 25.0
# A trace with under this share of another's score, within so many of its ranges, is its flank.
_FLANK_SHARE, _FLANK = 0.25, 7.0


class Trace(NamedTuple):
    places_m: tuple[complex, ...]
    range_m: float
    """Below the sensor."""
    sigma_m: float
    """Across it."""
    score: float
    passes: frozenset[int]
    """Those that show it."""
    course_deg: float
    """Of one of them."""

    @property
    def length_m(self) -> float:
        return float(np.abs(np.diff(self.places_m)).sum())

    @property
    def width_m(self) -> float:
        """To either side."""
        return max(_WIDTH * self.range_m, 2 * self.sigma_m)

    def apart_m(self, places_m: Complexes, overrun: float = _OVERRUN) -> Floats:
        """From the line, carried on past each end by `overrun` ranges."""
        path_m = np.array(self.places_m)
        path_m[[0, -1]] += (
            overrun * self.range_m * np.array([_outward(path_m[::-1]), _outward(path_m)])
        )
        steps_m = np.diff(path_m)
        shares = (places_m[:, None] - path_m[:-1]) / steps_m
        return np.asarray(np.abs((shares - shares.real.clip(0, 1)) * steps_m).min(axis=1))

    def covers(self, places_m: Complexes, overrun: float = _OVERRUN) -> Flags:
        return self.apart_m(places_m, overrun) < self.width_m


def covered(traces: Iterable[Trace], places_m: Complexes, reach_m: float = 0.0) -> Flags:
    """Which places the traces cover, or pass within `reach_m` of."""
    flags = np.zeros(len(places_m), bool)
    for trace in traces:
        flags |= trace.apart_m(places_m) < max(trace.width_m, reach_m)
    return flags


def merged(traces: Iterable[Trace]) -> list[Trace]:
    """Traces of one line become one. Best score first."""
    kept: list[Trace] = []
    for trace in traces:
        for earlier in kept[::-1]:
            if joined := _joined(*sorted((earlier, trace), key=lambda one: one.sigma_m)):
                kept.remove(earlier)
                trace = joined
        kept.append(trace)
    ranked = sorted(kept, key=lambda one: -one.score)
    return [one for one in ranked if not any(_is_flank(one, other) for other in ranked)]


def _is_flank(faint: Trace, strong: Trace) -> bool:
    is_beside = strong.apart_m(np.array(faint.places_m), _BRIDGED) < _FLANK * strong.range_m
    return faint.score < _FLANK_SHARE * strong.score and bool(is_beside.mean() > _MOSTLY)


def _outward(path_m: Complexes) -> complex:
    """The direction in which a path ends."""
    step_m = complex(path_m[-1] - path_m[max(len(path_m) - 3, 0)])
    return step_m / abs(step_m)


def _joined(first: Trace, second: Trace) -> Trace | None:
    """One trace, if the second lies on the first, which is better placed, or carries it on."""
    own_m, other_m = np.array(first.places_m), np.array(second.places_m)
    is_placed = first.covers(other_m)
    for _ in range(2):
        own_m, way = own_m[::-1], _outward(own_m[::-1])
        ahead_m = ((other_m - own_m[-1]) / way).real
        order = np.argsort(ahead_m)
        beyond = order[ahead_m[order] > 2 * first.range_m]
        meets = [*second.covers(own_m[-1:], _BRIDGED), *first.covers(other_m[beyond[:1]], _BRIDGED)]
        if len(beyond) and any(meets):
            turn = np.gradient(other_m)[beyond[0]] / way
            if abs(np.angle(turn**2, deg=True)) < 2 * _SAME_WAY_DEG:
                own_m, is_placed[beyond] = np.append(own_m, other_m[beyond]), True
    if is_placed.mean() < _MOSTLY:
        return None
    return first._replace(
        places_m=tuple(own_m.tolist()),
        score=max(first.score, second.score),
        passes=first.passes | second.passes,
    )
