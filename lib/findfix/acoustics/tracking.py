"""Follows one packet's carrier, and turns its phase into a change of delay."""

import math
from typing import NamedTuple

import numpy as np

from findfix.acoustics.acquisition import FORWARD_TAPS, LEAD_SAMPLES, acquire
from findfix.acoustics.first_path import first_path_turn
from findfix.acoustics.turbo import BLOCK_SYMBOLS, equalise
from findfix.acoustics.waveform import Waveform
from findfix.numerics.arrays import Complexes, Flags, Floats, true_runs

# Unless sourced, set by judgement, and checked by `tests.studies receiver` and `multipath`.
# 5 m/s, which is over three times a REMUS 100's survey speed.
_MAX_DOPPLER = 5 / 1500
# Lock must hold over this many blocks, and this share of the packet.
_MIN_BLOCKS = 6
_MIN_SHARE = 0.25
# At 25 kHz and 4,000 symbols a second, this bend is an acceleration of 2.3 m/s2.
_SLIP_RAD = 0.6
_MAX_SIGMA_RAD = 1.25
"""12 mm at 25 kHz. In simulated fading, errors of half a wavelength become common above this."""


class Change(NamedTuple):
    """The direct path's delay grew by `delay_s` between two times after the first symbol."""

    from_s: float
    to_s: float
    delay_s: float
    sigma_s: float = 0.0


class Tracked(NamedTuple):
    change: Change | None
    problem: str
    """Why there is no change."""
    error: float
    """The equaliser's mean square error."""
    doppler_hz: float | None
    taps: int = 0


def track(signal: Complexes, waveform: Waveform, response: Complexes | None = None) -> Tracked:
    """`signal` has four samples a symbol, and starts LEAD_SAMPLES before the first.

    `response` is the channel as the probe saw it. Without it, the channel is taken to be short.
    """
    signal = signal / (np.sqrt(np.mean(np.abs(signal[:4000]) ** 2)) + 1e-30)
    symbol_rad = waveform.symbol_rad
    hz_per_rad = waveform.symbol_rate_hz / (2 * math.pi)
    least = max(_MIN_BLOCKS, _MIN_SHARE * waveform.symbol_count / BLOCK_SYMBOLS)
    # Silence is put after a stream that has ended.
    count = min(waveform.symbol_count, int(np.sum(np.abs(signal) > 1e-4)) // 4)
    if count // BLOCK_SYMBOLS < least:
        return Tracked(None, "cut short", math.nan, None)
    training = waveform.training.symbols[:count] if waveform.training else None
    taps = FORWARD_TAPS if response is None else 2 * math.ceil(len(response) / 4)
    start = acquire(signal, training, 4 / symbol_rad, _MAX_DOPPLER * symbol_rad, response)
    errors, locked, phases_rad, channels = equalise(signal, waveform, start, taps // 2, count)
    doppler_hz = start.rate_rad * hz_per_rad if locked[0] or waveform.training else None
    run = _longest(locked & ~slipped(phases_rad))
    if run.stop - run.start < least:
        was_locked = (held := _longest(locked)).stop - held.start >= least
        problem = "cycle slips" if was_locked else "no lock"
        return Tracked(None, problem, float(np.median(errors)), doppler_hz, taps)
    if doppler_hz is None:
        doppler_hz = float(np.diff(phases_rad[run])[0]) / BLOCK_SYMBOLS * hz_per_rad
    # A Doppler shift moves the probe against the symbols, unless their timing came from the probe.
    shift_s = doppler_hz / waveform.sweep_hz_per_s if waveform.training else 0.0
    expected = LEAD_SAMPLES / 2 + 2 * waveform.symbol_rate_hz * shift_s
    if response is not None and not locked[: run.start].all():
        # Lock may have come back with the symbols counted early or late.
        seen = np.linalg.norm(channels[run][:10], axis=0) ** 2
        matches = np.correlate(seen, np.abs(response[1::2]) ** 2, "full")
        expected = LEAD_SAMPLES / 2 + int(np.argmax(matches)) - (len(response) // 2 - 1)
        if expected < 1:
            return Tracked(None, "no lock", float(np.median(errors)), doppler_hz, taps)
    turn_rad, sigma_rad = first_path_turn(channels[run], expected, 2 / symbol_rad)
    error = float(errors[run].mean())
    if sigma_rad > _MAX_SIGMA_RAD:
        return Tracked(None, "fading", error, doppler_hz, taps)
    s_per_rad = 1 / (2 * math.pi * waveform.carrier_hz)
    ends = np.array([run.start, run.stop - 1])
    delays_s = -s_per_rad * (phases_rad[ends] + [0, turn_rad])
    # Symbols are counted on the sender's clock; they arrive later by the delay so far.
    symbols = (ends + 0.5) * BLOCK_SYMBOLS - LEAD_SAMPLES / 4
    from_s, to_s = (symbols / waveform.symbol_rate_hz + delays_s).tolist()
    change = Change(from_s, to_s, float(delays_s[1] - delays_s[0]), s_per_rad * sigma_rad)
    return Tracked(change, "", error, doppler_hz, taps)


def slipped(phases_rad: Floats) -> Flags:
    """The windows next to a kink that no vehicle could make: a quarter turn is 15 mm at 25 kHz."""
    bends_rad = np.diff(phases_rad, 2)
    kinks = np.abs(bends_rad - np.median(bends_rad)) > _SLIP_RAD
    return np.convolve(kinks, np.ones(3)) > 0


def _longest(flags: Flags) -> slice:
    return max(true_runs(flags), key=lambda run: run.stop - run.start, default=slice(0, 0))
