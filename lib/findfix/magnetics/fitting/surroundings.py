"""What is known around a place before a fit there: the noise, and the other sources."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.dipole import NT_M3_PER_AM2, EarthField
from findfix.magnetics.fitting.sources import Sources
from findfix.magnetics.fitting.target_index import TargetIndex
from findfix.magnetics.line_sources.finder import Line
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.numerics.arrays import Floats

# Within so many slant ranges, a line hides the noise.
# Its anomaly falls as 1 / (1 + ranges^2): to 6% at four, and to 1% at ten.
_LINE_RANGES = 4.0
FELT_LINE_RANGES = 10.0
"""Beyond so many of its slant ranges, a line is smooth enough to pass for a gradient."""


class Surroundings(NamedTuple):
    earth: EarthField
    noise: NoiseModel
    others: Sequence[Target] = ()
    lines: Sequence[Line] = ()
    nav_sigma_m: float = 0.3
    """Of each pass's own navigation error, on each horizontal axis."""
    lag_sigma_m: float = 0.3
    unshared: float = 0.1
    """The share of the geology that one pass does not have in common with the next."""
    difference_noise: NoiseModel | None = None
    """Of a gradiometer's difference."""

    @property
    def faint_nt(self) -> float:
        """A target that gives less than this is not felt."""
        return 0.1 * math.sqrt(self.noise.white)

    def along(
        self, passes: Mapping[int, Readings]
    ) -> Iterator[tuple["Surroundings", int, Readings]]:
        """Each pass and its number, after these surroundings with only the targets near it."""
        index = TargetIndex(self.others)
        for number, one in passes.items():
            yield self._replace(others=index.near(one.bounds_m, self.faint_nt)), number, one

    def felt_on(self, readings: Readings) -> list[Target]:
        """Leaves out the many targets of a large survey that are too far off to matter."""
        return self.felt_in(*readings.bounds_m)

    def felt_in(self, west_m: float, south_m: float, east_m: float, north_m: float) -> list[Target]:
        faint_nt, felt = self.faint_nt, []
        for target in self.others:
            x_m, y_m = target.point
            apart_m = math.hypot(
                west_m - x_m if x_m < west_m else x_m - east_m if x_m > east_m else 0.0,
                south_m - y_m if y_m < south_m else y_m - north_m if y_m > north_m else 0.0,
            )
            most_nt_m3 = 2 * NT_M3_PER_AM2 * target.dipole.strength_am2
            if target.kind != "line" and most_nt_m3 > faint_nt * (apart_m - target.extent_m) ** 3:
                felt.append(target)
        return felt

    def residual(self, pass_id: int, readings: Readings) -> Readings:
        """The pass without the other targets."""
        return readings.with_field(
            Sources(self.felt_on(readings)).taken_from(pass_id, readings, self.earth)
        )

    def background_nt(self, pass_id: int, readings: Readings) -> Floats:
        """The same, and NaN where what is left is not noise."""
        sources = Sources(self.felt_on(readings))
        field_nt = sources.taken_from(pass_id, readings, self.earth)
        sources.blank_unsure(readings, field_nt, 3 * math.sqrt(self.noise.white))
        for line in self.lines:
            field_nt[np.abs(beside_line(line, readings.horizontal_m)) < _LINE_RANGES] = np.nan
        return field_nt


def beside_line(line: Line, points_m: Floats) -> Floats:
    """How far each point is to one side of a line, in its slant ranges."""
    corners = line.points_m @ [1, 1j]
    steps = np.diff(corners)
    local = ((points_m @ [1, 1j])[:, None] - corners[:-1]) / steps
    apart_m = np.abs((local - local.real.clip(0, 1)) * steps)
    nearest = np.arange(len(local)), apart_m.argmin(axis=1)
    return np.asarray(np.copysign(apart_m[nearest], local.imag[nearest]) / line.range_m)
