"""The banks of matched filters."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.signal import oaconvolve

from benchmarks.surveys import EARTH
from benchmarks.timing import Result, arithmetic_s, compare, loops
from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.detection.bank import FilterBank
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.dipole import dipole_field_nt
from findfix.numerics.arrays import Floats


def dipole_templates(count: int, taps: int) -> Floats:
    """Unit-length induced templates, sampled at 10 Hz and 1.5 m/s."""
    track_m = np.outer((np.arange(taps) - taps / 2) * 0.15, [0, 1, 0])
    sides_m, depths_m = np.meshgrid(np.linspace(-12, 12, count // 10), np.linspace(3, 7.5, 10))
    places_m = np.column_stack([sides_m.ravel(), np.zeros(count), depths_m.ravel()])
    templates = dipole_field_nt(track_m - places_m[:, None], EARTH.direction) @ EARTH.direction
    templates -= templates.mean(axis=1, keepdims=True)
    return np.asarray(templates / np.linalg.norm(templates, axis=1, keepdims=True))


def anderson() -> Result:
    """The default bank as the detector runs it: ten new readings, and half a window ahead."""
    filters = _anderson_filters()
    return _scan(filters, 1e-4, 10 + filters.shape[2] // 2, 50)


def anderson_block() -> Result:
    """The same over 36,000 readings at once, which favours the FFT. The detector never waits so."""
    return _scan(_anderson_filters(), 1e-4, 36_000)


def _anderson_filters() -> Floats:
    return DetectorSettings().templates(NoiseModel(0.4, 1e-3, pink=1e-3), EARTH, 0).filters


def bank() -> Result:
    """The thesis's baseline: 500 induced templates of 400 taps over 36,000 samples."""
    return _scan(dipole_templates(500, 400)[:, None], 2e-4, 36_000)


def _scan(filters: Floats, tolerance: float, count: int, calls: int = 1) -> Result:
    """The best score and template at each sample. All but the plain peers use the same basis."""
    (templates, group, taps), ours = filters.shape, FilterBank(filters, tolerance)
    signal = np.random.default_rng(1).standard_normal(count + taps - 1)
    signal32, flat = signal.astype(np.float32), filters.reshape(-1, taps).astype(np.float32)
    basis, mix = ours.basis, ours.mix.reshape(-1, ours.rank)[: ours.is_mixed * len(flat)]
    threes = np.pad(basis, ((0, -ours.rank % 3), (0, 2)))
    used = [np.flatnonzero(three.any(axis=0)) for three in threes.reshape(-1, 3, taps + 2)]
    spans = [(int(own[0]), int(own[-1]) + 1) for own in used]

    def best_of(outputs: Floats) -> Any:
        """From a row for each filter."""
        if group == 1:
            winners = outputs.argmax(axis=0)
            return outputs[winners, np.arange(len(winners))], winners
        members = outputs.reshape(templates, group, -1)
        scores = np.einsum("tgn,tgn->tn", members, members)
        return np.sqrt(scores.max(axis=0)), scores.argmax(axis=0)

    def joined(parts: list[Any]) -> Any:
        return parts[0] if len(parts) == 1 else [*map(np.concatenate, zip(*parts, strict=True))]

    def in_blocks(filtered: Callable[[Floats], Floats]) -> Any:
        """Blocks stay in the cache, which is faster than one large product."""
        blocks = (windows[:, at : at + 512].copy() for at in range(0, count, 512))
        return joined([best_of(filtered(block)) for block in blocks])

    def mixed(filtered: Floats) -> Floats:
        # Many templates are searched faster along a row.
        return np.asarray((filtered.T @ mix.T).T) if ours.is_mixed else filtered

    def without_zeros(block: Floats) -> Floats:
        filtered = np.empty((len(spans), 3, block.shape[1]), np.float32)
        for three, (start, stop), out in zip(trimmed, spans, filtered, strict=True):
            np.dot(three, block[start:stop], out)
        return mixed(filtered.reshape(len(threes), -1)[: ours.rank])

    trimmed = [threes[3 * at : 3 * at + 3, slice(*span)].copy() for at, span in enumerate(spans)]
    windows = sliding_window_view(signal32, count)
    size = min(fft.next_fast_len(len(signal), True), 2048)
    spectra = fft.rfft(basis[:, ::-1], size)

    def overlap_save() -> Any:
        if size >= len(signal):
            whole = fft.irfft(spectra * fft.rfft(signal32, size), size)
            return best_of(mixed(whole[:, taps - 1 : len(signal)]))
        blocks = sliding_window_view(np.pad(signal32, (0, size)), size)[: count : size - taps + 1]
        filtered = (fft.irfft(spectra * block)[:, taps - 1 :] for block in fft.rfft(blocks))
        return joined([best_of(mixed(block)) for block in filtered])

    peers: dict[str, Callable[[], Any]] = {
        "numpy_blas": lambda: in_blocks(lambda block: mixed(basis @ block)),
        "numpy_no_zeros": lambda: in_blocks(without_zeros),
        "scipy_fft": overlap_save,
    }
    if numba := loops("banks"):
        bounds = np.array(spans)
        peers["numba"] = lambda: numba.scan(signal, taps, threes, bounds, mix, group)
    if ours.is_mixed:
        peers["plain_blas"] = lambda: in_blocks(lambda block: (block.T @ flat.T).T)
    peers["plain_oaconvolve"] = lambda: best_of(
        oaconvolve(signal32[None], flat[:, ::-1], "valid", axes=1)
    )
    best = ours.scan(signal).best
    for peer in peers.values():
        np.testing.assert_allclose(best, peer()[0][:count], atol=3e-4 * best.max())
    result = compare(
        lambda: ours.scan(signal), peers, lambda: FilterBank(filters, tolerance), calls
    )
    multiply_adds = count * (np.count_nonzero(basis) + mix.size)
    return result | {"limit_s": arithmetic_s(float(multiply_adds), np.float32)}
