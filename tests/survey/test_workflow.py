import json
import xml.etree.ElementTree as ET

import numpy as np
import pytest
import rasterio
from pyproj import Transformer
from scipy.spatial.transform import Rotation

from findfix.geo.geodesy import LocalFrame
from findfix.magnetics import planning
from findfix.magnetics.cleaning.frontend import FrontEnd
from findfix.magnetics.dipole import EarthField
from findfix.magnetics.limit_map import MARGIN
from findfix.magnetics.passes import PassPart
from findfix.magnetics.placing.calibration import Calibration, fit_calibration
from findfix.survey.gradient import GradientStream, synthetic_gradient
from findfix.survey.splitting import lane_spacing_m
from tests import limit_studies
from tests.harness import findfix, read_csv, read_summary
from tests.survey.test_detect import TRUTH, assert_found, detect, survey_rows, write
from tests.synthetic import EARTH, dipole, straight_pass

NOON_S = 1_767_268_800


def placed_survey(path, lat_deg, lon_deg, extra_nt=lambda time_s: 0):
    """Two induced targets in the model's own field for the place."""
    frame, earth = LocalFrame(lat_deg, lon_deg), EarthField.from_model(lat_deg, lon_deg, 2026.0)
    truth, rows = (
        [dipole(*one.position_m[:2], 20, earth.direction) for one in TRUTH],
        survey_rows(truth=[]),
    )
    sensor_m = np.column_stack([rows[:, 1:3], 0 * rows[:, 0]])
    rows[:, 4] += (
        earth.total_nt - EARTH.total_nt + sum(one.anomaly_nt(sensor_m, earth) for one in truth)
    )
    rows[:, 4] += extra_nt(rows[:, 0])
    rows[:, 0] += NOON_S
    rows[:, 1], rows[:, 2] = frame.to_geodetic(rows[:, 1], rows[:, 2])
    return write(path, rows, "time,lat,lon,altitude,mag"), frame


@pytest.mark.long
@pytest.mark.parametrize(
    "place",
    [(40.5, -72.0002), (-16.8, 179.9998), (7.3, 134.4), (-60, -0.0002)],
    ids=["zone edge", "date line", "magnetic equator", "south"],
)
def test_maps_and_waypoints_are_in_the_right_place_anywhere(tmp_path, place):
    path, frame = placed_survey(tmp_path / "a.csv", *place)
    assert findfix("map", path, "--out", tmp_path) == 0
    marks = ET.parse(tmp_path / "targets.gpx").getroot()
    points = sorted(
        frame.to_local(float(mark.get("lat")), float(mark.get("lon"))) for mark in marks
    )
    np.testing.assert_allclose(points, [one.position_m[:2] for one in TRUTH], atol=0.3)
    corners = [
        one.text.split(",")
        for one in ET.parse(tmp_path / "targets.kml").iterfind(".//{*}coordinates")
    ]
    assert corners == [[mark.get("lon"), mark.get("lat")] for mark in marks]
    with rasterio.open(tmp_path / "gradient.tif") as image:
        peak = image.xy(*np.unravel_index(np.nanargmax(image.read(1)), image.shape))
        lat_deg, lon_deg = Transformer.from_crs(image.crs, 4326).transform(*peak)
    assert frame.to_local(lat_deg, lon_deg) == pytest.approx((33, 75), abs=3)
    assert (tmp_path / "field.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_the_field_map_is_less_the_model_the_diurnal_and_the_modem(tmp_path, capsys):
    def diurnal_nt(time_s):
        return 8 * np.sin(time_s / 150)

    path, _ = placed_survey(
        tmp_path / "a.csv", 33, -117, lambda t: diurnal_nt(t) + 4 * (t % 30 < 3.5)
    )
    base = " Format   IAGA-2002   |\nDATE       TIME         DOY  XXXH  XXXD  XXXZ  XXXF |\n"
    for second in range(-3600, 3600, 10):
        clock = f"{12 + second // 3600:02d}:{second // 60 % 60:02d}:{second % 60:02d}"
        total_nt = 99_999 if second == 100 else 50_000 + diurnal_nt(second)
        base += f"2026-01-01 {clock}.000 001  1 2 3 {total_nt:.2f}\n"
    (tmp_path / "base.min").write_text(base)
    assert findfix("map", path, "--base", tmp_path / "base.min", "--out", tmp_path) == 0
    with rasterio.open(tmp_path / "field.tif") as image:
        assert np.nanmedian(np.abs(image.read(1))) < 0.6
    (tmp_path / "base.min").write_text(base.replace("2026-01-01", "2026-01-02"))
    assert findfix("map", path, "--base", tmp_path / "base.min", "--out", tmp_path) == 2
    assert "no reading near 2026-01-01 12:0" in capsys.readouterr().err


@pytest.mark.parametrize("option", [("--layback", 15), ("--lag", 10)])
def test_layback_and_lag(tmp_path, option):
    rows = survey_rows()
    rows[:-100, 1:3] = rows[100:, 1:3].copy()
    assert_found(
        detect(write(tmp_path / "a.csv", rows[:-100]), "--field", EARTH, *option), within_m=0.6
    )


def test_a_gap_in_a_lane_is_listed(tmp_path):
    detect(write(tmp_path / "a.csv", np.delete(survey_rows(), np.s_[300:450], 0)), "--field", EARTH)
    (gap,) = read_csv(tmp_path / "out/gaps.csv")
    assert gap["reason"] == "gap in a lane"
    assert list(map(float, list(gap.values())[:4])) == pytest.approx([0, 45, 0, 67.5], abs=1)


def test_the_gradient_on_board_is_the_same_as_ashore():
    readings = straight_pass(np.random.default_rng(1), (0, -40, 0), 80, [dipole(2, 0, 9)])
    stream = GradientStream(0.4, 5)
    parts = [stream.push(PassPart(1, readings[at : at + 7], at > 190)) for at in range(0, 200, 7)]
    whole = synthetic_gradient(readings.field_nt, 0.4, 5)
    assert np.concatenate([part.field_nt for part in parts]) == pytest.approx(whole)
    assert np.all(whole[95:105] > 0.3 * whole.max())


def test_steps_too_small_to_notice_are_removed_at_the_logged_times():
    time_s = np.arange(60_000) / 1000
    heads_nt = np.random.default_rng(1).normal(46_000, 0.1, (60_000, 2))
    heads_nt += 0.4 * ((time_s > 20) & (time_s < 23.5))[:, None]
    spans_nt = []
    for logged in ((), (20_150, 23_400, 40_000)):
        front_end = FrontEnd(1000)
        for index in logged:
            front_end.expect_step(index)
        parts = [front_end.push(block)[1] for block in np.split(heads_nt, 120)]
        spans_nt.append(np.ptp(np.concatenate(parts)))
    assert front_end.steps.removed == 2
    assert spans_nt[0] > 0.4 > 0.08 > spans_nt[1]


def test_tolles_lawson_recovers_a_hull_that_pitches_and_rolls(tmp_path):
    rng = np.random.default_rng(1)
    hard_nt, soft = np.array([22, -9, 40]), rng.normal(0, 1.5e-4, (3, 3))

    def fly(time_s, heading_deg):
        angles = np.array([heading_deg, 5 * np.sin(time_s / 3), 8 * np.sin(time_s / 2.3)])
        earth_nt = EARTH.total_nt * EARTH.direction[[1, 0, 2]]
        body_nt = Rotation.from_euler("ZYX", angles.T, degrees=True).inv().apply(earth_nt)
        return angles, np.linalg.norm(body_nt + hard_nt + body_nt @ soft, axis=1)

    time_s = np.arange(0, 600, 0.1)
    angles, field_nt = fly(time_s, 5 * np.minimum(time_s, 600 - time_s))
    place_m = np.cumsum(
        0.15 * np.array([np.sin(np.radians(angles[0])), np.cos(np.radians(angles[0]))]), 1
    ).T
    field_nt += rng.normal(0, 0.05, len(time_s)) + 0.03 * place_m[:, 0] + time_s / 200
    fit_calibration(time_s, place_m, angles, field_nt, EARTH).calibration.save(tmp_path / "c.json")
    angles, field_nt = fly(time_s + 17, 180 * np.sin(time_s / 40))
    error_nt = Calibration.load(tmp_path / "c.json").error_nt(
        angles, np.gradient(angles, 0.1, axis=1)
    )
    assert np.ptp(field_nt) > 25
    assert np.ptp(field_nt - error_nt) < 0.3


@pytest.mark.long
def test_a_circle_run_cuts_25_nt_of_heading_error_to_under_half(tmp_path):
    assert findfix("run", "mag_calibrate", "--out", tmp_path) == 0
    assert (
        findfix(
            "calibrate",
            tmp_path / "remus/remus.alog",
            "--field",
            "46450,57.7,11",
            "--out",
            tmp_path,
        )
        == 0
    )
    level = np.zeros((3, 360))
    level[0] = np.arange(360)
    magnetic_rad = np.radians(level[0] - 11)
    true_nt = 12.5 * (np.cos(magnetic_rad) + 0.1 * np.cos(2 * magnetic_rad))
    fitted_nt = Calibration.load(tmp_path / "calibration.json").error_nt(level, 0 * level)
    assert np.ptp(true_nt - fitted_nt) < 0.5


@pytest.mark.long
def test_the_plan_foretells_what_is_listed_midway_between_its_lanes():
    rng, listed = np.random.default_rng(0), []
    noise = limit_studies.searched(limit_studies.calm(rng)).surroundings.noise
    brief = planning.Brief(EARTH, 5, 3, 1.5, noise, 0.9, 180, 40)
    option = next(one for one in planning.options(brief, rng) if one.false_alarms_per_km == 0.01)
    lanes_m = option.lane_spacing_m
    assert option.heading_deg == 0
    for _ in range(6):
        scene = limit_studies.Scene(limit_studies.flown(rng, np.arange(13) * lanes_m)[0], 0, ())
        planted = [
            dipole((lane + 0.5) * lanes_m, north_m, 5 / MARGIN, rng.standard_normal(3), 0.0)
            for lane in (1, 4, 7, 10)
            for north_m in (50, 150, 250)
        ]
        results = limit_studies.searched(scene), limit_studies.searched(scene, planted)
        listed += limit_studies.are_listed(scene, planted, *results)
    assert np.mean(listed) == pytest.approx(0.9, abs=0.07)


def test_short_passes_over_targets_do_not_hide_the_lane_spacing():
    def line(east_m, length_m):
        return np.column_stack([np.full(length_m, east_m), np.arange(length_m)])

    lanes, looks = [line(24 * n, 300) for n in range(4)], [line(3 + n, 25) for n in range(12)]
    assert lane_spacing_m(lanes + looks) == 24


@pytest.mark.long
def test_a_planned_mission_minds_the_dead_zone_and_finds_its_targets(tmp_path):
    options = "--place", "7.3,134.4", "--date", "2026-06-01", "--mass", 40, "--area", "60,80"
    assert findfix("plan", *options, "--out", tmp_path / "plan") == 0
    plan = json.loads((tmp_path / "plan/plan.json").read_text())
    assert not 52 < plan["heading_deg"] < 128
    assert findfix("run", tmp_path / "plan/mission", "--out", tmp_path / "run") == 0
    summary = read_summary(tmp_path / "run")
    assert summary["found"] >= 2
    assert summary["mission_s"] == pytest.approx(plan["time_s"], rel=0.25)
