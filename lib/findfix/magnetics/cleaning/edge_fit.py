"""Sizes a step from the samples on each side of it."""

from typing import NamedTuple

import numpy as np

from findfix.numerics.arrays import Floats

# These are set by judgement, and checked in tests/magnetics/test_frontend.py.
_DEGREES = (2, 4, 6)
_SAMPLES_A_TERM = 4
# A higher degree must divide the scatter by the first, and move the step by so many sigmas.
_BETTER = 3.0
_DIFFERENT = 3.0


class Edge(NamedTuple):
    step_nt: float
    scatter_nt: float
    doubt_nt: float
    """The step's standard error, were the scatter white."""
    smooth_nt: Floats
    """The field at every offset, had there been no step."""


def fit_edge(offsets: Floats, field_nt: Floats) -> Edge:
    """A polynomial, and a step at offset zero. Samples that are NaN are left out.

    A parabola is the steadiest, but over a strong target it would take the target's own swing
    for part of the step. A higher degree is used only where it fits much better.
    """
    known, level_nt, best = np.isfinite(field_nt), np.nanmean(field_nt), None
    # Under 1/f noise the samples nearest the edge say the most about its size.
    apart = np.abs(np.subtract.outer(offsets[known], offsets[known]))
    covariance = np.log(2 * np.ptp(offsets) / (apart + 0.5))
    for degree in _DEGREES:
        if best and known.sum() < _SAMPLES_A_TERM * (degree + 2):
            break
        powers = np.vander(offsets / offsets.max(), degree + 1)
        design = np.column_stack([powers, offsets > 0])[known]
        weighted = np.linalg.solve(covariance, design).T
        solver = np.linalg.solve(weighted @ design, weighted)
        fit = solver @ (field_nt[known] - level_nt)
        scatter_nt = float(np.std(field_nt[known] - design @ fit))
        doubt_nt = scatter_nt * float(np.linalg.norm(solver[-1]))
        edge = Edge(float(fit[-1]), scatter_nt, doubt_nt, level_nt + powers @ fit[:-1])
        if best is None or (
            _BETTER * scatter_nt < best.scatter_nt
            and abs(edge.step_nt - best.step_nt) > _DIFFERENT * doubt_nt
        ):
            best = edge
    assert best is not None
    return best
