"""GDAL's own programs open every GIS file, and find known things in the right place."""

import json
import math
import shutil
import subprocess

import numpy as np
import pytest

from findfix.geo.geodesy import LocalFrame
from findfix.geo.output_grid import OutputGrid
from findfix.readers.options import parse_grid
from findfix.report.geotiff import write_geotiff
from findfix.report.magnetic import Findings
from findfix.survey.gridding import Grid
from findfix.survey.unsearched import Unsearched
from tests.harness import findfix, read_csv, small_search
from tests.survey.test_deliverables import NO_GAPS, fitted
from tests.survey.test_detect import TRUTH, survey_rows, write
from tests.survey.test_workflow import placed_survey
from tests.synthetic import EARTH, dipole

pytestmark = pytest.mark.skipif(
    not shutil.which("ogrinfo"), reason="GDAL's programs are not on PATH (Debian's gdal-bin)"
)

SITE_GRID = "+proj=tmerc +lat_0=-41 +lon_0=174 +x_0=1000 +y_0=5000 +ellps=WGS84 +units=us-ft"
# A place, the grid that is asked for, the one that is expected, and its unit in metres.
GRIDS = {
    "UTM, south": ((-33.9, 151.3), None, "EPSG:32756", 1.0),
    "US feet": ((40.55, -73.9), "EPSG:2263", "EPSG:2263", 1200 / 3937),
    "northing first, south": ((-41.3, 174.85), "EPSG:2193", "EPSG:2193", 1.0),
    "westing and southing": ((-33.88, 18.45), "EPSG:2048", "EPSG:2048", 1.0),
    "another datum": ((50.34, -4.15), "EPSG:27700", "EPSG:27700", 1.0),
    "with heights": ((52.4, 4.4), "EPSG:25831+5709", "EPSG:25831", 1.0),
    "no code, feet": ((-41.3, 174.85), SITE_GRID, SITE_GRID, 1200 / 3937),
    "polar": ((-77.8, 166.6), "EPSG:3031", "EPSG:3031", 1.0),
    "date line": ((-16.8, 179.9997), None, "EPSG:32760", 1.0),
}


def gdal(*words, given=None):
    done = subprocess.run(list(map(str, words)), input=given, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def transformed(places, *words):
    given = "".join(f"{x} {y}\n" for x, y in places)
    return np.loadtxt(
        gdal("gdaltransform", "-output_xy", *words, given=given).splitlines(), ndmin=2
    )


def local_m(frame, places_deg):
    return np.column_stack(frame.to_local(*np.reshape(places_deg, (-1, 2)).T[::-1]))


def features(path, layer, frame=None):
    """Each one's points in the frame, by way of GDAL's longitudes and latitudes, and its fields."""
    words = ("-t_srs", "EPSG:4326") if frame else ()
    found = json.loads(gdal("ogr2ogr", "-f", "GeoJSON", *words, "/vsistdout/", path, layer))
    places = (np.reshape(one["geometry"]["coordinates"], (-1, 2)) for one in found["features"])
    points_m = [local_m(frame, one) if frame else one for one in places]
    return list(zip(points_m, (one["properties"] for one in found["features"]), strict=True))


def peak_m(path, frame=None):
    """Where GDAL puts the middle of a raster's largest pixel."""
    rows = np.loadtxt(gdal("gdal_translate", "-q", "-of", "XYZ", path, "/vsistdout/").splitlines())
    place = rows[np.nanargmax(rows[:, 2]), :2]
    if frame is None:
        return place
    pixel = transformed([place], "-i", path)
    return local_m(frame, transformed(pixel, "-t_srs", "EPSG:4326", path))[0]


@pytest.mark.parametrize("name", GRIDS)
def test_a_raster_is_in_its_place_and_its_grid(tmp_path, name):
    place, asked, expected, unit_m = GRIDS[name]
    frame, values = LocalFrame(*place), np.zeros((40, 60))
    values[10, 45] = 1
    grid = OutputGrid(frame.to_geodetic, np.zeros(2), asked and parse_grid(asked))
    write_geotiff(path := tmp_path / "a.tif", Grid(values, -20.0, 30.0, 0.5), grid, is_smooth=True)
    assert math.dist(peak_m(path, frame), (2.75, 24.75)) < 0.4
    about = json.loads(gdal("gdalinfo", "-json", path))
    assert about["geoTransform"][1] == pytest.approx(0.5 / unit_m)
    assert about["bands"][0]["noDataValue"] == "NaN"
    corner = transformed([(0, 0)], "-t_srs", expected, path)[0]
    assert corner == pytest.approx(about["cornerCoordinates"]["upperLeft"], abs=0.01)


def by_east(found):
    return sorted(found, key=lambda one: one[1]["east_m"])


def from_a_target_m(point_m):
    return min(math.dist(point_m, one.position_m[:2]) for one in TRUTH)


def faulty(path):
    """With a spike at 8, 80 and nothing logged from 0, 45 to 0, 67.5."""
    header, *rows = path.read_text().splitlines()
    at = int(np.hypot(*(survey_rows()[:, 1:3] - (8, 80)).T).argmin())
    rest, _, field_nt = rows[at].rpartition(",")
    rows[at] = f"{rest},{float(field_nt) + 300}"
    path.write_text("\n".join([header, *rows[:300], *rows[450:]]) + "\n")
    return path


def assert_layers(layer):
    """`layer` gives one's features by its name."""
    (first_m, first), (second_m, _) = by_east(layer("targets"))
    np.testing.assert_allclose(
        [first_m[0], second_m[0]], [t.position_m[:2] for t in TRUTH], atol=0.3
    )
    assert (first["line"], first["status"], first["file"]) == ("4", "confirmed", "a.csv")
    lanes_m = [points_m for points_m, fields in layer("tracks") if fields["line"]]
    assert [np.median(one[:, 0]) for one in lanes_m] == pytest.approx(
        [0, *range(0, 48, 8)], abs=0.1
    )
    ((gap_m, gap),) = layer("gaps")
    assert gap["reason"] == "gap in a lane"
    np.testing.assert_allclose(gap_m, [(0, 45), (0, 67.5)], atol=1)
    spikes_m = [
        points_m[0] for points_m, fields in layer("rejected") if fields["reason"] == "spike"
    ]
    np.testing.assert_allclose(spikes_m, [(8, 80)], atol=0.2)
    (seed_m, seed), _ = layer("comparison")
    assert (seed["item"], seed["result"]) == ("Seed ü", "found")
    np.testing.assert_allclose(seed_m, [(14, 40)], atol=0.02)


@pytest.mark.long
@pytest.mark.parametrize(
    "name", ["UTM, south", "US feet", "westing and southing", "no code, feet", "date line"]
)
def test_every_file_of_a_map_is_in_its_place(tmp_path, name):
    place, asked, expected, unit_m = GRIDS[name]
    path, frame = placed_survey(tmp_path / "a.csv", *place)
    to_grid = "-s_srs", "EPSG:4326", "-t_srs", expected
    seed = transformed([frame.to_geodetic(14.0, 40.0)[::-1]], *to_grid)[0]
    (tmp_path / "seeds.csv").write_text(
        "Name,Easting,Northing\nSeed ü,{},{}\n".format(*seed), "utf-8"
    )
    out, options = tmp_path / "out", ("--out-crs", asked) if asked else ()
    assert (
        findfix("map", faulty(path), "--known", tmp_path / "seeds.csv", *options, "--out", out) == 0
    )

    for vector in (*out.glob("*.geojson"), *out.glob("*.gp[kx]*"), *out.glob("*.kml")):
        assert "Feature Count" in gdal("ogrinfo", "-ro", "-al", "-so", vector)
    assert_layers(lambda layer: features(out / "layers.gpkg", layer, frame))
    assert_layers(lambda layer: features(out / f"{layer}.geojson", layer, frame))
    for vector, layer in (("targets.gpx", "waypoints"), ("targets.kml", "targets")):
        assert from_a_target_m(features(out / vector, layer, frame)[0][0][0]) < 0.3
    assert (
        math.dist(by_east(features(out / "layers.gpkg", "targets"))[0][0][0], seed) < 0.3 / unit_m
    )

    for raster in out.glob("*.tif"):
        middle_deg = json.loads(gdal("gdalinfo", "-json", raster))["wgs84Extent"]["coordinates"]
        assert math.dist(local_m(frame, middle_deg)[:4].mean(axis=0), (20, 55)) < 10
    for raster in ("field", "residual", "gradient", "analytic_signal"):
        assert from_a_target_m(peak_m(out / f"{raster}.tif", frame)) < 4

    for table in ("targets", "rejected", "detections", "comparison", "cleaned_readings"):
        rows = read_csv(out / f"{table}.csv")[:20]
        places = transformed([(row["lon_deg"], row["lat_deg"]) for row in rows], *to_grid)
        written = [(float(row["grid_x"]), float(row["grid_y"])) for row in rows]
        np.testing.assert_allclose(written, places, atol=0.01, rtol=0)


@pytest.mark.long
def test_with_no_latitudes_the_layers_and_rasters_share_the_files_own_frame(tmp_path):
    path, out = faulty(write(tmp_path / "a.csv", survey_rows())), tmp_path / "out"
    (tmp_path / "seeds.csv").write_text("name,east_m,north_m\nSeed ü,14,40\n", "utf-8")
    assert (
        findfix("map", path, "--field", EARTH, "--known", tmp_path / "seeds.csv", "--out", out) == 0
    )
    assert_layers(lambda layer: features(out / "layers.gpkg", layer))
    assert math.dist(peak_m(out / "analytic_signal.tif"), (14, 40)) < 4


@pytest.mark.long
def test_a_missions_files_are_in_the_grid_that_is_asked_for(tmp_path, capsys):
    (tmp_path / "seeds.csv").write_text("name,east_m,north_m\nanchor,15,40\n")
    options = "--out-crs", "EPSG:2230", "--known", tmp_path / "seeds.csv"
    out, again = tmp_path / "run", tmp_path / "report"
    assert findfix("run", "mag_search", *small_search("20,15,40"), *options, "--out", out) == 0
    assert findfix("report", out / "remus/remus.alog", *options, "--out", again) == 0
    assert capsys.readouterr().out.count("1 of the 1 in the survey were found") == 2
    for folder in (out, again):
        row = read_csv(folder / "targets.csv")[0]
        assert (float(row["east_m"]), float(row["north_m"])) == pytest.approx((15, 40), abs=1)
        assert float(row["altitude_m"]) == pytest.approx(3, abs=0.5)
        assert float(row["peak_to_peak_nt"]) > 30
        assert row["line"] in {line["line"] for line in read_csv(folder / "survey_lines.csv")}
        frame = LocalFrame(float(row["lat_deg"]), float(row["lon_deg"]))
        assert np.abs(features(folder / "layers.gpkg", "targets", frame)[0][0]).max() < 0.01
        assert "US survey foot" in gdal("ogrinfo", "-so", folder / "layers.gpkg", "tracks")


def test_cables_and_gaps_of_one_reading_or_no_place_are_layers_even_with_no_pass(tmp_path):
    frame, course_m = LocalFrame(-33.9, 151.3), [(0, 10), (12, 14), (24, 10)]
    cable = fitted(
        1, dipole(12, 14, 0), kind="line", parts=tuple(dipole(*at, 0) for at in course_m)
    )
    lost = [
        Unsearched(np.array([[3.0, 4]]), 1, "no reading"),
        Unsearched(NO_GAPS[:, :2], 9, "no position"),
    ]
    Findings([cable], [], EARTH, frame.to_geodetic, NO_GAPS, unsearched=lost).write_files(tmp_path)
    for name, expected_m in (("outlines", course_m), ("gaps", [(3, 4), (3, 4)])):
        for path in (tmp_path / "layers.gpkg", tmp_path / f"{name}.geojson"):
            ((points_m, _),) = features(path, name, frame)
            np.testing.assert_allclose(points_m, expected_m, atol=0.01)
    assert [row["readings"] for row in read_csv(tmp_path / "gaps.csv")] == ["1", "9"]
