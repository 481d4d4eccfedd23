"""Field readings with the sensor's place at each."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from findfix.arrays import Flags, Floats
from findfix.geometry import Pose, bearing_deg


@dataclass(frozen=True, eq=False)
class Readings:
    rows: Floats
    """One row a reading: time_s, east_m, north_m, depth_m, altitude_m, field_nt."""

    @classmethod
    def joined(cls, parts: Iterable["Readings"] = ()) -> "Readings":
        return cls(np.concatenate([np.empty((0, 6)), *(part.rows for part in parts)]))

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
    def forward(self) -> Floats:
        """The unit vector from the first reading to the last."""
        chord_m = self.position_m[-1] - self.position_m[0]
        return np.asarray(chord_m / max(np.linalg.norm(chord_m), 1e-9))

    def with_field(self, field_nt: Floats) -> "Readings":
        return Readings(np.column_stack([self.rows[:, :5], field_nt]))

    def pose(self, index: int, reach: int) -> Pose:
        """A reading's place, and the course over `reach` readings to either side."""
        points = self.horizontal_m
        chord = points[min(index + reach, len(self) - 1)] - points[max(index - reach, 0)]
        return Pose(float(points[index, 0]), float(points[index, 1]), bearing_deg(*chord))

    def nearest(self, position_m: Floats) -> tuple[int, float]:
        """The index of the reading closest to a position, and its distance."""
        squares_m2 = np.sum((self.position_m - position_m) ** 2, axis=1)
        index = int(np.argmin(squares_m2))
        return index, float(np.sqrt(squares_m2[index]))

    def around(self, index: int, reach: int) -> "Readings":
        return self[max(index - reach, 0) : index + reach + 1]
