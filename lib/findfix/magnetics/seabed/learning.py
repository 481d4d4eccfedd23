"""Learns a survey's noise and navigation error from what its sources leave."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from findfix.magnetics.background.noise import NoiseModel, estimate_noise
from findfix.magnetics.dipole import rows_strength_nt
from findfix.magnetics.readings import Readings
from findfix.magnetics.seabed.readout import NAV_SIGMAS_M, Slips
from findfix.magnetics.seabed.record import MOST_SLIP_ALTITUDES, Record, Sources, field_nt
from findfix.magnetics.seabed.settings import Surroundings
from findfix.magnetics.seabed.spines import Spine
from findfix.magnetics.seabed.terms import FLOOR_NT
from findfix.numerics.arrays import Floats, robust_sigma

# These are set by judgement, and checked by `tests.seabed_studies`.
_MOST_RANGE_READINGS, _LEAST_BELOW_ALTITUDES = 40, 0.8
# Until the sources show otherwise, passes are taken to be this far out, and to lag by this much.
_NAV_ALTITUDES, _LAG_ALTITUDES = 0.05, 0.06
# How far out that guess may be, in logarithms.
_NAV_SPREAD = 1.6
# Few slips are well seen, so their size is taken to be one that the truth is probably under.
_NAV_QUANTILE = 0.75
# The stated altitude and burial are worth so many sources.
_GUESS_SOURCES = 2.5
# One fit in twenty may be no guide: two things taken for one, say.
_ODD_SHARE = 0.05
# A lag is taken to be real at so many standard errors.
_LAG_SIGMAS = 3.0
# Sources are fitted again if what has been learnt changes by this factor.
_NOTABLE = 1.3


def first_noise(passes: Sequence[Readings], floor_nt: float = FLOOR_NT) -> NoiseModel:
    """With the sources still in. Too few readings to give a spectrum are taken to be white."""
    steps_m = np.concatenate([np.hypot(*np.diff(one.horizontal_m, axis=0).T) for one in passes])
    spacing_m, fields_nt = float(np.median(steps_m)), [one.field_nt for one in passes]
    bends_nt = np.concatenate([np.diff(one, 2) for one in fields_nt])
    white = NoiseModel(spacing_m, max(robust_sigma(bends_nt) ** 2 / 6, floor_nt**2))
    return _estimate(fields_nt, spacing_m, altitude_m(passes), floor_nt) or white


def altitude_m(passes: Sequence[Readings]) -> float:
    return float(np.median(np.concatenate([one.altitude_m for one in passes])))


def backgrounds(
    known: Surroundings, record: Record, sources: Sources, spines: Sequence[Spine]
) -> Iterator[tuple[int, Readings]]:
    """Each pass less the sources, and NaN where their own errors may be more than the noise."""
    above_m = altitude_m(list(record.passes.values()))
    unsure_nt = 3 * known.noise.change_nt(2 * max(above_m, known.noise.spacing_m))
    for number, readings in list(record.passes.items()):
        if len(readings) < 2:
            continue
        felt = sources.felt_in(readings.bounds_m, known.faint_nt)
        left_nt = readings.field_nt - field_nt(felt, number, readings, known.earth)
        if felt:
            errors = np.vstack([one.rows * np.repeat([1, one.model_error], 3) for one in felt])
            left_nt[rows_strength_nt(errors, readings.position_m) > unsure_nt] = np.nan
        for spine in spines:
            left_nt[spine.hides(readings.position_m)] = np.nan
        yield number, readings.with_field(left_nt)


def learn_noise(
    known: Surroundings,
    record: Record,
    sources: Sources,
    spines: Sequence[Spine],
    floor_nt: float = FLOOR_NT,
) -> Surroundings:
    above_m, spacing_m = altitude_m(list(record.passes.values())), known.noise.spacing_m
    lanes_nt, turns_nt, differences_nt = list[Floats](), list[Floats](), list[Floats]()
    for number, left in backgrounds(known, record, sources, spines):
        (turns_nt if number in record.turns else lanes_nt).append(left.field_nt)
        if left.has_gradient:
            differences_nt.append(np.where(left.baseline_m.any(axis=1), left.difference_nt, np.nan))
    noise, turn_noise, difference_noise = (
        _estimate(one, spacing_m, above_m, floor_nt) for one in (lanes_nt, turns_nt, differences_nt)
    )
    return known._replace(
        noise=noise or known.noise, turn_noise=turn_noise, difference_noise=difference_noise
    )


def _estimate(
    stretches: list[Floats], spacing_m: float, above_m: float, floor_nt: float
) -> NoiseModel | None:
    least_m = _LEAST_BELOW_ALTITUDES * above_m
    return estimate_noise(stretches, spacing_m, _MOST_RANGE_READINGS, floor_nt, least_m)


def learn_navigation(known: Surroundings, said: Sequence[Slips], above_m: float) -> Surroundings:
    """The lag and the depth are medians."""
    settings = known.settings
    nav_m = _nav_sigma_m([one.nav_logs for one in said], settings.nav_sigma_m, above_m)
    lags_m, weights, sunk_m, sunk_weights = np.reshape([one[2:] for one in said], (-1, 4)).T
    lag_m = _weighted_median(lags_m, np.sqrt(weights))
    # No one fit may be surer of the lag than the others agree with it, or show one all alone.
    weights = 1 / (1 / np.maximum(weights, 1e-12) + (lags_m - lag_m) ** 2 + (lag_m / 2) ** 2)
    sigma_m, usual_m = (weights.sum() + 1e-12) ** -0.5, _LAG_ALTITUDES * above_m
    if abs(lag_m) < _LAG_SIGMAS * sigma_m:
        lag_m, sigma_m = 0.0, min(math.hypot(lag_m, sigma_m), max(usual_m, abs(lag_m) - sigma_m))
    return known._replace(
        nav_sigma_m=nav_m,
        lag_m=lag_m,
        lag_sigma_m=max(sigma_m, nav_m / 2, settings.lag_sigma_m),
        sunk_m=_weighted_median(np.append(sunk_m, 0), np.append(sunk_weights, _GUESS_SOURCES)),
    )


def _nav_sigma_m(each_logs: Sequence[Floats], stated_m: float, above_m: float) -> float:
    sigmas_m = NAV_SIGMAS_M[: np.searchsorted(NAV_SIGMAS_M, MOST_SLIP_ALTITUDES * above_m) + 1]
    guess_m = max(stated_m, _NAV_ALTITUDES * above_m)
    if not each_logs:
        return guess_m
    logs = np.array(each_logs)[:, : len(sigmas_m)]
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    likelihoods += _ODD_SHARE * likelihoods.mean(axis=1, keepdims=True)
    total = np.log(likelihoods).sum(axis=0) - (np.log(sigmas_m / guess_m) / _NAV_SPREAD) ** 2 / 2
    chances = np.exp(total - total.max())
    below = (np.cumsum(chances) - chances / 2) / chances.sum()
    return float(np.interp(_NAV_QUANTILE, below, sigmas_m))


def _weighted_median(values: Floats, weights: Floats) -> float:
    if not weights.sum() > 0:
        return 0.0
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]])


def noise_differs(first: Surroundings, second: Surroundings, factor: float = _NOTABLE) -> bool:
    """Whether a search made with one is worth making again with the other."""
    ratios = _sensitivities(first.noise) / _sensitivities(second.noise)
    gains_difference = bool(first.difference_noise) != bool(second.difference_noise)
    return gains_difference or bool(np.abs(np.log(ratios)).max() > math.log(factor))


def navigation_differs(first: Surroundings, second: Surroundings) -> bool:
    ratio = (first.nav_sigma_m + 0.01) / (second.nav_sigma_m + 0.01)
    lag_change_m = abs(first.lag_m - second.lag_m) + abs(first.lag_sigma_m - second.lag_sigma_m) / 4
    return (
        not 1 / _NOTABLE < ratio < _NOTABLE**2
        or lag_change_m > first.nav_sigma_m + 0.01
        or abs(first.sunk_m - second.sunk_m) > first.settings.burial_sigma_m / 2
    )


def _sensitivities(noise: NoiseModel) -> Floats:
    """The score of a unit bump, for several widths."""
    bumps = (1 + (np.arange(-96, 96)[:, None] / [3, 6, 12, 24]) ** 2) ** -2.5
    return np.asarray(np.linalg.norm(noise.whiten(bumps.T), axis=1))
