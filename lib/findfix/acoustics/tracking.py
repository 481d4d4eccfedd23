"""Follows one packet's carrier, and turns its phase into a change of delay."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from findfix.acoustics.acquisition import FORWARD_TAPS, acquire
from findfix.acoustics.waveform import Waveform
from findfix.arrays import Complexes, Flags, Floats, true_runs
from findfix.cython_ext import equaliser

_GAINS = (0.04, 0.02, 1e-4)
_MAX_DOPPLER = 5 / 1500
_WINDOW_SYMBOLS = 200
_MIN_WINDOWS = 6
_MIN_SHARE = 0.25
# Decisions on pure noise miss by about 0.33 for QPSK, so Gallimore's limit of 1 would pass it.
_MAX_ERROR = {False: 0.17, True: 0.4}
_MIN_COHERENCE = 0.4
_SLIP_RAD = 0.6
_FIRST_PATH = 0.45


class Change(NamedTuple):
    """The direct path's delay grew by `delay_s` between two times after the first symbol."""

    from_s: float
    to_s: float
    delay_s: float


class Tracked(NamedTuple):
    change: Change | None
    problem: str
    """Why there is no change."""
    error: float
    """The equaliser's mean square error."""
    doppler_hz: float | None


def track(signal: Complexes, waveform: Waveform) -> Tracked:
    """`signal` has four samples a symbol, and starts LEAD_SAMPLES before the first."""
    signal = signal / (np.sqrt(np.mean(np.abs(signal[:4000]) ** 2)) + 1e-30)
    symbol_rad = 2 * math.pi * waveform.carrier_hz / waveform.symbol_rate_hz
    training = waveform.training.symbols if waveform.training else None
    start = acquire(signal, training, 4 / symbol_rad, _MAX_DOPPLER * symbol_rad)
    count = waveform.symbol_count
    retimed, symbols = np.zeros(2 * count + FORWARD_TAPS, complex), np.zeros(count, complex)
    errors, phases_rad = np.zeros(count), np.zeros(count)
    windows = (
        equaliser.run(
            signal,
            start.symbols,
            start.is_bpsk,
            start.taps,
            FORWARD_TAPS,
            _GAINS,
            start.rate_rad,
            4 / symbol_rad,
            np.empty_like(start.taps),
            retimed,
            symbols,
            errors,
            phases_rad,
        )
        // _WINDOW_SYMBOLS
    )

    def by_window(values: Floats) -> Floats:
        return np.asarray(values[: windows * _WINDOW_SYMBOLS].reshape(windows, -1).mean(axis=1))

    least = max(_MIN_WINDOWS, _MIN_SHARE * count / _WINDOW_SYMBOLS)
    if windows < least:
        return Tracked(None, "cut short", math.nan, None)
    window_errors, loop_rad = by_window(errors), by_window(phases_rad)
    channels = _channels(retimed, symbols, windows)
    # An equaliser can also come to feed on its own decisions, with no error and no signal.
    is_heard = np.abs(channels).max(axis=1) > _MIN_COHERENCE
    locked = is_heard & (window_errors < _MAX_ERROR[start.is_bpsk])
    hz_per_rad = waveform.symbol_rate_hz / (2 * math.pi)
    doppler_hz = start.rate_rad * hz_per_rad if locked[0] or training is not None else None
    run = _longest(locked & ~slipped(loop_rad))
    if run.stop - run.start < least:
        was_locked = (held := _longest(locked)).stop - held.start >= least
        problem = "cycle slips" if was_locked else "no lock"
        return Tracked(None, problem, float(np.median(window_errors)), doppler_hz)
    total_rad = loop_rad[run] + _direct_path_rad(channels[run])
    # The loop's phase is that of the newest sample in the taps, which is ahead of the symbol.
    middles = (np.array([run.start, run.stop - 1]) + 0.5) * _WINDOW_SYMBOLS + FORWARD_TAPS / 4
    from_s, to_s = (middles / waveform.symbol_rate_hz).tolist()
    delays_s = -total_rad[[0, -1]] / (2 * math.pi * waveform.carrier_hz)
    # Symbols are counted on the sender's clock; they arrive later by the delay so far.
    change = Change(from_s + delays_s[0], to_s + delays_s[1], float(delays_s[1] - delays_s[0]))
    return Tracked(change, "", float(window_errors[run].mean()), doppler_hz)


def slipped(phases_rad: Floats) -> Flags:
    """The windows next to a kink that no vehicle could make: a quarter turn is 15 mm at 25 kHz."""
    bends_rad = np.diff(phases_rad, 2)
    kinks = np.abs(bends_rad - np.median(bends_rad)) > _SLIP_RAD
    return np.convolve(kinks, np.ones(3)) > 0


def _longest(flags: Flags) -> slice:
    return max(true_runs(flags), key=lambda run: run.stop - run.start, default=slice(0, 0))


def _channels(retimed: Complexes, symbols: Complexes, windows: int) -> Complexes:
    """In each window, the impulse response, as a share of the signal's size."""
    count = windows * _WINDOW_SYMBOLS
    seen = sliding_window_view(retimed, FORWARD_TAPS)[: 2 * count : 2]
    seen = seen.reshape(windows, _WINDOW_SYMBOLS, FORWARD_TAPS)
    sizes = np.sqrt(np.mean(np.abs(seen[..., :1]) ** 2, axis=1)) + 1e-30
    sums = (symbols[:count].conj().reshape(windows, 1, -1) @ seen)[:, 0]
    return np.asarray(sums / (_WINDOW_SYMBOLS * sizes))


def _direct_path_rad(channels: Complexes) -> Floats:
    """The phase of the first arrival that the loop has not taken up.

    The loop follows a blend of all paths, and the taps turn to absorb the rest. With the symbols
    known, the channel can be measured outright.
    """
    strengths = np.sqrt(np.mean(np.abs(channels) ** 2, axis=0))
    # The leading edge has the least of the later paths in it.
    return np.unwrap(np.angle(channels[:, np.argmax(strengths > _FIRST_PATH * strengths.max())]))
