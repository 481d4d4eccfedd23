import json
import math

import numpy as np
import pytest
import shapely
from PIL import Image

from findfix.errors import InputError
from findfix.helm.routing import Water
from findfix.magnetics.planning import Option
from findfix.messages.fleet import decode_report
from findfix.report.viewer_chart import write_viewer_chart
from findfix.sites.chart import Chart
from findfix.sites.plan import Job, plans, side_headings_deg
from findfix.sites.schedule import Pace
from findfix.sites.site import Clearances, Site
from tests.harness import Flight, findfix, read_csv, read_summary, stage
from tests.sites import charts
from tests.sites.charts import COVE, ISLAND, LAUNCH

WATER = shapely.Polygon(np.subtract(COVE, LAUNCH), [np.subtract(ISLAND, LAUNCH)])


def planned(path, headings_deg=(0,), vehicles=1, endurance_s=math.inf):
    site = Site.of(Chart.read(path, None, 0), Clearances(5, 53, 3, 9, 10))
    pace = Pace(Water(site.envelope, 9, 2.7), 1.5, 2, endurance_s)
    options = [
        Option(one, 20, 4, 0, 0.1) for one in headings_deg or (0, 90, *side_headings_deg(site))
    ]
    return site, plans(Job(site, pace, vehicles, 15, 0, 0), options)[0]


def line(places_m):
    return shapely.LineString(np.column_stack([places_m.real, places_m.imag]))


@pytest.mark.parametrize("heading_deg", [0, 60, 90])
def test_the_route_and_every_transit_stay_afloat_and_cover_the_area(tmp_path, heading_deg):
    site, plan = planned(charts.cove(tmp_path), [heading_deg], endurance_s=1200)
    (work,) = plan.works
    for places_m in (work.route.places_m, *work.transits_m):
        assert WATER.buffer(-2.5).contains(line(places_m))
    assert (site.area - line(work.route.places_m).buffer(10.1)).area < 0.03 * site.area.area
    assert work.route.unreached_m == 0


def test_lanes_follow_a_long_site_that_lies_askew(tmp_path):
    strip = shapely.affinity.rotate(shapely.box(0, 0, 120, 900), -37).exterior.coords[:-1]
    _, plan = planned(charts.write(tmp_path, charts.polygon(strip)), ())
    assert plan.option.heading_deg == pytest.approx(37, abs=0.2)


def test_dives_fit_the_endurance_and_add_their_transits(tmp_path):
    _, whole = planned(charts.cove(tmp_path))
    _, cut = planned(charts.cove(tmp_path), endurance_s=1200)
    dives = cut.works[0].dives
    assert (whole.dives, cut.dives) == (1, math.ceil(cut.time_s / 1150))
    assert all(1050 < dive.time_s < 1200 for dive in dives[:-1])
    assert sum(dive.share for dive in dives) == pytest.approx(1)
    assert cut.time_s > whole.time_s + 100 * (cut.dives - 1)
    with pytest.raises(InputError, match="--endurance 400 s is too short to search at"):
        planned(charts.cove(tmp_path), endurance_s=400)


def test_vehicles_share_the_lanes_evenly(tmp_path):
    path = charts.write(tmp_path, charts.polygon(charts.box(0, 0, 620, 900)))
    (_, one), (_, three) = planned(path), planned(path, vehicles=3)
    assert three.lanes_m == pytest.approx(one.lanes_m)
    assert 2.6 < one.time_s / three.time_s < 3


def test_the_viewers_chart_has_the_island_where_its_info_file_says(tmp_path):
    write_viewer_chart(tmp_path, "chart", planned(charts.cove(tmp_path))[0])
    pairs = (row.split(" = ") for row in (tmp_path / "chart.info").read_text().splitlines())
    info, picture = {key: float(value) for key, value in pairs}, Image.open(tmp_path / "chart.tif")

    def is_land(*place_m):
        shares = np.subtract(place_m, LAUNCH) * info["img_meters"] / 100
        east, north = picture.width * (shares + np.array([info["img_centx"], info["img_centy"]]))
        red, _, blue = picture.getpixel((int(east), picture.height - int(north)))
        return red > blue

    assert [is_land(97, north_m) for north_m in (62, 68, 110, 116)] == [False, True, True, False]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--site", "SITE", "--area", "9,9"), "--area goes with --place"),
        (("--place", "1,1", "--sea-room", 9), "--sea-room goes with --site"),
        (("--site", "SITE", "--least-depth", 1), "--least-depth must be at least 2 m"),
        (("--site", "SITE", "--bathymetry", "SITE"), "site.geojson"),
    ],
)
def test_options_that_do_not_fit_are_refused(tmp_path, capsys, options, cause):
    options = [charts.cove(tmp_path) if one == "SITE" else one for one in options]
    assert findfix("plan", *options, "--out", tmp_path / "plan") == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "plan").exists()


@pytest.mark.long
def test_a_cove_goes_from_geojson_to_a_list_in_dives_that_stay_afloat(tmp_path):
    options = "--moment", 60, "--targets", 2, "--endurance", 1800, "--date", "2026-06-01"
    assert findfix("plan", "--site", charts.cove(tmp_path), *options, "--out", tmp_path / "p") == 0
    plan, dives_s = json.loads((tmp_path / "p/plan.json").read_text()), []
    out, start = tmp_path / "search", [tmp_path / "p/mission"]
    for _ in range(plan["dives"] + 1):
        status, start = findfix("run", *start, "--out", out), ["--resume", out]
        track_m = [
            [float(row[f"true_{key}_m"]) for key in ("east", "north")]
            for row in read_csv(out / "track.csv")
        ]
        assert WATER.buffer(-3).contains(shapely.MultiPoint(track_m))
        assert math.dist(track_m[-1], (0, 0)) < 30
        dives_s.append(read_summary(out)["mission_s"])
        if status == 0:
            break
    summary = read_summary(out)
    assert (status, summary["found"], summary["false_targets"]) == (0, 2, 0)
    assert len(dives_s) > 1
    assert max(dives_s) < 1800


@pytest.mark.long
def test_a_fleets_mission_gives_each_vehicle_its_own_home_and_lanes(tmp_path):
    path = charts.write(
        tmp_path, charts.polygon(charts.box(0, 0, 700, 700)), charts.point((350, 40))
    )
    assert findfix("plan", "--site", path, "--vehicles", 4, "--out", tmp_path / "p") == 0
    plan = json.loads((tmp_path / "p/plan.json").read_text())
    staged = stage(tmp_path / "run", str(tmp_path / "p/mission"))
    assert len({mission.globals.server_port for mission in staged.missions}) == 5
    flight = Flight(staged, "shoreside")
    flight.advance(100)
    assert flight.warnings() == ""
    reports = list(map(decode_report, flight.values("FLEET_REPORT")))
    for number, vehicle in enumerate(plan["vehicles"], 1):
        own = [report for report in reports if report.vehicle == number]
        assert math.dist(own[0].track.point, vehicle["home_m"]) < 5
        assert math.dist(own[-1].track.point, vehicle["home_m"]) > 20
