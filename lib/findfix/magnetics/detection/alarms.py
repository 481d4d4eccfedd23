"""How often noise alone takes a bank of templates over a threshold."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from findfix.magnetics.background.noise import NoiseModel
from findfix.numerics.arrays import Floats
from findfix.numerics.solving import root_between, solve_lower
from findfix.numerics.special import chi_square_beyond, chi_square_tail

# These are set by judgement, and checked by `tests.studies alarms`.
_DIRECTIONS, _TRIALS = 400, 300
# Clumps are measured at this threshold, and scaled to others.
_KNOWN_THRESHOLD = 3.6
# A peak's size falls as 1/threshold on each of its axes: place, and a coarse ladder of ranges.
_NARROWING = 1.5
# The scanner takes out each peak that it finds, and sees less at a pass's ends. Counted over four
# kinds of noise, it gives this share of the clumps.
_REPORTED = 0.85


class AlarmLaw(NamedTuple):
    """Each template's chance of passing is known exactly. An alarm is a clump of such passes."""

    variances: Floats
    """Of each template's score, for noise that points each of many ways among its filters."""
    freedoms: int
    clumps_per_km: float
    """Alarms a km, for each unit of the summed chances."""

    def rate_per_km(self, threshold: float) -> float:
        chances = chi_square_tail(self.freedoms, threshold**2 / self.variances).mean(axis=1).sum()
        return float(self.clumps_per_km * chances * (threshold / _KNOWN_THRESHOLD) ** _NARROWING)

    def threshold(self, rate_per_km: float) -> float:
        least = math.sqrt(self.freedoms)
        if self.rate_per_km(least) <= rate_per_km:
            return least
        return root_between(lambda at: math.log(self.rate_per_km(at) / rate_per_km), least, 20)


def alarm_law(
    filters: Floats, noise: NoiseModel, clump_m: float, rng: np.random.Generator
) -> AlarmLaw:
    """Measures the clumps' size on noise that is drawn given that one template passes.

    This is Naiman and Priebe's importance sampling: every trial holds an alarm, however rare they
    are. A template's filters must be uncorrelated. One filter alone passes only upwards.
    """
    _, group, taps = filters.shape
    reach = math.ceil(clump_m / noise.spacing_m)
    # Noise is this times unit white noise, but for a level and a gradient, which no filter sees.
    whitener = noise.whitener(taps + 2 * reach)[:, 2:]
    colouring = np.pad(solve_lower(whitener, np.eye(len(whitener))), ((2, 0), (0, 0)))
    on_white = filters @ colouring[reach : reach + taps]
    sigmas = np.linalg.norm(on_white, axis=2)
    directions = rng.standard_normal((_DIRECTIONS if group > 1 else 1, group))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    variances = sigmas**2 @ directions.T**2
    chances = chi_square_tail(group, _KNOWN_THRESHOLD**2 / variances)
    picks = np.searchsorted(
        np.cumsum(chances) / chances.sum(), (np.arange(_TRIALS) + 0.5) / _TRIALS
    )
    template, direction = np.unravel_index(picks, chances.shape)
    radii = np.sqrt(chi_square_beyond(group, chances.ravel()[picks] * (1 - rng.random(_TRIALS))))
    outputs = radii[:, None] * (directions[direction] if group > 1 else 1.0)
    axes = (on_white / sigmas[..., None])[template]
    white = rng.standard_normal((_TRIALS, len(whitener)))
    white += np.einsum("tg,tgn->tn", outputs - np.einsum("tgn,tn->tg", axes, white), axes)
    # Shifting the filters, and not the trials, makes it one product for each template.
    padded = np.pad(filters, ((0, 0), (0, 0), (2 * reach, 2 * reach))).astype(np.float32)
    trials, passes = (colouring @ white.T).astype(np.float32), np.zeros(_TRIALS, int)
    for shifted in sliding_window_view(padded, taps + 2 * reach, axis=2):
        outputs = np.ascontiguousarray(shifted) @ trials
        scores = outputs[0] if group == 1 else np.sqrt(np.einsum("gst,gst->st", outputs, outputs))
        passes += np.sum(scores > _KNOWN_THRESHOLD, axis=0)
    passes = np.maximum(passes, 1)
    per_km = _REPORTED * np.mean(1 / passes) * 1000 / noise.spacing_m
    return AlarmLaw(variances, group, float(per_km if group > 1 else per_km / 2))
