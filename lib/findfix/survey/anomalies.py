"""Each target's anomaly as a surveyor would pick it from the profile of one line."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from findfix.magnetics.dipole import EarthField, rows_anomaly_nt
from findfix.magnetics.pass_index import PassIndex
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.numerics.arrays import Floats
from findfix.numerics.neighbours import Neighbours
from findfix.numerics.smoothing import running_polynomial
from findfix.survey.lines import Line

# So many slant ranges along the line, a dipole's field is down to 3% of its peak.
_REACH_RANGES = 3.0
# A line this many times as far off as the closest has under an eighth of the field.
_RIVAL_RANGES = 2.0
# A neighbour further off than this many ranges only tilts the profile.
_NEIGHBOUR_RANGES = 10.0


class Anomaly(NamedTuple):
    line: Line
    at: int
    """The line's reading that is closest to the target."""
    peak_to_peak_nt: float
    width_m: float
    """Along the line, between the outermost places at half of the largest departure."""


def measure_anomalies(
    targets: Sequence[Target], lines: Sequence[Line], earth: EarthField
) -> dict[int, Anomaly]:
    """By id, each on the line where its fitted field is largest, or else on the closest."""
    index = PassIndex({number: line.readings for number, line in enumerate(lines)})
    if not (targets and index.passes):
        return {}
    fitted = [target for target in targets if target.kind in ("dipole", "extended")]
    places, anomalies = Neighbours([target.point for target in fitted]), {}
    for target in targets:
        position_m = target.dipole.position_m
        least_m = index.closest(position_m).nearest(position_m)[1]
        views = [
            _View(lines[number], target, earth)
            for number in index.near(position_m, _RIVAL_RANGES * least_m + 1)
        ]
        best = max(views, key=lambda view: (np.ptp(view.fitted_nt), -view.range_m))
        nearby = (fitted[at] for at in places.within(target.point, _NEIGHBOUR_RANGES * least_m))
        others = [other for other in nearby if other is not target and other.is_explained]
        anomalies[target.id] = best.measured(others, earth)
    return anomalies


class _View:
    """The stretch of one line that a target's anomaly spans."""

    def __init__(self, line: Line, target: Target, earth: EarthField) -> None:
        self._line = line
        self._at, self.range_m = line.readings.nearest(target.dipole.position_m)
        self._step_m = max(line.length_m / max(len(line.readings) - 1, 1), 1e-3)
        half_m = 0.0 if target.kind == "line" else target.extent_m / 2
        reach = math.ceil((_REACH_RANGES * self.range_m + half_m) / self._step_m)
        self._readings = line.readings.around(self._at, reach)
        self.fitted_nt = _fitted_nt(target, self._readings, earth)

    def measured(self, others: list[Target], earth: EarthField) -> Anomaly:
        """The readings, less the neighbours' fitted fields and the slope from end to end."""
        field_nt = self._readings.field_nt.copy()
        for other in others:
            field_nt -= _fitted_nt(other, self._readings, earth)
        # The target's own tails are no part of that slope.
        rest_nt, count = field_nt - self.fitted_nt, len(field_nt)
        end = max(count // 5, 1)
        ends_nt = np.median(rest_nt[:end]), np.median(rest_nt[-end:])
        slope_nt = (ends_nt[1] - ends_nt[0]) / max(count - end, 1)
        field_nt -= ends_nt[0] + slope_nt * (np.arange(count) - (end - 1) / 2)
        # A quartic over one slant range quietens the noise, and leaves the peaks whole.
        if (window := 2 * min(int(self.range_m / self._step_m / 2), (count - 1) // 2) + 1) > 5:
            field_nt = running_polynomial(field_nt, window, 4)
        width_m = self._step_m * _width_at_half(np.abs(field_nt))
        return Anomaly(self._line, self._at, float(np.ptp(field_nt)), width_m)


def _fitted_nt(target: Target, readings: Readings, earth: EarthField) -> Floats:
    """A line's or a field's parts only mark where it is."""
    if target.kind in ("line", "field"):
        return np.zeros(len(readings))
    return rows_anomaly_nt(target.rows, readings.position_m, earth)


def _width_at_half(sizes: Floats) -> float:
    """In samples."""
    half = sizes.max() / 2
    first, last = np.flatnonzero(sizes >= half)[[0, -1]]
    width = float(last - first)
    for inner, outer in ((first, first - 1), (last, last + 1)):
        if 0 <= outer < len(sizes):
            width += (sizes[inner] - half) / (sizes[inner] - sizes[outer])
    return float(width)
