"""A survey's passes, and the field round them, on a chart."""

import math
from collections.abc import Sequence

import numpy as np

from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Floats
from findfix.report.chart import Chart
from findfix.survey.gridding import Grid
from findfix.survey.splitting import lane_spacing_m

# About a screenful of cells, which takes a fraction of a second to grid.
_MOST_CELLS, _MOST_ACROSS = 250_000, 2000
# The detector's default greatest range, 15 m, is 5 usual altitudes. This stays inside it.
_SEARCHED_ALTITUDES = 4.0
_LEAST_ALTITUDE_M = 0.3
_COLOR = "#1f8a70"


def draw_ground(chart: Chart, passes: Sequence[Readings]) -> None:
    """The field is left out if the chart already has a better map of it."""
    if not (passes := [one for one in passes if len(one) > 1]):
        return
    readings = Readings.joined(passes)
    altitude_m = float(np.fmax(np.median(readings.altitude_m), _LEAST_ALTITUDE_M))
    lanes_m = lane_spacing_m([one.horizontal_m for one in passes])
    aside_m = min(lanes_m / 2 or math.inf, _SEARCHED_ALTITUDES * altitude_m)
    if all(layer.kind != "field" for layer in chart.layers):
        # Each pass's own level holds the heading error and the diurnal variation.
        anomaly_nt = np.concatenate([one.field_nt - np.median(one.field_nt) for one in passes])
        own = _spread(
            readings.horizontal_m, anomaly_nt, altitude_m / 4, max(1.2 * aside_m, altitude_m)
        )
        chart.field(own, "Anomaly (nT)")
    timed = [np.column_stack([one.horizontal_m, one.time_s]) for one in passes]
    chart.line(timed, "searched", _COLOR)


def _spread(points_m: Floats, values: Floats, least_cell_m: float, reach_m: float) -> Grid:
    """Means weighted by the inverse fourth power of distance, out to `reach_m`.

    Triangles between wide lanes would draw a peak out into a wedge that points at the next lane.
    """
    sides_m = np.ptp(points_m, axis=0) + 2 * reach_m
    cell_m = max(least_cell_m, math.sqrt(sides_m.prod() / _MOST_CELLS), max(sides_m) / _MOST_ACROSS)
    reach = math.ceil(reach_m / cell_m)
    west_m, north_m = points_m[:, 0].min() - reach * cell_m, points_m[:, 1].max() + reach * cell_m
    cells = ((points_m - (west_m, north_m)) * [1, -1] / cell_m).astype(int)[:, ::-1]
    shape = tuple(cells.max(axis=0) + reach + 2)
    sums = np.zeros((2, *shape))
    np.add.at(sums[0], tuple(cells.T), values)
    np.add.at(sums[1], tuple(cells.T), 1)
    squares = np.square(np.indices((2 * reach + 1,) * 2) - reach).sum(axis=0)
    kernel = (squares <= reach**2) / (squares + 0.3) ** 2
    padded = [_quick_length(side + reach) for side in shape]
    spread = np.fft.irfft2(np.fft.rfft2(sums, padded) * np.fft.rfft2(kernel, padded), padded)
    total, weight = spread[:, reach : reach + shape[0], reach : reach + shape[1]]
    weight[weight < kernel[kernel > 0].min() / 2] = np.nan
    return Grid(total / weight, west_m, north_m, cell_m)


def _quick_length(least: int) -> int:
    """A transform is quickest at a length that has only small factors."""
    return min(odd << max(math.ceil(math.log2(least / odd)), 0) for odd in (1, 3, 5, 9, 15))
