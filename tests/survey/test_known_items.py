import json

import pytest

from findfix import InputError, find_targets
from findfix.geo.geodesy import LocalFrame
from findfix.readers.known_items import read_known_items
from findfix.readers.options import parse_grid
from findfix.report.delivery import Delivery
from findfix.report.magnetic import Findings
from tests.harness import findfix, read_csv, small_search
from tests.survey.test_deliverables import NO_GAPS, fitted
from tests.survey.test_detect import survey_rows, write
from tests.survey.test_verdicts import lanes
from tests.synthetic import EARTH, dipole

FRAME = LocalFrame(-33.9, 151.3)
LAT_DEG, LON_DEG = FRAME.to_geodetic(10.0, 30.0)
# By gdaltransform, in EPSG:28356.
EASTING_M, NORTHING_M = 342825.676, 6247661.075


def compared(folder, text, targets, within_m=None, crs=None, to_geodetic=FRAME.to_geodetic):
    (folder / "known").write_text(text, "utf-8")
    delivery = Delivery(crs and parse_grid(crs), read_known_items(folder / "known"), within_m)
    findings = Findings(targets, lanes(), EARTH, to_geodetic, NO_GAPS, delivery=delivery)
    return [match.row for match in findings.matches], findings.summary_lines()


def geojson(coordinates, **more):
    point = {"type": "Point", "coordinates": coordinates}
    feature = {"type": "Feature", "geometry": point, "properties": {"Name": "A"}}
    return json.dumps({"type": "FeatureCollection", "features": [feature], **more})


def test_each_item_and_each_target_has_its_result(tmp_path):
    text = "name,east_m,north_m\nA,10,30\nB,10,32.5\nC,4,80\nD,300,50\n"
    targets = [fitted(1, dipole(10.3, 30.4, 9)), fitted(2, dipole(20, 60, 9))]
    rows, lines = compared(tmp_path, text, targets)
    assert [(row["item"], row["result"], row["target_id"]) for row in rows] == [
        ("A", "found", 1),
        ("B", "merged", 1),
        ("C", "missed", None),
        ("D", "outside", None),
        (None, "unmatched", 2),
    ]
    assert [rows[0][name] for name in ("off_m", "off_east_m", "off_north_m")] == [0.5, 0.3, 0.4]
    assert [row["to_line_m"] for row in rows[:4]] == pytest.approx([2, 2, 4, 276], abs=0.02)
    assert [line for line in lines if "nown item" in line] == [
        "Known items (comparison.csv): 1 of the 3 in the survey were found, a median 0.5 m off "
        "and at most 0.5 m, with 0 inside the 95% radius.",
        "Known items that were missed: C.",
        "Known items that were not told apart from a neighbour: B.",
        "Known items outside the survey: D.",
        "Targets that match no known item: 2.",
    ]
    assert compared(tmp_path, text, targets, within_m=0.4)[0][0]["result"] == "missed"
    assert [row["result"] for row in compared(tmp_path, text, [])[0]] == [
        *["missed"] * 3,
        "outside",
    ]


def test_as_many_are_paired_as_can_be(tmp_path):
    targets = [fitted(1, dipole(10, 31, 9)), fitted(2, dipole(10, 27, 9))]
    rows, _ = compared(tmp_path, "x,y\n10,30\n10,34\n", targets)
    assert [(row["item"], row["target_id"]) for row in rows] == [("1", 2), ("2", 1)]


def test_a_cable_is_matched_along_its_length_and_a_field_finds_nothing(tmp_path):
    def marks(*points):
        return tuple(dipole(*point, 0) for point in points)

    cable = fitted(1, dipole(12, 10, 0), kind="line", parts=marks((0, 10), (24, 10)))
    corners = marks((0, 50), (24, 50), (24, 90), (0, 90))
    field = fitted(2, dipole(12, 70, 0), kind="field", parts=corners)
    rows, _ = compared(tmp_path, "x,y\n3,11\n20,9\n8,62\n", [cable, field])
    found = [(row["result"], row["target_id"], row["off_m"]) for row in rows]
    assert found == [("found", 1, 1), ("found", 1, 1), ("merged", 2, 0)]


@pytest.mark.parametrize(
    "text",
    [
        f"Seed ID,Latitude,Longitude,Mass (kg)\nA,{LAT_DEG},{LON_DEG},20\n",
        f"Seeds laid on Monday\n\nItem;Lon;Lat\nA;{LON_DEG};{LAT_DEG}\n".replace(".", ","),
        f"name,lat,lon\nA,33 {(-LAT_DEG - 33) * 60:.6f} S,151 {(LON_DEG - 151) * 60:.6f} E\n",
        f"name,east_m,north_m,lat_deg,lon_deg\nA,777,777,{LAT_DEG},{LON_DEG}\n",
        "name,X (ft),Y (ft)\nA,32.8084,98.4252\nlost,,\n",
        f"name,Easting,Northing\nA,{EASTING_M},{NORTHING_M}\n",
        geojson([LON_DEG, LAT_DEG, -20]),
        geojson(
            [EASTING_M, NORTHING_M],
            crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::28356"}},
        ),
    ],
)
def test_a_list_may_be_written_in_many_ways(tmp_path, text):
    (row,), _ = compared(tmp_path, text, [fitted(1, dipole(10, 30, 9))], crs="EPSG:28356")
    assert (row["item"], row["result"], row["off_m"]) == ("A", "found", 0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,mass\nA,3\n", "no latitude and longitude, or east and north, among name, mass"),
        ("name,x,y\nA,,\n", "no item is a point with a place"),
        (f"name,lat,lon\nA,{-LAT_DEG},{LON_DEG}\n", "no item is within 5 km"),
        ("name,lat,lon\nA,0.1,61.3\n", "no item is within 5 km"),
        ("name,x,y\nA,1000000,200000\n", "name their grid with --out-crs"),
        (geojson([EASTING_M, NORTHING_M]), "not longitude and latitude, and it names no crs"),
        (geojson([1]), "not a GeoJSON collection of points"),
        (geojson([1, 2])[:-9], "it is not GeoJSON"),
        ('{"type": "FeatureCollection", "features": []}', "no item is a point"),
    ],
)
def test_a_list_that_cannot_be_used_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        compared(tmp_path, text, [])


def test_latitudes_cannot_be_compared_with_a_survey_that_has_none(tmp_path):
    with pytest.raises(InputError, match="give --crs"):
        compared(tmp_path, geojson([LON_DEG, LAT_DEG]), [], to_geodetic=None)


def test_the_command_and_the_function_report_the_comparison(tmp_path, capsys):
    path, out = write(tmp_path / "a.csv", survey_rows()), tmp_path / "out"
    (known := tmp_path / "seeds.csv").write_text("name,east_m,north_m\nanchor,14,40\nbolt,20,90\n")
    assert findfix("detect", path, "--field", EARTH, "--known", known, "--out", out) == 0
    assert capsys.readouterr().out.count("Known items that were missed: bolt.") == 1
    assert "1 of the 2 in the survey were found" in (out / "report.html").read_text()
    results = [row["result"] for row in read_csv(out / "comparison.csv")]
    assert results == ["found", "missed", "unmatched"]
    targets = find_targets(path, EARTH, known=known)
    assert [row["result"] for row in targets.comparison] == results
    assert "Targets that match no known item: 2." in targets.notes


@pytest.mark.long
def test_a_run_keeps_its_results_if_the_list_proves_to_be_of_another_place(tmp_path, capsys):
    (known := tmp_path / "seeds.csv").write_text("name,east_m,north_m\nanchor,14000,40\n")
    options = "--known", known, "--out", tmp_path / "out"
    assert findfix("run", "mag_search", *small_search("20,15,40"), *options) == 0
    assert "--known are not used, as" in capsys.readouterr().err
    assert read_csv(tmp_path / "out/targets.csv")
