"""What the model is told, and what it has learnt of the survey as a whole."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.dipole import EarthField
from findfix.numerics.arrays import Floats
from findfix.params import param

# A source just over the threshold spends about this much of its gain on its six unknowns.
_FAINT_OCCAM, _LEAST_PRICE = 12.0, 6.0
# The detector weighs shapes by their likelihood. Without that, noise scores about this much more.
_UNWEIGHTED_SCORE = 0.7
_PROUD_SIGMAS = 0.35


@dataclass(frozen=True)
class FitSettings:
    library: Literal["flown", "ideal"] = param("flown", doc="No longer has any effect.")
    burial_m: float = param(0.5, doc="How deep in the seabed a target is expected to be.")
    burial_sigma_m: float = param(
        1.0, doc="How far from that it may be. It matters most with one pass.", low=0.01
    )
    model_error: float = param(
        0.01,
        doc="Expected misfit, as a share of the anomaly. Each target's is learnt from there.",
        low=0,
        high=1,
    )
    nav_sigma_m: float = param(
        0.1,
        doc="Navigation error on each horizontal axis, which is part of every ellipse. How far "
        "passes disagree is learnt from there.",
        low=0,
    )
    lag_sigma_m: float = param(
        0.0, doc="Readings may lag their positions by this, RMS, or by more if they show it.", low=0
    )
    nav_drift_m_per_h: float = param(
        0.0,
        doc="A first guess at how fast dead reckoning's error grows, RMS. It is learnt from fixes "
        "and the seabed, so give it only for a vehicle that dead-reckons and has no fixes.",
        low=0,
    )


class Surroundings(NamedTuple):
    """What holds for the whole survey. Each patch starts from it, and may depart from it."""

    earth: EarthField
    noise: NoiseModel
    settings: FitSettings = FitSettings()
    threshold: float = 4.3
    """The detector's."""
    nav_sigma_m: float = 0.3
    """Of each pass's own navigation error, on each horizontal axis."""
    lag_m: float = 0.0
    """How far the readings trail their positions."""
    lag_sigma_m: float = 0.3
    sunk_m: float = 0.0
    """How much deeper than expected the sources lie, as they do if the altitude is wrong."""
    turn_noise: NoiseModel | None = None
    difference_noise: NoiseModel | None = None
    """Of a gradiometer's difference."""

    def usual_noise(self, is_turn: bool) -> NoiseModel:
        return self.turn_noise or self.noise if is_turn else self.noise

    @property
    def plain_threshold(self) -> float:
        """For a dipole of any moment."""
        return self.threshold + _UNWEIGHTED_SCORE

    @property
    def price(self) -> float:
        """What a source pays to exist, in chi-square, besides what its unknowns cost."""
        return max(self.plain_threshold**2 - _FAINT_OCCAM, _LEAST_PRICE)

    @property
    def faint_nt(self) -> float:
        """A distant source that gives less than this is too smooth and weak to matter."""
        return 0.2 * math.sqrt(self.noise.white)

    def proud_cost(self, above_seabed_m: Floats) -> float:
        """Things sink into the seabed more often than they stand proud of it."""
        sigma_m = _PROUD_SIGMAS * self.settings.burial_sigma_m
        return float(((above_seabed_m.clip(0) / sigma_m) ** 2).sum())
