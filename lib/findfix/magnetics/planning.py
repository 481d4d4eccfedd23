"""Survey planning: the lanes that meet a detection limit, and Gallimore's equation 40."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from findfix.geo.geometry import direction
from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.detection.detector import MAX_RANGE_RATIO, DetectorSettings
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.limit_map import MARGIN
from findfix.magnetics.readings import Readings
from findfix.magnetics.seabed.limit import Sight, least_moments_am2
from findfix.magnetics.seabed.local_noise import Stretch
from findfix.magnetics.seabed.settings import Surroundings
from findfix.numerics.arrays import Floats

# The fit's default burial.
_BURIAL_M = 0.5
# Targets' signals lie below 2.5 Hz (Gallimore, section 4.5). At 1.5 m/s, 0.02 Hz is 75 m.
_BAND_HZ = (0.02, 2.5)
# The detection limit has been checked over about this span of thresholds.
_ALARMS_PER_KM = (0.01, 0.03, 0.1, 0.3)


@dataclass(frozen=True)
class Brief:
    earth: EarthField
    moment_am2: float
    altitude_m: float
    speed_mps: float
    noise: NoiseModel
    chance: float
    """Of listing that moment, pointing any way, where the lanes are worst for it."""
    alarm_cost_s: float
    dead_zone_deg: float


class Option(NamedTuple):
    heading_deg: float
    lane_spacing_m: float
    threshold: float
    false_alarms_per_km: float
    coverage_km2_per_h: float
    """Along the lanes, with the false alarms but with no turns or targets."""


def settings_for(altitude_m: float, lane_spacing_m: float) -> DetectorSettings:
    least_m = altitude_m / 1.2
    most_m = max(1.2 * math.hypot(altitude_m + _BURIAL_M, lane_spacing_m / 2), 2 * least_m)
    return DetectorSettings(min_range_m=least_m, max_range_m=float(math.ceil(most_m)))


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


def limits_across_am2(brief: Brief, option: Option, chance: float, count: int = 21) -> Floats:
    """The detection limit from one lane to the next, as a vehicle would work it out."""
    settings = settings_for(brief.altitude_m, option.lane_spacing_m)
    known = Surroundings(brief.earth, brief.noise, threshold=option.threshold)
    east, north = direction(option.heading_deg)
    across_m = option.lane_spacing_m * np.array([north, -east])
    half_m = 3 * settings.max_range_m
    along_m = np.outer(np.arange(-half_m, half_m, brief.noise.spacing_m), [east, north])
    rows = np.zeros((2, len(along_m), 6))
    rows[..., 1:3], rows[..., 4] = [along_m, along_m + across_m], brief.altitude_m
    stretches = [Stretch(slice(0, len(along_m)), brief.noise)]
    searched_m = settings.min_range_m, settings.max_range_m
    sights = [Sight.of(Readings(one), stretches, known, searched_m) for one in rows]
    return least_moments_am2(np.outer(np.linspace(0, 1, count), across_m), sights, known, chance)


def options(
    brief: Brief, rng: np.random.Generator, more_headings_deg: Iterable[float] = ()
) -> list[Option]:
    """The widest lanes at each threshold, on each heading that the sensor can read on."""
    turned_deg = (round(brief.earth.declination_deg) + turn for turn in range(0, 180, 15))
    headings_deg = sorted({0.0, 90.0, *more_headings_deg, *(one % 180.0 for one in turned_deg)})
    margin_deg = brief.earth.dead_zone_margin_deg
    readable = [one for one in headings_deg if margin_deg(one) >= brief.dead_zone_deg]
    # The threshold changes little with the lanes, so it is set once, for about the right ones.
    rough = _widest(brief, Option(readable[0], 0.0, 4.0, 0.0, 0.0))
    settings = settings_for(brief.altitude_m, rough.lane_spacing_m if rough else 0.0)
    law = settings.templates(brief.noise, brief.earth, readable[0]).alarm_law(rng)
    thresholds = {rate: law.threshold(rate) for rate in _ALARMS_PER_KM}
    found = (
        _widest(brief, Option(heading_deg, 0.0, threshold, rate, 0.0))
        for heading_deg in readable
        for rate, threshold in thresholds.items()
    )
    return [one for one in found if one]


def _widest(brief: Brief, option: Option) -> Option | None:
    """None if the target would be lost even between lanes one altitude apart."""

    def excess(lanes_m: float) -> float:
        limits_am2 = limits_across_am2(brief, option._replace(lane_spacing_m=lanes_m), brief.chance)
        return math.log(limits_am2.max() * MARGIN / brief.moment_am2)

    least_m, most_m = brief.altitude_m, MAX_RANGE_RATIO * brief.altitude_m
    if excess(least_m) > 0:
        return None
    lanes_m = most_m if excess(most_m) < 0 else brentq(excess, least_m, most_m, rtol=0.003)
    # Equation 40 takes the time lost from the time surveyed, and so can fall below zero.
    share = 1 / (1 + option.false_alarms_per_km * brief.speed_mps / 1000 * brief.alarm_cost_s)
    coverage_km2_per_h = lanes_m * brief.speed_mps * share * 3600 / 1e6
    return option._replace(
        lane_spacing_m=float(f"{lanes_m:.3g}"), coverage_km2_per_h=coverage_km2_per_h
    )
