"""The readings near one place, from every pass that came close, ready for fitting."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from findfix.arrays import Floats
from findfix.magnetics.anderson import MIN_SAMPLES
from findfix.magnetics.dipole import Dipole, EarthField
from findfix.magnetics.noise import NoiseModel
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target

_MAX_PASSES = 16
_ALONG_RANGES = 3.0
_ACROSS_RANGES = 4.0
_MAX_HALF_SAMPLES = 300
_MISFIT_SHARE = 0.3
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
        if range_m > _ACROSS_RANGES * max(closest[0][1], at_least_m / 2):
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
        self, stretches: list[Readings], surroundings: Surroundings, guess: Dipole | None = None
    ) -> None:
        """With a `guess` at the dipole to be fitted, shifts relative to it are allowed for too."""
        self.stretches = stretches
        self.noise = surroundings.noise
        self.readings = Readings.joined(stretches)
        self.position_m = np.ascontiguousarray(self.readings.position_m)
        dipoles = [other.dipole for other in surroundings.others] + ([guess] if guess else [])
        shifted_m = self.position_m + surroundings.nav_sigma_m * _SHIFTS[:, None, :]
        anomalies_nt = np.reshape(
            [dipole.anomaly_nt(shifted_m, surroundings.earth) for dipole in dipoles],
            (len(dipoles), len(_SHIFTS), len(self.readings)),
        )
        others_nt = anomalies_nt[: len(surroundings.others), 0]
        shifts_nt = np.sum(anomalies_nt[:, 1:] - anomalies_nt[:, :1], axis=0)
        misfits = np.minimum([other.misfit for other in surroundings.others], 1.0)
        self.field_nt = self.readings.field_nt - others_nt.sum(axis=0)
        ends = np.cumsum([len(stretch) for stretch in stretches]).tolist()
        self.parts = [slice(end - len(s), end) for s, end in zip(stretches, ends, strict=True)]
        self.whiteners = []
        for stretch, part in zip(stretches, self.parts, strict=True):
            self.field_nt[part] = detrended(self.field_nt[part])
            error_nt = surroundings.model_error * np.ptp(detrended(stretch.field_nt))
            error_nt += _MISFIT_SHARE * misfits @ np.ptp(others_nt[:, part], axis=1)
            scales = np.arange(len(stretch)) * self.noise.spacing_m / stretch.altitude_m.mean()
            whitener = self.noise.whitener(len(stretch), error_nt**2 * (1 - np.exp(-scales)))
            self.whiteners.append(_discounting(whitener, shifts_nt[:, part]))

    @cached_property
    def forward(self) -> Floats:
        """The unit vector along the track at each reading."""
        chords = [s.position_m[-1] - s.position_m[0] for s in self.stretches]
        units = [chord / np.linalg.norm(chord) for chord in chords]
        return np.repeat(units, [len(stretch) for stretch in self.stretches], axis=0)

    def whiten(self, field_nt: Floats) -> Floats:
        """Whiten along the last axis."""
        parts = zip(self.parts, self.whiteners, strict=True)
        return np.concatenate([field_nt[..., part] @ w.T for part, w in parts], axis=-1)

    def gains(self, model_nt: Floats, with_model_error: bool) -> Floats:
        """For each stretch, how much of its chi-square the model explains."""
        gains = []
        for part, whitener in zip(self.parts, self.whiteners, strict=True):
            if not with_model_error:
                whitener = self.noise.whitener(part.stop - part.start)
            before, model = whitener @ self.field_nt[part], whitener @ model_nt[part]
            gains.append(2 * before @ model - model @ model)
        return np.array(gains)

    def misfit(self, model_nt: Floats) -> float:
        """The residual's RMS as a fraction of the model's."""
        model_nt = np.concatenate([detrended(model_nt[part]) for part in self.parts])
        return float(np.linalg.norm(self.field_nt - model_nt) / (np.linalg.norm(model_nt) + 1e-12))


def _discounting(whitener: Floats, errors_nt: Floats) -> Floats:
    """The whitener for the same noise plus each row of `errors_nt` times a unit normal."""
    axes, sizes, _ = np.linalg.svd(whitener @ errors_nt.T, full_matrices=False)
    return np.asarray(whitener - axes * (1 - 1 / np.hypot(1, sizes)) @ (axes.T @ whitener))
