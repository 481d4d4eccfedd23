"""The readings near one place, from every pass that came close, ready for fitting."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from findfix.arrays import Floats
from findfix.magnetics.anderson import MIN_SAMPLES
from findfix.magnetics.dipole import NT_M3_PER_AM2, Dipole, EarthField
from findfix.magnetics.noise import NoiseModel
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target

_MAX_PASSES = 16
_ALONG_RANGES = 3.0
_ACROSS_RANGES = 4.0
_MAX_HALF_SAMPLES = 300
_MISFIT_SHARE = 0.3
_MAX_SHIFT_ALTITUDES = 0.15
# None, east, north, down. Depth is known better than position.
_SHIFTS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 0.2]])


def stretches_near(
    passes: Iterable[Readings], position_m: Floats, spacing_m: float, at_least_m: float = 0.0
) -> list[Readings]:
    """The part of each nearby pass that a dipole at `position_m` would show in, closest first.

    `at_least_m` widens the choice for a dipole that may be that far from `position_m`.
    """
    closest = [(*one.nearest(position_m), one) for one in passes if len(one) >= MIN_SAMPLES]
    closest.sort(key=lambda found: found[1])
    stretches = []
    for index, range_m, readings in closest[:_MAX_PASSES]:
        if range_m > _ACROSS_RANGES * max(closest[0][1], 0.75 * at_least_m):
            break
        reach = round(_ALONG_RANGES * max(range_m, at_least_m) / spacing_m)
        stretches.append(readings.around(index, min(max(reach, MIN_SAMPLES), _MAX_HALF_SAMPLES)))
    return stretches


def detrended(field_nt: Floats) -> Floats:
    index = np.linspace(-1.0, 1.0, len(field_nt))
    return np.asarray(field_nt - field_nt.mean() - index * (index @ field_nt) / (index @ index))


class Surroundings(NamedTuple):
    """What is known before a fit, and how far it can be trusted."""

    earth: EarthField
    noise: NoiseModel
    others: Sequence[Target]
    model_error: float
    nav_sigma_m: float


class Snapshot:
    """Stretches of passes, each with its own unknown level and gradient, less other targets.

    Near a strong target the error that matters is not the sensor's noise. The target is not
    quite a dipole, so each stretch gets red noise in proportion to its anomaly. And the pass is
    not quite where navigation says, so whatever a small shift of it would cause counts little.
    """

    def __init__(
        self,
        stretches: list[Readings],
        surroundings: Surroundings,
        own_error: float = 0.0,
        guess: Dipole | None = None,
    ) -> None:
        """For fitting, give the model error of the dipole sought, and a guess at it if any.

        Without them, only the other targets' errors are allowed for: that is the test of
        whether anything is there.
        """
        self.stretches = stretches
        self.noise = surroundings.noise
        self.readings = Readings.joined(stretches)
        self.position_m = np.ascontiguousarray(self.readings.position_m)
        self.forward = np.concatenate([np.tile(one.forward, (len(one), 1)) for one in stretches])
        ends = np.cumsum([len(stretch) for stretch in stretches]).tolist()
        self.parts = [slice(end - len(s), end) for s, end in zip(stretches, ends, strict=True)]
        # Halfway between each pass's own anomaly and the largest, in ratio: the far passes
        # must count, but not so much that the fit neglects the peak.
        spans_nt = np.array([np.ptp(detrended(stretch.field_nt)) for stretch in stretches])
        errors_nt = own_error * np.sqrt(spans_nt * spans_nt.max())
        prepared = [
            _prepare(stretch, surroundings, guess, float(error_nt))
            for stretch, error_nt in zip(stretches, errors_nt, strict=True)
        ]
        self.field_nt = np.concatenate([field_nt for field_nt, _ in prepared])
        self.whiteners = [whitener for _, whitener in prepared]

    def whiten(self, field_nt: Floats) -> Floats:
        """Whiten along the last axis."""
        parts = zip(self.parts, self.whiteners, strict=True)
        return np.concatenate([field_nt[..., part] @ w.T for part, w in parts], axis=-1)

    def gains(self, model_nt: Floats) -> Floats:
        """For each stretch, how much of its chi-square the model explains."""
        gains = []
        for part, whitener in zip(self.parts, self.whiteners, strict=True):
            before, model = whitener @ self.field_nt[part], whitener @ model_nt[part]
            gains.append(2 * before @ model - model @ model)
        return np.array(gains)

    def misfit(self, model_nt: Floats) -> float:
        """The residual's RMS as a fraction of the model's."""
        model_nt = np.concatenate([detrended(model_nt[part]) for part in self.parts])
        return float(np.linalg.norm(self.field_nt - model_nt) / (np.linalg.norm(model_nt) + 1e-12))


def _prepare(
    stretch: Readings, surroundings: Surroundings, guess: Dipole | None, error_nt: float
) -> tuple[Floats, Floats]:
    """The stretch's field without the other targets, and its whitener."""
    earth, noise, others, model_error, nav_sigma_m = surroundings
    # A shift acts as a gradient only while it is small beside the range.
    shifts_m = min(nav_sigma_m, _MAX_SHIFT_ALTITUDES * stretch.altitude_m.mean()) * _SHIFTS[:, None]
    known_nt = np.zeros((len(_SHIFTS), len(stretch)))
    for other in others:
        if _is_felt(other, stretch, noise):
            anomaly_nt = other.anomaly_nt(stretch, earth, shifts_m)
            error_nt += (model_error + _MISFIT_SHARE * min(other.misfit, 1)) * np.ptp(anomaly_nt[0])
            known_nt += anomaly_nt
    field_nt = detrended(stretch.field_nt - known_nt[0])
    if guess:
        known_nt += guess.anomaly_nt(stretch.position_m + shifts_m, earth)
    scales = np.arange(len(stretch)) * noise.spacing_m / stretch.altitude_m.mean()
    whitener = noise.whitener(len(stretch), error_nt**2 * (1 - np.exp(-scales)))
    return field_nt, _discounting(whitener, known_nt[1:] - known_nt[0])


def _is_felt(target: Target, stretch: Readings, noise: NoiseModel) -> bool:
    """False for the many targets of a large survey that are too far off to matter."""
    _, east_m, north_m, *_ = stretch.rows[len(stretch) // 2]
    least_m = math.dist(target.point, (east_m, north_m)) - len(stretch) * noise.spacing_m / 2
    most_nt_m3 = 2 * NT_M3_PER_AM2 * target.dipole.strength_am2
    least_m -= target.extent_m if target.parts else 0.0
    return most_nt_m3 > 0.1 * math.sqrt(noise.white) * least_m**3


def _discounting(whitener: Floats, errors_nt: Floats) -> Floats:
    """The whitener for the same noise plus each row of `errors_nt` times a unit normal."""
    axes, sizes, _ = np.linalg.svd(whitener @ errors_nt.T, full_matrices=False)
    return np.asarray(whitener - axes * (1 - 1 / np.hypot(1, sizes)) @ (axes.T @ whitener))
