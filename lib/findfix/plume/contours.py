"""Where a map of concentration is above a level, and whether the survey saw all of that."""

from typing import NamedTuple

import contourpy
import numpy as np
from scipy import ndimage

from findfix.numerics.arrays import Floats
from findfix.plume.boundary import Boundary, area_and_centre
from findfix.plume.concentration import Concentration

# Set by judgement. One outline stands for a plume if it holds this much of it, and is this sure.
_MAIN_SHARE, _MOST_SIGMA_SHARE = 2 / 3, 0.5


class Contour(NamedTuple):
    points_m: Floats
    """With the higher side on the right, so clockwise round a patch."""
    is_closed: bool
    """An open one ends where the survey does."""


class Level(NamedTuple):
    ppb: float
    contours: list[Contour]
    area_m2: float
    """Above the level, as far as it was surveyed."""
    area_sigma_m2: float
    """As if the map erred the same way everywhere, so it is on the large side."""
    patches: int
    open_patches: int
    """Those that reach the survey's edge."""
    has_main_patch: bool
    """Whether one closed patch holds most of the area."""


def level_of(field: Concentration, ppb: float) -> Level:
    lines = contourpy.contour_generator(
        field.east_m, field.north_m, np.ma.masked_invalid(field.ppb), line_type="Separate"
    ).lines(ppb)
    contours = [
        Contour(points_m[::-1], np.array_equal(points_m[0], points_m[-1]))
        for points_m in map(np.asarray, lines)
    ]
    labels, count = ndimage.label(field.ppb > ppb)
    sizes = np.bincount(labels.ravel())[1:]
    is_rim = ndimage.binary_dilation(np.isnan(field.ppb), np.ones((3, 3)))
    is_open = np.isin(np.arange(1, count + 1), labels[is_rim])
    doubtful = np.count_nonzero((field.low_ppb <= ppb) & (field.high_ppb > ppb))
    return Level(
        ppb,
        contours,
        float(sizes.sum() * field.cell_m**2),
        float(doubtful / 2 * field.cell_m**2),
        count,
        int(is_open.sum()),
        bool(np.any(sizes[~is_open] > _MAIN_SHARE * sizes.sum())),
    )


def main_outline(field: Concentration, level: Level, time_s: float) -> Boundary | None:
    """The contour round the main patch, if there is one and the map is sure enough of it."""
    rings_m = [one.points_m[:-1] for one in level.contours if one.is_closed]
    if not (level.has_main_patch and level.area_sigma_m2 < _MOST_SIGMA_SHARE * level.area_m2):
        return None
    corners_m = max(rings_m, key=lambda ring_m: area_and_centre(ring_m)[0])
    area_m2, centre = area_and_centre(corners_m)
    places = ((corners_m - (field.east_m[0], field.north_m[0])) / field.cell_m).T[::-1]
    filled_ppb = np.where(np.isnan(field.ppb), level.ppb, field.ppb)
    sigmas_ppb, slopes = (
        ndimage.map_coordinates(np.nan_to_num(one), places, order=1)
        for one in (field.sigma_ppb, np.hypot(*np.gradient(filled_ppb, field.cell_m)))
    )
    sigmas_m = np.minimum(sigmas_ppb / (slopes + 1e-30), np.sqrt(area_m2))
    centre_sigma_m = float(sigmas_m.mean())
    return Boundary(
        time_s, corners_m, sigmas_m, centre, centre_sigma_m, area_m2, level.area_sigma_m2, True
    )
