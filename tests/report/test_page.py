import base64
import io
import re
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from findfix.geo.geodesy import LocalFrame
from findfix.report.chart import AT_END, Chart, add_ellipse, in_turn
from findfix.report.page import Page
from findfix.report.target_list import degrees_and_minutes
from findfix.survey.gridding import Grid
from tests.harness import findfix
from tests.report import made_up
from tests.report.pages import data_in, unpacked
from tests.survey.test_detect import survey_rows, write

SQUARE_M = np.array([[0.0, 0], [100, 100]])


@pytest.mark.parametrize(
    ("angle_deg", "hemispheres", "words"),
    [
        (32.8682401, "NS", "32°52.094' N"),
        (-5.05, "NS", "05°03.000' S"),
        (-7.9999999, "EW", "008°00.000' W"),
        (-1e-9, "EW", "000°00.000' E"),
    ],
)
def test_degrees_and_minutes(angle_deg, hemispheres, words):
    assert degrees_and_minutes(angle_deg, hemispheres) == words.replace("'", "\N{PRIME}")


def test_a_long_track_is_thinned_but_keeps_its_place_and_time():
    time_s = np.arange(0, 36_000, 0.25)
    # It stops for a while in every lap, which only its times show.
    angle = np.cumsum(np.sin(time_s / 200) > -0.5) / 900
    points_m = 300 * np.column_stack([np.sin(angle), np.cos(angle)]) + (5e5, 4e6)
    (chart := Chart(points_m)).track(time_s + 1.7e9, points_m, "boat", "#000")
    *kept_m, kept_s = map(unpacked, chart.encode()["layers"][0]["columns"])
    drawn_m = np.column_stack([np.interp(time_s + 1.7e9, kept_s, one) for one in kept_m])
    assert len(kept_s) < len(time_s) / 8
    assert np.hypot(*(drawn_m - points_m).T).max() < 0.2


def test_a_noisy_track_is_capped_and_a_gap_breaks_a_line():
    noisy_m = np.random.default_rng(0).normal(size=(300_000, 2))
    (chart := Chart(noisy_m)).line([noisy_m], "noisy", "#000")
    broken_m = np.array([[0, 0], [1, 0], [np.nan, 0], [5, 0], [6, 0]])
    chart.line([broken_m, np.empty((0, 2)), SQUARE_M], "b", "#000", when_s=[(1, 2), (3, 4), (5, 6)])
    noisy, broken = chart.encode()["layers"]
    assert 1000 < len(noisy["columns"][0]) < 45_000
    assert broken["starts"] == [0, 2, 4]
    assert unpacked(broken["when_s"][0]).tolist() == [1, 1, 5]


def test_only_what_stands_at_the_end_frames_the_chart_and_is_in_its_picture():
    chart, when_s = Chart(SQUARE_M), np.vstack([in_turn([10.0]), AT_END])
    chart.marks([(9000, 0), (150, 50)], "fit", "#000", when_s=when_s)
    assert chart.bounds_m.tolist() == [[0, 0], [150, 100]]
    assert chart.axes.lines[0].get_xydata().tolist() == [[150, 50]]


@pytest.mark.parametrize(("level", "label"), [(0, "nT"), (900, "nT, about 900")])
def test_a_field_is_a_picture_whose_colours_agree_with_its_scale(level, label):
    values = level + np.array([[-100, 0], [100, np.nan]])
    (chart := Chart(SQUARE_M)).field(Grid(values, 0, 100, 50), "nT")
    (layer,) = chart.encode()["layers"]
    assert layer["label"] == label
    pixels = imread(io.BytesIO(base64.b64decode(layer["image"].partition(",")[2]))).reshape(4, 4)
    colors = ["#" + bytes((255 * pixel[:3]).round().astype("u1")).hex() for pixel in pixels[:3]]
    assert colors == list(layer["colors"][::3])
    assert pixels[:, 3].tolist() == [1, 1, 1, 0]
    assert dict(layer["ticks"]) == {"-100": 0, "0": 0.5, "100": 1}


@pytest.mark.parametrize(
    ("values", "edges"),
    [([5, 5], [5, 7]), ([0.9, 40], [0.5, 1, 2, 5, 10, 20]), ([0.02, 900], [0.01, 0.1, 1, 10, 100])],
)
def test_a_logarithmic_map_has_round_bands_that_hold_its_values(values, edges):
    grid = Grid(np.array([values, [np.nan, np.inf]], float), 0, 100, 50)
    (chart := Chart(SQUARE_M)).log_field(grid, "Limit", "A m²")
    chart.log_field(grid._replace(values=np.full((2, 2), np.nan)), "Nothing", "")
    (layer,) = chart.encode()["layers"]
    pixels = imread(io.BytesIO(base64.b64decode(layer["image"].partition(",")[2]))).reshape(4, 4)
    colors = ["#" + bytes((255 * pixel[:3]).round().astype("u1")).hex() for pixel in pixels]
    assert layer["edges"] == edges
    assert (colors[0], colors[3], pixels[2, 3]) == (layer["colors"][0], layer["colors"][-1], 0)


def test_the_largest_anomaly_is_on_the_first_screen_even_if_no_fit_explains_it(tmp_path):
    sized = [made_up.target(at, 8 * at, 20, 10 * at) for at in (1, 2, 3)]
    rough = [made_up.target(at, 8 * at, 90, 100 * at, is_explained=False) for at in (4, 5)]
    text = made_up.write_page(tmp_path, sized + rough).read_text("utf-8")
    assert re.findall(r'data-target="(\d)"', text) == ["5", "3", "2"]


def test_the_pointers_place_is_right_across_the_date_line():
    frame = LocalFrame(-62.0, 179.99)
    own = Chart(200 * SQUARE_M, to_geodetic=frame.to_geodetic).encode()["geodetic"]
    x, y = (np.array([17_000, 300]) - own["centre_m"]) / own["reach_m"]
    place = (np.polynomial.polynomial.polyval2d(x, y, np.reshape(t, (4, 4))) for t in own["terms"])
    assert frame.to_local(*place) == pytest.approx((17_000, 300), abs=0.02)


def test_a_section_that_draws_with_matplotlib_still_shows(tmp_path):
    page, chart = Page("old"), Chart(SQUARE_M)
    chart.line([SQUARE_M], "track", "#000")
    chart.axes.plot(5, 5, "o", label="own")
    add_ellipse(chart.axes, (5, 5), np.diag([1.0, 4.0]), "red")
    page.chart(chart, "Chart")
    page.write(tmp_path / "report.html")
    assert [text.get_text() for text in chart.figure.legends[0].texts] == ["track", "own"]
    (ellipse,) = chart.axes.patches
    assert (ellipse.width, abs(ellipse.angle)) == pytest.approx((9.79, 90), abs=0.01)
    assert (tmp_path / "report.html").read_text("utf-8").count("<img") == 1


def test_logs_that_began_at_different_times_share_one_clock(tmp_path):
    for name, start_s in (("a", 1000), ("b", 1600)):
        lines = (f"{t}.0 NAV_X p {t}\n{t}.0 NAV_Y p 5\n" for t in (1, 9))
        (tmp_path / f"{name}.alog").write_text(f"%% LOGSTART {start_s}\n" + "".join(lines))
    assert findfix("report", tmp_path / "a.alog", tmp_path / "b.alog", "--out", tmp_path) == 0
    (layers,) = data_in(tmp_path, "layers")
    assert [unpacked(one["columns"][2]).tolist() for one in layers] == [[1001, 1009], [1601, 1609]]


@pytest.mark.parametrize("command", ["detect", "report"])
def test_magnetic_reports_need_no_matplotlib_and_come_out_the_same(tmp_path, command):
    if command == "detect":
        path = write(tmp_path / "a.csv", survey_rows(lanes=range(8, 24, 8)))
    else:
        path = made_up.write_log(tmp_path / "a.alog", 2, 100, [(3, 50)])
    code = (
        "import sys, findfix.apps.cli, findfix.apps.commands.run\n"
        "sys.exit(findfix.apps.cli.main() or 'matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, command, path, "--out", tmp_path / "1"], check=True)
    assert findfix(command, path, "--out", tmp_path / "2") == 0
    first, second = ((tmp_path / name / "report.html").read_bytes() for name in "12")
    assert first == second
    (layers,), (targets,) = (data_in(tmp_path / "1", key) for key in ("layers", "targets"))
    assert {"field", "ellipses"} <= {layer["kind"] for layer in layers}
    closest = targets[0]["signature"][0]
    measured_nt, fit_nt = unpacked(closest["measured_nt"]), unpacked(closest["fit_nt"])
    assert 0 < np.abs(measured_nt - fit_nt).max() < 0.05 * np.ptp(fit_nt)
