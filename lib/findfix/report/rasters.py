"""A grid as a picture and as a GeoTIFF."""

from pathlib import Path

import numpy as np
import tifffile
from matplotlib.colors import PowerNorm, SymLogNorm
from pyproj import Transformer

from findfix.numerics.arrays import Floats, robust_sigma
from findfix.report.chart import Chart
from findfix.survey.gridding import Grid
from findfix.survey.placing import Georeference

_PIXEL_SCALE, _TIE_POINT, _GEO_KEYS, _NO_DATA = 33550, 33922, 34735, 42113
_MODEL_TYPE, _RASTER_TYPE, _PROJECTED_SYSTEM = 1024, 1025, 3072


def in_utm(points_m: Floats, georeference: Georeference) -> tuple[Floats, int]:
    """All in the zone of the survey's middle, with that zone's EPSG code."""
    frame = georeference.frame
    code = (32601 if frame.lat_deg >= 0 else 32701) + int((frame.lon_deg + 180) % 360 // 6)
    lat_deg, lon_deg = georeference.many(points_m)
    return np.column_stack(Transformer.from_crs(4326, code).transform(lat_deg, lon_deg)), code


def write_geotiff(path: Path, grid: Grid, epsg_code: int | None) -> None:
    """With no code, it is placed in the file's own frame."""
    tags: list[tuple[int, str, int, object]] = [
        (_PIXEL_SCALE, "d", 3, (grid.cell_m, grid.cell_m, 0)),
        (_TIE_POINT, "d", 6, (0, 0, 0, grid.west_m, grid.north_m, 0)),
        (_NO_DATA, "s", 0, "nan"),
    ]
    if epsg_code:
        pairs = ((_MODEL_TYPE, 1), (_RASTER_TYPE, 1), (_PROJECTED_SYSTEM, epsg_code))
        keys = [1, 1, 0, len(pairs), *(n for key, value in pairs for n in (key, 0, 1, value))]
        tags.append((_GEO_KEYS, "H", len(keys), keys))
    extras = [(*tag, True) for tag in tags]
    tifffile.imwrite(path, grid.values.astype("f4"), compression="zlib", extratags=extras)


def shade(chart: Chart, grid: Grid, label: str, is_signed: bool) -> None:
    """The scale is squeezed at its ends, so that a wreck does not wash out what is beside it."""
    values = grid.values[np.isfinite(grid.values)]
    if is_signed:
        middle = float(np.round(np.median(values), 1))
        most = max(float(np.abs(values - middle).max()), 1e-3)
        usual = float(np.clip(3 * robust_sigma(values - middle), most / 1000, most))
        norm, colors = SymLogNorm(usual, vmin=-most, vmax=most), "RdBu_r"
        label, shown = f"{label}, about {middle:g}", grid.values - middle
        image = chart.axes.imshow(shown, colors, norm, extent=grid.extent_m)
    else:
        image = chart.axes.imshow(grid.values, "magma_r", PowerNorm(0.4, 0), extent=grid.extent_m)
    chart.figure.colorbar(image, label=label, shrink=0.8, format="%g")
