"""What could have been missed: the detection limit as a sentence, a table, a raster and a layer."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely
from contourpy import contour_generator

from findfix.geo.geometry import Polygon
from findfix.geo.output_grid import OutputGrid
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.limit_map import LimitMap
from findfix.magnetics.readings import Readings
from findfix.magnetics.results import Target
from findfix.report.geotiff import write_geotiff
from findfix.report.tables import worded_mass, worded_number
from findfix.survey.gridding import Grid
from findfix.survey.splitting import lane_spacing_m

_STATED_SHARE = 0.95
_MOST_CELLS, _MOST_CORNERS, _ROUND_AREA_M = 1_000_000, 2000, 30.0
# These are set by judgement.
# With no outline given, the area takes in any gap of up to twice so many lane spacings.
_CLOSING_SPACINGS = 4.0
# Ground is weak where its limit is so many times that of this share of the area.
_WEAK_FACTOR, _USUAL_SHARE = 10.0, 0.75
# A weak patch is named if it is so many altitudes square. Each target hides a little ground.
_NAMED_ALTITUDES, _MOST_NAMED = 5.0, 3


class DetectionLimit:
    def __init__(
        self,
        limits: LimitMap,
        passes: Sequence[Readings],
        earth: EarthField,
        area: Polygon | None = None,
        required_am2: float | None = None,
    ) -> None:
        """With no `area`, that is the ground between the passes."""
        self.required_am2, self._earth = required_am2, earth
        self._readings = Readings.joined(passes)
        self._altitude_m = float(np.median(self._readings.altitude_m))
        self._lanes_m = lane_spacing_m([one.horizontal_m for one in passes])
        outline: shapely.Geometry
        if area:
            outline = shapely.Polygon(area.corners)
            bounds_m = np.add(outline.bounds, _ROUND_AREA_M * np.array([-1, -1, 1, 1]))
        else:
            reach_m = _CLOSING_SPACINGS * max(self._lanes_m, self._altitude_m)
            outline, bounds_m = _ground_between(passes, reach_m), limits.bounds_m
        self._east_m, self._north_m, cell_m = limits.axes_m(bounds_m, _MOST_CELLS)
        places_m = np.meshgrid(self._east_m, self._north_m)
        self._limits_am2 = limits.at(*places_m)
        """By north and then east."""
        self._cell_m = cell_m
        shapely.prepare(outline)
        is_inside = shapely.contains_xy(outline, *places_m)
        # A single line encloses nothing, so its area is all that it reached.
        self._is_in_area = is_inside if is_inside.any() else np.isfinite(self._limits_am2)
        own_am2 = self._limits_am2[self._is_in_area]
        self._searched_am2 = own_am2[np.isfinite(own_am2)]
        self.searched_m2 = len(self._searched_am2) * cell_m**2
        self.unsearched_m2 = len(own_am2) * cell_m**2 - self.searched_m2

    @property
    def grid(self) -> Grid:
        half_m = self._cell_m / 2
        west_m, north_m = self._east_m[0] - half_m, self._north_m[-1] + half_m
        return Grid(self._limits_am2[::-1], float(west_m), float(north_m), self._cell_m)

    @cached_property
    def stated_am2(self) -> float | None:
        """It holds over 95% of what was searched, and is rounded up. None if nothing was."""
        if not self.searched_m2:
            return None
        return _rounded_up(float(np.quantile(self._searched_am2, _STATED_SHARE)))

    def sentence(self) -> str:
        if (moment_am2 := self.stated_am2) is None:
            return "Nothing was searched."
        mass = worded_mass(self._earth.mass_range_kg(moment_am2)[1])
        left = self.unsearched_m2 > self.searched_m2 / 200
        return (
            f"A target of {worded_number(moment_am2)} A m² ({mass} of steel at its least "
            f"magnetic) would have been listed nine times in ten on {_STATED_SHARE:.0%} of the "
            f"{_worded_area(self.searched_m2)} searched"
            + f", and another {_worded_area(self.unsearched_m2)} was not searched" * left
            + "."
        )

    def cautions(self, targets: Sequence[Target]) -> Iterator[str]:
        """Names the largest patches on which far more could have been missed than elsewhere."""
        patches = self._weak_patches()
        for patch in patches[:_MOST_NAMED]:
            east_m, north_m = patch.representative_point().coords[0]
            shapely.prepare(patch)
            is_in = shapely.contains_xy(patch, *np.meshgrid(self._east_m, self._north_m))
            own_am2 = self._limits_am2[is_in]
            missed = "anything"
            if np.isfinite(own_am2).mean() > 0.5:
                worst_am2 = _rounded_up(float(np.nanquantile(own_am2, _STATED_SHARE)))
                missed = f"up to {worded_number(worst_am2)} A m²"
            yield (
                f"On {_worded_area(patch.area)} round east {east_m:.0f}, north {north_m:.0f}, "
                f"{missed} could have been missed: {self._cause(patch, targets)}."
            )
        if more := patches[_MOST_NAMED:]:
            area = _worded_area(sum(one.area for one in more))
            yield f"The chart of the detection limit shows {area} more of such ground."

    def write_files(self, folder: Path, grid: OutputGrid | None) -> None:
        easts = [f"{one_m:.3f}".rstrip("0").rstrip(".") for one_m in self._east_m]
        with (folder / "coverage.csv").open("w", encoding="utf-8") as file:
            file.write("east_m,north_m,least_moment_am2\n")
            # There may be a million rows, which the csv module would take seconds over.
            for north_m, row in zip(self._north_m, self._limits_am2.tolist(), strict=True):
                lines = f",{round(north_m, 3)},%.3g\n".join([*easts, ""]) % tuple(row)
                file.write(lines.replace("nan", ""))
        write_geotiff(folder / "coverage.tif", self.grid, grid)

    def _weak_patches(self) -> list[shapely.Polygon]:
        """Largest first."""
        if not self.searched_m2:
            return []
        usual_am2 = self.required_am2 or _WEAK_FACTOR * np.quantile(
            self._searched_am2, _USUAL_SHARE
        )
        is_weak = self._is_in_area & ~(self._limits_am2 <= usual_am2)
        if not is_weak.any() or min(is_weak.shape) < 2:
            return []
        contours = contour_generator(self._east_m, self._north_m, is_weak, fill_type="OuterOffset")
        patches = [
            shapely.Polygon(rings[0], rings[1:])
            for corners_m, offsets in zip(*contours.filled(0.5, 2), strict=True)
            for rings in [np.split(corners_m, offsets[1:-1])]
        ]
        large = (one for one in patches if one.area > (_NAMED_ALTITUDES * self._altitude_m) ** 2)
        return sorted(large, key=lambda one: -one.area)

    def _cause(self, patch: shapely.Polygon, targets: Sequence[Target]) -> str:
        readings, middle_m = self._readings, patch.representative_point().coords[0]
        apart_m = np.hypot(*(readings.horizontal_m - middle_m).T)
        altitude_m = readings.altitude_m[apart_m.argmin()]
        if altitude_m > 1.5 * self._altitude_m:
            return f"the sensor was {altitude_m:.0f} m up"
        for target in targets:
            if patch.intersects(shapely.MultiPoint(target.rows[:, :2]).convex_hull):
                return f"target {target.id} masks it"
        if apart_m.min() > max(0.6 * self._lanes_m, self._altitude_m):
            return f"no pass came within {apart_m.min():.0f} m of there"
        return "the lanes are too far apart for the rock or the noise there"


def _ground_between(passes: Sequence[Readings], reach_m: float) -> shapely.Geometry:
    stride = sum(map(len, passes)) // _MOST_CORNERS + 1
    lines = [
        shapely.LineString(np.vstack([one.horizontal_m[::stride], one.horizontal_m[-1:]]))
        for one in passes
    ]
    grown = shapely.buffer(shapely.simplify(lines, reach_m / 100), reach_m, quad_segs=6)
    return shapely.union_all(grown).buffer(-1.01 * reach_m, quad_segs=6)


def _rounded_up(value: float) -> float:
    step = 10.0 ** math.floor(math.log10(value) - 1)
    return float(f"{math.ceil(value / step - 1e-6) * step:.2g}")


def _worded_area(area_m2: float) -> str:
    if area_m2 >= 1e6:
        return f"{worded_number(area_m2 / 1e6)} km²"
    return f"{worded_number(area_m2 / 1e4, 2)} ha" if area_m2 >= 1e4 else f"{area_m2:,.0f} m²"
