"""Opens a GeoTIFF with GDAL, and so in any compression, layout and coordinate system."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from findfix.errors import InputError

_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def is_tiff(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) in _MARKS
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


@contextmanager
def open_geotiff(path: Path) -> Iterator[Any]:
    """Gives rasterio's dataset. Damage that is met while it is read is an InputError too."""
    # GDAL is large, and few runs need it.
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    if not is_tiff(path):
        raise InputError(f"{path}: not a TIFF. gdal_translate makes one of most other pictures")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            dataset = rasterio.open(path.resolve(), driver="GTiff")
        with dataset:
            if dataset.gcps[0] and dataset.transform.is_identity:
                raise InputError(f"{path}: it has only control points: rectify it with gdalwarp")
            if dataset.transform.is_identity or dataset.transform.is_degenerate:
                raise InputError(
                    f"{path}: it is not placed: a GeoTIFF needs a pixel scale and a tie point, "
                    "or a world file"
                )
            yield dataset
    except RasterioError as error:
        raise InputError(f"{path}: the TIFF cannot be read: {error.__cause__ or error}") from None
