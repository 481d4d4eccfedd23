"""The report as a crew uses it, in Chromium. Every test also fails on an error or a request."""

import math
import re

import pytest
from defusedxml import ElementTree

from findfix.report.tables import TARGET_COLUMNS
from findfix.report.target_list import degrees_and_minutes
from tests.harness import findfix, read_csv
from tests.report import made_up
from tests.report.browser import CHROMIUM, launched
from tests.survey.test_detect import survey_rows, write
from tests.synthetic import EARTH

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")
MARKUP = "</script><!--<img src=x onerror=alert(1)>&amp;"
FILE_NAME = "<img src=x onerror=alert(1)>"
PLACES = [(3, 60), (22, 30), (44, 80)]
TARGET, CANDIDATE, ACCEPTED, REJECTED = "#c81e1e", "#d6409f", "#12803c", "#4a5560"
GPX = "{http://www.topografix.com/GPX/1/1}"


@pytest.fixture(scope="module")
def browser():
    with launched() as one:
        yield one


@pytest.fixture(scope="module")
def mission(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mission")
    log = made_up.write_log(folder / f"{FILE_NAME}.alog", 3, 120, PLACES, MARKUP)
    assert findfix("report", log, "--out", folder) == 0
    return folder


@pytest.fixture
def opened(browser):
    contexts, faults = [], []

    def open_report(folder, width=1300, **options):
        url = (folder / "report.html").as_uri()
        contexts.append(browser.new_context(viewport={"width": width, "height": 800}, **options))
        page = contexts[-1].new_page()
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda one: one.url.startswith((url, "data:")) or faults.append(one.url))
        page.goto(url)
        return page

    yield open_report
    for context in contexts:
        context.close()
    assert faults == []


def settle(page):
    page.evaluate("new Promise(end => requestAnimationFrame(() => setTimeout(end)))")


def place_at(page, x, y):
    """East and north, as the chart says under the pointer."""
    page.mouse.move(x, y)
    east, north = re.match(r"(\S+) E, (\S+) N", page.inner_text(".readout")).groups()
    return complex(float(east), float(north))


def pixel_of(page, east_m, north_m):
    page.evaluate("scrollTo(0, 0)")
    box = page.locator(".sheet canvas").bounding_box()
    x, y = round(box["x"]) + 20, round(box["y"]) + 20
    corner_m = place_at(page, x, y)
    px_per_m = 300 / (place_at(page, x + 300, y) - corner_m).real
    return x + (east_m - corner_m.real) * px_per_m, y - (north_m - corner_m.imag) * px_per_m


def color_at(page, *place_m):
    read = """(canvas, [x, y]) => {
        const { left, top } = canvas.getBoundingClientRect();
        const copy = new OffscreenCanvas(1, 1).getContext("2d");
        copy.drawImage(canvas, -Math.floor(x - left), -Math.floor(y - top));
        return [...copy.getImageData(0, 0, 1, 1).data];
    }"""
    settle(page)
    return (
        "#"
        + bytes(page.eval_on_selector(".sheet canvas", read, pixel_of(page, *place_m))[:3]).hex()
    )


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def saved(page, name, folder):
    with page.expect_download() as download:
        press(page, name)
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def column(page, number):
    settle(page)
    return page.locator(f".targets tbody tr:visible td:nth-child({number})").all_inner_texts()


@pytest.mark.long
def test_a_crew_reviews_the_targets_and_saves_the_list(opened, mission, tmp_path):
    page, note = opened(mission), f'=1+1, "ø"\n{MARKUP}]]>\x01\uffff'
    assert color_at(page, *PLACES[1]) == TARGET
    page.mouse.click(*pixel_of(page, *PLACES[1]))
    assert page.inner_text(".card h2") == "Target 2"
    assert page.locator(".card path.measured").count() == page.locator(".card path.fit").count() > 0
    press(page, "Reject")
    page.get_by_label("Note").fill("A mooring")
    page.locator(".targets tbody tr").nth(2).click()
    press(page, "Accept")
    page.get_by_label("Note").fill(note)
    page.reload()
    assert column(page, 2) == ["", "rejected", "accepted"]
    assert [color_at(page, *place) for place in PLACES] == [TARGET, REJECTED, ACCEPTED]
    assert page.locator("img").count() == 0

    rows = read_csv(saved(page, "Save CSV", tmp_path))
    assert list(rows[0]) == [*TARGET_COLUMNS, "note"]
    reviews = ("", ""), ("rejected", "A mooring"), ("accepted", f"'{note}")
    written = read_csv(mission / "targets.csv")
    assert rows == [
        row | {"verdict": verdict, "note": text}
        for row, (verdict, text) in zip(written, reviews, strict=True)
    ]
    first, last = ElementTree.parse(saved(page, "Save GPX: not rejected", tmp_path)).getroot()
    assert [one.findtext(f"{GPX}name") for one in (first, last)] == ["T1", "T3"]
    assert last.findtext(f"{GPX}cmt") == note[:-2] + "  "
    place_m = made_up.FRAME.to_local(float(last.get("lat")), float(last.get("lon")))
    assert math.dist(place_m, PLACES[2]) < 0.05


def test_scrubbing_shows_what_was_known_then(opened, mission):
    page, (east_m, north_m) = opened(mission), PLACES[0]
    first_fit = east_m, north_m + made_up.FIRST_FIT_OFF_M
    passed_s, slider = round(north_m / made_up.SPEED_MPS), page.get_by_label("Mission time")

    def seen_at(time_s):
        slider.fill(str(time_s))
        return [color_at(page, *place) for place in (first_fit, PLACES[0], PLACES[2])]

    assert seen_at(passed_s - 5) == ["#ffffff"] * 3
    assert color_at(page, 0, (passed_s - 5) * made_up.SPEED_MPS) == "#9aa5b0"
    assert seen_at(passed_s + 5)[::2] == [CANDIDATE, "#ffffff"]
    gone, *rest = seen_at(passed_s + 30)
    assert (gone == CANDIDATE, rest) == (False, [TARGET, "#ffffff"])
    assert page.inner_text(".scrubber output") == "0:01:10 of 0:04:27"
    assert seen_at(slider.get_attribute("max"))[1:] == [TARGET, TARGET]
    press(page, "Play")
    page.wait_for_selector(".scrubber output:has-text('0:00:')")


def test_the_chart_pans_and_zooms_and_its_layers_switch(opened, mission):
    page, place = opened(mission), PLACES[1]

    def span_px():
        return pixel_of(page, 100, 0)[0] - pixel_of(page, 0, 0)[0]

    (x, y), whole_px = pixel_of(page, *place), span_px()
    page.mouse.move(x, y)
    assert page.inner_text(".readout").endswith("target 2")
    shown = re.search(r"33°(\S+)\S S, 071°(\S+)\S W", page.inner_text(".readout")).groups()
    minutes = [-60 * angle_deg % 60 for angle_deg in made_up.FRAME.to_geodetic(*place)]
    assert list(map(float, shown)) == pytest.approx(minutes, abs=0.001)
    page.mouse.down()
    page.mouse.move(x - 80, y - 50, steps=3)
    page.mouse.up()
    assert page.is_hidden(".card")
    page.mouse.wheel(0, -300)
    settle(page)
    assert span_px() == pytest.approx(2 * whole_px, rel=0.01)
    assert pixel_of(page, *place) == pytest.approx((x - 80, y - 50), abs=3)
    page.keyboard.press("0")
    page.keyboard.press("ArrowLeft")
    assert pixel_of(page, *place) == pytest.approx((x + 60, y), abs=2)
    page.get_by_label("target", exact=True).uncheck()
    assert color_at(page, *place) != TARGET
    # The anomaly is positive on the equator's side of a target, where the field points down.
    red, _, blue = bytes.fromhex(color_at(page, 22, 27)[1:])
    assert red > blue + 50
    page.get_by_label("Anomaly (nT)").uncheck()
    assert color_at(page, 22, 27) == "#ffffff"


def test_on_a_phone_fingers_zoom_and_choose(opened, mission):
    page = opened(mission, 390, has_touch=True, is_mobile=True)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    x, y = pixel_of(page, *PLACES[1])
    fingers = page.context.new_cdp_session(page)
    for kind, half_px in (("touchStart", 30), ("touchMove", 60), ("touchEnd", 0)):
        points = [{"x": x + side * half_px, "y": y} for side in (-1, 1) if half_px]
        fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    settle(page)
    zoomed_px = pixel_of(page, 32, 30)[0] - x
    page.touchscreen.tap(x, y)
    page.wait_for_selector(".card h2:text('Target 2')")
    page.get_by_label("Close").tap()
    press(page, "Show it all")
    assert zoomed_px == pytest.approx(2 * (pixel_of(page, 32, 30)[0] - x), abs=4)


def test_the_table_sorts_filters_and_prints(opened, mission):
    page, rows = opened(mission), read_csv(mission / "targets.csv")
    assert column(page, 8) == [degrees_and_minutes(float(row["lon_deg"]), "EW") for row in rows]
    for header, ids in (("Latitude", "213"), ("Latitude", "312"), ("Longitude", "123")):
        page.locator("th button", has_text=header).click()
        assert column(page, 1) == list(ids)
    page.get_by_label("Latitude and longitude as").select_option("Decimal degrees")
    assert column(page, 7) == [f"{float(row['lat_deg']):.7f}" for row in rows]
    page.get_by_label("Least score").fill("400")
    assert column(page, 1) == ["1", "2"]
    press(page, "Target 1")
    press(page, "Reject")
    page.get_by_label("Show", exact=True).select_option("Not reviewed")
    assert column(page, 1) == ["2"]
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert [text[:8] for text in page.locator(".printed h3").all_inner_texts()] == ["Target 2"]
    page.get_by_label("Filter").fill("no such words")
    assert column(page, 1) == []


def test_the_script_carries_rounded_minutes_as_python_does(opened, mission):
    page = opened(mission)
    source = page.locator("script[type=module]").text_content()
    function = re.search(r"^function degreesAndMinutes.*?^}", source, re.S | re.M)[0]
    angles_deg = [-7.9999999, 59.99999, 0.0, -1e-9, 5.0166666, -179.5]
    written = page.evaluate(f"all => all.map(one => ({function})(one, 'EW', 3))", angles_deg)
    assert written == [degrees_and_minutes(one, "EW") for one in angles_deg]


@pytest.mark.long
def test_text_from_files_stays_text_with_scripts_on_or_off(opened, mission, tmp_path):
    path = write(
        tmp_path / f"{FILE_NAME}.csv", survey_rows(lanes=range(8, 24, 8)), f"t,x,y,alt,{MARKUP}"
    )
    assert findfix("detect", path, "--column", MARKUP, "--field", EARTH, "--out", tmp_path) == 0
    survey, run, plain = (
        opened(tmp_path),
        opened(mission),
        opened(mission, java_script_enabled=False),
    )
    assert survey.inner_text("h1") == survey.title() == path.name
    assert survey.get_by_role("button", name="Save GPX: not rejected").is_disabled()
    assert f"{MARKUP}: logged track" in run.locator(".legend .name").all_text_contents()
    assert MARKUP in plain.inner_text(".status")
    assert re.search(r"33°51\.5\d\d\S S", plain.inner_text(".targets tbody"))
    assert [page.locator("img").count() for page in (survey, run, plain)] == [0] * 3


def test_a_script_that_is_not_the_pages_own_is_refused(browser, mission, tmp_path):
    text = (mission / "report.html").read_text("utf-8")
    added = text.replace("<main>", "<main><script>document.title = 'ran'</script>")
    (tmp_path / "report.html").write_text(added, "utf-8")
    page = browser.new_page()
    page.goto((tmp_path / "report.html").as_uri())
    assert (page.title(), page.locator(".sheet canvas").count()) == (f"{FILE_NAME}.alog", 1)
    page.close()
