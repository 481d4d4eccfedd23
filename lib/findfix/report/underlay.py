"""The user's own GeoTIFF, such as a sidescan mosaic, resampled to lie under a chart."""

import base64
import io
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from findfix.errors import InputError
from findfix.numerics.arrays import Floats
from findfix.readers.geotiff import open_geotiff
from findfix.report.chart import Chart
from findfix.report.page import Page
from findfix.report.tables import ToGeodetic

# As WebP, this many pixels of speckle take about 2 MB, and a phone can still draw them.
_MOST_PIXELS, _MOST_ACROSS, _QUALITY = 4e6, 8000, 80
# The ground shown round the chart's own, as a share of its longer side.
_MARGIN = 0.25
# Round each of the best targets, a patch keeps the file's own detail.
_PATCH_M, _PATCH_PIXELS, _MOST_PATCHES = 30.0, 400, 50
# A projection is straight to well under a pixel between this many nodes a side.
_NODES = 33
_STRETCH_PERCENTS = (1, 99)
_LEAST_SPAN_M = 10.0


def check_underlays(paths: Iterable[Path]) -> None:
    """Refuses a bad file before the work that it would spoil."""
    for path in paths:
        with open_geotiff(path) as dataset:
            dataset.read(1, window=((0, 1), (0, 1)))


def draw_underlays(paths: Sequence[Path], chart: Chart, page: Page) -> None:
    """Call it when the rest is drawn. One that fails now must not cost the results."""
    for path in paths:
        try:
            with open_geotiff(path) as dataset:
                _draw(path, dataset, chart, _MOST_PIXELS / len(paths))
        except InputError as error:
            page.warn([problem := f"The underlay is left out. {error}"])
            print(f"warning: {problem}", file=sys.stderr)


def _draw(path: Path, dataset: Any, chart: Chart, most_pixels: float) -> None:
    mosaic = _Mosaic(dataset, _placer(path, dataset, chart.to_geodetic))
    margin_m = _MARGIN * max(float(np.ptp(chart.bounds_m, axis=0).max()), _LEAST_SPAN_M)
    box_m = chart.bounds_m + np.array([[-margin_m], [margin_m]])
    whole = None
    if (shared_m := mosaic.shared_m(box_m)) is not None:
        sides_m, own_m = np.ptp(shared_m, axis=0), mosaic.pixel_m(shared_m.mean(axis=0))
        cell_m = max(own_m, math.sqrt(sides_m.prod() / most_pixels), sides_m.max() / _MOST_ACROSS)
        whole = mosaic.tile(shared_m, cell_m)
    if whole is None:
        why = "it shows none of the charted ground"
        if not chart.to_geodetic:
            why += ", which has no latitudes, so the two must share one grid"
        raise InputError(f"{path}: {why}.")
    tiles = [whole]
    if cell_m > 1.5 * (fine_m := max(own_m, _PATCH_M / _PATCH_PIXELS)):
        half_m = np.array([[-_PATCH_M / 2], [_PATCH_M / 2]])
        patches = (mosaic.tile(at_m + half_m, fine_m) for at_m in chart.targets_m[:_MOST_PATCHES])
        tiles += filter(None, patches)
    chart.underlay(tiles, path.name)


def _placer(path: Path, dataset: Any, to_geodetic: ToGeodetic | None) -> Callable[[Floats], Floats]:
    """From rows of the chart's east and north to the file's column and row.

    If either side has no coordinate system, the two are taken to share a grid.
    """
    from pyproj import CRS, Transformer
    from pyproj.exceptions import ProjError

    to_file = None
    try:
        system = CRS.from_wkt(dataset.crs.to_wkt()) if dataset.crs else None
        if to_geodetic and system and not system.is_engineering:
            to_file = Transformer.from_crs(4326, system, always_xy=True)
    except ProjError as error:
        raise InputError(f"{path}: its coordinate system cannot be used: {error}") from None
    to_pixel = np.reshape(~dataset.transform, (3, 3))[:2]

    def place(points_m: Floats) -> Floats:
        if to_file and to_geodetic:
            lat_deg, lon_deg = np.transpose([to_geodetic(*one) for one in points_m.tolist()])
            points_m = np.column_stack(to_file.transform(lon_deg, lat_deg))
        # A projection gives infinity for what lies outside it.
        points_m = np.nan_to_num(points_m, nan=1e15, posinf=1e15, neginf=-1e15)
        return np.asarray(points_m @ to_pixel[:, :2].T + to_pixel[:, 2])

    return place


class _Mosaic:
    """A box is its south-west and north-east corners, in the chart's metres."""

    def __init__(self, dataset: Any, place: Callable[[Floats], Floats]) -> None:
        self._dataset, self._place = dataset, place
        self._size = np.array([dataset.width, dataset.height])
        # The first tile sets it, so that the patches match the whole.
        self._stretch: Floats | None = None

    def pixel_m(self, at_m: Floats) -> float:
        """The shorter side of one of the file's pixels, on the ground."""
        return float(1 / np.linalg.norm(self._slopes(at_m)[1], axis=0).max())

    def shared_m(self, box_m: Floats) -> Floats | None:
        """The part of the box that the file's corners span."""
        corners = self._size * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        middle, slopes = self._slopes(middle_m := box_m.mean(axis=0))
        if np.linalg.matrix_rank(slopes) < 2:
            return None
        corners_m = middle_m + (corners - middle) @ np.linalg.inv(slopes)
        low_m = np.maximum(corners_m.min(axis=0), box_m[0])
        high_m = np.minimum(corners_m.max(axis=0), box_m[1])
        return np.array([low_m, high_m]) if np.all(low_m < high_m) else None

    def tile(self, box_m: Floats, cell_m: float) -> dict[str, Any] | None:
        """A picture of the box with north up, or None if it would be blank."""
        from PIL import Image
        from scipy.ndimage import map_coordinates

        (west_m, south_m), (east_m, north_m) = box_m.tolist()
        width, height = np.rint(np.ptp(box_m, axis=0) / cell_m).clip(1).astype(int).tolist()
        axes_m = np.linspace(west_m, east_m, _NODES), np.linspace(north_m, south_m, _NODES)
        nodes = self._place(np.reshape(np.meshgrid(*axes_m), (2, -1)).T)
        low = np.floor(nodes.min(axis=0) - 1).clip(0, self._size)
        high = np.ceil(nodes.max(axis=0) + 1).clip(0, self._size)
        if np.any(high <= low):
            return None
        # Read no finer than is shown: a mosaic may be larger than the memory.
        per_cell = cell_m * np.linalg.norm(self._slopes(box_m.mean(axis=0))[1], axis=0)
        shape = np.ceil((high - low) / np.maximum(per_cell, 1)).astype(int)
        source = self._read(low.astype(int), high.astype(int), shape)
        nodes = ((nodes - low) * shape / (high - low) - 0.5).T.reshape(2, _NODES, _NODES)
        at = [_weights(height) @ one @ _weights(width).T for one in nodes[::-1]]
        is_inside = np.all(
            [abs(one - (n - 1) / 2) <= n / 2 for one, n in zip(at, shape[::-1], strict=True)],
            axis=0,
        )
        bands = [map_coordinates(one, at, order=1, mode="nearest") for one in source]
        bands[-1] *= is_inside
        if not bands[-1].any():
            return None
        picture = io.BytesIO()
        Image.fromarray(np.dstack(bands)).convert("RGBA").save(picture, "WEBP", quality=_QUALITY)
        return {
            "image": "data:image/webp;base64," + base64.b64encode(picture.getvalue()).decode(),
            "extent_m": [west_m, east_m, south_m, north_m],
        }

    def _slopes(self, at_m: Floats) -> tuple[Floats, Floats]:
        """Its column and row, and how they change with a metre east and with a metre north."""
        pixels = self._place(at_m + np.array([[0, 0], [1, 0], [0, 1]]))
        return pixels[0], pixels[1:] - pixels[0]

    def _read(self, low: Any, high: Any, shape: Any) -> list[Any]:
        """Bytes of grey, or of red, green and blue, and then of opacity."""
        from rasterio.enums import ColorInterp, Resampling

        dataset, meanings = self._dataset, self._dataset.colorinterp
        part = {"window": ((low[1], high[1]), (low[0], high[0])), "out_shape": tuple(shape[::-1])}
        opacity = dataset.dataset_mask(**part)
        if meanings[0] == ColorInterp.palette:
            colors = dataset.colormap(1)
            table = np.array([colors[index] for index in range(len(colors))], "u1")
            *bands, own_opacity = table.T.take(dataset.read(1, **part), axis=1, mode="clip")
            return [*bands, np.minimum(opacity, own_opacity)]
        numbers = [at for at, one in enumerate(meanings, 1) if one != ColorInterp.alpha]
        rgb = ColorInterp.red, ColorInterp.green, ColorInterp.blue
        if set(rgb) <= set(meanings):
            numbers = [meanings.index(one) + 1 for one in rgb]
        numbers = numbers[:3] if len(numbers) >= 3 else numbers[:1] or [1]
        values = dataset.read(numbers, resampling=Resampling.average, **part)
        if values.dtype != np.uint8:
            opacity[~np.isfinite(values).all(axis=0)] = 0
            values = self._stretched(np.where(opacity, values.real, np.nan))
        return [*values, opacity]

    def _stretched(self, values: Floats) -> Any:
        """Decibels, depths and 16-bit counts have no white of their own."""
        if self._stretch is None and np.isfinite(values).any():
            self._stretch = np.nanpercentile(values, _STRETCH_PERCENTS)
            if np.isclose(*self._stretch):
                self._stretch = np.array([np.nanmin(values), np.nanmax(values)])
        black, white = (0.0, 1.0) if self._stretch is None else self._stretch
        shares = np.nan_to_num((values - black) / (white - black or 1.0))
        return (255 * shares.clip(0, 1)).round().astype("u1")


def _weights(count: int) -> Floats:
    """Interpolates from the nodes along a side to the middles of its `count` pixels."""
    at = (np.arange(count) + 0.5) / count * (_NODES - 1)
    return np.asarray(np.maximum(1 - np.abs(at[:, None] - np.arange(_NODES)), 0))
