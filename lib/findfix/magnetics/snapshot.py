"""The readings near one place, from every pass that came close, ready for fitting."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from findfix.arrays import Floats
from findfix.magnetics.anderson import MIN_SAMPLES
from findfix.magnetics.noise import NoiseModel
from findfix.magnetics.readings import Readings

_MAX_PASSES = 16
_ALONG_RANGES = 3.0
_ACROSS_RANGES = 4.0
_MAX_HALF_SAMPLES = 300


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


class Snapshot:
    """Stretches of passes, each with its own unknown level and gradient.

    Near a strong target the error that matters is not the sensor's noise but the model's: the
    track is not quite where navigation says, and the target is not quite a dipole. So each
    stretch also gets red noise in proportion to its own anomaly.
    """

    def __init__(
        self,
        stretches: list[Readings],
        noise: NoiseModel,
        model_error: float,
        known_nt: Callable[[Floats], Floats],
    ) -> None:
        """`known_nt` gives the field of other targets at some positions, to be taken out."""
        self.stretches = stretches
        self.noise = noise
        self.readings = Readings.joined(stretches)
        self.position_m = np.ascontiguousarray(self.readings.position_m)
        self.field_nt = self.readings.field_nt - known_nt(self.position_m)
        ends = np.cumsum([len(stretch) for stretch in stretches]).tolist()
        self.parts = [slice(end - len(s), end) for s, end in zip(stretches, ends, strict=True)]
        self.whiteners = []
        for stretch, part in zip(stretches, self.parts, strict=True):
            self.field_nt[part] = detrended(self.field_nt[part])
            error_nt = model_error * np.ptp(detrended(stretch.field_nt))
            scales = np.arange(len(stretch)) * noise.spacing_m / stretch.altitude_m.mean()
            variogram = error_nt**2 * (1 - np.exp(-scales))
            self.whiteners.append(noise.whitener(len(stretch), variogram))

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
