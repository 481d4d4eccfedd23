"""What is on a chart, and its compact form in a page."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from findfix.numerics.arrays import Flags, Floats
from findfix.report.tables import ToGeodetic

END_S = 1e12
"""The time that a chart shows until it is scrubbed: later than any clock's."""
# A browser without a graphics card still strokes this many in a frame or two.
_MOST_POINTS = 40_000
# Under the position uncertainty of the best fits, which is about 0.05 m.
_TOLERANCE_M = 0.02
# So that a vehicle, at up to 2 m/s, is drawn within 0.2 m of where it was at the time.
_M_PER_S = 0.2
_LONGEST_STEP = 256
# A script's numbers are doubles.
_MOST_EXACT = 2.0**52


@dataclass(frozen=True)
class Layer:
    kind: str
    label: str
    color: str
    parts: list[Floats]
    """Each part of a line is an item. Marks and ellipses have one part, whose rows are items."""
    when_s: ArrayLike | None = None
    style: Mapping[str, Any] = field(default_factory=dict)
    names: Sequence[str] = ()

    @property
    def has_rows(self) -> bool:
        return self.kind in ("marks", "ellipses")

    @property
    def spans_s(self) -> Floats:
        """From and until, for each item."""
        when_s = np.asarray((-np.inf, np.inf) if self.when_s is None else self.when_s, float)
        count = len(self.parts[0] if self.has_rows else self.parts)
        return np.asarray(np.broadcast_to(when_s, (count, 2)).clip(-END_S, 2 * END_S))

    @property
    def final_items(self) -> list[int]:
        """Those that are shown at the end."""
        from_s, until_s = self.spans_s.T
        return list(np.flatnonzero((from_s <= END_S) & (until_s > END_S)).tolist())

    @property
    def final_m(self) -> list[Floats]:
        """Their east and north, as parts."""
        if self.has_rows:
            return [self.parts[0][self.final_items, :2]]
        return [self.parts[item][:, :2] for item in self.final_items]

    def encode(self) -> dict[str, Any]:
        own = {"kind": self.kind, "label": self.label, "color": self.color, **self.style}
        if self.kind in ("field", "bands", "underlay"):
            return own
        if self.has_rows:
            items = np.flatnonzero(np.isfinite(self.parts[0]).all(axis=1))
            own["columns"] = [packed(column, 1e-3) for column in self.parts[0][items].T]
            own["names"] = [self.names[item] for item in items.tolist()] if self.names else None
        else:
            rows, starts, items = _stretches(self.parts)
            own["columns"], own["starts"] = [packed(one, 1e-2) for one in rows.T], starts.tolist()
        if self.when_s is not None:
            own["when_s"] = [packed(column, 0.1) for column in self.spans_s[items].T]
        return own


def packed(values: Floats, unit: float) -> list[float]:
    """The unit, then each step from the value before as a whole number of it: a few digits."""
    counts = np.round(values / unit).clip(-_MOST_EXACT, _MOST_EXACT).astype(np.int64)
    return [unit, *np.diff(counts, prepend=0).tolist()]


def geodetic_terms(to_geodetic: ToGeodetic, bounds_m: Floats) -> dict[str, Any] | None:
    """Latitude and longitude as cubics in east and north, for the place under the pointer."""
    centre_m, reach_m = bounds_m.mean(axis=0), max(float(np.ptp(bounds_m, axis=0).max()), 2000.0)
    offsets = np.array(list(itertools.product(np.linspace(-1, 1, 5), repeat=2)))
    places_deg = np.array([to_geodetic(*one) for one in (centre_m + reach_m * offsets).tolist()])
    if not np.isfinite(places_deg).all():
        return None
    places_deg[:, 1] = np.unwrap(places_deg[:, 1], period=360)
    design = np.polynomial.polynomial.polyvander2d(offsets[:, 0], offsets[:, 1], [3, 3])
    terms = np.linalg.lstsq(design, places_deg, rcond=None)[0].T.round(10) + 0.0
    return {"centre_m": centre_m.tolist(), "reach_m": reach_m, "terms": terms.tolist()}


def _stretches(parts: list[Floats]) -> tuple[Floats, Any, Any]:
    """The rows worth drawing, where each unbroken stretch starts, and which part each is of."""
    rows = np.concatenate([part for part in parts if len(part)] or [np.empty((0, 2))])
    items = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    known = np.flatnonzero(np.isfinite(rows).all(axis=1))
    rows, items = rows[known], items[known]
    is_start = (np.diff(items, prepend=-1) > 0) | (np.diff(known, prepend=-1) > 1)
    ends, tolerance_m = is_start | np.roll(is_start, -1), _TOLERANCE_M
    places_m = rows * [1, 1, _M_PER_S][: rows.shape[1]]
    most = _MOST_POINTS + ends.sum() + len(rows) // _LONGEST_STEP
    while (kept := _needed(places_m, ends, tolerance_m)).sum() > most:
        tolerance_m *= 2
    return rows[kept], np.flatnonzero(is_start[kept]), items[is_start]


def _needed(places_m: Floats, ends: Flags, tolerance_m: float) -> Flags:
    """Halves each step until straight lines between the rows that are kept pass near the rest."""
    index = np.arange(len(places_m))
    kept, step = ends | (index % _LONGEST_STEP == 0), _LONGEST_STEP
    last = len(index) - 1
    while step > 1 and len(index):
        known = np.flatnonzero(kept)
        misses_m = [np.interp(index, known, one[known]) - one[index] for one in places_m.T]
        is_far = np.linalg.norm(misses_m, axis=0) > tolerance_m
        firsts = np.flatnonzero(np.bincount(index[is_far] // step)) * step
        kept[np.add.outer(firsts, [0, step // 2, step]).clip(max=last)] = True
        # The other steps are done with.
        index = (firsts[:, None] + np.arange(step)).ravel()
        index, step = index[index <= last], step // 2
    return np.asarray(kept)
