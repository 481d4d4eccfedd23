import shutil

import numpy as np
import pytest
import rasterio
import tifffile
from pyproj import Transformer

from findfix.errors import InputError
from findfix.geo.geodesy import LocalFrame
from findfix.launch.folder import find_mission
from findfix.sim.recorded import RecordedField
from tests.harness import Bench, findfix, read_csv, small_search
from tests.survey.test_detect import survey_rows, write
from tests.synthetic import EARTH, dipole

FRAME = LocalFrame(32.867, -117.265)
HEADER = "east_m,north_m,field_nt"


def hills_nt(points_m):
    return 20 * np.sin(points_m[:, 0] / 11) * np.cos(points_m[:, 1] / 17) + points_m[:, 0] / 10


def grid_rows(cell_m=(1, 1)):
    axes = np.arange(0, 80, cell_m[0]), np.arange(-20, 40, cell_m[1])
    points_m = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    return np.column_stack([points_m, hills_nt(points_m)])


def recorded(folder, rows):
    return RecordedField(write(folder / "grid.csv", rows, HEADER), FRAME)


def assert_has_the_hills(field):
    points_m = np.random.default_rng(1).uniform([10, -10], [70, 30], (200, 2))
    assert np.ptp(field.anomaly_nt(points_m) - hills_nt(points_m)) < 0.03


def test_a_total_field_in_any_order_with_holes_blanks_and_rounded_places(tmp_path):
    rows = np.random.default_rng(1).permutation(grid_rows((2 / 3, 1.5)))
    rows[:, 2] += 46_450
    rows[:90, 2] = [np.nan, -99999, 0] * 30
    field = recorded(tmp_path, rows[rows[:, 1] != 10][:-300])
    assert_has_the_hills(field)
    assert field.anomaly_nt(np.array([[500.0, 0], [-1e6, 1e6]])) == pytest.approx(0, abs=0.02)
    assert (field.covers(40, 1), field.covers(-5, 1)) == (True, False)


def test_edges_and_wide_holes_are_smoother_than_a_faint_target(tmp_path):
    rows = grid_rows()
    field = recorded(tmp_path, rows[np.hypot(rows[:, 0] - 40, rows[:, 1] - 10) > 12])
    along_m = np.arange(-130, 210, 2.0)
    faint_m = np.column_stack([0 * along_m, along_m, 0 * along_m])
    faint_nt = np.abs(np.diff(dipole(7, 0, 8).anomaly_nt(faint_m, EARTH), 4)).max()
    for across_m in range(-30, 90, 3):
        for order in (1, -1):
            points_m = np.column_stack([along_m, np.full(len(along_m), across_m)][::order])
            assert np.abs(np.diff(field.anomaly_nt(points_m), 4)).max() < faint_nt


def test_a_geotiff_from_another_program_is_placed_by_the_missions_origin(tmp_path):
    to_utm = Transformer.from_crs(4326, 32611)
    west_m, north_m = np.add(to_utm.transform(FRAME.lat_deg, FRAME.lon_deg), [-5, 45])
    place = rasterio.Affine(1, 0, west_m, 0, -2, north_m)
    row, column = np.indices((35, 90)).reshape(2, -1) + 0.5
    utm_m = west_m + column, north_m - 2 * row
    local_m = np.column_stack(FRAME.to_local(*to_utm.transform(*utm_m, direction="INVERSE")))
    values = hills_nt(local_m).reshape(35, 90)
    values[20, 20] = -1234
    form = {"dtype": "float32", "crs": "EPSG:32611", "transform": place, "nodata": -1234}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 90, 35, 1, **form) as image:
        image.write(values, 1)
    assert_has_the_hills(RecordedField(tmp_path / "a.tif", FRAME))
    with pytest.raises(InputError, match="111 km from the mission's origin"):
        RecordedField(tmp_path / "a.tif", LocalFrame(33.87, -117.265))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("east_m,north_m,nt\n0,0,1", "no column field_nt"),
        (f"{HEADER}\n0,0,1\n1,0,2", "two or more nodes each way"),
        (f"{HEADER}\n0,0,1\n1,0,2\n2.5,1,3\n3.5,1,2", "not a regular grid"),
        (f"{HEADER}\n0,0,1\n1,0,2\n0,1,3\n0,1,4", "different fields at 0,1"),
        (f"{HEADER}\n0,0,1\n1,1,2\n9000,9000,3", "9001 by 9001 nodes"),
        (f"{HEADER}\n4e5,4e6,1\n400001,4000001,2", "must be in the mission's frame"),
        ("II*\0 and no more", "TIFF cannot be read"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, text, cause):
    (tmp_path / "bad").write_text(text)
    with pytest.raises(InputError, match=f"bad.*{cause}"):
        RecordedField(tmp_path / "bad", FRAME)


def test_a_plain_picture_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((9, 9)))
    with pytest.raises(InputError, match="a pixel scale and a tie point"):
        RecordedField(tmp_path / "a.tif", FRAME)


def test_a_missing_file_stops_the_run_with_one_line(tmp_path, capsys):
    assert findfix("run", "mag_search", "--set=uSimMFAM.background=a.tif", "--out", tmp_path) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "a.tif: no such file" in line


def test_unreadable_rows_and_a_background_that_is_never_reached_are_warned_of(tmp_path):
    path = write(tmp_path / "grid.csv", grid_rows() + np.array([900, 0, 0]), HEADER)
    path.write_text(path.read_text() + "900,(21),3\n")
    bench = Bench(tmp_path, {"uSimRemus": "", "uSimMFAM": "background = grid.csv"})
    bench.advance(305)
    assert "has not been over the background" in bench.warnings()
    assert "1 cells of north_m cannot be read" in bench.warnings()


@pytest.mark.long
@pytest.mark.parametrize("is_georeferenced", [False, True], ids=["own frame", "UTM"])
def test_a_target_in_a_mapped_survey_is_found_again(tmp_path, is_georeferenced):
    rows = survey_rows(lanes=range(0, 44, 2), truth=[dipole(19, 40, 18)])
    header = "time_s,east_m,north_m,altitude_m,field_nt"
    if is_georeferenced:
        frame = LocalFrame(FRAME.lat_deg, FRAME.lon_deg, grid="utm")
        rows[:, 1], rows[:, 2] = frame.to_geodetic(rows[:, 1], rows[:, 2])
        header = "time,lat,lon,altitude,mag"
    mission = shutil.copytree(find_mission("mag_search"), tmp_path / "mine")
    assert findfix("map", write(tmp_path / "a.csv", rows, header), "--out", mission / "map") == 0
    options = [*small_search(), "--set=uSimMFAM.background=map/field.tif"]
    options += ["--set=survey.polygon=0,0:24,0:24,80:0,80", "--set=return.point=12,100"]
    assert findfix("run", mission, *options, "--out", tmp_path / "out") == 0
    (best,) = read_csv(tmp_path / "out/targets.csv")
    assert (float(best["east_m"]), float(best["north_m"])) == pytest.approx((19, 40), abs=0.5)
    assert float(best["moment_am2"]) == pytest.approx(18, rel=0.25)
