"""Survey planning, after Gallimore's equations 37 to 41."""

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.stats import ncx2

from findfix.geo.geometry import Pose, direction
from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.detection.detector import MAX_RANGE_RATIO, DetectorSettings
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.numerics.arrays import Floats

# Values with no source are set by judgement, and checked by `tests.studies plans`.
# The bank gives one filter full weight and the others little; the search is worth about one more.
_FREEDOMS = 2.2
# The fit's default burial.
_BURIAL_M = 0.5
# Targets' signals lie below 2.5 Hz (Gallimore, section 4.5). At 1.5 m/s, 0.02 Hz is 75 m.
_BAND_HZ = (0.02, 2.5)
# The most that the detector can be set for.
_MOST_ALARMS_PER_KM = 100.0


@dataclass(frozen=True)
class Brief:
    earth: EarthField
    moment_am2: float
    altitude_m: float
    speed_mps: float
    noise: NoiseModel
    chance: float
    """Of detecting that moment, induced, on one pass, when it lies midway between lanes."""
    alarm_cost_s: float
    dead_zone_deg: float


class Option(NamedTuple):
    heading_deg: float
    lane_spacing_m: float
    score: float
    """The smallest target's signal-to-noise ratio."""
    threshold: float
    false_alarms_per_km: float
    coverage_km2_per_h: float


def spacing_m(altitude_m: float) -> float:
    """The distance between readings at which the detector works."""
    return settings_for(altitude_m, 0.0).spacing_m


def settings_for(altitude_m: float, lane_spacing_m: float) -> DetectorSettings:
    least_m = altitude_m / 1.2
    most_m = max(1.2 * math.hypot(altitude_m + _BURIAL_M, lane_spacing_m / 2), 2 * least_m)
    return DetectorSettings(min_range_m=least_m, max_range_m=most_m)


def noise_of(
    rms_nt: float, altitude_m: float, speed_mps: float, rng: np.random.Generator
) -> NoiseModel:
    """The model of 1/f noise with this RMS between 0.02 and 2.5 Hz."""
    settings, count = settings_for(altitude_m, 8 * altitude_m), 1 << 16
    frequencies_hz = np.fft.rfftfreq(count, settings.spacing_m / speed_mps)[1:]
    powers = rms_nt**2 * frequencies_hz[0] / frequencies_hz / math.log(_BAND_HZ[1] / _BAND_HZ[0])
    spectrum = np.sqrt(powers / 2) * np.exp(2j * np.pi * rng.random(len(powers)))
    noise = settings.estimate_noise([np.fft.irfft(np.append(0, spectrum)) * count])
    assert noise is not None
    return noise


def chance_of_detection(score: float, threshold: Floats) -> Floats:
    return np.asarray(ncx2.sf(np.square(threshold), _FREEDOMS, score**2))


class Lanes:
    """One lane spacing's detector, and how it does on any heading."""

    def __init__(self, brief: Brief, lane_spacing_m: float, rng: np.random.Generator) -> None:
        self._brief, self._lane_spacing_m = brief, lane_spacing_m
        settings = settings_for(brief.altitude_m, lane_spacing_m)
        self._templates = cache(partial(settings.templates, brief.noise, brief.earth))
        self.alarms = self._templates(brief.earth.declination_deg).alarm_law(rng)

    def score(self, heading_deg: float, starboard_m: float) -> float:
        brief, filters = self._brief, self._templates(heading_deg).filters
        half = filters.shape[2] // 2
        shifts = np.linspace(-0.2, 0.2, 9) * math.hypot(brief.altitude_m, starboard_m)
        along_m = np.arange(-half, half + 1) * brief.noise.spacing_m + shifts[:, None]
        place = Pose(0, 0, heading_deg).moved(0, starboard_m).point
        moment_am2 = brief.moment_am2 * brief.earth.direction
        dipole = Dipole(np.array([*place, brief.altitude_m + _BURIAL_M]), moment_am2)
        field_nt = dipole.anomaly_nt(along_m[..., None] * [*direction(heading_deg), 0], brief.earth)
        return float(np.linalg.norm(filters @ field_nt.T, axis=1).max())

    def option(self, heading_deg: float) -> Option:
        """On the worse side. The threshold is no higher than one alarm in 1,000 km calls for."""
        brief, half_m = self._brief, self._lane_spacing_m / 2
        score = min(self.score(heading_deg, side * half_m) for side in (-1, 1))
        threshold = self.alarms.threshold(1e-3)
        if score < 3 * threshold:
            threshold = min(math.sqrt(ncx2.isf(brief.chance, _FREEDOMS, score**2)), threshold)
        rate = self.alarms.rate_per_km(threshold)
        # Equation 40 takes the time lost from the time surveyed, and so can fall below zero.
        share = 1 / (1 + rate * brief.speed_mps / 1000 * brief.alarm_cost_s)
        share *= rate <= _MOST_ALARMS_PER_KM
        coverage = self._lane_spacing_m * brief.speed_mps * share * 3600 / 1e6
        return Option(heading_deg, self._lane_spacing_m, score, threshold, rate, coverage)


def options(brief: Brief, rng: np.random.Generator) -> list[Option]:
    """Each readable heading at each spacing, out to where the target is lost in the noise."""
    north_deg = round(brief.earth.declination_deg)
    headings_deg = [(north_deg + turn) % 180.0 for turn in range(0, 180, 15)]
    margin_deg = brief.earth.dead_zone_margin_deg
    readable = [one for one in headings_deg if margin_deg(one) >= brief.dead_zone_deg]
    found, lane_m = list[Option](), brief.altitude_m
    while lane_m < MAX_RANGE_RATIO * brief.altitude_m:
        lanes = Lanes(brief, float(f"{lane_m:.3g}"), rng)
        found += (latest := [lanes.option(heading_deg) for heading_deg in readable])
        if not any(option.coverage_km2_per_h for option in latest):
            break
        lane_m *= 1.05 if max(option.score for option in latest) < 12 else 1.2
    return found
