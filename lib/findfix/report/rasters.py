"""A grid as a picture."""

import numpy as np
from matplotlib.colors import PowerNorm, SymLogNorm

from findfix.numerics.arrays import robust_sigma
from findfix.report.chart import Chart
from findfix.survey.gridding import Grid


def shade(chart: Chart, grid: Grid, label: str, is_signed: bool) -> None:
    """The scale is squeezed at its ends, so that a wreck does not wash out what is beside it."""
    values = grid.values[np.isfinite(grid.values)]
    if is_signed:
        middle = float(np.round(np.median(values), 1))
        most = max(float(np.abs(values - middle).max()), 1e-3)
        usual = float(np.clip(3 * robust_sigma(values - middle), most / 1000, most))
        norm, colors = SymLogNorm(usual, vmin=-most, vmax=most), "RdBu_r"
        label, shown = f"{label}, about {middle:g}", grid.values - middle
        image = chart.axes.imshow(shown, colors, norm, extent=grid.extent_m)
    else:
        image = chart.axes.imshow(grid.values, "magma_r", PowerNorm(0.4, 0), extent=grid.extent_m)
    chart.figure.colorbar(image, label=label, shrink=0.8, format="%g")
