import json
import zipfile

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import Transformer

from findfix.errors import InputError
from findfix.sites.chart import Chart
from findfix.sites.site import Clearances, Site
from tests.sites import charts
from tests.sites.charts import COVE, FRAME, ISLAND, LAUNCH, box, degrees, point, polygon, write

CLEARANCES = Clearances(5, 53, 3, 9, 10)
SQUARE = box(0, 0, 400, 400)


def read(path, sea_room_m=0.0):
    return Chart.read(path, None, sea_room_m)


def site_of(folder, *features, sea_room_m=0.0):
    """In `charts.FRAME`, since that is where the launch point is."""
    return Site.of(read(write(folder, *features, point((0, 0))), sea_room_m), CLEARANCES)


def holds(area, *place_m):
    return shapely.contains_xy(area, *place_m)


def kml():
    def ring(side, points_m):
        places = "\n".join(f"{lon}, {lat},0" for lon, lat in degrees([*points_m, points_m[0]]))
        inner = f"<LinearRing><coordinates>{places}</coordinates></LinearRing>"
        return f"<{side}BoundaryIs>{inner}</{side}BoundaryIs>"

    role = '<ExtendedData><Data name="role"><value>land</value></Data></ExtendedData>'
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Folder>
<Placemark><name>Anse à l'Eau</name><Polygon>{ring("outer", COVE)}</Polygon></Placemark>
<Placemark><name>Gull</name>{role}<Polygon>{ring("outer", ISLAND)}</Polygon></Placemark>
<Placemark><Point><coordinates>{"{},{}".format(*degrees([LAUNCH])[0])}</coordinates></Point>
</Placemark></Folder></Document></kml>"""


def projected(folder):
    whole = json.loads(charts.cove(folder).read_text())
    to_utm = Transformer.from_crs(4326, 32619, always_xy=True).transform
    for geometry in (feature["geometry"] for feature in whole["features"]):
        places = np.column_stack(
            to_utm(*shapely.get_coordinates(shapely.geometry.shape(geometry)).T)
        )
        shape = shapely.set_coordinates(shapely.geometry.shape(geometry), places)
        geometry.update(shape.__geo_interface__)
    whole["crs"] = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32619"}}
    return json.dumps(whole)


@pytest.mark.parametrize("form", ["geojson", "projected", "kml", "kmz"])
def test_each_form_gives_the_same_water_about_the_launch_point(tmp_path, form):
    path = charts.cove(tmp_path)
    if form == "kmz":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("doc.kml", kml())
    elif form != "geojson":
        path.write_text(kml() if form == "kml" else projected(tmp_path), "utf-8")
    site = Site.of(read(path), CLEARANCES)
    true = shapely.Polygon(np.subtract(COVE, LAUNCH), [np.subtract(ISLAND, LAUNCH)])
    assert shapely.hausdorff_distance(site.water, true) < 0.2
    assert site.homes(1, 0) == [(0, 0)]
    assert site.area.area + sum(site.left_out_m2.values()) == pytest.approx(
        site.chart.search.area, rel=0.002
    )


def test_the_outline_is_the_fence_unless_there_is_sea_room_or_a_fence(tmp_path):
    assert site_of(tmp_path, polygon(SQUARE)).area.bounds == pytest.approx((10, 10, 390, 390))
    roomy = site_of(tmp_path, polygon(SQUARE), sea_room_m=50)
    assert (roomy.area.bounds, roomy.left_out_m2) == ((0, 0, 400, 400), {})
    fenced = site_of(tmp_path, polygon(SQUARE), polygon(box(-90, -90, 200, 500), name="Fence"))
    assert fenced.water.bounds == (-90, -90, 200, 500)
    assert fenced.left_out_m2["outside the fence"] == pytest.approx(80_000, rel=0.01)


def test_water_beyond_a_narrow_neck_is_left_out_and_named(tmp_path):
    spit = polygon(box(290, -10, 310, 390), name="keep-out: the spit")
    site = site_of(tmp_path, polygon(SQUARE), spit)
    assert not holds(site.area, 350, 200)
    assert site.left_out_m2["cut off from the launch point"] > 25_000


def test_a_ragged_shore_is_simplified_inwards_to_lines_that_moos_can_read(tmp_path):
    site = Site.of(read(charts.bay(tmp_path)), CLEARANCES)
    assert site.chart.search.buffer(0.1).contains(site.water)
    assert site.water.area > 0.97 * site.chart.search.area
    guard = site.guard(drift_m=30)
    outlines = [site.polygon, guard, *(zone.polygon for zone in site.envelope.zones)]
    assert max(len(str(outline)) for outline in outlines) < 1900
    assert guard.shape.equals(guard.shape.convex_hull)
    assert guard.shape.contains(site.water.buffer(44))


def test_a_fleets_homes_are_apart_and_in_order_across_the_lanes(tmp_path):
    homes = site_of(tmp_path, polygon(SQUARE)).homes(3, 90)
    assert np.diff([home.north for home in homes]) == pytest.approx([-50, -50], abs=1)


def depth_m(east_m, north_m):
    """A beach to the east, a trench to the north-west, and a rock."""
    sloping_m = np.minimum(20, (390 - east_m) / 10) + 60 * ((east_m < 100) & (north_m > 300))
    return np.where(np.hypot(east_m - 100, north_m - 100) < 1.5, 1.0, sloping_m)


def elevations_in_degrees(path):
    (west, south), (east, north) = degrees([(-100, -100), (500, 500)])
    steps = (np.arange(600) + 0.5) / 600
    lon, lat = np.meshgrid(west + (east - west) * steps, north - (north - south) * steps)
    heights_m = -depth_m(*FRAME.to_local(lat, lon))
    place = rasterio.Affine((east - west) / 600, 0, west, 0, (south - north) / 600, north)
    layout = {"width": 600, "height": 600, "count": 1, "dtype": "float32", "nodata": -9999}
    with rasterio.open(path, "w", "GTiff", crs=4326, transform=place, **layout) as file:
        file.write(np.where(heights_m > 0, -9999, heights_m), 1)


def soundings(path):
    places_m = np.mgrid[-60:460:10, -60:460:10].reshape(2, -1).T
    rows = np.column_stack([degrees(places_m), depth_m(*places_m.T)])
    np.savetxt(path, rows, "%.8f", ",", header="Longitude,Latitude,Depth (m)", comments="")


@pytest.mark.parametrize("write_grid", [elevations_in_degrees, soundings])
def test_bathymetry_fences_off_a_beach_and_a_rock_and_leaves_out_a_trench(tmp_path, write_grid):
    write_grid(tmp_path / "grid")
    chart = read(write(tmp_path, polygon(SQUARE), point((0, 0))))
    chart.sound(tmp_path / "grid", None)
    site = Site.of(chart, CLEARANCES)
    assert 335 < site.water.bounds[2] < 340.5
    assert not holds(site.water, 100, 100)
    assert holds(site.water, 50, 350)
    assert not holds(site.area, 50, 350)
    assert holds(site.area, 200, 200)
    assert site.left_out_m2["over 53 m deep"] == pytest.approx(10_000, rel=0.15)


def test_a_grid_whose_sign_is_not_plain_is_refused_until_it_is_stated(tmp_path):
    soundings(tmp_path / "grid")
    chart = read(write(tmp_path, polygon(box(330, 0, 450, 200)), point((0, 0))))
    with pytest.raises(InputError, match="give --heights"):
        chart.sound(tmp_path / "grid", None)
    chart.sound(tmp_path / "grid", "depth")
    assert chart.depths.within(chart.search).max() == pytest.approx(6, abs=0.3)


@pytest.mark.parametrize(
    ("features", "cause"),
    [
        ([point((0, 0))], "no polygon to search"),
        ([polygon(SQUARE), polygon(ISLAND, name="Gull Island")], "'Gull Island' overlap"),
        ([polygon([(0, 0), (99, 99), (99, 0), (0, 99)])], "self-intersection at -70.3"),
        ([polygon(SQUARE, role="serach")], "its role must be one of search, land"),
        ([polygon(SQUARE), point((50, 50), name="Hazard")], "must be a polygon"),
        ([polygon(SQUARE), point((-300, 0))], "is 32. m from water .* named fence"),
        ([polygon(SQUARE), point((90_000, 0))], "reaches over 20 km"),
        ([polygon(box(0, 0, 400, 30))], "wide and deep enough to turn in"),
        ([polygon(SQUARE), *[point((9, 9), name="launch")] * 2], "both launch points"),
    ],
)
def test_a_site_that_could_be_misread_is_refused(tmp_path, features, cause):
    with pytest.raises(InputError, match=cause):
        Site.of(read(write(tmp_path, *features)), CLEARANCES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lat,lon\n1,2", "not GeoJSON or KML"),
        ('{"type": "Polygon",\n"coordinates": [[[1, 2]', "site:2: it is not GeoJSON"),
        ('{"type": "Polygon", "coordinates": [[[1, 2]]]}', "whole polygons"),
        ('{"type": "Point", "coordinates": [32.8, -117.2]}', "longitude and latitude, in that"),
        ("<kml><Placemark>", "it is not KML"),
        (kml().replace(", 43.", " 43.", 1), "expected longitude,latitude"),
    ],
)
def test_a_damaged_file_is_named_in_one_line(tmp_path, text, cause):
    (tmp_path / "site").write_text(text, "utf-8")
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "site")
