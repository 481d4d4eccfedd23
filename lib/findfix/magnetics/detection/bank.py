"""A streaming bank of matched filters. The work is done by the Cython kernel."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from findfix.cython_ext import bank as kernel
from findfix.numerics.arrays import Floats


class Scores(NamedTuple):
    """For each place that the window fits: the best score, and the template that gave it."""

    best: Floats
    template: NDArray[np.intc]


class FilterBank:
    """Templates of one filter, which score its output, or several, which score their RSS.

    Dipole templates are so alike that a few basis filters reproduce hundreds of them. The bank
    keeps as many as bring every filter within `tolerance` of its own length. If it is less work
    to run the filters themselves, without the zeros at their ends, they are their own basis.
    """

    def __init__(self, filters: Floats, tolerance: float = 1e-4) -> None:
        """`filters` is (templates, filters in each, taps)."""
        templates, self.group, self.taps = filters.shape
        flat = filters.reshape(-1, self.taps)
        lengths = np.linalg.norm(flat, axis=1, keepdims=True)
        left, singular, basis = np.linalg.svd(flat / lengths, full_matrices=False)
        shares = left * singular
        worst_left_out = np.cumsum(shares[:, ::-1] ** 2, axis=1).max(axis=0)[::-1]
        rank = int(np.sum(worst_left_out > tolerance**2))
        basis, mix = basis[:rank], shares[:, :rank] * lengths
        self.is_mixed = basis.size + mix.size < 3 * int(np.diff(_spans(_in_threes(flat))).sum())
        if self.is_mixed:
            first, weights = _in_threes(basis), _in_threes(mix)
        else:
            first, weights = _in_threes(flat[:0]), _in_threes(flat)
            basis, mix = flat, np.eye(len(flat))
        self.rank, self.basis = len(basis), np.ascontiguousarray(basis, np.float32)
        self.mix = np.ascontiguousarray(mix.reshape(templates, self.group, -1), np.float32)
        self._kernel = kernel.Bank(first, weights, _spans(weights), templates, self.group)

    def scan(self, signal: Floats) -> Scores:
        """Score every full window. Sums are single precision: take any large level out first."""
        count = max(len(signal) - self.taps + 1, 0)
        best, template = np.empty(count), np.empty(count, np.intc)
        self._kernel.scan(np.ascontiguousarray(signal, float), best, template)
        return Scores(best, template)


def _in_threes(rows: Floats) -> NDArray[np.float32]:
    """As (threes, length, 3), filled out with rows of zeros."""
    filled = np.concatenate([rows, np.zeros((-len(rows) % 3, rows.shape[1]))])
    return np.ascontiguousarray(filled.reshape(-1, 3, rows.shape[1]).swapaxes(1, 2), np.float32)


def _spans(threes: NDArray[np.float32]) -> NDArray[np.intp]:
    """Where each three's weights start and stop."""
    is_used = np.asarray(threes.any(axis=2))
    stops = is_used.shape[1] - is_used[:, ::-1].argmax(axis=1)
    return np.column_stack([is_used.argmax(axis=1), stops])


def scan_with_numpy(filters: Floats, signal: Floats) -> Scores:
    """The plain twin of `FilterBank.scan`, against which the kernel is checked."""
    outputs = filters @ sliding_window_view(signal, filters.shape[2]).T
    scores = outputs[:, 0] if filters.shape[1] == 1 else np.linalg.norm(outputs, axis=1)
    return Scores(scores.max(axis=0), scores.argmax(axis=0).astype(np.intc))


class BankStream:
    """Gives the same scores, bit for bit, however the stream is cut into blocks."""

    def __init__(self, bank: FilterBank) -> None:
        self._bank = bank
        self._history: Floats = np.empty(0)

    def push(self, block: Floats, ahead: Floats | None = None) -> Scores:
        """What is `ahead` is scored after the block, but not taken in."""
        signal = np.concatenate([self._history, block])
        self._history = signal[max(len(signal) - self._bank.taps + 1, 0) :]
        return self._bank.scan(signal if ahead is None else np.concatenate([signal, ahead]))
