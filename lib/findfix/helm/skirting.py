"""Passes for ground that is safe to search, but that the envelope cuts the lanes short of."""

from collections.abc import Sequence

import numpy as np

from findfix.geo.geometry import Leg, Point, Pose
from findfix.helm.routing import Water, way_of
from findfix.numerics.arrays import Complexes, Flags

# These are set by judgement, and checked by `tests.envelope_studies`.
# A pass searches what lies this far past its start, and this far short of its end.
_SETTLE_M, _PAST_M = 7.0, 4.0
_HALF_M, _OVERRUN_M = 150.0, 12.0
# The lines that are tried beside a place, in shares of the sensor's reach.
_ASIDE_SHARES = (0.0, -0.4, 0.4, -0.85, 0.85)
# Planning takes 15 ms a place, and the helm must not be kept waiting.
_MOST_TRIES = 10
# A pass for fewer places than this is not worth its turn.
_LEAST_PLACES = 3


def _is_searched(places_m: Complexes, leg: Leg, reach_m: float) -> Flags:
    local_m = (places_m - complex(*leg.start.point)) / way_of(leg.start)
    is_abeam = (local_m.real >= _SETTLE_M) & (local_m.real <= leg.length_m - _PAST_M)
    return np.asarray(is_abeam & (np.abs(local_m.imag) <= reach_m))


def next_pass(
    places_m: Complexes, here: Point, headings_deg: Sequence[float], reach_m: float, water: Water
) -> tuple[Leg | None, Complexes]:
    """The safe pass that searches most of them along with the nearest, and the places left."""
    for _ in range(_MOST_TRIES):
        if len(places_m) == 0:
            break
        first = int(np.argmin(np.abs(places_m - complex(*here))))
        place = places_m[first].real, places_m[first].imag
        best: tuple[int, Leg | None] = _LEAST_PLACES - 1, None
        for heading_deg in headings_deg:
            for share in _ASIDE_SHARES:
                line = Leg.through(
                    Pose(*place, heading_deg).moved(0, share * reach_m), _HALF_M, _HALF_M
                )
                for from_m, to_m in water.stretches(line):
                    leg = Leg(line.start.moved(from_m), to_m - from_m)
                    if (seen := _is_searched(places_m, leg, reach_m))[first] and seen.sum() > best[
                        0
                    ]:
                        best = int(seen.sum()), _shortened(leg, places_m[seen])
        if best[1]:
            return best[1], places_m[~_is_searched(places_m, best[1], reach_m)]
        places_m = places_m[np.abs(places_m - places_m[first]) > reach_m / 4]
    return None, places_m


def _shortened(leg: Leg, places_m: Complexes) -> Leg:
    along_m = ((places_m - complex(*leg.start.point)) / way_of(leg.start)).real
    from_m = max(float(along_m.min()) - _SETTLE_M - _OVERRUN_M, 0.0)
    return Leg(leg.start.moved(from_m), min(along_m.max() + _OVERRUN_M, leg.length_m) - from_m)
