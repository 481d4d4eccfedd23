"""Pictures of the seabed as GDAL's own programs write them."""

import shutil
import subprocess

import numpy as np
import pytest
import rasterio
from pyproj import Transformer

from tests.report.made_up import FRAME

needs_gdal = pytest.mark.skipif(not shutil.which("gdalwarp"), reason="GDAL is not on PATH")
UTM = "EPSG:32719"
GROUND, CONTACT = (120, 70, 20), (250, 220, 150)
CONTACT_M, HOLE_M = (30.0, 45.0), (10.0, 90.0)
"""The middles of two discs, on the chart: one is bright, and the other has no data."""
RADIUS_M = 4.0


def gdal(*words):
    subprocess.run([*map(str, words), "-q"], check=True)


def write_mosaic(path, side_m=140, cell_m=0.25):
    """In UTM, which is turned 1.5 degrees from the chart. Black is no data."""
    to_utm = Transformer.from_crs(4326, UTM)
    west_m, north_m = np.add(
        to_utm.transform(*FRAME.to_geodetic(20.0, 60.0)), [-side_m / 2, side_m / 2]
    )
    count = round(side_m / cell_m)
    rows, columns = (np.indices((count, count)) + 0.5) * cell_m
    pixels = np.full((count, count, 3), GROUND, "u1")
    for place_m, color in ((CONTACT_M, CONTACT), (HOLE_M, 0)):
        x_m, y_m = to_utm.transform(*FRAME.to_geodetic(*place_m))
        pixels[np.hypot(west_m + columns - x_m, north_m - rows - y_m) < RADIUS_M] = color
    place = rasterio.Affine(cell_m, 0, west_m, 0, -cell_m, north_m)
    form = {"dtype": "uint8", "crs": UTM, "transform": place, "nodata": 0, "photometric": "RGB"}
    with rasterio.open(path, "w", "GTiff", count, count, 3, **form) as image:
        image.write(pixels.transpose(2, 0, 1))
    return path
