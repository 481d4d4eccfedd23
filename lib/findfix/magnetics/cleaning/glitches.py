"""Takes spikes and losses of lock out of each head's raw samples, before a filter smears them."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from findfix.cython_ext import faults as kernel
from findfix.magnetics.results import Reason
from findfix.numerics.arrays import Floats

# Values with no source are set by judgement, and checked in tests/magnetics/test_glitches.py.
# Above a thruster's lines. A lone sample that is less far out moves the output by under 0.05 nT.
_LEAST_JUMP_NT = 10.0
# Ten times the median is 6.7 standard deviations of Gaussian noise.
_JUMP_MEDIANS = 10.0
OUTLIER_NT = 100.0
"""No modem's step is this large."""
# A head has settled once a second of its field bows by little more than this.
_SETTLED_NT = 0.1
# A jump that is back within the first is joined over. The second smooths away fast lines.
_BRIEF_S = 0.005
_SHORT_S = 0.1
_BLOCK_S = 0.25
# A head that has given readings for this long is believed, whatever its level.
_PATIENCE_S = 8.0


class Glitch(NamedTuple):
    at: float
    """When it began: a sample's index, or a time."""
    reason: Reason
    size_nt: float
    """NaN if the sensor itself gave no reading."""

    @property
    def is_usual_in_turns(self) -> bool:
        """As the dead zone is, and a thruster that changes speed."""
        return math.isnan(self.size_nt) or self.reason == "platform"


@dataclass
class _Loss:
    start: int
    before_nt: Floats
    limit_nt: float
    jump_nt: float
    """NaN if the sensor flagged the loss."""
    valid_from: int
    size_nt: float = 0.0
    has_transient: bool = False
    is_listed: bool = False


class GlitchScreen:
    """A head is out from a jump or a missing sample until it is back at its level and has settled.

    A few samples are mended, and more become NaN. A clean step is let through. Samples are held
    back only while one of these is being decided.
    """

    def __init__(self, rate_hz: float) -> None:
        self.glitches: deque[Glitch] = deque(maxlen=10_000)
        self.returns: deque[int] = deque(maxlen=10_000)
        """Where a head came back."""
        self._second, self._block = round(rate_hz), round(_BLOCK_S * rate_hz)
        self._brief, self._short = max(round(_BRIEF_S * rate_hz), 2), round(_SHORT_S * rate_hz)
        self._taper = np.hanning(2 * self._short + 2)[1:-1] / (self._short + 0.5)
        self._buffer: Floats = np.empty((0, 0))
        self._first, self._given = -self._second, 0
        self._next: list[int] = []
        self._losses: list[_Loss | None] = []
        self._excused: deque[int] = deque(maxlen=10_000)

    def excuse(self, index: int) -> None:
        """The samples from here on were lost on their way, and not by the sensor."""
        self._excused.append(index)

    def push(self, heads_nt: Floats) -> Floats:
        heads_nt = np.ascontiguousarray(heads_nt, float)
        if not self._next:
            self._buffer = np.full((self._second, heads_nt.shape[1]), np.nan)
            self._next, self._losses = [0] * heads_nt.shape[1], [None] * heads_nt.shape[1]
        is_idle = len(self._buffer) == self._second and not any(self._losses)
        if is_idle and kernel.is_calm(self._buffer[-1], heads_nt, _LEAST_JUMP_NT):
            self._buffer = np.concatenate([self._buffer, heads_nt[-self._second :]])[
                -self._second :
            ]
            self._first, self._given = self._first + len(heads_nt), self._given + len(heads_nt)
            self._next = [self._given] * len(self._next)
            return heads_nt
        buffer = np.concatenate([self._buffer, np.where(np.isfinite(heads_nt), heads_nt, np.nan)])
        for head, field_nt in enumerate(buffer.T):
            while (self._wait if self._losses[head] else self._watch)(head, field_nt):
                pass
        start, self._given = self._given - self._first, min(self._next)
        stop = self._given - self._first
        self._buffer, self._first = buffer[stop - self._second :], self._given - self._second
        return buffer[start:stop]

    def finish(self) -> None:
        """List the losses that the stream ends in."""
        for loss in filter(None, self._losses):
            self._list_loss(loss, self._first + len(self._buffer))

    def _watch(self, head: int, field_nt: Floats) -> bool:
        """Go on to the end of a block, or deal with the next fault. False if samples run out."""
        at = kernel.next_jump(field_nt, self._next[head] - self._first, _LEAST_JUMP_NT)
        self._next[head] = self._first + at
        block = at - self._next[head] % self._block
        stop = min(block + self._block, len(field_nt))
        is_odd = ~(np.abs(np.diff(field_nt[at - 1 : stop])) <= _LEAST_JUMP_NT)
        limit_nt = self._limit_nt(field_nt[block - self._block : block]) if is_odd.any() else 0.0
        is_odd &= np.abs(np.diff(field_nt[at - 2 : stop], 2)) > limit_nt
        odd = np.flatnonzero(is_odd | np.isnan(field_nt[at:stop]))
        at = at + int(odd[0]) if len(odd) else stop
        self._next[head] = self._first + at
        return self._begin(head, field_nt, at, limit_nt) if len(odd) else stop < len(field_nt)

    def _limit_nt(self, recent_nt: Floats) -> float:
        bends_nt = np.abs(np.diff(recent_nt, 2))
        if len(bends_nt := bends_nt[np.isfinite(bends_nt)]) < self._block / 4:
            return math.inf
        return max(_LEAST_JUMP_NT, _JUMP_MEDIANS * float(np.median(bends_nt)))

    def _begin(self, head: int, field_nt: Floats, at: int, limit_nt: float) -> bool:
        index, before_nt = self._first + at, field_nt[at - self._second : at]
        is_excused = index in self._excused
        reach = 2 * self._second + 1 if is_excused else self._short
        slope_nt = np.nan_to_num(before_nt[-1] - before_nt[-1 - self._brief]) / self._brief
        ahead_nt = field_nt[at : at + reach + 1]
        misses_nt = np.abs(ahead_nt - before_nt[-1] - slope_nt * np.arange(1, len(ahead_nt) + 1))
        back = np.flatnonzero(misses_nt[: self._brief + 1] < np.fmin(limit_nt, misses_nt[0] / 2))
        valid = np.flatnonzero(np.isfinite(ahead_nt))
        if len(back):
            count = int(back[0])
            if valid[0] < count:
                self.glitches.append(Glitch(index, "spike", float(np.nanmax(misses_nt[:count]))))
            field_nt[at - 1 : at + count + 1] = np.linspace(
                before_nt[-1], ahead_nt[count], count + 2
            )
            self._next[head] += count + 1
        elif len(ahead_nt) <= (reach if not len(valid) else self._brief):
            return False
        elif len(valid) and valid[0] and (is_excused or not misses_nt[valid[0]] > OUTLIER_NT):
            self._next[head] += int(valid[0])
        else:
            jump_nt = float(misses_nt[0])
            self._losses[head] = _Loss(index, before_nt.copy(), limit_nt, jump_nt, index)
        return True

    def _wait(self, head: int, field_nt: Floats) -> bool:
        """Blank what is still bad, or end the loss. False if samples run out."""
        loss, index = self._losses[head], self._next[head]
        assert loss is not None
        at, second = index - self._first, self._second
        if index - loss.start > _PATIENCE_S * second:
            self._list_loss(loss, index)
        if at < len(field_nt) and np.isnan(field_nt[at]):
            count = int(np.argmax(np.append(np.isfinite(field_nt[at:]), True)))
            self._next[head] = loss.valid_from = index + count
            return True
        # A step may take a few samples to rise.
        rise = self._brief if index == loss.start else 0
        if len(ahead_nt := field_nt[at + rise : at + rise + 2 * second]) < 2 * second:
            return False
        is_patient = index - loss.valid_from < _PATIENCE_S * second
        count = self._bad_count(loss, ahead_nt, index == loss.start) if is_patient else 0
        # What is left of a transient is too smooth to see, but not too small to matter.
        blanked = field_nt[at : at + (rise + count if count else second * loss.has_transient)]
        if len(blanked):
            moved_nt = np.fmax.reduce(np.abs(blanked - loss.before_nt[-1]))
            loss.size_nt, blanked[:] = float(np.fmax(loss.size_nt, moved_nt)), np.nan
        self._next[head] += len(blanked)
        if not count:
            self._losses[head] = None
            if self._next[head] == loss.start:
                self._next[head] += rise + 2
            else:
                self._list_loss(loss, self._next[head])
                self.returns.append(self._next[head])
        return True

    def _bad_count(self, loss: _Loss, ahead_nt: Floats, may_be_step: bool) -> int:
        """How many of the next two seconds' samples are sure to be bad; 0 if it is all over."""
        is_jump = ~(np.abs(np.diff(ahead_nt, 2)) <= loss.limit_nt)
        if len(jumps := np.flatnonzero(is_jump[: self._second - 2])):
            return int(jumps[-1]) + 1
        # A field that was already running away may have jumped back, and not off.
        bow_nt, span_nt = np.nan_to_num(self._shape_nt(loss.before_nt))
        near_nt = OUTLIER_NT + _PATIENCE_S * (span_nt + 10 * bow_nt)
        if loss.jump_nt > OUTLIER_NT and abs(ahead_nt[0] - loss.before_nt[-1]) > near_nt:
            return self._short
        now_nt, later_nt = np.split(ahead_nt, 2)
        beside = [loss.before_nt] if is_jump.any() else [loss.before_nt, later_nt]
        bows_nt, spans_nt = np.nan_to_num([self._shape_nt(one) for one in beside]).T
        # Over a wreck the field bows too, and a modem's step there must not pass for a fault.
        allowed_nt = _SETTLED_NT + 3 * bows_nt.max() + may_be_step * spans_nt.min() / 4
        if self._shape_nt(now_nt)[0] <= allowed_nt:
            return 0
        loss.has_transient = True
        return self._short

    def _shape_nt(self, field_nt: Floats) -> tuple[float, float]:
        """Of the field less its fast lines: how far it bows from straight, and its span."""
        means_nt = sliding_window_view(field_nt, len(self._taper))[:: self._short] @ self._taper
        chord_nt = np.linspace(means_nt[0], means_nt[-1], len(means_nt))
        return float(np.abs(means_nt - chord_nt).max()), float(np.ptp(means_nt))

    def _list_loss(self, loss: _Loss, stop: int) -> None:
        # A sensor that has yet to give a reading has lost nothing.
        if not loss.is_listed and np.isfinite(loss.before_nt).any():
            is_flagged = math.isnan(loss.jump_nt)
            is_spike = stop - loss.start < self._second / 2 and not is_flagged
            size_nt = max(loss.jump_nt, loss.size_nt)
            self.glitches.append(Glitch(loss.start, "spike" if is_spike else "lock_loss", size_nt))
        loss.is_listed = True
