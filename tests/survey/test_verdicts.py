import json
import math
from dataclasses import replace

import numpy as np
import pytest

from findfix.geo.geodesy import LocalFrame
from findfix.geo.geometry import Point
from findfix.magnetics.results import Rejection, Target
from findfix.report.cautions import find_cautions
from findfix.report.chart import Chart
from findfix.report.magnetic import Findings
from findfix.report.magnetic_page import describe_findings, draw_findings
from findfix.report.page import Page
from tests.harness import read_csv
from tests.survey.test_detect import detect, survey_rows, write
from tests.synthetic import EARTH, dipole, straight_pass

FRAME = LocalFrame(32.867, -117.265)
GOOD = Target(
    1, "confirmed", dipole(4.1234, 30, 20), 0.01 * np.eye(3), 3.5, 2, 50.0, 0.05, 0.0, None
)
REJECTIONS = [
    Rejection(Point(0, 5), "spike", 12.34),
    Rejection(Point(8, 9), "lock_loss", math.nan),
    Rejection(Point(0, 50), "spike", 7.0),
]


def lanes(apart_m=8, count=4, length_m=100, spacing_m=0.4):
    rng = np.random.default_rng(0)
    return [straight_pass(rng, (apart_m * n, 0, 0), length_m, [], spacing_m) for n in range(count)]


def written(folder, targets, rejections=(), passes=None):
    findings = Findings(
        targets, passes or lanes(), EARTH, FRAME.to_geodetic, np.empty((0, 4)), rejections
    )
    findings.write_files(folder)
    page = Page("survey")
    describe_findings(findings, page)
    page.write(folder / "report.html")
    return findings, "\n".join(findings.summary_lines()), (folder / "report.html").read_text()


def test_rejections_are_listed_counted_explained_and_drawn(tmp_path):
    findings, console, page = written(tmp_path, [], REJECTIONS)
    rows = read_csv(tmp_path / "rejected.csv")
    assert [(row["reason"], row["size_nt"]) for row in rows] == [
        ("spike", "12.3"),
        ("lock_loss", ""),
        ("spike", "7.0"),
    ]
    place = FRAME.to_local(float(rows[1]["lat_deg"]), float(rows[1]["lon_deg"]))
    assert math.dist(place, (8, 9)) < 0.002
    assert "2 spike, 1 lock_loss" in console
    assert "The sensor lost lock" in page
    draw_findings(findings, chart := Chart(np.array([[0, 0], [9, 50]])))
    drawn = {line.get_label(): len(line.get_xdata()) for line in chart.axes.lines}
    assert (drawn["spike"], drawn["lock loss"]) == (2, 1)


def test_a_clean_survey_has_an_empty_list_of_rejections(tmp_path):
    _, console, _ = written(tmp_path, [GOOD])
    header = "east_m,north_m,lat_deg,lon_deg,reason,size_nt,grid_x,grid_y,crs\n"
    assert (tmp_path / "rejected.csv").read_text() == header
    assert "rejected" not in console
    assert "confirmed" in console
    assert read_csv(tmp_path / "targets.csv")[0]["east_m"] == "4.123"


def test_a_failed_fit_has_no_mass_anywhere(tmp_path):
    masses = "34.6-346", "35 to 350 kg"
    _, console, page = written(tmp_path, [GOOD])
    assert (masses[0] in console, masses[1] in page) == (True, True)
    _, console, page = written(tmp_path, [replace(GOOD, status="candidate", is_explained=False)])
    assert all("~20" in text and mass not in text for text in (console, page) for mass in masses)
    (row,) = read_csv(tmp_path / "targets.csv")
    assert (row["moment_am2"], row["mass_min_kg"], row["mass_max_kg"]) == ("20.0", "", "")
    (feature,) = json.loads((tmp_path / "targets.geojson").read_text())["features"]
    assert feature["properties"]["mass_max_kg"] is None
    for kind in ("kml", "gpx"):
        assert "roughly 20 A m2, mass unknown" in (tmp_path / f"targets.{kind}").read_text()


def fitted(east_m, below_m, moment_am2, north_m=30, **changes):
    one = dipole(east_m, north_m, moment_am2, depth_m=below_m)
    return replace(GOOD, dipole=one, below_sensor_m=below_m, **changes)


@pytest.mark.parametrize(
    ("target", "words", "has_mass", "needs_altitude"),
    [
        (fitted(4, 1.0, 20), "above the seabed", True, True),
        (fitted(0.1, 0.4, 1), "at the sensor", False, True),
        (fitted(4, 25, 5000), "far below the seabed", False, True),
        (fitted(0, 3.5, 2e5), "too much steel", False, False),
        (fitted(4, 400, 1e9), "any ship", False, False),
    ],
)
def test_an_implausible_target_is_said_to_be(tmp_path, target, words, has_mass, needs_altitude):
    _, console, page = written(tmp_path, [target])
    (row,) = read_csv(tmp_path / "targets.csv")
    assert list(row)[23:25] == ["caution", "verdict"]
    texts = console, page, row["caution"], (tmp_path / "targets.gpx").read_text()
    assert all(words in text for text in texts)
    assert bool(row["mass_max_kg"]) == has_mass
    assumed = find_cautions([target], lanes(), EARTH, 0.15, altitude_is_known=False)
    assert bool(assumed.lines()) != needs_altitude


def test_sound_results_get_no_caution():
    vague = fitted(4, 1.0, 20, 4, covariance_m2=np.eye(3))
    targets = [GOOD, fitted(12, 2.5, 5, 58), fitted(20, 6, 3000, 86), vague]
    for apart_m in (2, 8, 24):
        assert not find_cautions(targets, lanes(apart_m), EARTH).lines()
    assert not find_cautions(targets, [], EARTH).lines()


def test_wide_lanes_and_a_list_of_failed_fits_are_cautioned():
    once = [fitted(0, 3.5, 20, passes=1)] * 3
    seen_once, midway = find_cautions(once, lanes(100, length_m=300), EARTH, limit_am2=900).survey
    assert "100 m apart" in seen_once
    assert "3 of the 3" in seen_once
    assert "may be missed" in midway
    line, each = find_cautions([replace(GOOD, is_explained=False)] * 12, lanes(), EARTH).lines()
    assert "may be several items" in each
    assert "no fit explains 12 of the 12" in line


def test_detect_cautions_a_slow_sensor_by_its_own_step(tmp_path, capsys):
    for step_m, is_coarse in ((0.15, False), (1.0, False), (2.5, True)):
        detect(write(tmp_path / "a.csv", survey_rows(step_m)), "--field", EARTH)
        printed = capsys.readouterr().out
        assert ("Caution" in printed) == is_coarse
    assert "Readings are 2.5 m apart" in printed
    assert "Readings are 2.5 m apart" in (tmp_path / "out" / "report.html").read_text()
