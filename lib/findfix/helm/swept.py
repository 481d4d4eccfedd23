"""The lines on the ground along which the sensor has searched."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from findfix.magnetics.track.facts import Correction
from findfix.numerics.arrays import Floats

# These are set by judgement.
# A slow sensor's readings are metres apart, and the ground between them is searched too.
_MOST_STEP_M = 4.0
# A pass is straight, and its correction even, over this length.
_CORNER_M = 40.0
# A correction that moves nothing by more than this is not worth judging the lanes again for.
_NOTABLE_M = 0.5

Line = tuple[complex, complex]
_Corner = list[float]
"""Time, east and north as MAG_PROFILE has them, and then the correction's east and north."""


class Swept:
    """Each unbroken run of readings, as a few corners that move when the track is corrected."""

    def __init__(self) -> None:
        self._runs: list[tuple[int, list[_Corner]]] = []
        self._corrections: dict[int, Correction] = {}

    def add(self, dive: int, rows: Floats) -> list[Line]:
        """Rows of time, east and north. Gives the new lines."""
        correction = self._corrections.get(dive)
        moves_m = correction.at(rows[:, 0]) if correction else np.zeros((len(rows), 2))
        lines: list[Line] = []
        for corner in np.column_stack([rows, moves_m]).round(1).tolist():
            last_dive, run = self._runs[-1] if self._runs else (None, [])
            if last_dive != dive or math.dist(run[-1][1:3], corner[1:3]) > _MOST_STEP_M:
                self._runs.append((dive, [corner]))
                continue
            start_m = _ground_m(run[-1])
            if len(run) > 1 and math.dist(run[-2][1:3], corner[1:3]) < _CORNER_M:
                del run[-1]
                start_m = lines.pop()[0] if lines and lines[-1][1] == start_m else start_m
            run.append(corner)
            lines.append((start_m, _ground_m(corner)))
        return lines

    def correct(self, correction: Correction) -> bool:
        """Whether any line has moved."""
        self._corrections[correction.dive] = correction
        corners = [corner for dive, run in self._runs if dive == correction.dive for corner in run]
        if not corners:
            return False
        table = np.array(corners)
        moves_m = correction.at(table[:, 0]).round(1)
        if np.abs(moves_m - table[:, 3:]).max() <= _NOTABLE_M:
            return False
        for corner, move_m in zip(corners, moves_m.tolist(), strict=True):
            corner[3:] = move_m
        return True

    def lines(self) -> Iterator[Line]:
        for _, run in self._runs:
            yield from itertools.pairwise(map(_ground_m, run))

    def memory(self) -> Any:
        return self._runs

    def recall(self, memory: Any) -> None:
        self._runs = [(dive, run) for dive, run in memory] + self._runs
        for correction in list(self._corrections.values()):
            self.correct(correction)


def _ground_m(corner: _Corner) -> complex:
    return complex(corner[1] + corner[3], corner[2] + corner[4])
