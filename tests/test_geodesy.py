import math

import numpy as np
import pytest
from pyproj import Geod

from findfix.geo.geodesy import LocalFrame, fit_frame
from findfix.magnetics.dipole import EarthField
from tests import stock
from tests.harness import Bench, behavior, vehicle_bench


@pytest.mark.parametrize(
    ("origin", "point"),
    [((40.5, -71.98), (40.5, -72.02)), ((-16.8, 179.99), (-16.79, -179.98)), ((0, 0), (-0.01, 0))],
)
def test_distance_and_true_bearing_hold_across_zone_edges_and_the_date_line(origin, point):
    frame = LocalFrame(*origin)
    east_m, north_m = frame.to_local(*point)
    bearing_deg, _, distance_m = Geod(ellps="WGS84").inv(*origin[::-1], *point[::-1])
    assert math.hypot(east_m, north_m) == pytest.approx(distance_m, abs=0.01)
    assert math.degrees(math.atan2(east_m, north_m)) == pytest.approx(bearing_deg, abs=1e-4)
    assert frame.to_geodetic(east_m, north_m) == pytest.approx(point, abs=1e-8)


GEODESY = """
int main() {
  std::cerr.precision(12);
  for (double lat0, lon0, x, y, lat, lon; std::cin >> lat0 >> lon0 >> x >> y >> lat >> lon;) {
    CMOOSGeodesy geodesy;
    geodesy.Initialise(lat0, lon0);
    double out[8];
    geodesy.LatLong2LocalUTM(lat, lon, out[1], out[0]);
    geodesy.LatLong2LocalGrid(lat, lon, out[3], out[2]);
    geodesy.UTM2LatLong(x, y, out[4], out[5]);
    geodesy.LocalGrid2LatLong(x, y, out[6], out[7]);
    for (double one : out) std::cerr << one << " ";
    std::cerr << std::endl;
  }
}"""
# Woods Hole, each side of a zone's edge, the south, and the odd zones of Norway and Svalbard.
ORIGINS = [(41.5, -70.7), (43.8, -72.01), (43.8, -71.99), (-33.9, 151.2), (60.4, 5.3), (78.2, 10)]


@pytest.fixture(scope="module")
def stock_geodesy(moos_ivp, tmp_path_factory):
    return stock.probe(tmp_path_factory.mktemp("geodesy"), GEODESY, "MOOSGeodesy.h", "MOOSGeodesy")


@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize("north_m", [3500, -3700])
def test_both_stock_grids_are_matched_and_told_from_a_log(stock_geodesy, origin, north_m):
    # Built without PROJ, the stock UTM jumps by 480 km at the edge, so this keeps inside it.
    corner_m = (-3700 if origin[1] == -72.01 else 3500), north_m
    local_m = corner_m + np.random.default_rng(0).uniform(0, 200, (2000, 2))
    degrees = np.column_stack(LocalFrame(*origin).to_geodetic(*local_m.T))
    rows = np.column_stack([np.tile(origin, (2000, 1)), local_m, degrees])
    said = np.loadtxt(stock_geodesy(" ".join(map(str, row)) for row in rows.tolist()))
    for at, grid in enumerate(("utm", "local")):
        driver_m, simulated = said[:, 2 * at : 2 * at + 2], said[:, 4 + 2 * at : 6 + 2 * at]
        frame = LocalFrame(*origin, grid=grid)
        assert np.abs(frame.to_local(*degrees.T) - driver_m.T).max() < 0.02
        assert np.abs(frame.to_geodetic(*driver_m.T) - degrees.T).max() < 1e-6
        for metres, true in ((driver_m, degrees), (local_m, simulated)):
            for stated in (LocalFrame(*origin), None):
                fitted = fit_frame(np.column_stack([metres, true.round(5)]), stated)
                lat_deg, lon_deg = fitted.to_geodetic(*metres.T)
                misses_m = Geod(ellps="WGS84").inv(lon_deg, lat_deg, true[:, 1], true[:, 0])[2]
                assert misses_m.max() < 0.25


def test_latitudes_that_are_not_the_tracks_leave_the_stated_frame():
    stated, rng = LocalFrame(40, -70), np.random.default_rng(0)
    local_m = rng.uniform(0, 300, (500, 2))
    for degrees in (np.zeros((500, 2)), rng.uniform((40, -70), (40.003, -69.997), (500, 2))):
        assert fit_frame(np.column_stack([local_m, degrees]), stated) is stated


@pytest.mark.parametrize(("grid", "north_deg"), [("grid = utm", 2.07), ("", 0)])
def test_our_driver_steers_and_reports_on_the_chosen_grid(tmp_path, monkeypatch, grid, north_deg):
    origin = f"Community = test\nLatOrigin = 43.8\nLongOrigin = -72.01\n{grid}\n"
    monkeypatch.setattr("tests.harness.GLOBALS", origin + "earth_field = 52000,68,-14\n")
    north = behavior("class = Transit", "name = a", "point = 0,900")
    bench = vehicle_bench(tmp_path, north, pMagClassify="")
    bench.advance(200)
    place = bench.latest("NAV_LONG"), bench.latest("NAV_LAT")
    assert Geod(ellps="WGS84").inv(-72.01, 43.8, *place)[0] == pytest.approx(north_deg, abs=0.2)
    assert abs(bench.latest("NAV_X")) < 1
    assert abs(bench.apps["pPyBehaviors"]._tracker.nav().current_mps.east) < 0.02
    earth = EarthField.parse(bench.latest("MAG_EARTH_FIELD"))
    assert earth.declination_deg == pytest.approx(-14 - north_deg, abs=0.02)


@pytest.mark.parametrize("grid", ["utm", "local", "tmerc"])
def test_another_drivers_grid_turns_the_field_and_places_node_reports(tmp_path, monkeypatch, grid):
    origin = "Community = test\nLatOrigin = 43.8\nLongOrigin = -72.01\nearth_field = 52000,68,-14\n"
    monkeypatch.setattr("tests.harness.GLOBALS", origin)
    bench = Bench(tmp_path, {"pMagClassify": "", "pParticleFilterAP": "MY_CONTACT = jackal"})
    frame = LocalFrame(43.8, -72.01, grid=grid)
    nav = 900.0, 500.0, *frame.to_geodetic(900.0, 500.0)
    for name, value in zip(("NAV_X", "NAV_Y", "NAV_LAT", "NAV_LONG"), nav, strict=True):
        bench.poke(name, float(value))
    report = "NAME=test,TIME=1,LAT={:.9f},LON={:.9f}".format(*frame.to_geodetic(700.0, -800.0))
    bench.poke("NODE_REPORT", report)
    bench.advance(1)
    assert bench.apps["pParticleFilterAP"]._own[2:4] == pytest.approx((700, -800), abs=0.01)
    declination_deg = EarthField.parse(bench.latest("MAG_EARTH_FIELD")).declination_deg
    assert declination_deg == pytest.approx(-16.07 if grid == "utm" else -14, abs=0.02)
