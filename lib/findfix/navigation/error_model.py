"""How dead reckoning and ranges go wrong: the states that the filter and the smoother share."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from findfix.navigation.kalman_bank import KalmanBank
from findfix.navigation.odometry import Reckoned
from findfix.numerics.arrays import Complexes, Floats
from findfix.numerics.particles import MAX_PARTICLES, Position
from findfix.params import param

CORE = (
    *("east", "north", "bias", "bias_rate", "range_scale", "clock", "clock_rate"),
    *("distance_scale", "current_east", "current_north"),
)
"""Then come each beacon's states, as they are needed."""
EAST, NORTH, BIAS, BIAS_RATE, RANGE_SCALE, CLOCK, CLOCK_RATE, DISTANCE_SCALE, CURRENT = range(9)
# These are set by judgement, and checked by `tests.ranging_studies navigate`.
TAIL_VARIANCE = 9.0
"""Some measurements are this many times noisier, in variance, without being outliers."""
_RADIAN = math.pi / 180


@dataclass(frozen=True)
class PositionSettings:
    """Each size is a first guess, which the data then correct."""

    particles: int = param(
        10_000, doc="The effort: one Kalman filter runs for every 40.", low=200, high=MAX_PARTICLES
    )
    range_sigma_m: float = param(0.2, doc="A range's own standard error.", low=1e-3)
    range_scale_sigma: float = param(0.003, doc="Error in the speed of sound, as a share.", low=0)
    clock_sigma_m: float = param(0.3, doc="Error in our clock at the start, as a range.", low=0)
    clock_drift_sigma_mps: float = param(3e-4, doc="Its drift, as a speed.", low=0)
    sample_clock_sigma_mps: float = param(
        0.03, doc="Error between a beacon's sample clock and ours: 20 ppm is 0.03.", low=0
    )
    heading_bias_sigma_deg: float = param(
        0.2, doc="The heading's bias. Give a magnetic compass 3.", low=0
    )
    heading_drift_sigma_dps: float = param(1e-4, doc="Its drift.", low=0)
    heading_wander_deg: float = param(0.001, doc="Its random walk in one second.", low=0)
    distance_scale_sigma: float = param(0.002, doc="Error in the distance run, as a share.", low=0)
    range_wander_m: float = param(0.03, doc="Range error that lasts from ping to ping.", low=0)
    range_wander_s: float = param(30.0, doc="How long it lasts.", low=1e-3)
    range_offset_sigma_m: float = param(0.1, doc="Each beacon's constant range error.", low=0)
    beacon_sigma_m: float = param(0.1, doc="Error in a beacon's place, on each axis.", low=0)
    unseen_current_mps: float = param(
        0.0, doc="Drift that dead reckoning does not measure, on each axis.", low=0
    )
    current_change_s: float = param(
        1000.0, doc="In about this time, that drift changes by its own size.", low=1
    )
    guess_spread: float = param(
        0.35,
        doc="How far off these sizes may be: 0 takes them as exact, 0.35 allows about a factor of "
        "two, and 1 is for instruments of which nothing is known.",
        low=0,
        high=2,
    )


class Level(NamedTuple):
    """The size of one kind of error, which is log-normal."""

    guess: float
    factor: float
    """One standard deviation. Two either way span the instruments that small vehicles carry."""


def noise_levels(settings: PositionSettings) -> dict[str, Level]:
    return {
        "range_sigma_m": Level(settings.range_sigma_m, 5),
        "range_wander_m": Level(settings.range_wander_m, 5),
        "range_wander_s": Level(settings.range_wander_s, 3),
        "heading_wander_rad": Level(settings.heading_wander_deg * _RADIAN, 6),
        "current_wander_mps": Level(
            settings.unseen_current_mps / settings.current_change_s**0.5, 15
        ),
        # These multiply the standard errors that the odometer and the caller state.
        "along_track": Level(1.0, 6),
        "across_track": Level(1.0, 6),
        "phase": Level(1.0, 5),
        "tail_odds": Level(0.02, 4),
        "wild_odds": Level(0.01, 4),
    }


def bias_levels(settings: PositionSettings, start_sigma_m: float) -> dict[str, Level]:
    """Standard deviations of the errors that are constant."""
    return {
        "start": Level(start_sigma_m, 5),
        "bias": Level(settings.heading_bias_sigma_deg * _RADIAN, 6),
        "bias_rate": Level(settings.heading_drift_sigma_dps * _RADIAN, 15),
        "range_scale": Level(settings.range_scale_sigma, 4),
        "clock": Level(settings.clock_sigma_m, 6),
        "clock_rate": Level(settings.clock_drift_sigma_mps, 6),
        "distance_scale": Level(settings.distance_scale_sigma, 4),
        "current": Level(settings.unseen_current_mps, 10),
        "offset": Level(settings.range_offset_sigma_m, 4),
        "place": Level(settings.beacon_sigma_m, 6),
        "sample_clock": Level(settings.sample_clock_sigma_mps, 2),
    }


class Sighting(NamedTuple):
    """Where a beacon and the vehicle were, when a measurement was made."""

    reckoned: Reckoned
    beacon_m: Position
    depth_m: float


class Moved(NamedTuple):
    step_m: Complexes
    """East + 1j * north."""
    slopes: dict[int, Complexes | complex]


def moved(states: Floats, then: Reckoned, now: Reckoned) -> Moved:
    """A dead-reckoned step as it really was, given the states at its start."""
    elapsed_s = now.time_s - then.time_s
    turned_m = (now.place_m - then.place_m) * np.exp(
        -1j * (states[BIAS] + states[BIAS_RATE] * elapsed_s / 2)
    )
    step_m = turned_m * (1 + states[DISTANCE_SCALE])
    slopes = {BIAS: -1j * step_m, BIAS_RATE: -0.5j * elapsed_s * step_m, DISTANCE_SCALE: turned_m}
    slopes |= {CURRENT: elapsed_s + 0j, CURRENT + 1: 1j * elapsed_s}
    return Moved(step_m + (states[CURRENT] + 1j * states[CURRENT + 1]) * elapsed_s, slopes)


def onward(states: Floats, step: Moved, elapsed_s: float) -> Floats:
    after = states.copy()
    after[:2] += step.step_m.real, step.step_m.imag
    after[[BIAS, CLOCK]] += elapsed_s * states[[BIAS_RATE, CLOCK_RATE]]
    return after


def shears(step: Moved, elapsed_s: float) -> list[tuple[int, int, Floats | float]]:
    """The transition matrix, as `KalmanBank.transform` takes it."""
    return [
        *((EAST, column, slope.real) for column, slope in step.slopes.items()),
        *((NORTH, column, slope.imag) for column, slope in step.slopes.items()),
        (BIAS, BIAS_RATE, elapsed_s),
        (CLOCK, CLOCK_RATE, elapsed_s),
    ]


def add_process_noise(
    bank: KalmanBank, levels: dict[str, Floats], step: Moved, then: Reckoned, now: Reckoned
) -> None:
    elapsed_s, variance_m2 = now.time_s - then.time_s, max(now.variance_m2 - then.variance_m2, 0.0)
    along, across = (variance_m2 * levels[name] ** 2 for name in ("along_track", "across_track"))
    way = step.step_m / np.maximum(np.abs(step.step_m), 1e-12)
    bank.add_covariance(EAST, EAST, across + (along - across) * way.real**2)
    bank.add_covariance(NORTH, NORTH, across + (along - across) * way.imag**2)
    bank.add_covariance(EAST, NORTH, (along - across) * way.real * way.imag)
    bank.add_covariance(BIAS, BIAS, levels["heading_wander_rad"] ** 2 * elapsed_s)
    for row in (CURRENT, CURRENT + 1):
        bank.add_covariance(row, row, levels["current_wander_mps"] ** 2 * elapsed_s)


def fade_wander(bank: KalmanBank, levels: dict[str, Floats], row: int, elapsed_s: float) -> Floats:
    """Bring a beacon's Gauss-Markov range error up to date. Gives the share that is kept."""
    kept = np.exp(-abs(elapsed_s) / levels["range_wander_s"])
    bank.scale(row, kept)
    bank.add_covariance(row, row, levels["range_wander_m"] ** 2 * (1 - kept**2))
    return np.asarray(kept)


class Predicted(NamedTuple):
    value_m: Floats
    slopes: dict[int, Floats | float]
    away: Complexes
    """The level part of the unit vector from the beacon."""


def from_beacon(states: Floats, at: Reckoned, sighting: Sighting, place_row: int | None) -> Moved:
    """The level step from the beacon to the vehicle, from states that hold `at` another time."""
    step = moved(states, at, sighting.reckoned)
    slopes = {EAST: 1 + 0j, NORTH: 1j, **step.slopes}
    level_m = states[EAST] + 1j * states[NORTH] + step.step_m - complex(*sighting.beacon_m[:2])
    if place_row is not None:
        level_m -= states[place_row] + 1j * states[place_row + 1]
        slopes |= {place_row: -1 + 0j, place_row + 1: -1j}
    return Moved(level_m, slopes)


def slant_range(
    states: Floats, at: Reckoned, sighting: Sighting, place_row: int | None
) -> Predicted:
    """The range as the assumed speed of sound gives it."""
    level_m, slopes = from_beacon(states, at, sighting, place_row)
    range_m = np.maximum(np.hypot(np.abs(level_m), sighting.depth_m - sighting.beacon_m[2]), 1e-6)
    away, stretch = level_m / range_m, 1 + states[RANGE_SCALE]
    toward = stretch * np.conj(away)
    along = {row: (slope * toward).real for row, slope in slopes.items()}
    return Predicted(range_m * stretch, {**along, RANGE_SCALE: range_m}, away)


def wild_m(range_m: float) -> float:
    """Echoes and false detections are out by a good part of the range itself."""
    return 0.3 * range_m + 5.0


def learnt(rows: dict[str, int], mean: Floats) -> dict[str, float]:
    """The states that describe the instruments, by name."""
    values = dict(zip(rows, mean.tolist(), strict=True))
    units = {"sample clock": "mps", "offset": "m", "place east": "m", "place north": "m"}
    units |= {"latency": "s"}
    return {
        "start_error_m": math.hypot(values.get("first east", 0), values.get("first north", 0)),
        "heading_bias_deg": -math.degrees(values["bias"]),
        "heading_drift_dps": -math.degrees(values["bias_rate"]),
        "distance_scale": 1 / (1 + values["distance_scale"]) - 1,
        "current_east_mps": values["current_east"],
        "current_north_mps": values["current_north"],
        "range_scale": values["range_scale"],
        "clock_m": values["clock"],
        "clock_drift_mps": values["clock_rate"],
        **{
            f"{name.removesuffix(f' {kind}')}_{kind.replace(' ', '_')}_{unit}": value
            for name, value in values.items()
            for kind, unit in units.items()
            if name.endswith(f" {kind}")
        },
    }


def noise_mixture(
    levels: dict[str, Floats],
    innovation: Floats,
    spread: Floats,
    noise: Floats,
    wild_m: Floats | float,
) -> tuple[Floats, Floats]:
    """The innovation's joint density with being usual, noisier or an outlier, and its precision.

    `spread` is its variance before `noise`. Outliers follow a Cauchy law of scale `wild_m`.
    """
    variances = np.array([spread + noise, spread + TAIL_VARIANCE * noise])
    usual, tail = np.exp(-(innovation**2) / variances / 2) / np.sqrt(math.tau * variances)
    wild = wild_m / math.pi / (wild_m**2 + innovation**2)
    tail_odds, wild_odds = (np.minimum(levels[name], 0.5) for name in ("tail_odds", "wild_odds"))
    densities = np.array([usual, tail_odds * tail, wild_odds * wild]) / (1 + tail_odds + wild_odds)
    return densities, np.array([*1 / variances, 0 * usual])
