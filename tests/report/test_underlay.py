import base64
import io

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from pyproj import Transformer

from findfix.errors import InputError
from findfix.readers.grids import read_grid
from findfix.report import underlay
from findfix.report.chart import Chart
from findfix.report.geotiff import write_geotiff
from findfix.report.page import Page
from findfix.survey.gridding import Grid
from tests.report.made_up import FRAME
from tests.report.mosaics import (
    CONTACT,
    CONTACT_M,
    GROUND,
    HOLE_M,
    RADIUS_M,
    UTM,
    gdal,
    needs_gdal,
    write_mosaic,
)

BOUNDS_M = np.array([[0.0, 0], [40, 120]])
# The program and its words, and the colours that the ground and the contact should then have.
COLORS, GREYS, STRETCHED = (GROUND, CONTACT), (120, 250), (0, 255)
FORMS = {
    "LZW": ("gdal_translate -co COMPRESS=LZW -co PREDICTOR=2", COLORS),
    "tiled DEFLATE": (
        "gdal_translate -co COMPRESS=DEFLATE -co TILED=YES -co INTERLEAVE=BAND",
        COLORS,
    ),
    "masked JPEG": (
        "gdal_translate -co COMPRESS=JPEG -co PHOTOMETRIC=YCBCR -co TILED=YES -a_nodata none "
        "-mask 1 --config GDAL_TIFF_INTERNAL_MASK YES",
        COLORS,
    ),
    "cloud optimised": ("gdal_translate -of COG -co COMPRESS=ZSTD -co BIGTIFF=YES", COLORS),
    "grey": ("gdal_translate -b 1 -co COMPRESS=PACKBITS", GREYS),
    "16 bits": ("gdal_translate -b 1 -ot UInt16 -scale 0 255 0 60000 -co COMPRESS=LZW", STRETCHED),
    "decibels": (
        "gdal_translate -b 1 -ot Float32 -scale 0 255 0 60 -co COMPRESS=LZW -co PREDICTOR=3",
        STRETCHED,
    ),
    "degrees, alpha": ("gdalwarp -t_srs EPSG:4326 -dstalpha -dstnodata None", COLORS),
    "web Mercator": ("gdalwarp -t_srs EPSG:3857 -co COMPRESS=LZW", COLORS),
    "the next zone": ("gdalwarp -t_srs EPSG:32718", COLORS),
    "feet, no code": ("gdalwarp -t_srs +proj=tmerc_+lon_0=-60_+datum=WGS84_+units=us-ft", COLORS),
}


@pytest.fixture(scope="module")
def mosaic(tmp_path_factory):
    return write_mosaic(tmp_path_factory.mktemp("mosaic") / "sidescan.tif")


def tiles_of(path, chart=None):
    chart = chart or Chart(BOUNDS_M, to_geodetic=FRAME.to_geodetic)
    underlay.draw_underlays([path], chart, Page(""))
    for tile in chart.encode()["layers"][-1]["tiles"]:
        picture = Image.open(io.BytesIO(base64.b64decode(tile["image"].partition(",")[2])))
        west, east, south, north = tile["extent_m"]
        rows, columns = np.indices(picture.size[::-1]) + 0.5
        places_m = west + columns * (east - west) / picture.width
        places_m = places_m + 1j * (north - rows * (north - south) / picture.height)
        yield np.asarray(picture.convert("RGBA"), float), places_m


def assert_shows_the_mosaic(pixels, places_m, colors):
    from_contact_m, from_hole_m = (abs(places_m - complex(*one)) for one in (CONTACT_M, HOLE_M))
    ring = abs(from_contact_m - 2 * RADIUS_M) < 1
    ground, contact = (pixels[one].mean(axis=0) for one in (ring, from_contact_m < RADIUS_M / 2))
    assert (ground[3], contact[3]) == (255, 255)
    assert ground[:3] == pytest.approx(colors[0], abs=8)
    assert contact[:3] == pytest.approx(colors[1], abs=8)
    is_bright = (pixels[..., 0] > (ground[0] + contact[0]) / 2) & (from_contact_m < 3 * RADIUS_M)
    assert places_m[is_bright].mean() == pytest.approx(complex(*CONTACT_M), abs=0.1)
    assert not pixels[from_hole_m < RADIUS_M - 1, 3].any()


@needs_gdal
@pytest.mark.parametrize("form", FORMS)
def test_what_gdal_writes_lies_in_the_right_place(mosaic, tmp_path, form):
    words, colors = FORMS[form]
    gdal(*(word.replace("_+", " +") for word in words.split()), mosaic, tmp_path / "a.tif")
    ((pixels, places_m),) = tiles_of(tmp_path / "a.tif")
    assert_shows_the_mosaic(pixels, places_m, colors)
    assert (abs(places_m - complex(*HOLE_M)) < 1).any()


def test_a_palette_and_a_turned_grid(mosaic, tmp_path):
    with rasterio.open(mosaic) as image:
        indices, form = np.searchsorted([0, GROUND[0], CONTACT[0]], image.read(1)), image.profile
    # Rows and columns change places.
    cell_m, _, west_m, _, _, north_m = form["transform"][:6]
    form["transform"] = rasterio.Affine(0, cell_m, west_m, -cell_m, 0, north_m)
    with rasterio.open(tmp_path / "a.tif", "w", **form | {"count": 1, "compress": "lzw"}) as image:
        image.write(indices.T.astype("u1"), 1)
        image.write_colormap(1, {0: (9, 9, 9), 1: GROUND, 2: CONTACT})
    assert_shows_the_mosaic(*next(tiles_of(tmp_path / "a.tif")), COLORS)


def test_a_large_mosaic_is_coarsened_but_not_round_the_targets(mosaic, monkeypatch):
    monkeypatch.setattr(underlay, "_MOST_PIXELS", 10_000)
    chart = Chart(BOUNDS_M, to_geodetic=FRAME.to_geodetic)
    chart.marks([CONTACT_M, (35, 160)], "target", "#000", names=[1, 2], are_targets=True)
    (whole, _), (patch, places_m) = tiles_of(mosaic, chart)
    assert whole[..., 0].size < 10_500
    assert (places_m[0, 1] - places_m[0, 0]).real == pytest.approx(0.25, rel=0.02)
    assert_shows_the_mosaic(patch, places_m, COLORS)


def test_a_survey_with_no_latitudes_shares_the_pictures_grid(mosaic, tmp_path):
    at_m = Transformer.from_crs(4326, UTM).transform(*FRAME.to_geodetic(*CONTACT_M))
    ((pixels, places_m),) = tiles_of(mosaic, Chart(at_m + BOUNDS_M - CONTACT_M))
    assert places_m[pixels[..., 0] > 185].mean() == pytest.approx(complex(*at_m), abs=0.1)
    write_geotiff(tmp_path / "own.tif", Grid(np.array([[0, 1.0], [0, 0]]), 10, 50, 10), None)
    ((pixels, places_m),) = tiles_of(tmp_path / "own.tif")
    assert places_m.flat[pixels[..., 0].argmax()] == pytest.approx(25 + 45j)


@pytest.mark.parametrize("to_geodetic", [None, lambda e, n: (50 + n / 1e5, 110 + e / 1e5)])
def test_a_picture_of_other_ground_is_left_out_and_the_page_says_so(
    mosaic, tmp_path, capsys, to_geodetic
):
    chart, page = Chart(BOUNDS_M, to_geodetic=to_geodetic), Page("")
    underlay.draw_underlays([mosaic], chart, page)
    page.write(tmp_path / "report.html")
    assert not chart.layers
    assert "warning: The underlay is left out" in capsys.readouterr().err
    assert "sidescan.tif: it shows none of" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path, _: None, "No such file"),
        (lambda path, _: path.write_text("<VRTDataset/>"), "not a TIFF"),
        (lambda path, whole: path.write_bytes(whole[:900]), "TIFF cannot be read"),
        (lambda path, _: tifffile.imwrite(path, np.zeros((9, 9))), "not placed"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(mosaic, tmp_path, capfd, make, cause):
    make(tmp_path / "bad.tif", mosaic.read_bytes())
    with pytest.raises(InputError, match=f"bad.tif.*{cause}"):
        underlay.check_underlays([tmp_path / "bad.tif"])
    assert capfd.readouterr().err == ""


@needs_gdal
@pytest.mark.parametrize("options", ["LZW", "DEFLATE PREDICTOR=3", "ZSTD TILED=YES", "LERC"])
def test_a_map_of_the_field_is_read_however_gdal_compressed_it(tmp_path, options):
    values = np.random.default_rng(0).normal(size=(40, 30))
    values[3, 4] = np.nan
    write_geotiff(tmp_path / "own.tif", Grid(values, 5e5, 4e6, 2), None)
    words = [word for one in f"COMPRESS={options}".split() for word in ("-co", one)]
    gdal("gdal_translate", "-a_srs", UTM, *words, tmp_path / "own.tif", tmp_path / "gdal.tif")
    grid = read_grid(tmp_path / "gdal.tif")
    np.testing.assert_array_equal(grid.field_nt, values.astype("f4")[::-1].T)
    assert grid.first_m.tolist() == [5e5 + 1, 4e6 - 79]
