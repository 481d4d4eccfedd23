"""What is mapped: the geomagnetic anomaly, its residual and the synthetic gradient."""

import datetime
import itertools

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from findfix.magnetics.dipole import EarthField, model_name
from findfix.magnetics.readings import Readings
from findfix.numerics.arrays import Floats
from findfix.survey import transforms
from findfix.survey.gradient import synthetic_gradient
from findfix.survey.preparing import Survey
from findfix.survey.unsearched import gaps_m as gaps_m

# A dipole's anomaly has little at wavelengths over this many of its slant ranges.
_REGIONAL_RANGES = 8


def anomaly_nt(survey: Survey, errors_nt: Floats, date: datetime.date) -> tuple[Floats, str]:
    """The end of Gallimore's figure 4.8, for each reading of the level passes, and a note.

    `errors_nt` are those that levelling found.
    """
    readings = Readings.joined(survey.level_passes)
    field_nt = readings.field_nt - errors_nt
    if not (survey.georeference and survey.level_nt > 10_000):
        level_nt = np.median(field_nt)
        return field_nt - level_nt, f"The map is less the median reading, {level_nt:.1f} nT."
    points_m, geodetic = readings.horizontal_m, survey.georeference
    axes = [np.linspace(column.min() - 1, column.max() + 1, 4) for column in points_m.T]
    places = (geodetic(*point) for point in itertools.product(*axes))
    model_nt = [EarthField.from_model(*place, date).total_nt for place in places]
    field_nt -= RegularGridInterpolator(axes, np.reshape(model_nt, (4, 4)))(points_m)
    return field_nt, f"The map is less {model_name(date)}."


def residual_nt(survey: Survey, wavelength_m: float | None) -> tuple[Floats, str]:
    """Each pass's own, so that no error of level is in it, and a note."""
    settings = survey.settings
    wavelength_m = wavelength_m or float(f"{_REGIONAL_RANGES * settings.max_range_m:.2g}")
    parts_nt = [
        transforms.residual_nt(one.field_nt, settings.spacing_m, wavelength_m)
        for one in survey.passes
    ]
    note = f"The residual is less what is longer than {wavelength_m:g} m along each line."
    return np.concatenate(parts_nt), note


def gradient_nt_per_m(survey: Survey) -> Floats:
    sizes_m = survey.settings.spacing_m, 2 * survey.settings.min_range_m
    return np.concatenate([synthetic_gradient(one.field_nt, *sizes_m) for one in survey.passes])
