"""Starts the equaliser: finds the Doppler shift, the first symbols, and taps that fit them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from findfix.arrays import Complexes

FORWARD_TAPS, FEEDBACK_TAPS = 28, 16
LEAD_SAMPLES = 1 + 2 * (FORWARD_TAPS // 2)
"""The signal handed over starts this many samples, at four a symbol, before the first symbol."""
_BLIND_ROUNDS = ((300, 8), (800, FORWARD_TAPS))
_CMA_STEPS = 25
_BPSK_LINE = 25.0


class Start(NamedTuple):
    symbols: Complexes
    is_bpsk: bool
    rate_rad: float
    """The carrier's turn in one symbol."""
    taps: Complexes


def acquire(
    signal: Complexes, training: Complexes | None, samples_per_rad: float, max_rate_rad: float
) -> Start:
    def windows(count: int, rate_rad: float) -> Complexes:
        return _windows(signal, count, rate_rad, samples_per_rad)

    if training is not None:
        symbols, is_bpsk = training, bool(np.all(np.abs(training.imag) < 1e-9))
        products = windows(min(len(symbols), 500), 0.0).T * symbols[:500].conj()
        rate_rad, _ = _line(products, max_rate_rad)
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
    return Start(symbols, is_bpsk, rate_rad, _solver(design) @ symbols)


def _windows(signal: Complexes, count: int, rate_rad: float, samples_per_rad: float) -> Complexes:
    """What the forward taps see for each symbol, with a steady Doppler shift undone."""
    index = np.arange(2 * count + FORWARD_TAPS - 2)
    phases_rad = rate_rad * index / 2
    places = 1 + 2 * index - phases_rad * samples_per_rad
    known = signal[: int(places[-1]) + 2]
    retimed = np.interp(places, np.arange(len(known)), known) * np.exp(-1j * phases_rad)
    return np.asarray(sliding_window_view(retimed, FORWARD_TAPS)[::2])


def _line(rows: Complexes, max_rate_rad: float) -> tuple[float, float]:
    """The strongest steady tone in any row: its turn per sample, and its power over the mean."""
    power = np.abs(fft.fft(rows, 8192, axis=1)) ** 2
    rates_rad = 2 * math.pi * fft.fftfreq(8192)
    allowed = np.where(np.abs(rates_rad) <= max_rate_rad, power, 0).max(axis=0)
    return float(rates_rad[np.argmax(allowed)]), float(allowed.max() / (power.mean() + 1e-30))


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
