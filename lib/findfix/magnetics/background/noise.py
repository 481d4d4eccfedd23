"""Background noise: its model, whitening, and its estimate from the readings."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from findfix.magnetics.background.bands import WINDOWS, band_weights, measure_bands
from findfix.magnetics.background.spectrum_fit import fit_spectrum
from findfix.magnetics.background.whitening import Bends, Root, Run
from findfix.numerics.arrays import Floats, toeplitz
from findfix.numerics.solving import solve_lower
from findfix.numerics.special import sine_integrals

# The terms on offer, with lengths in samples. Each ladder is as fine as a window can resolve.
_LAYER_DEPTHS = 2 ** np.arange(0.5, 8.1, 0.5)
# These are set by judgement, and checked in tests/magnetics/test_noise.py.
_WIDTHS = (0.015, 0.035, 0.07, 0.13, 0.25)
_PEAKS = [
    (wavelength, width)
    for width in _WIDTHS
    for wavelength in np.exp(np.arange(np.log(3), np.log(200), max(width / 3, 0.015))).tolist()
]
_MIN_READINGS = 22


class Layer(NamedTuple):
    """Geology whose sources lie `below_m` under the sensor.

    Its spectrum is exp(-2 k below) in the plane (Spector and Grant's), so a few layers add up to
    any power law that has a top.
    """

    below_m: float
    variance_nt2: float

    def covariance_nt2(self, apart_m2: Floats, higher_m: Floats | float = 0.0) -> Floats:
        """Of two readings, given their horizontal distance squared and summed extra height."""
        twice_m = 2 * self.below_m + higher_m
        square_m2 = apart_m2 + twice_m**2
        scale = 4 * self.below_m**2 * self.variance_nt2
        return np.asarray(scale * twice_m / (square_m2 * np.sqrt(square_m2)))


class Swell(NamedTuple):
    """A peak in the spectrum along the track, `width` wide as a share of its wavenumber."""

    wavelength_m: float
    width: float
    variance_nt2: float

    def covariance_nt2(self, apart_m: Floats) -> Floats:
        return self.variance_nt2 * _peak_correlation(apart_m / self.wavelength_m, self.width)


def _peak_correlation(cycles: Floats, width: Floats | float) -> Floats:
    phase = 2 * np.pi * cycles
    return np.asarray(np.cos(phase) * np.exp(-((width * phase) ** 2) / 2))


class NoiseModel(NamedTuple):
    """Four spectra, 1, 1/k, 1/k^2 and 1/k^4, with weights in nT^2, and any geology and swell.

    The red ones have no variance of their own, so everything here works on second differences.
    That also makes a level and a steady gradient invisible.
    """

    spacing_m: float
    white: float
    pink: float = 0.0
    brown: float = 0.0
    smooth: float = 0.0
    geology: tuple[Layer, ...] = ()
    swell: tuple[Swell, ...] = ()

    def __str__(self) -> str:
        span_m = max(10.0, 2 * self.spacing_m)
        text = f"{self.change_nt(span_m):.2g} nT over {span_m:.0f} m"
        if layers := [one for one in self.geology if one.variance_nt2 > 10 * self.white]:
            text += f", with geology from about {layers[0].below_m:.2g} m below the sensor"
        if peaks := [one for one in self.swell if one.variance_nt2 > self.white]:
            size_nt = sum(one.variance_nt2 for one in peaks) ** 0.5
            length_m = max(peaks, key=lambda one: one.variance_nt2).wavelength_m
            text += f", with {size_nt:.2g} nT of swell or other waves {length_m:.3g} m long"
        return text

    def variogram_nt2(self, lags: Floats) -> Floats:
        """Half the mean square change along a pass, over each number of readings."""
        apart_m = lags * self.spacing_m
        # 1/k and 1/k^2 end at the Nyquist wavenumber, and what they have there counts as white.
        phase, is_apart = np.pi * np.maximum(lags, 1e-9), lags > 0
        sine, cosine = sine_integrals(phase)
        pink = cosine - 1
        brown = 2 / np.pi**2 * (phase * sine + np.cos(phase) - 2)
        total = (self.white + self.pink * pink + self.brown * brown) * is_apart
        total -= self.smooth * lags**3.0
        for layer in self.geology:
            total += layer.variance_nt2 - layer.covariance_nt2(apart_m**2)
        for peak in self.swell:
            total += peak.variance_nt2 - peak.covariance_nt2(apart_m)
        return np.asarray(total)

    def bend_covariance_nt2(self, count: int, stride: int = 1) -> Floats:
        """Of the second differences of `count` readings, each a mean of `stride`, by lag."""
        return _strided_covariance(self, _rounded_up(count), stride)[: count - 2].copy()

    def whiten(self, field_nt: Floats) -> Floats:
        """What `whitener` does, along the last axis, in half the arithmetic."""
        count = field_nt.shape[-1]
        return _root(self, _rounded_up(count)).whiten_in_place(_bends(count)(field_nt))

    def whitener(self, count: int, extra_variogram: Floats | None = None) -> Floats:
        """The (count - 2, count) matrix that turns evenly spaced noise into unit white noise."""
        if extra_variogram is None:
            # It is causal, so a shorter one is the corner of a longer one.
            return _plain_whitener(self, _rounded_up(count))[: count - 2, :count]
        covariance = self.bend_covariance_nt2(count) + _bend_covariance(extra_variogram)
        return Root(toeplitz(covariance)).whiten_in_place(_bends(count)(np.eye(count))).T

    def change_nt(self, distance_m: float) -> float:
        """The RMS departure of a reading from the line between two others `distance_m` apart."""
        half, whole = self.variogram_nt2(np.array([0.5, 1.0]) * distance_m / self.spacing_m)
        return float(np.sqrt(max(2 * half - whole / 2, 0)))

    def continuation(self, field_nt: Floats, count: int) -> Floats:
        """The likeliest next `count` values of the noise, given those so far."""
        return np.asarray(_predictor(self, len(field_nt), count) @ field_nt)

    def bridged(self, field_nt: Floats, gap: slice) -> Floats:
        """The likeliest values of the noise in `gap`, given those on each side."""
        whitener = self.whitener(len(field_nt))
        system = np.column_stack([whitener[:, gap], whitener @ field_nt])
        upper = np.asarray(np.linalg.qr(system, "r"))
        count = upper.shape[1] - 1
        change_nt = np.linalg.solve(upper[:count, :count], upper[:count, count])
        return np.asarray(field_nt[gap] - change_nt)


def _bend_covariance(variogram: Floats) -> Floats:
    values = np.concatenate([variogram[2:0:-1], variogram])
    for _ in range(4):
        values = values[1:] - values[:-1]
    return -values


def _rounded_up(count: int) -> int:
    """So that few lengths need be kept."""
    return 64 * -(-count // 64)


@lru_cache(maxsize=64)
def _bends(count: int) -> Bends:
    return Bends([Run(0, 0, count - 2)])


@lru_cache(maxsize=128)
def _strided_covariance(noise: NoiseModel, count: int, stride: int) -> Floats:
    lags = np.abs(np.arange(1.0 - stride, count * stride))
    overlaps = np.convolve(np.ones(stride), np.ones(stride)) / stride**2
    return _bend_covariance(np.convolve(noise.variogram_nt2(lags), overlaps, "valid")[::stride])


@lru_cache(maxsize=8)
def _root(noise: NoiseModel, count: int) -> Root:
    return Root(toeplitz(noise.bend_covariance_nt2(count)))


@lru_cache(maxsize=16)
def _predictor(noise: NoiseModel, known: int, count: int) -> Floats:
    rows = noise.whitener(known + count)[known - 2 :]
    return solve_lower(rows[:, known:], -rows[:, :known])


@lru_cache(maxsize=8)
def _plain_whitener(noise: NoiseModel, count: int) -> Floats:
    return noise.whitener(count, np.zeros(count))


@cache
def _responses() -> dict[int, Floats]:
    """For each window, the power that a unit of each term on offer gives each of its bands."""
    units = [
        NoiseModel(1.0, white, pink, brown, smooth) for white, pink, brown, smooth in np.eye(4)
    ]
    units += [NoiseModel(1.0, 0.0, geology=(Layer(depth, 1.0),)) for depth in _LAYER_DEPTHS]
    lags = np.arange(WINDOWS[-1] + 2.0)

    weights = [band_weights(window) for window in WINDOWS]
    stacked = np.vstack([np.pad(one, [(0, 0), (0, WINDOWS[-1] - one.shape[1])]) for one in weights])

    def of_peaks(peaks: Floats) -> Floats:
        wavelengths, widths = peaks.T
        # Nine standard deviations out, a peak's covariance is lost in rounding.
        felt = lags[: int(np.max(9 * wavelengths / (2 * np.pi * widths))) + 5, None]
        by_lag = _bend_covariance(-_peak_correlation(felt / wavelengths, widths))
        return np.asarray(stacked[:, : len(by_lag)] @ by_lag)

    plain = [stacked @ _bend_covariance(one.variogram_nt2(lags)) for one in units]
    # A few at a time, as all together would take several MB on board.
    powers = np.column_stack([*plain, *map(of_peaks, np.array_split(_PEAKS, 40))]).clip(0)
    ends = np.cumsum([len(one) for one in weights])
    return dict(zip(WINDOWS, np.split(powers, ends[:-1]), strict=True))


def estimate_noise(
    stretches: list[Floats],
    spacing_m: float,
    max_lag: int,
    floor_nt: float,
    least_below_m: float = 0.0,
) -> NoiseModel | None:
    """Fit the model to evenly spaced stretches of field, in which NaN marks what to leave out.

    A few targets do little harm. `max_lag` is the greatest slant range that matters, in readings,
    and no geology is nearer than `least_below_m`. None if there is too little data.
    """
    bands = [one for one in measure_bands(stretches) if one.window <= max(32 * max_lag, 128)]
    if not bands or sum(map(len, stretches)) < _MIN_READINGS:
        return None
    responses = np.vstack([_responses()[one.window] for one in bands])
    powers = np.concatenate([one.power_nt2 for one in bands])
    freedoms = np.concatenate([np.full(len(one.power_nt2), one.freedoms) for one in bands])
    first_peak, longest = 4 + len(_LAYER_DEPTHS), bands[-1].window
    layers = 4 + np.flatnonzero(_LAYER_DEPTHS * spacing_m >= least_below_m)
    wavelengths, widths = np.transpose(_PEAKS)
    is_resolved = 4 * wavelengths <= longest
    peaks = [first_peak + np.flatnonzero(is_resolved & (widths == width)) for width in _WIDTHS]
    powers = np.maximum(powers, floor_nt**2 * responses[:, 0])
    weights = fit_spectrum(responses, powers, freedoms, [0, 1, 2, 3], layers, peaks).tolist()
    geology = tuple(
        Layer(float(depth) * spacing_m, weight)
        for depth, weight in zip(_LAYER_DEPTHS, weights[4:], strict=False)
        if weight
    )
    swell = tuple(
        Swell(wavelength * spacing_m, width, weight)
        for (wavelength, width), weight in zip(_PEAKS, weights[first_peak:], strict=True)
        if weight
    )
    # Some white noise keeps the whitener from leaning on detail finer than the readings.
    white, pink, brown, smooth = weights[:4]
    white = max(white, floor_nt**2, 0.02 * (pink + brown + smooth), 1e-9 * sum(weights[4:]))
    return NoiseModel(spacing_m, white, pink, brown, smooth, geology, swell)
