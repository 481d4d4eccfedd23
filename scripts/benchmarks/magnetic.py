"""The magnetic kernels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import butter, oaconvolve, resample_poly, sosfilt

from benchmarks.timing import Result, compare
from findfix.devices import mfam
from findfix.magnetics.cleaning.frontend import FrontEnd, low_pass
from findfix.magnetics.detection.bank import FilterBank, Library
from findfix.magnetics.dipole import EarthField, dipole_field_nt
from findfix.magnetics.fitting.library import ideal_templates
from findfix.numerics.arrays import Floats


def dipole_templates(count: int, taps: int) -> Floats:
    """Unit-length induced templates, sampled at 10 Hz and 1.5 m/s."""
    earth = EarthField(46_450, 58, 11)
    track_m = np.outer((np.arange(taps) - taps / 2) * 0.15, [0, 1, 0])
    sides_m, depths_m = np.meshgrid(np.linspace(-12, 12, count // 10), np.linspace(3, 7.5, 10))
    places_m = np.column_stack([sides_m.ravel(), np.zeros(count), depths_m.ravel()])
    templates = dipole_field_nt(track_m - places_m[:, None], earth.direction) @ earth.direction
    templates -= templates.mean(axis=1, keepdims=True)
    return np.asarray(templates / np.linalg.norm(templates, axis=1, keepdims=True))


def bank() -> Result:
    """500 templates of 400 taps over 36,000 samples: the best score and template at each."""
    templates = dipole_templates(500, 400)
    signal = np.random.default_rng(1).standard_normal(36_000)
    templates32, signal32 = templates.astype(np.float32), signal.astype(np.float32)
    ours = FilterBank(templates[:, None], tolerance=2e-4)

    def best_of(scores: Floats) -> Floats:
        return np.take_along_axis(scores, scores.argmax(axis=1)[:, None], axis=1)[:, 0]

    def overlap_add() -> Floats:
        return best_of(oaconvolve(signal32[None], templates32[:, ::-1], "valid", axes=1).T)

    def blas() -> Floats:
        # In blocks that stay in the cache, which is faster than one large product.
        windows = sliding_window_view(signal32, 400)
        blocks = (
            np.ascontiguousarray(windows[at : at + 512]) for at in range(0, len(windows), 512)
        )
        return np.concatenate([best_of(block @ templates32.T) for block in blocks])

    peers = {"oaconvolve": overlap_add, "blas": blas}
    for peer in peers.values():
        np.testing.assert_allclose(ours.scan(signal).best, peer(), atol=1e-3)
    return compare(lambda: ours.scan(signal), peers, lambda: FilterBank(templates[:, None], 2e-4))


def classify() -> Result:
    """One snapshot of 400 readings against 10,000 templates: the best, and its score."""
    templates = ideal_templates(EarthField(46_450, 58, 11), 0)[1]
    templates /= np.linalg.norm(templates, axis=1, keepdims=True)
    templates32, ours = templates.astype(np.float32), Library(templates)
    snapshot = templates[1234] + 0.02 * np.random.default_rng(1).standard_normal(400)

    def blas() -> tuple[float, int]:
        scores = templates32 @ snapshot.astype(np.float32)
        return float(scores.max()), int(scores.argmax())

    score, index = ours.best(snapshot)
    np.testing.assert_allclose([score, templates[index] @ snapshot], blas()[0], atol=1e-3)
    return compare(lambda: ours.best(snapshot), {"numpy": blas}, lambda: Library(templates), 50)


def frontend() -> Result:
    """An hour of two-head 1 kHz blocks to 10 Hz. Only ours also frames and checks them."""
    time_s = np.arange(3_600_000) / 1000
    heads_nt = np.random.default_rng(1).normal(46_000, 0.1, (len(time_s), 2))
    heads_nt += (5 * np.sin(time_s / 20) + np.sin(2 * np.pi * 28 * time_s))[:, None]
    stream = mfam.encode_blocks(mfam.Samples(0, heads_nt))
    size = 1500 * mfam.BLOCK_BYTES
    chunks = [stream[at : at + size] for at in range(0, len(stream), size)]
    first, second = low_pass(11, 0.12, 1000), low_pass(2.5, 0.7, 50)
    sections = butter(4, 2.5, fs=1000, output="sos")

    def ours() -> Floats:
        decoder, front_end = mfam.Decoder(), FrontEnd(1000)
        runs = (run for chunk in chunks for run in decoder.feed(chunk))
        return np.hstack([front_end.push(run.field_nt) for run in runs])

    def decoded(blocks: bytes) -> Floats:
        words = np.frombuffer(blocks, "<u4").reshape(-1, mfam.BLOCK_BYTES // 4)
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
    peers = {"resample_poly": polyphase, "sosfilt": recursive}
    # The recursive filter is late by its group delay, in samples.
    for peer, delay in ((polyphase, 0), (recursive, 166)):
        theirs_nt = np.interp(index + delay, np.arange(0, len(time_s), 100), peer())
        np.testing.assert_allclose(field_nt, theirs_nt, atol=0.02, rtol=0)
    return compare(ours, peers, lambda: FrontEnd(1000))
