"""What a survey lead and a diver need of the page, in Chromium and in Firefox."""

import json
import math
import re

import numpy as np
import pytest
from defusedxml import ElementTree

from findfix.report.underlay import draw_underlays
from findfix.survey.gridding import Grid
from tests.conftest import NETWORK_PROBLEM
from tests.harness import findfix, read_csv
from tests.report import mosaics
from tests.report.made_up import FRAME, SIGMA_M, target, write_page
from tests.report.tabs import PROGRAMS, tab_maker
from tests.synthetic import dipole

pytestmark = pytest.mark.long
WIDE, PHONE = (1280, 800), (390, 760)
RED = 200, 30, 30
GPX = "{http://www.topografix.com/GPX/1/1}"


SCATTERED = [target(1, 3, 60, 2), target(2, 22, 30, 150), target(3, 35, 100, status="candidate")]
_PLACES_M = np.random.default_rng(2).uniform((0, 10), (48, 110), (60, 2))
CROWDED = [target(at, *place, 1 + at % 9 * 5) for at, place in enumerate(_PLACES_M, 1)]


@pytest.fixture(scope="module", params=PROGRAMS)
def new_tab(request, tmp_path_factory):
    if not PROGRAMS[request.param]:
        pytest.skip(f"{request.param} is not on PATH")
    if NETWORK_PROBLEM and request.param == "firefox":
        pytest.skip(f"Firefox calls home, and there is no private network: {NETWORK_PROBLEM}")
    with tab_maker(request.param, tmp_path_factory.mktemp("profile")) as make:
        yield make


@pytest.fixture
def tab(new_tab, tmp_path):
    one = new_tab(tmp_path)
    yield one
    faults = list(one.faults)
    one.close()
    assert faults == []


def mapping(tab):
    """From east and north to the window's pixels, by what the chart reads out."""
    tab.js("$('.sheet').scrollIntoView({ block: 'nearest' })")
    box, places_m = tab.box(".sheet canvas"), []
    corner = complex(round(box["x"]) + 20, round(box["y"]) + 20)
    for right in (0, 300):
        tab.point(corner.real + right, corner.imag)
        east, north = re.match(r"(\S+) E, (\S+) N", *tab.texts(".readout")).groups()
        places_m.append(complex(float(east), -float(north)))
    px_per_m = 300 / (places_m[1] - places_m[0]).real

    def pixel(east_m, north_m):
        place = corner + (complex(east_m, -north_m) - places_m[0]) * px_per_m
        return np.array([place.real, place.imag])

    return pixel


def colors_round(tab, pixel, reach=0):
    left, top = (pixel - reach).tolist()
    side = 2 * reach + 1
    bytes_ = tab.js(f"""(() => {{
        const canvas = $(".sheet canvas"), {{ x, y }} = canvas.getBoundingClientRect();
        const copy = new OffscreenCanvas({side}, {side}).getContext("2d");
        copy.drawImage(canvas, -Math.floor({left} - x), -Math.floor({top} - y));
        return [...copy.getImageData(0, 0, {side}, {side}).data];
    }})()""")
    return np.reshape(bytes_, (-1, 4))[:, :3]


def column(tab, header):
    number = tab.texts(".targets th").index(header) + 1
    tab.until(lambda: tab.texts(".targets td"))
    return tab.texts(f".targets td:nth-child({number})")


def judge(tab, number, verdict, note=""):
    tab.press(f"Target {number}")
    tab.press(verdict)
    tab.js("$('.card textarea').focus()")
    tab.keys(*note, "Escape")


def load(tab, path):
    tab.js("$('.loaded').textContent = ''")
    tab.choose_file(path)
    tab.until(lambda: tab.texts(".loaded"))
    return tab.texts(".loaded")[0]


@pytest.mark.parametrize("window", [WIDE, PHONE], ids=["wide", "phone"])
def test_the_first_screen_says_what_was_found_what_matters_and_what_was_not(tab, tmp_path, window):
    wreck = target(4, 40, 10, 4e5, below_sensor_m=9.0, dipole=dipole(40, 10, 4e5, depth_m=9))
    tab.open(write_page(tmp_path, [*SCATTERED, wreck]), *window)
    found, foremost, missed = tab.texts(".brief ul")
    assert found.startswith("4 targets: 3 confirmed and 1 candidate.")
    assert re.match(r"Target 4: 690 to 6,900 tonnes of steel.\s+Target 2: 260 kg to 2.6", foremost)
    assert missed.startswith("35 m of lane was not searched, in 1 gap.")
    assert tab.box(".brief")["bottom"] < tab.box(".sheet")["top"] < window[1] - 150
    assert tab.js("document.documentElement.scrollWidth") <= window[0]
    tab.press("Target 4")
    assert tab.texts(".card h2") == ["Target 4"]
    assert not re.search(r"\de[+-]\d", *tab.texts("body"))
    tab.keys("Escape")
    for header in ("Steel", "Moment (A\xa0m²)"):
        tab.press(header)
        assert column(tab, "Id") == list("1324")


def test_a_marker_shows_its_size(tab, tmp_path):
    tab.open(write_page(tmp_path, SCATTERED))
    pixel = mapping(tab)
    small, large = (
        (colors_round(tab, pixel(*one.point), 15) == RED).all(axis=1).sum() for one in SCATTERED[:2]
    )
    assert large > 3 * small > 30
    assert tab.texts(".key")[0].split() == ["Moment", "(A", "m²)", "10", "100"]


def test_a_diver_gets_the_95_percent_radius_and_only_the_accepted_targets(tab, tmp_path):
    tab.open(write_page(tmp_path, SCATTERED))
    radius = f"{SIGMA_M * math.sqrt(-2 * math.log(0.05)):.2f} m"
    assert tab.js("$('button[value=Accepted]').disabled")
    judge(tab, 1, "Reject")
    judge(tab, 3, "Accept")
    tab.press("Target 3")
    assert tab.texts(".reach") == [f"Within {radius} of here (95% radius)."]
    facts = dict(zip(tab.texts(".card dt"), tab.texts(".card dd"), strict=True))
    assert {"Peak to peak", "Anomaly's width", "Time", "EPSG:32719"} <= facts.keys()
    assert facts["Altitude"].endswith(" m")
    assert facts["Best on line"] == "5"
    (point,) = ElementTree.parse(tab.saved("Save GPX: accepted", "targets_accepted.gpx")).getroot()
    assert point.findtext(f"{GPX}name") == "T3"
    assert f"within {radius} (95% radius)" in point.findtext(f"{GPX}desc")
    rest = ElementTree.parse(tab.saved("Save GPX: not rejected", "targets_reviewed.gpx")).getroot()
    assert [one.findtext(f"{GPX}name") for one in rest] == ["T2", "T3"]


@pytest.mark.parametrize("window", [WIDE, PHONE], ids=["wide", "phone"])
def test_each_label_is_beside_its_own_marker_and_opens_it(tab, tmp_path, window):
    tab.open(write_page(tmp_path, CROWDED), *window)
    pixel = mapping(tab)
    tab.js("""(() => {
        const pen = $(".sheet canvas").getContext("2d");
        window.lettered = {};
        pen.fillText = (text, x, y) => {
            const sizes = pen.measureText(text), corner = pen.canvas.getBoundingClientRect();
            x += corner.x + (sizes.actualBoundingBoxRight - sizes.actualBoundingBoxLeft) / 2;
            y += corner.y + (sizes.actualBoundingBoxDescent - sizes.actualBoundingBoxAscent) / 2;
            if (/^\\d+$/.test(text)) lettered[text] = [x, y];
        };
        $(".sheet canvas").focus({ preventScroll: true });
    })()""")
    tab.keys("0")
    labels, markers = tab.js("lettered"), np.array([pixel(*one.point) for one in CROWDED])
    assert len(labels) >= 20
    for name, place in labels.items():
        assert np.hypot(*(markers - place).T).argmin() + 1 == int(name)
    scrolled = tab.js("scrollY")
    for name, place in list(labels.items())[::3]:
        tab.click(*place)
        assert tab.texts(".card h2") == [f"Target {name}"]
        tab.keys("Escape")
        tab.js(f"scrollTo(0, {scrolled})")


def test_every_column_is_in_sight_at_1280_px(tab, tmp_path):
    wreck = target(1234, 40, 10, 4e5, below_sensor_m=9.0, dipole=dipole(40, 10, 4e5, depth_m=9))
    parts = dipole(5, 5, 9), dipole(5, 105, 9)
    hull = target(77, 5, 55, 300, kind="extended", parts=parts, status="candidate")
    tab.open(write_page(tmp_path, [*CROWDED, wreck, hull]))
    judge(tab, 77, "Accept", "A long note, on a mooring block and its chain")
    assert {"Status", "Kind", "Note"} <= {*tab.texts(".targets th")}
    assert tab.js("$('.targets .scroll').scrollWidth - $('.targets .scroll').clientWidth") == 0
    assert tab.box(".targets th:last-child")["width"] > 70


@pytest.mark.parametrize("to_geodetic", [FRAME.to_geodetic, None], ids=["WGS 84", "own grid"])
def test_a_review_follows_its_targets_into_a_changed_list(tab, tmp_path, to_geodetic):
    first = [*SCATTERED, target(4, 10, 10), target(5, 40, 50), target(6, 20, 80, 1)]
    tab.open(write_page(tmp_path, first, to_geodetic))
    for number, verdict in enumerate(
        ("Accept", "Reject", "Accept", "Reject", "Reject", "Reject"), 1
    ):
        judge(tab, number, verdict, f"n{number}")
    moved = [target(1, 22.3, 30.2, 120), target(2, 3.1, 59.6, 3), target(3, 30, 100)]
    # One has become two, and a scrap's place has been taken by something far larger.
    doubtful = [target(4, 10.5, 10), target(5, 9.4, 10), target(6, 20, 80, 90)]
    tab.open(path := write_page(tmp_path, moved + doubtful, to_geodetic))
    assert column(tab, "Verdict") == ["rejected", "accepted", "", "", "", ""]
    assert column(tab, "Note") == ["n2", "n1", "", "", "", ""]
    assert sorted(re.findall(r"n\d", tab.js("$('.strays').textContent"))) == [
        "n3",
        "n4",
        "n5",
        "n6",
    ]
    tab.press("Target 1")
    assert tab.texts(".carried") == ["Carried over from target 2 of an earlier list, 0.4 m away."]
    tab.press("Reject")
    judge(tab, 6, "Accept")
    tab.open(path)
    assert column(tab, "Verdict")[:2] == ["", "accepted"]
    # Nothing was lost, and another survey that has the same east and north gets none of it.
    tab.open(write_page(tmp_path, first, to_geodetic))
    assert column(tab, "Note") == [f"n{number}" for number in range(1, 7)]
    elsewhere = to_geodetic and (lambda east_m, north_m: to_geodetic(east_m + 900, north_m))
    tab.open(write_page(tmp_path, first, elsewhere, title="Another"))
    assert (set(column(tab, "Verdict")), tab.texts(".strays")) == ({""}, [])


def test_a_verdict_does_not_pass_to_a_vague_neighbour(tab, tmp_path):
    neighbour = target(2, 8, 60, 2, covariance_m2=np.eye(3) * 25)
    tab.open(write_page(tmp_path, [SCATTERED[0], neighbour]))
    judge(tab, 1, "Reject")
    tab.open(write_page(tmp_path, [neighbour]))
    assert (column(tab, "Verdict"), len(tab.texts(".strays"))) == ([""], 1)


def test_a_saved_review_is_loaded_into_another_list(tab, tmp_path):
    tab.open(write_page(tmp_path, SCATTERED))
    judge(tab, 1, "Accept", '=1;"a",b')
    judge(tab, 2, "Reject")
    judge(tab, 3, "Accept", "gone")
    path = tab.saved("Save CSV", "targets_reviewed.csv")
    tab.js("localStorage.clear()")
    # The second survey's east and north count from another place.
    later = [target(7, 12.2, 30, 150), target(8, -7, 60.3, 2)]
    tab.open(page := write_page(tmp_path, later, lambda e, n: FRAME.to_geodetic(e + 10, n)))
    judge(tab, 7, "Accept", "mine")
    assert load(tab, path).endswith(
        "2 of 3 reviews matched a target. That changed 1 of your verdicts."
    )
    assert "gone" in tab.js("$('.strays').textContent")
    tab.open(page)
    assert column(tab, "Verdict") == ["rejected", "accepted"]
    assert column(tab, "Note") == ["mine", '=1;"a",b']
    assert read_csv(tab.saved("Save CSV", "targets_reviewed.csv"))[1]["verdict"] == "accepted"


def test_what_a_spreadsheet_saved_is_loaded_and_a_bad_file_changes_nothing(tab, tmp_path):
    tab.open(write_page(tmp_path, SCATTERED))
    path, header = tmp_path / "a.csv", "Id;East_m;North_m;Verdict;Note\r\n"
    for text, cause in (
        ("a,b\n1,2\n", "it has no verdict column"),
        (header + "1;3;60;accepted;\r\n2;22;30;maybe;", 'row 3 has the verdict "maybe"'),
        (header + "1;;;accepted;", "row 2 has no position"),
    ):
        path.write_text(text)
        assert f"a.csv was not loaded: {cause}" in load(tab, path)
    assert set(column(tab, "Verdict")) == {""}
    for encoding in ("cp1252", "utf-8-sig", "utf-16"):
        path.write_bytes(f'{header}9;22,1;29,9;Reject ;"bøye\nkjetting"\r\n'.encode(encoding))
        assert "1 of 1 reviews matched" in load(tab, path)
        assert column(tab, "Note") == ["", "bøye kjetting", ""]


def test_the_reviews_of_earlier_releases_still_load(tab, tmp_path, request):
    """The samples are what each version of the page stored and saved for SCATTERED."""
    samples = request.config.rootpath / "tests/formats"
    for name in ("review_1.json", "review_2.json"):
        tab.open(path := write_page(tmp_path, SCATTERED))
        stored = json.dumps(json.loads((samples / name).read_text("utf-8")))
        tab.js(f"(localStorage.clear(), Object.assign(localStorage, {stored}), 0)")
        tab.open(path)
        assert column(tab, "Verdict") == ["accepted", "rejected", ""]
        assert column(tab, "Note") == ["anchor", "", ""]
        tab.press("Target 2")
        tab.press("Reject")
        tab.open(path)
        assert column(tab, "Verdict") == ["accepted", "", ""]
    assert "2 of 2 reviews matched" in load(tab, samples / "targets_reviewed_1.csv")
    assert column(tab, "Verdict") == ["accepted", "rejected", ""]


def test_on_a_phone_the_next_target_starts_at_the_top_and_stays_in_sight(tab, tmp_path):
    tab.open(write_page(tmp_path, SCATTERED), 390, 600)
    tab.press("Review the targets")
    assert tab.js("($('.card .body').scrollTop = 999, $('.card .body').scrollTop)") > 30
    tab.press("Next target")
    assert (tab.texts(".card h2"), tab.js("$('.card .body').scrollTop")) == (["Target 2"], 0)
    card, sheet = tab.box(".card"), tab.box(".sheet")
    assert card["top"] < tab.box(".card .accepted")["top"] < tab.box(".card .reach")["bottom"] < 600
    y = sheet["top"] + sheet["height"] * (0.5 + 0.86 * 30 / 120)
    assert 0 < y < card["top"]


def test_by_keyboard_accept_is_one_tab_away(tab, tmp_path):
    tab.open(write_page(tmp_path, CROWDED))
    tab.js("$('.sheet canvas').focus()")
    tab.keys("n", "Tab", "Enter", "n", "r", "n", "n", "p", "a", "Escape")
    assert column(tab, "Verdict")[:4] == ["accepted", "rejected", "accepted", ""]
    assert tab.js("document.activeElement.tagName") == "CANVAS"
    tab.js("$('[aria-label=\"Target 40\"]').focus()")
    tab.keys("Enter", "Tab", "Enter", "Escape")
    assert column(tab, "Verdict")[39] == "accepted"
    assert tab.js("document.activeElement.ariaLabel") == "Target 40"


def test_a_map_of_limits_is_on_at_first_and_reads_out(tab, tmp_path):
    limits = np.array([[0.04321, 5.0], [np.nan, 98_765], [np.inf, 20]])

    def draw(chart, _):
        chart.log_field(Grid(limits, -16, 120, 40), "Limit", "A m²", blank="not searched")

    tab.open(write_page(tmp_path, SCATTERED, draw=draw))
    pixel = mapping(tab)
    assert tab.texts("label:has(:checked):has(.scale) .name") == ["Limit (A m²)"]
    for place, words in (
        ((12, 110), "Limit: 0.043 A m²"),
        ((44, 110), "Limit: 5 A m²"),
        ((12, 75), "not searched"),
        ((44, 60), "Limit: 99,000 A m²"),
        ((12, 5), "Limit: off the scale"),
    ):
        tab.point(*pixel(*place))
        assert tab.texts(".readout")[0].endswith(words)
    pale, dark, none = (
        colors_round(tab, pixel(*at)).sum() for at in ((-9, 110), (57, 65), (-9, 65))
    )
    assert dark < pale < none == 3 * 255
    assert (colors_round(tab, pixel(22, 30)) == RED).all()
    tab.press("Anomaly (nT)")
    assert tab.texts("label:has(:checked):has(.scale) .name") == ["Anomaly (nT)"]


def test_the_users_mosaic_lies_under_the_targets(tab, tmp_path):
    paths = [mosaics.write_mosaic(tmp_path / "sidescan.tif")]
    tab.open(write_page(tmp_path, SCATTERED, draw=lambda *both: draw_underlays(paths, *both)))
    pixel = mapping(tab)
    tab.until(lambda: colors_round(tab, pixel(-20, 55)).sum() < 700)
    places_m = (-20, 55), np.add(mosaics.CONTACT_M, (-1, 1)), np.add(mosaics.HOLE_M, 1), (22, 30)
    seen = [colors_round(tab, pixel(*place))[0] for place in places_m]
    np.testing.assert_allclose(seen, [mosaics.GROUND, mosaics.CONTACT, [255] * 3, RED], atol=8)
    tab.press("sidescan.tif")
    assert colors_round(tab, pixel(-20, 55)).sum() == 3 * 255
    # From close by, the picture shows through a marker.
    for name in ("sidescan.tif", "Target 2", "Zoom to it"):
        tab.press(name)
    np.testing.assert_allclose(
        colors_round(tab, mapping(tab)(22, 30) + 3)[0], mosaics.GROUND, atol=20
    )


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for name in ("plume", "track_box"):
        assert findfix("run", name, "--out", folder / name) == 0
    assert findfix("report", *folder.glob("track_box/*/*.alog"), "--out", folder / "logs") == 0
    return folder


def test_a_trackers_node_reports_are_not_taken_for_vehicles(tab, runs):
    tab.open(runs / "logs/report.html")
    assert "jackal: mean of the filter (avgtarget)" in tab.texts("label:has(:not(:checked)) .name")
    assert not [one for one in tab.texts("label:has(:checked) .name") if "target" in one]


@pytest.mark.parametrize(
    ("name", "lead", "shown", "measure"),
    [
        ("plume", "The plume covers", {"remus: logged track", "plume: estimated edge"}, "Area"),
        (
            "track_box",
            "jackal was",
            {"jackal: true track", "jackal: estimated track"},
            "Last estimate",
        ),
    ],
)
def test_a_run_says_in_words_what_each_line_and_figure_is(tab, runs, name, lead, shown, measure):
    tab.open(runs / name / "report.html")
    assert [line[: len(lead)] for line in tab.texts(".lead p")] == [lead]
    layers = {*tab.texts("label:has(:checked) .name")}
    assert shown <= layers
    assert "remus: estimated track" not in layers
    assert all(": " in one for one in layers - {"envelope"})
    assert measure in tab.texts("dt")
    assert re.findall(r"\w+_\w+|True|False", *tab.texts("main")) == []
    assert "times real time" not in tab.texts("header")[0]
    assert "times real time" in tab.texts(".notes")[-1]
