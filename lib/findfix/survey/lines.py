"""A survey's lines: which file each came from, and how it was flown."""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from findfix.geo.geometry import bearing_deg
from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import robust_sigma
from findfix.survey.record import NamedLine

# A fourth difference of white noise has this many times its variance: 1 + 16 + 36 + 16 + 1.
_FOURTH_DIFFERENCE_GAIN = 70


class Origin(NamedTuple):
    """Where a pass was logged. One may run on from one file into the next."""

    files: tuple[str, ...] = ("",)
    changes_s: tuple[float, ...] = ()
    """When each file after the first begins."""
    is_timed: bool = True
    """If not, the pass's times only count its file's readings."""
    record: int = 0
    """Passes that were logged without a break share this number."""
    lines: Sequence[NamedLine] = ()

    def file_at(self, time_s: float) -> str:
        return self.files[bisect.bisect_right(self.changes_s, time_s)]


class Line(NamedTuple):
    name: str
    """Its number among the passes. Empty for a turn."""
    readings: Readings
    origin: Origin
    has_altitude: bool = True
    """If not, that of its readings was assumed."""

    @property
    def files(self) -> list[str]:
        first, last = (bisect.bisect_right(self.origin.changes_s, one) for one in self.span_s)
        return list(self.origin.files[first : last + 1])

    def name_in_file(self, at: int) -> str:
        """At one reading. Empty if it has none, or if a clock that restarts gives it several."""
        time_s = self.readings.time_s[at]
        names = {one.name for one in self.origin.lines if one.first_s <= time_s <= one.last_s}
        return names.pop() if len(names) == 1 else ""

    @property
    def span_s(self) -> tuple[float, float]:
        return float(self.readings.time_s.min()), float(self.readings.time_s.max())

    @property
    def length_m(self) -> float:
        return float(np.hypot(*np.diff(self.readings.horizontal_m, axis=0).T).sum())

    @property
    def course_deg(self) -> float:
        return bearing_deg(*self.readings.forward[:2])

    @property
    def speed_mps(self) -> float:
        first_s, last_s = self.span_s
        is_known = self.origin.is_timed and last_s > first_s
        return self.length_m / (last_s - first_s) if is_known else math.nan

    @property
    def noise_nt(self) -> float:
        """RMS, from the fourth difference, in which geology and anomalies all but cancel."""
        differences_nt = np.diff(self.readings.field_nt, 4)
        if not len(differences_nt):
            return math.nan
        # Most differences are zero in a log of whole nT.
        sigma_nt = robust_sigma(differences_nt) or float(differences_nt.std())
        return sigma_nt / math.sqrt(_FOURTH_DIFFERENCE_GAIN)
