import json
import runpy

import numpy as np
import pytest
from scipy import ndimage
from scipy.interpolate import griddata

import findfix
from findfix.geo.geodesy import LocalFrame
from tests.harness import findfix as command
from tests.harness import read_csv

HALF_HEIGHT_M2 = 2 * np.pi * 90 * 50 * np.log(2)


def soft_ppb(east_m, north_m):
    return 50 * np.exp(-0.5 * ((east_m / 90) ** 2 + (north_m / 50) ** 2))


def lanes(count=16, step_m=3.0):
    lane, part = np.divmod(np.arange(0, count * 640, step_m), 640)
    east_m = np.where(lane % 2, 600 - np.minimum(part, 600), np.minimum(part, 600)) - 300
    return east_m, 40 * lane + np.maximum(part - 600, 0) - 300


def logged(east_m, north_m, true_ppb, **more):
    rng, count = np.random.default_rng(0), len(east_m)
    ppb = true_ppb * rng.normal(1, 0.05, count) + rng.normal(0, 0.02, count)
    return {"t_s": 2.0 * np.arange(count), "east_m": east_m, "north_m": north_m, "ppb": ppb, **more}


def test_a_soft_patch_is_cut_at_half_its_peak_and_contoured_at_any_level():
    plume = findfix.fit_plume(logged(*lanes(), soft_ppb(*lanes())), levels=[5, 40, 60])
    assert plume.threshold == pytest.approx(25, rel=0.05)
    assert plume.area_m2 == pytest.approx(HALF_HEIGHT_M2, rel=0.08)
    east_m, north_m = plume.boundary["east_m"], plume.boundary["north_m"]
    assert east_m @ np.roll(north_m, -1) < north_m @ np.roll(east_m, -1), "it runs clockwise"
    _, faint, strong, beyond = plume.levels
    for level in (faint, strong):
        true_m2 = HALF_HEIGHT_M2 * np.log2(50 / level.ppb)
        assert level.area_m2 == pytest.approx(true_m2, abs=2 * level.area_sigma_m2)
        assert level.area_sigma_m2 < 0.25 * true_m2
        assert [one.is_closed for one in level.contours] == [True]
    assert beyond.contours == []


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("track", ["lanes", "wandering"])
def test_a_ragged_patch_is_mapped_as_well_as_by_gridding_and_its_error_is_stated(track, seed):
    rng = np.random.default_rng(seed)
    eddies = ndimage.gaussian_filter(rng.normal(size=(200, 200)), 3)

    def true_ppb(east_m, north_m):
        places = np.array([east_m, north_m]) / 4 + 100
        eddy = ndimage.map_coordinates(eddies / eddies.std(), places, order=1)
        return soft_ppb(east_m, north_m) * np.exp(0.4 * eddy)

    turns = np.linspace(0, 1, 4000)
    wander_m = 280 * np.sin(47 * turns + seed), 200 * np.sin(61 * turns)
    table = logged(*(places_m := lanes() if track == "lanes" else wander_m), true_ppb(*places_m))
    east_m, north_m, ppb, sigma = findfix.fit_plume(table).map.values()
    wanted_ppb = true_ppb(east_m, north_m)
    in_dye = wanted_ppb > 5
    misses = np.abs(ppb - wanted_ppb)[in_dye]
    gridded = griddata(places_m, table["ppb"], (east_m[in_dye], north_m[in_dye]))
    assert np.mean(misses**2) < np.nanmean((gridded - wanted_ppb[in_dye]) ** 2)
    assert 0.85 < np.mean(misses < 2 * sigma[in_dye]) < 0.99


def test_a_contour_that_runs_off_the_survey_is_open_and_says_where(tmp_path, capsys):
    east_m, north_m = lanes(8)
    lat_deg, lon_deg = LocalFrame(42, -70).to_geodetic(east_m, north_m)
    table = logged(east_m, north_m, soft_ppb(east_m, north_m))
    rows = np.column_stack([table["t_s"], lat_deg, lon_deg, table["ppb"]])
    np.savetxt(tmp_path / "a.csv", rows, "%.7f", ",", header="t_s,lat,lon,volts", comments="")
    options = "--columns", "reading=volts", "--threshold", 20, "--levels", "5,10", "--out", tmp_path
    assert command("plume", tmp_path / "a.csv", *options) == 0
    said = capsys.readouterr().out
    assert said.count("OPEN, running off the survey at") == 3
    assert "NOT support a closed boundary" in said
    corners = read_csv(tmp_path / "contours.csv")
    assert {(float(one["level"]), one["is_closed"]) for one in corners} == {
        (level, "0") for level in (5, 10, 20)
    }
    features = json.loads((tmp_path / "contours.geojson").read_text())["features"]
    assert features[0]["geometry"]["coordinates"][0] == pytest.approx([-70, 42], abs=0.01)
    cells = read_csv(tmp_path / "concentration.csv")
    assert max(float(one["lat_deg"]) for one in cells) < lat_deg.max() + 1e-4


@pytest.mark.long
def test_a_yo_yo_track_is_mapped_at_the_dyes_depth_or_at_another():
    places_m = lanes(step_m=1.0)
    depths_m = 2 + 16 * np.abs(np.arange(len(places_m[0])) / 37 % 2 - 1)
    true_ppb = soft_ppb(*places_m) * np.exp(-0.5 * ((depths_m - 12) / 2) ** 2)
    table = logged(*places_m, true_ppb, depth_m=-depths_m)
    core = findfix.fit_plume(table, threshold=25)
    assert core.depth_m == pytest.approx(12, abs=0.5)
    assert core.area_m2 == pytest.approx(HALF_HEIGHT_M2, rel=0.15)
    above = findfix.fit_plume(table, depth_m=9)
    assert above.map["concentration"].max() == pytest.approx(50 * np.exp(-9 / 8), rel=0.2)
    with pytest.raises(findfix.InputError, match=r"outside its 2\.0 to 18\.0 m"):
        findfix.fit_plume(table, depth_m=30)


def test_one_transect_maps_only_itself_and_a_mooring_nothing():
    east_m = np.arange(-300, 300.0)
    line = findfix.fit_plume(logged(east_m, 0.3 * east_m, soft_ppb(east_m, 0)))
    assert np.abs(line.map["north_m"] - 0.3 * line.map["east_m"]).max() < 15
    assert (line.is_closed, line.levels[0].open_patches) == (False, 1)
    mooring = findfix.fit_plume(logged(0 * east_m, 0 * east_m, soft_ppb(east_m, 0)))
    assert (mooring.is_closed, len(mooring.map["sigma"])) == (False, 0)


@pytest.mark.long
def test_the_soft_dye_form_gives_its_area_at_half_height(field_data):
    made = runpy.run_path(field_data / "forms/ranges/07_soft_dye_patch.py")
    assert made["found"].area_m2 == pytest.approx(19_600, rel=0.05)
