"""Puts an IMU's samples and slower measurements, which arrive in any order, into time order."""

import heapq
import itertools
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from findfix.navigation.inertial import InertialFilter
from findfix.numerics.arrays import Floats

_MAX_WAITING = 10_000
_MAX_GAP_S = 1.0


class ImuBlock(NamedTuple):
    end_s: float
    step_s: float
    samples: Floats

    @property
    def start_s(self) -> float:
        return self.end_s - self.step_s * len(self.samples)


class Multirate:
    """The filter runs `lag_s` behind the IMU, so that measurements have time to arrive."""

    def __init__(self, filter: InertialFilter, time_s: float, lag_s: float) -> None:
        self.filter = filter
        self.time_s = time_s
        self.late = 0
        self._lag_s = lag_s
        self._blocks: deque[ImuBlock] = deque()
        self._waiting: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()

    def at(self, time_s: float, action: Callable[[], object]) -> None:
        """Do `action` once the filter has reached `time_s`."""
        if time_s < self.time_s - 0.05 or len(self._waiting) >= _MAX_WAITING:
            self.late += 1
        else:
            heapq.heappush(self._waiting, (time_s, next(self._order), action))

    def follows(self, block: ImuBlock) -> bool:
        """False after a gap in the samples or a step of the clock, which it cannot ride out."""
        end_s = self._blocks[-1].end_s if self._blocks else self.time_s
        return block.start_s - _MAX_GAP_S < end_s < block.end_s + _MAX_GAP_S

    def add(self, block: ImuBlock) -> None:
        self._blocks.append(block)
        until_s = block.end_s - self._lag_s
        while self._waiting and self._waiting[0][0] <= until_s + block.step_s / 2:
            time_s, _, action = heapq.heappop(self._waiting)
            self._advance(time_s)
            action()
        self._advance(until_s)

    def _advance(self, time_s: float) -> None:
        while self._blocks:
            _, step_s, samples = block = self._blocks[0]
            done, due = (round((t - block.start_s) / step_s) for t in (self.time_s, time_s))
            due = min(due, len(samples))
            if due > done:
                # Lost samples are taken to be like the first one after them.
                lost = [samples[:1]] * (min(due, 0) - done)
                for part in (*lost, samples[max(done, 0) : max(due, 0)]):
                    if len(part):
                        self.filter.predict(part, step_s)
                self.time_s = block.start_s + due * step_s
            if due < len(samples):
                return
            self._blocks.popleft()
