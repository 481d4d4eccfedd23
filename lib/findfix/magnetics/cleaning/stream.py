"""Numbered, time-stamped blocks of samples in; a time-stamped, clean field out."""

from dataclasses import dataclass

import numpy as np

from findfix.magnetics.cleaning.frontend import FrontEnd
from findfix.magnetics.cleaning.glitches import Glitch
from findfix.numerics.arrays import Floats
from findfix.params import param

# Set by judgement, and checked in tests/magnetics/test_frontend.py.
MAX_FILLED_GAP_S = 2.0
# Longer than the filters hold a sample.
_STAMP_MEMORY_S = 15.0


@dataclass(frozen=True)
class StreamSettings:
    cutoff_hz: float = param(2.5, doc="The low-pass filter's corner.", low=0.1, high=4)
    min_step_nt: float = param(
        1.0, doc="Sharp steps of this size or more, such as a modem's, are removed.", low=0.01
    )


class FieldStream:
    """Lost samples keep their place as NaN. After a long loss the filters start again.

    It serves a live sensor and a file alike.
    """

    def __init__(
        self, settings: StreamSettings, heads_apart: bool = False, with_steps: bool = False
    ) -> None:
        """`with_steps` adds a last column to the rows: what was taken out of each as steps."""
        self._settings, self._heads_apart, self._with_steps = settings, heads_apart, with_steps
        self._width = (4 if heads_apart else 2) + int(with_steps)
        self._glitches: list[Glitch] = []
        self._front_end: FrontEnd | None = None
        self._rate_hz = 0.0
        self._first_index = self._next_index = self._earlier_steps = 0
        self._stamps: list[tuple[int, float]] = []
        """Each recent block's first sample, as the front end counts, and when that count began."""
        self._blocks: list[Floats] = []
        self._output: list[Floats] = []

    @property
    def steps_removed(self) -> int:
        return self._earlier_steps + (self._front_end.steps.removed if self._front_end else 0)

    def add(self, time_s: float, rate_hz: float, first_index: int, heads_nt: Floats) -> None:
        lost = first_index - self._next_index
        if rate_hz != self._rate_hz or not 0 <= lost <= MAX_FILLED_GAP_S * rate_hz:
            cutoff_hz, min_step_nt = self._settings.cutoff_hz, self._settings.min_step_nt
            front_end = FrontEnd(rate_hz, cutoff_hz, min_step_nt, self._heads_apart)
            self.finish()
            self._output.append(np.array([[time_s] + [np.nan] * (self._width - 1)]))
            self._earlier_steps, self._stamps = self.steps_removed, []
            self._front_end, self._rate_hz, self._first_index = front_end, rate_hz, first_index
        elif lost and self._front_end:
            self._front_end.screen.excuse(self._next_index - self._first_index)
            self._blocks.append(np.full((lost, heads_nt.shape[1]), np.nan))
        self._blocks.append(heads_nt)
        self._next_index = first_index + len(heads_nt)
        at = first_index - self._first_index
        self._stamps.append((at, time_s - at / rate_hz))

    def expect_step(self, time_s: float) -> None:
        if self._front_end:
            self._front_end.expect_step((time_s - self._stamps[-1][1]) * self._rate_hz)

    def finish(self) -> None:
        """The samples have ended, so a glitch that was still going on has too."""
        self._filter(is_last=True)

    def take(self) -> tuple[Floats, Floats]:
        """The times and fields that are ready."""
        rows = self.take_rows()
        return rows[:, 0], rows[:, 1]

    def take_rows(self) -> Floats:
        """The same as rows, with the further columns of `FrontEnd.push_rows`."""
        self._filter()
        rows = np.concatenate([np.empty((0, self._width)), *self._output])
        self._output.clear()
        return rows

    def take_glitches(self) -> list[Glitch]:
        """Those found in what has been taken, each at its time."""
        glitches, self._glitches = self._glitches, []
        return glitches

    def _filter(self, is_last: bool = False) -> None:
        if not self._front_end:
            return
        if self._blocks:
            rows = self._front_end.push_rows(np.concatenate(self._blocks))
            if self._with_steps:
                rows = np.column_stack([rows, self._front_end.taken_nt(rows[:, 0])])
            rows[:, 0] = self._times_s(rows[:, 0])
            self._output.append(rows)
            self._blocks.clear()
        if is_last:
            self._front_end.screen.finish()
        for glitch in self._front_end.take_glitches():
            self._glitches.append(glitch._replace(at=float(self._times_s(np.array(glitch.at)))))
        oldest = self._stamps[-1][0] - _STAMP_MEMORY_S * self._rate_hz
        self._stamps = [stamp for stamp in self._stamps if stamp[0] >= oldest]

    def _times_s(self, indices: Floats) -> Floats:
        """The sensor's own rate is not exact, so each sample goes by the stamps round it."""
        starts_s = np.interp(indices, *np.transpose(self._stamps))
        return np.asarray(starts_s + indices / self._rate_hz)
