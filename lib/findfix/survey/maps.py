"""What is mapped: the geomagnetic anomaly and the synthetic gradient."""

import datetime
import itertools

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import least_squares

from findfix.magnetics.dipole import EarthField, model_name
from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Floats
from findfix.survey.gradient import synthetic_gradient
from findfix.survey.preparing import Survey
from findfix.survey.unsearched import gaps_m as gaps_m

# These are set by judgement.
_LEAST_REVERSALS = 6
# With fewer reversals than that, geology could pass for stripes unless they are this regular.
_MOST_UNEXPLAINED = 0.25


def anomaly_nt(survey: Survey, date: datetime.date) -> tuple[Floats, list[str]]:
    """The end of Gallimore's figure 4.8, for each reading of the level passes, and notes."""
    readings, notes = Readings.joined(survey.level_passes), []
    field_nt = readings.field_nt.copy()
    stripes_nt, is_sure = _by_course_nt(survey.level_passes)
    if not is_sure and np.ptp(stripes_nt) > 1:
        notes.append(
            f"The lanes' directions differ by {np.ptp(stripes_nt):.1f} nT, which may show as "
            "stripes. There are too few lanes to tell heading error from geology."
        )
    elif is_sure:
        field_nt -= np.repeat(stripes_nt, [len(one) for one in survey.level_passes])
        notes.append(f"Levelled {np.ptp(stripes_nt):.1f} nT between the lanes' directions.")
    if survey.georeference and survey.level_nt > 10_000:
        points_m, geodetic = readings.horizontal_m, survey.georeference
        axes = [np.linspace(column.min() - 1, column.max() + 1, 4) for column in points_m.T]
        places = (geodetic(*point) for point in itertools.product(*axes))
        model_nt = [EarthField.from_model(*place, date).total_nt for place in places]
        field_nt -= RegularGridInterpolator(axes, np.reshape(model_nt, (4, 4)))(points_m)
        notes.append(f"The map is less {model_name(date)}.")
    else:
        field_nt -= (level_nt := np.median(field_nt))
        notes.append(f"The map is less the median reading, {level_nt:.1f} nT.")
    return field_nt, notes


def gradient_nt_per_m(survey: Survey) -> Floats:
    sizes_m = survey.settings.spacing_m, 2 * survey.settings.min_range_m
    return np.concatenate([synthetic_gradient(one.field_nt, *sizes_m) for one in survey.passes])


def _by_course_nt(passes: list[Readings]) -> tuple[Floats, bool]:
    """Heading error that is left shows as stripes: a pass differs from those before and after.

    Gives each pass's share, and whether it is sure enough to take out.
    """
    ways = np.array([one.forward[:2] for one in passes])
    bends_nt = np.diff([np.median(one.field_nt) for one in passes], 2)
    turns = np.diff(ways, 2, axis=0)
    reverses = np.hypot(*turns.T) > 3.5
    if not reverses.any():
        return np.zeros(len(passes)), False
    turns, bends_nt = turns[reverses], bends_nt[reverses]
    # Parallel lanes say nothing of the error across them, so that is held near zero.
    fit = least_squares(lambda c: np.append(turns @ c - bends_nt, c / 2), [0, 0], loss="soft_l1")
    is_regular = np.abs(turns @ fit.x - bends_nt).max() < _MOST_UNEXPLAINED * np.abs(bends_nt).min()
    return ways @ fit.x, len(turns) >= _LEAST_REVERSALS or (len(turns) > 1 and is_regular)
