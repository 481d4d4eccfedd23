"""Learns a survey's noise and navigation error from what its targets leave."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from findfix.magnetics.background.noise import NoiseModel, estimate_noise
from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.fitting.fit import DipoleFit, Model
from findfix.magnetics.fitting.snapshot import Snapshot, Stretch, choose_stretches
from findfix.magnetics.fitting.surroundings import Surroundings
from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Floats
from findfix.numerics.jobs import Spread, one_by_one

# These are set by judgement, and checked by `tests.studies seas`.
_NAV_SIGMAS_M = np.geomspace(0.003, 6.0, 23)
_LAG_SIGMAS_M = np.array([0.003, 0.1, 0.3, 1.0])
_LAG_CHANCES = np.array([0.55, 0.2, 0.15, 0.1])
# The prior on a pass's navigation error is log-normal, with this median and spread.
_USUAL_NAV_M, _NAV_SPREAD = 0.1, math.log(5)
_MOST_NAV_ALTITUDES = 0.5
# One target in twenty may be no guide: two things taken for one, say.
_ODD_SHARE = 0.05
_UNSHARED = np.array([0.002, 0.02, 0.1, 0.4, 1.0])
_PATCHES = 5
_FLOOR_NT = 0.002
_MOST_RANGE_READINGS = 40
# Targets are fitted again if what has been learnt changes by this factor.
_NOTABLE = 1.2


def slip_evidence(fit: DipoleFit, model: Model) -> Floats:
    """The log likelihood of each size of navigation error, and of lag, that one fit gives."""
    normal, projected = fit.slip_information(model)
    units_m = fit.slip_sigmas_m(1.0, 0.0)[1:]
    # On the principal axes of the passes' slips, each size needs only a sum. The lag comes last.
    powers, axes = np.linalg.eigh(normal[1:, 1:] * np.outer(units_m, units_m))
    shared, pulls = units_m * np.array([normal[0, 1:], projected[1:]]) @ axes
    growths = _NAV_SIGMAS_M[:, None] ** 2 * powers.clip(0)
    weights = _NAV_SIGMAS_M[:, None] ** 2 / (1 + growths)
    own = weights @ pulls**2 - np.log1p(growths).sum(axis=1)
    lag_growths = np.outer((normal[0, 0] - weights @ shared**2).clip(0), _LAG_SIGMAS_M**2)
    lag_pulls = np.outer(projected[0] - weights @ (shared * pulls), _LAG_SIGMAS_M)
    likelihoods = (own[:, None] + lag_pulls**2 / (1 + lag_growths) - np.log1p(lag_growths)) / 2
    return np.asarray(np.logaddexp(likelihoods - likelihoods.max(), math.log(_ODD_SHARE / 20)))


def learn_navigation(
    known: Surroundings, evidence: Sequence[Floats], expected_m: float, altitude_m: float
) -> Surroundings:
    """Each size is one that the truth is under three times in four."""
    surprise = np.log(_NAV_SIGMAS_M / max(expected_m, _USUAL_NAV_M)) / _NAV_SPREAD
    logs = np.log(_LAG_CHANCES) - surprise[:, None] ** 2 / 2 + sum(evidence)
    # Further than this, a pass could be moved to fit anything.
    logs = logs[: max(np.sum(_MOST_NAV_ALTITUDES * altitude_m >= _NAV_SIGMAS_M), 1)]
    chances = np.exp(logs - logs.max())
    nav, lag = (np.cumsum(chances.sum(axis)) / chances.sum() for axis in (1, 0))
    return known._replace(
        nav_sigma_m=float(np.interp(0.75, nav, _NAV_SIGMAS_M[: len(nav)] * 1.15)),
        lag_sigma_m=float(_LAG_SIGMAS_M[np.searchsorted(lag, 0.75)]),
    )


def learn_noise(
    known: Surroundings, passes: Mapping[int, Readings], spread: Spread = one_by_one
) -> Surroundings:
    """Along the lanes first, and then how much of the geology is the same across them."""
    passes = {number: one for number, one in passes.items() if len(one) >= MIN_SAMPLES}
    altitude_m = float(np.median(np.concatenate([one.altitude_m for one in passes.values()])))

    def estimate(stretches: list[Floats]) -> NoiseModel | None:
        spacing_m = known.noise.spacing_m
        return estimate_noise(
            stretches, spacing_m, _MOST_RANGE_READINGS, _FLOOR_NT, 0.8 * altitude_m
        )

    backgrounds_nt = [own.background_nt(number, one) for own, number, one in known.along(passes)]
    noise = estimate(backgrounds_nt) or known.noise
    differences_nt = [
        np.where(one.baseline_m.any(axis=1), one.difference_nt, np.nan)
        for one in passes.values()
        if one.has_gradient
    ]
    known = known._replace(noise=noise, difference_noise=estimate(differences_nt))
    return known._replace(unshared=_unshared(known, passes, spread)) if noise.geology else known


def _unshared(known: Surroundings, passes: Mapping[int, Readings], spread: Spread) -> float:
    """Judged on patches spread over the survey, and under the best targets, where passes crowd."""
    lanes = list(passes.values())
    picks = np.linspace(0, len(lanes) - 1, _PATCHES + 2)[1:-1].astype(int)
    middles_m = [lanes[at].horizontal_m[len(lanes[at]) // 2] for at in sorted(set(picks))]
    points_m = [*(one.point for one in known.others[:2] if one.is_explained), *middles_m]
    jobs = []
    for point_m in points_m[:_PATCHES]:
        nearest = min(lanes, key=lambda one: one.nearest(np.array([*point_m, one.rows[0, 3]]))[1])
        place_m = np.array([[*point_m, np.mean(nearest.position_m[:, 2] + 2 * nearest.altitude_m)]])
        stretches = choose_stretches(passes, place_m, known.noise.spacing_m)[:5]
        felt = known.felt_on(Readings.joined(one.readings for one in stretches))
        jobs.append(partial(_sharing_costs, stretches, known._replace(others=felt)))
    costs = sum(spread(jobs), (np.log(_UNSHARED / 0.1) / 2) ** 2)
    return float(_UNSHARED[np.argmin(costs)])


def _sharing_costs(stretches: list[Stretch], known: Surroundings) -> Floats:
    snapshot, costs = Snapshot(stretches, known), []
    for whiten in snapshot.shared_as(_UNSHARED.tolist()):
        white = whiten(snapshot.field_nt)
        costs.append(len(white) * math.log(np.mean(white**2)) + whiten.log_determinant)
    return np.array(costs)


def differs(first: Surroundings, second: Surroundings) -> bool:
    """Whether fits made with one are worth making again with the other."""
    ratios = [
        *_sensitivities(first.noise) / _sensitivities(second.noise),
        math.sqrt((first.nav_sigma_m + 0.01) / (second.nav_sigma_m + 0.01)),
        ((first.lag_sigma_m + first.nav_sigma_m) / (second.lag_sigma_m + first.nav_sigma_m))
        ** 0.25,
        (first.unshared / second.unshared) ** 0.05,
    ]
    gains_difference = bool(first.difference_noise) != bool(second.difference_noise)
    return gains_difference or bool(np.abs(np.log(ratios)).max() > math.log(_NOTABLE))


def _sensitivities(noise: NoiseModel) -> Floats:
    """The score of a unit bump, for several widths."""
    bumps = (1 + (np.arange(-96, 96)[:, None] / [3, 6, 12, 24]) ** 2) ** -2.5
    return np.asarray(np.linalg.norm(noise.whiten(bumps.T), axis=1))
