"""Starts the equaliser: finds the Doppler shift and, if they are not known, the first symbols."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from findfix.cython_ext import equaliser
from findfix.numerics.arrays import Complexes

# Unless sourced, set by judgement, and checked by `tests.studies receiver` and `multipath`.
FORWARD_TAPS, FEEDBACK_TAPS = 28, 16
"""For the blind start, once the probe's response has shortened the channel."""
LEAD_SAMPLES = 1 + 2 * (FORWARD_TAPS // 2)
"""The signal handed over starts this many samples, at four a symbol, before the first symbol."""
# Few symbols, since the probe's view of the channel goes stale: 400 locked more often than 800.
_BLIND_ROUNDS = ((300, 8), (400, FORWARD_TAPS))
_OPENING_SYMBOLS = 500
# The taps' step, and the carrier loop's gains on phase and on rate.
_LOOP_GAINS = (0.04, 0.02, 1e-4)
_STALE = 0.25
"""The share of the channel's power by which the probe's view of it is supposed to be out."""
_CMA_STEPS = 25
# Squared, BPSK has a spectral line. White noise passes so many means with chance exp(-25).
_BPSK_LINE = 25.0


class Start(NamedTuple):
    symbols: Complexes
    is_bpsk: bool
    rate_rad: float
    """The carrier's turn in one symbol."""
    taps: Complexes


def acquire(
    signal: Complexes,
    training: Complexes | None,
    samples_per_rad: float,
    max_rate_rad: float,
    response: Complexes | None = None,
) -> Start:
    """`response` is the channel as the probe saw it."""
    if response is not None and training is None:
        signal = _shortened(signal[: 8 * _OPENING_SYMBOLS], response)

    def windows(count: int, rate_rad: float, taps: int = FORWARD_TAPS) -> Complexes:
        return _windows(signal, count, rate_rad, samples_per_rad, taps)

    if training is not None:
        symbols, is_bpsk = training[:_OPENING_SYMBOLS], bool(np.all(np.abs(training.imag) < 1e-9))
        taps = FORWARD_TAPS if response is None else len(response) // 2
        products = windows(len(symbols), 0.0, taps).T[::2] * symbols.conj()
        # Every arrival shows the shift. Sums over about a radian keep it, and shorten the search.
        group = min(math.ceil(1 / max_rate_rad), 8)
        sums = np.add.reduceat(products, np.arange(0, products.shape[1], group), axis=1)
        rate_rad = _line(sums, group * max_rate_rad, 8192 // group)[0] / group
    else:
        doubled_rad, prominence = _line(windows(600, 0.0).T[:2] ** 2, 2 * max_rate_rad)
        is_bpsk = prominence > _BPSK_LINE
        rate_rad, order = doubled_rad / 2 * is_bpsk, 2 if is_bpsk else 4
        for count, taps in _BLIND_ROUNDS:
            middle = slice((FORWARD_TAPS - taps) // 2, (FORWARD_TAPS + taps) // 2)
            output = _opened(windows(count, rate_rad)[:, middle], is_bpsk)
            more_rad = _line(output[None] ** order, order * max_rate_rad)[0] / order
            rate_rad += more_rad
        symbols = _decided(output * np.exp(-1j * more_rad * np.arange(len(output))), is_bpsk)
    earlier = sliding_window_view(np.pad(symbols, (FEEDBACK_TAPS, 0)), FEEDBACK_TAPS)[:-1, ::-1]
    design = np.hstack([windows(len(symbols), rate_rad), earlier])
    start = Start(symbols, is_bpsk, rate_rad, _solver(design) @ symbols)
    return start._replace(
        symbols=_fed_back(signal, start, samples_per_rad) if training is None else training
    )


def _fed_back(signal: Complexes, start: Start, samples_per_rad: float) -> Complexes:
    """The first symbols decided again, with decision feedback and a loop on the carrier."""
    count, taps, symbols = len(start.symbols), start.taps.copy(), start.symbols.copy()
    scratch = np.empty_like(taps), np.empty(2 * count + FORWARD_TAPS, complex)
    loop = taps, FORWARD_TAPS, _LOOP_GAINS, start.rate_rad, samples_per_rad
    equaliser.run(
        signal,
        symbols[:0],
        start.is_bpsk,
        *loop,
        *scratch,
        symbols,
        np.empty(count),
        np.empty(count),
    )
    return symbols


def _shortened(signal: Complexes, response: Complexes) -> Complexes:
    """Through the linear equaliser that `response` calls for, which leaves a short channel."""
    size = fft.next_fast_len(len(signal) + 4 * len(response))
    channel = fft.fft(np.roll(np.pad(response, (0, size - len(response))), -LEAD_SAMPLES))
    power = np.abs(channel) ** 2
    in_band = power.sum() / (size / 4)
    inverse = channel.conj() / (power + _STALE * in_band + 1e-30)
    short = fft.ifft(fft.fft(signal, size) * inverse)[: len(signal)]
    return np.asarray(short / (np.std(short) + 1e-30))


def _windows(
    signal: Complexes, count: int, rate_rad: float, samples_per_rad: float, taps: int
) -> Complexes:
    """What the forward taps see for each symbol, with a steady Doppler shift undone."""
    index = np.arange(2 * count + taps - 2)
    phases_rad = rate_rad * index / 2
    places = 1 + 2 * index - phases_rad * samples_per_rad
    known = signal[: int(places[-1]) + 2]
    retimed = np.interp(places, np.arange(len(known)), known) * np.exp(-1j * phases_rad)
    return np.asarray(sliding_window_view(retimed, taps)[::2])


def _line(rows: Complexes, max_rate_rad: float, size: int = 8192) -> tuple[float, float]:
    """The rows' strongest steady tone: its turn per sample, and its best power over the mean."""
    power = np.abs(fft.fft(rows, size, axis=1)) ** 2
    rates_rad = 2 * math.pi * fft.fftfreq(size)
    best = np.argmax(np.where(np.abs(rates_rad) <= max_rate_rad, power.sum(axis=0), 0))
    return float(rates_rad[best]), float(power[:, best].max() / (power.mean() + 1e-30))


def _solver(design: Complexes) -> Complexes:
    """The matrix that gives least-squares taps. The ridge keeps out the empty part of the band."""
    normal = design.conj().T @ design
    ridge = (2e-3 * np.trace(normal).real / len(normal) + 1e-12) * np.eye(len(normal))
    return np.asarray(np.linalg.solve(normal + ridge, design.conj().T))


def _opened(design: Complexes, is_bpsk: bool) -> Complexes:
    """The output of taps chosen only to give it a constant modulus: the best of three tries."""
    solver, middle = _solver(design), design.shape[1] // 2
    outputs = design[:, [middle - 1, middle, middle + 1]]
    if is_bpsk:
        outputs = outputs * np.exp(-0.5j * np.angle(np.sum(outputs**2, axis=0)))
    for _ in range(_CMA_STEPS):
        wanted = np.sign(outputs.real) if is_bpsk else outputs / (np.abs(outputs) + 1e-30)
        outputs = design @ (solver @ wanted)
    return np.asarray(outputs[:, np.argmin(np.sum(np.abs(outputs - wanted) ** 2, axis=0))])


def _decided(output: Complexes, is_bpsk: bool) -> Complexes:
    if is_bpsk:
        return np.where((output * np.exp(-0.5j * np.angle(np.sum(output**2)))).real > 0, 1 + 0j, -1)
    square = output * np.exp(-0.25j * np.angle(-np.sum(output**4)))
    return np.asarray((np.sign(square.real) + 1j * np.sign(square.imag)) / math.sqrt(2))
