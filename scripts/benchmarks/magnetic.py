"""The magnetic kernels."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.signal import butter, oaconvolve, resample_poly, sosfilt

from benchmarks.surveys import EARTH
from benchmarks.timing import Result, compare, loops, time_s
from findfix.devices import mfam
from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.cleaning.frontend import Decimator, FrontEnd, HeadAverager, low_pass
from findfix.magnetics.detection.bank import FilterBank, Library
from findfix.magnetics.detection.detector import DetectorSettings
from findfix.magnetics.dipole import dipole_field_nt
from findfix.magnetics.fitting.library import ideal_templates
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
    basis, mix = ours.basis, ours.mix.reshape(-1, ours.rank)

    def best_of(outputs: Floats) -> Floats:
        """From a row for each filter."""
        scores = outputs
        if group > 1:
            members = outputs.reshape(templates, group, -1)
            scores = np.einsum("tgn,tgn->tn", members, members)
        best = np.take_along_axis(scores, scores.argmax(axis=0)[None], axis=0)[0]
        return np.asarray(np.sqrt(best) if group > 1 else best)

    def in_blocks(table: Floats, scored: Callable[[Floats], Floats]) -> Floats:
        """Blocks stay in the cache, which is faster than one large product."""
        return np.concatenate([scored(table[at : at + 512]) for at in range(0, count, 512)])

    def mixed(filtered: Floats) -> Floats:
        # Many templates are searched faster along a row, and few down a column.
        return best_of((filtered @ mix.T).T if templates > 100 else mix @ filtered.T)

    windows, size = (
        sliding_window_view(signal32, taps),
        min(fft.next_fast_len(len(signal), True), 2048),
    )
    spectra = fft.rfft(basis[:, ::-1], size)

    def overlap_save() -> Floats:
        if size >= len(signal):
            whole = fft.irfft(spectra * fft.rfft(signal32, size), size)
            return mixed(whole[:, taps - 1 : len(signal)].T)
        blocks = sliding_window_view(np.pad(signal32, (0, size)), size)[: count : size - taps + 1]
        filtered = (fft.irfft(spectra * block)[:, taps - 1 :] for block in fft.rfft(blocks))
        return np.concatenate([mixed(block.T) for block in filtered])[:count]

    peers: dict[str, Callable[[], Floats]] = {
        "numpy_blas": lambda: in_blocks(windows, lambda block: mixed(block.copy() @ basis.T)),
        "scipy_fft": overlap_save,
    }
    if numba := loops():
        peers["numba"] = lambda: numba.scan(signal32, basis, ours.mix)
    peers["plain_blas"] = lambda: in_blocks(
        windows, lambda block: best_of((block.copy() @ flat.T).T)
    )
    peers["plain_oaconvolve"] = lambda: best_of(
        oaconvolve(signal32[None], flat[:, ::-1], "valid", axes=1)
    )
    best = ours.scan(signal).best
    for peer in peers.values():
        np.testing.assert_allclose(best, peer(), atol=3e-4 * best.max())
    result = compare(
        lambda: ours.scan(signal), peers, lambda: FilterBank(filters, tolerance), calls
    )
    return result | {"limit_s": _arithmetic_s(count * (basis.size + mix.size))}


def _arithmetic_s(multiply_adds: int) -> float:
    """How long so many take, in single precision, at the rate of BLAS's large square product."""
    square = np.ones((768, 768), np.float32)
    return min(time_s(lambda: square @ square) for _ in range(9)) * multiply_adds / 768**3


def classify() -> Result:
    """The thesis's baseline: one snapshot of 400 readings against 10,000 templates."""
    templates = ideal_templates(EARTH, 0)[1]
    templates /= np.linalg.norm(templates, axis=1, keepdims=True)
    templates32, ours = templates.astype(np.float32), Library(templates)
    snapshot = templates[1234] + 0.02 * np.random.default_rng(1).standard_normal(400)
    mix = ours.basis @ templates32.T

    def best_of(scores: Floats) -> tuple[float, int]:
        return float(scores[best := int(scores.argmax())]), best

    peers: dict[str, Callable[[], Any]] = {
        "numpy": lambda: best_of(ours.basis @ snapshot.astype(np.float32) @ mix)
    }
    if numba := loops():
        peers["numba"] = lambda: numba.best_match(mix, ours.basis, snapshot)
    peers["plain_blas"] = lambda: best_of(templates32 @ snapshot.astype(np.float32))
    score, index = ours.best(snapshot)
    for peer in peers.values():
        np.testing.assert_allclose([score, templates[index] @ snapshot], peer()[0], atol=1e-3)
    return compare(lambda: ours.best(snapshot), peers, lambda: Library(templates), 50)


@cache
def _hour_of_blocks() -> tuple[bytes, list[bytes]]:
    """Two heads at 1 kHz: whole, and a minute at a time."""
    times_s = np.arange(3_600_000) / 1000
    heads_nt = np.random.default_rng(1).normal(46_000, 0.1, (len(times_s), 2))
    heads_nt += (5 * np.sin(times_s / 20) + np.sin(2 * np.pi * 28 * times_s))[:, None]
    stream, size = mfam.encode_blocks(mfam.Samples(0, heads_nt)), 1500 * mfam.BLOCK_BYTES
    return stream, [stream[at : at + size] for at in range(0, len(stream), size)]


def _words(blocks: bytes) -> Any:
    return np.frombuffer(blocks, "<u4").reshape(-1, mfam.BLOCK_BYTES // 4)


def decimation() -> Result:
    """The front end's kernels: an hour's blocks checked, the heads averaged, and both filters."""
    chunks, first, second = _hour_of_blocks()[1], low_pass(11, 0.12, 1000), low_pass(2.5, 0.7, 50)

    def ours() -> Floats:
        decoder, heads, stage = mfam.Decoder(), HeadAverager(), Decimator(first, 20)
        runs = (run for chunk in chunks for run in decoder.feed(chunk))
        middle_nt = np.concatenate([stage.push(heads.push(run.field_nt)) for run in runs])
        return Decimator(second, 5).push(middle_nt)

    def mean_of_heads(words: Any, nt_per_count: float) -> Floats:
        flags, one, status, other = (words[:, at::8].ravel() for at in range(4, 8))
        is_bad = (flags & 0x3C000 != 0xC000) | (status & 0x10001 != 0)
        is_bad |= np.maximum(one - 200_000_000, other - 200_000_000) > 2_800_000_000
        mean_nt = np.add(one, other, dtype=float)
        mean_nt[is_bad] = np.nan
        return np.asarray(np.multiply(mean_nt, nt_per_count / 2, out=mean_nt))

    def decimated(samples: Floats, taps: Floats, factor: int) -> Floats:
        """Polyphase, as one product in BLAS and a sum along its diagonals."""
        phases = np.pad(taps, (0, -len(taps) % factor)).reshape(-1, factor)
        count = (len(samples) - len(taps)) // factor + 1
        products = (
            phases
            @ np.append(samples, np.zeros(2 * factor - len(samples) % factor)).reshape(-1, factor).T
        )
        return np.asarray(sum(row[at : at + count] for at, row in enumerate(products)))

    def by(mean_of_heads: Any, decimated: Any) -> Floats:
        held_nt, parts = np.empty(0), []
        for chunk in chunks:
            samples_nt = np.concatenate([held_nt, mean_of_heads(_words(chunk), mfam.NT_PER_COUNT)])
            parts.append(decimated(samples_nt, first, 20))
            held_nt = samples_nt[20 * len(parts[-1]) :]
        return np.asarray(decimated(np.concatenate(parts), second, 5))

    peers: dict[str, Callable[[], Any]] = {"numpy": lambda: by(mean_of_heads, decimated)}
    if numba := loops():
        peers["numba"] = lambda: by(numba.mean_of_heads, numba.decimated)
    for peer in peers.values():
        np.testing.assert_allclose(np.asarray(ours(), float), peer(), rtol=1e-12)
    reading_s = min(time_s(lambda: [_words(chunk).max() for chunk in chunks]) for _ in range(9))
    return compare(ours, peers, None) | {"limit_s": reading_s}


def frontend() -> Result:
    """The whole front end, on that hour. Only ours checks blocks and removes glitches and steps."""
    stream, chunks = _hour_of_blocks()
    first, second = low_pass(11, 0.12, 1000), low_pass(2.5, 0.7, 50)
    sections = butter(4, 2.5, fs=1000, output="sos")

    def ours() -> Floats:
        decoder, front_end = mfam.Decoder(), FrontEnd(1000)
        runs = (run for chunk in chunks for run in decoder.feed(chunk))
        return np.hstack([front_end.push(run.field_nt) for run in runs])

    def decoded(blocks: bytes) -> Floats:
        words = _words(blocks)
        counts = np.add(words[:, 5::8], words[:, 7::8], dtype=float).ravel()
        return np.asarray(np.multiply(counts, mfam.NT_PER_COUNT / 2, out=counts))

    def polyphase() -> Floats:
        middle = resample_poly(decoded(stream), 1, 20, window=first)
        return np.asarray(resample_poly(middle, 1, 5, window=second))

    def recursive() -> Floats:
        state, parts = np.zeros((len(sections), 2)), []
        for chunk in chunks:
            filtered, state = sosfilt(sections, decoded(chunk), zi=state)
            parts.append(filtered[::100])
        return np.concatenate(parts)

    index, field_nt = ours()[:, 100:-100]
    peers = {"plain_resample_poly": polyphase, "plain_sosfilt": recursive}
    # The recursive filter is late by its group delay, in samples.
    for peer, delay in ((polyphase, 0), (recursive, 166)):
        theirs_nt = np.interp(index + delay, np.arange(0, 3_600_000, 100), peer())
        np.testing.assert_allclose(field_nt, theirs_nt, atol=0.02, rtol=0)
    return compare(ours, peers, lambda: FrontEnd(1000))
