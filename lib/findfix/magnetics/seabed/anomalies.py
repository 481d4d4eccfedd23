"""Anomalies on single passes: the places that the model is asked to explain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from findfix.geo.geometry import Point
from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.detection.anderson import MIN_SAMPLES, solve_each
from findfix.magnetics.detection.bank import FilterBank
from findfix.magnetics.detection.scanner import PassScanner, Tuning
from findfix.magnetics.detection.templates import anderson_templates
from findfix.magnetics.dipole import anderson_functions
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Detection, Target
from findfix.magnetics.seabed.local_noise import noise_along
from findfix.magnetics.seabed.patch import Area, detrended, least_range_m
from findfix.magnetics.seabed.record import field_nt
from findfix.magnetics.seabed.settings import Surroundings
from findfix.magnetics.seabed.terms import split_layers
from findfix.numerics.arrays import Floats
from findfix.numerics.neighbours import distances

# What is left of an anomaly is worth a fit from this share of the threshold.
_WORTH_A_FIT = 0.8
# Geology is named if an anomaly would score this many times more without it.
_GEOLOGY_MASKING = 1.4
_SIGNATURE_RANGES, _MOST_HALF_READINGS = 3.0, 300


@dataclass(eq=False)
class Anomaly:
    pass_id: int
    index: int
    """Of the reading at closest approach."""
    sensor_m: Floats
    range_m: float
    area: Area
    score: float
    size_nt: float
    """Peak to peak."""
    cause: str | None = None
    """`source`, `clutter` or a reason for rejecting it; None while it waits for the model."""
    likely_cause: str = "noise"
    """What it is put down to if its ground has had all its fits."""
    is_fitted: bool = False
    is_leftover: bool = False
    """The model's own scan found it, in what the sources of the time left."""
    noise: NoiseModel | None = None
    """That it stands out from, where that is not the survey's usual noise."""

    @classmethod
    def of(cls, detection: Detection, readings: Readings) -> "Anomaly":
        index = int(distances([detection.abeam.point], readings.horizontal_m).argmin())
        reach = max(round(2 * detection.range_m / detection.noise.spacing_m), 2)
        size_nt = float(np.ptp(detrended(readings.around(index, reach).field_nt)))
        where = detection.pass_id, index, readings.position_m[index], detection.range_m
        least_m = least_range_m(readings.altitude_m[index], detection.noise.spacing_m)
        area = Area.round(detection.abeam.point, max(detection.range_m, least_m))
        return cls(*where, area, detection.score, size_nt)

    def follow(self, readings: Readings) -> None:
        """Its pass has been moved."""
        by_m = readings.horizontal_m[self.index] - self.sensor_m[:2]
        self.sensor_m = readings.position_m[self.index]
        self.area = Area.round(self.area.middle_m + by_m, self.area.range_m)

    @property
    def point(self) -> Point:
        return Point(*self.sensor_m[:2].tolist())

    def is_like(self, other: "Anomaly") -> bool:
        return math.dist(self.point, other.point) < min(self.range_m, other.range_m)

    @property
    def is_of_seabed(self) -> bool:
        return self.cause in ("source", "clutter")

    def is_mostly(self, other: "Anomaly") -> bool:
        """Whether it is only a narrower one of the seabed's, seen at too coarse a scale."""
        is_within = other.range_m < self.range_m > math.dist(self.point, other.point) / 2
        return is_within and other.size_nt > self.size_nt / 3 and not self.is_of_seabed

    def plain_cause(
        self, readings: Readings, felt: Sequence[Target], noise: NoiseModel, known: Surroundings
    ) -> str | None:
        """What it is put down to, if the sources leave too little of it to be worth a fit."""
        half = round(_SIGNATURE_RANGES * self.range_m / noise.spacing_m)
        half = min(max(half, MIN_SAMPLES), _MOST_HALF_READINGS)
        near = readings.around(self.index, half)
        along_m = (np.arange(len(near)) - min(self.index, half)) * noise.spacing_m
        shapes = anderson_functions(along_m, self.range_m).T
        sources_nt = field_nt(felt, self.pass_id, near, known.earth)
        left_nt = near.field_nt - near.field_nt[0] - sources_nt

        def score(values_nt: Floats, against: NoiseModel) -> float:
            gains = solve_each(against.whiten(shapes).T[None], against.whiten(values_nt))[1]
            return math.sqrt(max(gains[0], 0))

        left = score(left_nt, noise)
        if is_explained := score(sources_nt, noise) > left:
            self.likely_cause = "source"
        if left > _WORTH_A_FIT * known.threshold:
            return None
        self.score = score(left_nt, without_clutter(noise, float(near.altitude_m.mean())))
        if is_explained:
            return "source"
        if self.score > known.threshold:
            return "clutter"
        bare = score(left_nt, noise._replace(geology=()))
        return "geology" if bare > _GEOLOGY_MASKING * left else "noise"


def without_clutter(noise: NoiseModel, altitude_m: float) -> NoiseModel:
    """Crowded ground is learnt as shallow geology, until its sources have been fitted."""
    return noise._replace(geology=tuple(split_layers(noise, altitude_m)[1]))


def scan(
    pass_id: int,
    readings: Readings,
    felt: Sequence[Target],
    known: Surroundings,
    ranges_m: tuple[float, float],
    altitude_m: float,
    is_turn: bool = False,
) -> list[Anomaly]:
    """The anomalies that the sources leave on a whole pass.

    They stand out from the survey's usual noise, or from that of their own stretch.
    """
    sources_nt = field_nt(felt, pass_id, readings, known.earth)
    left = readings.with_field(readings.field_nt - sources_nt)
    usual = known.usual_noise(is_turn)
    noise = usual if is_turn else without_clutter(usual, altitude_m)
    found = _scan_part(pass_id, left, slice(0, len(left)), noise, known, ranges_m)
    for own, local in noise_along(readings, sources_nt, usual):
        if local != usual:
            more = _scan_part(pass_id, left, own, local, known, ranges_m)
            found += [replace(one, noise=local) for one in more]
    return found


def _scan_part(
    pass_id: int,
    left: Readings,
    part: slice,
    noise: NoiseModel,
    known: Surroundings,
    ranges_m: tuple[float, float],
) -> list[Anomaly]:
    """An anomaly makes a rough stretch of its own, so one that reaches into the part counts."""
    margin = round(2 * _SIGNATURE_RANGES * ranges_m[1] / noise.spacing_m)
    scanner = PassScanner(pass_id, noise.spacing_m)
    scanner.add(Readings(left.rows[max(part.start - margin, 0) : part.stop + margin, :6]))
    tuning, found = _tuning(noise, ranges_m, known.plain_threshold), []
    while more := scanner.scan(tuning, ended=True):
        found += [Anomaly.of(one, left) for one in more if one.score > tuning.threshold]
    return [
        replace(one, is_leftover=True)
        for one in found
        if max(part.start - one.index, one.index - part.stop) * noise.spacing_m
        < _SIGNATURE_RANGES * one.range_m
    ]


@lru_cache(maxsize=32)
def _tuning(noise: NoiseModel, ranges_m: tuple[float, float], threshold: float) -> Tuning:
    templates = anderson_templates(*ranges_m, noise)
    return Tuning(templates, FilterBank(templates.filters), threshold)
