"""An equaliser as long as the channel, which refines symbols, channel and carrier in turn.

Over a sliding window, the carrier's phase and each tap of the channel are quadratics in time. What
they and the soft symbols leave unexplained corrects all three. Since it fits the channel and not
its inverse, it has the fewest unknowns, and it learns how strong and how restless each tap is.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legvander
from scipy import fft
from scipy.ndimage import uniform_filter1d

from findfix.acoustics.acquisition import Start
from findfix.acoustics.waveform import Waveform
from findfix.cython_ext import equaliser
from findfix.numerics.arrays import Complexes, Flags, Floats

# Values with no source are set by judgement, and checked by `tests.studies multipath`.
BLOCK_SYMBOLS = 200
MAX_SPREAD_SYMBOLS = 200
"""More would leave the window with about as many unknowns as symbols."""
# Decisions on pure noise miss by about 0.33 for QPSK, so Gallimore's limit of 1 would pass it.
_MAX_ERROR = {False: 0.17, True: 0.4}
_MAX_SPIN = 0.65
"""Of that error, the part around the circle. It is half for noise, and all if the carrier spins."""

# These kept lock most often through 20 ms of even spread that fades at 1 Hz. Windows of 700 or 800
# symbols, and cubics, did no better.
_WINDOW_SYMBOLS, _TERMS = 1000, 3
# The window's least, usual, long and longest hop.
_HOP_SHARES = 0.05, 0.1, 0.4, 0.7
_ROUNDS, _BLIND_ROUNDS = 5, 20
_REVISED_SYMBOLS, _LOCAL_SYMBOLS = 150, 64
_ARRIVED_SHARE, _LEARNING_RATE = 0.6, 0.15
_MAX_WINDOW_S = 0.6
"""Over longer, a turning vehicle's range is no quadratic."""
# Mean square errors at which about 0.2%, 1% and 3% of QPSK symbols are decided wrongly.
_CLEAN, _FAIR, _POOR = 0.1, 0.15, 0.2
# The rest is given up after this long without lock: 0.4 s at 4,000 symbols a second.
_LOST_SYMBOLS = 1600
_EYE = np.eye(_TERMS, dtype=np.float32)


class Equalised(NamedTuple):
    """Each has a row for each block of symbols."""

    errors: Floats
    locked: Flags
    phases_rad: Floats
    channels: Complexes
    """Two taps a symbol, with `phases_rad` taken out."""


def equalise(
    signal: Complexes, waveform: Waveform, start: Start, length: int, count: int
) -> Equalised:
    """Up to `count` symbols, through a channel that is `length` symbols long."""
    window = _Window(signal, waveform, start, length, count)
    blocks = count // BLOCK_SYMBOLS
    middles = BLOCK_SYMBOLS * np.arange(blocks) + BLOCK_SYMBOLS // 2
    phases_rad, channels = np.zeros(blocks), np.zeros((blocks, 2 * length), complex)
    # A longer channel takes shorter steps, so it needs more of them.
    for _ in range(3 + length // 20):
        window.fit()
    if not waveform.training:
        window.refine(window.end, _BLIND_ROUNDS, 1.1)
    least, usual, long, most = (round(share * window.size) for share in _HOP_SHARES)
    hop, locked_at = usual, window.end
    while window.end < count + length and window.end - locked_at < _LOST_SYMBOLS:
        hop = min(hop, count + length - window.end)
        window.advance(hop)
        first, last = window.refine(hop + length + _REVISED_SYMBOLS, _ROUNDS, 0.95)
        # Long hops save time, but the carrier and the channel must be foreseen over them.
        if hop > usual and max(last, window.newest_error()) > _POOR:
            window.retreat()
            hop = long = most = max(hop // 2, usual)
            continue
        if last < _FAIR and first < _POOR:
            hop = min(2 * hop, most if first < _CLEAN else long)
        else:
            hop = max(hop // 2, usual if last < _FAIR else least)
        locked_at = window.end if last < 1.3 * _MAX_ERROR[window.is_bpsk] else locked_at
        # A block is last written when it is near the window's middle, where the fit is best.
        inside = (middles < window.end) & (middles >= window.end - 0.75 * window.size)
        phases_rad[inside], channels[inside] = window.at(middles[inside].tolist())
    done = min(window.end, count) // BLOCK_SYMBOLS
    misses = window.misses[window.size :][: done * BLOCK_SYMBOLS].reshape(done, -1)
    errors, limit = np.mean(np.abs(misses) ** 2, axis=1), _MAX_ERROR[window.is_bpsk]
    locked = (errors < limit) & (np.mean(misses.imag**2, axis=1) < _MAX_SPIN * limit)
    return Equalised(errors.clip(max=1), locked, phases_rad[:done], channels[:done])


class _Window:
    """The `size` symbols before `end`. Arrays by symbol start one window before the first."""

    def __init__(
        self, signal: Complexes, waveform: Waveform, start: Start, length: int, count: int
    ) -> None:
        self.size = size = min(_WINDOW_SYMBOLS, round(_MAX_WINDOW_S * waveform.symbol_rate_hz))
        self.end, self.is_bpsk = min(len(start.symbols), size // 2), start.is_bpsk
        self._signal, self._samples_per_rad = signal, 4 / waveform.symbol_rad
        self._known, self._length = len(start.symbols) if waveform.training else 0, length
        self._basis = _basis(size, 0).T.astype(np.float32, order="C")
        total = 2 * size + count + length
        padded = np.zeros(total + length - 1, np.complex64)
        self._symbols, self._lines = padded[length - 1 :], sliding_window_view(padded, total)[::-1]
        self._variances, self.misses = np.ones(total), np.ones(total, complex)
        given = slice(size, size + len(start.symbols))
        self._symbols[given], self._variances[given] = start.symbols, 0.0 if self._known else _POOR
        self._phase = start.rate_rad * np.array([self.end - size / 2, size / 2, 0])
        # By term, half of the symbol, and delay.
        self._channel: Complexes = np.zeros((_TERMS, 2, length), np.complex64)
        self._powers = np.outer(0.1 ** np.arange(_TERMS), np.ones(length)) / length
        self._noise, self._shares = 1.0, np.ones_like(self._powers)

    def advance(self, hop: int) -> None:
        self._open = slice(self.end, self.end + self.size + hop)
        soft = self._symbols[self._open].copy(), self._variances[self._open].copy()
        self._before = self.end, self._phase, self._channel.copy(), self._powers.copy(), *soft
        # A turn that all taps share belongs to the carrier, where it also moves the sampling time.
        mean = self._channel[0]
        shared_rad = (self._channel * mean.conj()).imag.sum((1, 2)) / (_power(mean).sum() + 1e-20)
        terms = (self._channel - 1j * shared_rad[:, None, None] * mean).reshape(_TERMS, -1)
        shift = _shift(self.size, hop)
        self._channel[:] = (shift @ terms).reshape(_TERMS, 2, -1)
        self._phase, self.end = shift @ (self._phase + shared_rad), self.end + hop

    def retreat(self) -> None:
        """Undoes the last hop, and what was made of it."""
        self.end, self._phase, self._channel, self._powers, symbols, variances = self._before
        self._symbols[self._open], self._variances[self._open] = symbols, variances

    def newest_error(self) -> float:
        """Of the last symbols whose every echo has arrived."""
        arrived = self.end + self.size - self._length
        return float(np.mean(np.abs(self.misses[arrived - _LOCAL_SYMBOLS : arrived]) ** 2))

    def at(self, symbols: list[int]) -> tuple[Floats, Complexes]:
        basis = self._basis.T[[symbol - self.end for symbol in symbols]]
        return basis @ self._phase, basis @ self._channel.transpose(0, 2, 1).reshape(_TERMS, -1)

    def refine(self, span: int, rounds: int, needed: float) -> tuple[float, float]:
        """The last `span` symbols' mean square error in the first round, and in the last.

        Rounds go on while each brings the error under the share `needed` of the one before.
        """
        errors: list[float] = []
        for _ in range(rounds):
            errors.append(self._decide(min(span, self.size)))
            self.fit()
            if errors[-1] < _CLEAN or (len(errors) > 1 and errors[-1] > needed * errors[-2]):
                break
        self._learn()
        return errors[0], errors[-1]

    def fit(self) -> None:
        """One weighted least-squares step for the carrier and for the channel."""
        lines, model, residual = self._explain(self.size)
        noises = uniform_filter1d(_power(residual), _LOCAL_SYMBOLS) / 2 + 1e-4
        basis, begun = self._basis, max(self.size - self.end, 0)
        usual = np.sort(noises[begun::16])
        self._noise = float(usual[len(usual) // 2])
        # Stretches with uncertain symbols, or a burst of noise, count for less.
        weighted = basis / np.maximum(noises, self._noise)
        weighted[:, :begun] = 0

        turns = (residual * model.conj()).imag.sum(axis=0)
        step_rad = np.linalg.solve(weighted * _power(model) @ basis.T + _EYE, weighted @ turns)
        self._phase += step_rad
        residual -= 1j * (step_rad @ basis) * model

        pulls = (weighted[:, None] * residual.conj()).reshape(-1, self.size)
        slopes = (pulls @ lines.T).conj().reshape(self._channel.shape)
        # Symbols are white, so each tap can be solved for nearly alone.
        covariances = np.linalg.inv(weighted @ basis.T + _EYE / self._powers.T[:, None])
        self._shares = 1 - np.diagonal(covariances, axis1=1, axis2=2).T / self._powers
        steps = ((slopes - self._channel / self._powers[:, None]).T @ covariances).T
        # The more unknowns, the more the taps' steps overlap. This keeps their sum from growing.
        self._channel += steps / (1 + 1.5 * self._shares.sum() / (self.size - begun))

    def _decide(self, span: int) -> float:
        """Corrects the symbols by a linear equaliser on the residual, and gives their error."""
        response = (self._basis[:, -span // 2] @ self._channel.reshape(_TERMS, -1)).reshape(2, -1)
        energies = _power(response).cumsum()
        # The newest symbols wait until most of their energy has arrived.
        ready = max(span - int(energies.searchsorted(_ARRIVED_SHARE * energies[-1])), 1)
        first = self.end + self.size - span
        rows = np.zeros((2, 2, fft.next_fast_len(span + 2 * self._length)), np.complex64)
        rows[0, :, : self._length], rows[1, :, :span] = response, self._explain(span)[2]
        channel, residual = fft.fft(rows, overwrite_x=True)
        power, variance = _power(channel), float(self._variances[first : first + span].sum() / span)
        inverse = 1 / (self._noise + variance * power)
        inverse *= len(power) / (power @ inverse + 1e-20)
        steps = fft.ifft((residual * channel.conj()).sum(axis=0) * inverse)[:ready]
        here, known = slice(first, first + ready), self.size + self._known - first
        if self._known and 0 < known < ready - _LOCAL_SYMBOLS:
            # The data need not be keyed as the training was. Squared, BPSK is 1 and QPSK is not.
            self.is_bpsk = bool(np.mean((self._symbols[here] + steps)[known:] ** 2).real > 0.5)
        soft = self._symbols[here], self._variances[here], self.misses[here]
        return equaliser.soften(steps, known, self.is_bpsk, _LOCAL_SYMBOLS, *soft)

    def _learn(self) -> None:
        """MacKay's update of the power in each tap, and in its changes."""
        powers = (np.abs(self._channel) ** 2).sum(axis=1) / (2 * self._shares + 1e-6)
        # One tap says little, so it is half supposed to be as restless as the rest.
        pooled = np.outer(powers.sum(axis=1), powers.sum(axis=0)) / (powers.sum() + 1e-30)
        # The floor lets an empty tap come to life.
        self._powers += _LEARNING_RATE * ((powers + pooled) / 2 + 1e-4 * self._noise - self._powers)

    def _explain(self, span: int) -> tuple[Complexes, Complexes, Complexes]:
        """For the last `span` symbols: what each tap sees, their sum, and what that leaves."""
        basis, seen = self._basis[:, -span:], np.empty((2, span), np.complex64)
        phases_rad = self._phase @ basis
        equaliser.retime(self._signal, self.end - span, phases_rad, self._samples_per_rad, seen)
        lines = self._lines[:, self.end + self.size - span : self.end + self.size].copy()
        parts = (self._channel.reshape(-1, self._length) @ lines).reshape(-1, 2, span)
        model = (parts * basis[:, None]).sum(axis=0)
        return lines, model, seen - model


def _basis(size: int, later: int) -> Floats:
    return np.asarray(legvander(2 * (np.arange(size) + later) / (size - 1) - 1, _TERMS - 1))


@cache
def _shift(size: int, hop: int) -> Floats:
    """Turns a polynomial's coefficients into those for a window `hop` later."""
    return np.asarray(np.linalg.pinv(_basis(size, 0)) @ _basis(size, hop))


def _power(rows: Complexes) -> Floats:
    return np.asarray((rows.real**2 + rows.imag**2).sum(axis=0))
