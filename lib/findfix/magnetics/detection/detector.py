"""The dipole detector: evenly spaced readings of straight passes in, detections out."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from findfix.geo.geometry import wrap_deg
from findfix.magnetics.background.noise import NoiseModel, estimate_noise
from findfix.magnetics.detection.anderson import MIN_SAMPLES
from findfix.magnetics.detection.bank import FilterBank
from findfix.magnetics.detection.scanner import PassScanner, Tuning
from findfix.magnetics.detection.templates import (
    SUPPORT_RANGES,
    Templates,
    anderson_templates,
    induced_templates,
)
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.passes import PassPart
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Detection
from findfix.numerics.arrays import Floats
from findfix.params import param

# These are set by judgement, and checked by `tests.studies alarms` and `banks`.
# At the default least range, readings are 0.4 m apart, a hop is 4 m, and the memory is 8 km.
_SAMPLES_PER_LEAST_RANGE = 6.25
MIN_RANGE_SPACINGS = 1.5
MAX_RANGE_RATIO = 25
_HOP = 10
# The noise is learnt again when what is known of it has grown by a share, or by so many readings.
_RETUNE_SAMPLES, _RETUNE_SHARE = 100, 0.25
_NOISE_MEMORY_SAMPLES = 20_000
_COURSE_STEP_DEG = 15
# Swell comes in groups, and false alarms with the highest. Allowing for them costs little, as its
# band is narrow.
_SWELL_GROUPS = 1.4


@dataclass(frozen=True)
class DetectorSettings:
    bank: Literal["anderson", "induced"] = param(
        "anderson",
        doc="anderson matches any moment, likeliest first, whitened for the noise. induced is "
        "Gallimore's bank, kept as the baseline.",
    )
    min_range_m: float = param(
        2.5, doc="Least slant range to look for: a little under the altitude.", low=0.05
    )
    max_range_m: float = param(
        15.0, doc="Greatest slant range: a little over half the lane spacing.", low=0.1
    )
    false_alarms_per_km: float = param(
        0.1, doc="Sets the threshold, given the measured noise.", low=1e-9, high=100
    )
    noise_floor_nt: float = param(
        0.005, doc="The noise is never taken to be less than this.", low=1e-6
    )
    min_spacing_m: float = param(
        0.0, doc="For a slow sensor: the distance between its readings.", low=0
    )

    def __post_init__(self) -> None:
        if not 1 <= self.max_range_m / self.min_range_m <= MAX_RANGE_RATIO:
            raise ValueError(f"max_range_m must be 1 to {MAX_RANGE_RATIO} times min_range_m")
        if self.min_range_m < MIN_RANGE_SPACINGS * self.min_spacing_m:
            raise ValueError(
                f"min_range_m must be {MIN_RANGE_SPACINGS} times min_spacing_m or more"
            )

    @property
    def spacing_m(self) -> float:
        return max(self.min_range_m / _SAMPLES_PER_LEAST_RANGE, self.min_spacing_m)

    def estimate_noise(self, stretches: list[Floats]) -> NoiseModel | None:
        max_lag = math.ceil(self.max_range_m / self.spacing_m)
        floor_nt = self.noise_floor_nt
        return estimate_noise(stretches, self.spacing_m, max_lag, floor_nt, self.min_range_m)

    def templates(self, noise: NoiseModel, earth: EarthField, course_deg: float) -> Templates:
        bank = induced_templates if self.bank == "induced" else anderson_templates
        peaks = (one._replace(variance_nt2=_SWELL_GROUPS * one.variance_nt2) for one in noise.swell)
        noise = noise._replace(swell=tuple(peaks))
        return bank(self.min_range_m, self.max_range_m, noise, earth, course_deg)


class Detector:
    """Its output depends on the readings alone, not on how they are cut into parts."""

    def __init__(
        self,
        settings: DetectorSettings,
        earth: EarthField,
        rng: np.random.Generator,
        noise: NoiseModel | None = None,
    ) -> None:
        """With no `noise` given, it is learnt as the readings come. `rng` sets the threshold."""
        self.noise = noise
        self.threshold: float | None = None
        self._settings = settings
        self._earth = earth
        self._rng = rng
        self._learns_noise = noise is None
        self._half_window = math.ceil(SUPPORT_RANGES * settings.max_range_m / settings.spacing_m)
        self._background: list[Floats] = []
        self._since_retune = 0
        self._tunings: dict[int, Tuning] = {}
        self._course_deg: int | None = None
        self._scanner: PassScanner | None = None
        self._waiting = Readings.joined()

    def push(self, part: PassPart) -> list[Detection]:
        if self._scanner is None or self._scanner.pass_id != part.pass_id:
            self._scanner = PassScanner(part.pass_id, self._settings.spacing_m)
            self._waiting, self._course_deg = Readings.joined(), None
        scanner, waiting = self._scanner, Readings.joined([self._waiting, part.readings])
        detections = []
        whole = len(waiting) - len(waiting) % _HOP
        for at in range(0, whole, _HOP):
            detections += self._advance(scanner, waiting[at : at + _HOP], ended=False)
        self._waiting = waiting = waiting[whole:]
        if part.ended:
            detections += self._advance(scanner, waiting, ended=True)
            self._remember(scanner.background_nt())
            self._scanner = None
        return detections

    def _advance(self, scanner: PassScanner, readings: Readings, ended: bool) -> list[Detection]:
        if len(readings):
            scanner.add(readings)
        if len(scanner.readings) < MIN_SAMPLES:
            return []
        self._since_retune += len(readings)
        remembered = sum(map(len, self._background))
        wait = max(_RETUNE_SAMPLES, _RETUNE_SHARE * remembered)
        if self._learns_noise and (self._since_retune >= wait or (ended and self.noise is None)):
            self._since_retune = 0
            # The readings still under test are left out, so a weak target cannot mask itself.
            latest_nt = scanner.background_nt()
            settled = max(len(latest_nt) - self._half_window, 3 * _RETUNE_SAMPLES - remembered, 0)
            stretches = [*self._background, latest_nt[:settled]]
            self.noise = self._settings.estimate_noise(stretches) or self.noise
            self.threshold = None
            self._tunings.clear()
        if self.noise is None:
            return []
        detections = scanner.scan(self._tune(self.noise, scanner.readings), ended)
        if len(scanner.readings) > 12 * self._half_window:
            self._remember(scanner.forget_all_but(6 * self._half_window))
        return detections

    def _remember(self, background_nt: Floats) -> None:
        if not self._learns_noise:
            return
        self._background.append(background_nt)
        while sum(map(len, self._background[1:])) > _NOISE_MEMORY_SAMPLES:
            del self._background[0]

    def _tune(self, noise: NoiseModel, readings: Readings) -> Tuning:
        course_deg = readings.pose(len(readings) - 1, self._half_window).heading_deg
        if (
            self._course_deg is None
            or abs(wrap_deg(course_deg - self._course_deg)) > _COURSE_STEP_DEG
        ):
            self._course_deg = _COURSE_STEP_DEG * round(course_deg / _COURSE_STEP_DEG) % 360
        if self._course_deg not in self._tunings:
            templates = self._settings.templates(noise, self._earth, self._course_deg)
            if self.threshold is None:
                law = templates.alarm_law(self._rng)
                self.threshold = law.threshold(self._settings.false_alarms_per_km)
            bank = FilterBank(templates.filters)
            self._tunings[self._course_deg] = Tuning(templates, bank, self.threshold)
        return self._tunings[self._course_deg]
