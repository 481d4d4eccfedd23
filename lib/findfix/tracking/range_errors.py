"""Learns how wrong a sensor's ranges are, from how far they miss what the particles foretold."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from findfix.numerics.arrays import Floats

MISFIT = (
    "The ranges do not fit the model, so the stated error is widened. "
    "Is the contact faster or deeper than its limits?"
)
# Values with no source are set by judgement, and checked in tests/tracking/test_tracker.py.
# The hypotheses: each part of the error from a thirtieth to thirty times the first guess.
_FACTORS = np.geomspace(1 / 32, 32, 15)
_OUTLIER_CHANCES = np.array([0.003, 0.02, 0.1, 0.3])
# A first guess is taken to be good to a factor of three, and more outliers to be rarer.
_LOG_GUESS = -0.5 * (np.log(_FACTORS) / math.log(3)) ** 2
_LOG_PRIOR = _LOG_GUESS[:, None, None] + _LOG_GUESS[:, None] - np.log(_OUTLIER_CHANCES) / 2
# Two hundred ranges fix a standard deviation to 5%, so older ones may as well be forgotten.
_KEPT = 1 - 1 / 200
# Over twenty ranges, chance gives a correlation of 0.16 RMS. The limit is three times that.
_RUN_GAIN, _MOST_CORRELATION = 1 / 20, 0.48
# One outlier must not look like a run.
_MOST_SCORE = 2.0


@dataclass(frozen=True)
class RangeErrors:
    """A posterior over the error at no range, the error as a share of range, and outliers."""

    guess_m: float
    guess_share: float
    is_learnt: bool
    error_m: float
    share: float
    log_likelihoods: Floats | float = 0.0
    wild_chance: float = 0.0
    longest_m: float = 0.0
    score: float = 0.0
    """The last miss, as the normal deviate that is as likely."""
    correlation: float = 0.0
    """Of each score with the one before. It stays near zero while the model fits."""
    log_evidence: float = 0.0
    """The density with which all the ranges were foretold."""

    @classmethod
    def guessed(cls, error_m: float, share: float, is_learnt: bool = True) -> "RangeErrors":
        return cls(error_m, share, is_learnt, error_m, share)._summarised()

    def __str__(self) -> str:
        return (
            f"Range error: {self.error_m:.2g} m and {100 * self.share:.2g}% of the range, "
            f"with {self.wild_chance:.0%} outliers."
        )

    def sigma_m(self, range_m: float) -> float:
        return math.hypot(self.error_m, self.share * range_m)

    def wild_odds(self, range_m: float) -> float:
        """The density of outliers, over that of good ranges at its peak."""
        spread = self.sigma_m(range_m) * math.sqrt(math.tau) / max(self.longest_m, range_m, 1.0)
        return min(max(self.wild_chance * spread, 1e-12), 0.1)

    @property
    def fits(self) -> bool:
        return self.correlation < _MOST_CORRELATION

    @property
    def widening(self) -> float:
        """What a variance should be multiplied by: misses that run in streaks say less."""
        correlation = min(self.correlation, 0.9)
        return 1.0 if self.fits else (1 + correlation) / (1 - correlation)

    def after(self, range_m: float, foretold_m: Floats) -> "RangeErrors":
        """`foretold_m` has the ranges to equally likely particles, before this one is used."""
        misses_m, usual_m = range_m - foretold_m, float(np.median(foretold_m))
        sigmas_m = np.hypot(self.guess_m * _FACTORS[:, None], self.guess_share * usual_m * _FACTORS)
        tried_m = np.geomspace(sigmas_m.min(), sigmas_m.max(), 2 * len(_FACTORS))
        halves = np.minimum(0.5 * (misses_m / tried_m[:, None]) ** 2, 50)
        densities = np.exp(-halves).mean(axis=1) / (tried_m * math.sqrt(math.tau))
        density = np.interp(np.log(sigmas_m), np.log(tried_m), densities)[..., None]
        # An outlier may be anything that the sensor has been seen to give.
        longest_m = max(self.longest_m * _KEPT, range_m, usual_m, self.guess_m)
        likelihoods = (1 - _OUTLIER_CHANCES) * density + _OUTLIER_CHANCES / longest_m
        below = float(ndtr(misses_m / self.sigma_m(usual_m)).mean())
        score = float(np.clip(ndtri(below), -_MOST_SCORE, _MOST_SCORE))
        return replace(
            self,
            log_likelihoods=_KEPT * self.log_likelihoods + np.log(likelihoods),
            longest_m=longest_m,
            log_evidence=self.log_evidence + math.log(np.sum(self._chances() * likelihoods)),
            score=score,
            correlation=self.correlation + _RUN_GAIN * (score * self.score - self.correlation),
        )._summarised()

    def _chances(self) -> Floats:
        logs = _LOG_PRIOR + self.log_likelihoods
        chances = np.exp(logs - logs.max())
        return np.asarray(chances / chances.sum())

    def _summarised(self) -> "RangeErrors":
        if not self.is_learnt:
            return self
        chances = self._chances()
        return replace(
            self,
            error_m=self.guess_m * float(chances.sum(axis=(1, 2)) @ _FACTORS),
            share=self.guess_share * float(chances.sum(axis=(0, 2)) @ _FACTORS),
            wild_chance=float(chances.sum(axis=(0, 1)) @ _OUTLIER_CHANCES),
        )
