"""What a fluorometer reads in clear water."""

import itertools
import statistics
from collections import deque

import numpy as np

# Set by judgement: 5 s at 5 Hz.
_BLOCK_READINGS = 25
# About three hours at 5 Hz.
_MAX_BLOCKS = 2000
# A vehicle that traces an edge may spend as little as this in clear water.
_CLEAR_SHARE = 0.05
# The median of 25 scatters by a quarter of their noise, so this is four of its sigmas.
_CLEAR_WIDTH = 1.0
# For Gaussian noise, 1 / (0.6745 sqrt(2)).
_SIGMAS_PER_MEDIAN_STEP = 1.048


class Background:
    """The middle of the lowest cluster of readings, taken a block at a time."""

    def __init__(self) -> None:
        self.ppb: float | None = None
        self.noise_ppb = 0.0
        self.latest: tuple[float, float] | None = None
        """The level and the noise of the block that the last reading ended, if it ended one."""
        self._block: list[float] = []
        self._blocks: deque[tuple[float, float]] = deque(maxlen=_MAX_BLOCKS)

    def add(self, ppb: float) -> None:
        self._block.append(ppb)
        self.latest = None
        if len(self._block) == _BLOCK_READINGS:
            self.latest, self._block = (statistics.median(self._block), noise_of(self._block)), []
            self.add_blocks([self.latest])

    def add_blocks(self, blocks: list[tuple[float, float]]) -> None:
        self._blocks.extend(blocks)
        if self._blocks:
            levels_ppb, noises_ppb = np.array(self._blocks).T
            low_ppb = np.quantile(levels_ppb, _CLEAR_SHARE, method="lower")
            self.noise_ppb = float(np.median(noises_ppb[levels_ppb <= low_ppb]))
            is_clear = levels_ppb <= low_ppb + _CLEAR_WIDTH * self.noise_ppb
            self.ppb = float(np.median(levels_ppb[is_clear]))


def noise_of(readings: list[float]) -> float:
    """A standard deviation from successive differences, which edges and specks hardly touch."""
    steps = (abs(after - before) for before, after in itertools.pairwise(readings))
    return _SIGMAS_PER_MEDIAN_STEP * statistics.median(steps)
