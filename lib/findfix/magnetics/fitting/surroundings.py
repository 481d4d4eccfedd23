"""What is known around a place before a fit there: the noise, and the other sources."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from findfix.magnetics.background.noise import NoiseModel
from findfix.magnetics.dipole import NT_M3_PER_AM2, EarthField
from findfix.magnetics.line_sources.finder import Line
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.numerics.arrays import Floats

# Within so many slant ranges, a line or a target that was poorly fitted hides the noise.
_LINE_RANGES, _TARGET_RANGES = 4.0, 3.0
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

    def felt_on(self, readings: Readings) -> list[Target]:
        """Leaves out the many targets of a large survey that are too far off to matter."""
        low_m, high_m = readings.horizontal_m.min(axis=0), readings.horizontal_m.max(axis=0)
        points_m = np.reshape([target.point for target in self.others], (-1, 2))
        least_m = np.hypot(*(points_m - points_m.clip(low_m, high_m)).T)
        faint_nt = 0.1 * math.sqrt(self.noise.white)
        return [
            target
            for target, apart_m in zip(self.others, least_m.tolist(), strict=True)
            if target.kind != "line"
            and 2 * NT_M3_PER_AM2 * target.dipole.strength_am2
            > faint_nt * (apart_m - target.extent_m) ** 3
        ]

    def residual(self, pass_id: int, readings: Readings) -> Readings:
        """The pass without the other targets."""
        field_nt = readings.field_nt.copy()
        for target in self.felt_on(readings):
            field_nt -= target.anomaly_nt(readings, self.earth, target.slips_m.get(pass_id, 0.0))
        return readings.with_field(field_nt)

    def background_nt(self, pass_id: int, readings: Readings) -> Floats:
        """The same, and NaN where what is left is not noise."""
        field_nt = self.residual(pass_id, readings).field_nt
        for target in self.felt_on(readings):
            for part in target.dipoles:
                apart_m = np.linalg.norm(readings.position_m - part.position_m, axis=1)
                error_nt = target.model_error * part.strength_am2 * NT_M3_PER_AM2 / apart_m**3
                is_near = apart_m < _TARGET_RANGES * target.below_sensor_m
                field_nt[is_near & (error_nt > 3 * math.sqrt(self.noise.white))] = np.nan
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
