"""Field readings with the sensor's place at each."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from findfix.cython_ext import dipoles as kernel
from findfix.geo.geometry import Pose, bearing_deg
from findfix.numerics.arrays import Flags, Floats

PLAIN_COLUMNS, PAIR_COLUMNS = 6, 10


@dataclass(frozen=True, eq=False)
class Readings:
    rows: Floats
    """One row a reading: time_s, east_m, north_m, depth_m, altitude_m, field_nt.

    Heads that are mounted apart add four columns: `difference_nt` and `baseline_m`. Place and
    field are then their mean. Each further head adds four more, also taken from the last head.
    """

    def __post_init__(self) -> None:
        if self.rows.dtype != float:
            object.__setattr__(self, "rows", self.rows.astype(float))

    @classmethod
    def joined(cls, parts: Iterable["Readings"] = ()) -> "Readings":
        tables = [part.rows for part in parts] or [np.empty((0, PLAIN_COLUMNS))]
        if len(widths := {rows.shape[1] for rows in tables}) > 1:
            tables = [_widened(rows, max(widths)) for rows in tables]
        return cls(np.concatenate(tables))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: slice | Flags) -> "Readings":
        return Readings(self.rows[which])

    @property
    def time_s(self) -> Floats:
        return self.rows[:, 0]

    @property
    def horizontal_m(self) -> Floats:
        return self.rows[:, 1:3]

    @property
    def position_m(self) -> Floats:
        return self.rows[:, 1:4]

    @property
    def altitude_m(self) -> Floats:
        return self.rows[:, 4]

    @property
    def field_nt(self) -> Floats:
        return self.rows[:, 5]

    @property
    def has_gradient(self) -> bool:
        """Whether any reading has a difference between two heads."""
        return self.rows.shape[1] > PLAIN_COLUMNS and bool(self.rows[:, PLAIN_COLUMNS + 1 :].any())

    @property
    def difference_nt(self) -> Floats:
        """The first head less the last, with a level of its own; 0 where there is no baseline."""
        return _widened(self.rows, PAIR_COLUMNS)[:, PLAIN_COLUMNS]

    @property
    def baseline_m(self) -> Floats:
        """East, north and down from the last head to the first; zeros where one was out."""
        return _widened(self.rows, PAIR_COLUMNS)[:, PLAIN_COLUMNS + 1 : PAIR_COLUMNS]

    @property
    def head_offsets_m(self) -> Floats:
        """For each head and reading, east, north and down from the mean place."""
        return self._from_mean()[..., 1:]

    @property
    def head_fields_nt(self) -> Floats:
        return np.asarray(self.field_nt + self._from_mean()[..., 0])

    def _from_mean(self) -> Floats:
        if not self.has_gradient:
            return np.zeros((1, len(self), 4))
        from_last = np.pad(self.rows[:, PLAIN_COLUMNS:], [(0, 0), (0, 4)]).reshape(len(self), -1, 4)
        return np.asarray(from_last - from_last.mean(axis=1, keepdims=True)).swapaxes(0, 1)

    @property
    def forward(self) -> Floats:
        """The unit vector from the first reading to the last."""
        chord_m = self.rows[-1, 1:4] - self.rows[0, 1:4]
        return np.asarray(chord_m / max(math.sqrt(chord_m @ chord_m), 1e-9))

    @property
    def bounds_m(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        return kernel.bounds(self.position_m)

    def with_field(self, field_nt: Floats) -> "Readings":
        return Readings(np.column_stack([self.rows[:, :5], field_nt, self.rows[:, PLAIN_COLUMNS:]]))

    def moved(self, by_m: Floats) -> "Readings":
        """By one east and north, or by one for each reading."""
        rows = self.rows.copy()
        rows[:, 1:3] += by_m
        return Readings(rows)

    def pose(self, index: int, reach: int) -> Pose:
        """A reading's place, and the course over `reach` readings to either side."""
        cell, back, on = self.rows.item, max(index - reach, 0), min(index + reach, len(self) - 1)
        course_deg = bearing_deg(cell(on, 1) - cell(back, 1), cell(on, 2) - cell(back, 2))
        return Pose(cell(index, 1), cell(index, 2), course_deg)

    def nearest(self, position_m: Floats) -> tuple[int, float]:
        """The index of the reading closest to a position, and its distance."""
        return kernel.nearest(self.position_m, position_m[0], position_m[1], position_m[2])

    def within(self, point_m: Floats, reach_m: float) -> tuple[int, int]:
        """The first and last readings within a level distance of a point; (0, -1) if none."""
        return kernel.within(self.position_m, point_m[0], point_m[1], reach_m)

    def around(self, index: int, reach: int) -> "Readings":
        return self[max(index - reach, 0) : index + reach + 1]


def _widened(rows: Floats, width: int) -> Floats:
    return rows if rows.shape[1] >= width else np.pad(rows, [(0, 0), (0, width - rows.shape[1])])
