"""Fits measured band powers with a few terms chosen from many, none of them negative."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from findfix.numerics.arrays import Floats
from findfix.numerics.solving import nonnegative_fit

Columns = NDArray[np.intp]

# Values with no source are set by judgement, and checked by `tests.studies alarms`.
# No real spectrum is one of ours to better than about 4%.
_MOST_FREEDOMS = 600.0
# The falls in deviance that earn a place: chance gives them about once in a hundred records.
_WORTH_LAYERS, _WORTH_A_PEAK = 10.0, 16.0
_MOST_PEAKS = 4
# A threshold near 4.5 sigma that is set from a power of relative variance v gives its rate only
# if that power is raised by 4.5^2 / 4 times v.
_CAUTION = 5.0


class _Fit(NamedTuple):
    columns: list[int]
    weights: Floats
    power: Floats
    deviance: float


def fit_spectrum(
    responses: Floats,
    powers: Floats,
    freedoms: Floats,
    always: Sequence[int],
    layers: Columns,
    peaks: Sequence[Columns],
) -> Floats:
    """A weight for each column of `responses`, by Whittle's likelihood.

    The layers come in together and the peaks one by one, each only if the powers call for it.
    `peaks` has a row of neighbours for each width.
    """
    freedoms = 1 / (1 / freedoms + 1 / _MOST_FREEDOMS)

    def fitted(columns: Sequence[int], start: Floats) -> _Fit:
        return _fit(responses, powers, freedoms, list(columns), start)

    def with_peak(fit: _Fit, row: Columns) -> _Fit:
        at = int(np.argmax(_promise(responses, powers, freedoms, fit, row)))
        best = fitted([*fit.columns, row[at]], powers)
        for way in (-1, 1) if fit.deviance - best.deviance > _WORTH_A_PEAK / 2 else ():
            while 0 <= at + way < len(row):
                trial = fitted([*fit.columns, row[at + way]], powers)
                if trial.deviance >= best.deviance:
                    break
                best, at = trial, at + way
        return best

    best = fitted([*always, *layers], powers)
    chosen: list[int] = []
    for _ in range(_MOST_PEAKS if len(peaks[0]) else 0):
        trial = min((with_peak(best, row) for row in peaks), key=lambda one: one.deviance)
        if best.deviance - trial.deviance < _WORTH_A_PEAK:
            break
        best, chosen = trial, [*chosen, trial.columns[-1]]
    plain = fitted([*always, *chosen], best.power)
    if plain.deviance - best.deviance < _WORTH_LAYERS:
        best = plain
    used = [column for column, weight in zip(best.columns, best.weights, strict=True) if weight]
    leverage = np.linalg.qr(responses[:, used] * (np.sqrt(freedoms) / best.power)[:, None])[0]
    variances = np.sum(leverage**2, axis=1) / freedoms
    raised = best.power * np.minimum(1 + _CAUTION * variances, 3)
    weights = np.zeros(responses.shape[1])
    weights[used] = _fit(responses, raised, freedoms, used, raised).weights
    return weights


def _fit(
    responses: Floats, powers: Floats, freedoms: Floats, columns: list[int], power: Floats
) -> _Fit:
    """Fisher scoring, from `power`."""
    design = responses[:, columns]
    for step in range(8):
        ratios, scales = _tamed(powers / power), np.sqrt(freedoms) / power
        weighted = design * scales[:, None]
        lengths = np.sqrt(np.einsum("bc,bc->c", weighted, weighted)) + 1e-300
        weights = nonnegative_fit(weighted / lengths, ratios * np.sqrt(freedoms)) / lengths
        before, power = power, design @ weights + 1e-300
        if step and (np.abs(power - before) <= 0.01 * before).all():
            break
    ratios = powers / power
    costs = np.where(ratios < 2, ratios, 2 + 2 * np.log(ratios / 2)) - 1 - np.log(ratios)
    return _Fit(columns, weights, power, float(2 * freedoms @ costs))


def _tamed(ratios: Floats) -> Floats:
    """A band far above the rest is likelier to hold targets than noise, so its pull is bounded."""
    return np.minimum(ratios, 2.0)


def _promise(
    responses: Floats, powers: Floats, freedoms: Floats, fit: _Fit, peaks: Columns
) -> Floats:
    """How well each peak's shape matches what the fit leaves, at the best of a few sizes."""
    shapes = responses[:, peaks] / fit.power[:, None]
    # This only chooses where to begin, and its logarithms are far quicker in single precision.
    shapes = (shapes / shapes.max(axis=0)).astype(np.float32)
    ratios = np.minimum(powers / fit.power, 1e30).astype(np.float32)
    raised = 1 + np.array([0.3, 1, 3, 10, 100, 1000], np.float32)[:, None, None] * shapes
    costs = freedoms.astype(np.float32) @ (ratios[:, None] / raised + np.log(raised))
    return np.asarray(-costs.min(axis=0))
