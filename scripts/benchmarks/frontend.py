"""The magnetometer's front end, from the instrument's blocks to 10 Hz."""

from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.signal import butter, resample_poly, sosfilt

from benchmarks.timing import Result, compare, loops, time_s
from findfix.devices import mfam
from findfix.magnetics.cleaning.frontend import Decimator, FrontEnd, HeadAverager, low_pass
from findfix.numerics.arrays import Floats

_FIRST, _SECOND = low_pass(11, 0.12, 1000), low_pass(2.5, 0.7, 50)
# What the front end takes by default for a jump in a head, and for an edge or a burst at 50 Hz.
_JUMP_COUNTS, _BEND_NT, _ROUGH_NT = round(10 / mfam.NT_PER_COUNT), 0.15, 0.75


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


def _mean_of_heads(words: Any, nt_per_count: float) -> Floats:
    flags, one, status, other = (words[:, at::8].ravel() for at in range(4, 8))
    is_bad = (flags & 0x3C000 != 0xC000) | (status & 0x10001 != 0)
    is_bad |= np.maximum(one - 200_000_000, other - 200_000_000) > 2_800_000_000
    mean_nt = np.add(one, other, dtype=float)
    mean_nt[is_bad] = np.nan
    return np.asarray(np.multiply(mean_nt, nt_per_count / 2, out=mean_nt))


def _decimated(samples: Floats, taps: Floats, factor: int) -> Floats:
    """Polyphase, as one product in BLAS and a sum along its diagonals."""
    phases = np.pad(taps, (0, -len(taps) % factor)).reshape(-1, factor)
    count = (len(samples) - len(taps)) // factor + 1
    products = (
        phases
        @ np.append(samples, np.zeros(2 * factor - len(samples) % factor)).reshape(-1, factor).T
    )
    return np.asarray(sum(row[at : at + count] for at, row in enumerate(products)))


def _jumps(words: Any, last: Any, least_counts: int) -> bool:
    most = 0
    for head in (1, 3):
        counts = words[:, 4 + head :: 8].ravel().view(np.int32)
        steps = counts[1:] - counts[:-1]
        most = max(most, steps.max(), -steps.min(), abs(int(words[0, 4 + head]) - int(last[head])))
    last[:] = words[-1, -8:]
    return most > least_counts


def _is_smooth(field_nt: Floats, least_bend_nt: float, least_rough_nt: float) -> bool:
    bends_nt = np.convolve(field_nt, [1.0, -2, 1], "valid")
    roughs_nt = np.convolve(field_nt, [1.0, 0, -4, 0, 6, 0, -4, 0, 1], "valid")
    return bool(abs(bends_nt).max() <= least_bend_nt and abs(roughs_nt).max() <= least_rough_nt)


def _peers(chunks: list[bytes], watches: bool) -> dict[str, Callable[[], Floats]]:
    """They trust the blocks' framing. Those that watch for faults have no way to mend one."""

    def by(stages: Any) -> Floats:
        held_nt, parts, last = np.empty(0), [np.empty(0)], _words(chunks[0])[0, 4:12].copy()
        for words in map(_words, chunks):
            samples_nt = np.concatenate([held_nt, stages.mean_of_heads(words, mfam.NT_PER_COUNT)])
            parts.append(stages.decimated(samples_nt, _FIRST, 20))
            held_nt = samples_nt[20 * len(parts[-1]) :]
            if watches:
                middle_nt = np.concatenate([parts[-2][-8:], parts[-1]])
                assert not stages.jumps(words, last, _JUMP_COUNTS)
                assert stages.is_smooth(middle_nt, _BEND_NT, _ROUGH_NT)
        return np.asarray(stages.decimated(np.concatenate(parts), _SECOND, 5))

    in_numpy = SimpleNamespace(
        mean_of_heads=_mean_of_heads, decimated=_decimated, jumps=_jumps, is_smooth=_is_smooth
    )
    peers: dict[str, Callable[[], Floats]] = {"numpy": lambda: by(in_numpy)}
    if numba := loops("frontend"):
        peers["numba"] = lambda: by(numba)
    return peers


def _reading_s(chunks: list[bytes]) -> float:
    return min(time_s(lambda: [_words(chunk).max() for chunk in chunks]) for _ in range(9))


def decimation() -> Result:
    """The front end's kernels: an hour's blocks checked, the heads averaged, and both filters."""
    chunks = _hour_of_blocks()[1]

    def ours() -> Floats:
        decoder, heads, stage = mfam.Decoder(), HeadAverager(), Decimator(_FIRST, 20)
        runs = (run for chunk in chunks for run in decoder.feed(chunk))
        middle_nt = np.concatenate([stage.push(heads.push(run.field_nt)) for run in runs])
        return Decimator(_SECOND, 5).push(middle_nt)

    peers = _peers(chunks, watches=False)
    for peer in peers.values():
        np.testing.assert_allclose(ours(), peer(), rtol=1e-12)
    return compare(ours, peers, None) | {"limit_s": _reading_s(chunks)}


def frontend() -> Result:
    """The whole front end, on that hour. It has no faults, and the plain peers look for none."""
    stream, chunks = _hour_of_blocks()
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
        middle = resample_poly(decoded(stream), 1, 20, window=_FIRST)
        return np.asarray(resample_poly(middle, 1, 5, window=_SECOND))

    def recursive() -> Floats:
        state, parts = np.zeros((len(sections), 2)), []
        for chunk in chunks:
            filtered, state = sosfilt(sections, decoded(chunk), zi=state)
            parts.append(filtered[::100])
        return np.concatenate(parts)

    (index, field_nt), peers = ours(), _peers(chunks, watches=True)
    for peer in peers.values():
        np.testing.assert_allclose(field_nt, peer()[: len(field_nt)], rtol=1e-12)
    index, field_nt = index[100:-100], field_nt[100:-100]
    peers |= {"plain_resample_poly": polyphase, "plain_sosfilt": recursive}
    # The recursive filter is late by its group delay, in samples.
    for peer, delay in ((polyphase, 0), (recursive, 166)):
        theirs_nt = np.interp(index + delay, np.arange(0, 3_600_000, 100), peer())
        np.testing.assert_allclose(field_nt, theirs_nt, atol=0.02, rtol=0)
    return compare(ours, peers, lambda: FrontEnd(1000)) | {"limit_s": _reading_s(chunks)}
